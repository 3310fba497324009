// Unserved load above the slider. Each step gets the same width, so that a cascade of minutes is
// as easy to follow as the days of repair after it.

// Half the width of the slider's knob, so that the cursor stands above it.
const INSET = 8;

function drawTimeline(canvas, story, colours) {
  const [context, width, steps] = [pen(canvas), canvas.clientWidth, story.steps];
  const [top, bottom] = [20, canvas.clientHeight - 28];
  const x = (position) => INSET + ((width - 2 * INSET) * position) / Math.max(steps.length - 1, 1);
  const most_mw = steps.reduce((most, step) => Math.max(most, step.unserved_mw), 0);
  const y = (step) => bottom - ((bottom - top) * step.unserved_mw) / (most_mw || 1);

  context.fillStyle = RULE;
  for (const level of [top, bottom]) context.fillRect(INSET, level, width - 2 * INSET, 1);
  context.beginPath();
  context.moveTo(x(0), bottom);
  steps.forEach((step, k) => {
    context.lineTo(x(Math.max(k - 0.5, 0)), y(step));
    context.lineTo(x(Math.min(k + 0.5, steps.length - 1)), y(step));
  });
  Object.assign(context, { strokeStyle: INK, lineWidth: 1.3, fillStyle: `${colours.unserved}30` });
  context.stroke();
  context.lineTo(x(steps.length - 1), bottom);
  context.fill();

  context.fillStyle = colours.disrupted;
  steps.forEach((step, k) => {
    const failures = story.events.is_failure.slice(k && steps[k - 1].events, step.events);
    if (failures.includes(true)) context.fillRect(x(k) - 0.75, bottom + 3, 1.5, 7);
  });
  context.textAlign = "right";
  if (story.events.is_failure.includes(true))
    context.fillText("| failures", width - INSET, top - 6);

  Object.assign(context, { fillStyle: MUTED, textAlign: "left" });
  context.fillText(
    most_mw ? `Unserved load, up to ${figure(most_mw)} MW` : "No load is lost",
    INSET,
    top - 6,
  );
  const gaps = Math.min(Math.floor(width / 90), steps.length - 1);
  let last = "";
  for (let tick = 0; tick <= gaps; tick++) {
    const position = Math.round((tick * (steps.length - 1)) / (gaps || 1));
    const label = clock(steps[position].time_h, true);
    context.textAlign = tick === 0 ? "left" : tick === gaps ? "right" : "center";
    if (label !== last) context.fillText(label, x(position), bottom + 25);
    last = label;
  }
  context.fillStyle = colours.full;
  context.fillRect(x(story.position) - 1, top, 2, bottom - top + 11);
}

function stepAt(canvas, story, x) {
  return Math.round(((x - INSET) / (canvas.clientWidth - 2 * INSET)) * (story.steps.length - 1));
}
