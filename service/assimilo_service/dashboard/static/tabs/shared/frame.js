// What the tabs that draw thinned results have in common.

import { api, experimentPath } from "../../api.js";
import { el, fill, stylesheet } from "../../dom.js";
import { sentence, time } from "../../format.js";
import { picker } from "../../picker.js";
import { remember } from "../../routes.js";
import { emptyState, field, notice } from "../../widgets.js";

await stylesheet(import.meta.resolve("./views.css"));

/** `get("/series", query)` of one experiment. */
export const getter = (id, signal) => (route, query) =>
  api(experimentPath(id, route), { query, signal });

/**
 * Put `content` in `view`, and `draw` it whenever the analyses change, once there are any.
 * The function returned draws it again at once.
 */
export function keepDrawn(view, { experiment, live, signal }, content, draw, pause = 1000) {
  const trouble = el("div");
  const waiting = emptyState("No analysis yet", el("p", "This fills in as readings arrive."));
  const shown = el(".stack", content);
  fill(view, trouble, waiting, shown);
  const refresh = async () => {
    waiting.hidden = experiment.cycles > 0;
    shown.hidden = !waiting.hidden;
    if (waiting.hidden) await draw();
  };
  waiting.hidden = true;
  const onError = (cause) => fill(trouble, cause && notice("bad", sentence(cause)));
  return live.follow(refresh, { signal, pause, onError });
}

/** A field whose `variable` is the chosen one of `names`, kept in the address. */
export function variableField(names, params, onChange) {
  const first = Math.max(0, names.indexOf(params.get("variable")));
  const choice = picker(names, first, (index) => {
    element.variable = names[index];
    remember({ variable: names[index] });
    onChange();
  });
  const element = Object.assign(field("Variable", choice), { variable: names[first] });
  return element;
}

/** Refill `holder`, and leave a table in it with the focus and the scroll that it had. */
export function refillTable(holder, table) {
  const old = holder.firstElementChild;
  if (old) fill(old, [...table.children]);
  else fill(holder, table);
}

/** "time 40", or a date as it stands. */
export const moment = (value) => (typeof value === "string" ? time(value) : `time ${time(value)}`);

export const percent = (share) => (Number.isFinite(share) ? `${Math.round(100 * share)}%` : "–");
