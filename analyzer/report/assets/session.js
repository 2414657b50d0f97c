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
    const { turnBased, peers, lane, roles, role, routine, fields, plotted } = index;
    Object.assign(this, { id, texts, frames, turnBased, peers, lane, roles, role, routine, fields, plotted });
    this.allowed = new Set(index.allowed);
    this.rank = texts.map((text, row) =>
      text.includes("\t") ? Math.max(0, ...this.remarks(row).map(({ rank }) => rank)) : 0,
    );
    // These rows have findings, and are kept for their marks although the filter rejects them.
    this.unlisted = new Set(index.unlisted);
    this.listed = this.rows((row) => !this.unlisted.has(row));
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
    this.flagged = this.rows((row) => this.rank[row]);
    this.now = this.start;
    this.row = 0;
    this.watchers = [];
    this.onChoice = () => {};
  }

  rows(wanted) {
    const rows = [];
    for (let row = 0; row < this.lane.length; row++) if (wanted(row)) rows.push(row);
    return rows;
  }

  /** A row's findings, and what the proxy did to it. An allowed finding ranks as a note. */
  remarks(row) {
    return this.texts[row]
      .split("\t")
      .slice(1)
      .map((text) => {
        const [, level, label] = text.match(/^(\S+) (↳ \S+|[^\s:]*)/);
        if (!this.allowed.has(label)) return { text, label, tone: level, rank: LEVELS.indexOf(level) };
        return { text: `allowed ${text}`, label: `${label} (allowed)`, tone: "allowed", rank: 1 };
      });
  }

  sender(row) {
    const { kind, from } = this.lanes[this.lane[row]];
    if (kind === "injected") return { name: "proxy", side: "proxy", role: "" };
    const [peer, role] = [this.peers[from], this.roles[this.role[row]]];
    return { ...peer, role: role === peer.name ? "" : role };
  }

  describe(row) {
    const lane = this.lanes[this.lane[row]];
    const [words, remarks] = [this.texts[row].split("\t", 1)[0], this.remarks(row)];
    const tone = (remarks.find(({ rank }) => rank === this.rank[row]) ?? remarks[0])?.tone ?? "";
    return { ...lane, sender: this.sender(row), receiver: this.peers[lane.to], words, remarks, tone };
  }

  /** The first of the gravest findings among these rows. */
  gravest(rows) {
    return rows.reduce((best, row) => (this.rank[row] > this.rank[best] ? row : best), rows[0]);
  }

  /** The place in `rows` of the one after the moment, or with -1 before it. It may be past either end. */
  placeBeside(rows, by) {
    const row = this.row < 0 ? lastUpTo(this.clock, this.now) + 0.5 : this.row;
    return by > 0 ? lastUpTo(rows, row) + 1 : lastUpTo(rows, Math.ceil(row) - 1);
  }

  listedAt(time) {
    return this.listed[Math.max(0, lastUpTo(this.listed, lastUpTo(this.clock, time)))];
  }

  /** A row of -1 stands for an event that the page has no row for. */
  seek(time, row = this.listedAt(time)) {
    this.now = clamp(time, this.start, this.end);
    this.row = row;
    for (const watcher of this.watchers) watcher();
  }

  select(row) {
    this.seek(this.clock[row], row);
  }

  /** The reader has picked this row, by way of `element` if that is in a list or plot. */
  choose(row, element) {
    this.onChoice(element);
    this.select(row);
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
    const { frame, conn, length, faulty, ends, raw } = await this.wires;
    return {
      frame: frame[row],
      conn: conn[row],
      length: length[row],
      faulty: faulty[row] ?? [],
      raw: raw.subarray(ends[row - 1] ?? 0, ends[row]),
    };
  }
}
