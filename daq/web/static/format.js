// Times, in the browser's zone, and words. Values are not formatted here: daq sends their text.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const MOST_PADDED_DECIMALS = 3;

const two = (number) => String(number).padStart(2, "0");

export function day(time) {
  const date = new Date(time);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
}

export function clock(time) {
  const date = new Date(time);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
}

export const moment = (time) => `${day(time)} ${clock(time)}`;

export const exactMoment = (time) =>
  `${moment(time)}.${String(new Date(time).getMilliseconds()).padStart(3, "0")}`;

export const zone = (time) =>
  new Intl.DateTimeFormat(undefined, { timeZoneName: "short" })
    .formatToParts(new Date(time))
    .find(({ type }) => type === "timeZoneName").value;

export const iso = (time) => new Date(time).toISOString();

export function age(seconds) {
  if (seconds < 1) return "<1 s";
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} d`;
}

/** For one point's values: 97.6 follows 97.58. Blank digits keep the decimal point from jumping. */
export function padder() {
  let mostDecimals = 0;
  return (text) => {
    const decimals = /^-?\d+\.(\d+)$/.exec(text)?.[1].length;
    if (!(decimals <= MOST_PADDED_DECIMALS)) return text;
    mostDecimals = Math.max(mostDecimals, decimals);
    return text + "\u2007".repeat(mostDecimals - decimals);
  };
}

export const words = (code) => code.replaceAll("_", " ");

export const count = (number, noun) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export const dotted = (...parts) => parts.filter(Boolean).join(".");

export const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");

/** The `?…` of an address. A list repeats its key, and a parameter without a value is left out. */
export function queryOf(parameters) {
  const pairs = Object.entries(parameters).flatMap(([key, value]) => [value].flat().map((one) => [key, one]));
  const query = String(new URLSearchParams(pairs.filter(([, value]) => value)));
  return query && `?${query}`;
}
