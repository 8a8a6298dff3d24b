// An alarm's severity as a shape, a colour and a word. It is filled until it has been acknowledged.

import { element, setClass, setNote } from "./dom.js";

export const needsAttention = (alarm) => !alarm.acknowledged && !alarm.shelved_until;

export const badge = () => element("span", "badge");

export function setBadge(node, alarm, text) {
  setNote(node, text);
  if (alarm) setClass(node, "badge", alarm.severity, needsAttention(alarm) && "urgent");
}
