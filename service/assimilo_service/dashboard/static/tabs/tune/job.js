// One tuning: its progress, its best values, and the way to a fork.

import { api, experimentPath, explain } from "../../api.js";
import { el, fill } from "../../dom.js";
import { count, number, plural, sentence } from "../../format.js";
import { sleep } from "../../pacing.js";
import { experimentLink } from "../../routes.js";
import { badge, card, notice, table } from "../../widgets.js";
import { SCORE_NAMES, scoresCard } from "./scores.js";

const STATUSES = {
  queued: ["plain", "Waiting for a worker"],
  running: ["busy", "Running"],
  converged: ["good", "Converged"],
  max_candidates: ["warn", "Out of candidates"],
  time_limit: ["warn", "Out of time"],
  cancelled: ["plain", "Cancelled"],
  failed: ["bad", "Failed"],
};
const POLL_SECONDS = 20;
const PAUSE_MS = 700;

export const statusOf = (job) => badge(...STATUSES[job.reason ?? job.status]);
const isOpen = (job) => job.status === "queued" || job.status === "running";

/** Fill `place` with the job, and resolve once that has finished. It outlasts outages. */
export async function followTuning(place, experiment, id, signal) {
  const path = experimentPath(experiment.id, `/tunings/${encodeURIComponent(id)}`);
  let job = await api(path, { signal });
  const [status, facts, values, messages] = [el("span"), el("span"), el(".tune-values"), el(".stack")];
  const [refusal, progress] = [el("div"), el("progress", { "aria-label": "Candidates tried" })];
  const scores = scoresCard(job);

  const action = (selector, label, work) => {
    const onclick = async () => {
      try {
        await work();
      } catch (error) {
        const cause = explain(error);
        if (cause) fill(refusal, notice("bad", sentence(cause)));
      }
    };
    return el(selector, { onclick }, label);
  };
  const cancel = action("button", "Cancel", () => api(`${path}/cancel`, { method: "POST", signal }));
  const fork = action("button.primary", "Fork with these values", async () => {
    // Named after its values, so that a second click leads to the same fork.
    const name = `${experiment.id.slice(0, 100)}-tuned-${id.slice(0, 4)}-${job.best.number}`;
    const json = { ...job.patch, id: name };
    await api(experimentPath(experiment.id, "/fork"), { json, signal });
    location.hash = experimentLink(name);
  });

  function draw() {
    const most = isOpen(job) ? ` of at most ${count(job.max_candidates)}` : "";
    fill(facts, `${plural(job.tried, "candidate")}${most}, over ${plural(job.readings, "reading")}.`);
    fill(status, statusOf(job));
    Object.assign(progress, { max: job.max_candidates, value: job.tried });
    progress.hidden = cancel.hidden = !isOpen(job);
    fork.hidden = scores.hidden = !job.best;
    fill(values, job.best && bestValues(job));
    const notes = job.notes.map((note) => notice("warn", `${note}.`));
    fill(messages, job.error && notice("bad", sentence(job.error)), notes);
    if (job.best) scores.draw(job);
  }

  const heading = { title: "Tuning", hint: facts, actions: [status, cancel, fork] };
  fill(place, card(heading, progress, values, messages, refusal), scores);
  for (draw(); isOpen(job); draw()) {
    await sleep(PAUSE_MS, signal);
    try {
      job = await api(path, { query: { wait: POLL_SECONDS, after: job.tried }, signal });
    } catch (error) {
      if (error.status !== 0 && !(error.status >= 500)) throw error;
    }
  }
}

function bestValues({ numbers, trials, best, score }) {
  const rows = numbers.map(({ path, start }) => [el("code", path), start, best.values[path], 5]);
  const first = trials.find((trial) => trial.number === 0);
  rows.push([SCORE_NAMES[score], first?.score, best.score, 6]);
  const columns = [
    { title: "Number", cell: ([name]) => name },
    { title: "Start", cell: ([, start, , digits]) => number(start, digits), numeric: true },
    { title: "Best", cell: ([, , found, digits]) => el("strong", number(found, digits)), numeric: true },
  ];
  return table("Best values", columns, rows);
}
