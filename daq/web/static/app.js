// Keeps the state fresh, says when the service is lost, and switches between the pages.

import { needsAttention } from "./badge.js";
import { byId, setNote, setShown, setText, tag } from "./dom.js";
import { SECOND, age, clock, moment, sentence, zone } from "./format.js";
import { PAGES } from "./pages.js";
import { POLL, refresh, state } from "./state.js";
import { hasRole } from "./user.js";

let page;
let nextPoll = null; // null while a poll is under way

const wantedGroup = () => page.group?.();
const hasItsValues = () => [undefined, wantedGroup()].includes(state.liveGroup);

async function poll() {
  const asked = performance.now();
  clearTimeout(nextPoll);
  nextPoll = null;
  await refresh(wantedGroup);
  const pause = hasItsValues() || state.lost ? POLL - (performance.now() - asked) : 0;
  nextPoll = setTimeout(poll, Math.max(pause, POLL / 4));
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
    for (const each of PAGES.values()) each.always?.(state);
    if (lost || hasItsValues()) page.render(state);
  }
  for (const button of document.querySelectorAll(".acts")) button.disabled = lost || !hasRole("operator");
  const waiting = state.alarms.filter(needsAttention).length;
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
  const opened = PAGES.get(wanted) ?? PAGES.get("live");
  if (page !== opened) scrollTo(0, 0);
  page = opened;
  for (const each of PAGES.values()) {
    setShown(each.view, each === page);
    tabs.get(each).setAttribute("aria-current", each === page ? "page" : "false");
  }
  page.open?.(new URLSearchParams(query));
  if (nextPoll !== null && !hasItsValues()) poll();
  render();
}

const tabs = new Map();
for (const [name, each] of PAGES) {
  each.view.setAttribute("aria-label", each.title);
  tabs.set(each, tag("a", { href: `#${name}` }, each.title, each.tab ?? ""));
}
document.querySelector("nav").append(...tabs.values());
addEventListener("resize", render);
addEventListener("hashchange", route);
// Only what is typed: a choice in a list must reach its page before that is drawn again.
addEventListener("input", ({ target }) => target.matches("input") && setTimeout(render));
document.addEventListener("visibilitychange", render);
// A request that hangs must not leave old values looking live.
setInterval(() => state.silence > 2 * POLL && render(), POLL / 2);
route();
poll();
