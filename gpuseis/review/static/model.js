// A reading as the server sent it, and the questions that the page asks of it. Places are [x, y] in the scan's pixels.

const FAR_MINUTES = 8; // of length: no swing is as tall

function unpacked(text, stepsAPixel) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  const steps = new Int32Array(bytes.buffer), count = steps.length / 2;
  return [0, count].map((first) => {
    const values = new Float32Array(count);
    for (let i = 0, sum = 0; i < count; i++) values[i] = (sum += steps[first + i]) / stepsAPixel;
    return values;
  });
}

/** The share of the way from a to b at which they pass nearest to a place, and that point. */
export function nearestOn(a, b, [x, y]) {
  const dx = b[0] - a[0], dy = b[1] - a[1];
  const share = Math.min(Math.max(((x - a[0]) * dx + (y - a[1]) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  const at = [a[0] + share * dx, a[1] + share * dy];
  return { share, at, away: Math.hypot(at[0] - x, at[1] - y) };
}

export const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

function least(items, measure) {
  return items.reduce((best, item, index) => {
    const found = measure(item, index);
    return found && !(best?.away <= found.away) ? { ...found, index } : best;
  }, null);
}

export class Model {
  constructor(drawing) {
    Object.assign(this, drawing);
    [this.x, this.y] = unpacked(drawing.points, drawing.steps_a_pixel);
    this.leftOver = unpacked(drawing.left_over, drawing.steps_a_pixel);
    let end = 0, untimed = 0;
    this.paths = drawing.paths.map(([minute, count, colour]) => {
      const first = end, box = [Infinity, Infinity, -Infinity, -Infinity];
      for (; end < first + count; end++) {
        box[0] = Math.min(box[0], this.x[end]); box[1] = Math.min(box[1], this.y[end]);
        box[2] = Math.max(box[2], this.x[end]); box[3] = Math.max(box[3], this.y[end]);
      }
      const zero = minute < 0 ? drawing.untimed_zeros[untimed++] : null;
      return { minute, colour, first, end, box, zero };
    });
    this.ends = (drawing.minutes?.ends ?? []).map((four) => [four.slice(0, 2), four.slice(2)]);
    for (const path of this.paths) path.line = this.#lineOf(path);
  }

  #lineOf(path) {
    const middle = [(path.box[0] + path.box[2]) / 2, (path.box[1] + path.box[3]) / 2], ends = this.ends[path.minute];
    // Part of a minute that is joined across two turns lies at the other side of the sheet.
    const own = path.zero ?? (apart(ends[0], middle) < FAR_MINUTES * apart(...ends) ? ends[0] : middle);
    return this.zeroAt(own)?.index ?? null;
  }

  /** The curve nearest to a place, within a reach. */
  curveAt([x, y], reach) {
    return least(this.paths, (path) => {
      const [left, top, right, bottom] = path.box;
      if (x < left - reach || x > right + reach || y < top - reach || y > bottom + reach) return null;
      let best = null;
      for (let i = path.first + 1; i < path.end; i++) {
        const found = nearestOn([this.x[i - 1], this.y[i - 1]], [this.x[i], this.y[i]], [x, y]);
        if (found.away < (best?.away ?? reach)) best = { ...found, path };
      }
      return best;
    });
  }

  /** The line whose zero passes nearest, and the place on it. */
  zeroAt(place) {
    return least(this.zeros, (zero) => this.#on(zero, place));
  }

  onZero(line, place) {
    return this.#on(this.zeros[line], place).at;
  }

  #on(zero, place) {
    return least(zero.slice(1), (point, i) => nearestOn(zero[i], point, place));
  }

  /** The line that a click means: that of the curve under it, or else that of the nearest zero. */
  lineAt(place, reach) {
    return this.curveAt(place, reach)?.path.line ?? this.zeroAt(place)?.index ?? null;
  }

  /** The minute that a click means, the place on its zero, and the time there. */
  minuteAt(place, reach) {
    const line = this.lineAt(place, reach), zero = line === null ? place : this.onZero(line, place);
    const found = least(this.ends, ([begin, end]) => nearestOn(begin, end, zero));
    if (!found || found.away > apart(...this.ends[found.index]) / 4) return null;
    return { minute: found.index, zero: found.at, time: this.minutes.time_s[found.index] + 60 * found.share };
  }

  /** The minute that begins nearest to a place. */
  startAt(place, reach, onlyMarked) {
    const found = least(this.ends, ([begin], i) => (this.minutes.marked[i] || !onlyMarked) && { away: apart(begin, place) });
    return found?.away < reach ? found.index : null;
  }
}
