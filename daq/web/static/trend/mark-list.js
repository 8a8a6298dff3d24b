// The words of the marks that are in view, for a finger and for paper.

import { markShape } from "../chart/marks.js";
import { Rows, element, listItem, setNote, setShown, shape, tag } from "../dom.js";
import { moment } from "../format.js";

const list = tag("div", { role: "list" });
const rows = new Rows(list, ({ id }) => id, createRow);
const more = element("span", "trouble");
const head = element("div", "card-head", element("h2", "", "Alarms, writes and notes"), more);

export const markList = tag("section", { id: "marks", class: "card", hidden: "" }, head, list);

export function showMarks({ marks = [], moreMarks } = {}) {
  rows.show(marks);
  setNote(more, moreMarks ? "Only the newest are marked. Choose a shorter period to see all." : "");
  setShown(markList, marks.length || moreMarks);
}

function createRow({ time, kind, word, text }) {
  const sign = shape("svg", { viewBox: "0 2 16 16", width: 14, height: 14 }, markShape(kind, 8));
  const parts = [element("time", "", moment(time)), element("span", "kind", sign, word)];
  return { node: listItem("event", ...parts, element("span", "message", text)), update() {} };
}
