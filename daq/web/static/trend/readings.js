// Asks the history for a trend, and puts the answer in the form that a chart takes.

import { DAY, HOUR, MINUTE, SECOND, iso } from "../format.js";
import { get } from "../service.js";
import { keyOf, state } from "../state.js";

// Round steps keep the buckets in place while the chart moves. From 15 minutes, summaries answer.
const STEPS = [
  ...[10, 20, 50, 100, 250, 500],
  ...[1, 2, 3, 5, 10, 15, 30, 60, 90, 120, 180, 300].map((n) => n * SECOND),
  ...[15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 4, 7, 14, 28, 56].map((n) => n * DAY),
];
const MOST_CELLS = 100_000; // points times buckets, which leaves room for changes of unit
const NOT_YET = 5 * SECOND; // a reading stands only once the next one is stored

/** `points` has `group` and `point` as the routes take them, and names about `count` points. */
export async function loadTrend({ points, count, from, to, width, signal }) {
  const most = Math.min(Math.max(width * 0.75, 300), 1200, MOST_CELLS / count);
  const step = STEPS.find((each) => (to - from) / each <= most) ?? STEPS.at(-1);
  const [first, last] = [Math.floor(from / step), Math.ceil(to / step)];
  const asked = { ...points, from: iso(first * step), to: iso(last * step) };
  const now = state.now;
  const [trend, marked] = await Promise.all([
    get("trends", { ...asked, buckets: last - first }, { signal }),
    get("marks", asked, { signal }),
  ]);
  const seen = new Set();
  const series = trend.series.map((one) => {
    const pointKey = keyOf(one);
    const key = seen.has(pointKey) ? `${pointKey}/${one.unit}` : pointKey; // its unit has changed
    seen.add(pointKey);
    const until = now - NOT_YET - 3 * one.interval;
    return { ...one, key, pointKey, name: `${one.device}.${one.point}`, from: trend.from, step: trend.step, until };
  });
  const damage = [...trend.damage, ...marked.damage];
  return { ...trend, series: toldApart(series), marks: marked.events.map(markOf), moreMarks: marked.more, damage };
}

/** Two devices may both have an "Input 1". */
function toldApart(series) {
  const isShared = (one) => series.some((other) => other.label === one.label && other.device !== one.device);
  return series.map((one) => (isShared(one) ? { ...one, label: `${one.label} (${one.device})` } : one));
}

function markOf({ id, time, kind, state: edge, severity, message }) {
  const mark = { id, time: Date.parse(time), text: message };
  if (kind !== "alarm") return { ...mark, kind: kind === "write" ? "write" : "note", word: kind };
  const text = edge === "cleared" ? `Cleared: ${message}` : message;
  return { ...mark, text, kind: edge === "raised" ? (severity ?? "warning") : "cleared", word: edge };
}
