// Loads Plotly, in such a way that it needs no inline styles.

import { Problem } from "./api.js";
import { el } from "./dom.js";

// Plotly adds the styles of its tile maps, which are not used here, unless this id is taken.
const TILE_MAP_STYLES = "9f215cf04c5486422605d13261cb87401f4e7763b6296af81e98efbc0130da53";
document.head.append(el("template", { id: TILE_MAP_STYLES }));

// Heatmaps and colour bars write `style` attributes. The policy allows only the style object.
SVGElement.prototype.setAttribute = function (name, value) {
  if (name === "style") this.style.cssText = value;
  else Element.prototype.setAttribute.call(this, name, value);
};

let loading = null;

/** It is large, so pages without a chart do not wait for it. */
export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Problem(0, { detail: "the plotting library did not load" }));
    };
    const src = import.meta.resolve("./plotly.min.js");
    document.head.append(el("script", { src, onload: () => resolve(window.Plotly), onerror }));
  });
  return loading;
}
