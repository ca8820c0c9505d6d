"""A batch that keeps its readings on disk."""

import math
import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from assimilo_core.admission import Admission, Ruling
from assimilo_core.arrays import Floats, Integers
from assimilo_core.batch import Batch, BatchTooLargeError, Fault, Rejection, Tally
from assimilo_core.frames import NO_SENSOR, Frame
from assimilo_service.bulk.cells import CELL, COUNTS, NO_OVERRIDE, NOBODY, ROW, cells_of
from assimilo_service.bulk.scratch import DiskArray, Rows, Scratch
from assimilo_service.bulk.sorting import Runs

RUN_ROWS = 1 << 16
_PACK_ROW = struct.Struct("<ddqi?qq").pack
_LENGTH = struct.Struct("<I")


class HopelessError(Exception):
    """So many records are bad that reading on would only delay the refusal."""


class TooManyNamesError(BatchTooLargeError):
    """The names of sensors that were never declared are all that a spool keeps in memory."""


class _Times(Collection[float]):
    def __init__(self, times: DiskArray) -> None:
        self._times = times

    def __len__(self) -> int:
        return len(self._times)

    def __iter__(self) -> Iterator[float]:
        return (time for block in self._times.blocks(RUN_ROWS) for time in block.tolist())

    def __contains__(self, time: object) -> bool:
        return any(time in block for block in self._times.blocks(RUN_ROWS))


