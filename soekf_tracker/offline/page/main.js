// The page's state, and what the mouse and the keys do to it.

import { Camera } from './camera.js';
import { clamp, element } from './drawing.js';
import { TopView } from './map.js';
import { TrackPanel, showReport } from './panel.js';
import { Run } from './reels.js';
import { Timeline } from './timeline.js';

const DRAG_PIXELS = 4; // A shorter drag is a click.
const KEY_PAN_PIXELS = 80;
const ZOOM_STEP = 1.4;

const data = JSON.parse(element('data').textContent);
const run = new Run(data);
const canvas = element('map');
const camera = new Camera(canvas);
const topView = new TopView(camera, run, data.kinds);
const trackPanel = new TrackPanel(data.kinds, seek);
const timeline = new Timeline(data, run, seek, choose);

let position = busiestPosition(); // in run.frames
let chosen = null; // a track's id and life
let following = 'sensor'; // or 'track', or 'nothing'
let playing = null; // the time that the replay has reached, and the browser's clock at that
let pointer = null; // its pixel on the map

/** Returns a frame amid those with the most movers, since the first frames have no tracks yet. */
function busiestPosition() {
  const most = run.frames.reduce((count, frame) => Math.max(count, frame.trackCount), 0);
  const busiest = [...run.frames.keys()].filter((k) => run.frames[k].trackCount === most);
  return busiest[busiest.length >> 1];
}

function draw() {
  const scene = run.sceneAt(position);
  const state = [...scene.movers, ...scene.scenery].find((track) => track.id === chosen?.id);
  camera.anchor = { sensor: scene.frame, track: state }[following] ?? camera.anchor;
  topView.draw(position, scene, chosen);
  trackPanel.draw(chosen, state, scene.frame.time);
  timeline.draw(scene.frame);
  showPlace();
}

/** Says where the pointer is in the fixed frame, for setting up zones and lines. */
function showPlace() {
  const place = pointer && camera.toPlace(...pointer);
  element('place').textContent = place ? `x ${place.x.toFixed(2)}, y ${place.y.toFixed(2)} m` : '';
}

// Time.

function goTo(wanted) {
  position = clamp(wanted, 0, run.frames.length - 1);
  if (playing) playing.time = run.frames[position].time;
  draw();
}

function seek(time) {
  goTo(run.positionAt(time));
}

/** Goes to the next frame either way, or to the one that is a second away if that is farther. */
function step(direction, aSecond = false) {
  const far = aSecond ? run.positionAt(run.frames[position].time + direction + 1e-3) : position;
  setPlaying(false);
  goTo(far === position ? position + direction : far);
}

function setPlaying(wanted) {
  element('play').textContent = wanted ? 'Pause' : 'Play';
  if (wanted && position === run.frames.length - 1) goTo(0);
  cancelAnimationFrame(playing?.request);
  playing = wanted ? { time: run.frames[position].time, clock: performance.now() } : null;
  if (playing) play();
}

function play() {
  const clock = performance.now();
  playing.time += (clock - playing.clock) / 1000 * element('pace').value;
  playing.clock = clock;
  const reached = run.positionAt(playing.time);
  if (reached !== position) {
    position = reached;
    draw();
  }
  if (position === run.frames.length - 1) setPlaying(false);
  else playing.request = requestAnimationFrame(play);
}

// The view.

/** Follows a track, from where it first moves unless it is there now. No id lets go of it. */
function choose(id) {
  const life = id === undefined ? [] : run.lifeOf(id);
  const { time } = run.frames[position];
  chosen = life.length ? { id, life } : null;
  timeline.mark(id);
  if (!chosen) {
    if (following === 'track') following = 'nothing';
    // On a thinned page, a short life may have fallen between two frames.
    const listed = data.movers.find((mover) => mover.id === id);
    seek(listed ? listed.setsOff : time);
    return;
  }
  following = 'track';
  camera.offset = { x: 0, y: 0 };
  const isThere = life[0].time <= time && time <= life.at(-1).time;
  if (isThere || topView.shown.some((track) => track.id === id)) draw();
  else seek((life.find((state) => state.moving) ?? life[0]).time);
}

