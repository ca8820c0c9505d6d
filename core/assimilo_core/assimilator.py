"""Running an experiment, one cycle at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from assimilo_core.admission import Admission
from assimilo_core.analysis import Analysis
from assimilo_core.batch import Batch
from assimilo_core.beliefs import Belief
from assimilo_core.cycle import Cycle
from assimilo_core.diagnostics import diagnose
from assimilo_core.errors import DivergenceError
from assimilo_core.frames import Frame, by_cycle
from assimilo_core.network import Instruments
from assimilo_core.prior import Prior
from assimilo_core.randomness import Randomness
from assimilo_core.records import add_record
from assimilo_core.spec import ExperimentSpec


class State(NamedTuple):
    """All that the next cycle needs of the past."""

    cycle: int
    time: float
    through: float
    """The time of the last frame taken. With a window it can differ from `time`."""
    total_log_likelihood: float
    belief: Belief


class Assimilator:
    """Holds no state of the run: `step` is a function of its arguments alone."""

    def __init__(self, spec: ExperimentSpec | Mapping[str, Any]) -> None:
        self.spec = ExperimentSpec.parse(spec).completed()
        self._filter = self.spec.chosen_filter
        self._prior = Prior.of(self.spec.initial, self.spec.model)
        self._instruments = Instruments(self.spec.model, self.spec.sensors)

    def run(self, records: Iterable[Mapping[str, Any]]) -> Iterator[Analysis]:
        """The analyses of `records`, which are as the service takes them and in any order."""
        batch = Batch()
        for index, record in enumerate(records):
            with batch.record(index):
                add_record(batch, record, self.spec)
        batch.refuse_times(Admission(self.spec).refusals(batch.times))
        batch.raise_first_rejection()
        return self._analyses(batch.frames())

    def step(self, state: State | None, frames: Sequence[Frame]) -> tuple[State, Analysis]:
        """Forecast from `state` (None for the prior) to one cycle's `frames`, and take them."""
        spec, clock = self.spec, self.spec.clock
        time = clock.cycle_time(frames[0].time)
        since = state.time if state else time if spec.start is None else spec.start
        cycle = Cycle(
            spec.model,
            self._prior,
            *clock.model_span(since, time),
            *self._instruments.observe(frames),
            Randomness(spec.seed, time, self._filter.exact_moments),
        )
        with np.errstate(all="ignore"):
            belief = state.belief if state else self._filter.start(cycle)
            if cycle.interval > 0:
                belief = self._filter.forecast(belief, cycle)
            cycle.predicted = belief.predict(cycle.network)
            log_likelihood = 0.0
            if len(cycle.values):
                belief, log_likelihood = self._filter.analyse(belief, cycle)
            summary = belief.summary()
        figures, innovations = diagnose(cycle, belief, summary)
        number = state.cycle + 1 if state else 1
        total = log_likelihood + (state.total_log_likelihood if state else 0.0)
        if not math.isfinite(total):
            raise DivergenceError("the log-likelihood overflowed")
        diagnostics = {"log_likelihood": log_likelihood, "total_log_likelihood": total, **figures}
        return (
            State(number, time, frames[-1].time, total, belief),
            Analysis(number, time, summary, diagnostics, cycle.network.sensors, innovations),
        )

    def _analyses(self, frames: list[Frame]) -> Iterator[Analysis]:
        state = None
        for group in by_cycle(frames, self.spec.clock):
            state, analysis = self.step(state, group)
            yield analysis
