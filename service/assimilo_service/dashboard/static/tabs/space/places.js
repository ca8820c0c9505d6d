// Which of a layer's places are shown, and its sensors among them.

import { el, fill } from "../../dom.js";
import { count, plural } from "../../format.js";
import { zoom } from "../shared/zoom.js";

/** Zooms for the axes `names`, of which the first bounds `x`. They appear once they are needed. */
export function places(names, onChange) {
  const zooms = names.map((name, i) => zoom(name, onChange, i ? ["Down", "Up"] : ["Back", "On"]));
  const controls = zooms.map((each, i) => el(".labelled", { hidden: true }, el("span", names[i]), each));
  const note = el("p.hint", { hidden: true });
  return {
    zooms,
    controls,
    note,
    query() {
      const [[left, right] = [], [bottom, top] = []] = zooms.map((each) => each.range ?? []);
      return { left, right, bottom, top };
    },
    axis: (index) => ({
      title: { text: names[index] },
      ...(zooms[index].range ? { range: [...zooms[index].range] } : { autorange: true }),
    }),
    showing(block) {
      zooms.forEach((each, index) => each.showing(index ? block.y : block.x));
      const isThinned = block.place_stride > 1;
      if (isThinned || zooms.some((each) => each.range)) {
        for (const control of controls) control.hidden = false;
      }
      const drawn = `${count(block.variables.length)} of ${plural(block.places, "place")}`;
      const text = isThinned ? `${drawn} are drawn; zoom in for those between.` : "Nothing lies here.";
      fill(note, text).hidden = !isThinned && block.places > 0;
    },
  };
}

export const sensorMarks = (sensors, x, y, marker) => ({
  name: "Sensors",
  x,
  y,
  text: sensors.map((sensor) => sensor.id),
  mode: "markers",
  marker: { color: "var(--text)", line: { color: "var(--surface)", width: 1 }, ...marker },
  hovertemplate: "Sensor %{text}<extra></extra>",
});
