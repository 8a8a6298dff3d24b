// Batches laid over each other from their starts, one point at a time.

import { ELAPSED } from "../chart/axes.js";
import { Chart } from "../chart/chart.js";
import { Rows, element, setShown, setText, tag } from "../dom.js";
import { joined } from "../format.js";
import { get } from "../service.js";
import { changes, routeOf } from "./actions.js";
import { guidesOf, judgedPoints, loadCurves, nameOf, periodOf } from "./curves.js";
import { VERDICTS, capital } from "./words.js";

const chart = new Chart();
const picker = tag("select", { "aria-label": "Point", class: "end" });
const options = new Rows(picker, nameOf, (point) => ({ node: new Option(point.label, nameOf(point)), update() {} }));
const [heading, remark] = [element("h2"), element("span", "quiet")];
let drawn;

export const overlay = tag("section", { id: "batch-overlay", class: "card" });
overlay.append(element("div", "card-head", heading, remark, picker), chart.node);
picker.addEventListener("change", () => changes.dispatchEvent(new Event("change")));

export async function loadOverlay(ids, signal) {
  if (drawn === joined(...ids, picker.value)) return [];
  const batches = await Promise.all(ids.map((id) => get(routeOf(id), {}, { signal })));
  const points = batches.flatMap((batch) => [...judgedPoints(batch), ...batch.points]);
  options.show([...new Map(points.map((point) => [nameOf(point), point])).values()]);
  setShown(overlay, true);
  const name = picker.value;
  const having = batches.filter((batch) => batch.points.some((point) => nameOf(point) === name));
  const trends = await Promise.all(
    having.map((batch) => loadCurves(batch, batch.points.filter((p) => nameOf(p) === name), overlay.clientWidth, signal)),
  );
  const series = having.flatMap((batch, n) => trends[n].series.map((one) => fromItsStart(batch, one)));
  const isOneSpec = new Set(having.map(({ rules, temperature_unit }) => JSON.stringify([rules, temperature_unit]))).size === 1;
  const lengths = having.map(periodOf).map(({ from, to }) => to - from);
  const lacking = batches.length - having.length;
  setText(heading, `${batches.length} batches, from their starts`);
  setText(remark, joined(lacking && `${lacking} without this point`, !isOneSpec && "Their specs differ, so no band is drawn"));
  chart.show({ from: 0, to: Math.max(...lengths), axis: ELAPSED, series, zones: [], ...(isOneSpec && guidesOf(having[0], series)) });
  drawn = batches.every(({ end }) => end) && joined(...ids, name);
  return trends.flatMap(({ damage }) => damage);
}

function fromItsStart({ id, start, fields, verdict }, series) {
  const [first] = Object.entries(fields);
  const label = joined(first ? `${capital(first[0])} ${first[1]}` : id, VERDICTS[verdict]);
  const shift = Date.parse(start);
  return { ...series, key: `${id}/${series.key}`, label, from: series.from - shift, until: series.until - shift };
}
