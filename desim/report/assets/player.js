// Ties the controls to the story, the map and the panels.

const [STEP_MS, LONGEST_PLAY_MS] = [450, 45000];

class Player {
  constructor(network) {
    this.network = network;
    this.symbols = new Symbols(network);
    this.map = new NetworkMap(byId("map"), network, this.symbols);
    const { layers, stories } = network;
    offer(
      "stories",
      stories.map((story) => story.label),
      (k) => this.open(stories[k]),
    );
    offer(
      "layers",
      layers.length > 1 ? ["all layers", ...layers.map((layer) => layer.name)] : [],
      (k) => {
        this.map.show(k ? [layers[k - 1]] : layers);
        this.drawMap();
      },
    );
    this.listenToControls();
    this.listenToMap();
    this.open(stories[0]);
    new ResizeObserver(() => this.draw()).observe(byId("map"));
  }

  open(told) {
    this.pause();
    this.story = new Story(told, this.network);
    byId("story-summary").textContent = told.summary;
    byId("slider").max = this.story.steps.length - 1;
    showKey(this.story, this.symbols);
    this.choose(null, -1);
    this.go(told.start);
  }

  go(position) {
    this.story.seek(Math.min(Math.max(position, 0), this.story.steps.length - 1));
    byId("slider").value = this.story.position;
    showReadout(this.story);
    showEvents(this.story, this.symbols, (event) => this.jumpTo(event, true));
    this.draw();
  }

  jumpTo(event, explain) {
    this.pause();
    if (explain) this.choose(this.story.events.component[event], event);
    this.go(this.story.stepOf(event));
  }

  choose(component, event) {
    this.chosen = component;
    this.chain = event < 0 ? [] : this.story.causes(event);
    showChain(this.story, this.chain, component, (link) => this.jumpTo(link, false));
  }

  draw() {
    this.drawMap();
    drawTimeline(byId("timeline"), this.story, this.network.colours);
  }

  drawMap() {
    const past = this.chain.filter((event) => event < this.story.step.events);
    this.map.draw(this.story, past, this.chosen);
  }

  play() {
    const last = this.story.steps.length - 1;
    // It opens at the worst moment, but the first play should tell the story from its beginning.
    if ([last, this.story.told.start].includes(this.story.position)) this.go(0);
    const wait_ms = Math.max(Math.min(STEP_MS, LONGEST_PLAY_MS / last), 60);
    const stride = Math.ceil((last * wait_ms) / LONGEST_PLAY_MS - 1e-9) || 1;
    byId("play").textContent = "Pause";
    this.timer = setInterval(() => {
      this.go(this.story.position + stride);
      if (this.story.position === last) this.pause();
    }, wait_ms);
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    byId("play").textContent = "Play";
  }

  listenToControls() {
    const move = (position) => (this.pause(), this.go(position));
    byId("slider").oninput = (event) => move(Number(event.target.value));
    byId("back").onclick = () => move(this.story.position - 1);
    byId("forward").onclick = () => move(this.story.position + 1);
    byId("play").onclick = () => (this.timer ? this.pause() : this.play());
    byId("timeline").onclick = byId("timeline").onpointermove = (event) => {
      if (event.buttons || event.type === "click")
        move(stepAt(event.target, this.story, event.offsetX));
    };
  }

  listenToMap() {
    const [canvas, tip] = [byId("map"), byId("tip")];
    const zoom = (...how) => (this.map.zoomBy(...how), this.drawMap());
    byId("zoom-in").onclick = () => zoom(1.6);
    byId("zoom-out").onclick = () => zoom(1 / 1.6);
    canvas.ondblclick = (event) => zoom(2, event.offsetX, event.offsetY);
    const onWheel = (event) => {
      if (!event.ctrlKey) return; // a plain wheel scrolls the page
      event.preventDefault();
      zoom(Math.exp(-event.deltaY / 200), event.offsetX, event.offsetY);
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });

    let [from, dragged] = [null, 0];
    canvas.onpointerdown = (event) => ([from, dragged] = [event, 0]);
    canvas.onpointerleave = () => ([from, tip.hidden] = [null, true]);
    canvas.onpointermove = (event) => {
      if (event.buttons && from) {
        const [dx, dy] = [event.clientX - from.clientX, event.clientY - from.clientY];
        [from, dragged, tip.hidden] = [event, dragged + Math.hypot(dx, dy), true];
        this.map.panBy(dx, dy);
        this.drawMap();
      } else {
        this.showTip(event.offsetX, event.offsetY);
      }
    };
    canvas.onclick = (event) => {
      if (dragged > 6) return;
      const item = this.map.itemAt(event.offsetX, event.offsetY, this.story);
      this.choose(item ? item.component : null, item ? this.story.eventOf(item.component) : -1);
      this.drawMap();
      this.showTip(event.offsetX, event.offsetY);
    };
  }

  showTip(x, y) {
    const [canvas, tip, item] = [byId("map"), byId("tip"), this.map.itemAt(x, y, this.story)];
    canvas.style.cursor = item ? "pointer" : "";
    tip.hidden = !item;
    if (!item) return;
    tip.textContent = describe(item, this.story, this.symbols);
    tip.style.left = "0";
    tip.style.left = `${Math.max(Math.min(x + 14, canvas.clientWidth - tip.offsetWidth - 4), 0)}px`;
    tip.style.top = `${y > canvas.clientHeight / 2 ? y - tip.offsetHeight - 14 : y + 14}px`;
  }
}

let player;
(async () => {
  const bytes = Uint8Array.from(atob(byId("data").textContent), (character) =>
    character.charCodeAt(0),
  );
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const network = await new Response(stream).json();
  document.querySelector(".player").hidden = false;
  player = new Player(network);
})();
