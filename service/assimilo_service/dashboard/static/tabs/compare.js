// This experiment beside another, usually a fork of it with a changed filter.

import { api, experimentPath, explain, overview } from "../api.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { experimentLink } from "../routes.js";
import { card, field, notice, select } from "../widgets.js";
import { forkForm } from "./compare/fork.js";
import { sideBySide } from "./compare/side-by-side.js";

export async function show(view, context) {
  const { experiment, params, signal } = context;
  const compareWith = (id) => {
    location.hash = experimentLink(experiment.id, "compare", { with: id });
  };
  const isAlike = ({ model }) => model === experiment.spec.model.type;
  const rows = (await overview(signal)).rows.sort((a, b) => isAlike(b) - isAlike(a));
  const names = rows.map(({ id }) => id);
  const others = names.filter((name) => name !== experiment.id);
  const chosen = params.get("with");
  const choice = select(others, chosen);
  const pick = (event) => {
    event.preventDefault();
    compareWith(choice.value);
  };
  const picking = others.length
    ? el("form.row", { onsubmit: pick }, field("Experiment", choice), el("button", "Compare"))
    : el("p.hint", "There is no other experiment yet.");
  const forking = "The same readings, as they are now, through a changed filter.";
  const results = el(".stack");
  const choosing = el(
    ".stack",
    card({ title: "Make a fork", hint: forking }, forkForm(experiment, names, compareWith, signal)),
    card({ title: "Or pick an experiment", hint: "Such as a fork made earlier." }, picking),
  );
  fill(view, results, choosing);
  if (chosen === null) return;
  try {
    sideBySide(results, context, await api(experimentPath(chosen), { signal }));
  } catch (error) {
    const cause = explain(error);
    fill(results, cause && notice("bad", sentence(cause)));
  }
}
