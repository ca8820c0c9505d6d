// One experiment: its heading, and the tab that is open.

import { api, experimentPath, explain } from "../api.js";
import { releaseCharts } from "../chart.js";
import { el, fill } from "../dom.js";
import { onFileDropped, offerFile } from "../drops.js";
import { exampleControl, stopFeeding } from "../examples/feeding.js";
import { plural, sentence } from "../format.js";
import { experimentLink } from "../routes.js";
import { statusBadge } from "../status.js";
import { Subscription } from "../subscription.js";
import { TABS } from "../tabs/index.js";
import { isTruth } from "../truths.js";
import { ask, badge, notice } from "../widgets.js";

const CONNECTIONS = {
  connecting: ["plain", "Connecting…"],
  live: ["good", "Connected"],
  reconnecting: ["warn", "Reconnecting…"],
  gone: ["bad", "Deleted"],
};

export async function show(view, { parts, params, signal }) {
  const experiment = await api(experimentPath(parts[1] ?? ""), { signal });
  const live = new Subscription(experiment, signal);
  const tabs = TABS.filter((tab) => tab.applies?.(experiment) ?? true);
  const links = tabs.map(({ name, title }) =>
    el("a", { href: experimentLink(experiment.id, name) }, title),
  );
  const panel = el("div");
  onFileDropped((file) => offerFile(experiment.id, file), signal);
  fill(view, heading(experiment, live, signal), el("nav.tabs", { "aria-label": "Views" }, links), panel);

  let leavingTab = null;
  signal.addEventListener("abort", () => leavingTab.abort());

  async function openTab([, , name], params) {
    const tab = tabs.find((candidate) => candidate.name === name) ?? tabs[0];
    const link = links[tabs.indexOf(tab)];
    links.forEach((other) => other.setAttribute("aria-current", other === link && "page"));
    link.scrollIntoView({ block: "nearest", inline: "nearest" });
    document.title = `${experiment.id} · ${tab.title} · Assimilo`;
    leavingTab?.abort();
    const { signal } = (leavingTab = new AbortController());
    const content = el(".stack");
    fill(panel, content);
    releaseCharts();
    try {
      const module = await import(`../tabs/${tab.name}.js`);
      if (!signal.aborted) await module.show(content, { experiment, live, params, signal });
    } catch (error) {
      const cause = explain(error);
      if (cause) fill(content, notice("bad", sentence(cause)));
    }
  }

  openTab(parts, params);
  return openTab;
}

function heading(experiment, live, signal) {
  const { id, spec, variables } = experiment;
  const [status, facts, failure, refusal] = [el("span"), el("p.facts"), el("div"), el("div")];
  const connection = el("span.connection", { role: "status" });
  let shownError = null;

  function showProgress() {
    const { cycles, backlog, error } = experiment;
    const known = [
      `${spec.model.type} model`,
      `${spec.filter?.type} filter`,
      plural(variables.length, "variable"),
      plural(spec.sensors.filter((sensor) => !isTruth(sensor)).length, "sensor"),
      plural(cycles, "cycle"),
      backlog > 0 && `${plural(backlog, "reading")} waiting`,
    ];
    fill(facts, known.map((fact) => fact && el("span", fact)));
    fill(status, statusBadge(experiment));
    if (error === shownError) return;
    shownError = error;
    const advice = "Correct or withdraw the reading, and it goes on by itself; or fork it.";
    fill(failure, error && notice("bad", el("strong", sentence(error)), el("p", advice)));
  }

  function showConnection() {
    fill(connection, badge(...CONNECTIONS[live.connection]));
    if (live.connection === "gone") fill(failure, notice("bad", "This experiment was deleted."));
  }

  async function remove() {
    const question = { title: `Delete ${id}?`, action: "Delete", danger: true };
    if (!(await ask(question, el("p", "Its readings and analyses go with it, for good.")))) return;
    try {
      await stopFeeding(id);
      await api(experimentPath(id), { method: "DELETE" });
      location.hash = "#/";
    } catch (error) {
      fill(refusal, notice("bad", `Not deleted: ${explain(error)}`));
    }
  }

  live.addEventListener("progress", showProgress);
  live.addEventListener("connection", showConnection);
  showProgress();
  showConnection();
  const example = exampleControl(experiment, signal);
  const title = el(".row", el("h1", id), status);
  const actions = el(".row", connection, example.button, el("button", { onclick: remove }, "Delete"));
  const back = el("a.back", { href: "#/" }, "Experiments");
  return [el(".page-heading", el("div", back, title, facts), actions), failure, refusal, example.trouble];
}
