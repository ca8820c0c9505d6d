"""From a table's rows to a batch's readings, a block at a time."""

from collections import Counter
from collections.abc import Iterator
from functools import cache, lru_cache
from operator import itemgetter

import numpy as np

from assimilo_core import ExperimentSpec, InputError
from assimilo_core.arrays import Floats, Integers
from assimilo_core.batch import MOST_HINTS, Batch
from assimilo_core.errors import without_hints
from assimilo_core.fields import LARGEST
from assimilo_core.records import add_reading
from assimilo_core.sensors import Sensor
from assimilo_service.inputs.columns import TableColumns
from assimilo_service.inputs.decoding import UNDECODED, wrong_encoding
from assimilo_service.inputs.dialects import ALIGNED
from assimilo_service.inputs.even_rows import distinct_among
from assimilo_service.inputs.grids import Block, Grid
from assimilo_service.inputs.headers import fold
from assimilo_service.inputs.names import SensorNames
from assimilo_service.inputs.numbers import Faults, NumberReader, codes_among
from assimilo_service.inputs.table_options import TableOptions
from assimilo_service.inputs.times import DatedTimes, PlainTimes

# What loggers write for "no reading", and instruments seldom measure.
SUSPECT_CODES = (-99999, -32768, -9999.9, -9999, -7999, -6999, -999.9, -999, -99.9, 9999, 99999)


