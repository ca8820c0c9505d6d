"""Readings that arrive together: merged by time, with the records that had to be refused."""

from array import array
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from types import TracebackType
from typing import NamedTuple, Self

from assimilo_core.arrays import Floats, Integers
from assimilo_core.errors import InputError, hints_wanted
from assimilo_core.frames import NO_SENSOR, Frame

MOST_HINTS = 5


class Rejection(NamedTuple):
    record: int
    field: str
    cause: str


Fault = tuple[int, str, str]
"""A `Rejection`, or its bare fields, which are far quicker to make by the thousand."""


class BatchTooLargeError(Exception):
    """More readings or bad records than the batch was allowed to hold."""


@dataclass(slots=True)
class Tally:
    """Readings that do not show in the frames, or not as values."""

    missing: int = 0
    repeated: int = 0
    superseded: int = 0


class Batch:
    def __init__(self, most_readings: float = float("inf"), most_rejections: float = float("inf")):
        self.faults: list[Fault] = []
        self.rejected = 0
        """How many records were refused; `faults` holds the first `most_rejections`."""
        self._frames: dict[float, Frame] = {}
        # By time, so that a time can still be refused; and flat, as there may be a million.
        self._records, self._record_times = array("q"), array("d")
        self._missing: Counter[float] = Counter()
        self._repeated: Counter[float] = Counter()
        self._superseded: Counter[float] = Counter()
        self.most_readings = self._room = most_readings
        self._most_rejections = most_rejections
        self._record = 0

    def record(self, number: int) -> Self:
        """In `with batch.record(n):`, an `InputError` refuses record n and goes no further."""
        self._record = number
        return self

    def __enter__(self) -> None:
        if self.rejected >= MOST_HINTS:
            hints_wanted.set(False)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> bool:
        if self.rejected >= MOST_HINTS:
            hints_wanted.set(True)
        if not isinstance(error, InputError):
            return False
        self._reject(Rejection(self._record, error.field, error.cause))
        self._take_room(1)
        return True

    def refuse(self, faults: Sequence[Fault]) -> None:
        """Many records at once, in the order sent."""
        self._reject(*faults)
        self._take_room(len(faults))

    def add(
        self, time: float, values: dict[str, float | None], override: str | None = None
    ) -> None:
        """Take the current record's readings. The last value wins, but None replaces nothing."""
        self._take_room(len(values) or 1)
        self._records.append(self._record)
        self._record_times.append(time)
        frame = self._frames.get(time)
        if frame is None:
            if values and override is None and None not in values.values():
                self._frames[time] = Frame(time, values)
                return
            frame = self._frames[time] = Frame(time)
        if not values:
            frame.values[NO_SENSOR] = None
        for sensor, value in values.items():
            held = frame.values.setdefault(sensor, None)
            if value is None:
                self._missing[time] += 1
                if held is None and override is not None:
                    frame.overrides.setdefault(sensor, override)
                continue
            held_override = frame.overrides.pop(sensor, None)
            if held is not None:
                same = (held, held_override) == (value, override)
                (self._repeated if same else self._superseded)[time] += 1
            frame.values[sensor] = value
            if override is not None:
                frame.overrides[sensor] = override

    def add_columns(
        self,
        records: Integers,
        times: Floats,
        sensors: Sequence[str],
        which: Integers,
        values: Floats,
    ) -> None:
        """Many checked readings at once, in the order sent: reading k is of `sensors[which[k]]`,
        from record `records[k]`, and NaN if missing."""
        rows = zip(records.tolist(), times.tolist(), which.tolist(), values.tolist(), strict=True)
        for (self._record, time), group in groupby(rows, itemgetter(0, 1)):
            self.add(time, {sensors[s]: None if v != v else v for _, _, s, v in group})

    @property
    def rejections(self) -> list[Rejection]:
        return list(map(Rejection._make, self.faults))

    @property
    def times(self) -> Collection[float]:
        return self._frames.keys()

    def refuse_times(self, causes: Mapping[float, str]) -> None:
        if not causes:
            return
        for record, time in zip(self._records, self._record_times, strict=True):
            if time in causes:
                self._reject(Rejection(record, "time", causes[time]))
        for time in causes:
            del (
                self._frames[time],
                self._missing[time],
                self._repeated[time],
                self._superseded[time],
            )
        self.faults.sort()

    def raise_first_rejection(self) -> None:
        if self.faults:
            record, path, cause = self.faults[0]
            raise InputError(cause, path).within(f"records[{record}]")

    def frames(self) -> list[Frame]:
        """In time order."""
        return [self._frames[time] for time in sorted(self._frames)]

    def tally(self) -> Tally:
        return Tally(self._missing.total(), self._repeated.total(), self._superseded.total())

    def _reject(self, *faults: Fault) -> None:
        self.rejected += len(faults)
        self.faults += faults[: int(min(self._most_rejections - len(self.faults), len(faults)))]

    def _take_room(self, readings: int) -> None:
        self._room -= readings
        if self._room < 0:
            raise BatchTooLargeError
