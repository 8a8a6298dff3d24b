// The counters of devices, links, sinks and the store.

import { askName } from "../ask.js";
import { Rows, byId, element, section, setClass, setNote, setShown, setText, tag, trouble } from "../dom.js";
import { SECOND, joined, moment, sentence, words } from "../format.js";
import { Refresher, get, post } from "../service.js";

const whole = (number) => number.toLocaleString("en");
const seconds = (number) => `${number.toFixed(number < 10 ? 3 : 0)} s`;
const FORMATS = [
  [/^response_time/, (number) => `${(number * 1000).toFixed(1)} ms`],
  [/^(interval_|lag|since_progress)/, seconds],
  [/^load/, (number) => `${(number * 100).toFixed(1)}%`],
  [/^size/, (number) => `${(number / 1e6).toFixed(1)} MB`],
];
const NAMES = { crc_errors: "CRC errors", since_progress: "last commit", buffered: "waiting" };
const LEFT_OUT = /^(up|overloaded|healthy|problem|sequence|scans_.*)$/; // shown as a state, or noise
// A device always has these columns. Its other counters are listed when they are not 0.
const DEVICE_COLUMNS = /^(requests|good|bad|retries|timeouts|crc_errors|response_time|interval_)/;

export const title = "Diagnostics";
export const view = section(
  "diagnostics",
  element(
    "div",
    "toolbar",
    tag("span", { id: "counting-since", class: "quiet" }),
    tag("button", { id: "reset", class: "end acts" }, "Reset counters"),
  ),
  trouble({ id: "diagnostics-problem" }),
  tag("div", { id: "diagnostics" }),
);

const tables = new Rows(byId("diagnostics"), (table) => table.title, createTable);
const refresher = new Refresher(load);

export function render({ lost }) {
  if (!lost) refresher.refreshAfter(SECOND / 2);
}

async function load(signal) {
  try {
    show(await get("diagnostics", {}, { signal, patience: 5 * SECOND }));
    setNote(byId("diagnostics-problem"), "");
  } catch (error) {
    if (!signal.aborted) setNote(byId("diagnostics-problem"), sentence(error.message));
  }
}

const nameOf = (key) =>
  NAMES[key] ??
  words(key)
    .replace(/^interval (.*)/, "$1 interval")
    .replace(/^missed (.*)/, "missed $1 scans");
const shown = (key, number) => (FORMATS.find(([form]) => form.test(key))?.[1] ?? whole)(number);

function show(found) {
  setText(byId("counting-since"), `Counting since ${moment(found.counting_since)}`);
  const upOrDown = ({ counters }) => (!counters.up ? "down" : counters.overloaded && "overloaded");
  const store = { name: found.collector, problem: found.store.problem, counters: found.store };
  tables.show([
    table("Devices", found.devices, DEVICE_COLUMNS, (device) => ({
      facts: joined(device.profile, `${device.link} #${device.address}`),
      trouble: device.counters.up === 0 && device.state,
      normal: device.state,
    })),
    table("Links", found.links, /./, (link) => ({ facts: link.endpoint, trouble: upOrDown(link) })),
    table("Sinks", found.sinks, /./, (sink) => ({
      facts: joined(sink.type, sink.endpoint),
      trouble: upOrDown(sink),
    })),
    table("History", [store], /./, () => ({
      facts: `started ${moment(found.started)}`,
      trouble: !found.store.healthy && "failing",
    })),
  ]);
}

function table(title, subjects, isColumn, describe) {
  const keys = [...new Set(subjects.flatMap((subject) => Object.keys(subject.counters)))].filter(
    (key) => !LEFT_OUT.test(key),
  );
  const columns = keys.filter((key) => isColumn.test(key));
  const rows = subjects.map((subject) => {
    const { name, problem, counters } = subject;
    const others = keys
      .filter((key) => !isColumn.test(key) && counters[key])
      .map((key) => `${nameOf(key)}: ${shown(key, counters[key])}`);
    const cells = columns.map((key) => ({
      key,
      text: key in counters ? shown(key, counters[key]) : "—",
    }));
    return { name, problem, cells, others, normal: "up", ...describe(subject) };
  });
  return { title, columns, rows };
}

function createTable({ title }) {
  const head = element("div", "counters");
  const body = element("div");
  const names = new Rows(head, (key) => key, createHeading);
  const rows = new Rows(body, (row) => row.name, createRow);
  const heading = element("div", "card-head subject", element("h2", "", title), head);
  const node = element("section", "card", heading, body);

  function update({ columns, rows: subjects }) {
    setShown(node, subjects.length);
    names.show(columns);
    rows.show(subjects);
  }
  return { node, update };
}

function createHeading(key) {
  return { node: element("span", "quiet", nameOf(key)), update() {} };
}

function createRow({ name }) {
  const [state, facts, problem, others] = [0, 1, 2, 3].map(() => element("span", "facts"));
  problem.className = "trouble";
  const counters = element("div", "counters");
  const cells = new Rows(counters, (cell) => cell.key, createCell);
  const what = element("div", "what", element("span", "", element("b", "", name), state), facts);
  const figures = element("div", "figures", counters, others, problem);
  const node = element("div", "subject", what, figures);
  node.dataset.subject = name;

  function update(row) {
    setText(state, row.trouble || row.normal);
    setClass(state, "condition", row.trouble ? "trouble" : "quiet");
    setText(facts, row.facts);
    setNote(problem, row.problem);
    setNote(others, joined(...row.others));
    cells.show(row.cells);
  }
  return { node, update };
}

function createCell({ key }) {
  const number = element("span", "value");
  const node = element("span", "", element("span", "facts", nameOf(key)), number);
  node.dataset.counter = key;
  return { node, update: ({ text }) => setText(number, text) };
}

byId("reset").addEventListener("click", () =>
  askName({
    title: "Reset the counters",
    detail: "The counters of all devices and sinks start again from 0. The history is not touched.",
    verb: "Reset",
    act: async (by) => show(await post("diagnostics/reset", { by })),
  }),
);
