// Where to measure next, and what the present sensors are worth.

import { api, experimentPath, explain } from "../api.js";
import { releaseCharts } from "../chart.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { questionForm } from "../placement/form.js";
import { rankingMap } from "../placement/map.js";
import { adviceCards, summary } from "../placement/tables.js";
import { card, notice } from "../widgets.js";

export function show(view, { experiment, params, signal }) {
  const form = questionForm(experiment, params, advise);
  const status = el("p.hint", { role: "status" });
  const results = el(".stack");
  const hint = "Each variable is tried as the place of one more sensor. Nothing is changed.";
  fill(view, card({ title: "Where to measure next", hint }, form, status), results);
  let asking = null;

  async function advise() {
    asking?.abort();
    asking = new AbortController();
    const options = { signal: AbortSignal.any([signal, asking.signal]) };
    form.showErrors([]);
    fill(status, "Working…").hidden = false;
    try {
      const json = form.question();
      const advice = await api(experimentPath(experiment.id, "/placement"), { json, ...options });
      const map = await rankingMap(experiment, advice, options);
      const warnings = advice.warnings.map(({ message }) => notice("warn", sentence(message)));
      fill(results, warnings, card("Advice", summary(advice)), map, adviceCards(advice));
      await map.draw();
    } catch (error) {
      const cause = explain(error);
      if (!cause) return;
      fill(results, !form.showErrors(error.errors) && notice("bad", sentence(cause)));
    }
    status.hidden = true;
    releaseCharts();
  }

  advise();
}
