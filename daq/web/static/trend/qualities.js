// Why a point had no value, or a doubtful one, at the cursor. Buckets carry no quality, so each
// point's qualities are asked for when the cursor first needs them.

import { iso, words } from "../format.js";
import { get } from "../service.js";

export class Qualities {
  #known = new Map(); // by key: the period that was asked for, and the points of /api/trend
  #isAsking = false;

  constructor(onAnswer) {
    this.onAnswer = onAnswer;
  }

  clear() {
    this.#known = new Map();
  }

  /** The words for the last quality before `time`, unless that is good, or not known yet. */
  at(series, time) {
    const known = this.#known.get(series.key);
    if (!known || time > known.to) return void this.#ask(series);
    const quality = known.points.findLast(([at]) => at < time)?.[2] ?? "good";
    return quality === "good" ? undefined : words(quality);
  }

  async #ask({ key, device, point, unit, from, step, min }) {
    if (this.#isAsking) return;
    this.#isAsking = true;
    const [known, to] = [this.#known, from + step * min.length];
    const asked = { device, point, from: iso(from), to: iso(to), buckets: min.length };
    const { series = [] } = await get("trend", asked).catch(() => ({}));
    known.set(key, { to, points: series.filter((one) => one.unit === unit).flatMap((one) => one.points) });
    this.#isAsking = false;
    this.onAnswer();
  }
}
