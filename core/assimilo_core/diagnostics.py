"""The figures by which a filter's health is judged without the truth."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from assimilo_core.analysis import Analysis
from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Belief, Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.errors import DivergenceError, quoted
from assimilo_core.filters.parts.likelihood import FURTHEST, effective_size
from assimilo_core.jit import kernel

# In standard deviations of the innovation.
FAR = 10.0


def diagnose(cycle: Cycle, belief: Belief, summary: Floats) -> tuple[dict[str, Any], Floats]:
    """A cycle's diagnostics and its (2, readings) innovations, or `DivergenceError`."""
    spread = spread_of(summary)
    innovations, mean, rms, ratio, furthest, distance, rigid = compare_readings(
        cycle.values, cycle.predicted, cycle.variances
    )
    if not spread + rms < np.inf:
        raise DivergenceError("the analysis overflowed")
    sensors = cycle.network.sensors
    if distance > FAR:
        cycle.warn(
            "far_reading",
            f"sensor {quoted(sensors[furthest])} is {distance:.3g} standard deviations from "
            "the forecast",
        )
    if rigid >= 0:
        cycle.warn(
            "zero_spread",
            f"the forecast has no spread at sensor {quoted(sensors[rigid])}, so its reading "
            "changes nothing",
        )
    size = _effective_size(belief.weights) if isinstance(belief, Ensemble) else None
    figures = usual_figures(len(sensors), mean, rms, ratio, spread, size)
    figures.update(cycle.figures, warnings=cycle.warnings)
    if cycle.set_aside:
        figures["set_aside"] = dict(Counter(aside.verdict for aside in cycle.set_aside))
    return figures, innovations


def usual_figures(
    readings: int, mean: float, rms: float, ratio: float, spread: float, size: float | None
) -> dict[str, Any]:
    """Those that every filter has."""
    return {
        "readings": readings,
        "innovation_mean": mean if readings else None,
        "innovation_rms": rms if readings else None,
        "innovation_ratio": ratio if readings else None,
        "spread": spread,
        "effective_size": size,
        "adjusted_share": 0.0,
        "resampled_share": 0.0,
        "members_replaced": 0,
    }


@dataclass
class SensorStatistics:
    last_time: float
    readings: int = 0
    innovation_mean: float = 0.0
    innovation_rms: float = 0.0
    innovation_ratio: float = 0.0


def sensor_statistics(analyses: Iterable[Analysis]) -> dict[str, SensorStatistics]:
    """How each sensor's readings met their forecasts over `analyses`, given oldest first."""
    found: dict[str, SensorStatistics] = {}
    for analysis in analyses:
        innovations, variances = analysis.innovations.tolist()
        compared = list(zip(analysis.sensors, innovations, variances, strict=True))
        compared += [
            (a.sensor, a.innovation, a.variance)
            for a in analysis.set_aside
            if a.verdict == "evaluated"
        ]
        for sensor, innovation, variance in compared:
            sums = found.setdefault(sensor, SensorStatistics(analysis.time))
            sums.last_time = analysis.time
            sums.readings += 1
            sums.innovation_mean += innovation
            sums.innovation_rms += min(abs(innovation), FURTHEST) ** 2
            sums.innovation_ratio += min(abs(innovation) / variance**0.5, FURTHEST) ** 2
    for sums in found.values():
        sums.innovation_mean /= sums.readings
        sums.innovation_rms = (sums.innovation_rms / sums.readings) ** 0.5
        sums.innovation_ratio /= sums.readings
    return found


@kernel
def spread_of(summary: Floats) -> float:
    """The root mean square std; not finite if any number of `summary` is not."""
    rows, size = summary.shape
    squares = 0.0
    for i in range(size):
        squares += summary[1, i] ** 2 / size
        for row in range(rows):
            squares += 0.0 * summary[row, i]
    return np.sqrt(squares)  # type: ignore[no-any-return]


@kernel
def _effective_size(weights: Floats) -> float:
    """The mean over clusters."""
    total = 0.0
    for cluster in range(len(weights)):
        total += effective_size(weights[cluster])
    return total / len(weights)


@kernel
def compare_readings(
    values: Floats, predicted: Floats, error_variances: Floats
) -> tuple[Floats, float, float, float, int, float, int]:
    """Innovations with their variances; their mean, rms and mean squared standard score; the
    furthest reading and its score; and a reading with no forecast spread, or -1."""
    count = len(values)
    innovations = np.empty((2, count))
    mean = squares = ratio = distance = 0.0
    furthest = rigid = -1
    for reading in range(count):
        innovation = values[reading] - predicted[0, reading]
        variance = predicted[1, reading] + error_variances[reading]
        innovations[0, reading], innovations[1, reading] = innovation, variance
        score = min(abs(innovation) / np.sqrt(variance), FURTHEST)
        mean += innovation / count
        squares += innovation**2 / count + 0.0 * variance
        ratio += score**2 / count
        if score > distance:
            furthest, distance = reading, score
        if predicted[1, reading] <= 1e-16 * error_variances[reading]:
            rigid = reading
    return innovations, mean, np.sqrt(squares), ratio, furthest, distance, rigid
