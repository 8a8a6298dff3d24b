// The latest reading of each point, by device.

import { badge, setBadge } from "./alarms.js";
import { Rows, byId, element, listItem, setClass, setNote, setShown, setText } from "./dom.js";
import { SECOND, age, count, joined, words } from "./format.js";

const NORMAL_QUALITIES = ["good", "off"];
const STALE_INTERVALS = 3;
const STALE_GRACE = 3; // seconds, for the way from the service to the screen
const MOST_PADDED_DECIMALS = 3;

const devices = new Rows(byId("devices"), (device) => device.device, createDevice);

export function render(state) {
  const { lost, silence } = state;
  const terms = byId("filter").value.toLowerCase().split(/\s+/);
  const abnormalOnly = byId("abnormal-only").checked;
  const worst = new Map();
  for (const alarm of state.alarms.filter((each) => each.active).reverse()) {
    worst.set(`${alarm.device}/${alarm.point ?? ""}`, alarm);
  }

  function judge({ device, label }, reading) {
    const seconds = reading.age + silence / SECOND;
    const overdue = seconds > STALE_INTERVALS * reading.interval + STALE_GRACE;
    // A silent device is asked only now and then, and its quality already says so.
    const stale = lost || (overdue && reading.quality !== "comm_error");
    const bad = !NORMAL_QUALITIES.includes(reading.quality);
    const alarm = worst.get(`${device}/${reading.point}`);
    const found = matches(joined(device, label, reading.point, reading.label));
    const shown = found && (!abnormalOnly || stale || bad || alarm !== undefined);
    return { device, reading, seconds, stale, bad, alarm, shown };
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
  setText(byId("point-count"), part + count(points.length, "point"));
  const why = judged.length ? "No point matches." : "The config has no devices.";
  setNote(byId("no-points"), judged.some((device) => device.shown) ? "" : why);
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
  label.href = `#trend?${new URLSearchParams({ point: `${device}/${point}` })}`;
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
  let mostDecimals = 0;

  /** 97.6 follows 97.58. Blank digits keep the decimal point from jumping. */
  function padded(text) {
    const decimals = /^-?\d+\.(\d+)$/.exec(text)?.[1].length;
    if (!(decimals <= MOST_PADDED_DECIMALS)) return text;
    mostDecimals = Math.max(mostDecimals, decimals);
    return text + "\u2007".repeat(mostDecimals - decimals);
  }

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
