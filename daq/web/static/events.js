// The event log, newest first.

import { badge, setBadge } from "./alarms.js";
import { Rows, byId, element, listItem, setNote } from "./dom.js";
import { SECOND, dotted, exactMoment, iso, joined, sentence, words } from "./format.js";
import { Refresher, csvAddress, get } from "./service.js";

const SHOWN = 500;
const REFRESH = 2 * SECOND;
const ALL_DEVICES = { device: "" };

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
  const source = dotted(event.device, event.point, event.code);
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
