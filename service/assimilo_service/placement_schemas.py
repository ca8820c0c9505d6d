"""The shape of the advice on where to measure, for the OpenAPI document."""

from pydantic import Field

from assimilo_service.schemas import Shape


class RankedCandidate(Shape):
    index: int
    """In the request's `candidates`, or else among the variables."""
    id: str
    variable: str
    """The one that it sees best."""
    position: dict[str, float] | None
    std: float | str | None
    fall: float
    """What its reading is expected to take from `variance`."""


class BestCandidates(Shape):
    candidates: list[RankedCandidate]
    """Here each `fall` is what that candidate adds to those before it."""
    fall: float
    optimal: bool
    """Whether every set was tried. If not, a better one may exist."""


class SensorWorth(Shape):
    id: str
    variable: str
    worth: float
    """What `variance` would rise by, were this sensor's reading at `time` left out."""


class PlacementWarning(Shape):
    code: str
    message: str


class PlacementAdvice(Shape):
    from_: float | str = Field(alias="from")
    """The time of the analysis, or of the prior, that it starts from."""
    time: float | str
    target_time: float | str
    variance: float
    """Of the targets at `target_time`, summed, with the present sensors and no candidate."""
    exact: bool
    """True for `kalman`; otherwise the figures are estimates."""
    ranking: list[RankedCandidate]
    """Each candidate alone, the best first."""
    best: BestCandidates
    sensors: list[SensorWorth]
    """The most valuable first."""
    warnings: list[PlacementWarning]
