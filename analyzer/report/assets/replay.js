// The match, its scrubber and buttons, and the message of the moment.

const MARK_PLACES = 150;

class Replay {
  constructor(session) {
    this.session = session;
    this.boards = [];
    this.frame = null;
    this.inspected = null;
    this.playing = 0;
    this.untouched = false;
    Object.assign(byId("scrubber"), { min: session.start, max: session.end });
    byId("scrubber").oninput = (event) => session.seek(event.target.valueAsNumber);
    byId("play").onclick = () => this.playOrPause();
    byId("back").onclick = () => this.step(-1);
    byId("forward").onclick = () => this.step(1);
    byId("next-finding").onclick = () => this.nextFinding(1);
    byId("next-finding").disabled = !session.flagged.length;
    byId("marks").replaceChildren(...this.marks());
    session.watchers.push(() => this.show());
  }

  /** Starts at the first error, unless there is little to see yet; else in mid-game. */
  open() {
    const { session } = this;
    const middle = session.lane.length >> 1;
    const error = session.flagged.find((row) => LEVELS[session.rank[row]] === "error") ?? middle;
    const shapes = (row) => session.scenes(session.frameAt(session.clock[row]))[0]?.shapes.length ?? 0;
    session.select(2 * shapes(error) > shapes(middle) ? error : middle);
    this.untouched = true;
  }

  /** Findings that would share a place share a mark, which leads to the first of the gravest. */
  marks() {
    const { session } = this;
    const share = (row) => (session.clock[row] - session.start) / (session.end - session.start);
    const places = new Map();
    for (const row of session.flagged) {
      const place = Math.round(share(row) * MARK_PLACES);
      if (!places.has(place) || session.rank[row] > session.rank[places.get(place)]) places.set(place, row);
    }
    return [...places.values()].map((row) => {
      const { tone, remarks } = session.describe(row);
      const mark = make("button", tone);
      mark.style.left = `${100 * share(row)}%`;
      mark.title = `${session.time[row].toFixed(3)} s\n${remarks.join("\n")}`;
      mark.tabIndex = -1;
      mark.onclick = () => this.stopAt(row);
      return mark;
    });
  }

  stopAt(row) {
    this.pause();
    this.session.select(row);
  }

  step(by) {
    this.stopAt(this.session.row + by);
  }

  nextFinding(by) {
    const { flagged, row } = this.session;
    const place = by > 0 ? lastUpTo(flagged, row) + 1 : lastUpTo(flagged, row - 1);
    if (flagged.length) this.stopAt(flagged.at(place % flagged.length));
  }

  playOrPause() {
    if (this.playing) return this.pause();
    const { session } = this;
    if (this.untouched || session.now >= session.end) session.seek(session.start);
    let before = performance.now();
    const tick = () => {
      const now = performance.now();
      // A tab that was hidden gets no ticks, and carries on from where it was.
      session.seek(session.now + Math.min(0.25, (now - before) / 1000) * byId("speed").value);
      before = now;
      if (session.now < session.end) this.playing = requestAnimationFrame(tick);
      else this.pause();
    };
    this.playing = requestAnimationFrame(tick);
    byId("play").textContent = "Pause";
  }

  pause() {
    cancelAnimationFrame(this.playing);
    this.playing = 0;
    byId("play").textContent = "Play";
  }

  show() {
    const { session } = this;
    this.untouched = false;
    byId("scrubber").value = session.now;
    byId("clock").textContent = `${session.now.toFixed(2)} / ${session.end.toFixed(2)} s`;
    if (session.frameAt(session.now) !== this.frame) this.draw();
    if (session.row !== this.inspected) this.inspect((this.inspected = session.row));
  }

  draw() {
    const scenes = this.session.scenes((this.frame = this.session.frameAt(this.session.now)));
    if (scenes.length !== this.boards.length || !scenes.length) {
      this.boards = scenes.map(() => new Board());
      byId("boards").replaceChildren(...this.boards.map((board) => board.element));
    }
    scenes.forEach((scene, side) => this.boards[side].show(scene));
  }

  async inspect(row) {
    const { session } = this;
    const { sender, receiver, title, words, remarks } = session.describe(row);
    const where = make("p", "muted", `Event ${session.no[row]} at ${session.time[row].toFixed(3)} s, `);
    where.append(
      make("span", `who ${sender.side}`, sender.name),
      " → ",
      make("span", `who ${receiver.side}`, receiver.name),
    );
    const dump = make("pre");
    byId("inspector").replaceChildren(
      where,
      make("code", "", make("b", "", title), ` ${words}`),
      ...remarks.map((remark) => make("p", `remark ${remark.split(" ", 1)[0]}`, remark)),
      dump,
    );
    const { frame, conn, length, raw } = await session.wire(row);
    where.append(`, connection ${conn}, frame ${frame}`);
    dump.textContent =
      hexDump(raw) + (length > raw.length ? `\n… ${length.toLocaleString("en")} bytes in all` : "");
  }
}

function hexDump(bytes) {
  const hex = (value, digits) => value.toString(16).padStart(digits, "0");
  const width = byId("inspector").clientWidth < 500 ? 8 : 16;
  const lines = [];
  for (let at = 0; at < bytes.length; at += width) {
    const line = [...bytes.subarray(at, at + width)];
    const text = line.map((byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : "·")).join("");
    lines.push(
      `${hex(at, 4)}  ${line
        .map((byte) => hex(byte, 2))
        .join(" ")
        .padEnd(3 * width)} ${text}`,
    );
  }
  return lines.join("\n");
}
