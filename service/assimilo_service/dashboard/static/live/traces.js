// What the Live chart draws.

import { band, eachReading, line, truthLine, VALUE } from "../traces.js";

const SENSOR_COLOURS = [2, 3, 5, 6].map((index) => `var(--series-${index})`);

export function estimateTraces({ time, variables: [variable] }) {
  const { mean, lower, upper, truth, readings } = variable;
  const size = time.length > 200 ? 4 : 6;
  return [
    ...hoveredBand("90% band", time, lower, upper, "band-1", { legendrank: 2 }),
    ...readings.map((sensor, index) => keptReadings(sensor, index, size)),
    truth && ranked(truthLine(time, truth), 3),
    ranked(line("Mean", time, mean, "series-1", { width: 2 }), 1),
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
    ...hoveredBand("Forecast band", time, lower, upper, "band-4", { showlegend: false, legendgroup }),
    { ...ranked(line("Forecast", time, mean, "series-4", { width: 2 }), 2000), legendgroup },
  ];
}

const ranked = (trace, legendrank) => ({ ...trace, uid: `line${legendrank}`, legendrank });

function hoveredBand(name, x, lower, upper, colour, more) {
  const [bottom, top] = band(name, x, lower, upper, colour);
  const hovertemplate = `%{customdata:.5~g} to ${VALUE}`;
  return [bottom, { ...top, customdata: lower, hoverinfo: "all", hovertemplate }].map((edge) => ({
    ...edge,
    legendgroup: name,
    ...more,
  }));
}

const dots = (readings, describe) => ({
  x: readings.map(({ time }) => time),
  y: readings.map(({ value }) => value),
  text: readings.map(describe),
  mode: "markers",
  hovertemplate: `${VALUE}, %{text}`,
});

function keptReadings(own, index, size) {
  const kept = eachReading([own]).filter(({ rejected }) => !rejected);
  const marker = {
    size,
    color: SENSOR_COLOURS[index % SENSOR_COLOURS.length],
    opacity: 0.8,
    symbol: kept.map(({ verdict }) => (verdict === "used" ? "circle" : "circle-open")),
  };
  return { name: own.sensor, uid: `sensor${index}`, ...dots(kept, ({ verdict }) => verdict), marker };
}

function rejectedReadings(readings) {
  const thrownOut = eachReading(readings).filter(({ rejected }) => rejected);
  const describe = ({ sensor, verdict }) => `${sensor}: ${verdict}`;
  const marker = { symbol: "x-thin", size: 8, color: "var(--bad)", line: { width: 2, color: "var(--bad)" } };
  return { name: "Rejected", uid: "rejected", ...dots(thrownOut, describe), marker };
}
