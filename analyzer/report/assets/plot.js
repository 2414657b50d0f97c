// One plot, with a series for each lane that has the value.

const SHOWN_SERIES = 16;
const MARGIN = { left: 58, right: 8, top: 10, bottom: 22 };
// As a power of ten. Messages that came together are drawn at this interval.
const SHORTEST = -4;
const JOINED_POINTS = 400;

// Steps of the golden angle keep neighbours apart, and this lightness holds up on both light and dark.
const seriesColour = (index) => `oklch(${index % 10 < 5 ? 0.64 : 0.74} 0.16 ${260 + 137.5 * index})`;

class Plot {
  /** `points` has rows and their values. Durations get a logarithmic axis. */
  constructor(owner, title, points, isDuration) {
    Object.assign(this, { owner, session: owner.session, isDuration });
    const all = this.splitByLane(points);
    this.series = all.slice(0, SHOWN_SERIES);
    this.canvas = make("canvas");
    this.needle = make("div", "needle");
    this.brush = make("div", "brush");
    this.tip = Object.assign(make("div", "tip"), { hidden: true });
    const paper = make("div", "paper", this.canvas, this.needle, this.brush, this.tip);
    const caption = make(
      "figcaption",
      "",
      make("strong", "", title),
      ...this.series.map((one) => this.legend(one)),
    );
    if (all.length > SHOWN_SERIES) caption.append(`and ${all.length - SHOWN_SERIES} rarer ones, not drawn`);
    if (!all.length) caption.append("Too few messages to time.");
    paper.hidden = !all.length;
    this.element = make("figure", "plot", caption, paper);
    this.listen(paper);
  }

  splitByLane({ rows, values }) {
    const { lane, lanes, peers, clock } = this.session;
    const found = new Map();
    for (let at = 0; at < rows.length; at++) {
      const number = lane[rows[at]];
      if (!found.has(number)) {
        const { from, to, title } = lanes[number];
        const receiver = peers.length > 2 && peers[from].side === "server" ? ` → ${peers[to].name}` : "";
        const name = `${peers[from].name}${receiver} ${title}`;
        const colour = seriesColour(this.owner.busiest.indexOf(number));
        found.set(number, { name, colour, shown: true, rows: [], times: [], values: [] });
      }
      const series = found.get(number);
      series.rows.push(rows[at]);
      series.times.push(clock[rows[at]]);
      series.values.push(values[at]);
    }
    return [...found.values()].sort((one, other) => other.rows.length - one.rows.length);
  }

  legend(series) {
    const button = toggle(series.name, true, (pressed) => {
      series.shown = pressed;
      this.draw();
    });
    button.style.setProperty("--tone", series.colour);
    return button;
  }

  /** Each shown series, with the first and last of its points that are in range. */
  visible([from, to] = this.owner.range) {
    return this.series
      .filter((series) => series.shown)
      .map((series) => [series, lastUpTo(series.times, from - 1e-9) + 1, lastUpTo(series.times, to)]);
  }

