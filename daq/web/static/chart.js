// One point's card in the trend: a plot for each unit that it had, and the cursor's read-out.

import { element, setNote, setText } from "./dom.js";
import { dotted, exactMoment, iso, words } from "./format.js";
import { Plot } from "./plot.js";
import { csvAddress } from "./service.js";

const SHORTEST_DRAG = 8; // pixels

export class Chart {
  #plots = [];
  #drag = null;

  /** `actions` has `point(time)`, `zoom(from, to)` and `remove()`. */
  constructor(device, point, actions) {
    Object.assign(this, { device, point, actions });
    this.title = element("h2");
    this.value = element("span", "value");
    this.time = element("span", "facts");
    this.problem = element("p", "trouble");
    this.problem.hidden = true;
    this.area = element("div", "plots");
    this.csv = element("a", "button", "CSV");
    this.csv.download = "";
    this.csv.title = "Download every reading in this period";
    const remove = element("button", "", "×");
    remove.title = `Remove ${dotted(device, point)}`;
    remove.setAttribute("aria-label", remove.title);
    remove.addEventListener("click", actions.remove);
    const head = element(
      "div",
      "card-head",
      element("span", "what", this.title, element("span", "quiet", dotted(device, point))),
      element("span", "read-out", this.time, this.value),
      element("span", "tools", this.csv, remove),
    );
    this.node = element("section", "card chart", head, this.problem, this.area);
    this.#listen();
  }

  update({ label, period }) {
    setText(this.title, label);
    const { device, point } = this;
    this.csv.href = csvAddress({ device, point, from: iso(period.from), to: iso(period.to) });
  }

  /** Takes an answer of /api/trend, or draws the last one again. */
  draw(height, trend = this.trend) {
    if (!trend) return;
    this.trend = trend;
    const series = trend.series.length ? trend.series : [{ unit: null, points: [] }];
    this.#plots = series.map((one) => new Plot(one, trend, this.area.clientWidth, height));
    this.area.replaceChildren(...this.#plots.map((plot) => plot.node));
    setNote(this.problem, trend.damage[0] && `Some readings are missing: ${trend.damage[0]}.`);
  }

  fail(message) {
    [this.#plots, this.trend] = [[], null];
    this.area.replaceChildren();
    setNote(this.problem, message);
  }

  readOut(cursor) {
    const [unit, [time, value, quality] = []] =
      this.#plots
        .map((plot) => [plot.unit, plot.point(cursor)])
        .filter(([, found]) => found)
        .sort(([, one], [, other]) => one[0] - other[0])
        .at(-1) ?? [];
    const inGap = value === null && cursor !== null;
    const shownTime = inGap ? cursor : (time ?? cursor);
    setText(this.time, shownTime === null ? "" : exactMoment(shownTime));
    if (typeof value === "number") {
      // A trend is thinned as 64-bit floats, which do not hold every larger integer.
      const rounded = Math.abs(value) > Number.MAX_SAFE_INTEGER;
      const number = rounded ? `≈ ${value.toExponential()}` : value;
      setText(this.value, `${number} ${unit ?? ""}${quality === "good" ? "" : ` (${quality})`}`);
    } else {
      setText(this.value, this.trend ? words(quality ?? "no_data") : "");
    }
  }

  #listen() {
    const on = (type, handle) =>
      this.area.addEventListener(type, (event) => {
        if (this.#plots[0]) handle(event, this.#plots[0].timeAt(event.clientX));
      });
    const endDrag = () => {
      this.#drag = null;
      for (const plot of this.#plots) plot.select(plot.from, plot.from);
    };
    on("pointerdown", (event, time) => {
      this.actions.point(time);
      this.area.setPointerCapture(event.pointerId); // a redrawn plot must not drop the finger
      if (event.pointerType === "mouse" && !event.button) this.#drag = { time, x: event.clientX };
    });
    on("pointermove", (event, time) => {
      this.actions.point(time);
      if (this.#drag) for (const plot of this.#plots) plot.select(this.#drag.time, time);
    });
    on("pointerup", (event, time) => {
      const start = this.#drag;
      endDrag();
      if (start && Math.abs(event.clientX - start.x) >= SHORTEST_DRAG) {
        this.actions.zoom(Math.min(start.time, time), Math.max(start.time, time));
      }
    });
    on("pointercancel", endDrag);
    on("pointerleave", (event) => event.pointerType === "mouse" && this.actions.point(null));
  }
}
