// One session's data, as recording.py packs it, and the moment that the reader is looking at.

const LEVELS = ["", "note", "warning", "error"];
// A frame may include what came this soon after a message.
const MOMENT = 0.001;

function unpack(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate")));
}

function addUp(steps, divisor = 1) {
  const values = new Float64Array(steps.length);
  for (let at = 0, total = 0; at < steps.length; at++) values[at] = (total += steps[at]) / divisor;
  return values;
}

/** The place of the last value that is at most `wanted`, or -1. */
function lastUpTo(sorted, wanted) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= wanted) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

class Session {
  static async load(id) {
    const [index, text, film] = await Promise.all([
      unpack(`${id}-index`).json(),
      unpack(`${id}-text`).text(),
      unpack(`${id}-film`).text(),
    ]);
    return new Session(id, index, text.split("\n"), film.split("\n"));
  }

  constructor(id, index, texts, frames) {
    const { turnBased, peers, lane, rank, routine, fields, plotted } = index;
    Object.assign(this, { id, texts, frames, turnBased, peers, lane, rank, routine, fields, plotted });
    this.lanes = index.lanes.map(([from, to, title, kind]) => ({ from, to, title, kind }));
    this.time = addUp(index.time, 1e6);
    this.no = addUp(index.no);
    this.filmTime = addUp(index.filmTime, 1e6);
    // Searching by time needs a clock that never steps back, which a capture's may.
    this.clock = this.time.slice();
    for (let row = 1; row < lane.length; row++)
      this.clock[row] = Math.max(this.clock[row], this.clock[row - 1]);
    this.start = this.clock[0];
    this.end = Math.max(this.clock.at(-1), this.filmTime.at(-1) ?? 0, this.start + MOMENT);
    this.flagged = this.rows((row) => rank[row]);
    this.now = this.start;
    this.row = 0;
    this.watchers = [];
  }

  rows(wanted) {
    const rows = [];
    for (let row = 0; row < this.lane.length; row++) if (wanted(row)) rows.push(row);
    return rows;
  }

  describe(row) {
    const lane = this.lanes[this.lane[row]];
    const [words, ...remarks] = this.texts[row].split("\t");
    const tone = LEVELS[this.rank[row]] || (remarks.length ? "proxy" : "");
    const sender = lane.kind === "injected" ? { name: "proxy", side: "proxy" } : this.peers[lane.from];
    return { ...lane, sender, receiver: this.peers[lane.to], words, remarks, tone };
  }

  seek(time, row = Math.max(0, lastUpTo(this.clock, time))) {
    this.now = clamp(time, this.start, this.end);
    this.row = row;
    for (const watcher of this.watchers) watcher();
  }

  select(row) {
    row = clamp(row, 0, this.lane.length - 1);
    this.seek(this.clock[row], row);
  }

  /** Before the first frame, it gives that frame, so that the court is never blank. */
  frameAt(time) {
    return this.filmTime.length ? Math.max(0, lastUpTo(this.filmTime, time + MOMENT)) : -1;
  }

  scenes(frame) {
    if (frame < 0) return [];
    return JSON.parse(this.frames[frame]).map(([title, width, height, grid, captions, key, pieces], side) => {
      const known = key === frame ? [] : JSON.parse(this.frames[key])[side].at(-1);
      const shapes = pieces.flatMap((piece) =>
        piece.length === 2 ? known.slice(piece[0], piece[0] + piece[1]) : [piece],
      );
      return { title, width, height, grid, captions, shapes };
    });
  }

  async field(name) {
    const { rows, values } = await unpack(`${this.id}-field${this.fields.indexOf(name)}`).json();
    return { rows: addUp(rows), values };
  }

  async wire(row) {
    this.wires ??= Promise.all([
      unpack(`${this.id}-wire`).json(),
      unpack(`${this.id}-raw`).arrayBuffer(),
    ]).then(([wire, raw]) => {
      const kept = wire.length.map((length) => Math.min(length, RAW_BYTES));
      return { ...wire, frame: addUp(wire.frame), ends: addUp(kept), raw: new Uint8Array(raw) };
    });
    const { frame, conn, length, ends, raw } = await this.wires;
    return {
      frame: frame[row],
      conn: conn[row],
      length: length[row],
      raw: raw.subarray(ends[row - 1] ?? 0, ends[row]),
    };
  }
}
