// The config's jobs: what each does and when, how its last run ended, and its button.

import { askName } from "../ask.js";
import { button } from "../controls.js";
import { Rows, element, listItem, note, section, setClass, setNote, setShown, setText, tag, trouble } from "../dom.js";
import { SECOND, moment, sentence } from "../format.js";
import { Refresher, get, post } from "../service.js";
import { account, hasRole } from "../user.js";

const STATES = { running: "Running…", stopped: "Stopped until its alarm is acknowledged", disabled: "Not enabled" };

const list = tag("div", { id: "jobs", role: "list" });
const card = element("div", "card", list);
const problem = trouble();
const empty = note();
const rows = new Rows(list, ({ job }) => job, createRow);
const refresher = new Refresher(load);
let jobs = null;
let lost = false;

document.head.append(tag("link", { rel: "stylesheet", href: "static/pages/jobs.css" }));

export const title = "Jobs";
export const view = section("jobs", problem, card, empty);

export const open = () => refresher.restart();

export const always = (state) => state.lost || refresher.refreshAfter(30 * SECOND);

export function render(state) {
  lost = state.lost;
  refresher.refreshAfter(SECOND);
  show();
}

function show() {
  document.body.classList.toggle("has-jobs", Boolean(jobs?.length));
  rows.show(jobs ?? []);
  setShown(card, jobs?.length);
  setNote(empty, jobs?.length === 0 ? "Add “jobs” to the config to see them here." : "");
}

async function load(signal) {
  try {
    ({ jobs } = await get("jobs", {}, { signal }));
    setNote(problem, "");
  } catch (error) {
    if (!signal.aborted) setNote(problem, lost ? "" : sentence(error.message));
  }
  show();
}

function whyNot({ role, writes }) {
  if (writes && !account.user) return "Needs a signed-in user";
  return hasRole(role) ? "" : `Needs the role ${role}`;
}

function createRow() {
  let job;
  const [label, plan, last] = [element("strong"), element("span", "quiet"), element("span")];
  const [press, hint] = [button("", () => confirm(job)), element("span", "quiet")];
  const node = listItem("job", element("div", "what", label, plan), last, element("div", "press", press, hint));
  function update(latest) {
    job = latest;
    setText(label, job.label);
    setText(plan, sentence(`${job.when.join(" or ")}: ${job.does}`));
    const ended = job.last ? `${moment(job.last.time)} · ${job.last.message}` : "It has not run yet.";
    setText(last, STATES[job.state] ?? ended);
    const isWrong = job.state === "stopped" || (job.state === "ready" && job.last && job.last.outcome !== "done");
    setClass(last, "last", isWrong ? "wrong" : "quiet");
    setShown(press, job.button);
    setText(press, job.button);
    setNote(hint, job.button ? whyNot(job) : "");
    press.disabled = lost || job.state !== "ready" || Boolean(job.button && whyNot(job));
  }
  return { node, update };
}

function confirm({ job, button: words, does }) {
  askName({
    title: words,
    detail: sentence(`This will ${does}`),
    verb: "Run it",
    act: (by) => post("jobs/run", { job, by, does }).finally(() => refresher.restart()),
  });
}
