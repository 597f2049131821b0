// Reads the chunks that reels.py packs. A frame is unpacked only when it is asked for.

const READERS = {
  '<u2': (view, at) => view.getUint16(at, true),
  '<u4': (view, at) => view.getUint32(at, true),
  '<f2': (view, at) => halfFloat(view.getUint16(at, true)),
  '<f4': (view, at) => view.getFloat32(at, true),
  '<f8': (view, at) => view.getFloat64(at, true),
};
const POINT_BYTES = 4;

function halfFloat(bits) {
  const exponent = (bits >> 10) & 31;
  const fraction = (bits & 1023) / 1024;
  const size = exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14;
  return bits >> 15 ? -size : size;
}

/** Turns a NumPy dtype's description into its size and a function that reads one record. */
function layoutOf(description) {
  let size = 0;
  const fields = description.map(([name, type]) => {
    size += Number(type[2]);
    return { name, reader: READERS[type], offset: size - Number(type[2]) };
  });
  const read = (view, at) => {
    const record = {};
    for (const { name, reader, offset } of fields) record[name] = reader(view, at + offset);
    return record;
  };
  return { size, read };
}

class Reel {
  constructor(base64, layouts) {
    const text = atob(base64);
    const bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    this.view = new DataView(bytes.buffer);
    this.row = layoutOf(layouts.row);
    this.frames = [];
    const header = layoutOf(layouts.header);
    for (let at = 0; at < bytes.length;) {
      const frame = header.read(this.view, at);
      frame.rowsAt = at + header.size;
      frame.pointsAt = frame.rowsAt + frame.trackCount * this.row.size;
      at = frame.pointsAt + frame.pointCount * POINT_BYTES;
      this.frames.push(frame);
    }
  }

  /** Returns the position of the last frame whose `field` is at most `value`. */
  search(field, value) {
    let [low, high] = [0, this.frames.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.frames[middle][field] <= value) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** Returns a frame's tracks in the fixed frame, or only the one with this id. */
  tracks(frame, id) {
    const found = [];
    for (let at = frame.rowsAt; at < frame.pointsAt; at += this.row.size) {
      if (id !== undefined && this.view.getUint32(at, true) !== id) continue;
      const track = this.row.read(this.view, at);
      track.x += frame.x;
      track.y += frame.y;
      track.time = frame.time;
      track.speed = Math.hypot(track.vx, track.vy);
      found.push(track);
    }
    return found;
  }

  /** Calls `visit` with each point's place in the fixed frame. */
  forEachPoint(frame, visit) {
    const metres = (at) => this.view.getInt16(at, true) * frame.pointUnit;
    for (let k = 0, at = frame.pointsAt; k < frame.pointCount; k++, at += POINT_BYTES) {
      visit(frame.x + metres(at), frame.y + metres(at + 2));
    }
  }
}

/** The whole run. Its `frames` hold the movers, and each has a backdrop that may be older. */
export class Run {
  constructor(data) {
    this.movers = new Reel(data.frames, data.layouts);
    this.backdrops = new Reel(data.backdrops, data.layouts);
    this.frames = this.movers.frames;
  }

  positionAt(time) {
    return this.movers.search('time', time);
  }

  sceneAt(position) {
    const frame = this.frames[position];
    const backdrop = this.backdrops.frames[this.backdrops.search('index', frame.index)];
    const movers = this.movers.tracks(frame);
    const ids = new Set(movers.map((track) => track.id));
    const scenery = this.backdrops.tracks(backdrop).filter((track) => !ids.has(track.id));
    return { frame, backdrop, movers, scenery };
  }

  /** Returns, by id, each mover's states over so many seconds up to this frame. */
  trailsAt(position, seconds) {
    const trails = new Map();
    const first = this.positionAt(this.frames[position].time - seconds);
    for (const frame of this.frames.slice(first, position + 1)) {
      for (const track of this.movers.tracks(frame)) {
        if (!trails.has(track.id)) trails.set(track.id, []);
        trails.get(track.id).push(track);
      }
    }
    return trails;
  }

  /** Returns, by id, the times from and to which a track moves. Shorter gaps are closed. */
  movingSpans(shortestGap) {
    const spans = new Map();
    this.frames.forEach((frame, position) => {
      const before = Math.min(this.frames[position - 1]?.time ?? 0, frame.time - shortestGap);
      for (const { id } of this.movers.tracks(frame).filter((track) => track.moving)) {
        if (!spans.has(id)) spans.set(id, []);
        const last = spans.get(id).at(-1);
        if (last?.[1] >= before) last[1] = frame.time;
        else spans.get(id).push([frame.time, frame.time]);
      }
    });
    return spans;
  }

  /** Returns all states of a track. It is among the scenery until it first moves. */
  lifeOf(id) {
    const reels = [this.backdrops, this.movers];
    return reels.flatMap((reel) => reel.frames.flatMap((frame) => reel.tracks(frame, id)));
  }
}
