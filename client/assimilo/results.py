"""The server's answers about an experiment and its readings. See `estimates` for the numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from assimilo.encoding import Time, read_optional_time, read_time
from assimilo.errors import Fault
from assimilo.estimates import Analysis, CycleDiagnostics
from assimilo.extras import need, time_index

if TYPE_CHECKING:
    import pandas as pd
    from _typeshed import DataclassInstance

Status = Literal["idle", "working", "failed"]
Read = TypeVar("Read", bound="DataclassInstance")

_TIMES = {"time", "last_time", "last_seen", "only_after", "awaiting_forecast", "created"}


def read(kind: type[Read], answer: Mapping[str, Any], /, **given: Any) -> Read:
    """Keys that a newer server adds are left out."""
    known = {
        name: read_optional_time(answer[name]) if name in _TIMES else answer[name]
        for name in (entry.name for entry in fields(kind))
        if name in answer
    }
    return kind(**(known | given))


@dataclass(frozen=True)
class ExperimentInfo:
    id: str
    spec: dict[str, Any] = field(repr=False)
    """With every default filled in."""
    variables: list[str] = field(repr=False)
    cycles: int
    status: Status
    error: str | None
    revision: int
    backlog: int
    """Readings that wait to be assimilated."""
    dropped_cycles: int
    filter_reason: str | None
    created: datetime
    awaiting_forecast: Time | None = None

    @property
    def settled(self) -> bool:
        """The server has done all that it can."""
        return self.status != "working" or self.awaiting_forecast is not None


@dataclass(frozen=True, kw_only=True)
class Outcome:
    analysis: Analysis | None = None
    """With `wait`: the latest."""
    status: Status | None = None
    """Where the experiment has failed, `wait` ran out, or a forecast is awaited."""
    error: str | None = None
    awaiting_forecast: Time | None = None


@dataclass(frozen=True, kw_only=True)
class Receipt(Outcome):
    accepted: int = 0
    """New readings and corrections."""
    corrected: int = 0
    duplicate: int = 0
    missing: int = 0
    rejected: list[Fault] = field(default_factory=list)
    rejected_unlisted: int = 0
    ignored_columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the sender should know, although the readings were taken."""
    preview: dict[str, Any] | None = None
    """Of a dry run: `layout`, `first_time`, `last_time`, `sensors` and the first `readings`."""


@dataclass(frozen=True, kw_only=True)
class Withdrawal(Outcome):
    withdrawn: int
    only_after: Time | None = None
    """Where `retention` has dropped earlier readings: those stay in the state."""


@dataclass(frozen=True)
class Removal:
    """In a stream: this time no longer has an analysis."""

    time: Time
    revision: int


@dataclass(frozen=True)
class Failure:
    """In a stream: the experiment has failed. The stream goes on if a correction mends it."""

    error: str


@dataclass(frozen=True)
class SensorHealth:
    id: str
    readings: int
    last_time: Time | None = None
    innovation_mean: float | None = None
    innovation_rms: float | None = None
    innovation_ratio: float | None = None
    innovation_variance: float | None = None
    expected_variance: float | None = None
    verdicts: dict[str, int] = field(default_factory=dict)
    last_seen: Time | None = None
    bias: float | None = None
    bias_std: float | None = None
    correction: float = 0.0
    flags: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Diagnostics:
    status: Status
    error: str | None
    cycles: int
    total_log_likelihood: float
    latest: CycleDiagnostics | None
    recent_cycles: int
    means: dict[str, float]
    warnings: dict[str, int]
    sensors: list[SensorHealth] = field(repr=False)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each sensor."""
        columns = [entry.name for entry in fields(SensorHealth)]
        frame: pd.DataFrame = need("pandas").DataFrame(map(vars, self.sensors), columns=columns)
        return frame.set_index("id")


class Observations(list[dict[str, Any]]):
    """Stored readings in time order: as records that `send` takes again, or with verdicts."""

    @staticmethod
    def of_page(page: Mapping[str, Any], key: str = "observations") -> Iterator[dict[str, Any]]:
        return (record | {"time": read_time(record["time"])} for record in page[key])

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each reading: `time`, `sensor`, `value`, and any further keys."""
        readings = [record for record in self if "sensor" in record]
        keys = dict.fromkeys(["time", "sensor", "value", *(k for r in readings for k in r)])
        frame: pd.DataFrame = need("pandas").DataFrame(readings, columns=list(keys))
        times = time_index([record["time"] for record in readings])
        return frame.astype({"value": float}).assign(time=times)
