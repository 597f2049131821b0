// The top view.

import { INK, clamp, colourOf, drawArea, drawLine, freshContext, roundStep } from './drawing.js';

const TRAIL_SECONDS = 4;
const STALE_SECONDS = 0.3; // On a thinned page, points that are older than this fade.
const FEW_POINTS = 300; // a frame, which are drawn larger
const SMALLEST_MOVER = 3.5; // pixels of radius, so that a far one can still be seen
const CLICK_REACH = 14; // pixels beyond an ellipse
const MOST_SCENERY_LABELS = 20; // With more in view, the scenery gets none.
const LABEL_HEIGHT = 16;

export class TopView {
  constructor(camera, run, kinds) {
    Object.assign(this, { camera, run, kinds });
    this.pointSize = run.backdrops.frames.some((frame) => frame.pointCount > FEW_POINTS) ? 1.5 : 3;
    this.layers = { points: true, scenery: true, trails: true, labels: true };
  }

  /** Draws a frame. `chosen` is the id and the life of the track that is followed, if any. */
  draw(position, scene, chosen) {
    const { layers } = this;
    this.context = freshContext(this.camera.canvas);
    const isShown = (track) => (layers.scenery || track.id === chosen?.id) && this.isInView(track);
    const scenery = scene.scenery.filter(isShown);
    const movers = scene.movers.filter((track) => this.isInView(track));
    this.shown = [...movers, ...scenery];

    this.drawGrid();
    for (const track of scenery) this.drawEllipse(track, '#5b6778', '#5b67781f', 1);
    if (chosen) this.drawPath(chosen.life, colourOf(chosen.id, 0.35), 1.5);
    if (layers.trails) {
      const trails = this.run.trailsAt(position, TRAIL_SECONDS);
      for (const { id } of scene.movers) this.drawPath(trails.get(id), colourOf(id, 0.7), 2);
    }
    for (const track of movers) this.drawMover(track);
    if (layers.points) this.drawPoints(scene);
    this.drawSensor(scene.frame);
    const marked = this.shown.filter((track) => track.id === chosen?.id);
    for (const track of marked) this.drawEllipse(track, INK.text, 'transparent', 1.5, 5);
    if (layers.labels) {
      const few = scenery.length <= MOST_SCENERY_LABELS ? scenery : [];
      this.drawLabels(new Set([...marked, ...movers, ...few]), new Set([...marked, ...movers]));
    }
  }

  /** Returns the track at a place on the screen. Of several, the one whose centre is nearest. */
  trackAt(x, y) {
    let [found, least] = [undefined, Infinity];
    for (const track of this.shown) {
      const [right, down] = this.camera.toScreen(track).map((value, axis) => [x, y][axis] - value);
      const [cos, sin] = [Math.cos(track.orientation), Math.sin(track.orientation)];
      const [along, across] = this.radii(track).map((radius) => radius + CLICK_REACH);
      const [ahead, aside] = [right * cos - down * sin, right * sin + down * cos];
      const distance = Math.hypot(right, down) - (track.moving ? CLICK_REACH : 0);
      const isHit = Math.hypot(ahead / along, aside / across) < 1;
      if (isHit && distance < least) [found, least] = [track, distance];
    }
    return found;
  }

  radii(track) {
    const least = track.moving ? SMALLEST_MOVER : 1;
    return [track.length, track.width].map((size) => Math.max(size / 2 * this.camera.scale, least));
  }

  isInView(track) {
    const [x, y] = this.camera.toScreen(track);
    const [reach] = this.radii(track);
    const { clientWidth, clientHeight } = this.camera.canvas;
    return x > -reach && y > -reach && x < clientWidth + reach && y < clientHeight + reach;
  }

  drawGrid() {
    const { context, camera } = this;
    const { clientWidth: width, clientHeight: height } = camera.canvas;
    const metres = roundStep(60 / camera.scale);
    const step = metres * camera.scale;
    const [left, top] = camera.toScreen({ x: 0, y: 0 }).map((origin) => origin % step);
    for (let x = left; x < width; x += step) drawLine(context, [[x, 0], [x, height]], INK.grid);
    for (let y = top; y < height; y += step) drawLine(context, [[0, y], [width, y]], INK.grid);
    drawLine(context, [[14, height - 14], [14 + step, height - 14]], INK.faint, 2);
    context.fillStyle = INK.faint;
    context.fillText(`${metres} m`, 14, height - 21);
  }