function fit() {
  following = 'sensor';
  camera.fit(run);
  draw();
}

function pan(right, down) {
  following = 'nothing';
  camera.pan(right, down);
  draw();
}

function zoom(...how) {
  camera.zoom(...how);
  draw();
}

function toggle(layer) {
  const { layers } = topView;
  layers[layer] = !layers[layer];
  document.querySelector(`[data-layer=${layer}]`).setAttribute('aria-pressed', layers[layer]);
  draw();
}

// The mouse and the keys.

let drag = null;
canvas.addEventListener('pointerdown', (event) => {
  if (event.button !== 0) return;
  drag = { x: event.clientX, y: event.clientY, hasMoved: false };
  canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener('pointermove', ({ clientX: x, clientY: y }) => {
  if (!drag || (!drag.hasMoved && Math.hypot(x - drag.x, y - drag.y) < DRAG_PIXELS)) return;
  pan(x - drag.x, y - drag.y);
  drag = { x, y, hasMoved: true };
});
for (const type of ['pointermove', 'pointerleave']) {
  canvas.addEventListener(type, (event) => {
    pointer = type === 'pointermove' ? [event.offsetX, event.offsetY] : null;
    showPlace();
  });
}
canvas.addEventListener('pointerup', (event) => {
  if (drag && !drag.hasMoved) choose(topView.trackAt(event.offsetX, event.offsetY)?.id);
});
canvas.addEventListener('lostpointercapture', () => { drag = null; });
canvas.addEventListener('wheel', (event) => {
  event.preventDefault();
  const notches = clamp(event.deltaMode ? event.deltaY / 3 : event.deltaY / 100, -2, 2);
  const cursor = [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
  zoom(ZOOM_STEP ** (-notches / 2), ...(following === 'track' ? [] : cursor));
}, { passive: false });

const KEYS = {
  ' ': () => setPlaying(!playing),
  arrowleft: (event) => step(-1, event.shiftKey),
  arrowright: (event) => step(1, event.shiftKey),
  arrowup: () => choose(timeline.neighbour(chosen?.id, -1)),
  arrowdown: () => choose(timeline.neighbour(chosen?.id, 1)),
  escape: () => choose(),
  home: () => goTo(0),
  end: () => goTo(Infinity),
  '+': () => zoom(ZOOM_STEP),
  '=': () => zoom(ZOOM_STEP),
  '-': () => zoom(1 / ZOOM_STEP),
  w: () => pan(0, KEY_PAN_PIXELS),
  a: () => pan(KEY_PAN_PIXELS, 0),
  s: () => pan(0, -KEY_PAN_PIXELS),
  d: () => pan(-KEY_PAN_PIXELS, 0),
  f: fit,
  p: () => toggle('points'),
  h: () => toggle('scenery'),
  t: () => toggle('trails'),
  l: () => toggle('labels'),
};
const BUTTONS = {
  play: ' ', back: 'arrowleft', forward: 'arrowright', release: 'escape',
  'zoom-in': '+', 'zoom-out': '-', fit: 'f',
};

function onKey(event) {
  const action = KEYS[event.key.toLowerCase()];
  const isForBrowser = event.ctrlKey || event.metaKey || event.altKey;
  if (!action || isForBrowser || event.target.matches('select')) return;
  event.preventDefault(); // Else the release of Space would also press the button in focus.
  if (event.type === 'keydown') action(event);
}
document.addEventListener('keydown', onKey);
document.addEventListener('keyup', onKey);
for (const [id, key] of Object.entries(BUTTONS)) element(id).addEventListener('click', KEYS[key]);
for (const button of element('layers').children) {
  button.addEventListener('click', () => toggle(button.dataset.layer));
}
element('pace').addEventListener('change', (event) => event.target.blur());

showReport(data);
fit();
new ResizeObserver(draw).observe(canvas);