class _Overrides:
    """Texts on disk. Each is known by a number, which a recent repeat shares."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._file = scratch, scratch.file()
        self.number = lru_cache(1024)(self._write)
        self.text = lru_cache(1024)(self._read)

    def _write(self, text: str) -> int:
        data = text.encode()
        return 1 + self._scratch.append(self._file, _LENGTH.pack(len(data)) + data)

    def _read(self, number: int) -> str:
        if number == NO_OVERRIDE:
            return ""
        self._file.seek(number - 1)
        return self._file.read(*_LENGTH.unpack(self._file.read(_LENGTH.size))).decode()


@dataclass
class Totals:
    cells: int = 0
    tally: Tally = field(default_factory=Tally)

    def count(self, cells: Rows) -> None:
        self.cells += len(cells)
        for name in COUNTS:
            setattr(self.tally, name, getattr(self.tally, name) + int(cells[name].sum()))


@dataclass
class _Sorted:
    cells: DiskArray
    times: DiskArray
    totals: Totals


class Spool(Batch):
    """Fill it as any batch; then `judge` its times, and take its `cells`."""

    def __init__(
        self,
        scratch: Scratch,
        most_readings: float = math.inf,
        most_rejections: float = math.inf,
        *,
        most_names: float = math.inf,
        gives_up: bool = False,
        run_rows: int = RUN_ROWS,
    ) -> None:
        """One that `gives_up` takes no more bad records than it can list."""
        super().__init__(most_readings, most_rejections)
        self.overrides = _Overrides(scratch)
        self._scratch, self._run_rows = scratch, run_rows
        self._most_names, self._gives_up = most_names, gives_up
        self._numbers = {NO_SENSOR: NOBODY}
        self._pending = bytearray()
        self._runs = Runs(scratch, ROW, run_rows)
        self._sorted: _Sorted | None = None
        self._verdict: tuple[Ruling, Totals] | None = None
        self._bad_records: tuple[list[Fault], int] | None = None

    def add(
        self, time: float, values: dict[str, float | None], override: str | None = None
    ) -> None:
        self._take_room(len(values) or 1)
        own = NO_OVERRIDE if override is None or not values else self.overrides.number(override)
        leads = True
        for sensor, value in values.items() or [(NO_SENSOR, None)]:
            number = self._numbers.get(sensor) or self._number(sensor)
            self._pending += _PACK_ROW(
                time, math.nan if value is None else value, own, number, leads, self._record, 0
            )
            leads = False
        if len(self._pending) >= self._run_rows * ROW.itemsize:
            self._flush()

    def add_columns(
        self,
        records: Integers,
        times: Floats,
        sensors: Sequence[str],
        which: Integers,
        values: Floats,
    ) -> None:
        self._take_room(len(values))
        numbers = np.zeros(len(sensors), np.int32)
        used = np.flatnonzero(np.bincount(which, minlength=len(sensors)))
        numbers[used] = [self._number(sensors[index]) for index in used.tolist()]
        rows = np.zeros(len(values), ROW)
        rows["time"], rows["value"], rows["record"] = times, values, records
        rows["sensor"] = numbers[which]
        rows["leads"][:1] = True
        rows["leads"][1:] = (records[1:] != records[:-1]) | (times[1:] != times[:-1])
        self._pending += rows.tobytes()
        if len(self._pending) >= self._run_rows * ROW.itemsize:
            self._flush()

    @property
    def sensors(self) -> list[str]:
        """By their numbers in the cells."""
        return list(self._numbers)

    @property
    def times(self) -> Collection[float]:
        """With those that `judge` refused."""
        return _Times(self._sort().times)

    @property
    def totals(self) -> Totals:
        return self._verdict[1] if self._verdict else self._sort().totals

    def tally(self) -> Tally:
        return self.totals.tally

    def judge(self, admission: Admission) -> None:
        """Refuse the times that `admission` does. A later judgement replaces an earlier."""
        found, self._verdict = self._sort(), None
        self._bad_records = self._bad_records or (self.faults, self.rejected)
        self.faults, self.rejected = list(self._bad_records[0]), self._bad_records[1]
        ruling = Ruling(admission, found.times)
        if not any(ruling.refuses(times).any() for times in found.times.blocks(self._run_rows)):
            return
        self._verdict = ruling, Totals()
        for cells in self.cells():
            self.totals.count(cells)
        cause = lru_cache(1024)(ruling.cause)
        for run in self._runs.as_they_came():
            refused = run[run["leads"] & ruling.refuses(run["time"])]
            self.rejected += len(refused)
            room = int(min(self._most_rejections - len(self.faults), len(refused)))
            listed = refused[np.argsort(refused["order"])[:room]]
            for record, time in listed[["record", "time"]].tolist():
                self.faults.append(Rejection(record, "time", cause(time)))
        self.faults.sort()

    def cells(self) -> Iterator[Rows]:
        """What is to be stored, in blocks in time order."""
        for block in self._sort().cells.blocks(self._run_rows):
            cells = block[~self._verdict[0].refuses(block["time"])] if self._verdict else block
            if len(cells):
                yield cells

    def frames(self) -> list[Frame]:
        raise TypeError("a spool is too large for frames; take its cells")

    def refuse_times(self, causes: Mapping[float, str]) -> None:
        raise TypeError("a spool has too many times to list; judge it")

    def _reject(self, *faults: Fault) -> None:
        super()._reject(*faults)
        if self._gives_up and self.rejected > self._most_rejections:
            raise HopelessError

    def _number(self, sensor: str) -> int:
        if len(self._numbers) > self._most_names and sensor not in self._numbers:
            raise TooManyNamesError
        return self._numbers.setdefault(sensor, len(self._numbers))

    def _flush(self) -> None:
        rows, self._pending = np.frombuffer(self._pending, ROW), bytearray()
        if len(rows):
            self._runs.add(rows)
            if self._sorted:
                self._sorted.cells.discard()
                self._sorted.times.discard()
            self._sorted = None

    def _sort(self) -> _Sorted:
        self._flush()
        if self._sorted is None:
            found = _Sorted(
                DiskArray(self._scratch, CELL), DiskArray(self._scratch, "f8"), Totals()
            )
            last = math.nan
            for cells in cells_of(self._runs.merged(), self.overrides.text):
                times = cells["time"]
                found.cells.append(cells)
                found.times.append(times[np.diff(times, prepend=last) != 0])
                found.totals.count(cells)
                last = times[-1]
            self._sorted = found
        return self._sorted
