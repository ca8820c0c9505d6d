// What the Live chart draws.

const REJECTED = { outlier: "outlier", out_of_range: "out of range", stuck: "stuck" };
const SENSOR_COLOURS = [2, 3, 5, 6].map((index) => `var(--series-${index})`);
const VALUE = "%{y:.5~g}";

export function estimateTraces({ time, variables: [variable] }) {
  const { mean, lower, upper, truth, readings } = variable;
  const mode = time.length === 1 ? "markers" : "lines";
  const size = time.length > 200 ? 4 : 6;
  return [
    ...band("90% band", time, lower, upper, "var(--band-1)", { legendrank: 2 }),
    ...readings.map((sensor, index) => keptReadings(sensor, index, size)),
    truth && line("Truth", time, truth, { color: "var(--text)", width: 1.25, dash: "3px,3px" }, 3),
    { ...line("Mean", time, mean, { color: "var(--series-1)", width: 2 }, 1), mode },
    rejectedReadings(readings),
  ].filter((trace) => trace?.x.length);
}

export function forecastTraces({ forecasts }) {
  const time = forecasts.map((each) => each.time);
  const quantile = (level) => forecasts.map((each) => each.quantiles[level][0]);
  const mean = forecasts.map((each) => each.mean[0]);
  const [lower, upper] = [quantile("0.05"), quantile("0.95")];
  const legendgroup = "Forecast";
  return [
    ...band("Forecast band", time, lower, upper, "var(--band-4)", { showlegend: false, legendgroup }),
    { ...line("Forecast", time, mean, { color: "var(--series-4)", width: 2 }, 2000), legendgroup },
  ];
}

function line(name, x, y, style, legendrank) {
  return { name, uid: `line${legendrank}`, x, y, mode: "lines", line: style, legendrank, hovertemplate: VALUE };
}

function band(name, x, lower, upper, fillcolor, more) {
  const edge = { x, mode: "lines", line: { width: 0, color: fillcolor }, legendgroup: name, ...more };
  return [
    { ...edge, y: lower, showlegend: false, hoverinfo: "skip" },
    {
      ...edge,
      name,
      y: upper,
      fill: "tonexty",
      fillcolor,
      customdata: lower,
      hovertemplate: `%{customdata:.5~g} to ${VALUE}`,
    },
  ];
}

function keptReadings({ sensor, time, value, verdict }, index, size) {
  const isKept = (_, place) => !REJECTED[verdict[place]];
  const verdicts = verdict.filter(isKept);
  return {
    name: sensor,
    uid: `sensor${index}`,
    x: time.filter(isKept),
    y: value.filter(isKept),
    text: verdicts,
    mode: "markers",
    marker: {
      size,
      color: SENSOR_COLOURS[index % SENSOR_COLOURS.length],
      opacity: 0.8,
      symbol: verdicts.map((each) => (each === "used" ? "circle" : "circle-open")),
    },
    hovertemplate: `${VALUE}, %{text}`,
  };
}

function rejectedReadings(readings) {
  const points = readings.flatMap(({ sensor, time, value, verdict }) =>
    verdict.flatMap((each, place) =>
      REJECTED[each] ? [[time[place], value[place], `${sensor}: ${REJECTED[each]}`]] : [],
    ),
  );
  const [x, y, text] = [0, 1, 2].map((part) => points.map((point) => point[part]));
  const marker = { symbol: "x-thin", size: 8, color: "var(--bad)", line: { width: 2, color: "var(--bad)" } };
  const hovertemplate = `${VALUE}, %{text}`;
  return { name: "Rejected", uid: "rejected", x, y, text, mode: "markers", marker, hovertemplate };
}
