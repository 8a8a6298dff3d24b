// The alarm list, and the line above every view that shows the worst of it.

import { askName } from "./ask.js";
import { Rows, byId, element, listItem, setClass, setNote, setShown, setText } from "./dom.js";
import { count, dotted, joined, moment } from "./format.js";
import { post } from "./service.js";

const MOST_AT_ONCE = 500; // keeps a request within the service's limit on its size

const keyOf = (alarm) => JSON.stringify([alarm.device, alarm.point, alarm.code]);
const list = new Rows(byId("alarms"), keyOf, createAlarm);
const headline = new Rows(byId("worst-alarm"), keyOf, createAlarm);
let waiting = [];

export const needsAttention = (alarm) => !alarm.acknowledged && !alarm.shelved_until;

/** Severity as a shape, a colour and a word. It is filled until it has been acknowledged. */
export function badge() {
  return element("span", "badge");
}

export function setBadge(node, alarm, text) {
  setNote(node, text);
  if (alarm) setClass(node, "badge", alarm.severity, needsAttention(alarm) && "urgent");
}

export function renderSummary({ alarms }) {
  const urgent = alarms.filter(needsAttention);
  const active = alarms.filter((alarm) => alarm.active && !alarm.shelved_until);
  const worst = urgent[0] ?? active[0];
  setBadge(byId("alarm-count"), worst, worst && new Set([...urgent, ...active]).size);
  // The line is always there, so that an alarm does not move the page under a finger.
  const line = byId("worst-alarm");
  headline.show(worst ? [worst] : []);
  const shelved = alarms.filter((alarm) => alarm.shelved_until).length;
  line.dataset.calm = shelved ? `No alarms but ${shelved} shelved` : "No active alarms";
  setShown(line, byId("alarms-view").hidden);
}

export function render({ alarms, lost }) {
  list.show(alarms);
  waiting = alarms.filter((alarm) => !alarm.acknowledged);
  const active = alarms.filter((alarm) => alarm.active).length;
  setText(byId("alarm-summary"), `${active} active · ${waiting.length} to acknowledge`);
  setShown(byId("acknowledge-all"), waiting.length);
  const calm = lost ? "No alarm was listed at the last update." : "No alarms.";
  setNote(byId("no-alarms"), alarms.length ? "" : calm);
}

function stateOf(alarm) {
  const by = alarm.acknowledged_by ? ` by ${alarm.acknowledged_by}` : "";
  return joined(
    alarm.latched ? "Returned, but latched" : alarm.active ? "Active" : "Returned",
    alarm.acknowledged ? `acknowledged${by}` : "unacknowledged",
    alarm.chattering && "chattering",
    alarm.shelved_until && `shelved until ${moment(alarm.shelved_until)}`,
  );
}

function createAlarm(first) {
  let current = first;
  const severity = badge();
  const [message, facts, state] = ["message", "facts", "status"].map((n) => element("span", n));
  const button = element("button", "acts", "Acknowledge");
  button.addEventListener("click", () => acknowledge([current]));
  const node = listItem("alarm", severity, element("span", "what", message, facts), state, button);

  function update(alarm) {
    current = alarm;
    const name = dotted(alarm.device, alarm.point, alarm.code);
    setClass(node, "alarm", alarm.severity, needsAttention(alarm) && alarm.active && "urgent");
    setBadge(severity, alarm, alarm.severity);
    setText(message, alarm.message);
    setText(facts, joined(name, moment(alarm.since), alarm.text && `value ${alarm.text}`));
    setText(state, stateOf(alarm));
    setShown(button, !alarm.acknowledged);
  }
  return { node, update };
}

function acknowledge(alarms) {
  const seen = alarms.map(({ device, point, code, since }) => ({ device, point, code, since }));
  const [first] = alarms;
  askName({
    title: `Acknowledge ${count(alarms.length, "alarm")}`,
    detail: `${first.device}: ${first.message}${seen[1] ? `, and ${seen.length - 1} more` : ""}`,
    verb: "Acknowledge",
    async act(by) {
      for (let start = 0; start < seen.length; start += MOST_AT_ONCE) {
        await post("alarms/acknowledge", { by, alarms: seen.slice(start, start + MOST_AT_ONCE) });
      }
    },
  });
}

byId("acknowledge-all").addEventListener("click", () => acknowledge(waiting));
