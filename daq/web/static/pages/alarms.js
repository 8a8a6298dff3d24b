// The alarm list, and the line above every view that shows the worst of it.

import { askName } from "../ask.js";
import { badge, needsAttention, setBadge } from "../badge.js";
import { button } from "../controls.js";
import { Rows, byId, element, listItem, note, section, setClass, setNote, setShown, setText, tag } from "../dom.js";
import { count, dotted, joined, moment } from "../format.js";
import { post } from "../service.js";

const MOST_AT_ONCE = 500; // keeps a request within the service's limit on its size
const SHELVING = { "30m": "30 minutes", "2h": "2 hours", "8h": "8 hours", "1d": "1 day", "7d": "7 days" };

const keyOf = (alarm) => JSON.stringify([alarm.device, alarm.point, alarm.code]);
const list = new Rows(tag("div", { id: "alarms", class: "card", role: "list" }), keyOf, createAlarm);
const headline = new Rows(byId("worst-alarm"), keyOf, createAlarm);
const summary = element("span");
const acknowledgeAll = button("Acknowledge all", () => acknowledge(waiting), { class: "end acts" });
const empty = note({ id: "no-alarms" });
let waiting = [];

export const title = "Alarms";
export const tab = badge();
export const view = section("alarms", element("div", "toolbar", summary, acknowledgeAll), list.parent, empty);

export function always({ alarms }) {
  const urgent = alarms.filter(needsAttention);
  const active = alarms.filter((alarm) => alarm.active && !alarm.shelved_until);
  const worst = urgent[0] ?? active[0];
  setBadge(tab, worst, worst && new Set([...urgent, ...active]).size);
  // The line is always there, so that an alarm does not move the page under a finger.
  const line = byId("worst-alarm");
  headline.show(worst ? [worst] : []);
  const shelved = alarms.filter((alarm) => alarm.shelved_until).length;
  line.dataset.calm = shelved ? `No alarms but ${shelved} shelved` : "No active alarms";
  setShown(line, view.hidden);
}

export function render({ alarms, lost }) {
  list.show(alarms);
  waiting = alarms.filter((alarm) => !alarm.acknowledged);
  const active = alarms.filter((alarm) => alarm.active).length;
  setText(summary, `${active} active · ${waiting.length} to acknowledge`);
  setShown(acknowledgeAll, waiting.length);
  const calm = lost ? "No alarm was listed at the last update." : "No alarms.";
  setNote(empty, alarms.length ? "" : calm);
}

function stateOf(alarm) {
  const by = alarm.acknowledged_by ? ` by ${alarm.acknowledged_by}` : "";
  const comment = alarm.comment ? `: ${alarm.comment}` : "";
  return joined(
    alarm.latched ? "Returned, but latched" : alarm.active ? "Active" : "Returned",
    alarm.acknowledged ? `acknowledged${by}${comment}` : "unacknowledged",
    alarm.chattering && "chattering",
    alarm.shelved_until && `shelved until ${moment(alarm.shelved_until)}`,
  );
}

function createAlarm(first) {
  let current = first;
  const severity = badge();
  const [message, facts, state] = ["message", "facts", "status"].map((n) => element("span", n));
  const shelving = button("", () => shelve(current), { class: "acts shelve" });
  const acknowledging = button("Acknowledge", () => acknowledge([current]), { class: "acts" });
  const tools = element("span", "tools", acknowledging, shelving);
  const node = listItem("alarm", severity, element("span", "what", message, facts), state, tools);

  function update(alarm) {
    current = alarm;
    const name = dotted(alarm.device, alarm.point, alarm.code);
    setClass(node, "alarm", alarm.severity, needsAttention(alarm) && alarm.active && "urgent");
    setBadge(severity, alarm, alarm.severity);
    setText(message, alarm.message);
    setText(facts, joined(name, moment(alarm.since), alarm.text && `value ${alarm.text}`));
    setText(state, stateOf(alarm));
    setShown(acknowledging, !alarm.acknowledged);
    setText(shelving, alarm.shelved_until ? "Unshelve" : "Shelve");
  }
  return { node, update };
}

const described = ({ device, message }) => `${device ?? "daq"}: ${message}`;

function acknowledge(alarms) {
  const seen = alarms.map(({ device, point, code, since }) => ({ device, point, code, since }));
  askName({
    title: `Acknowledge ${count(alarms.length, "alarm")}`,
    detail: `${described(alarms[0])}${seen[1] ? `, and ${seen.length - 1} more` : ""}`,
    verb: "Acknowledge",
    withComment: true,
    async act(by, { comment }) {
      let done = 0;
      for (let start = 0; start < seen.length; start += MOST_AT_ONCE) {
        const some = seen.slice(start, start + MOST_AT_ONCE);
        done += (await post("alarms/acknowledge", { by, comment, alarms: some })).acknowledged;
      }
      if (comment.trim() && !done) throw new Error("someone else was first, so your comment was not stored");
    },
  });
}

function shelve(alarm) {
  const { device, point, code, shelved_until: isShelved } = alarm;
  const verb = isShelved ? "Unshelve" : "Shelve";
  askName({
    title: `${verb} an alarm`,
    detail: described(alarm),
    verb,
    withComment: true,
    durations: isShelved ? {} : SHELVING,
    // With no `since`: an alarm that is raised again and again is the very one to shelve.
    act: (by, { comment, duration }) =>
      post("alarms/shelve", { by, comment, duration: duration || 0, alarms: [{ device, point, code }] }),
  });
}
