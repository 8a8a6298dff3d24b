// Where a chart's ticks go, and what they say.

import { DAY, HOUR, MINUTE, SECOND, clock, day, exactMoment, moment } from "../format.js";

const MONTH = 30 * DAY;
const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((n) => [n * SECOND, n * MINUTE]),
  ...[1, 2, 3, 6, 12].flatMap((n) => [n * HOUR, n * MONTH]),
  ...[1, 2, 7, 14].map((n) => n * DAY),
].sort((a, b) => a - b);

/** Round numbers that enclose `low` to `high`. */
export function valueTicks(low, high, most) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  if (high - low <= size * 1e-12) {
    const margin = size / 100 || 1;
    [low, high] = [low - margin, high + margin];
  }
  const rough = Math.max(high / most - low / most, 1e-300);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.floor(low / step);
  const steps = Math.min(Math.max(Math.ceil(high / step) - first, 1), 2 * most);
  return Array.from({ length: steps + 1 }, (_, index) => {
    const value = Number(((first + index) * step).toPrecision(15));
    return { value, text: Math.abs(value) >= 1e9 ? value.toExponential() : String(value) };
  });
}

/** Round local times between `from` and `to`. */
function timeTicks(from, to, most) {
  const step = TIME_STEPS.find((each) => (to - from) / each <= most) ?? 24 * MONTH;
  const date = new Date(from);
  date.setHours(step < HOUR ? date.getHours() : 0, 0, 0, 0);
  if (step >= MONTH) date.setMonth(0, 1);
  const ticks = [];
  for (; date <= to; advance(date, step)) {
    if (date >= from) ticks.push({ time: date.getTime(), text: timeLabel(date, step) });
  }
  return ticks;
}

// By the calendar where the step is long, since a change of the clocks alters a day's length.
function advance(date, step) {
  if (step >= MONTH) date.setMonth(date.getMonth() + step / MONTH);
  else if (step >= DAY) date.setDate(date.getDate() + step / DAY);
  else if (step > HOUR) date.setHours(date.getHours() + step / HOUR);
  else date.setTime(date.getTime() + step);
}

function timeLabel(date, step) {
  if (step >= MONTH) return day(date).slice(0, 7);
  if (clock(date) === "00:00:00" || step >= DAY) return day(date);
  return step < MINUTE ? clock(date) : clock(date).slice(0, 5);
}

/** A time axis has `ticks(from, to, most)`, and `moment(time, step)` for the cursor. */
export const CLOCK = {
  ticks: timeTicks,
  moment: (time, step) => (step < SECOND ? exactMoment(time) : moment(time)),
};

/** For times that count from 0, such as from a batch's start. */
export const ELAPSED = {
  ticks(from, to, most) {
    const step = TIME_STEPS.find((each) => (to - from) / each <= most) ?? 24 * MONTH;
    const first = Math.ceil(from / step);
    return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => {
      const time = (first + index) * step;
      return { time, text: step < MINUTE ? elapsed(time) : elapsed(time).slice(0, -3) };
    });
  },
  moment: elapsed,
};

function elapsed(time) {
  const size = Math.abs(time);
  return `${time < 0 ? "−" : ""}${Math.floor(size / HOUR)}${new Date(size).toISOString().slice(13, 19)}`;
}
