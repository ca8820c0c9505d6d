// The sensors, those in most trouble first.

import { el, fill } from "../../dom.js";
import { count, number, plural, time } from "../../format.js";
import { badge, card, field, table } from "../../widgets.js";
import { refillTable } from "../shared/frame.js";

const MOST_SHOWN = 20;

const rejected = ({ verdicts = {} }) => (verdicts.outlier ?? 0) + (verdicts.out_of_range ?? 0);

function state({ flags = [], verdicts = {}, readings }) {
  if (flags.length) return el(".row", flags.map((flag) => badge("warn", flag.replaceAll("_", " "))));
  if (!readings) return badge("plain", "no readings");
  return verdicts.used ? badge("good", "in use") : badge("plain", "only evaluated");
}

const figure = (title, cell) => ({ title, cell, numeric: true });
const COLUMNS = [
  { title: "Sensor", cell: ({ id }) => el("span.name", id) },
  { title: "State", cell: state },
  figure("Readings", ({ readings }) => count(readings)),
  figure("Rejected", (sensor) => count(rejected(sensor))),
  figure("Misfit", (sensor) => number(sensor.innovation_ratio, 3)),
  figure("Innovation mean", (sensor) => number(sensor.innovation_mean, 2)),
  figure("Innovation RMS", (sensor) => number(sensor.innovation_rms, 3)),
  figure("Bias", (sensor) => number(sensor.bias, 2)),
  figure("Last seen", (sensor) => time(sensor.last_seen ?? sensor.last_time)),
];

/** A card. `query()` is for /diagnostics, and `show` takes its answer. */
export function sensorTable(onChange) {
  const search = el("input", { type: "search", maxlength: 200, oninput: onChange });
  const [rows, hint] = [el("div"), el("span")];
  const element = card({ title: "Sensors", hint, actions: field("Find a sensor", search) }, rows);
  element.query = () => ({ worst: MOST_SHOWN, containing: search.value });
  element.show = ({ sensors, sensor_count: all }) => {
    const some = sensors.length < all ? `${count(sensors.length)} of ` : "";
    const order = "flagged ones first, then the worst fitting";
    fill(hint, all ? `${some}${plural(all, "sensor")}: ${order}.` : "No sensor found.");
    refillTable(rows, table("Sensors", COLUMNS, sensors));
  };
  return element;
}
