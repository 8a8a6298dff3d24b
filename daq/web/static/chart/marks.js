// Alarms, writes and notes, as a row of shapes above the lines.

import { circle, path } from "./draw.js";

export const MARKS_HEIGHT = 18;
export const MARK_REACH = 8; // pixels within which marks are drawn as one, and the cursor finds them
const MOST_RULES = 12;
const Y = 10;

// The weightiest first.
const SHAPES = {
  critical: (x) => `M${x} ${Y - 7}l7 7l-7 7l-7 -7z`,
  warning: (x) => `M${x} ${Y - 6}l7 12h-14z`,
  info: (x) => circle(x, Y, 5.5),
  note: (x) => `M${x - 5} ${Y - 6}h10v9h-6l-4 4z`,
  write: (x) => `M${x} ${Y + 6}l6 -11h-12z`,
  cleared: (x) => circle(x, Y, 3.5),
};
const weight = ({ kind }) => Object.keys(SHAPES).indexOf(kind);

export const markShape = (kind, x) => path(`mark ${kind}`, SHAPES[kind](x));

/** A mark has `time`, `text`, and one of the shapes as its `kind`. */
export function drawMarks(marks, frame, bottom) {
  const drawn = [];
  for (const mark of [...marks].sort((one, other) => weight(one) - weight(other))) {
    const x = Math.round(frame.x(mark.time)) + 0.5;
    if (drawn.every((other) => Math.abs(other.x - x) >= MARK_REACH)) drawn.push({ ...mark, x });
  }
  const ruled = drawn.filter(({ kind }) => kind !== "cleared");
  const rules = ruled.length > MOST_RULES ? [] : ruled.map(({ x }) => `M${x} ${MARKS_HEIGHT}V${bottom}`);
  return [path("mark-rule", rules.join("")), ...drawn.reverse().map(({ kind, x }) => markShape(kind, x))];
}
