// The diagnostics in plain words, each with what to try.

import { count, number, plural } from "../../format.js";
import { percent } from "../shared/frame.js";

/** By the code of a cycle's warning. */
export const WARNINGS = {
  lost_track: [
    "The filter lost track",
    "Readings kept contradicting the forecast, so the estimate was worse than its band says. Try inflation.self_tuning, more members or more model noise, and check the sensors' std.",
  ],
  weights_collapsed: [
    "One member took nearly all the weight",
    "The uncertainty is then understated. Try more members, the clustered or local_particle filter, or an ensemble Kalman filter such as eakf.",
  ],
  far_reading: [
    "A reading was over 10 standard deviations from its forecast",
    "Look for the sensor in the table below, and check its units. If these are spikes, set quality to true so that they are rejected.",
  ],
  zero_spread: [
    "The forecast had no spread at a sensor",
    "Its readings then change nothing. Add model noise or inflation.additive, or widen initial.std.",
  ],
  singular_covariance: [
    "The forecast was certain of some combination of variables",
    "No reading can move that. If it is not meant, add model noise or widen initial.std.",
  ],
  duplicate_members: [
    "Members were copies of each other",
    "A model without noise never separates them. Set the filter's jitter, or add model noise.",
  ],
  members_replaced: [
    "Members overflowed and were redrawn",
    "Shorten the model's step dt, bound its variables, or try inflation.adaptive.",
  ],
  inflation_raised: [
    "The forecast had to be widened to meet the readings",
    "Now and then this is the filter recovering. If it goes on, raise inflation.multiplicative or the model's noise.",
  ],
  adaptive_inflation: [
    "Adaptive inflation stepped in",
    "The forecast was further astray than the climatology. If it goes on, try more members or more sensors.",
  ],
  step_too_long: [
    "The model's step is too long to be accurate",
    "Shorten the model's dt, or the filter's macro_step if it has one.",
  ],
  rank_too_low: [
    "The filter dropped a direction that still had much variance",
    "Its std is then too small. Raise the filter's rank or floor_variance.",
  ],
  input_missing: [
    "An input had no value, and was taken as 0",
    "Send a value for it before the first reading, or give it a default in the model.",
  ],
  undefined_prediction: [
    "Some members predicted nothing that a sensor could read",
    "Bound the variables that its formula uses, so that it is defined for every member.",
  ],
};
const FLAGS = {
  silent: ["silent", "Check the power and the link. The estimate nearby grows less sure."],
  stuck: ["stuck on one value", "Set quality.hold_stuck, so that such readings are not used."],
  out_of_range: ["reading out of range", "Check the units, scale, offset, min and max."],
  drifting: ["drifting", "Recalibrate, give the sensor a bias, or set quality.correct_drift."],
};
// With fewer readings than this, chance alone would pass the limits below.
const ENOUGH = 100;
const [OVERCONFIDENT, TIMID, LOPSIDED, LOW_COVERAGE, FEW_EFFECTIVE] = [2, 0.4, 0.7, 0.7, 0.1];

const sum = (numbers) => numbers.reduce((total, value) => total + value, 0);
const warn = (what, remedy) => ({ tone: "warn", what, remedy });

/** `recent` is from /diagnostics, and `scores` from /scores over the same cycles. */
export function findings(spec, recent, scores) {
  const found = [...warned(recent), ...judged(spec, recent, scores), ...flagged(recent)];
  if (found.length) return found.sort((a, b) => (b.tone === "bad") - (a.tone === "bad"));
  if (sum(scores.reading_ranks) < ENOUGH) {
    const remedy = `It takes about ${ENOUGH} readings to tell whether the uncertainty is right.`;
    return [{ tone: "plain", what: "No warnings so far", remedy }];
  }
  const remedy = "The readings differ from the forecasts by about as much as the filter expects.";
  return [{ tone: "good", what: "Nothing looks wrong", remedy }];
}

function warned({ warnings, latest, recent_cycles: cycles }) {
  return Object.entries(warnings).map(([code, times]) => {
    const now = latest.warnings.find((warning) => warning.code === code);
    const [what, remedy] = WARNINGS[code] ?? [code.replaceAll("_", " "), now?.message ?? ""];
    const often = `${count(Math.min(times, cycles))} of ${plural(cycles, "cycle")}`;
    const tone = now && code === "lost_track" ? "bad" : "warn";
    return { tone, what: `${what} (${often}${now ? ", the newest too" : ""})`, remedy };
  });
}

function* judged(spec, { warnings, recent_cycles: cycles }, { means, reading_ranks: ranks, truth }) {
  // The rest would only be its symptoms, with advice that leads astray.
  if (warnings.weights_collapsed > cycles / 2) return;
  const members = spec.filter?.members;
  if (means.effective_size < FEW_EFFECTIVE * members && !warnings.weights_collapsed) {
    yield warn(
      `Only about ${number(means.effective_size, 2)} of ${count(members)} members carry weight`,
      WARNINGS.weights_collapsed[1],
    );
  }
  if (sum(ranks) < ENOUGH || warnings.lost_track) return;
  if (means.misfit > OVERCONFIDENT) {
    yield warn(
      "The filter is too sure of itself",
      "Readings land further from the forecast than it expects. Raise the inflation, the model's noise or the sensors' std; the Tune tab can choose them.",
    );
  } else if (truth?.coverage < LOW_COVERAGE) {
    yield warn(
      `The truth is inside the 90% band only ${percent(truth.coverage)} of the time`,
      "The band is too narrow. Try more members, more inflation or a smaller localization radius.",
    );
  } else if (means.misfit < TIMID) {
    yield warn(
      "The filter is less sure than it could be",
      "Readings land closer to the forecast than it expects. Lower the sensors' std, the model's noise or the inflation; the Tune tab can choose them.",
    );
  }
  const above = sum(ranks.slice(ranks.length / 2)) / sum(ranks);
  if (Math.max(above, 1 - above) > LOPSIDED) {
    const [share, side] = above > 0.5 ? [above, "above"] : [1 - above, "below"];
    yield warn(
      `${percent(share)} of the readings lie ${side} their forecast`,
      "The model or the sensors are biased. Check the model's mean or forcing, or give the sensors a bias.",
    );
  }
}

function flagged({ flags }) {
  return Object.entries(flags).map(([flag, sensors]) => {
    const [what, remedy] = FLAGS[flag];
    return warn(`${plural(sensors, "sensor")} ${sensors === 1 ? "is" : "are"} ${what}`, remedy);
  });
}
