// Two experiments over the times that both have reached.

import { chart } from "../../chart.js";
import { el, fill } from "../../dom.js";
import { plural, sentence } from "../../format.js";
import { paced } from "../../pacing.js";
import { Subscription } from "../../subscription.js";
import { toNumber } from "../../timeline.js";
import { band, eachReading, line, truthLine } from "../../traces.js";
import { card, notice } from "../../widgets.js";
import { getter, keepDrawn, moment, refillTable, variableField } from "../shared/frame.js";
import { period } from "../shared/period.js";
import { rankChart } from "../shared/ranks.js";
import { scoreTable } from "./scores.js";

export function sideBySide(view, context, other) {
  const { experiment, params, signal } = context;
  const theirs = new Set(other.variables);
  const names = experiment.variables.filter((name) => theirs.has(name));
  if (!names.length || !experiment.spec.time_unit !== !other.spec.time_unit) {
    const cause = names.length ? "one has dates and the other numbers" : "they share no variable";
    return fill(view, notice("warn", `This cannot be compared with ${other.id}: ${cause}.`));
  }
  const pair = [experiment, other];
  const gets = pair.map(({ id }) => getter(id, signal));
  const both = (route, query) => Promise.all(gets.map((get) => get(route, query)));
  const span = period(experiment, params, () => refresh());
  const choice = variableField(names, params, () => refresh());
  const plots = pair.map(({ id }) => chart(`Estimate of ${id}`, { height: 280, on: span.on }));
  const errors = chart("Errors through time", { height: 240, on: span.on });
  const ranks = rankChart("Rank histograms");
  const [progress, table, covered, measure] = [el("div"), el(".scores"), el("span"), el("span")];
  const results = el(
    ".stack",
    el(".toolbar", choice, span.controls, span.note),
    el(".grid", pair.map(({ id }, side) => card({ title: swatch(id, side) }, plots[side]))),
    el(
      ".grid",
      card({ title: "Scores", hint: covered }, table),
      el(".stack", card({ title: measure }, errors), card("Rank histogram of the readings", ranks)),
    ),
  );

  /** The chosen period, cut to what both have; null if nothing is left. */
  async function sharedPeriod() {
    const { start, end, last } = span.query();
    const ends = (await both("/series", { start, end, points: 2 })).map((s) => s.time);
    if (ends.some((times) => !times.length)) return null;
    const ordered = (place) => ends.map((times) => times.at(place)).sort((a, b) => toNumber(a) - toNumber(b));
    const shared = { start: ordered(0)[1], end: ordered(-1)[0], last };
    return toNumber(shared.start) <= toNumber(shared.end) ? shared : null;
  }

  async function draw() {
    const shared = await sharedPeriod();
    showProgress(shared);
    if (!shared) return;
    const [series, scores] = await Promise.all([
      both("/series", { ...shared, variable: choice.variable }),
      both("/scores", { ...shared, points: 1000 }),
    ]);
    span.showing(series[0]);
    const { cycles, stride } = scores[0];
    const sample = stride > 1 ? `one in ${stride} of ` : "";
    fill(covered, `Means over ${sample}${plural(cycles, "cycle")}, up to ${moment(shared.end)}.`);
    refillTable(table, scoreTable(pair, scores));
    const hasTruth = series.every(({ diagnostics }) => diagnostics.error);
    fill(measure, hasTruth ? "Error against truth" : "Innovation RMS");
    const key = hasTruth ? "error" : "innovation_rms";
    const lines = series.map(({ time: x, diagnostics }, side) =>
      line(pair[side].id, x, diagnostics[key] ?? [], `series-${side + 1}`),
    );
    const layout = (yaxis) => ({ xaxis: span.axis(), yaxis: { ...yaxis, fixedrange: true } });
    const range = commonRange(series);
    await Promise.all([
      ...series.map((each, side) => plots[side].draw(estimate(each, side, range), layout({ range: [...range] }))),
      errors.draw(lines, layout({ rangemode: "tozero" })),
      ranks.show(scores.map((each, side) => [pair[side].id, each.reading_ranks])),
    ]);
  }

  let told;
  function showProgress(shared) {
    const busy = other.status === "working" && other.cycles < experiment.cycles;
    let message = !shared && ["plain", "They have no cycle in common in this period."];
    if (busy) message = ["busy", `${other.id} is catching up; this follows it as it goes.`];
    if (other.error) message = ["bad", `${other.id} has failed. ${sentence(other.error)}`];
    if (told !== (told = String(message))) fill(progress, message && notice(...message));
  }

  const refresh = keepDrawn(view, context, [progress, results], draw);
  const otherLive = new Subscription(other, signal);
  otherLive.addEventListener("progress", paced(refresh, 1000, signal), { signal });
}

const swatch = (id, side) => el(`span.swatch${side ? ".second" : ""}`, id);

function estimate({ time: x, variables: [{ mean, lower, upper, truth, readings }] }, side, [low, high]) {
  const all = eachReading(readings);
  const marks = (name, rejected, marker) => {
    const own = all.filter((reading) => reading.rejected === rejected);
    return {
      name,
      x: own.map((reading) => reading.time),
      // A wild one stays in sight, at the edge.
      y: own.map(({ value }) => Math.min(Math.max(value, low), high)),
      customdata: own.map(({ value }) => value),
      cliponaxis: false,
      text: own.map(({ sensor, verdict }) => `${sensor}, ${verdict}`),
      mode: "markers",
      marker,
      hovertemplate: "%{text}: %{customdata:.4~g}<extra></extra>",
    };
  };
  return [
    ...band("90% band", x, lower, upper, `band-${side + 1}`),
    marks("Readings", false, { color: "var(--muted)", size: 3.5 }),
    line("Mean", x, mean, `series-${side + 1}`),
    ...(truth ? [truthLine(x, truth)] : []),
    marks("Rejected", true, { color: "var(--bad)", symbol: "x", size: 7 }),
  ];
}

/** One scale for both sides. A wild reading that was rejected does not stretch it. */
function commonRange(series) {
  const values = series
    .flatMap(({ variables: [{ lower, upper, truth, readings }] }) => {
      const used = eachReading(readings).filter((reading) => !reading.rejected);
      return [lower, upper, truth ?? [], used.map((reading) => reading.value)].flat();
    })
    .filter(Number.isFinite);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.05 * (high - low) || 1;
  return [low - margin, high + margin];
}
