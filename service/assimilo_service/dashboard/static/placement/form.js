// The question that the placement tab asks.

import { el } from "../dom.js";
import { sentence } from "../format.js";
import { remember } from "../routes.js";
import { field } from "../widgets.js";

const USUAL_COUNT = 3;

/** A form with `question()`, and `showErrors(errors)`, which says whether it had a field for any. */
export function questionForm({ spec, variables }, params, onSubmit) {
  const unit = spec.time_unit ? `in units of ${spec.time_unit}` : "in model time";
  const input = (name, attributes) => el("input", { value: params.get(name), ...attributes });
  const amount = (name, placeholder) =>
    input(name, { type: "number", min: 0, step: "any", placeholder });
  const usualCount = Math.max(1, Math.min(USUAL_COUNT, Math.floor(variables.length / 4)));
  const howMany = { type: "number", min: 1, value: params.get("count") ?? usualCount };
  const fields = {
    count: field("Sensors to add", input("count", howMany), "Chosen together"),
    std: field("Their error (std)", amount("std", "as now"), "By default the present median"),
    lead: field("Read after", amount("lead", "0"), `From the analysis, ${unit}`),
    target_lead: field("Judged after", amount("target_lead", "0"), `From the reading, ${unit}`),
    targets: field("Target", input("targets", { placeholder: "all" }), "A variable or an array"),
  };
  const relative = el("input", { type: "checkbox", checked: params.has("relative") });
  const typed = () => Object.entries(fields).map(([name, { input }]) => [name, input.value]);

  function question() {
    const given = typed()
      .filter(([, text]) => text !== "")
      .map(([name, text]) => [name, name === "targets" ? [text] : Number(text)]);
    return { ...Object.fromEntries(given), relative: relative.checked };
  }

  function showErrors(errors) {
    const causes = new Map(errors.map(({ field, cause }) => [field?.replace(/\[.*/, ""), cause]));
    for (const [name, each] of Object.entries(fields)) {
      each.showError(causes.has(name) ? sentence(causes.get(name)) : undefined);
    }
    return Object.keys(fields).some((name) => causes.has(name));
  }

  function onsubmit(event) {
    event.preventDefault();
    remember({ ...Object.fromEntries(typed()), relative: relative.checked || null });
    onSubmit();
  }

  const actions = el(
    ".row",
    el("button.primary", "Rank places"),
    el("label.check", relative, "Variables have different units"),
  );
  const form = el("form.stack", { onsubmit }, el(".fields", Object.values(fields)), actions);
  return Object.assign(form, { question, showErrors });
}
