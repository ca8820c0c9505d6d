// The pieces that pages and tabs are made of.

import { el, fill, uniqueId } from "./dom.js";

/** `heading` is a title, or `{title, hint, actions}`. */
export function card(heading, ...children) {
  const { title, hint, actions } = typeof heading === "string" ? { title: heading } : heading;
  const header = el(
    "header",
    el("div", el("h2", title), hint && el("p.hint", hint)),
    actions && el(".row", actions),
  );
  return el("section.card", header, children);
}

/** `tone` is "good", "busy", "warn", "bad" or "plain", here and in `notice`. */
export const badge = (tone, text) => el(`span.badge.${tone}`, text);

export const notice = (tone, ...children) =>
  el(`.notice.${tone}`, { role: tone === "bad" ? "alert" : "status" }, children);

export const emptyState = (title, ...children) => el(".empty", el("h2", title), children);

export const stat = (label, value) => el(".stat", el("span", label), el("strong", value));

/** A control with its label. `showError(text)` on the result marks it, and `showError()` clears. */
export function field(label, control, hint) {
  const input = control.querySelector("input") ?? control;
  const error = el("p.error", { id: uniqueId(), hidden: true });
  const help = hint && el("p.hint", { id: uniqueId() }, hint);
  input.id ||= uniqueId();
  input.setAttribute("aria-describedby", `${error.id} ${help?.id ?? ""}`.trim());
  const showError = (text) => {
    fill(error, text).hidden = !text;
    input.setAttribute("aria-invalid", Boolean(text));
  };
  const element = el(".field", el("label", { for: input.id }, label), control, error, help);
  return Object.assign(element, { input, showError });
}

/** `options` are values, or `[value, label]` pairs. */
export function select(options, chosen, onChange) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return el(
    "select",
    { onchange: (event) => onChange?.(event.target.value) },
    pairs.map(([value, label]) => el("option", { value, selected: value === chosen }, label)),
  );
}

/** `columns` are `{title, cell(row), numeric}`. A wide table scrolls, by keyboard too. */
export function table(label, columns, rows) {
  const align = (column) => ({ class: column.numeric && "numeric" });
  const head = columns.map((column) => el("th", { scope: "col", ...align(column) }, column.title));
  const line = (row) => el("tr", columns.map((column) => el("td", align(column), column.cell(row))));
  return el(
    ".scroller",
    { role: "region", "aria-label": label, tabindex: 0 },
    el("table", el("thead", el("tr", head)), el("tbody", rows.map(line))),
  );
}

/** Show a modal form. It resolves to whether the user chose `action`. */
export function ask({ title, action, danger = false }, ...children) {
  const heading = el("h2", { id: uniqueId() }, title);
  const buttons = el(
    ".row.end",
    el("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    el(danger ? "button.danger" : "button.primary", { value: "yes" }, action),
  );
  const form = el("form.stack", { method: "dialog" }, heading, children, buttons);
  const dialog = el("dialog", { "aria-labelledby": heading.id }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}

export const pageHeading = (title, about) =>
  el("div", el("a.back", { href: "#/" }, "Experiments"), el("h1", title), el("p.facts", about));

/** A button that ignores clicks, but keeps its focus, while the async `action` runs. */
export function busyButton(selector, label, busyLabel, action) {
  const onclick = async (event) => {
    event.preventDefault();
    if (button.ariaDisabled) return;
    fill(button, busyLabel).ariaDisabled = "true";
    try {
      await action();
    } finally {
      fill(button, label).ariaDisabled = null;
    }
  };
  const button = el(selector, { onclick }, label);
  return button;
}
