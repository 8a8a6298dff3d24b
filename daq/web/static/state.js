// What the viewer knows of the service, which it asks once a second for what has changed.

import { SECOND } from "./format.js";
import { get } from "./service.js";

export const POLL = SECOND;
const LOST_AFTER = 4 * SECOND;
const CONFIG_KEPT = 10 * SECOND;
const STALE_INTERVALS = 3;
const STALE_GRACE = 3; // seconds, for the way from the service to the screen
const NORMAL_QUALITIES = ["good", "off"];

const instant = () => ({ wall: Date.now(), steady: performance.now() });
let configHeard = -Infinity;

/** A point's key is "device/point": a name holds no slash. */
export const keyOf = ({ device, point }) => `${device}/${point ?? ""}`;

export const state = {
  live: null, // as /api/live gives it, but a point's `time` is not kept up
  liveGroup: undefined, // the group to which `live` is limited
  alarms: [],
  groups: [],
  limits: [],
  timezone: "UTC", // the config's
  failure: null,
  heard: instant(),
  /** Since the last answer was asked for. Only the wall clock counts a computer's sleep. */
  get silence() {
    return Math.max(Date.now() - this.heard.wall, performance.now() - this.heard.steady);
  },
  get lost() {
    return this.failure !== null || this.silence > LOST_AFTER + POLL;
  },
  /** By the service's clock, which stamps the history. */
  get now() {
    return Math.round(Date.parse(this.live.time) + this.silence);
  },
  group(name) {
    return this.groups.find((group) => group.name === name);
  },
  /** By key: each point's `reading`, its age in `seconds`, `stale`, `bad` and its worst `alarm`. */
  judgedPoints() {
    const { lost, silence } = this;
    const worst = this.worstAlarms();
    const judge = (device, reading) => {
      const key = keyOf({ device, point: reading.point });
      const seconds = reading.age + silence / SECOND;
      const overdue = seconds > STALE_INTERVALS * reading.interval + STALE_GRACE;
      // A silent device is asked only now and then, and its quality already says so.
      const stale = lost || (overdue && reading.quality !== "comm_error");
      const bad = !NORMAL_QUALITIES.includes(reading.quality);
      return [key, { device, reading, seconds, stale, bad, alarm: worst.get(key) }];
    };
    return new Map(this.live.devices.flatMap(({ device, points }) => points.map((p) => judge(device, p))));
  },
  worstAlarms() {
    const active = this.alarms.filter((alarm) => alarm.active).reverse();
    return new Map(active.map((alarm) => [keyOf(alarm), alarm]));
  },
};

/** `wanted()` names the group to ask for, if any. */
export async function refresh(wanted) {
  const asked = instant();
  const ask = (route, parameters) => get(route, parameters, { patience: LOST_AFTER });
  try {
    if (asked.steady - configHeard > CONFIG_KEPT) {
      const [{ groups, timezone }, { limits }] = await Promise.all([ask("groups"), ask("limits")]);
      Object.assign(state, { groups, timezone, limits });
      configHeard = asked.steady;
    }
    const group = state.group(wanted())?.name;
    const [answer, { alarms }] = await Promise.all([
      ask("live", { group, since: state.live?.version }),
      ask("alarms"),
    ]);
    if (answer.devices) configHeard = -Infinity; // the points have changed, so the config may have
    const live = { ...answer, devices: answer.devices ?? answer.changes.map(applyChanges) };
    Object.assign(state, { live, liveGroup: group, alarms, failure: null, heard: asked });
  } catch (error) {
    configHeard = -Infinity;
    if (error.status !== 400) state.failure = error; // 400: a reload has just removed the group
  }
}

function applyChanges({ ages, points, ...facts }, place) {
  const device = Object.assign(state.live.devices[place], facts);
  for (const [index, value, text, quality, state_name = null, bits = []] of points) {
    Object.assign(device.points[index], { value, text, quality, state_name, bits });
  }
  const each = ages.flatMap(([count, age]) => Array(count).fill(age));
  device.points.forEach((point, index) => (point.age = each[index]));
  return device;
}
