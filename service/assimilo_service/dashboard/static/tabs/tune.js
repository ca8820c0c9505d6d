// Choosing numbers of the spec from the stored readings.

import { api, experimentPath, explain } from "../api.js";
import { releaseCharts } from "../chart.js";
import { el, fill, stylesheet } from "../dom.js";
import { plural, sentence, time } from "../format.js";
import { remember } from "../routes.js";
import { card, notice, table } from "../widgets.js";
import { requestForm } from "./tune/form.js";
import { followTuning, statusOf } from "./tune/job.js";

await stylesheet(import.meta.resolve("./tune/tune.css"));

export async function show(view, { experiment, params, signal }) {
  const path = (route) => experimentPath(experiment.id, route);
  const [{ numbers }, { tunings }] = await Promise.all([
    api(path("/tunable"), { signal }),
    api(path("/tunings"), { signal }),
  ]);
  const [current, earlier] = [el("div"), el("div")];
  let leavingJob = null;
  signal.addEventListener("abort", () => leavingJob?.abort());

  async function open(id) {
    leavingJob?.abort();
    if (signal.aborted) return;
    leavingJob = new AbortController();
    remember({ tuning: id });
    const place = el(".stack");
    fill(current, place);
    releaseCharts();
    try {
      await followTuning(place, experiment, id, leavingJob.signal);
      showEarlier((await api(path("/tunings"), { signal })).tunings);
    } catch (error) {
      const cause = explain(error);
      if (cause) fill(place, notice("bad", sentence(cause)));
    }
  }

  function reveal(id) {
    open(id);
    current.scrollIntoView({ block: "start" });
  }

  function showEarlier(jobs) {
    const paths = (job) => job.request.numbers.map((number) => number.path ?? number).join(", ");
    const columns = [
      { title: "Started", cell: (job) => time(job.created) },
      { title: "Numbers", cell: paths },
      { title: "Status", cell: statusOf },
      { title: "Tried", cell: (job) => plural(job.tried, "candidate"), numeric: true },
      { title: "Result", cell: (job) => el("button", { onclick: () => reveal(job.id) }, "Show") },
    ];
    const heading = { title: "All tunings", hint: "Each is kept for seven days." };
    fill(earlier, jobs.length > 1 && card(heading, table("All tunings", columns, jobs)));
  }

  const start = async (json) => reveal((await api(path("/tunings"), { json, signal })).id);
  fill(view, current, requestForm(experiment, numbers, start), earlier);
  showEarlier(tunings);
  const first = params.get("tuning") ?? tunings[0]?.id;
  if (first) open(first);
}
