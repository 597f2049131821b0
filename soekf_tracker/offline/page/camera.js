// Which part of the fixed frame the map shows.

import { clamp } from './drawing.js';

const SCALES = [0.01, 2000]; // pixels a metre
const SAMPLED_FRAMES = 20;
const OUTLYING_SHARE = 0.02; // of the points on each side, which a fit leaves out

/** Looks at a place that is `offset` metres from its anchor, which may move with every frame. */
export class Camera {
  constructor(canvas) {
    this.canvas = canvas;
    this.anchor = { x: 0, y: 0 };
    this.offset = { x: 0, y: 0 };
    this.scale = 10;
  }

  toScreen({ x, y }) {
    return [
      this.canvas.clientWidth / 2 + (x - this.anchor.x - this.offset.x) * this.scale,
      this.canvas.clientHeight / 2 - (y - this.anchor.y - this.offset.y) * this.scale,
    ];
  }

  /** Returns the place at a pixel. It undoes `toScreen`. */
  toPlace(right, down) {
    const [left, top] = this.toScreen({ x: 0, y: 0 });
    return { x: (right - left) / this.scale, y: (top - down) / this.scale };
  }

  /** Moves the picture by so many pixels. */
  pan(right, down) {
    this.offset.x -= right / this.scale;
    this.offset.y += down / this.scale;
  }

  /** Zooms, and keeps in place what is so many pixels from the middle. */
  zoom(factor, right = 0, down = 0) {
    this.pan(-right, -down);
    this.scale = clamp(this.scale * factor, ...SCALES);
    this.pan(right, down);
  }

  /** Shows the sensor, and what it sees in most of the run. The anchor is to be the sensor. */
  fit(run) {
    const spans = [[-1, 1], [-1, 1]];
    for (const reel of [run.backdrops, run.movers]) {
      placesSeen(reel).forEach((values, axis) => {
        const skipped = Math.floor(values.length * OUTLYING_SHARE);
        if (values.length) spans[axis].push(values[skipped], values.at(-1 - skipped));
      });
    }
    const [[left, right], [bottom, top]] = spans.map((s) => [Math.min(...s), Math.max(...s)]);
    const { clientWidth, clientHeight } = this.canvas;
    const scale = Math.min(clientWidth / (right - left), clientHeight / (top - bottom));
    this.offset = { x: (left + right) / 2, y: (bottom + top) / 2 };
    this.scale = clamp(0.88 * scale, ...SCALES);
  }
}

/** Returns the sorted x and the sorted y of a sample of points and tracks, from the sensor. */
function placesSeen(reel) {
  const [xs, ys] = [[], []];
  const stride = Math.ceil(reel.frames.length / SAMPLED_FRAMES);
  for (const frame of reel.frames.filter((_, position) => position % stride === 0)) {
    const add = (x, y) => xs.push(x - frame.x) && ys.push(y - frame.y);
    reel.forEachPoint(frame, add);
    for (const track of reel.tracks(frame)) add(track.x, track.y);
  }
  return [xs, ys].map((values) => Float64Array.from(values).sort());
}
