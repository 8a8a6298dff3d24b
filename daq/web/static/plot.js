// Draws one series. Its points are [time, value, quality]; a null value starts a gap.

import { timeTicks, valueTicks } from "./axes.js";
import { shape } from "./dom.js";
import { words } from "./format.js";

const MARGIN = { top: 22, right: 14, bottom: 26, left: 54 };
const LETTER = 7; // pixels, about
const REACH = 8; // pixels beyond a series' ends at which the cursor still finds them
let patterns = 0;

export class Plot {
  constructor({ unit, points }, { from, to }, width, height) {
    Object.assign(this, { unit, points, from, to });
    const values = points.map(([, value]) => value).filter((value) => value !== null);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const ticks = values.length ? valueTicks(low, high, Math.round(height / 36)) : [];
    this.left = Math.max(MARGIN.left, ...ticks.map(({ text }) => text.length * LETTER + 14));
    this.right = width - MARGIN.right;
    this.bottom = height - MARGIN.bottom;
    [this.low, this.high] = [ticks[0]?.value, ticks.at(-1)?.value];
    // Counts and switches hold their value until the next reading. Measurements glide.
    this.stepped = !unit && values.every(Number.isInteger);

    const rule = { y: MARGIN.top, height: this.bottom - MARGIN.top };
    this.rule = shape("rect", { class: "cursor", width: 1, ...rule });
    this.band = shape("rect", { class: "band", width: 0, ...rule });
    this.dot = shape("circle", { class: "dot", r: 4 });
    this.node = shape(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, height, role: "img", "aria-label": "Trend chart" },
      ...this.#gaps(),
      ...this.#axes(ticks),
      shape("path", { class: "line", d: this.#line() }),
      this.band,
      this.rule,
      this.dot,
    );
  }

  x(time) {
    return this.left + ((time - this.from) / (this.to - this.from)) * (this.right - this.left);
  }

  y(value) {
    const share = (value / 2 - this.low / 2) / (this.high / 2 - this.low / 2);
    return this.bottom - share * (this.bottom - MARGIN.top);
  }

  timeAt(clientX) {
    const x = clientX - this.node.getBoundingClientRect().left;
    const share = Math.min(Math.max((x - this.left) / (this.right - this.left), 0), 1);
    return Math.round(this.from + share * (this.to - this.from));
  }

  /** Marks and returns the point at this time, or the last one. It is never interpolated. */
  point(time) {
    const found = time === null ? this.points.at(-1) : this.#nearest(time);
    const marked = time !== null && found && found[1] !== null;
    this.rule.setAttribute("visibility", time === null ? "hidden" : "visible");
    this.dot.setAttribute("visibility", marked ? "visible" : "hidden");
    if (time !== null) this.rule.setAttribute("x", this.x(time));
    if (marked) {
      this.dot.setAttribute("cx", this.x(found[0]));
      this.dot.setAttribute("cy", this.y(found[1]));
    }
    return found;
  }

  select(one, other) {
    this.band.setAttribute("x", this.x(Math.min(one, other)));
    this.band.setAttribute("width", Math.abs(this.x(one) - this.x(other)));
  }

  #nearest(time) {
    const next = this.points.findIndex(([at]) => at > time);
    const [before, after] = [this.points.at(next < 0 ? -1 : next - 1), this.points[next]];
    const near = (point) => point && Math.abs(this.x(point[0]) - this.x(time)) <= REACH;
    if (next === 0) return near(after) ? after : undefined;
    if (next < 0) return near(before) ? before : undefined;
    return before[1] === null || time - before[0] <= after[0] - time ? before : after;
  }

  #line() {
    let drawing = false;
    const steps = this.points.map(([time, value]) => {
      const joins = drawing;
      drawing = value !== null;
      if (!drawing) return "";
      const [x, y] = [this.x(time).toFixed(1), this.y(value).toFixed(1)];
      if (!joins) return `M${x} ${y}h0`; // a lone reading shows as a dot
      return this.stepped ? `H${x}V${y}` : `L${x} ${y}`;
    });
    return steps.join("");
  }

  #gaps() {
    const gaps = [];
    let open = null;
    for (const [time, value, quality] of this.points) {
      if (open) open.end = time;
      if (value !== null) open = null;
      else if (open?.quality !== quality) gaps.push((open = { start: time, end: time, quality }));
    }
    const id = `hatch${++patterns}`;
    const tile = { id, width: 7, height: 7, patternUnits: "userSpaceOnUse" };
    const stripe = shape("rect", { class: "hatch", width: 1.5, height: 7 });
    const marks = gaps.flatMap(({ start, end, quality }) => {
      const [x, width] = [this.x(start), Math.max(this.x(end) - this.x(start), 2)];
      const box = { x, width, y: MARGIN.top, height: this.bottom - MARGIN.top };
      const area = shape("rect", { class: "gap", fill: `url(#${id})`, ...box });
      // Hatching alone would hide a gap of a few pixels.
      const foot = shape("rect", { class: "gap-foot", x, width, y: this.bottom, height: 3 });
      if (width < quality.length * LETTER * 0.6) return [area, foot];
      const at = { x: x + width / 2, y: MARGIN.top - 6, "text-anchor": "middle" };
      return [area, foot, shape("text", at, words(quality))];
    });
    return [shape("pattern", { ...tile, patternTransform: "rotate(45)" }, stripe), ...marks];
  }

  #axes(ticks) {
    const { left, right, bottom } = this;
    const times = timeTicks(this.from, this.to, Math.max((right - left) / 80, 2));
    const grid = [
      ...ticks.map(({ value }) => `M${left} ${Math.round(this.y(value)) + 0.5}H${right}`),
      ...times.map(({ time }) => `M${Math.round(this.x(time)) + 0.5} ${MARGIN.top}V${bottom + 4}`),
    ];
    const label = (text, x, y, anchor) => shape("text", { x, y, "text-anchor": anchor }, text);
    return [
      shape("path", { class: "grid", d: grid.join("") }),
      label(this.unit ?? "", 12, 10, "start"),
      ...ticks.map(({ value, text }) => label(text, left - 8, this.y(value) + 4, "end")),
      ...times
        .filter(({ time, text }) => this.x(time) + (text.length * LETTER) / 2 < right + MARGIN.right)
        .map(({ time, text }) => label(text, this.x(time), bottom + 18, "middle")),
    ];
  }
}
