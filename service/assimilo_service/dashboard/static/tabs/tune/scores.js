// The scores that a tuning has tried, against each of its numbers and as a table.

import { chart } from "../../chart.js";
import { el, fill } from "../../dom.js";
import { number } from "../../format.js";
import { card, table } from "../../widgets.js";

export const SCORE_NAMES = { likelihood: "Log-likelihood", held_out: "Held-out RMSE" };
// The worst scores lie orders of magnitude off, and would flatten the rest.
const SHARE_IN_VIEW = 0.5;

/** A card with `draw(job)`. */
export function scoresCard({ numbers, score }) {
  const charts = numbers.map(({ path }) => chart(`Scores by ${path}`, { height: 240 }));
  const rows = el(".tune-trials");
  const details = el("details", { ontoggle: () => list() }, el("summary", "All candidates"), rows);
  const better = score === "likelihood" ? "Higher" : "Lower";
  const hint = `${better} is better. The worse half are in the table only.`;
  const element = card({ title: "Scores tried", hint }, el(".tune-charts", charts), details);
  const sign = score === "likelihood" ? -1 : 1;
  let ranked = [];

  function list() {
    if (!details.open) return;
    const columns = [
      { title: "Candidate", cell: (trial) => trial.number },
      ...numbers.map(({ path }) => ({
        title: path,
        cell: (trial) => number(trial.values[path], 5),
        numeric: true,
      })),
      {
        title: SCORE_NAMES[score],
        cell: (trial) => (trial.error ? el("span.error", trial.error) : number(trial.score, 7)),
        numeric: true,
      },
    ];
    fill(rows, table("All candidates", columns, ranked));
  }

  element.draw = ({ trials, best }) => {
    const scored = trials.filter((trial) => trial.score !== null);
    scored.sort((one, other) => sign * (one.score - other.score));
    ranked = [...scored, ...trials.filter((trial) => trial.score === null)];
    const shown = scored.slice(0, Math.ceil(SHARE_IN_VIEW * scored.length));
    numbers.forEach((each, index) => plot(charts[index], each, shown, best, SCORE_NAMES[score]));
    list();
  };
  return element;
}

function plot(target, { path, scale }, trials, best, scoreName) {
  const markers = (name, some, marker) => ({
    name,
    mode: "markers",
    x: some.map((trial) => trial.values[path]),
    y: some.map((trial) => trial.score),
    marker,
    hovertemplate: "%{x:.5~g}: %{y:.7~g}",
  });
  const tried = markers("Tried", trials, { size: 6, opacity: 0.45, color: "var(--series-1)" });
  const isWide = Math.max(...tried.x) > 20 * Math.min(...tried.x);
  const isLog = scale === "log" && isWide && Math.min(...tried.x) > 0;
  const star = { size: 13, symbol: "star", color: "var(--series-2)" };
  const axis = isLog ? { type: "log", minorloglabels: "none" } : { type: "linear" };
  target.draw([tried, markers("Best", [best], star)], {
    showlegend: false,
    xaxis: { title: { text: path }, exponentformat: "power", ...axis },
    yaxis: { title: { text: scoreName } },
  });
}
