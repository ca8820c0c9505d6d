"""Times as users write them, and as the filter counts them.

Inside, a time is one float: seconds since the epoch where times are dates, else model time.
"""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from assimilo_core.errors import InputError, quoted
from assimilo_core.fields import check_magnitude

DAY = 86400.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY, "w": 7 * DAY}
_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)? ?([a-z]+)")
_YEAR_FIRST = re.compile(r"^([0-9]{4})/([0-9]{2})/([0-9]{2})")
# `fromisoformat` alone would read 2024-01-01+01:00 as one o'clock, and 12:30.5 as 12:30:00.5.
_DATE = re.compile(
    r"(\d{4}-\d\d-\d\d|\d{8})([T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?(Z| ?[+-][\d:]+)?)?"
)
# Far enough inside datetime's range that zones and windows cannot push a date out of it.
_YEARS = range(100, 9900)
_ACCEPTED = [datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (_YEARS.start, _YEARS.stop)]
_FIRST_DATE = (datetime(_YEARS[0] - 1, 1, 1, tzinfo=UTC) - _EPOCH).total_seconds()
_LAST_DATE = (datetime(_YEARS[-1] + 2, 1, 1, tzinfo=UTC) - _EPOCH).total_seconds()


def seconds_in(time_unit: str) -> float:
    match = _DURATION.fullmatch(time_unit)
    if not match or match[2] not in _UNITS or float(match[1] or 1) == 0:
        raise InputError(
            f"{quoted(time_unit)} is not a duration such as '10min'; units are {', '.join(_UNITS)}"
        )
    return float(match[1] or 1) * _UNITS[match[2]]


def canonical(time: float) -> float:
    """One value for times that differ by rounding alone: 12 digits, or 6 decimals if finer."""
    if time == 0:
        return 0.0
    whole_digits = math.floor(math.log10(abs(time))) + 1
    return round(time, min(max(12 - whole_digits, 6), 15)) + 0.0


@dataclass(frozen=True)
class Clock:
    unit: float | None = None
    """Seconds in one unit of model time; None where times are plain numbers."""
    timezone: str = "UTC"
    window: float | None = None
    origin: float = 0.0

    def parse(self, given: object) -> float:
        if self.unit is not None:
            date = self._date(given)
            # Judged in UTC, so that a time which is accepted can be shown and read back.
            if not _ACCEPTED[0] <= (time := (date - _EPOCH).total_seconds()) < _ACCEPTED[1]:
                raise InputError(
                    f"{date.isoformat()} is outside the years {_YEARS[0]} to {_YEARS[-1]}"
                )
            return time
        if isinstance(given, str):
            try:
                given = float(given)
            except ValueError:
                raise InputError(
                    f"{quoted(given)} is not a number; times are dates only with `time_unit`"
                ) from None
        if isinstance(given, bool) or not isinstance(given, int | float):
            raise InputError(f"must be a number, not {quoted(given)}")
        return canonical(float(check_magnitude(given)))

    def show(self, time: float) -> float | str:
        if self.unit is None:
            return time
        return (_EPOCH + timedelta(seconds=time)).isoformat().replace("+00:00", "Z")

    def can_show(self, time: float) -> bool:
        return self.unit is None or _FIRST_DATE <= time <= _LAST_DATE

    def model_time(self, span: float) -> float:
        return span / (self.unit or 1.0)

    def model_span(self, since: float, until: float) -> tuple[float, float]:
        """The model time at `since`, counted from the origin for dates, and the interval."""
        start = since if self.unit is None else self.model_time(since - self.origin)
        return start, self.model_time(until - since)

    @property
    def window_width(self) -> float:
        return (self.window or 0.0) * (self.unit or 1.0)

    def cycle_time(self, time: float) -> float:
        """The time of the cycle that takes a reading made at `time`."""
        if not (width := self.window_width):
            return time
        # The nudge sends a reading halfway between two cycles to the later, whatever the rounding.
        nearest = self.origin + math.floor((time - self.origin) / width + 0.5 + 1e-9) * width
        return canonical(nearest) if self.unit is None else round(nearest, 6) + 0.0

    def _date(self, given: object) -> datetime:
        if isinstance(given, str):
            text = _YEAR_FIRST.sub(r"\1-\2-\3", given.strip().upper())
            try:
                given = datetime.fromisoformat(text if _DATE.fullmatch(text) else "")
            except ValueError:
                raise InputError(
                    f"{quoted(given)} is not a date with the year first, like 2024-01-31T12:00:00Z"
                ) from None
        if not isinstance(given, datetime):
            raise InputError(f"must be a date, as the spec has a `time_unit`, not {quoted(given)}")
        if given.tzinfo is not None:
            return given
        local = given.replace(tzinfo=ZoneInfo(self.timezone), fold=0)
        if local.utcoffset() != local.replace(fold=1).utcoffset():
            raise InputError(
                f"{given.isoformat()} falls in a clock change of {self.timezone}; "
                "write its UTC offset after it"
            )
        return local
