// What to tune, and by which score.

import { explain } from "../../api.js";
import { el, fill } from "../../dom.js";
import { number, sentence } from "../../format.js";
import { card, field, notice, select } from "../../widgets.js";

const USUAL = /^(sensors\[\*\]\.std|model\.(std|.*_scale|noise.*)|filter\..*(multiplicative|radius))$/;
const MOST_PICKED = 4;
const SCORES = [
  ["likelihood", "Likelihood"],
  ["folds", "Sensors held out in turn"],
  ["named", "Chosen sensors held out"],
];
const ADVICE = {
  likelihood: "Best for honest error bars.",
  folds: "Best for places with no sensor.",
  named: "The filter runs without them.",
};

const numberInput = (attributes) => el("input", { type: "number", step: "any", ...attributes });
const valueOf = (input) => (input.value === "" ? undefined : Number(input.value));

/** `start(request)` queues the job, or throws a Problem, which is shown at its field. */
export function requestForm(experiment, numbers, start) {
  const usual = numbers.filter(({ path }) => USUAL.test(path) && !isOffDiagonal(path));
  const picked = usual.slice(0, MOST_PICKED);
  // The list scrolls, and what is ticked must not start out of sight.
  const rows = [...new Set([...picked, ...numbers])].map((each) => numberRow(each, picked.includes(each)));
  const list = el(".tune-numbers", rows.map((row) => row.element));
  const other = field("Another number, by its path", el("input", { spellcheck: "false" }));
  const sensors = experiment.spec.sensors.map((sensor) => sensor.id);
  const fields = {
    score: field("Score", select(SCORES, "likelihood", showScore), " "),
    folds: field("Turns", numberInput({ min: 2, step: 1, placeholder: "up to 4" })),
    held_out: field("Sensors to hold out", select(sensors.slice(0, 2000))),
    spin_up: field("First cycles not scored", numberInput({ min: 0, step: 1, placeholder: 0 })),
    max_candidates: field("Most candidates", numberInput({ min: 1, step: 1, placeholder: "auto" })),
  };
  fields.held_out.input.multiple = true;
  const refusal = el("div");
  const button = el("button.primary", "Start tuning");

  function showScore(kind) {
    fields.folds.hidden = kind !== "folds";
    fields.held_out.hidden = kind !== "named";
    fill(fields.score.querySelector(".hint"), ADVICE[kind]);
  }

  function request(chosen) {
    const kind = fields.score.input.value;
    const named = [...fields.held_out.input.selectedOptions].map((option) => option.value);
    return {
      numbers: chosen.map((row) => row.wish()),
      score: kind === "likelihood" ? kind : "held_out",
      folds: kind === "folds" ? valueOf(fields.folds.input) : undefined,
      held_out: kind === "named" ? named : undefined,
      spin_up: valueOf(fields.spin_up.input),
      max_candidates: valueOf(fields.max_candidates.input),
    };
  }

  async function submit(event) {
    event.preventDefault();
    const path = other.input.value.trim();
    const chosen = rows.filter((row) => row.isChosen());
    if (path) chosen.push({ wish: () => path, showError: other.showError });
    for (const each of [...rows, other, ...Object.values(fields)]) each.showError();
    fill(refusal, !chosen.length && notice("bad", "Choose at least one number."));
    if (!chosen.length) return;
    button.disabled = true;
    try {
      await start(request(chosen));
    } catch (error) {
      const cause = explain(error);
      const fault = error.errors?.[0];
      const place = chosen[/^numbers\[(\d+)/.exec(fault?.field)?.[1]] ?? fields[fault?.field];
      if (place) place.showError(sentence(fault.cause));
      else if (cause) fill(refusal, notice("bad", sentence(cause)));
      form.querySelector(".error:not([hidden])")?.scrollIntoView({ block: "center" });
    } finally {
      button.disabled = false;
    }
  }

  showScore("likelihood");
  const options = el(".fields", other, Object.values(fields));
  const hint = "Candidates are run over the stored readings. This experiment stays as it is.";
  const form = el("form.stack", { onsubmit: submit }, list, options, refusal, el(".row", button));
  return card({ title: "Numbers to tune", hint }, form);
}

function numberRow({ path, value }, checked) {
  const box = el("input", { type: "checkbox", checked });
  const bound = (placeholder) => numberInput({ placeholder, "aria-label": `${placeholder} of ${path}` });
  const [low, high, error] = [bound("min"), bound("max"), el("p.error", { role: "alert", hidden: true })];
  const label = el("label.check", box, el("code", path));
  const now = el("span.hint", value === null ? "" : `now ${number(value)}`);
  return {
    element: el(".tune-number", label, now, low, high, error),
    isChosen: () => box.checked,
    wish: () => ({ path, min: valueOf(low), max: valueOf(high) }),
    showError: (text) => (fill(error, text).hidden = !text),
  };
}

function isOffDiagonal(path) {
  const [, row, column] = /\[(\d+)\]\[(\d+)\]$/.exec(path) ?? [];
  return row !== column;
}
