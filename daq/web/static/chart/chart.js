// A chart with its legend and cursor. It knows nothing of where its series come from.
//
// `show` takes:
//   from, to  the ends of the time axis, in milliseconds
//   axis      CLOCK (the default) or ELAPSED, from axes.js
//   series    as in series.js, each with `key`, `label`, `unit` and `overall` {min, max, mean}, and
//             optionally `name`, `states`, `colour` and `removable`
//   limits    [{key, unit, value, label, severity}]: a line, while the series `key` is shown
//   zones     [{unit, low, high, label}]: a shaded range of values, such as a tolerance
//   marks     as in marks.js

import { element, setShown } from "../dom.js";
import { CLOCK } from "./axes.js";
import { penColour } from "./draw.js";
import { Legend } from "./legend.js";
import { MARK_REACH } from "./marks.js";
import { Plot } from "./plot.js";
import { gapShares, indexAt, startOf, valueAt } from "./series.js";

const SHORTEST_DRAG = 8; // pixels
const MOST_IN_TIP = 5;
const FEW_SERIES = 6;

export class Chart {
  hidden = new Set(); // the keys of series
  /** While there is no cursor: `{when, valueOf(series)}` for the legend, or null for the last values. */
  latest = null;
  #pointer = null;
  #picked;
  #drag = null;

  /** `actions` may have `zoom(from, to)`, `remove(series)`, `toggled()` and `quality(series, time)`. */
  constructor(actions = {}) {
    this.actions = actions;
    this.legend = new Legend({
      toggle: (keys, shown) => {
        for (const key of keys) this.hidden[shown ? "delete" : "add"](key);
        this.#draw();
        actions.toggled?.();
      },
      pick: (key) => {
        this.#picked = key;
        this.readOut();
      },
      remove: actions.remove,
    });
    this.tip = element("div", "tip");
    this.area = element("div", "plots");
    this.node = element("div", "chart", element("div", "drawing", this.area, this.tip), this.legend.node);
    this.#listen();
    let width;
    new ResizeObserver(() => {
      if (width !== (width = this.area.clientWidth)) requestAnimationFrame(() => this.#draw());
    }).observe(this.area);
  }

  /** Null empties it. */
  show(model) {
    const series = model?.series.map((one, index) => ({ colour: penColour(index), ...one }));
    this.model = model && { axis: CLOCK, limits: [], marks: [], ...model, series };
    this.#draw();
  }

  #draw() {
    const { model, hidden } = this;
    setShown(this.legend.node, model);
    setShown(this.tip, false);
    if (!model) {
      this.plot = null;
      return this.area.replaceChildren();
    }
    this.legend.show(model.series, hidden);
    const width = this.area.clientWidth;
    if (!width) return;
    const room = innerHeight - (this.area.getBoundingClientRect().top + scrollY) - 24;
    const height = Math.max(Math.min(room, width * 0.75), 340);
    const series = model.series.filter(({ key }) => !hidden.has(key));
    this.plot = new Plot({ ...model, series, limits: sharedLimits(model.limits, series) }, width, height);
    this.area.replaceChildren(this.plot.node);
    this.readOut();
  }

  readOut() {
    const { plot, model } = this;
    if (!(plot && model.series.length)) return;
    const time = this.#pointer && plot.timeAt(this.#pointer.x);
    const picked = plot.point(time, this.#pointer?.y) ?? this.#picked;
    plot.emphasise(picked);
    if (this.#drag) plot.select(this.#drag.time, time ?? this.#drag.time);
    this.#showTip();
    if (time === null && this.latest) return this.legend.readOut(this.latest.when, this.latest.valueOf, picked);
    const [at, [first]] = [time ?? model.to - 1, model.series];
    const valueOf = (series) => {
      const index = indexAt(series, at);
      const gaps = gapShares(series);
      const hasGap = gaps[index] > 0;
      const endsInGap = hasGap && gaps[index] < 1 && gaps[index + 1] === 1;
      const value = endsInGap ? null : valueAt(series, index);
      const isWorthAsking = hasGap || series.key === picked || model.series.length <= FEW_SERIES;
      const quality = time !== null && isWorthAsking && this.actions.quality?.(series, startOf(series, index + 1));
      if (value === null) return hasGap ? { text: quality || "no value", doubt: "A gap" } : {};
      return { value, doubt: quality || (hasGap ? "There is a gap here" : undefined) };
    };
    const when = model.axis.moment(startOf(first, indexAt(first, at) + 1), first.step);
    this.legend.readOut(`At ${when}`, valueOf, picked);
  }

  #showTip() {
    const { plot, model, tip } = this;
    const x = this.#pointer?.x;
    const near = model.marks.filter(({ time }) => Math.abs(plot.x(time) - x) <= MARK_REACH);
    setShown(tip, near.length);
    if (!near.length) return;
    const lines = near.slice(0, MOST_IN_TIP).map(({ time, text }) =>
      element("p", "", element("span", "facts", model.axis.moment(time)), " ", text),
    );
    if (near.length > MOST_IN_TIP) lines.push(element("p", "facts", `and ${near.length - MOST_IN_TIP} more`));
    tip.replaceChildren(...lines);
    const left = x > plot.right / 2 ? x - tip.offsetWidth - 12 : x + 12;
    tip.style.left = `${Math.max(Math.min(left, plot.right - tip.offsetWidth), 0)}px`;
  }

  #listen() {
    const on = (type, handle) =>
      this.area.addEventListener(type, (event) => {
        if (!this.plot) return;
        const { left, top } = this.area.getBoundingClientRect();
        this.#pointer = { x: event.clientX - left, y: event.clientY - top };
        handle(event, this.plot.timeAt(this.#pointer.x));
        this.readOut();
      });
    const endDrag = () => {
      this.#drag = null;
      this.plot.select(this.plot.from, this.plot.from);
    };
    on("pointerdown", (event, time) => {
      this.area.setPointerCapture(event.pointerId); // a redrawn plot must not drop the finger
      const canZoom = this.actions.zoom && event.pointerType === "mouse" && !event.button;
      if (canZoom) this.#drag = { time, x: event.clientX };
    });
    on("pointermove", () => {});
    on("pointerup", (event, time) => {
      const start = this.#drag;
      endDrag();
      if (start && Math.abs(event.clientX - start.x) >= SHORTEST_DRAG) {
        this.actions.zoom(Math.min(start.time, time), Math.max(start.time, time));
      }
    });
    on("pointercancel", () => {
      endDrag();
      this.#pointer = null;
    });
    on("pointerleave", (event) => {
      if (event.pointerType === "mouse") this.#pointer = null;
    });
    // A finger leaves its cursor behind, until it touches something else.
    addEventListener("pointerdown", ({ target }) => {
      if (!this.#pointer || this.node.contains(target)) return;
      this.#pointer = null;
      this.readOut();
    }, true);
  }
}

/** Thirty zones with the same limit get one line. It says whose it is, unless it is everyone's. */
function sharedLimits(limits, series) {
  const alike = new Map();
  for (const limit of limits) {
    const owner = series.find(({ key }) => key === limit.key);
    const id = JSON.stringify([limit.unit, limit.value, limit.label, limit.severity]);
    if (owner) alike.set(id, { ...limit, owners: [...(alike.get(id)?.owners ?? []), owner] });
  }
  return [...alike.values()].map(({ owners, ...limit }) => {
    if (owners.length === series.filter(({ unit }) => unit === limit.unit).length) return limit;
    const others = owners.length > 1 ? ` and ${owners.length - 1} more` : "";
    return { ...limit, label: `${owners[0].label}${others}: ${limit.label}` };
  });
}
