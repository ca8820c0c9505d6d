// The ranking, drawn where the variables are: along a ring or line, or on a map.

import { api, experimentPath, explain } from "../api.js";
import { chart } from "../chart.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { card, field, notice, select } from "../widgets.js";

const MOST_PLACES = 20000;
const MOST_BARS = 200;
const FEW_BARS = 12;
const FALL = "Fall in variance";
const HOVER = "%{text}: %{customdata:.4~g}<extra></extra>";
const SHADES = [
  [0, "var(--sunken)"],
  [1, "var(--series-1)"],
];

/** A card with `draw()`, for once it is on the page. It opens on the layer of the best place. */
export async function rankingMap({ id }, advice, { signal }) {
  const { layers, sensors } = await api(experimentPath(id, "/layout"), { signal });
  const falls = new Map(advice.ranking.map(({ index, fall }) => [index, fall]));
  const chosen = advice.best.candidates.map(({ index }) => index);
  const holdsBest = ({ first, count }) => first <= chosen[0] && chosen[0] < first + count;
  let shown = Math.max(0, layers.findIndex(holdsBest));
  const plot = chart("Fall in variance by place", { height: isFlat(layers[shown]) ? 440 : 320 });
  const trouble = el("div");

  async function draw() {
    const [number, layer] = [shown, layers[shown]];
    const query = { layer: number, points: 1, last: 1, places: MOST_PLACES };
    const block = await api(experimentPath(id, "/field"), { query, signal });
    if (number !== shown) return;
    const places = placesOf(block, layer, falls);
    const best = chosen.flatMap((variable, rank) =>
      places.filter((place) => place.variable === variable).map((place) => ({ ...place, rank })),
    );
    const present = sensors.filter((sensor) => sensor.layer === number);
    const drawing = isFlat(layer) ? onMap : alongLine;
    plot.classList.toggle("map", isFlat(layer));
    await plot.draw(...drawing({ layer, block, places, best, present }));
  }

  async function pick(number) {
    shown = Number(number);
    const cause = await draw().then(() => null, explain);
    fill(trouble, cause && notice("bad", sentence(cause)));
  }

  const names = layers.map(({ name }, number) => [number, name]);
  const actions = layers.length > 1 && field("Layer", select(names, shown, pick));
  const hint = "What one more reading at each place would take from the total variance.";
  return Object.assign(card({ title: "Ranking", hint, actions }, trouble, plot), { draw });
}

const isFlat = ({ kind }) => kind === "grid" || kind === "points";

function placesOf({ variables, names, x, y }, { kind }, falls) {
  return variables.map((variable, at) => ({
    variable,
    name: names[at],
    x: x[kind === "grid" ? at % x.length : at],
    y: y?.[kind === "grid" ? Math.floor(at / x.length) : at],
    fall: falls.get(variable) ?? null,
  }));
}

const column = (rows, key) => rows.map((row) => row[key]);

const labelled = (places) => ({
  x: column(places, "x"),
  text: column(places, "name"),
  customdata: column(places, "fall"),
  hovertemplate: HOVER,
});

function marks(best, present, bestY, presentY) {
  const outline = { color: "var(--surface)", width: 1 };
  return [
    {
      name: "Present sensors",
      mode: "markers",
      x: column(present, "x"),
      y: presentY,
      text: column(present, "id"),
      hovertemplate: "%{text}<extra></extra>",
      marker: { symbol: "triangle-up", size: 10, color: "var(--text)", line: outline },
      cliponaxis: false,
    },
    {
      name: "Best together",
      mode: "markers+text",
      x: column(best, "x"),
      y: bestY,
      text: best.map(({ rank }) => String(rank + 1)),
      hovertext: column(best, "name"),
      hoverinfo: "text",
      textfont: { color: "var(--on-accent)", size: 11, weight: 700 },
      marker: { size: 19, color: "var(--series-2)", line: outline },
      cliponaxis: false,
    },
  ];
}

function alongLine({ layer, places, best, present }) {
  const color = "var(--series-1)";
  const slim = layer.kind === "list" && places.length < FEW_BARS && { width: places.length / 15 };
  const look =
    places.length > MOST_BARS
      ? { mode: "lines", line: { color, width: 1 }, fill: "tozeroy", fillcolor: "var(--band-1)" }
      : { type: "bar", marker: { color }, textposition: "none", ...slim };
  const ranking = { name: FALL, ...labelled(places), y: column(places, "fall"), ...look };
  const named = layer.kind === "list" && places.length <= MOST_BARS;
  const xaxis = named
    ? { tickvals: column(places, "x"), ticktext: column(places, "name") }
    : { title: { text: { ring: "Place on the ring", line: "Place" }[layer.kind] ?? "Variable" } };
  const yaxis = { title: { text: FALL }, rangemode: "tozero" };
  const traces = [ranking, ...marks(best, present, column(best, "fall"), present.map(() => 0))];
  const ends = slim && { range: [places[0].x - 0.5, places.at(-1).x + 0.5] };
  return [traces, { xaxis: { showgrid: false, ...xaxis, ...ends }, yaxis, showlegend: true }];
}

function onMap({ layer, block, places, best, present }) {
  const colorbar = { title: { text: FALL, side: "right" }, thickness: 12, outlinewidth: 0 };
  const rows = (key) =>
    block.y.map((_, row) => column(places.slice(row * block.x.length, (row + 1) * block.x.length), key));
  const ranking =
    layer.kind === "grid"
      ? {
          type: "heatmap",
          x: block.x,
          y: block.y,
          z: rows("fall"),
          text: rows("name"),
          hovertemplate: "%{text}: %{z:.4~g}<extra></extra>",
          colorscale: SHADES,
          colorbar,
        }
      : {
          mode: "markers",
          ...labelled(places),
          y: column(places, "y"),
          marker: {
            size: places.length > MOST_BARS ? 9 : 28,
            color: column(places, "fall"),
            colorscale: SHADES,
            colorbar,
            line: { color: "var(--line)", width: 1 },
          },
        };
  const middle = (Math.min(...block.y) + Math.max(...block.y)) / 2;
  const scaleratio = layer.on_earth ? 1 / Math.max(0.1, Math.cos((middle * Math.PI) / 180)) : 1;
  const [across, up] = layer.on_earth ? ["Longitude", "Latitude"] : ["x", "y"];
  const constrain = layer.kind === "grid" ? "domain" : "range";
  const both = { constrain, ticksuffix: layer.on_earth ? "°" : "", showgrid: layer.kind !== "grid" };
  const layout = {
    xaxis: { title: { text: across }, ...both },
    yaxis: { title: { text: up }, ...both, scaleanchor: "x", scaleratio },
    showlegend: true,
  };
  const marked = marks(best, present, column(best, "y"), column(present, "y"));
  return [[{ name: FALL, showlegend: false, ...ranking }, ...marked], layout];
}
