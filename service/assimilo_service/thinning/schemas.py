"""The shapes of thinned answers, for the OpenAPI document."""

from typing import Literal

from assimilo_service.schemas import Shape
from assimilo_service.thinning.layers import Kind


class Thinned(Shape):
    cycles: int
    """How many the span holds."""
    stride: int
    """The first, the last and every so-manyth cycle were read. With 1, all were."""


class ThinnedCycles(Thinned):
    revision: int
    """The answer is at least as new as this."""
    cycle: list[int]
    time: list[float | str]


class SensorReadings(Shape):
    sensor: str
    time: list[float | str]
    value: list[float]
    """After `scale` and `offset`."""
    verdict: list[Literal["used", "evaluated", "pending", "outlier", "out_of_range", "stuck"]]
    rejected: int
    """How many of the span have one of the last three verdicts. Up to `points` of them are given,
    whatever the stride."""


class VariableSeries(Shape):
    name: str
    index: int
    mean: list[float]
    std: list[float]
    lower: list[float]
    median: list[float]
    upper: list[float]
    """The 5%, 50% and 95% quantiles."""
    truth: list[float | None] | None
    """From an `evaluate_only` sensor on this variable whose id begins with `truth`."""
    readings: list[SensorReadings]
    """Of up to 8 sensors on this variable, or at a position nearest to it."""
    sensors: int
    """How many such sensors there are."""


class Series(ThinnedCycles):
    reading_stride: int
    """As `stride`, among the times that have readings."""
    variables: list[VariableSeries]
    diagnostics: dict[str, list[float | None]]
    """Those that are numbers. `error` is the RMSE over up to 64 variables that have a truth."""


class TruthScores(Shape):
    variables: int
    coverage: float
    """How often the truth lies between the 5% and 95% quantiles."""
    ranks: list[int]
    """How often it falls in each tenth of a Gaussian with the analysis's mean and std."""


class RunScores(Thinned):
    means: dict[str, float]
    """Of each of the series' diagnostics."""
    reading_ranks: list[int]
    """How many readings fall in each tenth of a Gaussian with their forecast's mean and variance,
    of up to 100 a cycle."""
    truth: TruthScores | None


class LayerShape(Shape):
    name: str
    kind: Kind
    """A `list` holds variables that have no place; its `x` is their index."""
    on_earth: bool
    """If so, `x` is the longitude and `y` the latitude."""
    first: int
    count: int


class SensorPlace(Shape):
    id: str
    layer: int
    variable: int
    """The one that it sees best."""
    x: float
    y: float | None


class Layout(Shape):
    layers: list[LayerShape]
    sensors: list[SensorPlace]
    sensor_count: int
    """How many of that layer lie within the bounds."""
    truth_count: int
    """The sensors that carry a truth, which are not among the others."""
    first_cycle: int | None
    last_cycle: int | None


class FieldBlock(ThinnedCycles):
    places: int
    """How many of the layer's variables lie within the bounds."""
    place_stride: int
    """Every so-manyth of them is given; in a grid, along each axis."""
    variables: list[int]
    names: list[str]
    x: list[float]
    y: list[float] | None
    """By variable. For a grid they are its columns and rows, and variables go row by row."""
    mean: list[list[float]]
    std: list[list[float]]
    """Times by variables."""


class Histogram(Shape):
    size: int
    effective_size: float
    edges: list[float]
    shares: list[float]
    """The weight between each two edges, of all the members."""
    members: list[float]
    """In rising order; evenly chosen if there are more than were asked for."""
    weights: list[float]


class Distribution(Shape):
    name: str
    index: int
    cycle: int
    time: float | str
    mean: float
    std: float
    lower: float
    median: float
    upper: float
    truth: float | None
    readings: list[SensorReadings]
    ensemble: Histogram | None
    """Null where the filter's belief is a Gaussian."""
