// One batch: its verdict and the reasons, its chart, and all that its record holds.

import { Chart } from "../chart/chart.js";
import { hasValues } from "../chart/series.js";
import { button } from "../controls.js";
import { element, note, setNote, setShown, setText, tag } from "../dom.js";
import { joined, moment, words } from "../format.js";
import { address, get } from "../service.js";
import { hasRole } from "../user.js";
import { addNote, correct, routeOf, sign, stop } from "./actions.js";
import { guidesOf, loadCurves } from "./curves.js";
import { capital, fieldsText, lengthText, obstaclesText, soakText, stateMark, verdictMark } from "./words.js";

const MOST_DRAWN = 64;
let batch, fieldNames, drawn, written;

const chart = new Chart();
const [heading, mark, subheading] = [element("h2"), element("span"), element("span", "quiet")];
const [soak, obstacles, noReadings] = [element("p", "soak"), element("p", "obstacles"), note()];
const [facts, reasons, rest] = [element("dl"), element("div", "reasons"), element("div")];
const act = (words, action) => button(words, action, { class: "acts" });
const stopping = act("Stop…", () => stop(batch));
const signing = button("Sign…", () => sign(batch));
const report = tag("a", { class: "button primary", download: "" }, "Report");
const table = tag("a", { class: "button", download: "" }, "Excel");
const tools = element("span", "tools end", stopping);
tools.append(act("Note…", () => addNote(batch.group, batch.group_label, batch.end)));
tools.append(act("Correct…", () => correct(batch, fieldNames)), signing, table, report);
const head = element("div", "card-head", heading, mark, subheading, tools);

export const record = tag(
  "div",
  { id: "batch-record" },
  element("section", "card", head, facts, soak, obstacles, reasons),
  element("section", "card", chart.node, noReadings),
  rest,
);

export async function loadRecord(id, groups, signal) {
  if (batch?.id !== id) {
    setShown(record, false);
    chart.show((drawn = null));
  }
  const found = await get(routeOf(id), {}, { signal });
  batch = found;
  fieldNames = groups.find(({ group }) => group === found.group)?.fields ?? [];
  setShown(record, true);
  show();
  const version = joined(id, found.verdict, found.end, found.notes.length);
  if (found.end && drawn === version) return found.damage;
  const trend = await loadCurves(found, found.points.slice(0, MOST_DRAWN), record.clientWidth, signal);
  const isEmpty = !trend.series.some(hasValues);
  chart.show(isEmpty ? null : { ...trend, ...guidesOf(found, trend.series) });
  setNote(noReadings, isEmpty ? "The history has no values of this batch." : "");
  drawn = version;
  return [...found.damage, ...trend.damage];
}

function show() {
  const { id, end, progress } = batch;
  setShown(stopping, !end);
  setShown(signing, end && hasRole("engineer"));
  setNote(soak, progress && soakText(progress));
  setNote(obstacles, obstaclesText(progress));
  // Built again only for a change, so that text can be selected.
  if (written === (written = JSON.stringify({ ...batch, progress: null }))) return;
  setText(heading, `Batch ${id}`);
  mark.replaceChildren(stateMark(batch));
  setText(subheading, joined(batch.group_label, fieldsText(batch.fields)));
  report.href = address("report", { batch: id });
  table.href = address("export", { batch: id, wide: "true", format: "xlsx" });
  const pairs = factsOf(batch).filter(([, text]) => text);
  facts.replaceChildren(...pairs.map(([name, text]) => element("div", "", element("dt", "", name), element("dd", "", text))));
  const rows = batch.reasons.map((one) => [capital(one.rule), verdictMark(one.verdict), one.text, stretch(one)]);
  reasons.replaceChildren(rows.length ? grid(["Rule", "Result", "What the readings show", "When"], rows) : "");
  rest.replaceChildren(...cardsOf(batch));
}

function factsOf({ start, end, started_by, stopped_by, marked, spec, rules, soak_seconds }) {
  const { target, tolerance, at_least } = rules?.soak ?? {};
  return [
    ["Start", `${moment(start)}, by ${started_by}`],
    ["End", end && `${moment(end)}, by ${stopped_by}`],
    ["Spec", rules?.label ?? spec],
    ["Soak needed", at_least && `${lengthText(at_least)} at ${target} ± ${tolerance}`],
    ["Proven soak", soak_seconds !== null && lengthText(soak_seconds)],
    ["Marked out afterwards", marked && `${moment(marked.time)}: ${marked.why}`],
  ];
}

function stretch({ start, end }) {
  if (!start) return "";
  const [first, last] = [moment(start), moment(end)];
  return first === last ? first : `${first} to ${first.startsWith(last.slice(0, 10)) ? last.slice(11) : last}`;
}

function cardsOf({ summary, totals, gaps, notes, changes, signatures }) {
  const figure = (value) => (value === null ? "no value" : String(value));
  const share = (coverage) => `${Math.floor(coverage * 1000 + 1e-6) / 10} %`;
  const validity = (holds) => (holds ? "Holds" : "No longer holds: the batch was corrected afterwards");
  return [
    ["Signatures", ["Time", "By", "Meaning", "State"], signatures.map((s) => [moment(s.time), s.by, capital(s.meaning), validity(s.holds)])],
    ["Notes", ["Time", "By", "Note"], notes.map((n) => [moment(n.time), n.by, n.text])],
    ["Corrected fields", ["Time", "By", "Field", "Was", "Became", "Reason"], changes.map((c) => [moment(c.time), c.by, capital(c.field), c.old ?? "", c.new ?? "", c.why])],
    ["Gaps", ["When", "Cause", "Points"], gaps.map((g) => [stretch(g), words(g.cause), g.points.join(", ")])],
    ["Totals", ["Total", "At the end", "Unit", "Quality"], totals.map((t) => [t.label, figure(t.value), t.unit ?? "", words(t.quality)])],
    ["Points", ["Point", "Min", "Max", "Mean", "Unit", "Recorded"], summary.map((p) => [p.label, ...[p.min, p.max, p.mean && Number(p.mean.toPrecision(5))].map(figure), p.unit ?? "", share(p.coverage)])],
  ]
    .filter(([, , rows]) => rows.length)
    .map(([title, headings, rows]) => element("section", "card", element("div", "card-head", element("h2", "", title)), grid(headings, rows)));
}

function grid(headings, rows) {
  const row = (kind) => (cells) => element("tr", "", ...cells.map((cell) => element(kind, "", cell)));
  return element("div", "batch-table", element("table", "", row("th")(headings), ...rows.map(row("td"))));
}
