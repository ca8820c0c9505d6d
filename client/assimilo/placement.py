"""The server's advice on where to measure next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from assimilo.encoding import Time, read_time
from assimilo.extras import need
from assimilo.results import read

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Candidate:
    index: int
    """Among the `candidates` that were given, or else among the variables."""
    id: str
    variable: str
    """The one that it sees best."""
    position: dict[str, float] | None
    std: float | str | None
    fall: float


@dataclass(frozen=True)
class Advice:
    time: Time
    target_time: Time
    variance: float
    """Of the targets, summed, with the present sensors alone."""
    exact: bool
    ranking: list[Candidate] = field(repr=False)
    """Each with the `fall` in `variance` that it would bring alone, the best first."""
    best: list[Candidate]
    """The best together. Each `fall` is what it adds to those before it."""
    fall: float
    """From all of `best`."""
    optimal: bool
    """Whether every set was tried."""
    worth: dict[str, float] = field(repr=False)
    """By present sensor: the rise in `variance` without its reading. The largest comes first."""
    warnings: dict[str, str]
    """Messages by code."""
    document: Mapping[str, Any] = field(repr=False)
    """As the server gave it."""

    @classmethod
    def read(cls, answer: Mapping[str, Any]) -> Advice:
        best = answer["best"]
        return read(
            cls,
            answer,
            target_time=read_time(answer["target_time"]),
            ranking=[read(Candidate, each) for each in answer["ranking"]],
            best=[read(Candidate, each) for each in best["candidates"]],
            fall=best["fall"],
            optimal=best["optimal"],
            worth={sensor["id"]: sensor["worth"] for sensor in answer["sensors"]},
            warnings={warning["code"]: warning["message"] for warning in answer["warnings"]},
            document=answer,
        )

    def to_dataframe(self) -> pd.DataFrame:
        """The ranking, a row for each candidate."""
        frame: pd.DataFrame = need("pandas").DataFrame(map(vars, self.ranking))
        return frame.set_index("id")
