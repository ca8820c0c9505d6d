"""The shapes of the answers about tunings, for the OpenAPI document."""

from typing import Any, Literal

from assimilo_core.tuning.request import Scale, Score
from assimilo_service.schemas import Shape


class TunableNumber(Shape):
    path: str
    value: float | None
    """Null if it is unset, or differs between sensors."""


class TunableNumbers(Shape):
    numbers: list[TunableNumber]


class TuningSummary(Shape):
    id: str
    experiment: str
    status: Literal["queued", "running", "done", "cancelled", "failed"]
    reason: Literal["converged", "max_candidates", "time_limit"] | None
    """Why it is `done`."""
    error: str | None
    """Why it has `failed`."""
    created: str
    expires: str
    request: dict[str, Any]
    tried: int
    """How many candidates have been run."""


class TuningList(Shape):
    tunings: list[TuningSummary]
    """The newest first."""


class TunedNumber(Shape):
    path: str
    start: float
    min: float
    max: float
    scale: Scale


class TuningTrial(Shape):
    number: int
    """0 is the start."""
    values: dict[str, float]
    score: float | None
    error: str | None
    """Why there is no score."""


class Tuning(TuningSummary):
    score: Score
    """A higher `likelihood` is better, and a lower `held_out` RMSE."""
    numbers: list[TunedNumber]
    folds: list[list[str]]
    """The sensors that are held out together."""
    cycles: int
    readings: int
    max_candidates: int
    trials: list[TuningTrial]
    best: TuningTrial | None
    spec: dict[str, Any] | None
    """The whole spec with the best values so far."""
    patch: dict[str, Any] | None
    """The body for `/fork` that gives that spec."""
    notes: list[str]
    """Reasons to doubt a value, such as that it lies at a bound."""
