"""The mean and variance of weighted members."""

from assimilo_core.arrays import Floats
from assimilo_core.jit import kernel


@kernel(reorder_sums=True)
def weighted_moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and variance of (members,) values; unbiased when the weights are equal."""
    count = len(values)
    # Sums about the first member keep the variance of identical members at exactly zero.
    first = values[0]
    shift = 0.0
    for member in range(count):
        shift += weights[member] * (values[member] - first)
    mean = first + shift
    variance = 0.0
    for member in range(count):
        variance += weights[member] * (values[member] - mean) ** 2
    return mean, variance * count / (count - 1)
