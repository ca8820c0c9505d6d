// The examples, for a server that is no longer empty.

import { el, fill } from "../dom.js";
import { gallery } from "../examples/gallery.js";
import { pageHeading } from "../widgets.js";

export function show(view, { signal }) {
  document.title = "Examples · Assimilo";
  const about = "Each creates an ordinary experiment, and feeds it while this page stays open.";
  fill(view, pageHeading("Examples", about), el("div", gallery(signal)));
}
