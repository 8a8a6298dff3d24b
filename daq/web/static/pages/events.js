// The event log, newest first.

import { badge, setBadge } from "../badge.js";
import { decimalCommaBox } from "../controls.js";
import { Rows, byId, element, listItem, note, section, setNote, tag, trouble } from "../dom.js";
import { SECOND, dotted, exactMoment, iso, joined, sentence, words } from "../format.js";
import { Refresher, csvAddress, get } from "../service.js";

const SHOWN = 500;
const REFRESH = 2 * SECOND;
const ALL_DEVICES = { device: "" };

const timeBox = (name, id) => element("label", "time", name, tag("input", { id, type: "datetime-local" }));
const commas = decimalCommaBox();
commas.className = "end";

export const title = "Events";
export const view = section(
  "events",
  element(
    "div",
    "toolbar",
    tag("select", { id: "event-device", "aria-label": "Device" }),
    timeBox("From", "events-from"),
    timeBox("Until", "events-until"),
    commas,
    tag("a", { id: "events-csv", class: "button", download: "" }, "Download CSV"),
  ),
  trouble({ id: "events-problem" }),
  tag("div", { id: "events", class: "card", role: "list" }),
  note({ id: "events-note" }),
);

const log = new Rows(byId("events"), (event) => event.id, createEvent);
const choices = new Rows(byId("event-device"), ({ device }) => device, createChoice);
const refresher = new Refresher(load);

export function render({ live, lost }) {
  choices.show([ALL_DEVICES, ...live.devices]);
  const { from = iso(0), ...rest } = chosen();
  byId("events-csv").href = csvAddress({ events: "true", from, ...rest });
  if (!lost) refresher.refreshAfter(REFRESH);
}

function chosen() {
  const [from, to] = ["events-from", "events-until"].map((id) => {
    const time = Date.parse(byId(id).value);
    return time >= 0 ? iso(time) : undefined;
  });
  return { device: byId("event-device").value, from, to };
}

async function load(signal) {
  try {
    const { events, more, damage } = await get("events", { ...chosen(), limit: SHOWN }, { signal });
    log.show(events);
    const cut = `These are the newest ${SHOWN}. Set “Until” for older ones, or download them all.`;
    setNote(byId("events-note"), more ? cut : events.length ? "" : "No events match.");
    setNote(byId("events-problem"), damage[0] && `Some events are missing: ${damage[0]}.`);
  } catch (error) {
    if (!signal.aborted) setNote(byId("events-problem"), sentence(error.message));
  }
}

function createChoice({ device }) {
  return { node: new Option(device || "All devices", device), update() {} };
}

function createEvent(event) {
  const what = event.state ?? event.kind;
  const abnormal = event.state ? event.state === "raised" : event.severity !== "info";
  let mark = element("span", "quiet", words(what));
  if (abnormal && event.severity) {
    mark = badge();
    setBadge(mark, { severity: event.severity, acknowledged: true }, words(what));
    mark.title = event.severity;
  }
  const source = dotted(event.device ?? event.group, event.point, event.code);
  const node = listItem(
    "event",
    element("time", "", exactMoment(event.time)),
    element("span", "kind", mark),
    element("span", "message", event.message),
    element("span", "facts", joined(source, event.text)),
  );
  return { node, update() {} };
}

for (const id of ["event-device", "events-from", "events-until"]) {
  byId(id).addEventListener("change", () => {
    log.show([]);
    setNote(byId("events-note"), "");
    refresher.restart();
  });
}
