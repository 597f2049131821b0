// The text beside the map. Whatever comes from a bag or a config is set as text, never as markup.

import { Chart, margin } from './charts.js';
import { colourOf, element } from './drawing.js';

function fillList(id, lines) {
  const list = element(id).querySelector('ul');
  for (const line of lines) list.appendChild(document.createElement('li')).textContent = line;
}

export function showReport({ title, setup, summary, findings, warnings, thinning, hasTracks }) {
  const [headline, ...kinds] = summary;
  document.title = `${title}: tracks`;
  element('title').textContent = title;
  element('setup').textContent = setup;
  element('thinning').textContent = thinning;
  element('summary').querySelector('h2').textContent = headline;
  element('warning-count').textContent = `Warnings: ${warnings.length}`;
  element('warning-count').hidden = element('warnings').hidden = !warnings.length;
  element('nothing').hidden = hasTracks;
  fillList('summary', kinds);
  fillList('findings', findings);
  fillList('warnings', warnings);
  fillList('nothing', hasTracks ? [] : warnings);
}

/** Shows the track that is followed. */
export class TrackPanel {
  constructor(kinds, seek) {
    this.kinds = kinds;
    this.charts = [
      new Chart(element('speed-chart'), ['speed'], seek),
      new Chart(element('size-chart'), ['length', 'width'], seek),
    ];
  }

  /** `state` is the chosen track's in this frame, if it has one. */
  draw(chosen, state, now) {
    element('track').hidden = !chosen;
    if (!chosen) return;
    const figure = (field) => `${state[field].toFixed(1)} ± ${margin(state, field).toFixed(1)}`;
    const status = state ? (state.moving ? 'moving' : 'still') : 'not tracked now';
    const kind = this.kinds[(state ?? chosen.life.at(-1)).kind];
    element('track').style.setProperty('--hue', colourOf(chosen.id));
    element('track-name').textContent = `Track ${chosen.id}: ${kind}, ${status}`;
    element('speed-now').textContent = state ? `${figure('speed')} m/s` : 'm/s';
    element('size-now').textContent = state ? `${figure('length')} by ${figure('width')} m` : 'm';
    for (const chart of this.charts) chart.draw(chosen, now);
  }
}
