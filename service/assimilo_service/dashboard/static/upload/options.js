// The options with which a file is read. Each is found from the file unless the user sets it.

import { el } from "../dom.js";
import { sentence } from "../format.js";
import { field, select } from "../widgets.js";

const LINES = "lines";
const OPTIONS = [
  ["time_column", "Time column"],
  ["date_order", "Date order", [["dmy", "Day, month, year"], ["mdy", "Month, day, year"], ["ymd", "Year, month, day"]]],
  ["time_format", "Time format"],
  ["timezone", "Time zone"],
  ["clock_change", "At a clock change", [["in_order", "By the rows' order"], ["earlier", "Earlier"], ["later", "Later"]]],
  ["decimal", "Decimal mark", [["point", "Point"], ["comma", "Comma"]]],
  ["delimiter", "Delimiter", [["comma", "Comma"], ["semicolon", "Semicolon"], ["tab", "Tab"], ["space", "Spaces"], ["|", "Bar"]]],
  ["header_line", "Header line"],
  ["encoding", "Encoding"],
  ["sheet", "Sheet"],
  ["sensor_column", "Sensor column"],
  ["value_column", "Value column"],
  ["corrections", "Repeated times", [["true", "The later row counts"]]],
  ["map", "Columns to sensors", LINES, "COLUMN=SENSOR, one a line"],
  ["missing", "Marks for no reading", LINES, "Such as -999, one a line"],
];

/** An element with `query()`, `showProblem(problem)` and `mapColumn(column, sensor)`. */
export function readingOptions(onChange) {
  const fields = new Map(
    OPTIONS.map(([name, label, kind, placeholder = "Automatic"]) => {
      const control = Array.isArray(kind)
        ? select([["", "Automatic"], ...kind], "")
        : el(kind === LINES ? "textarea" : "input", { placeholder, spellcheck: "false" });
      control.addEventListener("change", onChange);
      return [name, field(label, control)];
    }),
  );
  const element = el("details", el("summary", "Adjust how it is read"), el(".fields", [...fields.values()]));
  const lines = (name) => fields.get(name).input.value.split("\n").map((line) => line.trim());

  const query = () => Object.fromEntries([...fields.keys()].map((name) => [name, lines(name)]));

  /** A refusal names the option at fault, or those that would settle a doubt. Null clears. */
  function showProblem(problem) {
    for (const [name, each] of fields) {
      const own = problem?.errors.find((error) => error.field.split("[")[0] === name);
      const isNamed = new RegExp(`\`${name}[\`=]`).test(problem?.message);
      each.showError(own ? sentence(own.cause) : isNamed && "This may settle it.");
    }
    if (problem) element.open = true;
  }

  function mapColumn(column, sensor) {
    const others = lines("map").filter((line) => line && !line.startsWith(`${column}=`));
    fields.get("map").input.value = [...others, `${column}=${sensor}`].join("\n");
    onChange();
  }

  return Object.assign(element, { query, showProblem, mapColumn });
}
