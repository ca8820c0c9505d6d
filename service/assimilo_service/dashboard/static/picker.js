// Choosing one of many names by typing part of it.

import { el, fill, uniqueId } from "./dom.js";
import { count } from "./format.js";

const MOST_SHOWN = 50;

/** A combobox over `names`, starting at the index `chosen`. It calls `onPick(index)`. */
export function picker(names, chosen, onPick) {
  const lowered = names.map((name) => name.toLowerCase());
  const list = el("ul", { id: uniqueId(), role: "listbox", tabindex: -1, hidden: true });
  const input = el("input", {
    role: "combobox",
    value: names[chosen],
    autocomplete: "off",
    spellcheck: "false",
    "aria-autocomplete": "list",
    "aria-controls": list.id,
    "aria-expanded": "false",
    onfocus: () => input.select(),
    onclick: () => list.hidden && open(""),
    oninput: () => open(input.value),
    onblur: close,
    onkeydown: press,
  });
  let matches = [];
  let active = 0;

  function open(typed) {
    const wanted = typed.trim().toLowerCase();
    const found = [...lowered.keys()].filter((index) => lowered[index].includes(wanted));
    found.sort((a, b) => (lowered[b] === wanted) - (lowered[a] === wanted));
    const first = wanted ? 0 : Math.max(0, Math.min(chosen - 5, found.length - MOST_SHOWN));
    matches = found.slice(first, first + MOST_SHOWN);
    const option = (index) =>
      el("li", { id: uniqueId(), role: "option", onclick: () => pick(index) }, names[index]);
    const more = found.length - matches.length;
    const remark = found.length ? more > 0 && `${count(more)} more: type to narrow` : "No match";
    fill(list, matches.map(option), remark && el("li.hint", { role: "presentation" }, remark));
    list.hidden = false;
    input.setAttribute("aria-expanded", "true");
    highlight(wanted ? 0 : matches.indexOf(chosen));
  }

  function highlight(position) {
    if (!matches.length) return input.removeAttribute("aria-activedescendant");
    list.children[active]?.removeAttribute("aria-selected");
    active = (position + matches.length) % matches.length;
    const option = list.children[active];
    option.setAttribute("aria-selected", "true");
    option.scrollIntoView({ block: "nearest" });
    input.setAttribute("aria-activedescendant", option.id);
  }

  function close() {
    list.hidden = true;
    input.value = names[chosen];
    input.setAttribute("aria-expanded", "false");
    input.removeAttribute("aria-activedescendant");
  }

  function pick(index) {
    chosen = index;
    close();
    input.select();
    onPick(index);
  }

  function press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && list.hidden) open("");
    else if (step) highlight(active + step);
    else if (event.key === "Escape" && !list.hidden) close();
    else if (event.key === "Enter" && !list.hidden && matches.length) pick(matches[active]);
    else return;
    event.preventDefault();
  }

  // Otherwise the input would lose focus, and close the list, before the click lands.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  return el(".picker", input, list);
}
