// A batch's verdict, fields and lengths, in words.

import { element } from "../dom.js";
import { joined, words } from "../format.js";

export const VERDICTS = { pass: "Passed", fail: "Failed", not_proven: "Not proven" };
const TONES = { fail: "badge critical", not_proven: "badge warning" };

export const verdictMark = (verdict) =>
  element("span", TONES[verdict] ?? "verdict", verdict === "pass" ? "✓ " : "", VERDICTS[verdict]);

export function stateMark({ end, verdict, spec }) {
  if (verdict) return verdictMark(verdict);
  return element("span", "quiet", !end ? "Running" : spec ? "Being judged" : "No spec");
}

export const capital = (name) => name.charAt(0).toUpperCase() + words(name.slice(1));

export const fieldsText = (fields) =>
  joined(...Object.entries(fields).map(([name, value]) => `${capital(name)} ${value}`));

/** Never rounded up, so that a soak that is too short does not look enough. */
export function lengthText(seconds) {
  const whole = Math.max(Math.floor(seconds), 0);
  const parts = [[Math.floor(whole / 3600), "h"], [Math.floor(whole / 60) % 60, "min"], [whole % 60, "s"]];
  return parts.filter(([amount]) => amount).map((part) => part.join(" ")).join(" ") || "0 s";
}

export function soakText({ soak_seconds, is_soaking }) {
  if (soak_seconds === null) return "";
  return `Soak so far: ${lengthText(soak_seconds)}${is_soaking ? ", in the band now" : ""}`;
}

export const obstaclesText = (progress) =>
  progress?.obstacles.length ? `It can no longer pass. ${progress.obstacles.join(" ")}` : "";
