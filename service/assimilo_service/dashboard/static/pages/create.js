// A new experiment, from a template's fields or from the spec as JSON. Either follows the other.

import { api, explain } from "../api.js";
import { specForm } from "../create/form.js";
import { TEMPLATES } from "../create/templates.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { experimentLink } from "../routes.js";
import { busyButton, card, field, notice, pageHeading } from "../widgets.js";

export function show(view, { signal }) {
  document.title = "New experiment · Assimilo";
  let template, spec, form;
  const [holder, trouble] = [el("div"), el("div")];
  const text = el("textarea", { rows: 24, spellcheck: "false", wrap: "off", oninput: readText });
  const json = field("Spec as JSON", text);

  function choose(chosen) {
    [template, spec] = [chosen, structuredClone(chosen.spec)];
    writeText();
    buildForm();
    fill(trouble);
  }

  function buildForm() {
    form = specForm(template, spec, writeText);
    fill(holder, form);
  }

  function writeText() {
    text.value = formatted(spec);
    json.showError();
  }

  function readText() {
    try {
      const typed = JSON.parse(text.value);
      if (typed?.constructor !== Object) throw new SyntaxError("a spec is an object, in braces");
      spec = typed;
    } catch (error) {
      json.showError(sentence(error.message));
      return false;
    }
    json.showError();
    buildForm();
    return true;
  }

  async function create() {
    fill(trouble);
    if (!readText()) return text.focus();
    try {
      const { id } = await api("v1/experiments", { json: spec, signal });
      location.hash = experimentLink(id);
    } catch (error) {
      const cause = explain(error);
      if (!cause) return;
      const errors = error.status === 409 ? [{ field: "id", cause }] : error.errors;
      const unplaced = form.showErrors(errors);
      json.showError(unplaced.map((each) => [each.field, each.cause].filter(Boolean).join(": ")).join("\n"));
      const summary = errors.length ? "see the marked fields" : cause;
      fill(trouble, notice("bad", `Not created: ${summary}.`));
      view.querySelector('[aria-invalid="true"]')?.focus();
    }
  }

  const choices = TEMPLATES.map((each, index) =>
    el(
      "label",
      el("input", { type: "radio", name: "template", checked: !index, onchange: () => choose(each) }),
      el("strong", each.title),
      el("span.hint", each.about),
    ),
  );
  const hint = "All that the API takes. Edit it here, or paste your own.";
  const submit = busyButton("button.primary", "Create experiment", "Creating…", create);
  fill(
    view,
    pageHeading("New experiment", "Describe the system and its sensors. A fork can change any of it later."),
    el(".choices", { role: "radiogroup", "aria-label": "Template" }, choices),
    el(
      "form.stack",
      { onsubmit: (event) => event.preventDefault() },
      el(".sidebar", holder, card({ title: "The whole spec", hint }, json)),
      trouble,
      el(".row", submit),
    ),
  );
  choose(TEMPLATES[0]);
}

/** JSON with each short part on one line. */
function formatted(value, indent = "") {
  const flat = JSON.stringify(value, null, 1)?.replace(/(?<=[[{])\n *|\n *(?=[\]}])/g, "").replace(/\n */g, " ");
  if (typeof value !== "object" || indent.length + flat.length <= 58) return flat ?? "null";
  const inner = `${indent}  `;
  const isList = Array.isArray(value);
  const parts = isList
    ? Array.from(value, (item) => formatted(item, inner))
    : Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}: ${formatted(item, inner)}`);
  const [open, close] = isList ? "[]" : "{}";
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}
