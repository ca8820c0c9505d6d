// What the filter now believes of one variable.

import { chart } from "../chart.js";
import { el, fill } from "../dom.js";
import { count, number } from "../format.js";
import { eachReading, line } from "../traces.js";
import { card, stat } from "../widgets.js";
import { getter, keepDrawn, moment, variableField } from "./shared/frame.js";

// A reading further than this many stds from the mean is told of, but would squash the chart.
const FURTHEST = 25;

export function show(view, context) {
  const { experiment, params, signal } = context;
  const get = getter(experiment.id, signal);
  const choice = variableField(experiment.variables, params, () => refresh());
  const plot = chart("Distribution of the variable", { height: 400 });
  const [stats, about, remark] = [el(".stats"), el("span"), el("p.hint")];

  async function draw() {
    const found = await get("/distribution", { variable: choice.variable });
    const { mean, std, lower, upper, median, truth, ensemble } = found;
    const readings = eachReading(found.readings);
    const reach = ensemble ? ensemble.edges.at(-1) - ensemble.edges[0] : 0;
    const isNear = ({ value }) => Math.abs(value - mean) <= Math.max(FURTHEST * std, reach);
    const belief = ensemble ? `${count(ensemble.size)} weighted members` : "A Gaussian";
    fill(about, `${belief}, after cycle ${count(found.cycle)} at ${moment(found.time)}.`);
    const digits = digitsFor(mean, std);
    fill(
      stats,
      stat("Mean", number(mean, digits)),
      stat("Standard deviation", number(std, 3)),
      stat("Median", number(median, digits)),
      stat("5% to 95%", `${number(lower, digits)} to ${number(upper, digits)}`),
      ensemble && stat("Effective size", number(ensemble.effective_size, 3)),
      truth !== null && stat("Truth", number(truth, digits)),
    );
    const far = readings.filter((reading) => !isNear(reading));
    const told = far.map((each) => `${each.sensor} read ${number(each.value)} (${each.verdict})`);
    fill(remark, `Off the chart: ${told.join("; ")}.`).hidden = !far.length;

    const shapes = [...(ensemble ? [histogram(ensemble), rug(ensemble)] : []), ...gaussian(found)];
    const marks = readings.filter(isNear).map(({ value, sensor, verdict, rejected }) => {
      const [name, colour] = rejected ? ["Rejected reading", "bad"] : ["Reading", "series-2"];
      return mark(name, value, colour, "solid", `${sensor}, ${verdict}`);
    });
    if (truth !== null) marks.push(mark("Truth", truth, "text", "dot", "Truth"));
    marks.forEach((each, i) => (each.showlegend = marks.findIndex((m) => m.name === each.name) === i));
    await plot.draw([...shapes, ...marks], {
      xaxis: { title: { text: found.name }, fixedrange: true, anchor: "y3" },
      yaxis: { title: { text: "Density" }, domain: [0.08, 1], rangemode: "tozero", fixedrange: true },
      yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
      yaxis3: { domain: [0, 0.08], visible: false, fixedrange: true },
      showlegend: true,
      dragmode: false,
    });
  }

  const content = card({ title: "Distribution", hint: about, actions: choice }, plot, remark, stats);
  const refresh = keepDrawn(view, context, content, draw, 500);
}

/** Enough that the mean and its quantiles read differently. */
const digitsFor = (mean, std) =>
  Math.min(Math.max(Math.ceil(Math.log10(Math.abs(mean) / std)) + 2 || 4, 3), 10);

function histogram({ edges, shares }) {
  const width = edges[1] - edges[0];
  return {
    type: "bar",
    name: "Members, by weight",
    x: shares.map((_, bin) => edges[bin] + width / 2),
    y: shares.map((share) => share / width),
    width,
    customdata: shares,
    marker: { color: "var(--series-1)", opacity: 0.6, line: { color: "var(--surface)", width: 1 } },
    hovertemplate: "%{customdata:.1%} near %{x:.4~g}<extra></extra>",
  };
}

/** Each member under the axis, as a dot whose area is its weight. */
function rug({ members, weights, edges }) {
  const kept = [...members.keys()].filter((i) => edges[0] <= members[i] && members[i] <= edges.at(-1));
  const heaviest = Math.max(...weights) || 1;
  return {
    name: "Members",
    showlegend: false,
    x: kept.map((i) => members[i]),
    y: kept.map(() => 0),
    yaxis: "y3",
    mode: "markers",
    customdata: kept.map((i) => weights[i]),
    marker: {
      color: "var(--series-1)",
      opacity: 0.4,
      size: kept.map((i) => 2 + 8 * Math.sqrt(weights[i] / heaviest)),
      line: { width: 0 },
    },
    hovertemplate: "%{x:.4~g}, weight %{customdata:.2~g}<extra></extra>",
  };
}

function gaussian({ mean, std, ensemble }) {
  if (!(std > 0)) return ensemble ? [] : [mark("Certain value", mean, "series-1", "solid", "Mean")];
  const scores = Array.from({ length: 141 }, (_, step) => (step - 70) / (ensemble ? 28 : 20));
  const x = scores.map((score) => mean + score * std);
  const y = scores.map((score) => Math.exp(-(score ** 2) / 2) / (std * Math.sqrt(2 * Math.PI)));
  if (ensemble) return [line("Gaussian, for comparison", x, y, "muted")];
  return [{ ...line("Gaussian", x, y, "series-1"), fill: "tozeroy", fillcolor: "var(--band-1)" }];
}

const mark = (name, value, colour, dash, text) => ({
  ...line(name, [value, value], [0, 1], colour, { width: 2, dash }),
  yaxis: "y2",
  text: [text, text],
  hovertemplate: "%{text}: %{x:.5~g}<extra></extra>",
});
