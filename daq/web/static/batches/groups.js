// Each group, with its running batch and what can be done there.

import { button } from "../controls.js";
import { Rows, element, listItem, setNote, setShown, setText, tag } from "../dom.js";
import { joined, moment } from "../format.js";
import { state } from "../state.js";
import { addNote, markOut, pageOf, periodReport, prepare, start, stop } from "./actions.js";
import { fieldsText, lengthText, obstaclesText, soakText } from "./words.js";

export const groupList = tag("div", { id: "batch-groups", class: "card", role: "list" });
const rows = new Rows(groupList, ({ group }) => group, createRow);

/** Those that are set up for batches come first. */
export function showGroups(groups) {
  const isSetUp = (one) => Boolean(one.spec || one.while || one.fields.length);
  rows.show([...groups.filter(isSetUp), ...groups.filter((one) => !isSetUp(one))]);
}

function createRow(own) {
  const act = (words, action, style = "") => button(words, () => action(own), { class: `acts ${style}` });
  const [label, link, facts] = [element("b"), element("a"), element("span", "facts")];
  const [soak, obstacles] = [element("span", "soak"), element("span", "obstacles")];
  const [begin, end] = [act("Start…", start, "primary"), act("Stop…", ({ running }) => stop(running), "primary")];
  const next = act("Next batch…", prepare);
  const tools = element("span", "tools", begin, end, next, act("Note…", () => addNote(own.group, own.label)));
  tools.append(act("Mark out…", markOut), button("Shift report…", () => periodReport(own)));
  const node = listItem("batch-group", label, element("span", "what", link, soak, facts, obstacles), tools);

  function update(group) {
    const { running } = (own = group);
    const waiting = fieldsText(own.next_fields);
    const since = running && `Since ${moment(running.start)}, ${lengthText((state.now - Date.parse(running.start)) / 1000)}`;
    setText(label, own.label);
    setNote(link, running && joined(running.id, fieldsText(running.fields)));
    if (running) link.href = pageOf(running.id);
    setText(facts, joined(since || "No batch is running", !running && own.while && "It starts by itself", waiting && `Next: ${waiting}`));
    setNote(soak, running?.progress && soakText(running.progress));
    setNote(obstacles, obstaclesText(running?.progress));
    setShown(begin, !running);
    setShown(end, running);
    setShown(next, own.while);
  }
  return { node, update };
}
