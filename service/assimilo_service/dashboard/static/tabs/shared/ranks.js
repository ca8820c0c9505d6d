// A rank histogram.

import { chart } from "../../chart.js";
import { level } from "../../traces.js";

/** `show` takes pairs of a name and its counts by tenth. Those without counts are left out. */
export function rankChart(label) {
  const plot = chart(label, { height: 240 });
  plot.show = (pairs) => {
    const traces = pairs.flatMap(([name, counts], index) => {
      const total = counts?.reduce((sum, value) => sum + value);
      if (!total) return [];
      return {
        type: "bar",
        name,
        x: counts.map((_, tenth) => tenth + 1),
        y: counts.map((value) => value / total),
        customdata: counts,
        marker: { color: `var(--series-${index + 1})`, line: { width: 0 } },
        hovertemplate: "%{y:.1%} (%{customdata:,})",
      };
    });
    return plot.draw(traces, {
      xaxis: { title: { text: "Tenth, from the lowest" }, dtick: 1, fixedrange: true },
      yaxis: { tickformat: ".0%", fixedrange: true },
      shapes: [level(0.1)],
      bargap: 0.25,
      showlegend: true,
      dragmode: false,
    });
  };
  return plot;
}
