// An experiment's state, in a word or two.

import { plural, sentence } from "./format.js";
import { badge } from "./widgets.js";

// These tell of a safeguard that did its job.
const ROUTINE = new Set(["adaptive_inflation", "inflation_raised"]);

export function statusBadge({ status, cycles }) {
  if (status === "failed") return badge("bad", "Failed");
  if (status === "working") return badge("busy", "Working");
  return cycles ? badge("good", "Up to date") : badge("plain", "No readings");
}

/** `{tone, text, detail}` for a line of the overview, or null if there is nothing to judge. */
export function health({ status, error, warnings, flagged_sensors: flagged }) {
  if (status === "failed") return { tone: "bad", text: "Stopped", detail: error };
  if (!warnings) return null;
  const lost = warnings.find(({ code }) => code === "lost_track");
  const worst = lost ?? warnings.find(({ code }) => !ROUTINE.has(code));
  if (worst) {
    const text = sentence(worst.code.replaceAll("_", " "));
    return { tone: lost ? "bad" : "warn", text, detail: worst.message };
  }
  if (flagged) return { tone: "warn", text: `${plural(flagged, "sensor")} flagged` };
  return { tone: "good", text: "Healthy" };
}
