// An experiment's state in a word.

import { badge } from "./widgets.js";

export function statusBadge({ status, cycles }) {
  if (status === "failed") return badge("bad", "Failed");
  if (status === "working") return badge("busy", "Working");
  return cycles ? badge("good", "Up to date") : badge("plain", "No readings");
}
