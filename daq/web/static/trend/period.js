// The controls that choose the trend's period.

import { button, buttonRow } from "../controls.js";
import { element, tag } from "../dom.js";
import { DAY, HOUR, MINUTE, moment } from "../format.js";
import { state } from "../state.js";
import { choice, choose, period } from "./choice.js";

const SPANS = {
  "5 min": 5 * MINUTE,
  "1 h": HOUR,
  "8 h": 8 * HOUR,
  "1 d": DAY,
  "7 d": 7 * DAY,
  "30 d": 30 * DAY,
  "1 y": 365 * DAY,
};

const spans = buttonRow("Time span", SPANS, (span) => choose({ span }));
const move = (direction) => choose({ until: period().to + (direction * choice.span) / 2 });
const step = (sign, name, act) => button(sign, act, { "aria-label": name, title: name });
const later = step("›", "Later", () => move(1));
const follow = button("Live", () => choose({ until: choice.until ? null : state.now - 1 }), {
  title: "Follow the readings as they come",
});
const steps = element("div", "buttons steps", step("‹", "Earlier", () => move(-1)), later);
steps.append(step("+", "Zoom in", () => zoom(0.5)), step("−", "Zoom out", () => zoom(2)), follow);
const boxes = { from: timeBox(), to: timeBox() };
const fields = element("div", "times", element("label", "", "From", boxes.from), element("label", "", "To", boxes.to));
spans.node.id = "spans";

export const periodControls = [spans.node, steps, fields];

export function showPeriod() {
  spans.show(choice.span);
  follow.setAttribute("aria-pressed", !choice.until);
  later.disabled = !choice.until;
  if (Object.values(boxes).some((box) => box === document.activeElement || box.validity.customError)) return;
  for (const [end, time] of Object.entries(period())) {
    const text = moment(time).slice(0, 16).replace(" ", "T");
    if (boxes[end].value !== text) boxes[end].value = text;
  }
}

export function forgetTypedPeriod() {
  boxes.from.setCustomValidity("");
}

/** About the middle, or about now while following. */
function zoom(factor) {
  const span = factor * choice.span;
  choose({ span, until: choice.until && choice.until + (span - choice.span) / 2 });
}

function timeBox() {
  const box = tag("input", { type: "datetime-local" });
  box.addEventListener("change", () => {
    const [from, typed] = [Date.parse(boxes.from.value), Date.parse(boxes.to.value)];
    if (!(from > 0 && typed > 0)) return; // a year that is half typed lies before 1970
    const until = Math.min(typed, state.now);
    boxes.from.setCustomValidity(from < until ? "" : "From must be before To, and before now.");
    boxes.from.title = boxes.from.validationMessage;
    if (from < until) choose({ span: until - from, until });
  });
  return box;
}
