// The match, its scrubber, marks and buttons.

class Replay {
  constructor(session) {
    this.session = session;
    this.boards = [];
    this.frame = null;
    this.inspector = new Inspector(session);
    this.playing = 0;
    this.untouched = false;
    Object.assign(byId("scrubber"), { min: session.start, max: session.end });
    byId("scrubber").oninput = (event) => session.seek(event.target.valueAsNumber);
    byId("play").onclick = () => this.playOrPause();
    byId("back").onclick = () => this.step(-1);
    byId("forward").onclick = () => this.step(1);
    byId("next-finding").onclick = () => this.nextFinding(1);
    byId("next-finding").disabled = !session.flagged.length;
    this.drawMarks();
    session.onChoice = (element) => {
      this.pause();
      if (element) this.inspector.bringNear(element);
    };
    session.watchers.push(() => this.show());
  }

  /** Starts at the first error, or else in mid-game. */
  open() {
    const { session } = this;
    const error = session.listed.find((row) => LEVELS[session.rank[row]] === "error");
    session.select(error ?? session.listed[session.listed.length >> 1]);
    this.untouched = true;
  }

  /** Every finding has a tick. Those too close to have a mark each share that of the first of the gravest. */
  drawMarks() {
    const { session } = this;
    const share = (row) => (session.clock[row] - session.start) / (session.end - session.start);
    const [width, size] = [byId("marks").clientWidth, byTouch.matches ? 44 : 14];
    const [ticks, marked] = [new Map(), []];
    for (const row of session.flagged.toSorted((one, other) => session.rank[other] - session.rank[one])) {
      const place = Math.round((share(row) * width) / 2);
      if (ticks.has(place)) continue;
      ticks.set(place, row);
      if (marked.every((other) => Math.abs(share(other) - share(row)) * width >= size)) marked.push(row);
    }
    const placed = (tag, row) => {
      const element = make(tag, session.describe(row).tone);
      element.style.left = `${100 * share(row)}%`;
      return element;
    };
    const marks = marked
      .sort((one, other) => one - other)
      .map((row) => {
        const mark = placed("button", row);
        const texts = session.remarks(row).map(({ text }) => text);
        mark.title = `${session.time[row].toFixed(3)} s\n${texts.join("\n")}`;
        mark.tabIndex = -1;
        mark.onclick = () => session.choose(row);
        return mark;
      });
    byId("marks").style.setProperty("--size", `${size}px`);
    byId("marks").classList.toggle("empty", !marks.length);
    byId("marks").replaceChildren(...[...ticks.values()].map((row) => placed("i", row)), ...marks);
  }

  step(by) {
    const { session } = this;
    const place = session.placeBeside(session.listed, by);
    session.choose(session.listed[clamp(place, 0, session.listed.length - 1)]);
  }

  /** On a fresh page it goes to the first of the gravest, even if the page opened there. */
  nextFinding(by) {
    const { session } = this;
    const { flagged } = session;
    if (!flagged.length) return;
    const next = flagged.at(session.placeBeside(flagged, by) % flagged.length);
    session.choose(this.untouched && by > 0 ? session.gravest(flagged) : next);
    this.inspector.count();
  }

  playOrPause() {
    if (this.playing) return this.pause();
    const { session } = this;
    if (session.now >= session.end) session.seek(session.start);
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
    this.inspector.follow();
  }

  draw() {
    const scenes = this.session.scenes((this.frame = this.session.frameAt(this.session.now)));
    if (scenes.length !== this.boards.length || !scenes.length) {
      this.boards = scenes.map(() => new Board());
      byId("boards").replaceChildren(...this.boards.map((board) => board.element));
    }
    scenes.forEach((scene, side) => this.boards[side].show(scene));
  }
}
