// The diagnostics through time, and the rank histogram.

import { chart } from "../../chart.js";
import { el } from "../../dom.js";
import { level, line } from "../../traces.js";
import { card } from "../../widgets.js";
import { rankChart } from "../shared/ranks.js";

const FROM_ZERO = { rangemode: "tozero" };
/** Each line is a diagnostic's key, its name and its colour. */
const PANELS = [
  {
    title: "Innovations",
    hint: "Each reading less its forecast. Their mean should hover around 0.",
    lines: [["innovation_rms", "RMS", "series-1"], ["innovation_mean", "Mean", "series-3"]],
    level: () => 0,
  },
  {
    title: "Misfit",
    hint: "Squared innovations over what the filter expected of them. Near 1 is right.",
    lines: [["innovation_ratio", "Each cycle", "band-1"], ["misfit", "Running mean", "series-1"]],
    level: () => 1,
    axis: { type: "log", tickformat: "~g", tickvals: [0.1, 0.3, 1, 3, 10, 100, 1e4, 1e6] },
    // A lone reading that meets its forecast would stretch the axis over many decades.
    floor: 0.05,
  },
  {
    title: "Spread",
    hint: "How wrong the filter thinks it is. In a twin, its true error should be about the same.",
    lines: [["spread", "Spread", "series-1"], ["error", "Error against truth", "series-2"]],
    axis: FROM_ZERO,
  },
  {
    title: "Effective size",
    hint: "How many members carry weight. The dashed line is all of them.",
    lines: [["effective_size", "Effective size", "series-1"]],
    level: (filter) => filter.members,
    axis: FROM_ZERO,
  },
  {
    title: "Adjustment and inflation",
    hint: "The share of the state that was adjusted or resampled, and how much the forecast was widened.",
    lines: [
      ["adjusted_share", "Adjusted", "series-1"],
      ["resampled_share", "Resampled", "series-3"],
      ["inflation_factor", "Inflation (right)", "series-2", "y2"],
      ["inflation_added", "Variance added (right)", "series-4", "y2"],
    ],
    axis: { range: [-0.03, 1.03], tickformat: ".0%" },
  },
];

const highest = (traces) => Math.max(3, ...traces.flatMap(({ y }) => y));

export function healthCharts({ filter }, span) {
  const hasMembers = Boolean(filter?.members);
  const panels = hasMembers ? PANELS : PANELS.slice(0, 3);
  const plots = panels.map(({ title }) => chart(`${title} through time`, { height: 240, on: span.on }));
  const ranks = rankChart("Rank histogram");
  const hint =
    "Where values fall in what the filter expected, taken as Gaussian. Flat is right; a U is too sure, a hump too unsure, a slope biased.";
  const cards = panels.map((panel, index) => card(panel, plots[index]));

  function drawPanel(panel, plot, time, figures) {
    const traces = panel.lines
      .filter(([key]) => figures[key])
      .map(([key, name, colour, yaxis]) => ({ ...line(name, time, figures[key], colour), yaxis }));
    const hasRight = traces.some((trace) => trace.yaxis);
    const right = { overlaying: "y", side: "right", showgrid: false, tickmode: "auto" };
    const isCut = traces.some(({ y }) => y.some((value) => value !== null && value < panel.floor));
    const cut = isCut && { range: [Math.log10(panel.floor), Math.log10(highest(traces)) + 0.1] };
    return plot.draw(traces, {
      xaxis: span.axis(),
      yaxis: { ...panel.axis, ...cut, fixedrange: true },
      ...(hasRight && { yaxis2: { ...right, ...FROM_ZERO, fixedrange: true } }),
      shapes: panel.level ? [level(panel.level(filter))] : [],
      hovermode: "x unified",
      showlegend: true,
    });
  }

  function draw({ time, diagnostics }, scores) {
    const fixed = hasMembers && time.map(() => filter.inflation?.multiplicative ?? 1);
    const figures = { inflation_factor: fixed, ...diagnostics };
    const counts = [["Readings", scores.reading_ranks], ["Truth", scores.truth?.ranks]];
    return Promise.all([
      ...panels.map((panel, index) => drawPanel(panel, plots[index], time, figures)),
      ranks.show(counts),
    ]);
  }

  return Object.assign(el(".grid.aligned", cards, card({ title: "Rank histogram", hint }, ranks)), { draw });
}
