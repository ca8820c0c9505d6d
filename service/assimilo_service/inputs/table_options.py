"""What a sender can say about a table that does not say it itself."""

from typing import Annotated, Literal

from pydantic import Field

from assimilo_service.options import Options

DateOrder = Literal["dmy", "mdy", "ymd"]
Text = Annotated[str, Field(max_length=600)]


class TableOptions(Options):
    time_column: str | None = None
    """By default found by name or content. For a time in parts, their names with commas between."""
    sensor_column: str | None = None
    """By default `sensor`, or the column that holds the ids. With it a table is long."""
    value_column: str | None = None
    """By default `value`. An experiment with one sensor needs no sensor column."""
    map: list[Text] = Field(default_factory=list, max_length=1000)
    """`NAME=SENSOR`: a column, or an id in a long table, and its sensor. May be repeated."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for a table that leaves it in doubt."""
    missing: list[Text] = Field(default_factory=list, max_length=100)
    """A text or a number that stands for no reading. May be repeated."""
    date_order: DateOrder | None = None
    """The order of day, month and year, for a table that leaves it in doubt."""
    time_format: Text | None = None
    """A `strptime` pattern; `epoch_s`, `epoch_ms`, `epoch_us`, `epoch_ns`; or `spreadsheet`."""
    timezone: Text | None = None
    """`Europe/Paris`, `UTC+01:00`: for times that name no zone. It overrides the header's."""
    clock_change: Literal["earlier", "later", "in_order"] | None = None
    """Which instant a local time in a clock change is. `in_order` goes by the order of the rows."""
    encoding: Text | None = None
    """Such as `windows-1252`. By default UTF-8, or what a byte-order mark says."""
    delimiter: Text | None = None
    """One character, or `comma`, `semicolon`, `tab` or `space`."""
    header_line: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """The line with the columns' names, from 1."""
    sheet: Text | None = None
    """The name of a workbook's sheet, or its number from 1."""
    corrections: bool = False
    """Let a later row correct an earlier one although the table has columns that are not used."""
