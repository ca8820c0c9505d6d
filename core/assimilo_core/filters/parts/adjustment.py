"""The scalar ensemble adjustment of Anderson (2003): shift and shrink, then regress."""

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import weighted_moments
from assimilo_core.filters.parts.likelihood import log_normal
from assimilo_core.jit import kernel


@kernel
def adjust(
    members: Floats,
    variables: Integers,
    tapers: Floats,
    weights: Floats,
    predicted: Floats,
    value: float,
    error_variance: float,
) -> float:
    """Move `variables` of (variables, members) in place to the Kalman mean and covariance.

    `predicted` (members,) is what each member expects of the reading. Returns the reading's
    Gaussian log predictive density. Lee and Majda, equations 7 to 9.
    """
    mean, variance = weighted_moments(predicted, weights)
    total = variance + error_variance
    count = len(predicted)
    if variance > 0:
        shift = variance / total * (value - mean)
        shrink = np.sqrt(error_variance / total)
        increments, levers = np.empty(count), np.empty(count)
        for member in range(count):
            anomaly = predicted[member] - mean
            increments[member] = shift + (shrink - 1) * anomaly
            levers[member] = weights[member] * anomaly * (count / (count - 1) / variance)
        _regress(members, variables, tapers, levers, increments)
    return log_normal(value - mean, total)


@kernel(reorder_sums=True)
def _regress(
    members: Floats, variables: Integers, tapers: Floats, levers: Floats, increments: Floats
) -> None:
    """`levers` sum to zero, and their product with a variable is its slope on the reading."""
    for entry in range(len(variables)):
        i = np.uint64(variables[entry])
        first = members[i, 0]
        slope = 0.0
        for member in range(len(levers)):
            slope += levers[member] * (members[i, member] - first)
        slope *= tapers[entry]
        for member in range(len(levers)):
            members[i, member] += slope * increments[member]
