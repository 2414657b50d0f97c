// The message of the moment, with its findings and bytes.

class Inspector {
  constructor(session) {
    this.session = session;
    this.row = null;
    closeDrawer();
  }

  follow() {
    if (this.session.row === this.row) return;
    this.row = this.session.row;
    if (this.row >= 0) this.show(this.row);
  }

  async show(row) {
    const { session } = this;
    const { sender, receiver, title, words, remarks } = session.describe(row);
    const where = make("p", "muted", `Event ${session.no[row]} at ${session.time[row].toFixed(3)} s, `);
    where.append(
      make("span", `who ${sender.side}`, sender.role ? `${sender.name} (${sender.role})` : sender.name),
      " → ",
      make("span", `who ${receiver.side}`, receiver.name),
    );
    const dump = make("pre");
    byId("inspector").replaceChildren(
      where,
      make("code", "", make("b", "", title), ` ${words}`),
      ...remarks.map(({ text, tone }) => make("p", `remark ${tone}`, text)),
      dump,
    );
    if (session.unlisted.has(row)) dump.after(make("p", "muted", "The filter keeps it out of the list."));
    const { frame, conn, length, raw, faulty } = await session.wire(row);
    where.append(`, connection ${conn}, frame ${frame}`);
    dump.className = session.describe(row).tone;
    dump.append(...hexDump(raw, faulty));
    if (length > raw.length) dump.append(`\n… ${length.toLocaleString("en")} bytes in all`);
  }

  /** For a line of the verdict whose event the filter or a limit kept from the page's data. */
  quote(line) {
    const { no, time, frame } = line.dataset;
    const where = make("p", "muted", `Event ${no} at ${Number(time).toFixed(3)} s, `);
    where.append(line.querySelector(".who").cloneNode(true), `, frame ${frame}`);
    byId("inspector").replaceChildren(
      where,
      make("code", "", ...line.querySelector(".what").cloneNode(true).childNodes),
      make("p", "muted", "It is not in the list, so the page has only this line of it."),
    );
  }

  count() {
    const { flagged, row } = this.session;
    const text = `Finding ${flagged.indexOf(row) + 1} of ${flagged.length}`;
    byId("inspector").querySelector(".ordinal")?.remove();
    byId("inspector").prepend(make("strong", "ordinal", text));
  }

  /** Where the replay doesn't stay beside the lists, the inspector comes to the foot of the screen. */
  bringNear(element) {
    const place = byId("inspector-place");
    const { top, height } = place.getBoundingClientRect();
    if (getComputedStyle(byId("stage")).position === "sticky" || (top >= 0 && top + 200 <= innerHeight)) return;
    // Its place keeps its height, or the lists below would jump.
    place.style.height = `${height}px`;
    document.body.classList.add("drawer-open");
    const hidden = element.getBoundingClientRect().bottom + 8 - 0.58 * innerHeight;
    if (hidden > 0) scrollBy(0, hidden);
  }
}

function closeDrawer() {
  document.body.classList.remove("drawer-open");
  byId("inspector-place").style.height = "";
}

byId("close-drawer").onclick = closeDrawer;
new IntersectionObserver((changes) => changes.at(-1).isIntersecting && closeDrawer(), { threshold: 0.6 }).observe(
  byId("transport"),
);

/** `faulty` lists the start and stop of each run of bytes to mark. */
function hexDump(bytes, faulty) {
  const hex = (value, digits) => value.toString(16).padStart(digits, "0");
  const width = byId("inspector").clientWidth < 520 ? 8 : 16;
  const parts = [];
  for (let at = 0; at < bytes.length; at += width) {
    const line = [...bytes.subarray(at, at + width)];
    const text = line.map((byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : "·")).join("");
    parts.push(`${at ? "\n" : ""}${hex(at, 4)} `);
    line.forEach((byte, column) => {
      const isFaulty = faulty.some(([start, stop]) => start <= at + column && at + column < stop);
      parts.push(" ", isFaulty ? make("mark", "", hex(byte, 2)) : hex(byte, 2));
    });
    parts.push(`${"   ".repeat(width - line.length)}  ${text}`);
  }
  return parts;
}
