// The lines of one unit, on their own value axis, with their limits, zones and gaps.

import { joined } from "../format.js";
import { valueTicks } from "./axes.js";
import { LETTER, box, clipped, hatch, path, text } from "./draw.js";
import { gapShares, indexAt, isKnown, isStepped, joinsEarlier, rangeOf, runsOf, startOf } from "./series.js";

const HEAD = 26; // pixels for the unit

export class Pane {
  constructor(unit, series, { limits, zones }, top, height) {
    Object.assign(this, { unit, series, limits, zones, top: top + HEAD, bottom: top + height });
    const values = [...series.flatMap(rangeOf), ...zones.flatMap(({ low, high }) => [low, high])];
    const [low, high] = [Math.min(...values), Math.max(...values)];
    // A limit that is far away would flatten the lines. It is named at the edge instead.
    const reach = Math.max(high - low, 0.1 * Math.max(Math.abs(low), Math.abs(high)));
    const near = limits.map(({ value }) => value).filter((v) => v >= low - reach && v <= high + reach);
    const most = Math.max(Math.round((height - HEAD) / 38), 2);
    const ticks = values.length ? valueTicks(Math.min(low, ...near), Math.max(high, ...near), most) : [];
    this.ticks = ticks;
    [this.low, this.high] = [ticks[0]?.value, ticks.at(-1)?.value];
    this.margin = Math.max(0, ...ticks.map((tick) => tick.text.length * LETTER + 16));
  }

  y(value) {
    const share = (value / 2 - this.low / 2) / (this.high / 2 - this.low / 2);
    return this.bottom - share * (this.bottom - this.top);
  }

  draw(frame) {
    const { left, right } = frame;
    const rules = this.ticks.map(({ value }) => `M${left} ${Math.round(this.y(value)) + 0.5}H${right}`);
    const lines = this.series.map((one) =>
      path("line", this.#line(one, frame), { stroke: one.colour, "data-key": one.key }),
    );
    return [
      text(this.unit ?? "", left, this.top - 8, "start", "heading"),
      ...this.zones.flatMap((zone) => this.#zone(zone, frame)),
      path("grid", rules.join("") + frame.rules(this.top, this.bottom)),
      ...this.ticks.map((tick) => text(tick.text, left - 8, this.y(tick.value) + 4, "end")),
      ...gapMarks(this.series, frame, this.top, this.bottom),
      ...lines,
      ...this.#limits(frame),
    ];
  }

  #line(series, frame) {
    const { min, max, last, mean } = series;
    const stepped = isStepped(series);
    const x = (index) => frame.x(startOf(series, index)).toFixed(1);
    const y = (value) => this.y(value).toFixed(1);
    const steps = min.map((low, index) => {
      if (!isKnown(series, index)) return "";
      const joins = joinsEarlier(series, index);
      const ends = !joinsEarlier(series, index + 1);
      if (low === null) {
        return (joins ? "" : `M${x(index)} ${y(mean[index])}h0`) + (ends ? `H${x(index + 0.5)}` : "");
      }
      const high = max[index];
      const [first, then] = last[index] - low < high - last[index] ? [high, low] : [low, high];
      const at = x(index + 0.5);
      const move = !joins ? `M${at} ${y(first)}h0` : stepped ? `H${at}V${y(first)}` : `L${at} ${y(first)}`;
      return low === high ? move : `${move}V${y(then)}V${y(last[index])}`;
    });
    return steps.join("");
  }

  #zone({ low, high, label }, { left, right }) {
    const area = box(left, this.y(high), right - left, this.y(low) - this.y(high));
    return [path("zone", area), text(label ?? "", right - 6, this.y(high) - 4, "end", "haloed")];
  }

  #limits({ left, right }) {
    const isShown = ({ value }) => value >= this.low && value <= this.high;
    let taken = Infinity;
    const upwards = this.limits.filter(isShown).sort((one, other) => one.value - other.value);
    const lines = upwards.flatMap(({ value, label, severity }) => {
      const y = Math.round(this.y(value)) + 0.5;
      taken = Math.min(y - this.top < 12 ? y + 13 : y - 4, taken - 12);
      const words = text(clipped(label, right - left), left + 6, taken, "start", `haloed ink ${severity}`);
      return [path(`limit ${severity}`, `M${left} ${y}H${right}`), words];
    });
    const beyond = this.limits.filter((limit) => !isShown(limit) && this.ticks.length);
    const names = beyond.map(({ value, label }) => `${value > this.high ? "↑" : "↓"} ${label}`);
    return [...lines, text(clipped(joined(...names), right - left - 60), right, this.top - 8, "end")];
  }
}

/** Hatching where none of the series has a value, and a strip at the foot where any has a gap. */
export function gapMarks(series, frame, top, bottom) {
  const [first] = series;
  const shares = series.map(gapShares);
  const place = ({ start, end }) => [frame.x(start), Math.max(frame.x(end) - frame.x(start), 2)];
  const feet = series.flatMap((one, row) => runsOf(one, shares[row].map((share) => share > 0 || null)));
  const isEmpty = (_, index) =>
    series.every((one, row) => shares[row][indexAt(one, startOf(first, index))] === 1) || null;
  const areas = runsOf(first, first.min.map(isEmpty)).map(place);
  const strip = feet.map(place).map(([x, width]) => box(x, bottom, width, 3));
  return [
    ...areas.map(([x, width]) => path("gap", hatch(x, top, width, bottom - top))),
    path("gap-foot", strip.join("")),
  ];
}
