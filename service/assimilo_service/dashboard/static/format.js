// Numbers and times, for people.

const MISSING = "–";

export const count = (value) => value.toLocaleString("en-US");

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return MISSING;
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return value.toExponential(digits - 1);
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

/** A time as the API gives it: a number, or a date in UTC. */
export function time(value) {
  if (typeof value !== "string") return number(value, 10);
  return value.replace("T", " ").replace(/(:00)?(Z|\+00:00)$/, " UTC");
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
