// Arithmetic on times, which the API gives as numbers or as dates.

/** A date counts in milliseconds. Plotly writes dates in UTC, but with a space and no zone. */
export function toNumber(time) {
  if (typeof time === "number") return time;
  const [day, clock = "00"] = time.replace(/Z$/, "").split(/[T ]/);
  return Date.parse(`${day}T${clock.length === 2 ? `${clock}:00` : clock}Z`);
}

/** `number` as a time of the same kind as `like`. */
export const toTime = (number, like) =>
  typeof like === "number" ? Number(number.toPrecision(14)) : new Date(Math.round(number)).toISOString();

/** The span `{start, end}`, widened by `factor` and moved by `shift` of its width. */
export function moved({ start, end }, factor, shift) {
  const width = toNumber(end) - toNumber(start);
  const middle = toNumber(start) + (0.5 + shift) * width;
  const half = (factor * width) / 2;
  return { start: toTime(middle - half, start), end: toTime(middle + half, start) };
}

/** A gap that occurs, so that a model with whole steps can be run to its multiples. */
export function usualGap(times) {
  const gaps = times.slice(1).map((time, index) => toNumber(time) - toNumber(times[index]));
  return gaps.sort((a, b) => a - b)[gaps.length >> 1];
}
