// A grid or scattered points at one time.

import { chart } from "../../chart.js";
import { el } from "../../dom.js";
import { number } from "../../format.js";
import { card } from "../../widgets.js";
import { colourAxis, QUANTITIES } from "./colours.js";
import { places, sensorMarks } from "./places.js";
import { scrubber } from "./scrubber.js";

const MOST_CELLS = 128 * 128;
const MOST_POINTS = 1500;
const HINTS = { mean: "The best estimate at each place.", std: "Its standard deviation." };

export function maps({ get, layer, onChange, signal }) {
  const where = places(layer.on_earth ? ["Longitude", "Latitude"] : ["x", "y"], onChange);
  const when = scrubber(onChange, signal);
  const drag = (event) => where.zooms.forEach((zoom, i) => zoom.drag(event, `${"xy"[i]}axis`));
  const height = Math.min(440, innerWidth - 30);
  const plots = QUANTITIES.map(({ title }) =>
    chart(`${title} on a map`, { height, on: { plotly_relayout: drag } }),
  );
  const cards = QUANTITIES.map(({ key, title }, i) => card({ title, hint: HINTS[key] }, plots[i]));
  const isGrid = layer.kind === "grid";

  async function draw(layout) {
    const query = { layer: layer.index, places: isGrid ? MOST_CELLS : MOST_POINTS };
    const block = await get("/field", { ...query, ...where.query(), ...when.query(layout) });
    where.showing(block);
    const { sensors } = layout;
    const marks = sensorMarks(sensors, sensors.map(({ x }) => x), sensors.map(({ y }) => y), {
      symbol: "triangle-up",
      size: sensors.length > 100 ? 5 : 8,
    });
    const drawings = QUANTITIES.map(({ key }, index) => {
      const values = block[key][0] ?? [];
      // A sensor's mark covers its point, so it tells that point's value too.
      const at = new Map(block.variables.map((variable, i) => [variable, values[i]]));
      const customdata = sensors.map(({ variable }) => number(at.get(variable), 5));
      const hovertemplate = "Sensor %{text}; nearest value %{customdata}<extra></extra>";
      const traces = [(isGrid ? cells : points)(block, values), { ...marks, customdata, hovertemplate }];
      return plots[index].draw(traces, {
        ...axes(block),
        coloraxis: colourAxis(key, [values]),
        showlegend: sensors.length > 0,
      });
    });
    await Promise.all(drawings);
    when.showing(block, layout);
  }

  function axes({ y }) {
    const latitude = layer.on_earth && y.length ? (Math.min(...y) + Math.max(...y)) / 2 : 0;
    // A degree of longitude shrinks towards the poles.
    const scaleratio = 1 / Math.max(Math.cos((latitude * Math.PI) / 180), 0.2);
    const both = { ticksuffix: layer.on_earth ? "°" : "", showgrid: !isGrid };
    if (isGrid) both.constrain = "domain";
    return {
      xaxis: { ...both, ...where.axis(0) },
      yaxis: { ...both, ...where.axis(1), scaleanchor: "x", scaleratio },
    };
  }

  const content = [el(".grid", cards), where.note];
  return { controls: [where.controls, when], content, bounds: where.query, draw };
}

const cells = ({ x, y }, values) => ({
  type: "heatmap",
  x,
  y,
  z: y.map((_, row) => values.slice(row * x.length, (row + 1) * x.length)),
  coloraxis: "coloraxis",
  hovertemplate: "%{z:.4~g} at %{x:.4~g}, %{y:.4~g}<extra></extra>",
});

const points = ({ x, y, names }, values) => ({
  x,
  y,
  text: names,
  mode: "markers",
  showlegend: false,
  marker: {
    color: values,
    coloraxis: "coloraxis",
    size: Math.max(6, Math.min(22, (Math.min(innerWidth, 600) / 4) / Math.sqrt(x.length))),
    line: { color: "var(--muted)", width: 0.6 },
  },
  hovertemplate: "%{text}: %{marker.color:.5~g}<extra></extra>",
});
