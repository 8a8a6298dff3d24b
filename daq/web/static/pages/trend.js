// The history of a group, or of any points, laid over each other.

import { Chart } from "../chart/chart.js";
import { savePicture } from "../chart/picture.js";
import { button, groupPicker } from "../controls.js";
import { element, note, section, setNote, setShown, setText, trouble } from "../dom.js";
import { MINUTE, SECOND, count, joined, moment, sentence, words, zone } from "../format.js";
import { Refresher } from "../service.js";
import { keyOf, state } from "../state.js";
import { MOST_POINTS, amend, choice, choose, chosenPoints, period, readChoice } from "../trend/choice.js";
import { offerDownload } from "../trend/download.js";
import { markList, showMarks } from "../trend/mark-list.js";
import { forgetTypedPeriod, periodControls, showPeriod } from "../trend/period.js";
import { listPoints, pointPicker } from "../trend/point-picker.js";
import { Qualities } from "../trend/qualities.js";
import { loadTrend } from "../trend/readings.js";

const SETTLED_AFTER = MINUTE; // a period that ended longer ago than this gets no more readings

const qualities = new Qualities(() => chart.readOut());
const chart = new Chart({
  quality: (series, time) => qualities.at(series, time),
  zoom: (from, to) => choose({ span: to - from, until: to }),
  remove: ({ pointKey }) => choose({ points: choice.points.filter((key) => key !== pointKey) }),
  toggled: () => amend({ hidden: [...chart.hidden] }),
});
const picker = groupPicker((group) => choose({ group, points: [], hidden: [] }), "No group");
const [heading, subheading] = [element("h2"), element("span", "quiet")];
const [problem, empty] = [trouble(), note()];
const tools = element(
  "span",
  "tools end",
  button("Table…", () => offerDownload(heading.textContent, chosenPoints(), period()), {
    title: "Download these points for Excel",
  }),
  button("Picture", picture, { title: "Save the chart as a picture" }),
  button("Print", () => print()),
);
const card = element("section", "card", element("div", "card-head", heading, subheading, tools), problem, chart.node);
const toolbar = element("div", "toolbar", picker.node, pointPicker, ...periodControls);
const refresher = new Refresher(load);
let isNew = true;
let mayDefault, loadedAt;

export const title = "Trend";
export const view = section("trend", toolbar, card, empty, markList);
export const group = () => (choice.points.length ? undefined : choice.group);

export function open(parameters) {
  mayDefault = !parameters.has("span");
  readChoice(parameters);
  forgetTypedPeriod();
  chart.hidden = new Set(choice.hidden);
  isNew = true;
}

export function render() {
  if (mayDefault && !choice.group && !choice.points.length) amend({ group: state.groups[0]?.name });
  const hasPoints = Boolean(choice.group || choice.points.length);
  picker.show(state.groups, choice.group);
  pointPicker.disabled = choice.points.length >= MOST_POINTS;
  showPeriod();
  setShown(card, hasPoints);
  setNote(empty, hasPoints ? "" : "Add a point above, or choose one under Live.");
  showLatest();
  if (state.lost) return;
  if (isNew) {
    isNew = false;
    card.classList.add("loading");
    refresher.restart();
    listPoints();
  } else if (hasPoints && (!chart.model || period().to > loadedAt - SETTLED_AFTER)) {
    const { step = SECOND, series = [] } = chart.model ?? {};
    refresher.refreshAfter(Math.min(Math.max(step, SECOND / 2, series.length * 60), 5 * MINUTE));
  }
}

/** While following, the legend has the live values, which know their quality and their age. */
function showLatest() {
  const judged = !choice.until && state.judgedPoints();
  function valueOf({ pointKey, unit }) {
    const { reading, stale, bad } = judged.get(pointKey) ?? {};
    if (!reading || reading.unit !== unit) return {};
    if (stale) return { text: "stale", doubt: "The last reading is out of date" };
    const doubt = bad ? words(reading.quality) : undefined;
    if (reading.value === null) return { text: words(reading.quality), doubt };
    return Math.abs(reading.value) > Number.MAX_SAFE_INTEGER
      ? { value: reading.value, text: reading.text, doubt }
      : { value: reading.value, doubt };
  }
  chart.latest = judged ? { when: "Now", valueOf } : null;
  chart.readOut();
}

async function load(signal) {
  if (!choice.group && !choice.points.length) return show(null);
  const count = choice.points.length + (state.group(choice.group)?.points.length ?? 0);
  const [asked, width] = [state.now, chart.area.clientWidth];
  try {
    const trend = await loadTrend({ points: chosenPoints(), count, ...period(), width, signal });
    if (signal.aborted) return;
    loadedAt = asked;
    if (card.classList.contains("loading")) qualities.clear();
    setNote(problem, trend.damage[0] && `Some readings are missing: ${trend.damage[0]}.`);
    show(trend);
  } catch (error) {
    if (signal.aborted) return;
    // While the service is lost, the last chart is still true of its own period.
    if (error.status || card.classList.contains("loading")) {
      show(null);
      setNote(problem, sentence(error.message));
      if (error.status === 400) problem.append(" ", button("Start again", () => choose({ group: "", points: [] })));
    }
  }
  card.classList.remove("loading");
}

function show(trend) {
  const series = (trend?.series ?? []).map((one) => ({ ...one, removable: choice.points.includes(one.pointKey) }));
  const limits = series.flatMap(({ key, pointKey, unit }) =>
    state.limits
      .filter((limit) => keyOf(limit) === pointKey && limit.unit === unit)
      .map((limit) => ({ ...limit, key, label: `${words(limit.code)} ${limit.value}` })),
  );
  const own = series.length === 1 ? series[0].label : count(series.length, "point");
  setText(heading, state.group(choice.group)?.label ?? (trend ? own : "Trend"));
  setText(subheading, trend && `${moment(trend.from)} to ${moment(trend.to)} ${zone(trend.to)}`);
  setShown(tools, trend);
  showMarks(trend ?? undefined);
  chart.show(trend && { ...trend, series, limits });
}

function picture() {
  const { collector } = state.live;
  const name = `${collector} ${heading.textContent} ${moment(chart.model.to)}`;
  savePicture(chart, {
    title: heading.textContent,
    subtitle: joined(collector, subheading.textContent),
    fileName: `${name.replace(/[^\p{L}\p{N}]+/gu, "-")}.png`,
  });
}
