// Controls that more than one page has.

import { Rows, element, remember, remembered, setShown, setText, tag } from "./dom.js";
import { queryOf } from "./format.js";

export function button(words, onClick, attributes = {}) {
  const node = tag("button", { type: "button", ...attributes }, words);
  node.addEventListener("click", onClick);
  return node;
}

/** A row of buttons, of which one is pressed. `options` has the value for each one's words. */
export function buttonRow(label, options, onChoice) {
  const buttons = Object.entries(options).map(([words, value]) => button(words, () => onChoice(value)));
  const node = tag("div", { class: "buttons", role: "group", "aria-label": label }, ...buttons);
  const show = (chosen) =>
    Object.values(options).forEach((value, n) => buttons[n].setAttribute("aria-pressed", value === chosen));
  return { node, show };
}

/** A choice of the config's groups. It is hidden if there are none. `none` names the choice of none. */
export function groupPicker(onChoice, none) {
  const node = tag("select", { "aria-label": "Group" });
  const options = new Rows(node, ({ name }) => name, ({ name }) => {
    const option = new Option("", name);
    return { node: option, update: ({ label }) => setText(option, label) };
  });
  node.addEventListener("change", () => onChoice(node.value || undefined));
  function show(groups, chosen = "") {
    options.show(none ? [{ name: "", label: none }, ...groups] : groups);
    if (node.value !== chosen) node.value = chosen;
    setShown(node, groups.length);
  }
  return { node, show };
}

/** Every such box stands for the one remembered choice. */
export function decimalCommaBox() {
  const box = tag("input", { type: "checkbox", class: "decimal-comma" });
  box.checked = Boolean(remembered("decimalComma"));
  box.addEventListener("change", () => {
    remember("decimalComma", box.checked ? "true" : "");
    for (const other of document.querySelectorAll(".decimal-comma")) other.checked = box.checked;
  });
  return element("label", "", box, "Decimal commas");
}

export const addressOf = (page, choices) => `#${page}${queryOf(choices)}`;
