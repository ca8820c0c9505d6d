// Where to measure next, and what the present sensors are worth.

import { api, experimentPath, explain } from "../api.js";
import { releaseCharts } from "../chart.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { questionForm } from "../placement/form.js";
import { rankingMap } from "../placement/map.js";
import { adviceCards, summary } from "../placement/tables.js";
import { card, notice } from "../widgets.js";

const UNSTARTED =
  "There are no readings yet and no start time, so this is for the first reading, " +
  "and “Read after” has no effect.";

/** Readings may have come since the page was opened. */
async function isUnstarted({ id, spec, cycles }, options) {
  if (cycles || spec.initial.time !== null) return false;
  return !(await api(experimentPath(id), options)).cycles;
}

/** A prior with no time of its own belongs to that of the first reading. */
function forFirstReading({ lead, ...question }, { spec }) {
  return { ...question, time: spec.time_unit ? new Date().toISOString().slice(0, 10) : 0 };
}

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
      const unstarted = await isUnstarted(experiment, options);
      const json = unstarted ? forFirstReading(form.question(), experiment) : form.question();
      const advice = await api(experimentPath(experiment.id, "/placement"), { json, ...options });
      const map = await rankingMap(experiment, advice, options);
      const warnings = advice.warnings.map(({ message }) => notice("warn", sentence(message)));
      if (unstarted) warnings.unshift(notice("warn", UNSTARTED));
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
