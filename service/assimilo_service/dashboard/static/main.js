// Shows the page that the address names.

import "./theme.js";
import { explain } from "./api.js";
import { releaseCharts } from "./chart.js";
import { el, fill } from "./dom.js";
import { sentence } from "./format.js";
import { currentRoute } from "./routes.js";
import { emptyState } from "./widgets.js";

const PAGES = new Map([
  ["", "./pages/list.js"],
  ["new", "./pages/create.js"],
  ["examples", "./pages/examples.js"],
  ["experiments", "./pages/experiment.js"],
]);

const main = document.getElementById("page");
let open = null;

async function navigate(event) {
  const { parts, params } = currentRoute();
  const address = JSON.stringify(parts.slice(0, 2));
  // A page that returns a function handles the moves within itself, as between tabs.
  if (open?.address === address && open.move) return open.move(parts, params);
  open?.leaving.abort();
  const page = (open = { address, leaving: new AbortController() });
  const { signal } = page.leaving;
  const view = el(".stack");
  fill(main, view);
  releaseCharts();
  document.title = "Assimilo";
  if (event) main.focus({ preventScroll: true });
  if (!PAGES.has(parts[0])) return fill(view, deadEnd("there is no such page"));
  try {
    const { show } = await import(PAGES.get(parts[0]));
    if (!signal.aborted) page.move = await show(view, { parts, params, signal });
  } catch (error) {
    const cause = explain(error);
    if (cause) fill(view, deadEnd(cause));
  }
}

function deadEnd(cause) {
  const retry = el("button", { onclick: navigate }, "Try again");
  const home = el("a.button", { href: "#/" }, "All experiments");
  return el(".card", emptyState(sentence(cause), el(".row", retry, home)));
}

addEventListener("hashchange", navigate);
navigate();
