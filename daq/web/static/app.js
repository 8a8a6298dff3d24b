// Polls the service, says when it is lost, and switches between the views.
// A view has `render(state)`, called at least once a second, and may have `open(parameters)`.

import * as alarms from "./alarms.js";
import * as diagnostics from "./diagnostics.js";
import { byId, remembered, remember, setNote, setShown, setText } from "./dom.js";
import * as events from "./events.js";
import { SECOND, age, clock, moment, sentence, zone } from "./format.js";
import * as live from "./live.js";
import { get } from "./service.js";
import * as trend from "./trend.js";

const VIEWS = { live, trend, alarms, events, diagnostics };
const POLL = SECOND;
const LOST_AFTER = 4 * SECOND;

const state = {
  live: null,
  alarms: [],
  failure: null,
  heard: { wall: Date.now(), steady: performance.now() },
  /** Since the last answer was asked for. Only the wall clock counts a computer's sleep. */
  get silence() {
    return Math.max(Date.now() - this.heard.wall, performance.now() - this.heard.steady);
  },
  get lost() {
    return this.failure !== null || this.silence > LOST_AFTER + POLL;
  },
  /** By the service's clock, which stamps the history. */
  get now() {
    return Math.round(Date.parse(this.live.time) + this.silence);
  },
};
let view;

async function poll() {
  const asked = { wall: Date.now(), steady: performance.now() };
  try {
    const options = { patience: LOST_AFTER };
    const [values, list] = await Promise.all([get("live", {}, options), get("alarms", {}, options)]);
    Object.assign(state, { live: values, alarms: list.alarms, failure: null, heard: asked });
  } catch (error) {
    state.failure = error;
  }
  setTimeout(poll, Math.max(POLL - (performance.now() - asked.steady), POLL / 4));
  render();
}

function render() {
  const { lost, live: values } = state;
  document.body.classList.toggle("lost", lost);
  renderConnection();
  if (values) {
    setText(byId("collector"), values.collector);
    setShown(byId("sign-out"), values.needs_token);
    const problem = !lost && values.problem;
    setNote(byId("problem"), problem ? `daq is not recording as it should: ${problem}` : "");
    alarms.renderSummary(state);
    view.render(state);
  }
  for (const button of document.querySelectorAll(".acts")) button.disabled = lost;
  const waiting = state.alarms.filter(alarms.needsAttention).length;
  const mark = lost ? "No connection · " : waiting ? `(${waiting}) ` : "";
  document.title = `${mark}${values ? `${values.collector} · ` : ""}daq`;
}

function renderConnection() {
  const { lost, live: values, failure } = state;
  const signedOut = failure?.status === 401;
  setShown(byId("lost"), lost);
  setShown(byId("sign-in"), signedOut);
  if (!lost) {
    if (values) setText(byId("connection"), `Live at ${clock(values.time)} ${zone(values.time)}`);
    return;
  }
  setText(byId("connection"), "Not live");
  const refusal = failure?.status === 403 ? sentence(failure.message) : "No connection to daq.";
  setText(byId("lost-why"), signedOut ? "You are signed out." : refusal);
  const since = values ? `Nothing here is live: the last update was ${moment(values.time)}.` : "";
  setText(byId("lost-since"), since);
  if (values) setText(byId("connection"), `Not live for ${age(state.silence / SECOND)}`);
}

function route() {
  const [wanted, query] = location.hash.slice(1).split("?");
  const name = Object.hasOwn(VIEWS, wanted) ? wanted : "live";
  if (view !== VIEWS[name]) scrollTo(0, 0);
  view = VIEWS[name];
  for (const each of Object.keys(VIEWS)) setShown(byId(`${each}-view`), each === name);
  for (const link of document.querySelectorAll("nav a")) {
    link.setAttribute("aria-current", link.hash === `#${name}` ? "page" : "false");
  }
  view.open?.(new URLSearchParams(query));
  render();
}

const commaBoxes = document.querySelectorAll(".decimal-comma");
for (const box of commaBoxes) {
  box.checked = Boolean(remembered("decimalComma"));
  box.addEventListener("change", () => {
    remember("decimalComma", box.checked ? "true" : "");
    for (const other of commaBoxes) other.checked = box.checked;
  });
}
addEventListener("hashchange", route);
addEventListener("input", () => setTimeout(render));
document.addEventListener("visibilitychange", render);
// A request that hangs must not leave old values looking live.
setInterval(() => state.silence > 2 * POLL && render(), POLL / 2);
route();
poll();
