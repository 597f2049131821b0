// The slider, and under it each mover's life.

import { colourOf, element } from './drawing.js';

const FINEST_DETAIL = 300; // parts of the time line

function clockText(seconds, duration) {
  const hundredths = Math.round(seconds * 100);
  if (duration < 100) return `${(hundredths / 100).toFixed(2)} s`;
  const rest = (hundredths % 6000 / 100).toFixed(2).padStart(5, '0');
  return `${Math.floor(hundredths / 6000)}:${rest}`;
}

export class Timeline {
  constructor({ movers, kinds, duration }, run, seek, choose) {
    this.duration = duration || 1;
    this.spans = run.movingSpans(duration / FINEST_DETAIL);
    this.movers = [...movers].sort((a, b) => a.brief - b.brief || a.setsOff - b.setsOff);
    this.lanes = new Map(this.movers.map((mover) => [mover.id, this.laneOf(mover, kinds)]));
    for (const [id, lane] of this.lanes) lane.addEventListener('click', () => choose(id));
    element('movers').append(...this.lanes.values());
    element('slider').max = duration;
    element('slider').addEventListener('input', (event) => seek(event.target.valueAsNumber));
  }

  laneOf({ id, kind, start, end, seconds, brief }, kinds) {
    const lane = element('lane').content.firstElementChild.cloneNode(true);
    const percent = (time) => `${100 * time / this.duration}%`;
    const addBar = ([from, to], className) => {
      const bar = Object.assign(document.createElement('i'), { className });
      Object.assign(bar.style, { left: percent(from), width: percent(to - from) });
      lane.querySelector('.life').append(bar);
    };
    lane.style.setProperty('--hue', colourOf(id));
    lane.classList.toggle('brief', brief);
    lane.querySelector('b').textContent = id;
    lane.querySelector('.kind').textContent = kinds[kind];
    const howLong = seconds ? `for ${seconds.toFixed(1)} s` : 'briefly';
    lane.querySelector('small').textContent = `moved ${howLong}`;
    addBar([start, end], 'tracked');
    for (const span of this.spans.get(id) ?? []) addBar(span, 'moving');
    return lane;
  }

  /** Returns the id of the mover that is `step` lanes from this one, going round at the ends. */
  neighbour(id, step) {
    const row = this.movers.findIndex((mover) => mover.id === id);
    return this.movers.at((row < 0 ? Math.min(step, 0) : row + step) % this.movers.length)?.id;
  }

  mark(id) {
    for (const [own, lane] of this.lanes) lane.setAttribute('aria-pressed', own === id);
    this.lanes.get(id)?.scrollIntoView({ block: 'nearest' });
  }

  draw(frame) {
    element('slider').value = frame.time;
    element('clock').value = clockText(frame.time, this.duration);
    element('clock').title = `Stamp ${frame.stamp.toFixed(3)}`;
    element('playhead').style.setProperty('--share', frame.time / this.duration);
  }
}
