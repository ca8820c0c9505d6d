// Every chart is drawn through here, which themes it and keeps its labels plain text.

import { el } from "./dom.js";
import { loadPlotly } from "./plotly-loader.js";

// Plotly reads tags, entities and %{…} in these.
const LABELS = new Set(
  "name text hovertext ticktext customdata x y labels categoryarray tickvals".split(" "),
);
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };
const AXIS = {
  gridcolor: "var(--grid)",
  linecolor: "var(--line)",
  zeroline: false,
  automargin: true,
  ticklabelstandoff: 6,
  title: { standoff: 10 },
};
const LAYOUT = {
  paper_bgcolor: "var(--surface)",
  plot_bgcolor: "var(--surface)",
  font: { family: "var(--font)", size: 12, color: "var(--muted)" },
  colorway: [1, 2, 3, 4, 5, 6].map((index) => `var(--series-${index})`),
  margin: { l: 8, r: 8, t: 8, b: 8 },
  // A finger on a chart should scroll the page.
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  xaxis: AXIS,
  yaxis: AXIS,
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
  hoverlabel: {
    bgcolor: "var(--surface)",
    bordercolor: "var(--line)",
    font: { family: "var(--font)", color: "var(--text)" },
    namelength: -1,
  },
};

const drawn = new Map();

/** Needed only for users' text inside a `hovertemplate`; better, refer to it as %{text}. */
export const escapeLabel = (text) =>
  text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

/**
 * An element with `draw(traces, layout)`, which takes what `Plotly.react` takes, and:
 * - names, texts, titles and categories are shown as written, never as markup;
 * - "var(--series-1)" and the other colours of theme.css work anywhere, and follow the theme.
 * `label` says what it shows to those who cannot see it. `on` maps Plotly's events to handlers.
 */
export function chart(label, { height = 320, on = {} } = {}) {
  const element = el(".chart", { role: "img", "aria-label": label, style: { height: `${height}px` } });
  let last;
  let released = null;
  // A redraw would break off a drag.
  element.addEventListener("pointerdown", ({ button }) => button || (released = pointerReleased()));
  const redraw = async () => {
    const Plotly = await loadPlotly();
    await released;
    if (!element.isConnected || !element.clientWidth) return;
    const isNew = !drawn.has(element);
    drawn.set(element, redraw);
    const size = { width: element.clientWidth, height: element.clientHeight };
    const layout = { template: { layout: LAYOUT }, ...size, ...last.layout };
    const style = getComputedStyle(document.documentElement);
    const done = Plotly.react(element, prepare(last.traces, style), prepare(layout, style), CONFIG);
    if (isNew) for (const [event, handler] of Object.entries(on)) element.on(event, handler);
    await done;
  };
  new ResizeObserver(() => last && redraw()).observe(element);
  element.draw = (traces, layout = {}) => {
    last = { traces, layout };
    return redraw();
  };
  return element;
}

function pointerReleased() {
  const done = new AbortController();
  for (const type of ["pointerup", "pointercancel", "blur"]) {
    addEventListener(type, () => setTimeout(() => done.abort()), { signal: done.signal });
  }
  return new Promise((resolve) => done.signal.addEventListener("abort", resolve));
}

/** Free the charts that have left the page. */
export function releaseCharts() {
  for (const element of drawn.keys()) {
    if (element.isConnected) continue;
    window.Plotly.purge(element);
    drawn.delete(element);
  }
}

function prepare(value, style, key) {
  if (typeof value === "string") {
    if (LABELS.has(key)) return escapeLabel(value);
    const variable = /^var\((--[\w-]+)\)$/.exec(value);
    return variable ? style.getPropertyValue(variable[1]).trim() : value;
  }
  if (Array.isArray(value)) return value.map((item) => prepare(item, style, key));
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [name, prepare(item, style, name)]),
  );
}

addEventListener("themechange", () => drawn.forEach((redraw) => redraw()));
