// The dialog that asks for a name before something is done.

import { byId, remembered, remember, setNote, setText } from "./dom.js";
import { sentence } from "./format.js";

const dialog = byId("ask");
const name = byId("ask-name");
const confirm = byId("ask-confirm");
let action;

/** `act(name)` does it. If that throws, the dialog stays open and says why. */
export function askName({ title, detail, verb, act }) {
  action = act;
  setText(byId("ask-title"), title);
  setText(byId("ask-detail"), detail);
  setText(confirm, verb);
  setNote(byId("ask-problem"), "");
  name.value = remembered("name");
  dialog.showModal();
  name.select();
}

byId("ask-cancel").addEventListener("click", () => dialog.close());

dialog.addEventListener("submit", async (event) => {
  event.preventDefault();
  confirm.disabled = true;
  try {
    remember("name", name.value.trim());
    await action(name.value);
    dialog.close();
  } catch (error) {
    setNote(byId("ask-problem"), sentence(error.message));
  } finally {
    confirm.disabled = false;
  }
});
