// The table beside a chart. It hides and shows each series, and gives its value and statistics.

import { Rows, element, setClass, setShown, setText, tag } from "../dom.js";
import { formatter, isBand, knownShare, stateName } from "./series.js";

const HEADINGS = { min: "Min", max: "Max", mean: "Mean", known: "Known" };
const CELLS = ["value", "unit", ...Object.keys(HEADINGS)];
const KNOWN = "The share of the period for which the point has a value. Gaps add nothing to the mean.";

export class Legend {
  /** `actions` has `toggle(keys, shown)`, `pick(key)` and `remove(series)`. */
  constructor(actions) {
    this.all = tag("input", { type: "checkbox", "aria-label": "Show all" });
    this.all.addEventListener("change", () => actions.toggle(this.keys, this.all.checked));
    this.when = element("span", "when");
    const headings = Object.entries(HEADINGS).map(([name, words]) =>
      tag("th", { class: name, title: name === "known" ? KNOWN : "" }, words),
    );
    const first = tag("th", { colspan: 3 }, element("label", "", this.all, this.when));
    const head = element("tr", "", first, ...headings, element("th", "remove"));
    const body = element("tbody");
    this.rows = new Rows(body, (series) => series.key, (series) => createRow(series, actions));
    this.node = element("div", "legend", element("table", "", element("thead", "", head), body));
  }

  show(series, hidden) {
    this.keys = series.map(({ key }) => key);
    const shown = this.keys.filter((key) => !hidden.has(key)).length;
    Object.assign(this.all, { checked: shown > 0, indeterminate: shown > 0 && shown < series.length });
    this.rows.show(series.map((one) => ({ ...one, hidden: hidden.has(one.key) })));
  }

  /** `valueOf(series)` gives `{value}`, `{text}` or both with a `doubt`. */
  readOut(when, valueOf, picked) {
    setText(this.when, when);
    for (const row of this.rows.all) row.readOut(valueOf, picked);
  }
}

function createRow({ key }, actions) {
  const box = tag("input", { type: "checkbox" });
  const [swatch, label] = [element("span", "swatch"), element("span", "label")];
  const cells = Object.fromEntries(CELLS.map((name) => [name, element("td", name)]));
  const remove = element("button", "", "×");
  const node = element("tr", "", element("td", "", element("label", "", box, swatch, label)));
  node.append(...Object.values(cells), element("td", "remove", remove));
  node.dataset.key = key;
  box.addEventListener("change", () => actions.toggle([key], box.checked));
  remove.addEventListener("click", () => actions.remove(row.series));
  node.addEventListener("pointerenter", () => actions.pick(key));
  node.addEventListener("pointerleave", () => actions.pick(undefined));
  let format;

  function update(series) {
    const number = formatter(series);
    const { min, max, mean } = isBand(series) ? {} : series.overall;
    const share = knownShare(series);
    format = (value) => (series.states?.length && value !== null ? stateName(series, value) : number(value));
    row.series = series;
    box.checked = !series.hidden;
    swatch.style.background = isBand(series) ? "" : series.colour;
    label.title = series.name ?? "";
    setText(label, series.label);
    setText(cells.min, min === undefined ? "" : number(min));
    setText(cells.max, max === undefined ? "" : number(max));
    setText(cells.mean, mean === undefined ? "" : number(mean, 1));
    setText(cells.known, share === null ? "" : `${Math.floor(share * 100)}%`);
    setShown(remove, series.removable);
    remove.setAttribute("aria-label", `Remove ${series.name}`);
  }

  function readOut(valueOf, picked) {
    const { value = null, text, doubt } = valueOf(row.series);
    setText(cells.value, text ?? format(value));
    setText(cells.unit, text && value === null ? "" : row.series.unit);
    cells.value.title = doubt ?? "";
    setClass(cells.value, "value", doubt && "doubted");
    setClass(node, row.series.hidden && "off", key === picked && "picked");
  }
  const row = { node, update, readOut, cells };
  return row;
}
