// One drawing of a chart: marks, a pane for each unit and a band for each state, on one time axis.

import { shape } from "../dom.js";
import { BAND_HEIGHT, drawBand } from "./band.js";
import { LETTER, box, circle, path, text } from "./draw.js";
import { MARKS_HEIGHT, drawMarks } from "./marks.js";
import { Pane } from "./pane.js";
import { indexAt, isBand, startOf, valueAt } from "./series.js";

const [LEFT, RIGHT, FOOT] = [44, 14, 28];
const SHORTEST_PANE = 96;
const LINE_REACH = 14; // pixels within which the pointer picks a line

export class Plot {
  /** It grows past `height` if its panes need that. */
  constructor({ from, to, series, axis, limits = [], zones = [], marks = [] }, width, height) {
    Object.assign(this, { from, to });
    const bands = series.filter(isBand);
    const byUnit = new Map();
    for (const one of series.filter((each) => !bands.includes(each))) {
      byUnit.set(one.unit, [...(byUnit.get(one.unit) ?? []), one]);
    }
    const weight = (own) => Math.min(own.length, 4);
    const weights = [...byUnit.values()].reduce((sum, own) => sum + weight(own), 0);
    const room = height - MARKS_HEIGHT - FOOT - bands.length * BAND_HEIGHT;
    const spare = Math.max(room - byUnit.size * SHORTEST_PANE, 150);
    let top = MARKS_HEIGHT;
    this.panes = [...byUnit].map(([unit, own]) => {
      const ofUnit = (list) => list.filter((each) => each.unit === unit);
      const tall = Math.round(SHORTEST_PANE + (spare * weight(own)) / weights);
      top += tall;
      return new Pane(unit, own, { limits: ofUnit(limits), zones: ofUnit(zones) }, top - tall, tall);
    });
    this.bottom = Math.max(top + bands.length * BAND_HEIGHT, series.length ? 0 : height - FOOT);
    this.left = Math.max(LEFT, ...this.panes.map((pane) => pane.margin));
    this.right = width - RIGHT;
    this.ticks = axis.ticks(from, to, Math.max((this.right - this.left) / 80, 2));
    this.selection = path("selection", "");
    this.cursor = shape("g");
    const size = { viewBox: `0 0 ${width} ${this.bottom + FOOT}` };
    this.node = shape(
      "svg",
      { ...size, role: "img", "aria-label": "Trend chart" },
      ...drawMarks(marks, this, this.bottom),
      ...this.panes.flatMap((pane) => pane.draw(this)),
      ...bands.flatMap((one, row) => drawBand(one, this, top + row * BAND_HEIGHT)),
      ...this.ticks
        .filter((tick) => this.x(tick.time) + (tick.text.length * LETTER) / 2 < width)
        .map((tick) => text(tick.text, this.x(tick.time), this.bottom + 19, "middle")),
      shape("g", { class: "pointing" }, this.selection, this.cursor),
    );
  }

  x(time) {
    return this.left + ((time - this.from) / (this.to - this.from)) * (this.right - this.left);
  }

  rules(top, bottom) {
    return this.ticks.map(({ time }) => `M${Math.round(this.x(time)) + 0.5} ${top}V${bottom}`).join("");
  }

  timeAt(x) {
    const share = Math.max((x - this.left) / (this.right - this.left), 0);
    return Math.min(Math.round(this.from + share * (this.to - this.from)), this.to - 1);
  }

  /** Draws the cursor, or takes it away. Returns the key of the line that is nearest to `y`. */
  point(time, y) {
    if (time === null) return this.cursor.replaceChildren();
    const dots = this.panes.flatMap((pane) =>
      pane.series.flatMap((one) => {
        const index = indexAt(one, time);
        const value = valueAt(one, index);
        if (value === null) return [];
        const read = one.last.findLastIndex((last, at) => at <= index && last !== null);
        return [{ one, x: this.x(startOf(one, Math.max(read, 0) + 0.5)), y: pane.y(value) }];
      }),
    );
    this.cursor.replaceChildren(
      path("cursor", `M${Math.round(this.x(time)) + 0.5} ${MARKS_HEIGHT}V${this.bottom}`),
      ...dots.map((dot) => path("dot", circle(dot.x, dot.y, 3.5), { fill: dot.one.colour })),
    );
    const away = (dot) => Math.abs(dot.y - y);
    return dots.filter((dot) => away(dot) < LINE_REACH).sort((a, b) => away(a) - away(b))[0]?.one.key;
  }

  select(one, other) {
    const area = box(this.x(one), MARKS_HEIGHT, this.x(other) - this.x(one), this.bottom - MARKS_HEIGHT);
    this.selection.setAttribute("d", area);
  }

  emphasise(key) {
    for (const line of this.node.querySelectorAll(".line")) {
      line.classList.toggle("picked", line.dataset.key === key);
    }
  }
}
