// One variable through time: its estimate, its readings, a twin's truth, and a forecast.

import { api, experimentPath } from "../api.js";
import { chart } from "../chart.js";
import { el, fill } from "../dom.js";
import { count, number, plural, sentence, time } from "../format.js";
import { Fan } from "../live/fan.js";
import { estimateTraces, forecastTraces } from "../live/traces.js";
import { picker } from "../picker.js";
import { experimentLink, remember } from "../routes.js";
import { moved, toNumber, toTime } from "../timeline.js";
import { card, emptyState, field, notice, select, stat } from "../widgets.js";

const POINTS = 500;
const SPANS = [
  ["100", "Last 100 cycles"],
  ["500", "Last 500"],
  ["5000", "Last 5,000"],
  ["all", "All"],
];

export async function show(view, { experiment, live, params, signal }) {
  const { id, variables, spec } = experiment;
  const asked = params.get("variable");
  const shown = {
    variable: variables.includes(asked) ? asked : await firstMeasured(experiment, signal),
    span: SPANS.find(([value]) => value === params.get("span"))?.[0] ?? SPANS[0][0],
    forecast: params.get("forecast") !== "off" && spec.model.type !== "external",
    zoom: null,
  };
  let series = null;

  function choose(changes) {
    Object.assign(shown, changes);
    const { variable, span, forecast } = shown;
    remember({ variable, span, forecast: forecast ? null : "off" });
    refresh();
  }

  const plot = chart("Estimate through time", { height: 420, on: { plotly_relayout: onZoom } });
  const [trouble, figures, coverage, noFan] = [el("div"), el(".stats"), el("span"), el("span")];
  const follow = el("button.primary", { onclick: () => choose({ zoom: null }) }, "Follow live");
  const footer = el(".page-heading", el("p.hint", coverage, " ", noFan), el(".row", follow, zoomButtons(move)));
  const actions = controls(experiment, shown, choose);
  const hint = "Drag across the chart to zoom in.";
  const panel = card({ title: "Estimate", hint, actions }, figures, plot, footer);
  const waiting = waitingForReadings(id);
  panel.hidden = !experiment.cycles;
  waiting.hidden = !panel.hidden;
  follow.hidden = true;
  fill(view, trouble, panel, waiting);

  function onZoom(change) {
    const [start, end] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (change["xaxis.autorange"]) choose({ zoom: null });
    else if (start !== undefined || end !== undefined) {
      const [start, end] = plot.layout.xaxis.range.map((edge) => toTime(toNumber(edge), edge));
      choose({ zoom: { start, end } });
    }
  }

  function move(factor, shift) {
    if (!shown.zoom && !(series?.time.length > 1)) return;
    const span = shown.zoom ?? { start: series.time[0], end: series.time.at(-1) };
    choose({ zoom: moved(span, factor, shift) });
  }

  async function draw() {
    const { variable, span, zoom, forecast } = shown;
    const period = zoom ?? { last: span === "all" ? null : span, end: fan.joint };
    const query = { variable, points: POINTS, ...period };
    series = await api(experimentPath(id, "/series"), { query, signal });
    if (zoom !== shown.zoom) return;
    panel.hidden = !zoom && !series.cycles;
    waiting.hidden = !panel.hidden;
    follow.hidden = !zoom;
    // Beside a thinned history, a fan of a few cycles would be too narrow to see.
    fan.extend(forecast && !zoom && series.stride === 1 && series.cycles > 1 ? series : null);
    const ahead = fan.after(series);
    fill(figures, newestFigures(series));
    fill(coverage, describeCoverage(series));
    await plot.draw([...estimateTraces(series), ...(ahead ? forecastTraces(ahead) : [])], {
      showlegend: true,
      hovermode: "x unified",
      legend: { uirevision: variable },
      xaxis: {
        title: { text: spec.time_unit ? "Time (UTC)" : "Time" },
        type: spec.time_unit ? "date" : "linear",
        ...(zoom ? { range: [zoom.start, zoom.end] } : { autorange: true }),
      },
      yaxis: { title: { text: variable }, fixedrange: true },
    });
  }

  const fan = new Fan(live, {
    signal,
    onChange: () => refresh({ now: false }),
    onError: (cause) => fill(noFan, cause && `No forecast: ${cause}.`),
  });
  const onError = (cause) => fill(trouble, cause && notice("bad", sentence(cause)));
  const refresh = live.follow(draw, { signal, pause: 200, onError });
}

/** The corner of a grid, which comes first, seldom has readings to show. */
async function firstMeasured({ id, variables }, signal) {
  const { sensors } = await api(experimentPath(id, "/layout"), { query: { sensors: 1 }, signal });
  return variables[sensors[0]?.variable ?? 0];
}

function controls({ variables, spec }, shown, choose) {
  const pick = (index) => choose({ variable: variables[index] });
  const forecast = el("input", {
    type: "checkbox",
    checked: shown.forecast,
    onchange: () => choose({ forecast: forecast.checked }),
  });
  return [
    field("Variable", picker(variables, variables.indexOf(shown.variable), pick)),
    field("Span", select(SPANS, shown.span, (span) => choose({ span, zoom: null }))),
    spec.model.type !== "external" && el("label.check", forecast, "Forecast"),
  ];
}

function zoomButtons(move) {
  const button = (sign, label, factor, shift) =>
    el("button", { "aria-label": label, title: label, onclick: () => move(factor, shift) }, sign);
  return el(
    ".segments",
    button("‹", "Earlier", 1, -0.5),
    button("−", "Zoom out", 2, 0),
    button("+", "Zoom in", 0.5, 0),
    button("›", "Later", 1, 0.5),
  );
}

function newestFigures({ time: times, variables: [{ mean, std, lower, upper, truth }] }) {
  const newest = (values, digits) => number(values.at(-1), digits);
  return [
    stat("Time", time(times.at(-1))),
    stat("Mean ± std", `${newest(mean)} ± ${newest(std, 2)}`),
    stat("90% between", `${newest(lower, 3)} and ${newest(upper, 3)}`),
    truth && stat("Truth", newest(truth)),
  ];
}

function describeCoverage({ cycles, stride, variables: [{ readings, sensors }] }) {
  const rejected = readings.reduce((sum, sensor) => sum + sensor.rejected, 0);
  const parts = [
    plural(cycles, "cycle") + (stride > 1 ? `, of which 1 in ${count(stride)} is drawn.` : "."),
    !sensors && "No sensor reads this variable directly.",
    sensors > readings.length && `Readings are from ${readings.length} of its ${count(sensors)} sensors.`,
    rejected && `${plural(rejected, "reading")} rejected.`,
  ];
  return parts.filter(Boolean).join(" ");
}

function waitingForReadings(id) {
  const address = new URL(experimentPath(id, "/observations"), document.baseURI);
  return el(
    ".card",
    emptyState(
      "Waiting for the first analysis",
      el("p", "Drop a file of readings on this page, or post them from anywhere:"),
      el("pre", { tabindex: 0 }, `curl ${address} --data-binary @readings.csv`),
      el("a.button.primary", { href: experimentLink(id, "upload") }, "Upload a file"),
    ),
  );
}
