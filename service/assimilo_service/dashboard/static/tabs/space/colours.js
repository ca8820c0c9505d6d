// Colour scales for the mean and for its uncertainty.

const scale = (...names) => names.map((name, i) => [i / (names.length - 1), `var(--${name})`]);
const MEAN = scale("low-2", "low-1", "middle", "high-1", "high-2");
const DOUBT = scale("doubt-0", "doubt-1", "doubt-2");
// A vague start, or one wild value, would otherwise take the whole scale.
const TAIL = 0.005;

export const QUANTITIES = [
  { key: "mean", title: "Mean" },
  { key: "std", title: "Uncertainty" },
];

/** A layout's `coloraxis` for `rows` of the quantity `key`. */
export function colourAxis(key, rows) {
  const sorted = Float64Array.from(rows.flat()).sort();
  const skipped = Math.floor(TAIL * sorted.length);
  let [low, high] = [sorted[skipped], sorted.at(-1 - skipped)];
  if (key === "std") low = 0;
  else if (Math.min(-low, high) > 0.4 * Math.max(-low, high)) {
    high = Math.max(-low, high);
    low = -high;
  }
  return {
    colorscale: key === "std" ? DOUBT : MEAN,
    cmin: low,
    cmax: high > low ? high : low + 1,
    colorbar: { thickness: 10, outlinewidth: 0, xpad: 4, ypad: 0, tickformat: ".5~g" },
  };
}
