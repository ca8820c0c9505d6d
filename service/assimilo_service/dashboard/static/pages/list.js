// All experiments at a glance, those in trouble first.

import { explain, overview } from "../api.js";
import { el, fill } from "../dom.js";
import { offerFile, onFileDropped } from "../drops.js";
import { gallery } from "../examples/gallery.js";
import { count, plural, sentence, time } from "../format.js";
import { paced, sleep } from "../pacing.js";
import { picker } from "../picker.js";
import { experimentLink, remember } from "../routes.js";
import { health, statusBadge } from "../status.js";
import { ask, badge, emptyState, field, notice, stat, table } from "../widgets.js";

const REFRESH_MILLISECONDS = 1500;
const PAGE_ROWS = 50;
const URGENCY = { bad: 2, warn: 1 };
const urgency = (row) => URGENCY[health(row)?.tone] ?? 0;

const COLUMNS = [
  { title: "Experiment", cell: nameCell },
  { title: "Status", cell: statusBadge },
  { title: "Health", cell: healthCell },
  { title: "Lag", numeric: true, cell: ({ backlog }) => (backlog ? plural(backlog, "reading") : "–") },
  { title: "Cycles", numeric: true, cell: ({ cycles }) => count(cycles) },
  { title: "Latest analysis", numeric: true, cell: (row) => time(row.time) },
];

export async function show(view, { params, signal }) {
  let { rows, unavailable } = await overview(signal);
  const [trouble, listing, welcome] = [el("div"), experimentList(params), welcomePanel(signal)];
  const create = el("a.button.primary", { href: "#/new" }, "New experiment");
  fill(view, el(".page-heading", el("h1", "Experiments"), create), trouble, listing, welcome);
  onFileDropped((file) => chooseTarget(rows, file), signal);

  function render() {
    listing.hidden = !rows.length;
    welcome.hidden = !listing.hidden || unavailable.length > 0;
    listing.update(rows.sort((a, b) => urgency(b) - urgency(a)));
    warn(unavailable.length ? `Some experiments are not shown. ${unavailable.join(". ")}.` : "");
  }

  let warned = "";
  function warn(text) {
    if (warned !== (warned = text)) fill(trouble, ...(text ? [notice("warn", text)] : []));
  }

  const refresh = paced(
    async () => {
      await sleep(REFRESH_MILLISECONDS, signal);
      try {
        ({ rows, unavailable } = await overview(signal));
        render();
      } catch (error) {
        const cause = explain(error);
        if (cause) warn(`${sentence(cause)}. Trying again…`);
        // The user has declined to give a key, so do not keep asking.
        if (error.status === 401) return fill(trouble, notice("bad", "This server needs a key."));
      }
      refresh();
    },
    0,
    signal,
  );
  render();
  refresh();
}

function experimentList(params) {
  let [all, page, shown] = [[], 0, ""];
  const [totals, body, position] = [el(".stats"), el(".experiments"), el("span.hint")];
  const search = el("input", {
    type: "search",
    value: params.get("search"),
    placeholder: "Search by name or model",
    "aria-label": "Search",
    oninput: () => {
      remember({ search: search.value });
      turn(-page);
    },
  });
  const previous = el("button", { onclick: () => turn(-1) }, "Previous");
  const next = el("button", { onclick: () => turn(1) }, "Next");

  function turn(by) {
    page += by;
    update(all);
  }

  function update(rows) {
    all = rows;
    fill(
      totals,
      stat("Experiments", count(rows.length)),
      stat("Working", count(rows.filter(({ status }) => status === "working").length)),
      stat("Need attention", count(rows.filter(urgency).length)),
      stat("Readings waiting", count(rows.reduce((sum, { backlog }) => sum + backlog, 0))),
    );
    const wanted = search.value.trim().toLowerCase();
    const found = rows.filter(({ id, model }) => `${id} ${model}`.toLowerCase().includes(wanted));
    const pages = Math.ceil(found.length / PAGE_ROWS);
    page = Math.max(0, Math.min(page, pages - 1));
    const first = page * PAGE_ROWS;
    const visible = found.slice(first, first + PAGE_ROWS);
    previous.hidden = next.hidden = position.hidden = pages < 2;
    previous.setAttribute("aria-disabled", page === 0);
    next.setAttribute("aria-disabled", page === pages - 1);
    fill(position, `${count(first + 1)}–${count(first + visible.length)} of ${count(found.length)}`);
    if (shown === (shown = JSON.stringify(visible))) return;
    if (!visible.length) return fill(body, emptyState("No experiment matches"));
    replaceRows(body, table("Experiments", COLUMNS, visible));
  }

  const pager = el(".row", position, previous, next);
  const list = el("section.card", el(".page-heading", search, pager), body);
  return Object.assign(el(".stack.overview", totals, list), { update });
}

/** Only the cells that differ are replaced, so that a link keeps its focus and takes its click. */
function replaceRows(body, fresh) {
  const [before, after] = [body, fresh].map((root) => [...root.querySelectorAll("td")]);
  const focused = body.contains(document.activeElement) && document.activeElement.href;
  if (before.length !== after.length) fill(body, fresh);
  else before.forEach((cell, i) => cell.isEqualNode(after[i]) || cell.replaceWith(after[i]));
  if (focused) [...body.querySelectorAll("a")].find(({ href }) => href === focused)?.focus({ preventScroll: true });
}

function nameCell({ id, model, filter, variables, sensors }) {
  const about = model
    ? [model, filter, plural(variables, "variable"), plural(sensors, "sensor")].join(" · ")
    : "Its spec cannot be read";
  return [el("a", { href: experimentLink(id) }, id), el("p.hint", about)];
}

function healthCell(row) {
  const found = health(row);
  return found ? el("span", { title: found.detail }, badge(found.tone, found.text)) : "–";
}

function welcomePanel(signal) {
  const invitation = el(
    ".welcome",
    el("h2", "Nothing here yet. Start with an example."),
    el("p", "Noisy readings go in; the whole state comes out, with its uncertainty."),
  );
  return el(".stack", invitation, gallery(signal));
}

async function chooseTarget(rows, file) {
  const ids = rows.map(({ id }) => id);
  if (!ids.length) {
    const advice = el("p", "Readings belong to an experiment. Create one, then drop the file on it.");
    if (await ask({ title: "No experiment yet", action: "Create one" }, advice)) location.hash = "#/new";
    return;
  }
  let chosen = 0;
  const choice = field("Experiment", picker(ids, chosen, (index) => (chosen = index)));
  if (await ask({ title: `Where should ${file.name} go?`, action: "Preview" }, choice)) {
    offerFile(ids[chosen], file);
  }
}
