// Finds batches, and lets some be chosen for laying over each other.

import { addressOf, button, groupPicker } from "../controls.js";
import { Rows, element, listItem, note, setNote, setText, tag } from "../dom.js";
import { iso, moment } from "../format.js";
import { get } from "../service.js";
import { state } from "../state.js";
import { changes, pageOf } from "./actions.js";
import { VERDICTS, fieldsText, lengthText, stateMark } from "./words.js";

const SHOWN = 200;
export const MOST_COMPARED = 8;

const search = () => changes.dispatchEvent(new Event("change"));
const chosen = new Set();
let group;
const picker = groupPicker((name) => ((group = name), search()), "All groups");
const field = tag("select", { "aria-label": "Field" });
const value = tag("input", { type: "search", "aria-label": "Find", placeholder: "Find, such as 4711" });
const verdicts = Object.entries({ "": "Any verdict", ...VERDICTS }).map(([key, words]) => new Option(words, key));
const verdict = tag("select", { "aria-label": "Verdict" }, ...verdicts);
const [from, until] = [tag("input", { type: "date" }), tag("input", { type: "date" })];
const compare = button("Lay over each other", () => (location.hash = addressOf("batches", { compare: [...chosen] })), {
  class: "end",
  title: `Tick 2 to ${MOST_COMPARED} batches first`,
});
const dates = [element("label", "", "From", from), element("label", "", "Until", until)];
const toolbar = element("div", "toolbar", picker.node, field, value, verdict, ...dates, compare);
const [card, remark] = [tag("div", { id: "batch-list", class: "card", role: "list" }), note()];
const rows = new Rows(card, ({ id }) => id, createRow);
const fieldNames = new Rows(field, (name) => name, (name) => ({ node: new Option(name, name), update() {} }));
const seenFields = new Set();

export const finder = element("div", "", toolbar, card, remark);

for (const box of [field, verdict, from, until]) box.addEventListener("change", search);
value.addEventListener("input", search);

export async function loadList(groups, signal) {
  picker.show(state.groups, group);
  const text = value.value.trim();
  const { batches, more, damage } = await get("batches", {
    group,
    field: text && field.value && `${field.value}=*${text}*`,
    verdict: verdict.value,
    from: from.value && iso(Math.max(Date.parse(`${from.value}T00:00`), 0)),
    to: until.value && iso(Date.parse(`${until.value}T23:59:59.999`)),
    limit: SHOWN,
  }, { signal });
  const names = [...groups.flatMap(({ fields }) => fields), ...batches.flatMap(({ fields }) => Object.keys(fields))];
  for (const name of names) seenFields.add(name);
  fieldNames.show([...seenFields]);
  field.hidden = value.hidden = !seenFields.size;
  rows.show(batches);
  showChoice();
  const cut = `These are the newest ${SHOWN}. Set “Until” for older ones.`;
  setNote(remark, more ? cut : batches.length ? "" : "No batch matches.");
  return damage;
}

function showChoice() {
  compare.disabled = chosen.size < 2 || chosen.size > MOST_COMPARED;
  setText(compare, `Lay ${chosen.size > 1 ? `${chosen.size} ` : ""}over each other`);
}

function createRow({ id, start }) {
  const box = tag("input", { type: "checkbox", "aria-label": `Choose ${id}` });
  box.checked = chosen.has(id);
  box.addEventListener("change", () => {
    chosen[box.checked ? "add" : "delete"](id);
    showChoice();
  });
  const [mark, fields, length] = [element("span"), element("span", "fields"), element("span", "quiet")];
  const link = tag("a", { href: pageOf(id) }, id);
  const node = listItem("batch-row", box, link, mark, fields, element("time", "quiet", moment(start)), length);
  function update(batch) {
    mark.replaceChildren(stateMark(batch));
    setText(fields, fieldsText(batch.fields));
    setText(length, batch.end && lengthText((Date.parse(batch.end) - Date.parse(start)) / 1000));
  }
  return { node, update };
}
