// The dialog that asks for a name before something is done.

import { byId, remembered, remember, setNote, setShown, setText } from "./dom.js";
import { sentence } from "./format.js";
import { account } from "./user.js";

const dialog = byId("ask");
const name = byId("ask-name");
const confirm = byId("ask-confirm");
const [choice, comment] = [byId("ask-choice"), byId("ask-comment")];
let action;

/**
 * `act(name, {comment, duration})` does it. If that throws, the dialog stays open and says why.
 * `durations` has the words for each duration that may be chosen.
 */
export function askName({ title, detail, verb, act, withComment = false, durations = {} }) {
  action = act;
  choice.replaceChildren(...Object.entries(durations).map(([value, words]) => new Option(words, value)));
  setShown(choice.parentNode, choice.length);
  setShown(comment.parentNode, withComment);
  comment.value = "";
  setText(byId("ask-title"), title);
  setText(byId("ask-detail"), detail);
  setText(confirm, verb);
  setNote(byId("ask-problem"), "");
  name.value = account.name ?? remembered("name");
  name.disabled = account.user !== null; // the service records who is signed in
  dialog.showModal();
  if (!name.disabled) name.select();
}

byId("ask-cancel").addEventListener("click", () => dialog.close());

dialog.addEventListener("submit", async (event) => {
  event.preventDefault();
  confirm.disabled = true;
  try {
    if (!name.disabled) remember("name", name.value.trim());
    await action(name.value, { comment: comment.value, duration: choice.value });
    dialog.close();
  } catch (error) {
    setNote(byId("ask-problem"), sentence(error.message));
  } finally {
    confirm.disabled = false;
  }
});
