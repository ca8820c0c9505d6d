"""The shapes of bodies, for the OpenAPI document. Tests hold the real answers to them."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from assimilo_core.fields import Name, Number, Spec
from assimilo_core.prior import Time
from assimilo_core.quality.rules import Verdict
from assimilo_core.sensors import Placement
from assimilo_store.spec import StoredSpec


class Shape(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class SingleRecord(Placement):
    """One reading. It may override its sensor's place and `std`."""

    time: Time
    sensor: Name
    value: Number | None


class JointRecord(Spec):
    """Several sensors' readings at one time."""

    time: Time
    values: list[Number | None] | dict[str, Number | None]
    """In the order of `sensors`, or by sensor id. Null is a missing reading."""


class Fault(Shape):
    record: int | None = None
    """The index in a JSON list, from 0; or the line of NDJSON or a table, from 1."""
    field: str
    cause: str


class Problem(Shape):
    """RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[Fault] = []


class Progress(Shape):
    id: str
    cycles: int
    status: Literal["idle", "working", "failed"]
    error: str | None
    revision: int
    backlog: int
    """Readings that wait to be assimilated."""
    dropped_cycles: int
    """The oldest cycles, which `retention` has dropped."""


class Standing(Progress):
    awaiting_forecast: float | str | None
    """The time to which the client has to advance an `external` model."""
    filter_reason: str | None
    """Why this filter was picked, if the spec named none."""
    created: str


class Experiment(Standing):
    spec: StoredSpec
    variables: list[str]


class Page(Shape):
    next: str | None
    unavailable: list[str] | None = None
    """With `partial`: each Redis server whose experiments are left out, and why."""


class ExperimentPage(Page):
    experiments: list[Experiment]


class Caution(Shape):
    code: str
    message: str


class CycleDiagnostics(Shape):
    log_likelihood: float
    """The log predictive density of this cycle's readings, constants included."""
    total_log_likelihood: float
    readings: int
    innovation_mean: float | None
    """Of each reading less its forecast."""
    innovation_rms: float | None
    innovation_ratio: float | None
    """The mean squared innovation over its expected variance: near 1 when errors are as stated."""
    spread: float
    """The root mean square of `std`."""
    effective_size: float | None
    """Before resampling; the mean over clusters."""
    adjusted_share: float
    resampled_share: float
    members_replaced: int
    misfit: float = 1.0
    """The recent mean of the squared standard innovations. Above 4.5, track is lost."""
    inflation_factor: float = 1.0
    """With `self_tuning` inflation: the factor used, as a mean over variables."""
    theta: float = 0.0
    """This and the next five come with `adaptive` inflation. The distance from the readings."""
    xi: float = 0.0
    """The size of the covariance between the variables that are read and the rest."""
    theta_threshold: float = 0.0
    xi_threshold: float = 0.0
    adaptive_fired: int = 0
    """1 if either statistic passed its threshold."""
    inflation_added: float = 0.0
    """The variance added in the gain, `additive` included."""
    warnings: list[Caution]
    set_aside: dict[str, int] = {}
    """By verdict, the readings that were not used."""
    biases: dict[str, dict[str, float]] = {}
    """The `mean` and `std` of each sensor's bias that is estimated."""
    small_scales: dict[str, dict[str, float]] = {}
    """With `report_small_scales`: their `mean` and `std` at each sensor whose reading was used."""


class Analysis(Shape):
    cycle: int
    time: float | str
    revision: int
    mean: list[float]
    std: list[float]
    quantiles: dict[str, list[float]]
    diagnostics: CycleDiagnostics


class Removal(Shape):
    time: float | str
    revision: int


class AnalysisPage(Shape):
    analyses: list[Analysis]
    next: int | None
    """The last cycle returned, to pass as `after`."""
    removed: list[Removal] = []
    """With `since_revision`: the times that no longer have an analysis."""
    revision: int | None = None
    """With `since_revision`: what to pass as `since_revision` next."""
    error: str | None = None
    """If the experiment has failed, so that no more will come."""


class Outcome(Shape):
    analysis: Analysis | None = None
    """With `wait`: the latest."""
    status: Literal["working", "failed"] | None = None
    """Where the experiment has failed, or `wait` ran out."""
    error: str | None = None
    awaiting_forecast: float | str | None = None


