// The message list and the sequence diagram. Only the rows in sight exist as elements.

const SPARE_ROWS = 6;
const MOST_IN_SIGHT = 432;

class RowList {
  constructor(session, scroller, height, build) {
    Object.assign(this, { session, scroller, height, build, rows: [], built: new Map() });
    this.sheet = make("div");
    scroller.replaceChildren(this.sheet);
    scroller.onscroll = () => this.draw();
    scroller.onkeydown = (event) => {
      const by = { ArrowUp: -1, ArrowDown: 1 }[event.key];
      if (!by) return;
      event.preventDefault();
      const place = by > 0 ? lastUpTo(this.rows, session.row) + 1 : lastUpTo(this.rows, session.row - 1);
      if (place in this.rows) session.select(this.rows[place]);
    };
    session.watchers.push(() => this.follow());
  }

  show(rows) {
    this.rows = rows;
    this.built.clear();
    this.sheet.replaceChildren();
    this.sheet.style.height = `${rows.length * this.height}px`;
    this.scroller.scrollTop = 0;
    this.draw();
  }

  follow() {
    const { scroller, height } = this;
    const top = lastUpTo(this.rows, this.session.row) * height;
    if (top < scroller.scrollTop || top + height > scroller.scrollTop + scroller.clientHeight) {
      scroller.scrollTop = Math.round((top - scroller.clientHeight / 2) / height) * height;
    }
    this.draw();
  }

  draw() {
    const { scroller, height, session, built } = this;
    const first = Math.max(0, Math.floor(scroller.scrollTop / height) - SPARE_ROWS);
    const stop = Math.min(
      this.rows.length,
      Math.ceil((scroller.scrollTop + MOST_IN_SIGHT) / height) + SPARE_ROWS,
    );
    for (const [place, element] of built) {
      if (place >= first && place < stop) continue;
      element.remove();
      built.delete(place);
    }
    for (let place = stop - 1; place >= first; place--) {
      const row = this.rows[place];
      if (!built.has(place)) {
        const element = this.build(session, row);
        element.style.top = `${place * height}px`;
        element.onclick = () => session.select(row);
        // In order, for whoever copies them or listens to them.
        this.sheet.insertBefore(element, built.get(place + 1) ?? null);
        built.set(place, element);
      }
      built.get(place).classList.toggle("selected", row === session.row);
    }
  }
}

function rowParts(session, row) {
  const event = session.describe(row);
  const rules = event.remarks.map((remark) => remark.replace(/^proxy (↳ \S+).*|^\S+ ([^\s:]+).*/, "$1$2"));
  // Floats are rounded to save room, but not within quoted text.
  const words = event.words.replace(/"(?:\\.|[^"\\])*"|(?<==)-?\d{1,3}\.\d{5,}(?= |$)/g, (word) =>
    word.startsWith('"') ? word : Number(Number(word).toPrecision(4)),
  );
  return {
    ...event,
    classes: `${event.tone} ${event.kind === "message" ? "" : "aside"}`,
    time: make("span", "time", session.time[row].toFixed(3)),
    what: make("span", "what", make("b", "", event.title), ` ${words} `, make("em", "", rules.join(" "))),
  };
}

function messageRow(session, row) {
  const { classes, time, what, sender, receiver } = rowParts(session, row);
  // With several clients, which of them the server spoke to says more than that it was the server.
  const who = session.peers.length > 2 && sender.side === "server" ? `→${receiver.name}` : sender.name;
  return make("div", `row ${classes}`, time, make("span", `who ${sender.side}`, who), what);
}

const lifeline = (session, peer) => (100 * peer) / Math.max(1, session.peers.length - 1);

function onLifelines(session, build) {
  return session.peers.map((peer, index) => {
    const element = build(peer);
    element.style.left = `${lifeline(session, index)}%`;
    return element;
  });
}

function sequenceStep(session, row) {
  const { classes, time, what, sender, from, to } = rowParts(session, row);
  const arrow = make("div", `arrow ${sender.side} ${to < from ? "leftward" : ""}`, what);
  arrow.style.left = `${lifeline(session, Math.min(from, to))}%`;
  arrow.style.width = `${lifeline(session, Math.abs(to - from))}%`;
  return make(
    "div",
    `step ${classes}`,
    time,
    make("div", "lifelines", ...onLifelines(session, () => make("i")), arrow),
  );
}

function showSequence(session) {
  byId("sequence-card").hidden = !session.turnBased;
  if (!session.turnBased) return;
  byId("actors").replaceChildren(
    make("div", "", ...onLifelines(session, (peer) => make("b", peer.side, peer.name))),
  );
  new RowList(session, byId("sequence"), 36, sequenceStep).show(session.rows(() => true));
}

function showMessages(session) {
  const list = new RowList(session, byId("messages"), 24, messageRow);
  const { lanes, lane, peers, texts, rank, routine } = session;
  const heads = lanes.map(({ from, title }) => `${peers[from].name} ${title}`.toLowerCase());
  const search = () => {
    // Every word must be there, and quotes keep a phrase together.
    const typed =
      byId("search")
        .value.toLowerCase()
        .match(/(?:"[^"]*"|\S)+/g) ?? [];
    const words = typed.map((word) => word.replace(/^"(.*)"$/, "$1"));
    const [onlyFindings, hideRoutine] = [byId("only-findings").checked, byId("hide-routine").checked];
    const rows = session.rows((row) => {
      if (!rank[row] && (onlyFindings || (hideRoutine && routine[row]))) return false;
      const text = words.length ? `${heads[lane[row]]} ${texts[row].toLowerCase()}` : "";
      return words.every((word) => text.includes(word));
    });
    const [count, total] = [rows.length, lane.length].map((number) => number.toLocaleString("en"));
    byId("matches").textContent =
      `${count === total ? "" : `${count} of `}${total} event${total === "1" ? "" : "s"}`;
    list.show(rows);
  };
  byId("finder").oninput = search;
  byId("hide-routine").parentElement.hidden = !routine.includes(1);
  search();
}