class Filler:
    def __init__(
        self,
        grid: Grid,
        columns: TableColumns,
        spec: ExperimentSpec,
        options: TableOptions,
        names: SensorNames,
        batch: Batch,
    ) -> None:
        self._grid, self._columns, self._spec, self._batch = grid, columns, spec, batch
        numeric = [*(columns.wide.values() or [columns.value])]
        numeric += [] if spec.clock.unit else columns.time.columns
        self.decimal = cache(lambda: options.decimal or grid.decimal_mark(numeric))
        self.times: DatedTimes | PlainTimes = (
            DatedTimes(grid, columns.time, options, spec.timezone)
            if spec.clock.unit
            else PlainTimes(columns.time, self.decimal)
        )
        self._numbers = NumberReader(self.decimal, options.missing)
        self._sensor = lru_cache(maxsize=1 << 16)(lambda cell: names.sensor(cell) or cell)
        self._unhinted = lru_cache(maxsize=1 << 12)(without_hints()(self._undeclared))
        self._times_by_sensor = options.clock_change == "in_order" and not columns.wide
        # In aligned columns, an empty cell moves the later ones into the wrong columns.
        aligned = grid.head.delimiter in ALIGNED
        self._needed = len(grid.names) if aligned else 1 + max(columns.fixed)
        self.codes: Counter[float] = Counter()
        """How often each of the suspect codes was stored."""

    def add(self, block: Block, cut_short: bool = False) -> None:
        """`cut_short` refuses the last row."""
        ids = block.column(self._columns.sensor) if self._times_by_sensor else []
        times, refused = self.times.read(block, ids)
        width = len(self._grid.names)
        for row in refused:
            self._check_header(block, row)
        for row, count in block.misfits.items():
            if count < self._needed or count > width:
                refused[row] = InputError(f"has {count} cells, and the header has {width}")
        if cut_short:
            row = len(block.rows) - 1
            refused[row] = InputError(
                f"has {block.misfits[row]} cells of {width} and no line end, so the file seems "
                "cut short; if it is whole, end the line"
            )
        if self._columns.wide:
            self._add_wide(block, times, refused)
        else:
            self._add_long(block, times, refused)

    def _check_header(self, block: Block, row: int) -> None:
        """Skipping another header would put the rows under it into the wrong columns."""
        names = [name for name in map(fold, block.rows[row]) if name]
        known = [name for name in self._grid.folded_names if name]
        if names != known and 2 * len(set(names) & set(known)) > len(known) > 1:
            raise InputError(
                f"line {block.lines[row]} is a header with other columns; send each table alone"
            )

    def _add_wide(self, block: Block, times: Floats, refused: Faults) -> None:
        sensors, columns = list(self._columns.wide), list(self._columns.wide.values())
        width, choosy = len(sensors), self._spec.choosy_sensors
        cells = block.cells(columns)
        values, bad = self._numbers.read(cells, "")
        bad = {
            at: error
            for at, error in bad.items()
            if not _is_marked(cells[at], choosy.get(sensors[at % width]))
        }
        for place, sensor in enumerate(sensors) if choosy else ():
            if sensor in choosy:
                bad |= _intake(choosy[sensor], values, np.arange(place, len(cells), width), "")
        # One bad cell does not cost the row's other readings.
        kept = np.ones((len(block.rows), width), bool)
        kept[list(refused)] = kept.flat[list(bad)] = False
        faults = list(refused.items()) + [
            (at // width, InputError(bad[at].cause, self._grid.names[columns[at % width]]))
            for at in sorted(bad)
            if at // width not in refused
        ]
        for row, error in sorted(faults, key=itemgetter(0)):
            self._refuse(block, row, error)
        rows, which = np.nonzero(kept)
        self._store(block, rows, times, sensors, which, values[kept.ravel()])

    def _add_long(self, block: Block, times: Floats, refused: Faults) -> None:
        spec, columns = self._spec, self._columns
        ids, which = block.distinct(columns.sensor)
        sensors, places = distinct_among([self._sensor(cell) for cell in ids])
        which = places[which]
        if self._grid.text:
            cells, held = block.distinct(columns.value)
        else:
            # A sheet's number may equal a text that means another; see `TypedNumber`.
            cells, held = block.column(columns.value), np.arange(len(which))
        values, bad = self._numbers.read(cells, self._grid.names[columns.value])
        values = values[held]
        for row in np.flatnonzero(np.isin(held, list(bad))).tolist() if bad else ():
            if not _is_marked(cells[held[row]], spec.choosy_sensors.get(sensors[which[row]])):
                refused.setdefault(row, bad[held[row]])
        own = self._own_keys(block, refused)
        unknown = {place: name for place, name in enumerate(sensors) if name not in spec.channels}
        if any(own) or any(UNDECODED in name for name in unknown.values()):
            self._add_one_by_one(block, times, block.column(columns.sensor), values, own, refused)
            return
        for rows in _groups(which) if spec.choosy_sensors else ():
            if choosy := spec.choosy_sensors.get(sensors[which[rows[0]]]):
                refused = _intake(choosy, values, rows, "value") | refused
        bad_rows = np.isin(which, list(unknown))
        bad_rows[list(refused)] = True
        self._refuse_in_order(block, np.flatnonzero(bad_rows), refused, unknown, which)
        rows = np.flatnonzero(~bad_rows)
        self._store(block, rows, times, sensors, which[rows], values[rows])

    def _refuse_in_order(
        self,
        block: Block,
        rows: Integers,
        refused: Faults,
        unknown: dict[int, str],
        which: Integers,
    ) -> None:
        """`rows` are the `refused`, and those of `unknown` sensors, which may be most of a file."""
        fields, causes = np.empty((2, len(which)), object)
        places = np.setdiff1d(rows, list(refused), assume_unique=True)
        by_sensor = np.empty((2, which.max() + 1), object)
        for place, name in unknown.items():
            by_sensor[:, place] = self._unhinted(name)
        fields[places], causes[places] = by_sensor[:, which[places]]
        for row in rows[: max(MOST_HINTS - self._batch.rejected, 0)].tolist():
            if row not in refused:
                fields[row], causes[row] = self._undeclared(unknown[which[row]])
        for row, error in sorted(refused.items()):
            if UNDECODED in error.cause and self._grid.text:
                raise wrong_encoding(block.lines[row])
            fields[row], causes[row] = error.field, error.cause
        lines = block.line_numbers[rows]
        self._batch.refuse(
            list(zip(lines.tolist(), fields[rows].tolist(), causes[rows].tolist(), strict=True))
        )

    def _undeclared(self, sensor: str) -> tuple[str, str]:
        """The field and the cause, for a reading of it with no place and error of its own."""
        try:
            add_reading(Batch(), 0.0, sensor, None, {}, self._spec)
        except InputError as error:
            return error.field, error.cause
        raise AssertionError(f"{sensor} is declared")

    def _own_keys(self, block: Block, refused: Faults) -> list[dict[str, object]]:
        """What each row says of its own place and error, if the table has such columns."""
        std, variable = self._columns.std, self._columns.variable
        if std is None and variable is None:
            return []
        own: list[dict[str, object]] = [{} for _ in block.rows]
        if std is not None:
            stds, bad = self._numbers.read(block.column(std), self._grid.names[std])
            refused |= bad | refused
            for row in np.flatnonzero(~np.isnan(stds)).tolist():
                own[row]["std"] = float(stds[row])
        for row, cell in enumerate(() if variable is None else block.column(variable)):
            if cell.strip():
                own[row]["variable"] = self._variable(cell.strip())
        return own

    def _add_one_by_one(
        self,
        block: Block,
        times: Floats,
        ids: list[str],
        values: Floats,
        own: list[dict[str, object]],
        refused: Faults,
    ) -> None:
        readings = zip(block.lines, times.tolist(), ids, values.tolist(), strict=True)
        for row, (line, time, cell, value) in enumerate(readings):
            if row in refused:
                self._refuse(block, row, refused[row])
                continue
            if UNDECODED in cell and self._sensor(cell) not in self._spec.channels:
                raise wrong_encoding(line)
            with self._batch.record(line):
                sensor, reading = self._sensor(cell), None if value != value else value
                add_reading(self._batch, time, sensor, reading, own[row] if own else {}, self._spec)
                if value in SUSPECT_CODES and not _declares(self._spec, sensor, value):
                    self.codes[value] += 1

    def _variable(self, cell: str) -> int | str:
        """A name if the model has it, else an index."""
        try:
            with without_hints():
                return self._spec.model.index_of(cell)
        except InputError:
            return int(cell) if cell.isdecimal() and len(cell) < 10 else cell

    def _refuse(self, block: Block, row: int, error: InputError) -> None:
        if UNDECODED in error.cause and self._grid.text:
            raise wrong_encoding(block.lines[row])
        with self._batch.record(block.lines[row]):
            raise error

    def _store(
        self,
        block: Block,
        rows: Integers,
        times: Floats,
        sensors: list[str],
        which: Integers,
        values: Floats,
    ) -> None:
        if len(rows):
            self.codes.update(values[np.isin(values, SUSPECT_CODES)].tolist())
            lines = block.line_numbers
            self._batch.add_columns(lines[rows], times[rows], sensors, which, values)


def _groups(which: Integers) -> Iterator[Integers]:
    """The rows of each sensor."""
    order = np.argsort(which, kind="stable")
    return iter(np.split(order, np.flatnonzero(np.diff(which[order])) + 1))


def _declares(spec: ExperimentSpec, sensor: str, value: float) -> bool:
    return sensor in spec.choosy_sensors and value in (spec.choosy_sensors[sensor].missing or ())


def _is_marked(cell: str, sensor: Sensor | None) -> bool:
    marks = (sensor and sensor.missing) or ()
    return any(isinstance(mark, str) and fold(mark) == fold(cell) for mark in marks)


def _intake(sensor: Sensor, values: Floats, rows: Integers, field: str) -> Faults:
    """Blank the sensor's missing marks among `values[rows]`, and refuse what it rules out."""
    codes = codes_among(map(str, sensor.missing or ()))
    values[rows[np.isin(values[rows], codes)]] = np.nan
    converted = sensor.scale * values[rows] + sensor.offset
    doubtful = np.abs(converted) > LARGEST
    if sensor.error in ("lognormal", "poisson"):
        doubtful |= converted <= 0
    if sensor.error == "poisson":
        doubtful |= np.abs(converted - np.rint(converted)) > 0
    faults = {}
    for row in rows[doubtful].tolist():
        try:
            sensor.intake(float(values[row]), field)
        except InputError as error:
            faults[row] = error
    return faults
