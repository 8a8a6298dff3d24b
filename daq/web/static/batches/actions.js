// What a person can do to batches. Each action asks first, and then calls `changed`.

import { addressOf } from "../controls.js";
import { element, tag } from "../dom.js";
import { HOUR, iso, moment } from "../format.js";
import { address, post } from "../service.js";
import { state } from "../state.js";
import { account } from "../user.js";
import { ask, input, labelled } from "./form.js";
import { capital, fieldsText } from "./words.js";

export const changes = new EventTarget();
export const routeOf = (id) => `batches/${encodeURIComponent(id)}`;
export const pageOf = (id) => addressOf("batches", { id });

async function send(route, body) {
  const answer = await post(route, body);
  changes.dispatchEvent(new Event("change"));
  return answer;
}

const showBatch = ({ id }) => (location.hash = pageOf(id));
const reasonBox = () => input({ required: "", maxlength: 500 });
const timeOf = (box) => (box.value ? iso(Date.parse(box.value)) : undefined);

function timeBox(time, attributes = { required: "" }) {
  const value = time ? moment(time).replace(" ", "T") : "";
  return input({ type: "datetime-local", step: 1, value, ...attributes });
}

/** A group that names no fields takes any, so it gets a pair of boxes for one more. */
function fieldBoxes(names, values) {
  const known = new Map(Object.entries(values));
  const boxes = [...new Set([...names, ...known.keys()])].map((name) => [
    name,
    input({ maxlength: 200, value: known.get(name) ?? "" }),
  ]);
  const [extraName, extra] = [input({ maxlength: 100, placeholder: "such as load" }), input({ maxlength: 200 })];
  extra.addEventListener("input", () => (extraName.required = Boolean(extra.value)));
  const nodes = boxes.map(([name, box]) => labelled(capital(name), box));
  if (!names.length) nodes.push(element("div", "pair", labelled("Field", extraName), labelled("Value", extra)));
  const typed = () => [...boxes, [extraName.value.trim(), extra]].filter(([name]) => name);
  return { nodes, read: () => Object.fromEntries(typed().map(([name, box]) => [name, box.value])) };
}

export function start({ group, label, fields, next_fields, spec }) {
  const { nodes, read } = fieldBoxes(fields, next_fields);
  ask({
    title: `Start a batch of ${label}`,
    detail: spec ? `It will be judged by the spec “${spec}”.` : "This group has no spec, so there will be no verdict.",
    boxes: nodes,
    verb: "Start",
    act: (by) => send("batches/start", { group, fields: read(), by }),
  });
}

export function prepare({ group, label, fields, next_fields }) {
  const { nodes, read } = fieldBoxes(fields, next_fields);
  ask({
    title: `The next batch of ${label}`,
    detail: "It gets these fields when it starts.",
    boxes: nodes,
    verb: "Save",
    act: (by) => send("batches/next", { group, fields: read(), by }),
  });
}

export function stop({ id, group, fields }) {
  ask({
    title: `Stop batch ${id}`,
    detail: `${fieldsText(fields) || "It has no fields"}. A batch that has stopped cannot go on.`,
    verb: "Stop",
    act: async (by) => showBatch(await send("batches/stop", { group, id, by })),
  });
}

/** A note on a batch that has ended needs a time inside it. */
export function addNote(group, label, end) {
  const text = tag("textarea", { rows: 3, required: "", maxlength: 1000 });
  const at = end ? timeBox(Date.parse(end)) : timeBox(null, {});
  ask({
    title: `A note on ${label}`,
    boxes: [labelled("Note", text), labelled(end ? "Time" : "Time, if not now", at)],
    verb: "Add",
    act: (by) => send("notes", { group, text: text.value, at: timeOf(at), by }),
  });
}

export function markOut({ group, label, fields }) {
  const { nodes, read } = fieldBoxes(fields, {});
  const [from, to, why] = [timeBox(state.now - HOUR), timeBox(state.now), reasonBox()];
  ask({
    title: `Mark out a past batch of ${label}`,
    detail: "It is judged by today's spec, and its record says that it was marked out afterwards.",
    boxes: [labelled("Start", from), labelled("End", to), ...nodes, labelled("Reason", why)],
    verb: "Mark out",
    async act(by) {
      const period = { from: timeOf(from), to: timeOf(to) };
      showBatch(await send("batches/mark", { group, ...period, fields: read(), why: why.value, by }));
    },
  });
}

export function correct({ id, fields, signatures }, names) {
  const [{ nodes, read }, why] = [fieldBoxes(names, fields), reasonBox()];
  const signed = signatures.some(({ holds }) => holds) ? " Its signatures will no longer hold." : "";
  // Only what was edited here, so that somebody else's correction is not undone.
  const edited = () => Object.fromEntries(Object.entries(read()).filter(([name, value]) => value !== (fields[name] ?? "")));
  ask({
    title: `Correct batch ${id}`,
    detail: `The old values stay in its record.${signed}`,
    boxes: [...nodes, labelled("Reason", why)],
    verb: "Correct",
    act: (by) => send(`${routeOf(id)}/correct`, { fields: edited(), why: why.value, by }),
  });
}

export function sign({ id, digest }) {
  const meanings = ["performed", "reviewed", "approved"].map((each) => new Option(capital(each), each));
  const meaning = tag("select", { required: "" }, new Option("Choose…", ""), ...meanings);
  const password = input({ type: "password", required: "", autocomplete: "new-password" });
  const user = input({ required: "", value: account.user ?? "" });
  user.disabled = account.user !== null;
  ask({
    title: `Sign batch ${id}`,
    detail: "Your name, the time and the meaning are bound to the batch as it is shown now.",
    boxes: [labelled("Meaning", meaning), labelled("User", user), labelled("Password", password)],
    verb: "Sign",
    needsName: false,
    act: () => send(`${routeOf(id)}/sign`, { meaning: meaning.value, user: user.value, password: password.value, digest }),
  });
}

export function periodReport({ group, label }) {
  const [from, to] = [timeBox(state.now - 8 * HOUR), timeBox(state.now)];
  ask({
    title: `A report of ${label}`,
    detail: "For a period, such as a shift.",
    boxes: [labelled("Start", from), labelled("End", to)],
    verb: "Download",
    needsName: false,
    async act() {
      const response = await fetch(address("report", { group, from: timeOf(from), to: timeOf(to) }));
      if (!response.ok) throw new Error((await response.json()).error);
      const download = decodeURIComponent(response.headers.get("Content-Disposition").split("''").at(-1));
      const href = URL.createObjectURL(await response.blob());
      tag("a", { href, download }).click();
      setTimeout(() => URL.revokeObjectURL(href), HOUR);
    },
  });
}
