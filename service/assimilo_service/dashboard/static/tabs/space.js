// The whole state: along a ring or a line through time, or on a map.

import { releaseCharts } from "../chart.js";
import { el, fill } from "../dom.js";
import { count } from "../format.js";
import { remember } from "../routes.js";
import { field, select } from "../widgets.js";
import { getter, keepDrawn } from "./shared/frame.js";
import { fewVariables, MOST_PANELS } from "./space/few.js";
import { maps } from "./space/maps.js";
import { spaceTime } from "./space/space-time.js";

export async function show(view, context) {
  const { experiment, params, signal } = context;
  const get = getter(experiment.id, signal);
  const { layers } = await get("/layout", { sensors: 1 });
  const [toolbar, panel] = [el(".toolbar"), el(".stack")];
  const options = layers.map(({ name }, index) => [String(index), name]);
  const first = options.find(([value]) => value === params.get("layer"))?.[0] ?? "0";
  const choice = select(options, first, (value) => {
    remember({ layer: value });
    open(Number(value));
    refresh();
  });
  const controls = el(".toolbar.contents");
  fill(toolbar, layers.length > 1 && field("Layer", choice), controls);
  const sensorNote = el("p.hint");
  let current;

  function open(index) {
    const layer = { ...layers[index], index };
    const isFew = layer.kind === "list" && layer.count <= MOST_PANELS;
    const kind = isFew ? fewVariables : ["grid", "points"].includes(layer.kind) ? maps : spaceTime;
    current = { layer, ...kind({ ...context, get, layer, onChange: () => refresh() }) };
    fill(controls, current.controls);
    fill(panel, current.content);
    releaseCharts();
  }

  async function draw() {
    const { layer, bounds, draw: drawLayer } = current;
    const layout = await get("/layout", { layer: layer.index, ...bounds?.() });
    const { sensors, sensor_count: all } = layout;
    const marked = `${count(sensors.length)} of ${count(all)} sensors are marked; zoom in for the rest.`;
    fill(sensorNote, sensors.length < all && marked).hidden = sensors.length === all;
    await drawLayer(layout);
  }

  open(Number(first));
  const refresh = keepDrawn(view, context, [toolbar, panel, sensorNote], draw, 500);
}
