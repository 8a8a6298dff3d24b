// An instrument's settings and recipes, read when they are asked for.

import { addressOf, button } from "../controls.js";
import { element, note, section, setNote, setShown, setText, tag, trouble } from "../dom.js";
import { SECOND, moment, sentence, words } from "../format.js";
import { Refresher, get } from "../service.js";

const PATIENCE = 900 * SECOND; // a full recorder on a serial line takes minutes

const picker = tag("select", { "aria-label": "Instrument" });
const filter = tag("input", { type: "search", "aria-label": "Filter settings", placeholder: "Filter" });
const again = button("Read again", () => refresher.restart(), { class: "acts" });
const status = element("span", "quiet end");
const toolbar = element("div", "toolbar", picker, filter, again, status);
const problem = trouble();
const cards = tag("div", { id: "settings" });
const empty = note();
const refresher = new Refresher(load);
let wanted;
let rows = [];

document.head.append(tag("link", { rel: "stylesheet", href: "static/pages/settings.css" }));

export const title = "Settings";
export const view = section("settings", toolbar, problem, cards, empty);

export function open(parameters) {
  wanted = parameters.get("device");
  refresher.restart();
}

export function render() {}

async function load(signal) {
  rows = [];
  cards.replaceChildren();
  setNote(problem, "");
  setNote(empty, "");
  setText(status, "Reading…");
  try {
    const { devices } = await get("settings", {}, { signal });
    setShown(toolbar, devices.length);
    if (!devices.length) return setNote(empty, "No device is an instrument whose settings daq knows.");
    picker.replaceChildren(...devices.map(({ device, label }) => new Option(label ?? device, device)));
    const { device, watched } = devices.find((each) => each.device === wanted) ?? devices[0];
    picker.value = device;
    const found = await get("settings", { device }, { signal, patience: PATIENCE });
    rows = found.settings;
    setText(status, `Read at ${moment(found.time)} · changes are ${watched ? "" : "not "}recorded`);
    setNote(problem, found.warnings.map(sentence).join(" "));
    show();
  } catch (error) {
    if (signal.aborted) return;
    setText(status, "");
    setNote(problem, sentence(error.message));
  }
}

/** Rows by their first key, each with the rest of its `keys`. */
function grouped(items) {
  const groups = new Map();
  for (const { keys, value } of items) {
    const name = keys.length > 1 ? keys[0] : "";
    if (!groups.has(name)) groups.set(name, []);
    groups.get(name).push({ keys: name ? keys.slice(1) : keys, value });
  }
  return groups;
}

function show() {
  const terms = filter.value.toLowerCase().split(/\s+/);
  const items = rows
    .filter((row) => terms.every((term) => words(`${row.setting} ${row.value}`).toLowerCase().includes(term)))
    .map(({ setting, value }) => ({ keys: setting.split("."), value }));
  cards.replaceChildren(...[...grouped(items)].map(createCard));
  setNote(empty, rows.length && !items.length ? "No setting matches." : "");
}

function createCard([name, items]) {
  const parts = grouped(items);
  const pairs = (parts.get("") ?? []).map(({ keys, value }) =>
    element("div", "", element("dt", "", words(keys[0])), element("dd", "", String(value))),
  );
  parts.delete("");
  const head = element("div", "card-head", element("h2", "", words(name || "general")));
  const card = element("section", "card", head);
  if (pairs.length) card.append(element("dl", "", ...pairs));
  if (parts.size) card.append(createTable(parts));
  return card;
}

/** A row for each segment, day or alarm. */
function createTable(parts) {
  const nameOf = ({ keys }) => words(keys.join(" "));
  const columns = [...new Set([...parts.values()].flat().map(nameOf))];
  const head = element("tr", "", element("td"), ...columns.map((name) => tag("th", { scope: "col" }, name)));
  const lines = [...parts].map(([name, items]) => {
    const cells = columns.map((column) => items.find((item) => nameOf(item) === column)?.value ?? "");
    const heading = tag("th", { scope: "row" }, words(name));
    return element("tr", "", heading, ...cells.map((value) => element("td", "", String(value))));
  });
  return element("div", "rows", element("table", "", head, ...lines));
}

picker.addEventListener("change", () => (location.hash = addressOf("settings", { device: picker.value })));
filter.addEventListener("input", show);
