// A ring, a line or a long list of variables: place against time, and a section at one time.

import { chart } from "../../chart.js";
import { el } from "../../dom.js";
import { band, line, VALUE } from "../../traces.js";
import { card } from "../../widgets.js";
import { period } from "../shared/period.js";
import { colourAxis, QUANTITIES } from "./colours.js";
import { places, sensorMarks } from "./places.js";
import { scrubber } from "./scrubber.js";

const [MOST_TIMES, MOST_PLACES, MOST_IN_SECTION] = [240, 200, 1000];
const AXES = { ring: "Place on the ring", line: "Place", list: "Variable's index" };
const HINTS = {
  mean: "The best estimate at each place and time. Triangles mark the sensors.",
  std: "Its standard deviation.",
};

export function spaceTime({ experiment, params, get, layer, onChange, signal }) {
  const span = period(experiment, params, onChange);
  const where = places([AXES[layer.kind]], onChange);
  const when = scrubber(onChange, signal);
  const [across] = where.zooms;
  const drag = (event) => {
    span.on.plotly_relayout(event);
    across.drag(event, "yaxis");
  };
  const plots = QUANTITIES.map(({ title }) =>
    chart(`${title} by place and time`, { height: 360, on: { plotly_relayout: drag } }),
  );
  const section = chart("Section at one time", {
    height: 260,
    on: { plotly_relayout: (event) => across.drag(event, "xaxis") },
  });
  let drawnFor;

  async function drawBlock(query, sensors) {
    const block = await get("/field", query);
    span.showing(block);
    where.showing(block);
    const beside = sensors.map(() => 0);
    const marks = sensorMarks(sensors, beside, sensors.map(({ x }) => x), {
      symbol: "triangle-left",
      size: sensors.length > 60 ? 4 : 8,
      line: { width: 0 },
    });
    const drawings = QUANTITIES.map(({ key }, index) => {
      const cells = {
        type: "heatmap",
        x: block.time,
        y: block.x,
        z: block.x.map((_, place) => block[key].map((row) => row[place])),
        coloraxis: "coloraxis",
        hovertemplate: "%{z:.4~g} at %{y:.6~g}, time %{x}<extra></extra>",
      };
      return plots[index].draw([cells, { ...marks, xaxis: "x2" }], {
        xaxis: { ...span.axis(), domain: [0, 0.965], showgrid: false },
        xaxis2: { domain: [0.965, 1], visible: false, fixedrange: true },
        yaxis: { ...extent(block.x), showgrid: false },
        coloraxis: colourAxis(key, block[key]),
        showlegend: false,
      });
    });
    await Promise.all(drawings);
  }

  /** The sensors' marks would pad an automatic range. */
  function extent(x) {
    if (across.range || x.length < 2) return where.axis(0);
    const half = (x.at(-1) - x[0]) / (x.length - 1) / 2;
    return { ...where.axis(0), autorange: false, range: [x[0] - half, x.at(-1) + half] };
  }

  async function drawSection(query, layout) {
    const block = await get("/field", { ...query, ...when.query(layout), places: MOST_IN_SECTION });
    const [{ x, names }, [mean = []], [std = []]] = [block, block.mean, block.std];
    const edge = (sign) => mean.map((value, index) => value + 2 * sign * std[index]);
    const { sensors } = layout;
    const marks = sensorMarks(sensors, sensors.map((each) => each.x), sensors.map(() => 0), {
      symbol: "triangle-up",
      size: sensors.length > 60 ? 4 : 8,
      line: { width: 0 },
    });
    const traces = [
      ...band("± 2 std", x, edge(-1), edge(1)),
      { ...line("Mean", x, mean, "series-1"), text: names, hovertemplate: `%{text}: ${VALUE}` },
      { ...marks, yaxis: "y2" },
    ];
    await section.draw(traces, {
      xaxis: { ...extent(x), anchor: "y2" },
      yaxis: { domain: [0.07, 1], fixedrange: true },
      yaxis2: { domain: [0, 0.07], visible: false, fixedrange: true },
    });
    when.showing(block, layout);
  }

  async function draw(layout) {
    const bounds = { layer: layer.index, ...where.query() };
    const query = { ...bounds, ...span.query(), points: MOST_TIMES, places: MOST_PLACES };
    // Moving the section through time leaves the block as it is.
    const wanted = JSON.stringify([query, experiment.revision]);
    await Promise.all([
      wanted !== drawnFor && drawBlock(query, layout.sensors),
      drawSection(bounds, layout),
    ]);
    drawnFor = wanted;
  }

  const cards = QUANTITIES.map(({ key, title }, i) => card({ title, hint: HINTS[key] }, plots[i]));
  return {
    controls: [span.controls, where.controls, span.note],
    content: [el(".grid", cards), where.note, card("At one time", section, el(".row", when))],
    bounds: where.query,
    draw,
  };
}
