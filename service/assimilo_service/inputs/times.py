"""A table's times, as the spec's clock counts them."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from assimilo_core import InputError
from assimilo_core.arrays import Floats, Integers
from assimilo_core.clock import Clock, canonical
from assimilo_core.errors import quoted
from assimilo_core.fields import LARGEST
from assimilo_service.inputs.date_orders import (
    Finding,
    find_order,
    in_range,
    mixed_orders,
    order_in_names,
)
from assimilo_service.inputs.dates import Dates, by_shape
from assimilo_service.inputs.grids import LONGEST_TITLE, Block, Grid
from assimilo_service.inputs.numbers import Decimal, Faults, NumberReader, is_number
from assimilo_service.inputs.table_options import DateOrder, TableOptions
from assimilo_service.inputs.time_columns import TimeColumns, is_packed, is_time_name
from assimilo_service.inputs.zones import (
    DAY,
    SECOND,
    hints_at_another,
    offsets,
    zone_in_names,
    zone_named,
)

# Microseconds in each.
_EPOCH_UNITS = {"epoch_s": 1e6, "epoch_ms": 1e3, "epoch_us": 1.0, "epoch_ns": 1e-3}
# From 1973 to 2286, a number's size shows its unit.
_PLAIN_EPOCHS = 1e8 * SECOND, 1e10 * SECOND
_LIKELY_SINCE = 20 * 365 * DAY
_SPREADSHEET_DAYS_TO_1970 = 25_569
_EPOCH = datetime(1970, 1, 1)
_FIRST, _LAST = ((datetime(year, 1, 1) - _EPOCH).days * DAY for year in (100, 9900))
_UNREAD = np.iinfo(np.int64).min
_YEAR_LAST = (
    "the number after the month's name was read as the year, though it changes more often than "
    "the day; if the year comes first, set `date_order` to ymd"
)


class PlainTimes:
    """For a spec whose times are numbers."""

    def __init__(self, columns: TimeColumns, decimal: Callable[[], Decimal]) -> None:
        self._columns, self._decimal = columns, decimal
        self.notes: list[str] = []
        self.met_clock_change = False

    def read(self, block: Block, sensors: Sequence[str] = ()) -> tuple[Floats, Faults]:
        cells = self._columns.texts(block)
        if "," in "".join(cells) and self._decimal() == "comma":
            cells = [cell.replace(",", ".") for cell in cells]
        times, faults = np.full(len(cells), np.nan), {}
        with suppress(ValueError):
            times = np.fromiter(map(float, cells), float, len(cells))
        for at in np.flatnonzero(~(np.abs(times) <= LARGEST)).tolist():
            try:
                times[at] = Clock().parse(cells[at])
            except InputError as error:
                times[at], faults[at] = 0.0, error.within("time")
        broken = times != np.rint(times)
        distinct, which = np.unique(times[broken], return_inverse=True)
        times[broken] = np.array(list(map(canonical, distinct.tolist())))[which]
        return times + 0.0, faults

    def layout(self) -> dict[str, Any]:
        return {"time_format": "number"}


class DatedTimes:
    def __init__(self, grid: Grid, columns: TimeColumns, options: TableOptions, zone: str) -> None:
        """`zone` is the spec's."""
        self._grid, self._columns, self._options = grid, columns, options
        self._names = [name for at in columns.columns for name in grid.head.names_of(at)]
        self._home: tzinfo = UTC if zone == "UTC" else ZoneInfo(zone)
        if options.timezone is not None:
            self._home = _zone_option(options.timezone)
        self.notes: list[str] = []
        self._format = _checked_format(options.time_format) or self._epoch_format()
        self._latest: dict[str, tuple[int, bool]] = {}
        """For `in_order`: each sensor's last time, and whether its times fall."""
        self._zones_used: set[str] = set()
        self.met_clock_change = False

    @cached_property
    def _zone(self) -> tzinfo:
        """For times that name none. It is not looked for until one comes."""
        if self._options.timezone is not None:
            return self._home
        grid = self._grid
        # A title with as many cells as the header passes for a row of names.
        own = [name for at in self._columns.columns for name in grid.head.names_of(at, False)]
        names = [name for name in self._names if name in own or not own or is_time_name(name)]
        named = zone_in_names(names, self._home)
        zone = named or self._home
        if self._home not in (UTC, zone):
            self.notes.append(
                f"the times were read in {zone}, as the header says, and not in the spec's "
                f"{self._home}; `timezone` overrides both"
            )
        texts = [*names, *([] if named else grid.titles())]
        hints = [text.strip() for text in texts if hints_at_another(text[:LONGEST_TITLE], zone)]
        hints += [grid.names[at] for at in self._columns.unread_zones]
        if hints:
            self.notes.append(
                f"the times were read in {zone}, but {quoted(hints[0])} may tell of another "
                "zone; if so, set `timezone`"
            )
        return zone

    def read(self, block: Block, sensors: Sequence[str] = ()) -> tuple[Floats, Faults]:
        """`sensors` holds each row's, in a long table."""
        parts = self._columns.parts
        if list(parts) == ["date"] and not self._options.clock_change:
            cells, which = block.distinct(parts["date"])
            # A fault needs its line, and may depend on how many rows have it.
            with suppress(InputError):
                if 2 * len(cells) < len(which):
                    seconds, faults = self._read(block, cells, ())
                    if not faults:
                        return seconds[which], faults
        return self._read(block, self._columns.texts(block), sensors)

    def _read(
        self, block: Block, cells: list[str], sensors: Sequence[str]
    ) -> tuple[Floats, Faults]:
        # They differ only in a clock change.
        before, after = np.full((2, len(cells)), _UNREAD)
        causes: dict[int, str] = {}
        changing: dict[int, tzinfo] = {}
        for rows, local, zone in self._local_times(block, cells, causes):
            self._zones_used.add(str(zone))
            one, other = offsets(local, zone)
            before[rows], after[rows] = local - one, local - other
            changing |= dict.fromkeys(rows[one != other].tolist(), zone)
        times = self._settled(before, after, sensors)
        for at in np.flatnonzero((times < _FIRST) | (times >= _LAST)).tolist():
            if before[at] != after[at]:
                causes[at] = self._in_clock_change(changing[at], repeated=before[at] < after[at])
            elif before[at] != _UNREAD:
                causes[at] = "is outside the years 100 to 9899"
            elif at not in causes:
                causes[at] = self._not_a_date(cells[at])
        faults = {
            at: InputError(f"{quoted(cells[at])} {why}", "time") for at, why in causes.items()
        }
        seconds = times / SECOND
        # Past this, a float would round the count before it is divided.
        for at in np.flatnonzero(np.abs(times) > 1 << 53).tolist():
            seconds[at] = int(times[at]) / SECOND
        return seconds, faults

    def layout(self) -> dict[str, Any]:
        found = {
            "time_format": self._format or "date",
            "timezone": ", ".join(sorted(self._zones_used)),
        }
        if (finding := vars(self).get("_finding")) and finding.order:
            found |= {"date_order": finding.order, "date_order_because": finding.reason}
        return found

    def _epoch_format(self) -> str | None:
        column = self._columns.parts.get("date")
        if column is None or len(self._columns.parts) > 1 or not self._grid.holds_numbers(column):
            return None
        if is_packed(cells := self._grid.sample(column)):
            return None
        typical = np.median(np.nan_to_num(_numbers(cells)))
        low, high = _PLAIN_EPOCHS
        for name, unit in _EPOCH_UNITS.items():
            if low <= typical * unit < high:
                # 2401311300 is a day in 2024, or a second in 2046.
                if not _LIKELY_SINCE < typical * unit < time.time() * SECOND + 366 * DAY:
                    year = (_EPOCH + timedelta(microseconds=float(typical * unit))).year
                    self.notes.append(
                        f"times such as {quoted(cells[0])} were read as {name}, which puts them "
                        f"in {year}; if they are not, set `time_format`, as to %y%m%d%H%M"
                    )
                return name
        return None

    def _local_times(
        self, block: Block, cells: list[str], causes: dict[int, str]
    ) -> Iterator[tuple[Integers, Integers, tzinfo]]:
        """Rows that could be read, their times on the clock, and its zone."""
        if self._format and "%" in self._format:
            yield from self._by_pattern(cells, self._format)
            return
        if self._format:
            yield self._counted(cells, self._format)
            return
        groups = list(by_shape(cells))
        open_rows = sum(len(dates.rows) for dates in groups if dates.orders)
        for dates in groups:
            order = self._options.date_order
            if dates.orders and (order := self._order(dates, block, cells)) is None:
                cause = (
                    "is not a date with the year first, and no date in the table shows which "
                    f"number is the day; {self._finding.reason}"
                )
                if 2 * open_rows > len(cells):
                    row = min(int(one.rows[0]) for one in groups if one.orders)
                    raise InputError(f"line {block.lines[row]}: {quoted(cells[row])} {cause}")
                causes |= dict.fromkeys(dates.rows.tolist(), cause)
                continue
            local, valid = dates.local_times(order)
            if not order and _YEAR_LAST not in self.notes and _may_start_with_years(dates):
                self.notes.append(_YEAR_LAST)
            if dates.orders:
                valid &= order in dates.orders
                unfit = dates.rows[~valid].tolist()
                causes |= dict.fromkeys(unfit, f"is not a date in the order {order}")
            for name, chosen in dates.zones():
                # A fault in the header is the file's, not a row's.
                zone = self._home if name else self._zone
                try:
                    zone = zone_named(name, self._home) if name else zone
                except InputError as error:
                    causes |= dict.fromkeys(dates.rows[chosen].tolist(), f"is not read: {error}")
                else:
                    yield dates.rows[chosen & valid], local[chosen & valid], zone

    @cached_property
    def _finding(self) -> Finding:
        if self._options.date_order:
            return Finding(self._options.date_order, "`date_order` says so")
        blocks = ((block.lines, self._columns.texts(block)) for block in self._grid.blocks())
        finding = find_order(blocks)
        if finding.by_sequence:
            self.notes.append(
                f"the dates were read in the order {finding.order}, as {finding.reason}; "
                "`date_order` overrides that"
            )
        return finding if finding.order else order_in_names(self._names) or finding

    def _order(self, dates: Dates, block: Block, cells: list[str]) -> DateOrder | None:
        order = self._finding.order
        if order in ("dmy", "mdy") and not self._options.date_order:
            swapped = in_range(dates, "mdy" if order == "dmy" else "dmy") & ~in_range(dates, order)
            for row in dates.rows[swapped][:1].tolist():
                other = f"line {block.lines[row]} has {quoted(cells[row])}"
                raise mixed_orders(self._finding.reason, other)
        return order

    def _counted(self, cells: list[str], unit: str) -> tuple[Integers, Integers, tzinfo]:
        numbers = _numbers(cells)
        zone = self._zone if unit == "spreadsheet" else UTC
        if unit == "spreadsheet":
            # To the second, as a day's fraction is seldom written with the digits for more.
            times = np.rint((numbers - _SPREADSHEET_DAYS_TO_1970) * 86_400) * SECOND
        else:
            times = np.rint(numbers * _EPOCH_UNITS[unit])
        low, high = (_FIRST, _LAST) if self._options.time_format else _PLAIN_EPOCHS
        rows = np.flatnonzero((times >= low) & (times < high))
        return rows, times[rows].astype(np.int64), zone

    def _by_pattern(
        self, cells: list[str], pattern: str
    ) -> Iterator[tuple[Integers, Integers, tzinfo]]:
        parsed: dict[str, datetime] = {}
        for cell in set(cells):
            with suppress(ValueError):
                parsed[cell] = datetime.strptime(cell.strip(), pattern)
        found: dict[tzinfo, list[tuple[int, int]]] = {}
        for row, cell in enumerate(cells):
            if (date := parsed.get(cell)) and 1 < date.year < 9999:
                local = (date.replace(tzinfo=None) - _EPOCH) // timedelta(microseconds=1)
                found.setdefault(date.tzinfo or self._zone, []).append((row, local))
        for zone, pairs in found.items():
            rows, times = np.array(pairs).T
            yield rows, times, zone

    def _settled(self, before: Integers, after: Integers, sensors: Sequence[str]) -> Integers:
        choice, doubtful = self._options.clock_change, before != after
        self.met_clock_change |= bool(doubtful.any())
        if choice in ("earlier", "later"):
            return (np.minimum if choice == "earlier" else np.maximum)(before, after)
        times = np.where(doubtful, _UNREAD, before)
        pairs = zip(before.tolist(), after.tolist(), strict=True) if choice else ()
        for at, (early, late) in enumerate(pairs):
            sensor = sensors[at] if sensors else ""
            last, falling = self._latest.get(sensor, (None, False))
            if early < late and last is not None:
                # The nearest that goes on in the same direction.
                times[at] = late if last > late or (last >= early and not falling) else early
            if times[at] != _UNREAD:
                now = int(times[at])
                self._latest[sensor] = now, falling if last in (None, now) else now < (last or 0)
        return times

    def _in_clock_change(self, zone: tzinfo, repeated: bool) -> str:
        choices = "earlier or later"
        if repeated and not self._options.clock_change:
            choices = "in_order, earlier or later"
        return (
            f"falls in a clock change of {zone}, which {'repeats' if repeated else 'skips'} "
            f"it; set `clock_change` to {choices}, or for a clock that is never changed, set "
            "`timezone` to its UTC offset, such as UTC-05:00"
        )

    def _not_a_date(self, cell: str) -> str:
        if self._format:
            return f"is not a time in the format {quoted(self._format)}; see `time_format`"
        where = "" if self._columns.certain else ", or `time_column` if the times are elsewhere"
        if is_number(cell):
            return f"is not a date; set `time_format` to epoch_s, spreadsheet or the like{where}"
        return (
            "is not a date in a usual form, such as with the year first, 2024-01-31T12:00:00Z; "
            f"for another, set `time_format`{where}"
        )


