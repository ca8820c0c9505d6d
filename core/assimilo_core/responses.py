"""How likely a reading is under each member, where its sensor is nonlinear or not Gaussian."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from assimilo_core.arrays import Floats, Mask
from assimilo_core.fields import LARGEST, SMALLEST
from assimilo_core.formulas.operations import evaluate
from assimilo_core.formulas.tree import Call, Node
from assimilo_core.jit import kernel
from assimilo_core.models.base import Model
from assimilo_core.moments import weighted_moments
from assimilo_core.sensors import USUAL_DOF, ErrorKind, Footprint, Placement

# The log density of what cannot happen. Summed over any number of readings, it is still finite.
IMPOSSIBLE = -1e280
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Prediction(NamedTuple):
    """For each member: what the sensor would see without error, and its error's std."""

    exact: Floats
    std: Floats
    defined: Mask

    @property
    def shared_std(self) -> float | None:
        """If the error's size does not depend on the state. `std` then repeats one number."""
        return None if self.std.strides[0] else float(self.std[0])


class StandIn(NamedTuple):
    """A reading with a Gaussian error that says about as much, for filters that move members."""

    predicted: Floats
    value: float
    variance: float
    log_scale: float = 0.0
    """Added to its log density, where its units are not the reading's."""


@dataclass(frozen=True, eq=False)
class Response:
    footprint: Footprint
    expression: Node | None
    std: Node | None
    error: ErrorKind
    dof: float

    @classmethod
    def of(cls, placement: Placement, model: Model) -> "Response":
        return cls(
            placement.footprint(model),
            placement.formula("expression", model),
            placement.formula("std", model),
            placement.error or "gaussian",
            placement.dof or USUAL_DOF,
        )

    def predict(self, members: Floats, known: Floats) -> Prediction:
        """A member for which a formula is undefined gets the mean of the others."""
        variables, weights, missed, _ = self.footprint
        count = members.shape[1]
        exact = evaluate(self.expression, members, known) if self.expression else None
        if exact is None:
            exact = weights @ members[variables]
        elif not (isinstance(self.expression, Call) and np.ndim(exact)):
            # A number, or a row of the members themselves.
            exact = np.full(count, exact, np.float64)
        if self.std is None:
            exact = np.maximum(exact, 0)
            std = np.sqrt(exact)
        else:
            std = np.abs(evaluate(self.std, members, known))
            if missed:
                std = np.hypot(std, math.sqrt(missed) / (exact if self.error == "lognormal" else 1))
        defined = _lie_above(exact, 0.0 if self.error == "lognormal" else -LARGEST)
        if not (std < LARGEST).all():
            defined &= std < LARGEST
        if not defined.all():
            std = np.full(count, std)
            for array in (exact, std):
                array[~defined] = array[defined].mean() if defined.any() else 1.0
        return Prediction(exact, np.broadcast_to(np.maximum(std, SMALLEST), count), defined)

    def log_densities(self, prediction: Prediction, value: float) -> Floats:
        exact, std, defined = prediction
        if self.error == "poisson":
            logs = xlogy(value, np.maximum(exact, SMALLEST)) - exact - math.lgamma(value + 1)
        elif self.error == "student_t":
            dof, width = self.dof, std * math.sqrt(self.dof - 2)
            constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(math.pi) / 2
            logs = (
                constant - np.log(width) - (dof + 1) * np.log(np.hypot(1, (value - exact) / width))
            )
        else:
            predicted, seen, _, log_scale = self._transformed(prediction, value)
            if shared := prediction.shared_std:
                peak = log_scale - _LOG_ROOT_TWO_PI - math.log(shared)
                return _normal_log_densities(predicted, defined, seen, shared, peak)
            logs = log_scale - _LOG_ROOT_TWO_PI - np.log(std) - ((seen - predicted) / std) ** 2 / 2
        return np.where(defined, np.maximum(logs, IMPOSSIBLE), IMPOSSIBLE)

    def stand_in(self, prediction: Prediction, value: float, weights: Floats) -> StandIn:
        """Its variance is the error's, averaged over the members: the best linear update."""
        exact, std, _ = prediction
        variance = max(float(weights @ std**2), SMALLEST**2)
        if self.error == "student_t":
            mean, spread = weighted_moments(exact, weights)
            variance = self._doubted(variance, value - mean, spread)
        return self._transformed(prediction, value)._replace(variance=variance)

    def moments(self, prediction: Prediction, weights: Floats) -> tuple[float, float, float]:
        """The mean and variance of what the members expect to read, and the error's variance."""
        if (shared := prediction.shared_std) and self.error != "lognormal":
            return *weighted_moments(prediction.exact, weights), shared**2
        expected, variances = prediction.exact, prediction.std**2
        if self.error == "lognormal":
            # Beyond this the moments would overflow, and they serve only the diagnostics.
            variances = np.minimum(variances, 25)
            expected = expected * np.exp(variances / 2)
            variances = expected**2 * np.expm1(variances)
        error = max(float(weights @ variances), SMALLEST**2)
        return *weighted_moments(expected, weights), error

    def draw(self, prediction: Prediction, generator: np.random.Generator) -> Floats:
        """A reading for each member; NaN where it is undefined."""
        exact, std, defined = prediction
        if self.error == "poisson":
            values = generator.poisson(np.minimum(exact, 1e18)).astype(np.float64)
        elif self.error == "student_t":
            scale = std * math.sqrt(1 - 2 / self.dof)
            values = exact + scale * generator.standard_t(self.dof, len(exact))
        elif self.error == "lognormal":
            values = generator.lognormal(np.log(exact), std)
        else:
            values = generator.normal(exact, std)
        return np.where(defined, values, np.nan)

    def _transformed(self, prediction: Prediction, value: float) -> StandIn:
        if self.error != "lognormal":
            return StandIn(prediction.exact, value, math.nan)
        logarithm = math.log(max(value, SMALLEST))
        return StandIn(np.log(prediction.exact), logarithm, math.nan, -logarithm)

    def _doubted(self, variance: float, innovation: float, spread: float) -> float:
        """Student's t is a Gaussian of unknown variance. Find the one that the residual suggests.

        The iteration starts from doubt, so that a wild reading is not believed by moving to it.
        """
        squared_width = variance * (self.dof - 2)
        kept = 1.0
        for _ in range(10):
            residual = (kept * innovation) ** 2 + kept * spread
            variance = min((squared_width + residual) / (self.dof + 1), LARGEST**2)
            kept = variance / (variance + spread)
        return variance


@kernel
def _lie_above(values: Floats, least: float) -> Mask:
    """And are not too large."""
    inside = np.empty(len(values), np.bool_)
    for member in range(len(values)):
        inside[member] = (values[member] > least) & (values[member] < LARGEST)
    return inside


@kernel
def _normal_log_densities(
    predicted: Floats, defined: Mask, value: float, std: float, peak: float
) -> Floats:
    logs, scale = np.empty(len(predicted)), 1 / std
    for member in range(len(logs)):
        log = peak - ((value - predicted[member]) * scale) ** 2 / 2
        logs[member] = log if defined[member] & (log > IMPOSSIBLE) else IMPOSSIBLE
    return logs
