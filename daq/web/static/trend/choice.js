// What the trend shows. The page's address holds it, so that it can be bookmarked and shared.

import { addressOf } from "../controls.js";
import { remember, remembered } from "../dom.js";
import { DAY, MINUTE, SECOND, iso } from "../format.js";
import { state } from "../state.js";

export const MOST_POINTS = 64; // besides a group's
const [SHORTEST, LONGEST] = [2 * SECOND, 3600 * DAY];

// `until` is null while following live. `hidden` has the keys of series.
export const choice = { group: undefined, points: [], hidden: [], span: 5 * MINUTE, until: null };

export function readChoice(parameters) {
  if (!["group", "point", "span"].some((key) => parameters.has(key))) {
    parameters = new URLSearchParams(remembered("trend"));
  }
  const span = Number(parameters.get("span")) * SECOND || choice.span;
  const until = Date.parse(parameters.get("until"));
  const keys = parameters.getAll("point").filter((key) => key.split("/").length === 2);
  Object.assign(choice, {
    group: parameters.get("group") ?? undefined,
    points: [...new Set(keys)].slice(0, MOST_POINTS),
    hidden: parameters.getAll("hide"),
    span: Math.round(Math.min(Math.max(span, SHORTEST), LONGEST)),
    until: until > 0 ? until : null,
  });
  amend({});
}

const address = ({ group, points, hidden, span, until }) =>
  addressOf("trend", { group, point: points, hide: hidden, span: span / SECOND, until: until && iso(until) });

/** A step that the browser's Back button undoes. */
export function choose(changes) {
  if (changes.until >= state.now) changes.until = null;
  location.hash = address({ ...choice, ...changes });
}

/** A change that needs no new readings. */
export function amend(changes) {
  history.replaceState(null, "", address(Object.assign(choice, changes)));
  remember("trend", address({ ...choice, until: null }).split("?")[1]);
}

export function period() {
  const to = choice.until ?? state.now;
  return { from: Math.max(to - choice.span, 0), to };
}

/** The parameters that name the chosen points to the service. */
export const chosenPoints = () => ({
  group: choice.group,
  point: choice.points.map((key) => key.replace("/", ".")),
});
