// A form that forks an experiment with a changed filter.

import { api, experimentPath, explain } from "../../api.js";
import { el, fill } from "../../dom.js";
import { FILTER_KEYS } from "../../filter-keys.js";
import { sentence } from "../../format.js";
import { field, notice, select } from "../../widgets.js";

const SETTINGS = ["members", "inflation", "localization"];
const settingsOf = (type) => SETTINGS.filter((name) => FILTER_KEYS[type].includes(name));

export function forkForm(experiment, taken, onForked, signal) {
  const own = experiment.spec.filter;
  const numberField = (label, value) =>
    field(label, el("input", { type: "number", step: "any", value, placeholder: "default" }));
  const fields = {
    type: field("Filter", select(Object.keys(FILTER_KEYS), own.type, offerSettings)),
    members: numberField("Members", own.members),
    inflation: numberField("Inflation", own.inflation?.multiplicative),
    localization: numberField("Localization radius", own.localization?.radius),
    id: field("Name of the fork", el("input", { value: freeName(experiment.id, taken) })),
  };
  const [trouble, button] = [el("div"), el("button.primary", "Fork and compare")];

  function offerSettings(type) {
    for (const name of SETTINGS) fields[name].hidden = !settingsOf(type).includes(name);
  }

  /** A merge patch, in which null restores a default. */
  function patch() {
    const given = (name) => (fields[name].input.value ? Number(fields[name].input.value) : null);
    const type = fields.type.input.value;
    const settings = {
      members: given("members"),
      inflation: { multiplicative: given("inflation") },
      localization: given("localization") === null ? null : { radius: given("localization") },
    };
    const filter = Object.fromEntries(settingsOf(type).map((name) => [name, settings[name]]));
    return { id: fields.id.input.value.trim() || null, filter: { type, ...filter } };
  }

  function showProblem(error) {
    const cause = explain(error);
    if (!cause) return;
    const errors = error.status === 409 ? [{ field: "id", cause }] : error.errors;
    const marked = errors.flatMap((each) => {
      const [first, second = "type"] = each.field.split(".");
      const at = fields[first === "filter" ? second : first];
      at?.showError(sentence(each.cause));
      return at ?? [];
    });
    if (marked.length) marked[0].input.focus();
    else fill(trouble, notice("bad", sentence(cause)));
  }

  async function submit(event) {
    event.preventDefault();
    if (button.ariaDisabled) return;
    for (const each of Object.values(fields)) each.showError();
    fill(trouble);
    fill(button, "Copying the readings…").ariaDisabled = "true";
    try {
      onForked((await api(experimentPath(experiment.id, "/fork"), { json: patch(), signal })).id);
    } catch (error) {
      showProblem(error);
    } finally {
      fill(button, "Fork and compare").ariaDisabled = null;
    }
  }

  offerSettings(own.type);
  const inputs = el(".fields", Object.values(fields));
  return el("form.stack", { onsubmit: submit }, inputs, trouble, el(".row", button));
}

function freeName(id, taken) {
  for (let number = 1; ; number++) {
    const name = `${id.slice(0, 50)}-fork${number > 1 ? `-${number}` : ""}`;
    if (!taken.includes(name)) return name;
  }
}
