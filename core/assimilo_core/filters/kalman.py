"""The Kalman filter: exact for a linear model with Gaussian noise."""

from typing import ClassVar, Literal

import numpy as np
from scipy.linalg.lapack import dpotrf

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Belief, BeliefClass, Gaussian
from assimilo_core.cycle import Cycle
from assimilo_core.errors import DivergenceError
from assimilo_core.filters.base import Filter
from assimilo_core.filters.parts.likelihood import log_normal
from assimilo_core.jit import kernel
from assimilo_core.models.base import Model
from assimilo_core.passage import LinearMap, Passage, why_not_linear
from assimilo_core.vectors import LANES, broadcast, load, multiply_add, store

# Above this, testing the covariance's rank would cost more than the cycle.
MOST_VARIABLES_CHECKED = 200


class GaussianFilter(Filter):
    """Carries a mean and a full covariance."""

    belief: ClassVar[BeliefClass] = Gaussian
    plain_sensors_only: ClassVar[bool] = True

    def linear_map(self, whole: Gaussian, passage: Passage) -> LinearMap:
        """What takes `Gaussian.whole` through the passage."""
        return passage.linear_map()

    def state_size(self, model: Model) -> int:
        return model.dimension**2

    def start(self, cycle: Cycle) -> Gaussian:
        return Gaussian(cycle.prior.mean, cycle.prior.covariance())

    def forecast(self, belief: Belief, cycle: Cycle) -> Gaussian:
        assert isinstance(belief, Gaussian)
        whole = belief.whole()
        moments = self.linear_map(whole, Passage.of(cycle)).moments(whole.mean, whole.covariance)
        check_forecast(*moments)
        return belief.with_whole(*moments)

    def analyse(self, belief: Belief, cycle: Cycle) -> tuple[Gaussian, float]:
        assert isinstance(belief, Gaussian)
        if len(belief.mean) <= MOST_VARIABLES_CHECKED and _is_singular(belief.covariance):
            cycle.warn(
                "singular_covariance",
                "the forecast is certain of some combination of variables; no reading can move it",
            )
        whole = belief.whole()
        mean, covariance = whole.mean.copy(), whole.covariance.copy()
        log_likelihood = condition(
            mean, covariance, *cycle.network.operator, cycle.values, cycle.variances
        )
        return belief.with_whole(mean, covariance), log_likelihood


class Kalman(GaussianFilter):
    """The exact answer for `linear` and `field` models."""

    type: Literal["kalman"] = "kalman"

    def objection(self, model: Model) -> str | None:
        return why_not_linear(model)


def check_forecast(mean: Floats, covariance: Floats) -> None:
    if not all(np.count_nonzero(np.isfinite(each)) == each.size for each in (mean, covariance)):
        raise DivergenceError("the forecast overflowed; the model grows without bound")


def _is_singular(covariance: Floats) -> bool:
    # NumPy's wrapper of this takes longer than a small factorization.
    root, failed = dpotrf(covariance, lower=True, clean=False)
    return bool(failed or np.count_nonzero(root.diagonal() ** 2 < 1e-13 * covariance.diagonal()))


@kernel
def condition(
    mean: Floats,
    covariance: Floats,
    starts: Integers,
    columns: Integers,
    coefficients: Floats,
    values: Floats,
    variances: Floats,
) -> float:
    """Condition (variables,) `mean` and its `covariance` in place, one reading at a time.

    Scalar updates invert nothing, so a singular covariance is harmless. Joseph's form,
    (I - k h) P (I - k h)ᵀ + r k kᵀ, keeps a precise reading from cancelling a vague prior.
    """
    size = len(mean)
    whole = size - size % LANES
    cross, gain, corrections = np.empty(size), np.empty(size), np.empty(size)
    log_likelihood = 0.0
    for reading in range(len(values)):
        row = range(starts[reading], starts[reading + 1])
        cross[:] = 0.0
        innovation, variance = values[reading], 0.0
        for entry in row:
            innovation -= coefficients[entry] * mean[columns[entry]]
            for i in range(size):
                cross[i] += coefficients[entry] * covariance[columns[entry], i]
        for entry in row:
            variance += coefficients[entry] * cross[columns[entry]]
        total = max(variance, 0.0) + variances[reading]
        log_likelihood += log_normal(innovation, total)
        if variance <= 0:
            continue
        for i in range(size):
            gain[i] = cross[i] / total
        for i in range(size):
            mean[i] += gain[i] * innovation
            corrections[i] = variances[reading] * gain[i]
        for entry in row:
            column, coefficient = columns[entry], coefficients[entry]
            for i in range(size):
                corrections[i] -= coefficient * (covariance[i, column] - gain[i] * cross[column])
        for i in range(size):
            less, more = broadcast(-gain[i]), broadcast(corrections[i])
            for j in range(0, whole, LANES):
                line = multiply_add(less, load(cross, j), load(covariance, i * size + j))
                store(covariance, i * size + j, multiply_add(more, load(gain, j), line))
            for j in range(whole, size):
                covariance[i, j] = covariance[i, j] - gain[i] * cross[j] + corrections[i] * gain[j]
    for i in range(size):
        for j in range(i):
            covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2
    return log_likelihood
