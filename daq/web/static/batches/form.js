// A dialog with the boxes that one action needs.

import { button } from "../controls.js";
import { element, remember, remembered, setNote, tag, trouble } from "../dom.js";
import { sentence } from "../format.js";
import { account } from "../user.js";

/** `box` is an input, a textarea or a select. */
export const labelled = (words, box) => element("label", "field", element("span", "", words), box);

export const input = (attributes = {}) => tag("input", { autocomplete: "off", ...attributes });

/** `act(by)` does it. If that throws, the dialog stays open and says why. */
export function ask({ title, detail = "", boxes = [], verb, act, needsName = true }) {
  const name = input({ required: "", maxlength: 100, value: remembered("name") });
  const asksName = needsName && account.user === null;
  const [problem, confirm] = [trouble(), element("button", "primary", verb)];
  const cancel = button("Cancel", () => dialog.close(), { class: "end" });
  const form = element("form", "", element("h2", "", title), detail && element("p", "", detail), ...boxes);
  form.append(asksName ? labelled("Your name, for the record", name) : "", problem);
  form.append(element("div", "toolbar", cancel, confirm));
  const dialog = tag("dialog", { class: "batch-form", "aria-label": title }, form);
  dialog.addEventListener("close", () => dialog.remove());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      if (asksName) remember("name", name.value.trim());
      await act(asksName ? name.value : undefined);
      dialog.close();
    } catch (error) {
      setNote(problem, sentence(error.message));
      confirm.disabled = false;
    }
  });
  document.body.append(dialog);
  dialog.showModal();
}
