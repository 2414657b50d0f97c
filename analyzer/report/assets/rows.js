// The message list and the sequence diagram. Only the rows in sight exist as elements.

const SPARE_ROWS = 6;
const MOST_IN_SIGHT = 432;

class RowList {
  constructor(session, scroller, measure, build) {
    Object.assign(this, { session, scroller, measure, build, rows: [], built: new Map() });
    this.sheet = make("div");
    scroller.replaceChildren(this.sheet);
    scroller.onscroll = () => this.draw();
    scroller.onkeydown = (event) => {
      const by = { ArrowUp: -1, ArrowDown: 1 }[event.key];
      if (!by) return;
      event.preventDefault();
      const place = session.placeBeside(this.rows, by);
      if (place in this.rows) session.choose(this.rows[place]);
    };
    session.watchers.push(() => this.follow());
  }

  /** The list stays at the moment that the reader is looking at. */
  show(rows) {
    this.rows = rows;
    this.height = this.measure();
    this.built.clear();
    this.sheet.replaceChildren();
    this.sheet.style.height = `${rows.length * this.height}px`;
    this.follow();
  }

  follow() {
    const { scroller, height } = this;
    const after = this.session.placeBeside(this.rows, 1);
    const top = Math.max(0, after - 1) * height;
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
        element.style.height = `${height}px`;
        element.onclick = () => session.choose(row, element);
        // In order, for whoever copies them or listens to them.
        this.sheet.insertBefore(element, built.get(place + 1) ?? null);
        built.set(place, element);
      }
      built.get(place).classList.toggle("selected", row === session.row);
    }
  }
}

/** Floats are rounded to save room, but not within quoted text. */
function rounded(words) {
  return words.replace(/"(?:\\.|[^"\\])*"|(?<=[=[ ])-?\d{1,3}\.\d{5,}(?=[\s,\]}]|$)/g, (word) =>
    word.startsWith('"') ? word : Number(Number(word).toPrecision(4)),
  );
}

/** The columns of times and senders are as wide as their longest entry. */
function fitColumns(session) {
  const longest = (texts) => Math.max(...texts.map((text) => text.length));
  const times = [session.start, session.end].map((time) => time.toFixed(3));
  const roles = session.roles.filter((role) => !session.peers.some(({ name }) => name === role));
  const who = longest(session.peers.map(({ name }) => name)) + longest(["", ...roles]) + 1;
  byId("details").style.setProperty("--time", `${Math.max(7, longest(times)) + 1}ch`);
  byId("details").style.setProperty("--who", `${clamp(who, 6, 20)}ch`);
}

function rowParts(session, row) {
  const event = session.describe(row);
  const [words, rules] = [rounded(event.words), event.remarks.map(({ label }) => label)];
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
  const role = sender.role && who === sender.name ? make("span", "muted", ` ${sender.role}`) : "";
  return make("div", `row ${classes}`, time, make("span", `who ${sender.side}`, who, role), what);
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
  if (!session.turnBased) return null;
  byId("actors").replaceChildren(
    make("div", "", ...onLifelines(session, (peer) => make("b", peer.side, peer.name))),
  );
  const list = new RowList(session, byId("sequence"), () => (onPhone.matches ? 56 : 36), sequenceStep);
  list.show(session.listed);
  return list;
}

/** Each word becomes a pattern. Quotes keep a phrase together, and `x=12` is neither `vx=12` nor `x=120`. */
function searchPatterns(typed) {
  const escaped = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return (typed.match(/(?:"[^"]*"|\S)+/g) ?? []).map((word) => {
    const [, name, value] = word.match(/^([^\s="]+)=(.*)$/) ?? [];
    if (!name) return new RegExp(escaped(word.replace(/^"(.*)"$/, "$1")), "i");
    const end = /^-?\d+$/.test(value) ? "(?!\\.?\\d)" : "";
    return new RegExp(`(?<![\\p{L}\\d_])${escaped(name)}="?${escaped(value)}${end}`, "iu");
  });
}

function showMessages(session) {
  const list = new RowList(session, byId("messages"), () => (onPhone.matches ? 58 : 24), messageRow);
  const { lanes, lane, texts, rank, routine, listed } = session;
  // A row is found both by what the list shows of it and by its whole text.
  const searchable = [];
  const textOf = (row) => {
    const { name, side, role } = session.sender(row);
    const [whole, short] = [texts[row], rounded(texts[row])];
    const labels = rank[row] ? session.remarks(row).map(({ label }) => label) : [];
    return [name, side, role, lanes[lane[row]].title, short, short === whole ? "" : whole, ...labels].join(" ");
  };
  const search = () => {
    const patterns = searchPatterns(byId("search").value);
    const [onlyFindings, hideRoutine] = [byId("only-findings").checked, byId("hide-routine").checked];
    const rows = listed.filter((row) => {
      if (!rank[row] && (onlyFindings || (hideRoutine && routine[row]))) return false;
      return patterns.every((pattern) => pattern.test((searchable[row] ??= textOf(row))));
    });
    const [count, total] = [rows.length, listed.length].map((number) => number.toLocaleString("en"));
    byId("matches").textContent =
      `${count === total ? "" : `${count} of `}${total} event${total === "1" ? "" : "s"}`;
    list.show(rows);
  };
  byId("finder").oninput = search;
  byId("hide-routine").parentElement.hidden = !routine.includes(1);
  search();
  return list;
}
