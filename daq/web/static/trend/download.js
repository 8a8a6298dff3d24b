// The dialog that downloads some points' readings for a period, as a table.

import { button, decimalCommaBox } from "../controls.js";
import { element, remembered, setShown, setText, tag } from "../dom.js";
import { iso, moment, zone } from "../format.js";
import { address } from "../service.js";
import { state } from "../state.js";

const ROWS = {
  "": "Every reading",
  "10s": "Every 10 seconds",
  "1m": "Every minute",
  "15m": "Every 15 minutes",
  "1h": "Every hour",
  "1d": "Every day",
};
const STATISTICS = { mean: "Mean", min: "Min", max: "Max", last: "Last", coverage: "Coverage" };

const optionsOf = (choices) => Object.entries(choices).map(([value, words]) => new Option(words, value));
const select = (choices) => element("select", "", ...optionsOf(choices));
const field = (name, control) => {
  control.setAttribute("aria-label", name);
  return element("label", "field", name, control);
};
const every = select(ROWS);
const layout = select({ true: "A column for each point", "": "A row for each point" });
const format = select({ xlsx: "Excel workbook", csv: "CSV" });
const timezone = select({});
const boxes = Object.keys(STATISTICS).map((value) => tag("input", { type: "checkbox", value }));
const statistics = element("div", "toolbar", ...boxes.map((box) => element("label", "", box, STATISTICS[box.value])));
const commas = element("div", "toolbar", decimalCommaBox());
const detail = element("p");
const link = tag("a", { class: "button primary", download: "" }, "Download");
const form = element(
  "form",
  "",
  element("h2", "", "Download a table"),
  detail,
  field("Rows", every),
  field("Layout", layout),
  statistics,
  field("Time zone", timezone),
  field("File", format),
  commas,
  element("div", "toolbar", button("Cancel", () => dialog.close(), { class: "end" }), link),
);
const dialog = tag("dialog", { id: "download", "aria-label": "Download a table" }, form);
let asked;

/** `points` has `group` and `point` as the routes take them. */
export function offerDownload(what, points, { from, to }) {
  asked = { ...points, from: iso(from), to: iso(to) };
  setText(detail, `${what}, from ${moment(from)} to ${moment(to)} ${zone(to)}.`);
  const zones = [state.timezone, Intl.DateTimeFormat().resolvedOptions().timeZone, "UTC"];
  if (!timezone.length) timezone.append(...[...new Set(zones)].map((name) => new Option(name)));
  // The shortest interval that gives a table of a handy length.
  const minutes = (to - from) / 60_000;
  every.value = minutes <= 15 ? "" : minutes <= 1500 ? "1m" : minutes <= 45_000 ? "1h" : "1d";
  update();
  dialog.showModal();
}

function update() {
  setShown(statistics, every.value && layout.value);
  setShown(commas, format.value === "csv");
  if (!boxes.some((box) => box.checked)) boxes[0].checked = true;
  link.href = address("export", {
    ...asked,
    every: every.value,
    wide: layout.value,
    stat: !statistics.hidden && boxes.filter((box) => box.checked).map((box) => box.value).join(),
    timezone: timezone.value,
    format: format.value,
    decimal_comma: !commas.hidden && remembered("decimalComma"),
  });
}

form.addEventListener("change", update);
link.addEventListener("click", () => dialog.close());
document.body.append(dialog);