class Receipt(Outcome):
    accepted: int
    """New readings and corrections."""
    missing: int
    duplicate: int
    rejected: list[Fault]
    corrected: int = 0
    rejected_unlisted: int = 0
    """Bad records past the 100,000 that are listed."""
    ignored_columns: list[str] = []
    notes: list[str] = []
    """What the sender should know, although the body was read."""
    dry_run: bool = False
    """If so, nothing was stored, and the keys below are given."""
    layout: dict[str, Any] | None = None
    """How the body was read."""
    first_time: float | str | None = None
    last_time: float | str | None = None
    sensors: dict[str, int] | None = None
    """How many values each has."""
    readings: list[SingleRecord | JointRecord] | None = None
    """The first 20 in time."""


class Withdrawal(Outcome):
    withdrawn: int
    only_after: float | str | None = None
    """Where `retention` has dropped earlier readings: those stay in the state."""


class ObservationPage(Shape):
    observations: list[SingleRecord | JointRecord]
    next: float | str | None
    """The last time returned, to pass as `after`."""


class Judged(Shape):
    time: float | str
    sensor: str
    value: float | None
    """As it was sent. Null if missing or withdrawn."""
    verdict: Verdict | Literal["pending"]
    reason: Literal["evaluate_only", "stuck"] | None
    """Why it was only evaluated."""
    innovation: float | None
    """The reading, after `scale` and `offset`, less its forecast."""
    expected_std: float | None


class VerdictPage(Shape):
    verdicts: list[Judged]
    next: float | str | None
    """To pass as `after`."""


class Ensemble(Shape):
    cycle: int
    time: float | str
    members: list[list[float]]
    """Members by variables. For `kalman`, draws from its Gaussian."""
    weights: list[float] | list[list[float]]
    """One a member; for several clusters, such a list for each."""
    clusters: list[int]
    """The cluster of each variable."""
    basis: str | None = None
    """For an `external` model: names this ensemble, when its forecast is put."""
    next_time: float | str | None = None
    """For an `external` model: the time for which a forecast is awaited, if any."""


class Advanced(Shape):
    """Other keys are ignored, so the answer of GET can be changed and put back."""

    time: Time
    """To which the members were advanced."""
    basis: Annotated[str, Field(max_length=64, pattern=r"^[ -~]*$")]
    """As GET gave it."""
    members: list[list[float | None]]
    """Members by variables, in the order given. One with a null is redrawn from the others."""


class SensorHealth(Shape):
    id: str
    readings: int
    last_time: float | str | None = None
    innovation_mean: float | None = None
    innovation_rms: float | None = None
    innovation_ratio: float | None = None
    innovation_variance: float | None = None
    expected_variance: float | None = None
    verdicts: dict[str, int] = {}
    last_seen: float | str | None = None
    """Its last cycle with a reading, however long ago and whatever the verdict."""
    bias: float | None = None
    """The estimate, if the sensor asks for one; else the recent mean of its residuals."""
    bias_std: float | None = None
    correction: float = 0.0
    """What `correct_drift` now takes off its readings."""
    flags: list[Literal["silent", "stuck", "out_of_range", "drifting"]] = []


class Diagnostics(Shape):
    status: Literal["idle", "working", "failed"]
    error: str | None
    cycles: int
    total_log_likelihood: float
    latest: CycleDiagnostics | None
    recent_cycles: int
    """How many of the newest cycles the rest covers."""
    means: dict[str, float]
    warnings: dict[str, int]
    """By code, how many were raised."""
    sensors: list[SensorHealth]
    sensor_count: int | None = None
    """With `worst`: how many they were chosen from."""
    flags: dict[str, int] = {}
    """With `worst`: how many of all the sensors have each flag."""


class Probe(Shape):
    status: Literal["alive", "ready", "degraded"]
    """`degraded`: of several Redis servers, some are away or have no worker."""
    workers: int | None = None
    servers: dict[Literal["ready", "without_worker", "away"], int] | None = None
    """How many Redis servers are in each state, if there are several."""


class ForkRequest(Shape):
    """A JSON merge patch (RFC 7386) of the spec, and the new `id`."""

    model_config = ConfigDict(extra="allow")

    id: str | None = None
    filter: dict[str, Any] | None = None
