"""The short way through a small Kalman filter's uneventful cycle.

Such a cycle is a few microseconds of arithmetic, and the general way, `Assimilator.step_in_full`,
spends far longer on the network and the verdicts around it. This calls the same kernels and gives
the same numbers. One kernel around them all would save little more, and cost memory to compile.
A cycle that needs a verdict, a warning or an error is left to the general way.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import cast

import numpy as np

from assimilo_core import tracking
from assimilo_core.analysis import Analysis
from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.beliefs import Gaussian, predict_exactly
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
        self._used = np.full(len(self._sensors), health.USED, np.int64)
        self._no = np.zeros(len(self._sensors), np.bool_)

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
        sent = np.fromiter(map(frame.values.get, sensors), np.float64, len(sensors))
        present, starts, columns, coefficients, rows, values, variances = _gather(
            sent, *self._network
        )
        if not (count := len(values)):
            return None
        with np.errstate(all="ignore"):
            mean, covariance = self._model.advance_moments(belief.mean, belief.covariance, *span)
            # A forecast that is not finite counts as singular, or spoils the spread.
            if is_singular(covariance):
                return None
            predicted = predict_exactly(mean, covariance, starts, columns, coefficients)
            belief = Gaussian(mean.copy(), covariance.copy())
            log_likelihood = condition(
                belief.mean, belief.covariance, starts, columns, coefficients, values, variances
            )
            summary = belief.summary()
        innovations, bias, rms, ratio, _, far, rigid = compare_readings(
            values, predicted, variances
        )
        misfit = tracking.next_misfit(memory["misfit"].item(), values, predicted, variances)
        spread, total = spread_of(summary), log_likelihood + state.total_log_likelihood
        is_finite = math.isfinite(spread + rms) and math.isfinite(total)
        if not is_finite or far > FAR or rigid >= 0 or misfit > tracking.LOST:
            return None
        record, used, unwitnessed = state.health.copy(), self._used[:count], self._no[:count]
        health.hear(record, rows, values, values == 0.0, used, time, self._stuck_after)
        drift.score(record, rows, innovations[0], innovations[1], used, unwitnessed, False)
        taken, number = list(compress(sensors, present.tobytes())), state.cycle + 1
        diagnostics = {
            "log_likelihood": log_likelihood,
            "total_log_likelihood": total,
            **usual_figures(count, bias, rms, ratio, spread, None),
            "misfit": misfit,
            "warnings": [],
        }
        memory = {**memory, "misfit": np.array([misfit])}
        return (
            State(number, time, frame.time, total, belief, None, state.origin, record, memory),
            Analysis(number, time, summary, diagnostics, taken, innovations, []),
        )


@kernel
def _gather(
    sent: Floats,
    all_starts: Integers,
    all_columns: Integers,
    all_coefficients: Floats,
    all_variances: Floats,
    all_rows: Integers,
) -> tuple[Mask, Integers, Integers, Floats, Integers, Floats, Floats]:
    """Which sensors are not NaN in `sent`, and the part of each array that is theirs."""
    present, count = np.zeros(len(sent), np.bool_), 0
    for sensor in range(len(sent)):
        present[sensor] = not np.isnan(sent[sensor])
        count += present[sensor]
    starts, rows = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    columns, coefficients = np.zeros(len(all_columns), np.int64), np.empty(len(all_columns))
    values, variances = np.empty(count), np.empty(count)
    reading = filled = 0
    for sensor in range(len(sent)):
        if present[sensor]:
            for entry in range(all_starts[sensor], all_starts[sensor + 1]):
                columns[filled], coefficients[filled] = all_columns[entry], all_coefficients[entry]
                filled += 1
            values[reading], variances[reading] = sent[sensor] + 0.0, all_variances[sensor]
            rows[reading] = all_rows[sensor]
            reading += 1
            starts[reading] = filled
    return present, starts, columns, coefficients, rows, values, variances
