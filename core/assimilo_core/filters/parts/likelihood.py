"""How well a reading fits, and the weights that follow from it."""

import math

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.jit import kernel

# In standard deviations. Its square, summed over any number of readings, is still finite.
FURTHEST = 1e140
# From here on the exponentials are most of the work, and are taken several at a time.
MANY_WEIGHTS = 8192
# The logarithm of 2, in two parts, so that a multiple of the first is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


@kernel
def log_normal(innovation: float, variance: float) -> float:
    distance = min(abs(innovation) / np.sqrt(variance), FURTHEST)
    return -0.5 * (distance**2 + np.log(2 * np.pi * variance))  # type: ignore[no-any-return]


@kernel
def add_log_likelihoods(
    logs: Floats, predicted: Floats, value: float, error_variance: float
) -> None:
    """Add each member's log density of one reading to (members,) `logs`."""
    constant, scale = log_normal(0.0, error_variance), 1 / np.sqrt(error_variance)
    for member in range(len(logs)):
        logs[member] += constant - 0.5 * min(abs(value - predicted[member]) * scale, FURTHEST) ** 2


@kernel
def add_uneven_log_likelihoods(
    logs: Floats, predicted: Floats, value: float, error_variance: float, excess: Floats
) -> None:
    """As `add_log_likelihoods`, with (members,) `excess` on the variance, unless it is empty."""
    if not len(excess):
        add_log_likelihoods(logs, predicted, value, error_variance)
    for member in range(len(excess)):
        logs[member] += log_normal(value - predicted[member], error_variance + excess[member])


@kernel
def reweigh(weights: Floats, logs: Floats) -> float:
    """Multiply `weights` in place by exp(`logs`); return the log of their sum before scaling.

    Lee and Majda, equation 6. The best member that has any weight sets the scale, so the sum
    cannot underflow.
    """
    best = -np.inf
    for member in range(len(weights)):
        if weights[member] > 0:
            best = max(best, logs[member])
    total = 0.0
    for member in range(len(weights)):
        if weights[member] > 0:
            weights[member] *= np.exp(logs[member] - best)
            total += weights[member]
    for member in range(len(weights)):
        weights[member] /= total
    return best + np.log(total)  # type: ignore[no-any-return]


def reweighed(weights: Floats, logs: Floats) -> tuple[Floats, float]:
    """`reweigh`, to a new array."""
    if len(weights) >= MANY_WEIGHTS:
        return _reweighed_many(weights, logs, _best(weights, logs))
    weights = weights.copy()
    return weights, reweigh(weights, logs)


def _best(weights: Floats, logs: Floats) -> float:
    """The largest of `logs` that has any weight. NumPy's search vectorizes, and a kernel's not."""
    member = logs.argmax()
    if weights[member] > 0 and not math.isnan(logs[member]):
        return float(logs[member])
    return float(np.fmax.reduce(logs[weights > 0], initial=-np.inf))


@kernel(reorder_sums=True)
def _reweighed_many(weights: Floats, logs: Floats, best: float) -> tuple[Floats, float]:
    products, total = np.empty(len(weights)), 0.0
    for member in range(len(weights)):
        products[member] = weights[member] * _exp_up_to_one(logs[member] - best)
        total += products[member]
    for member in range(len(weights)):
        products[member] /= total
    return products, best + np.log(total)


@kernel
def _exp_up_to_one(x: float) -> float:
    """The C library's takes one number a call. This is arithmetic alone, so its loop vectorizes."""
    x = x if x < 0 else 0.0
    x = x if x > -750 else -750.0
    doublings = np.rint(x * (1 / math.log(2)))
    rest = x - doublings * _LOG_2_HIGH - doublings * _LOG_2_LOW
    # Odd and even powers apart: two short chains of products are done sooner than one long one.
    odd, even, square = 0.0, 0.0, rest * rest
    for power in range(0, len(_TAYLOR), 2):
        odd, even = odd * square + _TAYLOR[power], even * square + _TAYLOR[power + 1]
    series: float = odd * rest + even
    # Raised by 64 and lowered again, as the bits of an exponent cannot say what underflows.
    scale = np.int64((np.int64(np.int32(doublings)) + 1023 + 64) << 52).view(np.float64)
    return series * scale * 2.0**-64


@kernel(reorder_sums=True)
def effective_size(weights: Floats) -> float:
    squares = 0.0
    for member in range(len(weights)):
        squares += weights[member] ** 2
    return min(1 / squares, len(weights))
