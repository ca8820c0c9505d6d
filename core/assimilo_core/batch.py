"""Readings that arrive together: merged by time, with the records that had to be refused."""

from array import array
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from types import TracebackType
from typing import NamedTuple, Self

from assimilo_core.errors import InputError, hints_wanted
from assimilo_core.frames import NO_SENSOR, Frame

MOST_HINTS = 20


class Rejection(NamedTuple):
    record: int
    field: str
    cause: str


class BatchTooLargeError(Exception):
    """More readings or bad records than the batch was allowed to hold."""


@dataclass(slots=True)
class Tally:
    """Readings that do not show in the frames, or not as values."""

    missing: int = 0
    repeated: int = 0
    superseded: int = 0


@dataclass(slots=True)
class _Slot:
    frame: Frame
    tally: Tally = field(default_factory=Tally)
    records: "array[int]" = field(default_factory=lambda: array("q"))


class Batch:
    def __init__(self, most_readings: float = float("inf"), most_rejections: float = float("inf")):
        self.rejections: list[Rejection] = []
        self.rejected = 0
        """How many records were refused; `rejections` holds the first `most_rejections`."""
        self._slots: dict[float, _Slot] = {}
        self._room = most_readings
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

    def add(
        self, time: float, values: dict[str, float | None], override: str | None = None
    ) -> None:
        """Take the current record's readings. The last value wins, but None replaces nothing."""
        self._take_room(len(values) or 1)
        slot = self._slots.get(time)
        if slot is None:
            slot = self._slots[time] = _Slot(Frame(time))
        slot.records.append(self._record)
        frame, tally = slot.frame, slot.tally
        if not frame.values and override is None and None not in values.values():
            frame.values = values or {NO_SENSOR: None}
            return
        for sensor, value in values.items():
            held = frame.values.setdefault(sensor, None)
            if value is None:
                tally.missing += 1
                continue
            if held is not None:
                same = frame.overrides.pop(sensor, None) == override and held == value
                tally.repeated += same
                tally.superseded += not same
            frame.values[sensor] = value
            if override is not None:
                frame.overrides[sensor] = override

    @property
    def times(self) -> Collection[float]:
        return self._slots.keys()

    def refuse_times(self, causes: Mapping[float, str]) -> None:
        for time, cause in causes.items():
            for record in self._slots.pop(time).records:
                self._reject(Rejection(record, "time", cause))
        self.rejections.sort()

    def raise_first_rejection(self) -> None:
        if self.rejections:
            record, path, cause = self.rejections[0]
            raise InputError(cause, path).within(f"records[{record}]")

    def frames(self) -> list[Frame]:
        """In time order."""
        return [self._slots[time].frame for time in sorted(self._slots)]

    def tally(self) -> Tally:
        tallies = [slot.tally for slot in self._slots.values()]
        return Tally(
            sum(tally.missing for tally in tallies),
            sum(tally.repeated for tally in tallies),
            sum(tally.superseded for tally in tallies),
        )

    def _reject(self, rejection: Rejection) -> None:
        self.rejected += 1
        if len(self.rejections) < self._most_rejections:
            self.rejections.append(rejection)

    def _take_room(self, readings: int) -> None:
        self._room -= readings
        if self._room < 0:
            raise BatchTooLargeError
