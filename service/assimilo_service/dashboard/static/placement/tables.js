// The advice in figures.

import { el } from "../dom.js";
import { count, number, plural, time } from "../format.js";
import { badge, card, stat, table } from "../widgets.js";

const MOST_RANKED = 10;
const MOST_SENSORS = 200;

const share = (amount, { variance }) => (variance ? `${number((100 * amount) / variance, 3)}%` : "–");

export function summary(advice) {
  const { best, variance } = advice;
  return el(
    ".stats",
    stat("Read at", time(advice.time)),
    stat("Judged at", time(advice.target_time)),
    stat(advice.exact ? "Total variance, exact" : "Total variance, estimated", number(variance)),
    stat(`With ${plural(best.candidates.length, "sensor")} more`, `−${share(best.fall, advice)}`),
  );
}

export function adviceCards(advice) {
  const { best, ranking, sensors } = advice;
  const name = (title) => ({ title, cell: (row) => row.id });
  const amounts = (title, key) => [
    { title, numeric: true, cell: (row) => number(row[key]) },
    { title: "Share", numeric: true, cell: (row) => share(row[key], advice) },
  ];
  const listed = (heading, columns, rows) => card(heading, table(heading.title, columns, rows));
  const together = listed(
    {
      title: "Best together",
      hint: "What each takes from the variance, after those above it.",
      actions: best.optimal
        ? badge("good", "Every set was tried")
        : badge("plain", "A better set may exist"),
    },
    [name("Place"), ...amounts("Fall", "fall")],
    best.candidates,
  );
  const alone = listed(
    { title: "Best alone", hint: `Of ${plural(ranking.length, "place")}.` },
    [name("Place"), ...amounts("Fall", "fall")],
    ranking.slice(0, MOST_RANKED),
  );
  const half = MOST_SENSORS / 2;
  const isCut = sensors.length > MOST_SENSORS;
  const cut = isCut ? ` The ${half} best and worst of ${count(sensors.length)}.` : "";
  const present = listed(
    { title: "Present sensors", hint: `The rise in the variance without that one reading.${cut}` },
    [name("Sensor"), { title: "At", cell: (row) => row.variable }, ...amounts("Worth", "worth")],
    isCut ? [...sensors.slice(0, half), ...sensors.slice(-half)] : sensors,
  );
  return el(".grid", el(".stack", together, alone), sensors.length > 0 && present);
}
