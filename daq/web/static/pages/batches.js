// Batches: the groups and the list, one batch's record, or some laid over each other.

import { changes } from "../batches/actions.js";
import { groupList, showGroups } from "../batches/groups.js";
import { MOST_COMPARED, finder, loadList } from "../batches/list.js";
import { loadOverlay, overlay } from "../batches/overlay.js";
import { loadRecord, record } from "../batches/record.js";
import { element, note, section, setNote, setShown, tag, trouble } from "../dom.js";
import { SECOND, joined, sentence } from "../format.js";
import { Refresher, get } from "../service.js";

const LIST_REFRESH = 30 * SECOND; // finding reads every batch's record, so it is done sparingly

const [problem, noGroups] = [trouble({ id: "batches-problem" }), note()];
const back = element("div", "toolbar", tag("a", { href: "#batches", class: "button" }, "← All batches"));
const home = element("div", "", groupList, noGroups, finder);
const refresher = new Refresher(load);
let [id, compared, isNew] = [null, [], true];
let listed = {};

document.head.append(tag("link", { rel: "stylesheet", href: "static/pages/batches.css" }));

export const title = "Batches";
export const view = section("batches", back, problem, home, record, overlay);

export function open(parameters) {
  [id, compared, isNew] = [parameters.get("id"), parameters.getAll("compare").slice(0, MOST_COMPARED), true];
  const isHome = !id && !compared.length;
  setShown(home, isHome);
  setShown(back, !isHome);
  setShown(record, false);
  setShown(overlay, !id && !isHome);
}

export function render({ lost }) {
  if (lost) return;
  if (isNew) reload();
  else refresher.refreshAfter(SECOND / 2);
}

function reload() {
  [isNew, listed] = [false, {}];
  refresher.restart();
}

changes.addEventListener("change", reload);

async function load(signal) {
  try {
    const { groups } = await get("batches/running", {}, { signal });
    const damage = await (id ? loadRecord(id, groups, signal) : compared.length ? loadOverlay(compared, signal) : loadHome(groups, signal));
    setNote(problem, damage[0] && `A part of the record is missing: ${damage[0]}.`);
  } catch (error) {
    if (!signal.aborted) setNote(problem, sentence(error.message));
  }
}

async function loadHome(groups, signal) {
  showGroups(groups);
  setNote(noGroups, groups.length ? "" : "A batch belongs to a group of points, and the config has no groups.");
  const [running, now] = [joined(...groups.map((group) => group.running?.id)), performance.now()];
  if (running !== listed.running) listed = { running, eagerUntil: now + 5 * SECOND }; // a verdict is on its way
  if (now < listed.eagerUntil || now > listed.due || !listed.damage) {
    Object.assign(listed, { damage: await loadList(groups, signal), due: now + LIST_REFRESH });
  }
  return listed.damage;
}
