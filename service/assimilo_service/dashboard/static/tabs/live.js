// One variable through time.

import { api, experimentPath } from "../api.js";
import { chart } from "../chart.js";
import { el, fill } from "../dom.js";
import { picker } from "../picker.js";
import { remember } from "../routes.js";
import { card, field, notice } from "../widgets.js";

export function show(view, { experiment, live, params, signal }) {
  const { id, variables } = experiment;
  let variable = variables[Math.max(0, variables.indexOf(params.get("variable")))];
  const plot = chart("Estimate through time", { height: 420 });
  const trouble = el("div");
  const choice = picker(variables, variables.indexOf(variable), (index) => {
    variable = variables[index];
    remember({ variable });
    refresh();
  });
  fill(view, trouble, card({ title: "Estimate", actions: field("Variable", choice) }, plot));

  async function draw() {
    const query = { variable, after: Math.max(0, experiment.cycles - 200) };
    const { analyses } = await api(experimentPath(id, "/analyses"), { query, signal });
    const x = analyses.map((analysis) => analysis.time);
    const y = analyses.map((analysis) => analysis.mean[0]);
    await plot.draw([{ name: variable, x, y, line: { color: "var(--series-1)" } }], {
      showlegend: true,
    });
  }

  const onError = (cause) => fill(trouble, cause && notice("bad", cause));
  const refresh = live.follow(draw, { signal, pause: 250, onError });
}
