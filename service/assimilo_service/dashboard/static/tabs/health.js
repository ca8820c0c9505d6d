// Whether the filter can be believed, and what to try if not.

import { el, fill } from "../dom.js";
import { number, plural } from "../format.js";
import { card, notice, stat } from "../widgets.js";
import { healthCharts } from "./health/charts.js";
import { findings } from "./health/findings.js";
import { sensorTable } from "./health/sensors.js";
import { getter, keepDrawn, percent } from "./shared/frame.js";
import { period } from "./shared/period.js";

const RECENT_CYCLES = 200;
// The server goes through each reading of the recent cycles, so many sensors get fewer of them.
const RECENT_READINGS = 50_000;

export function show(view, context) {
  const { experiment, params, signal } = context;
  const get = getter(experiment.id, signal);
  const span = period(experiment, params, () => refresh());
  const charts = healthCharts(experiment.spec, span);
  const sensors = sensorTable(() => refresh());
  const [advice, stats, covered] = [el(".findings"), el(".stats"), el("span")];
  let advised;

  async function draw() {
    const affordable = Math.floor(RECENT_READINGS / experiment.spec.sensors.length);
    const cycles = Math.max(5, Math.min(RECENT_CYCLES, affordable));
    const [series, scores, recent, recentScores] = await Promise.all([
      get("/series", span.query()),
      get("/scores", span.query()),
      get("/diagnostics", { cycles, ...sensors.query() }),
      get("/scores", { last: cycles }),
    ]);
    fill(covered, `From the newest ${plural(recent.recent_cycles, "cycle")}.`);
    showAdvice(findings(experiment.spec, recent, recentScores));
    showStats(recentScores);
    span.showing(series);
    sensors.show(recent);
    await charts.draw(series, scores);
  }

  /** Only when it changes, as a screen reader reads it out each time. */
  function showAdvice(found) {
    if (advised === (advised = JSON.stringify(found))) return;
    fill(advice, found.map(({ tone, what, remedy }) => notice(tone, el("strong", what), el("p", remedy))));
  }

  function showStats({ means, truth }) {
    fill(
      stats,
      stat("Misfit (1 is right)", number(means.misfit, 3)),
      stat("Innovation RMS per cycle", number(means.innovation_rms, 3)),
      stat("Spread", number(means.spread, 3)),
      truth && stat("Error against truth", number(means.error, 3)),
      truth && stat("Truth in 90% band", percent(truth.coverage)),
      "effective_size" in means && stat("Effective size", number(means.effective_size, 3)),
    );
  }

  const content = [
    card({ title: "How it is doing", hint: covered }, advice, stats),
    el(".toolbar", span.controls, span.note),
    charts,
    sensors,
  ];
  const refresh = keepDrawn(view, context, content, draw, 2000);
}
