// How each state is drawn. None is told by its colour alone.

const [INK, MUTED, RULE] = ["#1b2330", "#5b6675", "#e3e7ed"];

class Symbols {
  constructor(network) {
    this.colours = network.colours;
    this.names = network.marks;
    const channels = (hex) => [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16));
    const [idle, full] = [channels(this.colours.idle), channels(this.colours.full)];
    this.ramp = Array.from({ length: 101 }, (_, percent) => {
      return `rgb(${idle.map((c, k) => Math.round(c + ((full[k] - c) * percent) / 100))})`;
    });
  }

  colour(mark) {
    return this.colours[this.names[mark]];
  }

  link(context, [x1, y1, x2, y2], mark, loading, scale) {
    const [isOut, isOver] = [mark > DAMAGED, loading > 100];
    context.strokeStyle = isOut
      ? this.colour(mark)
      : isOver
        ? this.colours.overloaded
        : this.ramp[loading];
    context.lineWidth = isOut ? 1.4 * scale : isOver ? 2 + 3 * scale : (1.1 + loading / 55) * scale;
    context.setLineDash(isOut ? [4, 3] : []);
    context.beginPath();
    context.moveTo(x1, y1);
    context.lineTo(x2, y2);
    context.stroke();
    context.setLineDash([]);
  }

  disc(context, x, y, radius, fill, stroke, width = 1) {
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    this.paint(context, fill, stroke, width);
  }

  paint(context, fill, stroke, width) {
    Object.assign(context, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
    if (fill) context.fill();
    if (stroke) context.stroke();
  }

  node(context, x, y, isUnit, loading, scale) {
    if (loading > 100) this.disc(context, x, y, 6 * scale, this.colours.overloaded);
    if (isUnit) this.polygon(context, x, y, 3 * scale, 4, 0, "#0b7a5c");
    else this.disc(context, x, y, 2.7 * scale, "#fff", MUTED, scale);
  }

  polygon(context, x, y, radius, corners, turn, fill) {
    context.beginPath();
    for (let corner = 0; corner < corners; corner++) {
      const angle = turn + (2 * Math.PI * corner) / corners;
      context.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
    }
    context.closePath();
    this.paint(context, fill, "#fff", radius / 6);
  }

  mark(context, x, y, mark, scale) {
    const [size, colour] = [4.2 * Math.max(scale, 0.65), this.colour(mark)];
    if (mark === DAMAGED) this.polygon(context, x, y, 1.4 * size, 3, 0, colour);
    if (mark === SUSPENDED) this.polygon(context, x, y, 1.3 * size, 4, Math.PI / 4, colour);
    if (mark === OPENED) this.disc(context, x, y, 1.1 * size, colour, "#fff");
    if (mark === DISRUPTED) {
      context.beginPath();
      for (const side of [-0.85, 0.85]) {
        context.moveTo(x - 0.85 * size, y + side * size);
        context.lineTo(x + 0.85 * size, y - side * size);
      }
      this.paint(context, null, "#fff", size);
      this.paint(context, null, colour, 0.58 * size);
    }
  }

  shadow(context, x, y, radius) {
    this.disc(context, x, y, radius, `${this.colours.unserved}45`);
  }

  arrow(context, [x1, y1], [x2, y2], gap) {
    const length = Math.hypot(x2 - x1, y2 - y1);
    if (length < 2 * gap) return;
    const [bendX, bendY] = [(x1 + x2) / 2 + (y2 - y1) / 6, (y1 + y2) / 2 - (x2 - x1) / 6];
    const angle = Math.atan2(y2 - bendY, x2 - bendX);
    const [tipX, tipY] = [x2 - gap * Math.cos(angle), y2 - gap * Math.sin(angle)];
    context.beginPath();
    context.moveTo(x1, y1);
    context.quadraticCurveTo(bendX, bendY, tipX, tipY);
    for (const side of [-0.45, 0.45]) {
      context.moveTo(tipX, tipY);
      context.lineTo(tipX - 8 * Math.cos(angle + side), tipY - 8 * Math.sin(angle + side));
    }
    this.paint(context, null, "#ffffffcc", 4);
    this.paint(context, null, INK, 1.5);
  }

  // Pairs of a label and a function that draws it in 30 by 16 pixels, for what this story has.
  key(story) {
    const line = [1, 8, 29, 8];
    const any = (column, test) => story.told.frames.some((frame) => frame[column][1].some(test));
    const entries = [
      ["node", (c) => this.node(c, 15, 8, false, 0, 1.3)],
      ["generator", (c) => this.node(c, 15, 8, true, 0, 1.5)],
    ];
    if (any(2, Boolean)) {
      entries.push(["lightly loaded", (c) => this.link(c, line, WORKING, 5, 1)]);
      entries.push(["at its rating", (c) => this.link(c, line, WORKING, 100, 1)]);
    }
    if (any(2, (percent) => percent > 100))
      entries.push(["overloaded", (c) => this.link(c, line, WORKING, 101, 1)]);
    for (const mark of [DISRUPTED, OPENED, SUSPENDED, DAMAGED]) {
      if (story.events.mark.includes(mark))
        entries.push([this.names[mark], (c) => this.mark(c, 15, 8, mark, 1.1)]);
    }
    if (any(3, (percent) => percent < 100))
      entries.push(["unserved load", (c) => this.shadow(c, 15, 8, 7.5)]);
    return entries;
  }
}
