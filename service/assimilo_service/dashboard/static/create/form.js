// A template's fields, bound to a spec.

import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { card, field } from "../widgets.js";
import { isWithin, setAt, valueAt } from "./paths.js";

// A station may well be named 7.
const ALWAYS_TEXT = /(^|\.)(id|name|variable|expression|time_unit)$/;

/** An element that edits `spec` in place, and calls `onEdit` each time. */
export function specForm(template, spec, onEdit) {
  const fields = new Map();

  function bound([path, label, hint]) {
    const value = valueAt(spec, path) ?? "";
    const input = el("input", {
      value: typeof value === "object" ? JSON.stringify(value) : value,
      autocomplete: "off",
      autocapitalize: "off",
      spellcheck: "false",
      oninput: () => {
        setAt(spec, path, parse(input.value.trim(), path));
        fields.get(path).showError();
        onEdit();
      },
    });
    fields.set(path, field(label, input, hint));
    return fields.get(path);
  }

  function list({ path, title, item, hint, columns }) {
    const rows = el(".rows");
    const items = () => (Array.isArray(valueAt(spec, path)) ? valueAt(spec, path) : []);
    const change = (next) => {
      setAt(spec, path, next);
      render();
      onEdit();
    };
    const row = (_, index) => {
      const name = `${item} ${index + 1}`;
      const remove = () => {
        change(items().toSpliced(index, 1));
        add.focus();
      };
      return el(
        "div",
        { role: "group", "aria-label": sentence(name) },
        columns.map(([key, label]) => bound([`${path}[${index}].${key}`, label])),
        el("button.quiet", { type: "button", "aria-label": `Remove ${name}`, onclick: remove }, "×"),
      );
    };
    const render = () => {
      for (const known of fields.keys()) if (isWithin(known, path)) fields.delete(known);
      fill(rows, items().map(row));
    };
    const append = () => {
      change([...items(), {}]);
      rows.lastChild.querySelector("input").focus();
    };
    const add = el("button", { type: "button", onclick: append }, `Add a ${item}`);
    render();
    return card({ title, hint }, rows, el(".row", add));
  }

  /** Each goes to its field, or to the first inside what it names. Returns those that have none. */
  function showErrors(errors) {
    const causes = new Map();
    const unplaced = errors.filter(({ field: path, cause }) => {
      const paths = [...fields.keys()];
      const home =
        paths.find((known) => isWithin(path, known)) ??
        (/[.[]/.test(path) && paths.find((known) => isWithin(known, path)));
      if (home) causes.set(home, [...(causes.get(home) ?? []), sentence(cause)]);
      return !home;
    });
    fields.forEach((each, path) => each.showError(causes.get(path)?.join(". ")));
    return unplaced;
  }

  const settings = card("Settings", el(".fields", template.fields.map(bound)));
  return Object.assign(el(".stack", settings, template.lists.map(list)), { showErrors });
}

/** What is not a number is sent as typed, for the server to judge. */
function parse(text, path) {
  if (!text) return undefined;
  return ALWAYS_TEXT.test(path) || !Number.isFinite(Number(text)) ? text : Number(text);
}
