// What a series' buckets say. A series has `from` and `step` in milliseconds, and the lists `min`,
// `max`, `mean`, `last` and `coverage` of /api/trends. It may have `until`: nothing is known yet
// about the time after that, which is not the same as a gap.

const MOST_DECIMALS = 6;

export const startOf = (series, index) => series.from + index * series.step;

export const indexAt = (series, time) => Math.floor((time - series.from) / series.step);

export const hasValues = (series) => series.min.some((_, index) => isKnown(series, index));

export const isKnown = ({ min, coverage }, index) => min[index] !== null || coverage[index] > 0;

/** Whether a reading stands across the edge between this bucket and the one before it. */
export const joinsEarlier = ({ coverage }, index) =>
  coverage[index - 1] === 1 || (coverage[index] === 1 && coverage[index - 1] > 0);

/** The last reading up to the bucket's end, or null if the whole bucket is a gap. */
export function valueAt(series, index) {
  if (!(index in series.min && isKnown(series, index))) return null;
  return series.last[index] ?? series.mean[index]; // with no reading, the mean is the one that stands
}

/** The lowest and highest value, with a reading that stands from before the period. */
export function rangeOf(series) {
  const values = series.min.flatMap((min, index) =>
    isKnown(series, index) ? [min ?? series.mean[index], series.max[index] ?? series.mean[index]] : [],
  );
  return values.length ? [Math.min(...values), Math.max(...values)] : [];
}

const isDue = (series, index) => !(startOf(series, index + 1) > series.until);

/** How much of a bucket is a gap. The time before the first value is left blank instead. */
export function gapShares(series) {
  const first = series.min.findIndex((_, index) => isKnown(series, index));
  return series.coverage.map((share, index) => (index > first && isDue(series, index) ? 1 - share : 0));
}

/** The share of the period that is no gap. */
export function knownShare(series) {
  const shares = series.coverage.filter((_, index) => isDue(series, index));
  return shares.length ? shares.reduce((sum, share) => sum + share) / shares.length : null;
}

const readings = ({ min, max, last }) => [...min, ...max, ...last].filter((value) => value !== null);

/** Counts and switches hold their value until the next reading. Measurements glide. */
export const isStepped = (series) => !series.unit && readings(series).every(Number.isInteger);

export const isBand = (series) =>
  series.states?.length > 0 ||
  (isStepped(series) && hasValues(series) && rangeOf(series).every((end) => end === 0 || end === 1));

export const stateName = ({ states }, value) =>
  states?.find(([number]) => number === value)?.[1] ?? String(value);

/** Writes numbers with as many decimals as the series' readings have, and `more`. */
export function formatter(series) {
  const values = readings(series);
  let decimals = 0;
  const fits = (value) => Math.round(value * 10 ** decimals) / 10 ** decimals === value;
  while (decimals <= MOST_DECIMALS && !values.every(fits)) decimals += 1;
  return (value, more = 0) => {
    if (value === null) return "—";
    // A trend is made of 64-bit floats, which do not hold every larger integer.
    if (Math.abs(value) > Number.MAX_SAFE_INTEGER) return `≈ ${value.toExponential(6)}`;
    if (decimals > MOST_DECIMALS || !values.length) return String(Number(value.toPrecision(7)));
    return value.toFixed(decimals + more);
  };
}

/** Joins neighbours that are alike: `[{start, end, kind}]` for each index whose kind is not null. */
export function runsOf(series, kinds) {
  const runs = [];
  kinds.forEach((kind, index) => {
    if (kind === null) return;
    if (kind !== kinds[index - 1]) runs.push({ start: startOf(series, index), kind });
    runs.at(-1).end = startOf(series, index + 1);
  });
  return runs;
}
