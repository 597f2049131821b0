// What the map, the charts and the list share.

export const INK = { ground: '#10141a', grid: '#1c232d', faint: '#97a3b4', text: '#e6ebf2' };
export const FONT = '12px system-ui, sans-serif';
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

export const element = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Returns the hue that stays with an id, which is the same as in RViz. */
export function colourOf(id, opacity = 1) {
  return `hsla(${((id * GOLDEN_RATIO) % 1) * 360}, 90%, 68%, ${opacity})`;
}

/** Returns the first of 1, 2, 5, 10, 20 and so on, or their tenths, that is at least `least`. */
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return Number(([1, 2, 5, 10].find((factor) => factor * decade >= least) * decade).toPrecision(1));
}

/** Clears a canvas, and returns its context in CSS pixels, sharp on any screen. */
export function freshContext(canvas) {
  const ratio = window.devicePixelRatio;
  canvas.width = Math.round(canvas.clientWidth * ratio);
  canvas.height = Math.round(canvas.clientHeight * ratio);
  const context = canvas.getContext('2d');
  context.scale(ratio, ratio);
  return Object.assign(context, { font: FONT, lineJoin: 'round', lineCap: 'round' });
}

export function trace(context, corners) {
  context.beginPath();
  for (const [x, y] of corners) context.lineTo(x, y);
}

export function drawLine(context, corners, colour, width = 1) {
  trace(context, corners);
  Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
}

export function drawArea(context, corners, colour) {
  trace(context, corners);
  Object.assign(context, { fillStyle: colour }).fill();
}
