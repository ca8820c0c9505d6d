// The examples as cards, each of which starts with one click.

import { explain } from "../api.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { experimentLink } from "../routes.js";
import { busyButton, notice } from "../widgets.js";
import { EXAMPLES } from "./catalogue.js";
import { startExample } from "./feeding.js";

export const gallery = (signal) => el(".gallery", EXAMPLES.map((each) => exampleCard(each, signal)));

function exampleCard(example, signal) {
  const trouble = el("div");
  const start = busyButton("button.primary", "Start", "Starting…", async () => {
    try {
      await startExample(example);
      if (!signal.aborted) location.hash = experimentLink(example.id, ...example.opens);
    } catch (error) {
      fill(trouble, notice("bad", sentence(explain(error))));
    }
  });
  const picture = el("img", { src: import.meta.resolve(`./${example.id}.svg`), alt: "" });
  return el(
    "section.card",
    { "aria-label": example.title },
    picture,
    el("div", el("h2", example.title), el("p.hint", example.about)),
    trouble,
    start,
  );
}
