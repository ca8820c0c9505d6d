"""What a filter is given for one cycle, and where it reports on it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Belief
from assimilo_core.errors import quoted
from assimilo_core.models import MODELS
from assimilo_core.models.base import Model
from assimilo_core.models.biased import Biased
from assimilo_core.network import Network
from assimilo_core.prior import Prior
from assimilo_core.quality.rules import SetAside
from assimilo_core.randomness import Randomness
from assimilo_core.responses import Prediction
from assimilo_core.shares import Move


@dataclass(slots=True, eq=False)
class Cycle:
    model: Model
    prior: Prior
    start: float
    """Model time at the last analysis."""
    interval: float
    """Model time from there to this one."""
    network: Network
    values: Floats
    """One reading for each sensor of the network."""
    randomness: Randomness
    forecast: Belief = field(init=False)
    """The belief before the cycle's readings. `Assimilator.step` spares it for a built-in
    filter, unless that `looks_back`."""
    predicted: Floats = field(init=False)
    """(2, readings), once the forecast is made: the mean and variance of what sensors see."""
    variances: Floats = field(init=False)
    """Of the readings' errors. Those that depend on the state are set with `predicted`. Filters
    take these and not the network's, since additive inflation acts through them."""
    additive: float = 0.0
    """The variance to add to the diagonal in the gain, for a filter with `own_additive`."""
    stretch: Floats | None = None
    """By variable: what inflation has multiplied the forecast's anomalies by, if anything."""
    memory: dict[str, Floats] = field(default_factory=dict)
    """What lasts from cycle to cycle beside the belief. Replace an array; never change one."""
    notes: dict[str, NDArray[Any]] = field(default_factory=dict)
    """What the filter's forecast leaves for its analysis. It does not outlast the cycle."""
    figures: dict[str, Any] = field(default_factory=dict)
    """What the filter adds to the analysis's diagnostics."""
    warnings: list[dict[str, str]] = field(default_factory=list)
    first_inputs: Floats = field(default_factory=lambda: np.empty(0))
    inputs: Floats = field(default_factory=lambda: np.empty(0))
    """The model's inputs at the last analysis, and at this one."""
    set_aside: list[SetAside] = field(default_factory=list)
    """The readings that quality control has taken out of the network."""
    resampling_loss: Floats = field(init=False)
    """From a particle filter, by cluster: the share of a variance that resampling took."""
    mover: Callable[[Floats], Floats] | None = None
    """Takes the place of the model's own `advance`, where that needs more than the interval."""
    in_place: bool = False
    """Whether nothing else holds the forecast's members, so the analysis may overwrite them."""

    def __post_init__(self) -> None:
        self.variances = self.network.variances

    def advance(self, members: Floats) -> Floats:
        if doubt := self.model.doubt(members, self.start, self.interval, self.first_inputs):
            self.warn("step_too_long", doubt)
        move = self.mover or Move(self.model, self.start, self.interval, self.randomness).advance
        if type(self.model) in MODELS:
            return move(members)
        if isinstance(self.model, Biased) and type(self.model.model) in MODELS:
            advanced = move(members)
        else:
            advanced = _guarded(move, members)
        self.confine(advanced)
        return advanced

    def confine(self, members: Floats) -> None:
        if self.model.limits:
            self.model.limits.confine(members)

    def prediction(self, reading: int, members: Floats) -> Prediction:
        """For one of `network.responses`."""
        known = self.model.known(self.start + self.interval, self.inputs)
        prediction = self.network.responses[reading].predict(members, known)
        if (row := self.model.bias_rows.get(self.network.sensors[reading])) is not None:
            return prediction._replace(exact=prediction.exact + members[row])
        return prediction

    def warn_if_undefined(self, reading: int, prediction: Prediction) -> None:
        count = len(prediction.defined)
        if undefined := count - int(np.count_nonzero(prediction.defined)):
            self.warn(
                "undefined_prediction",
                f"{undefined} of {count} members predict nothing that sensor "
                f"{quoted(self.network.sensors[reading])} could read"
                + ", so its reading is left out"
                * (undefined == count),
            )

    def warn(self, code: str, message: str) -> None:
        self.warnings.append({"code": code, "message": message})


def _guarded(move: Callable[[Floats], Floats], members: Floats) -> Floats:
    """A plugin may work in place or keep either array, and kernels trust the result's shape."""
    advanced = np.array(move(members.copy()), dtype=np.float64, order="C")
    if advanced.shape != members.shape:
        raise ValueError(
            f"the model's `advance` gave the shape {advanced.shape}, not {members.shape}"
        )
    return advanced
