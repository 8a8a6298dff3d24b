// A group's live values as large numbers or bars, for a screen on the wall.

import { badge, setBadge } from "../badge.js";
import { valueTicks } from "../chart/axes.js";
import { addressOf, button, buttonRow, groupPicker } from "../controls.js";
import { Rows, element, listItem, note, section, setClass, setNote, setShown, setText, tag } from "../dom.js";
import { padder, words } from "../format.js";
import { keyOf, state } from "../state.js";

const TILE_SHAPE = 1.9; // width to height
const MOST_SHARED_LETTERS = 9;
const [NARROWEST, LOWEST] = [150, 96]; // pixels

let choice = {};
let letters; // of the longest value so far, so that all have one size, and keep it
const choose = (changes) => (location.hash = addressOf("overview", { ...choice, ...changes }));
const picker = groupPicker((group) => choose({ group }));
const styles = buttonRow("Style", { Numbers: "numbers", Bars: "bars" }, (as) => choose({ as }));
const trendLink = element("a", "button end", "Trend");
const fullScreen = button("Full screen", () =>
  document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen(),
);
const toolbar = element("div", "toolbar", picker.node, styles.node, trendLink, fullScreen);
const grid = tag("div", { role: "list" });
const tiles = new Rows(grid, ({ key }) => key, createTile);
const missing = note();
const scales = new Map(); // by unit; they only grow, so that the bars can be compared over time

export const title = "Overview";
export const view = section("overview", toolbar, grid, missing);
export const group = () => choice.group ?? state.groups[0]?.name;

export function open(parameters) {
  choice = { group: parameters.get("group") ?? undefined, as: parameters.get("as") ?? undefined };
  scales.clear();
  letters = 6;
}

export function render() {
  const [chosen, judged, worst] = [state.group(group()), state.judgedPoints(), state.worstAlarms()];
  const hasBars = choice.as === "bars";
  picker.show(state.groups, group());
  styles.show(hasBars ? "bars" : "numbers");
  trendLink.href = addressOf("trend", { group: group() });
  setShown(toolbar, state.groups.length);
  setShown(fullScreen, document.fullscreenEnabled);
  const why = choice.group ? `No group is named “${choice.group}”.` : "Add “groups” to the config to see them here.";
  setNote(missing, chosen ? "" : why);
  const points = (chosen?.points ?? []).map((point) => {
    const [key, own] = [keyOf(point), judged.get(keyOf(point))];
    const limits = state.limits.filter((limit) => keyOf(limit) === key && limit.unit === own?.reading.unit);
    const alarm = own?.alarm ?? worst.get(keyOf({ device: point.device }));
    return { ...point, ...own, key, limits, alarm };
  });
  points.forEach(widenScale);
  setClass(grid, "tiles", hasBars && "with-bars");
  tiles.show(points);
  grid.style.setProperty("--letters", letters);
  fit(points.length);
}

const isMeasured = ({ reading }) => Boolean(reading?.unit) && typeof reading.value === "number";

function widenScale(point) {
  if (!isMeasured(point)) return;
  const { unit, value } = point.reading;
  const values = [...(scales.get(unit) ?? (unit === "%" ? [0, 100] : [0])), value, ...point.limits.map((limit) => limit.value)];
  scales.set(unit, [Math.min(...values), Math.max(...values)]);
}

/** Chooses the columns that make the tiles largest, and all on the screen if they can be. */
function fit(count) {
  const [width, height] = [grid.clientWidth, innerHeight - (grid.getBoundingClientRect().top + scrollY) - 24];
  const rowHeight = (columns) => height / Math.ceil(count / columns);
  const size = (columns) => Math.min(width / columns / TILE_SHAPE, rowHeight(columns));
  let best = 1;
  for (let columns = 2; columns <= count && width / columns >= NARROWEST; columns += 1) {
    if (size(columns) > size(best)) best = columns;
  }
  grid.style.gridTemplateColumns = `repeat(${best}, minmax(0, 1fr))`;
  grid.style.gridAutoRows = `${Math.max(Math.floor(Math.min(rowHeight(best), width / best)) - 8, LOWEST)}px`;
}

function createTile({ key }) {
  const [value, unit, quality, fill, low, high] = ["value", "unit", "quality", "fill", "", ""].map((name) =>
    element("span", name),
  );
  const label = tag("a", { class: "label", href: addressOf("trend", { point: key }) });
  const alarm = badge();
  const notches = new Rows(element("span"), ({ code, value, severity }) => `${code} ${value} ${severity}`, createNotch);
  const bar = element("div", "bar", low, element("span", "track", fill, notches.parent), high);
  const reading = element("div", "reading", value, unit);
  const node = listItem("tile", element("div", "face", label, reading, bar, element("div", "remarks", alarm, quality)));
  node.dataset.point = key;
  const padded = padder();

  function update(point) {
    const { reading: latest = { quality: "no_data" }, stale, bad = true } = point;
    const shown = latest.state_name ?? padded(latest.text ?? "—");
    setClass(node, "tile", stale ? "stale" : bad && "bad", point.alarm && `alarmed ${point.alarm.severity}`);
    setText(label, latest.label || point.point);
    setText(value, shown);
    setText(unit, latest.state_name ? "" : latest.unit);
    const own = shown.length + unit.textContent.length / 2;
    letters = Math.max(letters, Math.min(own, MOST_SHARED_LETTERS));
    reading.style.setProperty("--own-letters", own);
    setText(quality, stale ? "stale" : latest.quality === "good" ? "" : words(latest.quality));
    setBadge(alarm, point.alarm, point.alarm && words(point.alarm.code));
    const hasBar = isMeasured(point) && !stale;
    bar.style.visibility = hasBar ? "" : "hidden";
    if (hasBar) updateBar(latest, point.limits);
  }

  function updateBar(latest, limits) {
    const [least, most] = scales.get(latest.unit);
    const ticks = valueTicks(least, most, 6);
    const [first, last] = [ticks[0], ticks.at(-1)];
    const share = (number) => `${(100 * (number - first.value)) / (last.value - first.value)}%`;
    setText(low, first.text);
    setText(high, last.text);
    fill.style.width = share(latest.value);
    notches.show(limits.map((limit) => ({ ...limit, left: share(limit.value) })));
  }
  return { node, update };
}

function createNotch({ code, value, severity }) {
  const node = tag("span", { class: `notch ${severity}`, title: `${words(code)}: ${value}` });
  return { node, update: ({ left }) => (node.style.left = left) };
}
