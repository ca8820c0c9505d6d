// Two experiments' scores, with the better of each marked.

import { el } from "../../dom.js";
import { number } from "../../format.js";
import { experimentLink } from "../../routes.js";
import { table } from "../../widgets.js";
import { percent } from "../shared/frame.js";

const lower = (value) => value;
/** `loss` is less for the better value. */
const SCORES = [
  { name: "Error against truth", of: ({ means }) => means.error, loss: lower },
  {
    name: "Truth in 90% band",
    of: ({ truth }) => truth?.coverage,
    loss: (share) => Math.abs(share - 0.9),
    show: percent,
  },
  { name: "Log-likelihood per cycle", of: ({ means }) => means.log_likelihood, loss: (v) => -v },
  { name: "Innovation RMS", of: ({ means }) => means.innovation_rms, loss: lower },
  { name: "Misfit (1 is right)", of: ({ means }) => means.misfit, loss: (v) => Math.abs(Math.log(v)) },
  { name: "Spread", of: ({ means }) => means.spread },
  { name: "Effective size", of: ({ means }) => means.effective_size },
];
const SETTINGS = [
  { name: "Filter", of: (filter) => filter.type },
  { name: "Members", of: (filter) => filter.members },
  { name: "Inflation", of: (filter) => filter.inflation?.multiplicative },
  { name: "Localization radius", of: (filter) => filter.localization?.radius },
];

export function scoreTable(experiments, scores) {
  const settings = SETTINGS.map(({ name, of }) => ({
    name,
    values: experiments.map(({ spec }) => of(spec.filter)),
    show: (value) => String(value ?? "–"),
  }));
  const scored = SCORES.map((score) => ({ show: number, ...score, values: scores.map(score.of) }));
  const rows = [...settings, ...scored].filter(({ values }) => values.some((v) => v !== undefined));
  const columns = experiments.map(({ id }, side) => ({
    title: el(`a.swatch${side ? ".second" : ""}`, { href: experimentLink(id, "health") }, id),
    numeric: true,
    cell: (row) => cell(row, side),
  }));
  return table("Scores", [{ title: "Measure", cell: ({ name }) => name }, ...columns], rows);
}

function cell({ values, loss, show }, side) {
  const [own, other] = [values[side], values[1 - side]];
  const isBetter = loss && loss(own) < loss(other) && show(own) !== show(other);
  return isBetter ? el("span.better", { title: "Better" }, "✓ ", show(own)) : show(own);
}
