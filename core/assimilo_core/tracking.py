"""Telling, without the truth, that a filter has lost track."""

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.cycle import Cycle
from assimilo_core.jit import kernel

# A reading counts as no further than this many stds, so a spike or one bad sensor adds little.
FURTHEST_COUNTED = 4.0
# The average forgets over this many cycles, or this many readings if that takes longer.
CYCLES, READINGS = 5, 16
LOST = 4.5


def misfit(cycle: Cycle) -> float:
    """The recent mean of the squared standard innovations. About 1 for a healthy filter."""
    return float(cycle.memory["misfit"][0]) if "misfit" in cycle.memory else 1.0


def watch(cycle: Cycle) -> None:
    """Take the cycle's innovations into the misfit, and report it."""
    level = misfit(cycle)
    if len(cycle.values):
        level = next_misfit(level, cycle.values, cycle.predicted, cycle.variances)
        cycle.memory["misfit"] = np.array([level])
    cycle.figures["misfit"] = level
    if level > LOST:
        cycle.warn(
            "lost_track",
            "the readings keep contradicting the forecast, so the estimate is worse than its "
            "`std` says; try `inflation.self_tuning`, more members or model noise, and check the "
            "sensors' `std`",
        )


@kernel
def next_misfit(level: float, values: Floats, predicted: Floats, error_variances: Floats) -> float:
    total, count = 0.0, len(values)
    for reading in range(count):
        squared = (values[reading] - predicted[0, reading]) ** 2
        score = squared / (predicted[1, reading] + error_variances[reading])
        total += score if score < FURTHEST_COUNTED**2 else FURTHEST_COUNTED**2
    return level + (total / count - level) * min(1 / CYCLES, count / READINGS)