  draw() {
    const { context, width, height } = freshContext(this.canvas);
    if (!width) return;
    const [from, to] = this.owner.range;
    const [across, down] = [width - MARGIN.left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
    const level = this.isDuration ? (value) => Math.max(Math.log10(value), SHORTEST) : (value) => value;
    const [low, high] = this.extent(level);
    this.x = (time) => MARGIN.left + ((time - from) / (to - from)) * across;
    this.y = (value) => MARGIN.top + (1 - (level(value) - low) / (high - low)) * down;
    this.timeAt = (x) => from + clamp((x - MARGIN.left) / across, 0, 1) * (to - from);

    const levels = this.isDuration
      ? ticks(Math.max(low, SHORTEST), high, 4, 1).map((power) => 10 ** power)
      : ticks(low, high, 4);
    const digits = String(ticks(from, to, across / 90).at(-1)).length;
    this.drawAxes(context, levels, ticks(from, to, across / Math.max(90, 50 + 8 * digits)), width, height);
    this.drawFindings(context);
    for (const [series, first, last] of this.visible())
      this.drawSeries(context, series, first, last, width, height);
    this.moveNeedle();
  }

  extent(level) {
    let [low, high] = [Infinity, -Infinity];
    for (const [{ values }, first, last] of this.visible()) {
      for (let at = first; at <= last; at++) {
        if (values[at] < low) low = values[at];
        if (values[at] > high) high = values[at];
      }
    }
    [low, high] = low > high ? [0, 0] : [level(low), level(high)];
    if (this.isDuration) return [Math.floor(low) - 0.1, Math.max(Math.ceil(high), Math.floor(low) + 1) + 0.1];
    const spare = Math.max((high - low) * 0.05, Math.abs(high) * 1e-9, high > low ? 0 : 1);
    return [low - spare, high + spare];
  }

  drawAxes(context, levels, times, width, height) {
    context.fillStyle = getComputedStyle(this.canvas).color;
    Object.assign(context, {
      font: "11px system-ui, sans-serif",
      textBaseline: "middle",
      textAlign: "right",
    });
    for (const value of levels)
      context.fillText(this.format(value), MARGIN.left - 7, this.y(value), MARGIN.left - 8);
    context.textAlign = "center";
    for (const time of times) {
      const half = context.measureText(`${time} s`).width / 2;
      context.fillText(`${time} s`, Math.min(this.x(time), width - half), height - 9);
    }
    context.globalAlpha = 0.16;
    for (const value of levels) context.fillRect(MARGIN.left, Math.round(this.y(value)), width, 1);
    for (const time of times)
      context.fillRect(Math.round(this.x(time)), MARGIN.top, 1, height - MARGIN.top - MARGIN.bottom + 3);
    context.globalAlpha = 1;
  }

  drawFindings(context) {
    const { flagged, rank, clock } = this.session;
    for (const [level, colour] of [
      ["warning", "#d9a21b"],
      ["error", "#e5484d"],
    ]) {
      const places = new Set(
        flagged.filter((row) => LEVELS[rank[row]] === level).map((row) => Math.round(this.x(clock[row]))),
      );
      context.fillStyle = colour;
      for (const x of places) if (x >= MARGIN.left) context.fillRect(x - 1, 0, 2, 6);
    }
  }

  drawSeries(context, { times, values, colour }, first, last, width, height) {
    const count = last - first + 1;
    context.fillStyle = context.strokeStyle = colour;
    if (count <= JOINED_POINTS && !this.isDuration) {
      context.globalAlpha = 0.35;
      context.beginPath();
      // A line across a long silence would show values that were never sent.
      const pause = (5 * (times[last] - times[first])) / count;
      for (let at = first; at <= last; at++) {
        const point = [this.x(times[at]), this.y(values[at])];
        if (times[at] - times[at - 1] > pause) context.moveTo(...point);
        else context.lineTo(...point);
      }
      context.stroke();
    }
    const size = count > 20 * width ? 1 : count > width / 2 ? 2 : count > 60 ? 3 : 5;
    // A long game has many points to a pixel, and each pixel needs painting only once.
    const painted = new Uint8Array(width * height);
    context.globalAlpha = 0.85;
    for (let at = first; at <= last; at++) {
      const [x, y] = [Math.round(this.x(times[at])), Math.round(this.y(values[at]))];
      if (painted[y * width + x]) continue;
      painted[y * width + x] = 1;
      context.fillRect(x - (size >> 1), y - (size >> 1), size, size);
    }
    context.globalAlpha = 1;
  }

  format(value) {
    if (!this.isDuration) return String(value);
    return value < 1 ? `${Number((value * 1000).toPrecision(4))} ms` : `${Number(value.toPrecision(4))} s`;
  }

  moveNeedle() {
    const x = this.x?.(this.session.now);
    this.needle.hidden = !(x >= MARGIN.left);
    this.needle.style.left = `${x}px`;
  }

  nearest(x, y) {
    let [best, distance] = [null, 12];
    for (const [series, first, last] of this.visible([
      this.timeAt(x - distance),
      this.timeAt(x + distance),
    ])) {
      for (let at = first; at <= last; at++) {
        const away = Math.hypot(this.x(series.times[at]) - x, this.y(series.values[at]) - y);
        if (away < distance) [best, distance] = [{ series, at }, away];
      }
    }
    return best;
  }

  listen(paper) {
    let anchor = null;
    const release = () => {
      anchor = null;
      this.brush.style.width = "0";
    };
    paper.onpointerdown = (event) => {
      if (event.button) return;
      anchor = event.offsetX;
      paper.setPointerCapture(event.pointerId);
    };
    paper.onpointermove = ({ offsetX: x, offsetY: y }) => {
      if (anchor !== null)
        Object.assign(this.brush.style, {
          left: `${Math.min(anchor, x)}px`,
          width: `${Math.abs(x - anchor)}px`,
        });
      const { series, at } = this.nearest(x, y) ?? {};
      this.tip.hidden = !series;
      if (!series) return;
      this.tip.textContent = `${this.format(series.values[at])} · ${series.name} at ${series.times[at].toFixed(3)} s`;
      Object.assign(
        this.tip.style,
        x > paper.clientWidth / 2 ? { left: `${MARGIN.left}px`, right: "" } : { left: "", right: "0" },
      );
    };
    paper.onpointerup = ({ offsetX: x, offsetY: y }) => {
      if (anchor === null) return;
      const point = this.nearest(x, y);
      if (Math.abs(x - anchor) > 6)
        this.owner.zoom(this.timeAt(Math.min(anchor, x)), this.timeAt(Math.max(anchor, x)));
      else if (point) this.session.choose(point.series.rows[point.at], paper);
      else this.session.seek(this.timeAt(x));
      release();
    };
    paper.onpointercancel = release;
    paper.onpointerleave = () => (this.tip.hidden = true);
  }
}

/** About `count` round numbers between two others. */
function ticks(low, high, count, leastStep = 0) {
  const rough = Math.max((high - low) / Math.max(1, count), leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.75);
  const first = Math.ceil(low / step);
  const length = clamp(Math.floor(high / step) - first + 1, 0, 40);
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(14)));
}
