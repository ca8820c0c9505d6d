"""The server's answers about a tuning."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, Self

from assimilo.encoding import read_time
from assimilo.extras import need
from assimilo.results import read

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Trial:
    number: int
    """0 is the start."""
    values: dict[str, float]
    score: float | None
    error: str | None
    """Why there is no score."""


@dataclass(frozen=True)
class TuningSummary:
    id: str
    status: Literal["queued", "running", "done", "cancelled", "failed"]
    reason: Literal["converged", "max_candidates", "time_limit"] | None
    error: str | None
    created: datetime
    expires: datetime
    request: dict[str, Any] = field(repr=False)
    tried: int

    @property
    def is_finished(self) -> bool:
        return self.status not in ("queued", "running")

    @classmethod
    def read(cls, answer: Mapping[str, Any], /, **given: Any) -> Self:
        return read(cls, answer, expires=read_time(answer["expires"]), **given)


@dataclass(frozen=True)
class Tuning(TuningSummary):
    score: Literal["likelihood", "held_out"]
    best: Trial | None
    notes: list[str]
    max_candidates: int
    numbers: list[dict[str, Any]] = field(repr=False)
    """Each one's `path`, `start`, `min`, `max` and `scale`."""
    folds: list[list[str]] = field(repr=False)
    cycles: int = field(repr=False)
    readings: int = field(repr=False)
    trials: list[Trial] = field(repr=False)
    spec: dict[str, Any] | None = field(repr=False)
    """The whole spec, with the best values."""
    patch: dict[str, Any] | None = field(repr=False)
    """For `fork`."""
    answer: Mapping[str, Any] = field(repr=False)
    """As the server sent it."""

    @classmethod
    def read(cls, answer: Mapping[str, Any], /, **given: Any) -> Self:
        trials = [read(Trial, trial) for trial in answer["trials"]]
        best = answer["best"] and read(Trial, answer["best"])
        return super().read(answer, trials=trials, best=best, answer=answer)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each candidate: its values, `score` and `error`."""
        rows = [{**t.values, "score": t.score, "error": t.error} for t in self.trials]
        frame: pd.DataFrame = need("pandas").DataFrame(rows, [t.number for t in self.trials])
        return frame
