// A track's speed or size over its life, with the stated uncertainty.

import { INK, clamp, colourOf, drawArea, drawLine, freshContext, roundStep } from './drawing.js';

const SIGMAS_95 = 1.96;
const PADDING = { left: 30, right: 4, top: 7, bottom: 18 };

/** Returns half the width of a field's 95% range. */
export const margin = (state, field) => SIGMAS_95 * state[`${field}Sigma`];

/** Plots some fields of a track's states. The first is the largest. */
export class Chart {
  constructor(canvas, fields, seek) {
    Object.assign(this, { canvas, fields });
    const follow = (event) => event.buttons && seek(this.timeAt(event.offsetX));
    canvas.addEventListener('pointerdown', follow);
    canvas.addEventListener('pointermove', follow);
  }

  get plotWidth() {
    return this.canvas.clientWidth - PADDING.left - PADDING.right;
  }

  timeAt(x) {
    return this.start + clamp((x - PADDING.left) / this.plotWidth, 0, 1) * (this.end - this.start);
  }

  draw({ id, life }, now) {
    const context = freshContext(this.canvas);
    const floor = this.canvas.clientHeight - PADDING.bottom;
    [this.start, this.end] = [life[0].time, Math.max(life.at(-1).time, life[0].time + 0.1)];
    const step = roundStep(this.highest(life) / 3);
    const top = step * Math.ceil(this.highest(life) / step);
    const place = (time, value) => [
      PADDING.left + (time - this.start) / (this.end - this.start) * this.plotWidth,
      floor - clamp(value / top, 0, 1) * (floor - PADDING.top),
    ];

    Object.assign(context, { fillStyle: INK.faint, textAlign: 'right', textBaseline: 'middle' });
    for (let value = 0; value < top + step / 2; value += step) {
      const [x, y] = place(this.start, value);
      drawLine(context, [[x, y], place(this.end, value)], '#2f3947');
      context.fillText(Number(value.toPrecision(2)), x - 5, y);
    }
    context.fillText(`${this.end.toFixed(1)} s`, PADDING.left + this.plotWidth, floor + 11);
    context.textAlign = 'left';
    context.fillText(`${this.start.toFixed(1)} s`, PADDING.left, floor + 11);

    for (const field of this.fields) {
      const curve = (side) => life.map((s) => place(s.time, s[field] + side * margin(s, field)));
      drawArea(context, [...curve(1), ...curve(-1).reverse()], colourOf(id, 0.22));
      context.setLineDash(field === this.fields[0] ? [] : [3, 4]);
      drawLine(context, curve(0), colourOf(id), 1.5);
    }
    context.setLineDash([]);
    if (now >= this.start && now <= this.end) {
      drawLine(context, [place(now, 0), place(now, top)], INK.text);
    }
  }

  /** Returns how high the axis must reach. A new track's wide band would flatten the rest. */
  highest(life) {
    const [field] = this.fields;
    const bands = Float64Array.from(life, (s) => s[field] + margin(s, field)).sort();
    const usual = Math.max(bands[Math.floor(0.8 * bands.length)], 0.1);
    return life.reduce((most, state) => Math.max(most, state[field]), usual);
  }
}
