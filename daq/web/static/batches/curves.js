// A batch's readings and its spec, in the form that a chart takes.

import { SECOND } from "../format.js";
import { state } from "../state.js";
import { loadTrend } from "../trend/readings.js";

export function periodOf({ start, end }) {
  const from = Date.parse(start);
  return { from, to: Math.max(end ? Date.parse(end) : state.now, from + SECOND) };
}

export const nameOf = ({ device, point }) => `${device}.${point}`;

export const judgedPoints = ({ rules, points }) =>
  points.filter((point) => !rules || rules.points.includes(nameOf(point)));

/** With the labels that the batch froze, and for an ended one the figures of its record. */
export async function loadCurves(batch, points, width, signal) {
  const names = points.map(nameOf);
  const trend = await loadTrend({ points: { point: names }, count: names.length, ...periodOf(batch), width, signal });
  const series = trend.series.map((one) => {
    const { label } = points[names.indexOf(one.name)];
    const summary = batch.summary.find(({ name, unit }) => name === one.name && unit === one.unit);
    return { ...one, label, overall: summary ?? one.overall };
  });
  return { ...trend, series };
}

/** The band and the limits, for the series that are in the spec's unit. */
export function guidesOf(batch, series) {
  const { rules, summary, progress } = batch;
  const judged = judgedPoints(batch).map(nameOf);
  const unit = (progress?.summary ?? summary).find(({ name }) => judged.includes(name))?.unit;
  const own = series.filter((one) => judged.includes(one.name) && one.unit === unit);
  if (!rules || !own.length) return { zones: [], limits: [] };
  const { target, tolerance } = rules.soak ?? {};
  const band = { unit, low: target - tolerance, high: target + tolerance, label: `${target} ± ${tolerance}` };
  const limits = ["max", "min"].filter((rule) => rule in rules).flatMap((rule) =>
    own.map(({ key }) => ({ key, unit, value: rules[rule], label: `${rule} ${rules[rule]}`, severity: "critical" })),
  );
  return { zones: rules.soak ? [band] : [], limits };
}
