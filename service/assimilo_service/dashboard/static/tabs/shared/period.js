// Which cycles a tab shows.

import { el, fill } from "../../dom.js";
import { count, plural } from "../../format.js";
import { remember } from "../../routes.js";
import { field, select } from "../../widgets.js";
import { zoom } from "./zoom.js";

const CHOICES = [
  ["200", "Last 200 cycles"],
  ["2000", "Last 2,000 cycles"],
  ["all", "All cycles"],
];

/**
 * `controls` choose it, and `note` says what was skipped. `query()` is for the server; `axis()` and
 * `on` are for each chart of it.
 */
export function period(experiment, params, onChange) {
  const isDated = Boolean(experiment.spec.time_unit);
  let last = CHOICES.find(([value]) => value === params.get("cycles"))?.[0] ?? "200";
  const zooming = zoom("time", onChange, ["Earlier", "Later"]);
  const choice = select(CHOICES, last, (value) => {
    last = value;
    remember({ cycles: value });
    zooming.clear();
    onChange();
  });
  const note = el("p.hint");
  const ends = () => zooming.range?.map((end) => (isDated ? new Date(end).toISOString() : end));

  return {
    controls: [field("Period", choice), zooming],
    note,
    on: { plotly_relayout: (event) => zooming.drag(event, "xaxis") },
    query() {
      const [start, end] = ends() ?? [];
      return zooming.range ? { start, end } : { last: last === "all" ? null : last };
    },
    axis: () => ({
      type: isDated ? "date" : "linear",
      ...(zooming.range ? { range: ends() } : { autorange: true }),
      title: { text: isDated ? "Time (UTC)" : "Time" },
    }),
    showing({ time, cycles, stride }) {
      zooming.showing(time);
      const thinned = `One in ${count(stride)} of ${plural(cycles, "cycle")} is drawn`;
      if (stride > 1) fill(note, `${thinned}; zoom in for those between.`);
      else if (cycles) fill(note, `${plural(cycles, "cycle")}, none skipped.`);
      else fill(note, "No cycle in this period.");
    },
  };
}