def _may_start_with_years(dates: Dates) -> bool:
    """As 24-Jan-30 and 24-Jan-31 do."""
    if not (dates.has("name") and dates.has("day") and len(dates.form["year"]) == 2):
        return False
    years, days = (np.unique(dates.number(field)) for field in ("year", "day"))
    return len(years) > len(days) and years[-1] <= 31 and days[-1] > 1


def _numbers(cells: list[str]) -> Floats:
    """In a count of seconds or days, either mark is the decimal one."""
    return NumberReader(lambda: "point").read([cell.replace(",", ".") for cell in cells], "")[0]


def _zone_option(name: str) -> tzinfo:
    try:
        # In a URL, a plus that is not escaped arrives as a space.
        return zone_named(re.sub(r"^(UTC|GMT|) (?=\d)", r"\1+", name))
    except InputError as error:
        raise error.within("timezone") from None


def _checked_format(given: str | None) -> str | None:
    if given is None or given in (*_EPOCH_UNITS, "spreadsheet"):
        return given
    if "%p" in given and "%I" not in given:
        raise InputError("with %p, the hour is %I; beside %H, PM would be dropped", "time_format")
    try:
        datetime.strptime("", given)
    except (ValueError, re.error) as error:
        # Without a year, `strptime` takes 1900; and it reads a zone's name only to drop it.
        if "does not match" in str(error) and re.search("%[YyG]", given) and "%Z" not in given:
            return given
    raise InputError(
        f"must be {', '.join(_EPOCH_UNITS)}, spreadsheet, or a pattern with a year and no %Z, "
        f"such as %d.%m.%Y %H:%M; not {quoted(given)}",
        "time_format",
    )
