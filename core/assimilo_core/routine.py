"""A small Kalman filter's uneventful cycle, in one kernel.

Such a cycle is a few microseconds of arithmetic, and the general way, `Assimilator.step_in_full`,
spends ten times as long around it. This calls the same kernels and gives the same numbers. A cycle
that would need a verdict, a warning or an error is left to the general way.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import cast

import numpy as np

from assimilo_core import tracking
from assimilo_core.analysis import Analysis
from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.beliefs import Gaussian, predict_exactly, summarize_normal
from assimilo_core.diagnostics import FAR, compare_readings, spread_of, usual_figures
from assimilo_core.filters.kalman import MOST_VARIABLES_CHECKED, Kalman, condition, is_singular
from assimilo_core.frames import Frame
from assimilo_core.jit import kernel
from assimilo_core.models.base import LinearGaussian
from assimilo_core.network import Network
from assimilo_core.quality import drift, health
from assimilo_core.spec import ExperimentSpec
from assimilo_core.state import State

# Each cycle looks for every declared sensor, however few report.
MOST_SENSORS = 500


class Routine:
    def __init__(self, spec: ExperimentSpec, declared: Network) -> None:
        self._model = cast(LinearGaussian, spec.model)
        self._stuck_after = spec.quality.stuck_after
        self._sensors = declared.sensors
        self._network = *declared.operator, declared.variances, declared.order + 1

    @staticmethod
    def suits(spec: ExperimentSpec) -> bool:
        """Provided that quality control takes each reading as it comes."""
        return (
            type(spec.chosen_filter) is Kalman
            and spec.model.dimension <= MOST_VARIABLES_CHECKED
            and 0 < len(spec.sensors) <= MOST_SENSORS
            and not (spec.model.input_defaults or spec.system.bias_rows or spec.system.limits)
        )

    def step(
        self, state: State, frames: Sequence[Frame], time: float, span: tuple[float, float]
    ) -> tuple[State, Analysis] | None:
        """None unless the cycle is uneventful. `span` is its start and interval in model time."""
        frame, belief, memory, sensors = frames[0], state.belief, state.memory, self._sensors
        if len(frames) > 1 or frame.overrides or not memory or span[1] <= 0:
            return None
        if state.health is None or len(state.health) != 1 + len(sensors):
            return None
        assert isinstance(belief, Gaussian)
        with np.errstate(all="ignore"):
            mean, covariance = self._model.advance_moments(belief.mean, belief.covariance, *span)
        mean, covariance, record = mean.copy(), covariance.copy(), state.health.copy()
        sent = np.fromiter(map(frame.values.get, sensors), np.float64, len(sensors))
        misfit = memory["misfit"].copy()
        uneventful, present, summary, innovations, log_likelihood, figures = _take_readings(
            mean, covariance, record, misfit, sent, *self._network, time, self._stuck_after
        )
        total = log_likelihood + state.total_log_likelihood
        if not (uneventful and math.isfinite(total)):
            return None
        taken, number = list(compress(sensors, present.tobytes())), state.cycle + 1
        diagnostics = {
            "log_likelihood": log_likelihood,
            "total_log_likelihood": total,
            **usual_figures(len(taken), *figures, None),
            "misfit": misfit.item(),
            "warnings": [],
        }
        belief, memory = Gaussian(mean, covariance), {**memory, "misfit": misfit}
        return (
            State(number, time, frame.time, total, belief, None, state.origin, record, memory),
            Analysis(number, time, summary, diagnostics, taken, innovations, []),
        )


@kernel
def _take_readings(
    mean: Floats,
    covariance: Floats,
    record: Floats,
    misfit: Floats,
    sent: Floats,
    all_starts: Integers,
    all_columns: Integers,
    all_coefficients: Floats,
    all_variances: Floats,
    all_rows: Integers,
    time: float,
    stuck_after: int,
) -> tuple[bool, Mask, Floats, Floats, float, tuple[float, float, float, float]]:
    """Changes the first four in place. `sent` is NaN for each declared sensor that is absent."""
    present, count = np.zeros(len(sent), np.bool_), 0
    for sensor in range(len(sent)):
        present[sensor] = not np.isnan(sent[sensor])
        count += present[sensor]
    starts, rows = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    columns, coefficients = np.zeros(len(all_columns), np.int64), np.empty(len(all_columns))
    values, variances, resting = np.empty(count), np.empty(count), np.zeros(count, np.bool_)
    reading = filled = 0
    for sensor in range(len(sent)):
        if present[sensor]:
            for entry in range(all_starts[sensor], all_starts[sensor + 1]):
                columns[filled], coefficients[filled] = all_columns[entry], all_coefficients[entry]
                filled += 1
            values[reading], variances[reading] = sent[sensor] + 0.0, all_variances[sensor]
            rows[reading], resting[reading] = all_rows[sensor], sent[sensor] == 0
            reading += 1
            starts[reading] = filled

    # A forecast that is not finite either counts as singular, or makes the spread so too.
    uneventful = count > 0 and not is_singular(covariance)
    predicted = predict_exactly(mean, covariance, starts, columns, coefficients)
    innovations, bias, rms, ratio, _, distance, rigid = compare_readings(
        values, predicted, variances
    )
    used, unwitnessed = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    health.hear(record, rows, values, resting, used, time, stuck_after)
    # A literal False would have the kernel compiled once more.
    may_suspect = count < 0
    drift.score(record, rows, innovations[0], innovations[1], used, unwitnessed, may_suspect)
    misfit[0] = tracking.next_misfit(misfit[0], values, predicted, variances)
    log_likelihood = condition(mean, covariance, starts, columns, coefficients, values, variances)
    summary = summarize_normal(mean, covariance)
    spread = spread_of(summary)
    uneventful &= spread + rms < np.inf and distance <= FAR and rigid < 0
    uneventful &= misfit[0] <= tracking.LOST
    return uneventful, present, summary, innovations, log_likelihood, (bias, rms, ratio, spread)
