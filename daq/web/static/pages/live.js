// The latest reading of each point, by device.

import { badge, setBadge } from "../badge.js";
import { addressOf, groupPicker } from "../controls.js";
import { Rows, element, listItem, note, section, setClass, setNote, setShown, setText, tag } from "../dom.js";
import { age, count, joined, padder, words } from "../format.js";
import { keyOf } from "../state.js";

const picker = groupPicker((group) => (location.hash = addressOf("live", { group })), "All points");
const placeholder = "Filter by device, point or label";
const filter = tag("input", { id: "filter", type: "search", "aria-label": "Filter", placeholder });
const abnormalBox = tag("input", { type: "checkbox" });
const counter = tag("span", { id: "point-count", class: "quiet end" });
const toolbar = element("div", "toolbar", picker.node, filter, element("label", "", abnormalBox, "Abnormal only"), counter);
const devices = new Rows(element("div"), (device) => device.device, createDevice);
const empty = note();
let chosen;

export const title = "Live";
export const view = section("live", toolbar, devices.parent, empty);
export const group = () => chosen;

export function open(parameters) {
  chosen = parameters.get("group") ?? undefined;
}

export function render(state) {
  const { lost } = state;
  const terms = filter.value.toLowerCase().split(/\s+/);
  const abnormalOnly = abnormalBox.checked;
  const [worst, judgedPoints] = [state.worstAlarms(), state.judgedPoints()];
  picker.show(state.groups, state.group(chosen)?.name);

  function judge({ device, label }, reading) {
    const point = judgedPoints.get(keyOf({ device, point: reading.point }));
    const found = matches(joined(device, label, reading.point, reading.label));
    const shown = found && (!abnormalOnly || point.stale || point.bad || point.alarm !== undefined);
    return { ...point, shown };
  }

  function matches(text) {
    return terms.every((term) => text.toLowerCase().includes(term));
  }

  const judged = state.live.devices.map((device) => {
    const points = device.points.map((reading) => judge(device, reading));
    const alarm = worst.get(`${device.device}/`);
    const troubled = device.state !== "online" || device.problem || alarm;
    const shown =
      points.some((point) => point.shown) ||
      (matches(joined(device.device, device.label)) && (troubled || !abnormalOnly));
    return { ...device, points, alarm, shown, lost };
  });
  devices.show(judged);

  const points = judged.flatMap((device) => device.points);
  const shown = points.filter((point) => point.shown).length;
  const part = shown < points.length ? `${shown.toLocaleString("en")} of ` : "";
  setText(counter, part + count(points.length, "point"));
  const why = judged.length ? "No point matches." : "The config has no devices.";
  setNote(empty, judged.some((device) => device.shown) ? "" : why);
}

function createDevice({ device: name }) {
  const facts = element("span", "quiet");
  const problem = element("span", "trouble");
  const alarm = badge();
  const list = element("div", "points");
  list.setAttribute("role", "list");
  const points = new Rows(list, (point) => point.reading.point, createPoint);
  const title = element("h2");
  const head = element("div", "card-head", title, facts, alarm, problem);
  const node = element("section", "card device", head, list);

  function update(device) {
    const troubled = device.problem || ["offline", "unusable"].includes(device.state);
    setShown(node, device.shown);
    setText(title, device.label || name);
    const state = !device.lost && !troubled && device.state;
    setText(facts, joined(device.label && name, device.profile, state));
    setNote(problem, troubled && !device.lost ? joined(device.state, device.problem) : "");
    setBadge(alarm, device.alarm, device.alarm && words(device.alarm.code));
    points.show(device.points);
  }
  return { node, update };
}

function createPoint({ device, reading: { point } }) {
  const [value, unit, quality, since, bits] = ["value", "unit", "quality", "age", "bits"].map(
    (name) => element("span", name),
  );
  const label = element("a", "label");
  label.href = addressOf("trend", { point: keyOf({ device, point }) });
  const name = element("span", "name");
  const alarm = badge();
  const node = listItem(
    "point",
    element("span", "what", label, name),
    element("span", "reading", value, unit),
    element("span", "state", quality, since),
    element("span", "remarks", alarm, bits),
  );
  node.dataset.point = `${device}/${point}`;
  const padded = padder();

  function update({ reading, ...judged }) {
    setShown(node, judged.shown);
    if (!judged.shown) return;
    const remarked = judged.alarm || reading.bits.length;
    const long = (reading.state_name ?? reading.text)?.length > 10;
    setClass(
      node,
      "point",
      judged.stale ? "stale" : judged.bad && "bad",
      remarked && "remarked",
      long && "long",
    );
    setText(label, reading.label || point);
    setText(name, reading.label === point ? "" : point);
    setText(value, reading.state_name ?? padded(reading.text ?? "—"));
    if (typeof reading.value === "string") label.removeAttribute("href"); // text has no trend
    setText(unit, reading.state_name ? `(${reading.text})` : reading.unit);
    setText(quality, judged.stale ? "stale" : words(reading.quality));
    setText(since, age(judged.seconds));
    setText(bits, reading.bits.join(", "));
    setBadge(alarm, judged.alarm, judged.alarm && words(judged.alarm.code));
  }
  return { node, update };
}
