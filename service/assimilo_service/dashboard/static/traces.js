// The marks that several charts share.

const REJECTED = new Set(["outlier", "out_of_range", "stuck"]);

export const VALUE = "%{y:.5~g}";

export const line = (name, x, y, colour, style = {}) => ({
  name,
  x,
  y,
  mode: x.length > 1 ? "lines" : "markers",
  line: { color: `var(--${colour})`, width: 1.6, ...style },
  marker: { color: `var(--${colour})` },
  connectgaps: true,
  hovertemplate: VALUE,
});

export const truthLine = (x, y) => line("Truth", x, y, "text", { width: 1.2, dash: "3px,3px" });

export function band(name, x, lower, upper, colour = "band-1") {
  const edge = { x, mode: "lines", line: { width: 0, color: `var(--${colour})` }, hoverinfo: "skip" };
  return [
    { ...edge, y: lower, showlegend: false },
    { ...edge, y: upper, name, fill: "tonexty", fillcolor: `var(--${colour})` },
  ];
}

/** A series' readings, as `{sensor, time, value, verdict, rejected}` each. */
export const eachReading = (readings) =>
  readings.flatMap(({ sensor, time, value, verdict }) =>
    time.map((at, index) => ({
      sensor,
      time: at,
      value: value[index],
      verdict: verdict[index].replaceAll("_", " "),
      rejected: REJECTED.has(verdict[index]),
    })),
  );

/** A dashed level across a chart, for its `shapes`. */
export const level = (y) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color: "var(--muted)", width: 1, dash: "dash" },
});
