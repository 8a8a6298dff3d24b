// A state or a switch, as a row of named stretches.

import { box, clipped, path, penColour, text } from "./draw.js";
import { gapMarks } from "./pane.js";
import { runsOf, stateName, valueAt } from "./series.js";

export const BAND_HEIGHT = 43;
const BAR = 20;
const CHANGING = "changing"; // more often than the chart has room to show

export function drawBand(series, frame, top) {
  const y = top + BAND_HEIGHT - BAR;
  const states = series.min.map((low, index) => {
    const [now, before, high] = [valueAt(series, index), valueAt(series, index - 1), series.max[index]];
    const isOneChange = now !== before && low + high === now + before;
    return low === high || isOneChange ? now : CHANGING;
  });
  const stretches = runsOf(series, states).flatMap(({ start, end, kind }) => {
    const [x, width] = [frame.x(start), frame.x(end) - frame.x(start)];
    const tint = penColour(Math.abs(Math.round(kind) - 1) % 32);
    const fill = kind === CHANGING ? "#555c63" : kind === 0 ? "#b4bac0" : tint;
    const name = kind === CHANGING ? kind : stateName(series, kind);
    return [
      path("stretch", box(x, y, Math.max(width - 1, 1), BAR), { fill }),
      text(clipped(name, width - 6), x + 5, y + 14, "start", "state-name"),
    ];
  });
  const heading = text(clipped(series.label, frame.right - frame.left), frame.left, y - 5, "start", "heading");
  return [heading, ...gapMarks([series], frame, y, y + BAR), ...stretches];
}
