// Values over time: the intervals between messages, and the fields that the reader chooses.

class Plots {
  constructor(session) {
    this.session = session;
    this.range = [session.start, session.end];
    this.plots = new Set();
    const counts = session.lanes.map(() => 0);
    for (const lane of session.lane) counts[lane] += session.lanes[lane].kind === "message";
    this.busiest = [...counts.keys()].sort((one, other) => counts[other] - counts[one]);
    const title = session.turnBased ? "Time since the message before" : "Time since the last of its type";
    this.mount(new Plot(this, title, this.intervals(), true), byId("timing"));
    const places = session.fields.map(() => make("div"));
    byId("plots").replaceChildren(...places);
    const chosen = session.fields.map((name, index) => this.offer(name, places[index]));
    byId("chooser").replaceChildren(...chosen.map(({ button }) => button));
    byId("chooser").hidden = !chosen.length;
    this.ready = Promise.all(chosen.map(({ drawn }) => drawn));
    byId("unzoom").onclick = () => this.zoom(session.start, session.end);
    byId("unzoom").hidden = true;
    session.watchers.push(() => this.follow());
  }

  intervals() {
    const { lane, lanes, clock, turnBased, listed } = this.session;
    const [last, rows, values] = [[], [], []];
    for (const row of listed) {
      if (lanes[lane[row]].kind !== "message") continue;
      const key = turnBased ? 0 : lane[row];
      if (last[key] !== undefined) {
        rows.push(row);
        values.push(clock[row] - last[key]);
      }
      last[key] = clock[row];
    }
    return { rows, values };
  }

  offer(name, place) {
    let plot, wanted;
    const choose = async (pressed) => {
      wanted = pressed;
      plot ??= this.session.field(name).then((points) => new Plot(this, name, points, false));
      const made = await plot;
      if (wanted) return this.mount(made, place);
      this.plots.delete(made);
      place.replaceChildren();
    };
    const atFirst = this.session.plotted.includes(name);
    return { button: toggle(name, atFirst, choose), drawn: atFirst && choose(true) };
  }

  mount(plot, place) {
    this.plots.add(plot);
    place.replaceChildren(plot.element);
    plot.draw();
  }

  /** A zoomed range keeps its length, and moves on when the moment leaves it. */
  follow() {
    const { now, start, end } = this.session;
    const [from, to] = this.range;
    if (now >= from && now <= to) return this.plots.forEach((plot) => plot.moveNeedle());
    const moved = clamp(now - (to - from) / 4, start, end - (to - from));
    this.range = [Math.min(moved, now), Math.max(moved + (to - from), now)];
    this.draw();
  }

  zoom(from, to) {
    this.range = [from, Math.max(to, from + MOMENT)];
    byId("unzoom").hidden = from <= this.session.start && to >= this.session.end;
    this.draw();
  }

  draw() {
    this.plots.forEach((plot) => plot.draw());
  }
}
