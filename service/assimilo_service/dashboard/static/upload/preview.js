// What a dry run says of a file.

import { el } from "../dom.js";
import { count, number, plural, sentence, time } from "../format.js";
import { picker } from "../picker.js";
import { notice, stat, table } from "../widgets.js";

const MOST_ROWS = 50;
const MOST_READINGS = 8;
const MOST_FAULTS = 5;
const DELIMITERS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars" };
const DATE_ORDERS = { dmy: "day first", mdy: "month first", ymd: "year first" };

export const badRecords = (receipt) => receipt.rejected.length + (receipt.rejected_unlisted ?? 0);

export function preview(receipt, sensorIds, mapColumn) {
  const { accepted, missing, first_time, last_time, layout, notes = [], readings } = receipt;
  return [
    el(
      ".stats",
      stat("Readings", count(accepted)),
      stat("Missing", count(missing)),
      stat("From", time(first_time)),
      stat("To", time(last_time)),
    ),
    el("p.facts", layoutInWords(layout).map((fact) => el("span", fact))),
    faults(receipt),
    notes.length > 0 && notice("warn", notes.map((note) => el("p", sentence(note)))),
    el(
      ".grid",
      el("div", el("h3", "Sensors"), sensorTable(receipt, sensorIds, mapColumn)),
      el("div", el("h3", "First readings"), readingTable(readings)),
    ),
  ];
}

function layoutInWords(layout) {
  const { format, sheet, encoding, delimiter, header_line, time_columns, date_order } = layout;
  return [
    sentence(format),
    sheet && `sheet ${sheet}`,
    encoding,
    delimiter && `split at ${DELIMITERS[delimiter] ?? delimiter}`,
    header_line && `header on line ${header_line}`,
    time_columns && `time from ${time_columns.join(", ")}`,
    DATE_ORDERS[date_order],
    layout.timezone,
    layout.decimal && `decimal ${layout.decimal}`,
  ].filter(Boolean);
}

function faults(receipt) {
  const total = badRecords(receipt);
  const unit = receipt.layout.format === "json" ? "Record" : "Line";
  const item = ({ record, field, cause }) =>
    el("li", `${unit} ${record}${field ? `, ${field}` : ""}: ${cause}`);
  const items = receipt.rejected.slice(0, MOST_FAULTS).map(item);
  if (total > items.length) items.push(el("li", `and ${count(total - items.length)} more`));
  return total > 0 && notice("warn", el("strong", plural(total, "bad record")), el("ul", items));
}

function sensorTable({ sensors, layout, ignored_columns: ignored = [] }, sensorIds, mapColumn) {
  const columnOf = new Map(Object.entries(layout.columns ?? {}).map(([column, id]) => [id, column]));
  const used = Object.entries(sensors).map(([id, values]) => [columnOf.get(id) ?? "–", id, count(values)]);
  const unused = ignored.slice(0, MOST_ROWS).map((column) => {
    const choice = picker(["Not used", ...sensorIds], 0, (index) => index && mapColumn(column, sensorIds[index - 1]));
    choice.querySelector("input").setAttribute("aria-label", `Sensor for ${column}`);
    return [column, choice, "–"];
  });
  const columns = [
    { title: "Column", cell: (row) => row[0] },
    { title: "Sensor", cell: (row) => row[1] },
    { title: "Values", numeric: true, cell: (row) => row[2] },
  ];
  const more = Math.max(used.length - MOST_ROWS, 0) + ignored.length - unused.length;
  return [
    table("Sensors", columns, [...used.slice(0, MOST_ROWS), ...unused]),
    more > 0 && el("p.hint", `and ${count(more)} more`),
  ];
}

function readingTable(readings) {
  const columns = [
    { title: "Time", cell: (reading) => time(reading.time) },
    { title: "Sensor", cell: (reading) => reading.sensor ?? "–" },
    { title: "Value", numeric: true, cell: (reading) => number(reading.value, 12) },
  ];
  return table("First readings", columns, readings.slice(0, MOST_READINGS));
}
