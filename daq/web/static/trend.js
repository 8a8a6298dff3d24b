// Charts of the history on one time axis. The address holds the choice, so it can be shared.

import { Chart } from "./chart.js";
import { Rows, byId, element, remembered, remember, setShown } from "./dom.js";
import { DAY, HOUR, MINUTE, SECOND, iso, moment, sentence } from "./format.js";
import { Refresher, get } from "./service.js";

const SPANS = {
  "5 min": 5 * MINUTE,
  "1 h": HOUR,
  "8 h": 8 * HOUR,
  "1 d": DAY,
  "7 d": 7 * DAY,
  "30 d": 30 * DAY,
  "1 y": 365 * DAY,
};
const [SHORTEST, LONGEST] = [2 * SECOND, 3650 * DAY];
const MOST_CHARTS = 6;

const picker = byId("add-point");
const charts = new Rows(byId("charts"), ({ key }) => key, createChart);
const refresher = new Refresher(load);
// A point's key is "device/point": a name holds no slash. `until` is null while following now.
let choice, state, known;
let cursor = null;
let isNew = true;

export function open(parameters) {
  if (!parameters.has("point") && !parameters.has("span")) {
    parameters = new URLSearchParams(remembered("trend"));
  }
  const span = Number(parameters.get("span")) * SECOND || choice?.span || SPANS["5 min"];
  const until = Date.parse(parameters.get("until"));
  const keys = parameters.getAll("point").filter((key) => key.split("/").length === 2);
  choice = {
    points: [...new Set(keys)].slice(0, MOST_CHARTS),
    span: Math.round(Math.min(Math.max(span, SHORTEST), LONGEST)),
    until: until > 0 ? until : null,
  };
  history.replaceState(null, "", `#trend?${queryOf(choice)}`);
  remember("trend", queryOf({ ...choice, until: null }));
  byId("trend-until").value = choice.until ? moment(until).slice(0, 16).replace(" ", "T") : "";
  [cursor, isNew] = [null, true];
}

function queryOf({ points, span, until }) {
  const query = new URLSearchParams(points.map((key) => ["point", key]));
  query.set("span", span / SECOND);
  if (until) query.set("until", iso(until));
  return query;
}

function choose(changes) {
  if (changes.until >= state.now) changes.until = null;
  location.hash = `trend?${queryOf({ ...choice, ...changes })}`;
}

function period() {
  const to = choice.until ?? state.now;
  return { from: Math.max(to - choice.span, 0), to };
}

export function render(latest) {
  state = latest;
  const labelOf = (key) => known?.get(key)?.label || key.split("/")[1];
  charts.show(choice.points.map((key) => ({ key, label: labelOf(key), period: period() })));
  setShown(byId("no-charts"), !choice.points.length);
  picker.disabled = choice.points.length >= MOST_CHARTS;
  for (const button of byId("spans").children) {
    button.setAttribute("aria-pressed", SPANS[button.textContent] === choice.span);
  }
  byId("now").setAttribute("aria-pressed", !choice.until);
  byId("later").disabled = !choice.until;
  if (state.lost) return;
  if (isNew) {
    isNew = false;
    byId("charts").classList.add("loading");
    refresher.restart();
    listPoints();
  } else if (!choice.until || charts.all.some((chart) => !chart.trend)) {
    refresher.refreshAfter(Math.min(Math.max(choice.span / 600, SECOND / 2), 5 * MINUTE));
  }
}

function height() {
  const room = (innerHeight - 200) / choice.points.length - 67;
  return Math.round(Math.min(Math.max(room, 140), 440, innerWidth * 0.75));
}

async function load(signal) {
  const { from, to } = period();
  const buckets = Math.min(Math.max(Math.round(byId("charts").clientWidth), 100), 2000);
  for (const chart of charts.all) {
    const query = { device: chart.device, point: chart.point, from: iso(from), to: iso(to) };
    try {
      chart.draw(height(), await get("trend", { ...query, buckets }, { signal }));
    } catch (error) {
      if (signal.aborted) return;
      // While the service is lost, the last chart is still true of its own period.
      const isOutdated = byId("charts").classList.contains("loading");
      if (error.status || isOutdated) chart.fail(sentence(error.message));
    }
    chart.readOut(cursor);
  }
  byId("charts").classList.remove("loading");
}

async function listPoints() {
  const { points } = await get("points").catch(() => ({}));
  if (!points) return;
  known = new Map(points.map((each) => [`${each.device}/${each.point}`, each]));
  const groups = new Map();
  const names = new Intl.Collator("en", { numeric: true });
  for (const key of [...known.keys()].sort(names.compare)) {
    const { device, point, label } = known.get(key);
    if (!groups.has(device)) groups.set(device, element("optgroup"));
    groups.get(device).label = device;
    groups.get(device).append(new Option(label === point ? point : `${label} (${point})`, key));
  }
  picker.replaceChildren(picker.firstChild, ...groups.values());
  picker.value = "";
  if (!byId("trend-view").hidden) render(state);
}

function createChart({ key }) {
  return new Chart(...key.split("/"), {
    point(time) {
      cursor = time;
      for (const chart of charts.all) chart.readOut(cursor);
    },
    zoom: (from, to) => choose({ span: to - from, until: to }),
    remove: () => choose({ points: choice.points.filter((other) => other !== key) }),
  });
}

for (const [name, span] of Object.entries(SPANS)) {
  const button = element("button", "", name);
  button.addEventListener("click", () => choose({ span }));
  byId("spans").append(button);
}
picker.append(new Option("Add a point…", ""));
picker.addEventListener("change", () => {
  if (picker.value) choose({ points: [...choice.points, picker.value] });
  picker.value = "";
});
const move = (direction) => choose({ until: period().to + (direction * choice.span) / 2 });
byId("earlier").addEventListener("click", () => move(-1));
byId("later").addEventListener("click", () => move(1));
byId("now").addEventListener("click", () => choose({ until: null }));
byId("trend-until").addEventListener("change", ({ target }) => {
  const until = Date.parse(target.value); // a year that is half typed lies before 1970
  if (until > 0 && until < state.now) choose({ until });
});
addEventListener("resize", () => {
  if (byId("trend-view").hidden) return;
  for (const chart of charts.all) {
    chart.draw(height());
    chart.readOut(cursor);
  }
});