  drawPoints({ frame, backdrop }) {
    const { context, camera } = this;
    const size = this.pointSize;
    const [left, top] = camera.toScreen({ x: 0, y: 0 }).map((origin) => origin - size / 2);
    context.fillStyle = frame.time - backdrop.time < STALE_SECONDS ? '#d3dbe6' : '#8b97a8';
    this.run.backdrops.forEachPoint(backdrop, (x, y) => {
      context.fillRect(left + x * camera.scale, top - y * camera.scale, size, size);
    });
  }

  drawPath(states, colour, width) {
    drawLine(this.context, states.map((state) => this.camera.toScreen(state)), colour, width);
  }

  drawEllipse(track, edge, face, lineWidth, margin = 0) {
    const { context } = this;
    const radii = this.radii(track).map((radius) => radius + margin);
    context.beginPath();
    context.ellipse(...this.camera.toScreen(track), ...radii, -track.orientation, 0, 2 * Math.PI);
    Object.assign(context, { strokeStyle: edge, fillStyle: face, lineWidth }).fill();
    context.stroke();
  }

  drawMover(track) {
    const colour = colourOf(track.id);
    this.drawEllipse(track, colour, colourOf(track.id, 0.4 * track.moving), 1 + track.moving);
    if (!track.moving) return;
    const ahead = { x: track.x + track.vx, y: track.y + track.vy };
    this.drawPath([track, ahead], colour, 2);
    this.drawArrowhead(ahead, Math.atan2(track.vy, track.vx), 6, colour);
  }

  drawSensor(frame) {
    this.drawArrowhead(frame, frame.heading, 14, INK.ground);
    this.drawArrowhead(frame, frame.heading, 10, 'white');
  }

  drawArrowhead(place, heading, size, colour) {
    const [x, y] = this.camera.toScreen(place);
    const corners = [[0, 1], [2.5, 1], [Math.PI, 0.35], [-2.5, 1]].map(([turn, reach]) => [
      x + size * reach * Math.cos(heading + turn),
      y - size * reach * Math.sin(heading + turn),
    ]);
    drawArea(this.context, corners, colour);
  }

  /** Labels each track in turn, on the first side that is free. `named` get more than their id. */
  drawLabels(tracks, named) {
    const { context, camera } = this;
    const { clientWidth, clientHeight } = camera.canvas;
    const taken = [...named].map((track) => [...camera.toScreen(track), 6]);
    const isFree = ([x, y, half]) => taken.every(
      (other) => Math.abs(x - other[0]) > half + other[2] || Math.abs(y - other[1]) >= LABEL_HEIGHT,
    );
    Object.assign(context, { textAlign: 'center', textBaseline: 'middle' });
    for (const track of tracks) {
      const text = named.has(track) ? this.describe(track) : String(track.id);
      const half = context.measureText(text).width / 2 + 3;
      const [x, y] = camera.toScreen(track);
      const [along, across] = this.radii(track);
      const [cos, sin] = [Math.cos(track.orientation), Math.sin(track.orientation)];
      const aside = Math.hypot(along * cos, across * sin) + half + 7;
      const above = Math.hypot(along * sin, across * cos) + LABEL_HEIGHT;
      const place = [[0, -above], [0, above], [aside, 0], [-aside, 0]].map(([right, down]) => [
        clamp(x + right, half, clientWidth - half),
        clamp(y + down, LABEL_HEIGHT / 2, clientHeight - LABEL_HEIGHT / 2),
        half,
      ]).find(isFree);
      if (!place) continue;
      taken.push(place);
      Object.assign(context, { strokeStyle: INK.ground, lineWidth: 4 });
      context.fillStyle = named.has(track) ? colourOf(track.id) : INK.faint;
      context.strokeText(text, place[0], place[1]);
      context.fillText(text, place[0], place[1]);
    }
  }

  describe(track) {
    const kind = this.kinds[track.kind] === 'unknown' ? '' : ` ${this.kinds[track.kind]}`;
    return `${track.id}${kind}${track.moving ? ` · ${track.speed.toFixed(1)} m/s` : ''}`;
  }
}
