"""The Kalman filter: exact for a linear model with Gaussian noise."""

from typing import ClassVar, Literal

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Belief, BeliefClass, Gaussian
from assimilo_core.cycle import Cycle
from assimilo_core.errors import DivergenceError
from assimilo_core.filters.base import Filter
from assimilo_core.filters.parts.likelihood import log_normal
from assimilo_core.jit import kernel
from assimilo_core.models.base import Model
from assimilo_core.passage import LinearMap, Passage, why_not_linear
from assimilo_core.vectors import LANES, aligned_zeros, broadcast, load, multiply_add, store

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
        if len(belief.mean) <= MOST_VARIABLES_CHECKED and is_singular(belief.covariance):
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


@kernel
def is_singular(covariance: Floats) -> bool:
    """Whether a pivot of Cholesky's factorization all but vanishes, or is not a number."""
    size = len(covariance)
    width = size + -size % LANES
    # Rows of the upper factor, unscaled, and padded to whole vectors.
    upper, shares = aligned_zeros(size * width), np.empty(size)
    inverses = np.empty(size)
    for i in range(size):
        for k in range(i):
            shares[k] = -upper[k * width + i] * inverses[k]
        for j in range(i, size):
            upper[i * width + j] = covariance[i, j]
        for j in range(i - i % LANES, width, LANES):
            line = load(upper, i * width + j)
            for k in range(i):
                line = multiply_add(broadcast(shares[k]), load(upper, k * width + j), line)
            store(upper, i * width + j, line)
        if not upper[i * width + i] > max(1e-13 * covariance[i, i], 0.0):
            return True
        inverses[i] = 1 / upper[i * width + i]
    return False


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
    cross, gain, corrections = np.empty(size), np.empty(size), np.empty(size)
    log_likelihood = 0.0
    for reading in range(len(values)):
        row = range(starts[reading], starts[reading + 1])
        cross[:] = 0.0
        innovation, error, variance = values[reading], variances[reading], 0.0
        for entry in row:
            column, coefficient = columns[entry], coefficients[entry]
            innovation -= coefficient * mean[column]
            for i in range(size):
                cross[i] += coefficient * covariance[column, i]
        for entry in row:
            variance += coefficients[entry] * cross[columns[entry]]
        total = max(variance, 0.0) + error
        log_likelihood += log_normal(innovation, total)
        if variance <= 0:
            continue
        for i in range(size):
            gain[i] = cross[i] / total
        for i in range(size):
            mean[i] += gain[i] * innovation
            corrections[i] = error * gain[i]
        for entry in row:
            column, coefficient = columns[entry], coefficients[entry]
            for i in range(size):
                corrections[i] -= coefficient * (covariance[i, column] - gain[i] * cross[column])
        _add_outer_products(covariance, gain, cross, corrections)
    for i in range(size):
        for j in range(i):
            covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2
    return log_likelihood


@kernel(inner=True)
def _add_outer_products(
    covariance: Floats, gain: Floats, cross: Floats, corrections: Floats
) -> None:
    """Take off gain crossᵀ, and add corrections gainᵀ."""
    size = len(gain)
    if size < LANES:
        for i in range(size):
            for j in range(size):
                covariance[i, j] = covariance[i, j] - gain[i] * cross[j] + corrections[i] * gain[j]
        return
    # The last vector of a row may overlap the one before, so it is loaded beforehand.
    last = size - LANES
    for i in range(size):
        less, more = broadcast(-gain[i]), broadcast(corrections[i])
        end = multiply_add(less, load(cross, last), load(covariance, i * size + last))
        for j in range(0, last, LANES):
            line = multiply_add(less, load(cross, j), load(covariance, i * size + j))
            store(covariance, i * size + j, multiply_add(more, load(gain, j), line))
        store(covariance, i * size + last, multiply_add(more, load(gain, last), end))
