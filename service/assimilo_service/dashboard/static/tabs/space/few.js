// A few variables that have no places: each through time, and the path of two of them.

import { chart } from "../../chart.js";
import { el } from "../../dom.js";
import { band, line, truthLine } from "../../traces.js";
import { card, field, select } from "../../widgets.js";
import { period } from "../shared/period.js";

export const MOST_PANELS = 8;

export function fewVariables({ experiment, params, get, layer, onChange }) {
  const names = experiment.variables.slice(layer.first, layer.first + layer.count);
  const span = period(experiment, params, onChange);
  const height = Math.max(380, 110 * names.length);
  const panels = chart("Every variable through time", { height, on: span.on });
  const path = chart("Path of two variables", { height: 380 });
  const choices = [names[0], names.at(-1)].map((name) => select(names, name, onChange));

  async function draw() {
    const series = await get("/series", { variable: names, ...span.query() });
    span.showing(series);
    await Promise.all([drawPanels(series), names.length > 1 && drawPath(series)]);
  }

  function drawPanels({ time, variables }) {
    const axis = (index) => (index ? index + 1 : "");
    const layout = { xaxis: { ...span.axis(), anchor: `y${axis(names.length - 1)}` } };
    const traces = variables.flatMap(({ name, mean, lower, upper, truth }, index) => {
      const [top, share] = [1 - index / names.length, 1 / names.length];
      layout[`yaxis${axis(index)}`] = {
        domain: [Math.max(top - share, 0), top - (index ? 0.12 * share : 0)],
        title: { text: shortened(name) },
        fixedrange: true,
        nticks: 5,
      };
      const own = [...band("90% band", time, lower, upper), line("Mean", time, mean, "series-1")];
      if (truth) own.push(truthLine(time, truth));
      const shared = { yaxis: `y${axis(index)}`, ...(index && { showlegend: false }) };
      return own.map((trace) => ({ ...trace, ...shared }));
    });
    return panels.draw(traces, layout);
  }

  function drawPath({ variables, stride }) {
    const [a, b] = choices.map((choice) => variables[choice.selectedIndex]);
    const trail = line("Mean", a.mean, b.mean, "series-1", { width: 1.2 });
    // Lines between cycles that are far apart would show a path that was never taken.
    if (stride > 1) Object.assign(trail, { mode: "markers", marker: { ...trail.marker, size: 4 } });
    const last = line("Last", a.mean.slice(-1), b.mean.slice(-1), "series-2");
    last.marker.size = 10;
    const titled = ({ name }) => ({ title: { text: shortened(name) }, fixedrange: true });
    const truth = a.truth && b.truth && stride === 1 ? [truthLine(a.truth, b.truth)] : [];
    return path.draw([...truth, trail, last], { xaxis: titled(a), yaxis: titled(b) });
  }

  const hint = "These have no places to draw them at, so each has a panel.";
  const actions = [field("Across", choices[0]), field("Up", choices[1])];
  const cards = [
    card({ title: "Variables", hint }, panels),
    names.length > 1 && card({ title: "Path", actions }, path),
  ];
  return { controls: [span.controls, span.note], content: el(".grid", cards), draw };
}

const shortened = (name) => (name.length > 16 ? `${name.slice(0, 15)}…` : name);
