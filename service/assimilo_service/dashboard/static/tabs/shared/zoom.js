// Zooming along one axis, by dragging on a chart or with buttons. The server sends the detail.

import { el } from "../../dom.js";
import { toNumber } from "../../timeline.js";

/**
 * Buttons, with `range`: `[low, high]`, or null if not zoomed. Tell it what is drawn with
 * `showing(values)`, and pass it Plotly's relayout events with `drag(event, "xaxis")`.
 */
export function zoom(name, onChange, [back, forward] = ["Left", "Right"]) {
  let shown = null;
  const reset = el("button", { "aria-label": `Reset ${name}`, onclick: () => set(null) }, "Reset");
  const button = (symbol, label, shift, scale) =>
    el("button", { "aria-label": label, title: label, onclick: () => move(shift, scale) }, symbol);
  const element = el(
    ".segments",
    { role: "group", "aria-label": `Zoom in ${name}` },
    button("‹", `${back} in ${name}`, -1, 1),
    button("−", `Zoom out of ${name}`, 0, 4),
    button("+", `Zoom into ${name}`, 0, 1 / 4),
    button("›", `${forward} in ${name}`, 1, 1),
    reset,
  );

  function move(shift, scale) {
    const [low, high] = element.range ?? shown ?? [0, 0];
    if (low === high) return;
    const half = (high - low) / 2;
    const middle = low + half + shift * half;
    set([middle - scale * half, middle + scale * half]);
  }

  function clear(range = null) {
    element.range = range;
    reset.setAttribute("aria-disabled", !range);
  }

  function set(range) {
    clear(range);
    onChange();
  }

  function showing(values) {
    const numbers = values.map(toNumber);
    if (numbers.length) shown = [Math.min(...numbers), Math.max(...numbers)];
  }

  function drag(event, axis) {
    const ends = [0, 1].map((end) => event[`${axis}.range[${end}]`]);
    if (event[`${axis}.autorange`]) set(null);
    else if (!ends.includes(undefined)) set(ends.map(toNumber).sort((a, b) => a - b));
  }

  clear();
  return Object.assign(element, { clear, showing, drag });
}
