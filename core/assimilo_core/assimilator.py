"""Running an experiment, one cycle at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from assimilo_core.admission import Admission
from assimilo_core.analysis import Analysis
from assimilo_core.arrays import Floats
from assimilo_core.batch import Batch
from assimilo_core.beliefs import Belief, Ensemble
from assimilo_core.clock import Clock
from assimilo_core.cycle import Cycle
from assimilo_core.diagnostics import diagnose
from assimilo_core.driving import Drive, or_defaults
from assimilo_core.errors import DivergenceError, InputError, quoted
from assimilo_core.filters import FILTERS
from assimilo_core.forcing import Forcing
from assimilo_core.frames import Frame, by_cycle
from assimilo_core.models.biased import Biased
from assimilo_core.models.external import External, Supplied, basis_of
from assimilo_core.network import Instruments
from assimilo_core.outputs import keep_within
from assimilo_core.prior import Prior
from assimilo_core.quality.screen import Screen
from assimilo_core.randomness import Randomness
from assimilo_core.records import add_record
from assimilo_core.routine import Routine
from assimilo_core.spec import ExperimentSpec
from assimilo_core.state import State as State
from assimilo_core.tracking import watch


class Assimilator:
    """Holds no state of the run: `step` is a function of its arguments alone."""

    def __init__(self, spec: ExperimentSpec | Mapping[str, Any], layers: int = 1) -> None:
        """More `layers` are for the smoother, which calls only `update`."""
        self.spec = ExperimentSpec.parse(spec).completed()
        self._filter = self.spec.chosen_filter
        self._prior = Prior.of(self.spec.initial, self.spec.system)
        self._instruments = Instruments(
            self.spec.model, self.spec.sensors, layers, self.spec.system
        )
        self._screen = Screen(self.spec)

    def run(self, records: Iterable[Mapping[str, Any]]) -> Iterator[Analysis]:
        """The analyses of `records`, which are as the service takes them and in any order."""
        return self._analyses(self.frames(records))

    def frames(self, records: Iterable[Mapping[str, Any]]) -> list[Frame]:
        """`records`, checked and in time order."""
        batch = Batch()
        for index, record in enumerate(records):
            with batch.record(index):
                add_record(batch, record, self.spec)
        batch.refuse_times(Admission(self.spec).refusals(batch.times))
        batch.raise_first_rejection()
        return batch.frames()

    def step(self, state: State | None, frames: Sequence[Frame]) -> tuple[State, Analysis]:
        """Forecast from `state` (None for the prior) to one cycle's `frames`, and take them."""
        if type(self).update is not Assimilator.update:
            # The quicker ways below would pass by a subclass's own `update`.
            state, cycle, log_likelihood = self.update(state, frames)
            return state, self.report(state, cycle, log_likelihood)
        if state and (routine := self._routine):
            time = self.spec.clock.cycle_time(frames[0].time)
            span = self._clock(state.origin).model_span(state.time, time)
            if stepped := routine.step(state, frames, time, span):
                return stepped
        return self.step_in_full(state, frames)

    def step_in_full(self, state: State | None, frames: Sequence[Frame]) -> tuple[State, Analysis]:
        """`step`, without the short way that a `Routine` has for some cycles."""
        time = self.spec.clock.cycle_time(frames[0].time)
        looks_back = self._filter.looks_back or type(self._filter) not in FILTERS
        state, cycle, log_likelihood = self._cross(state, time, frames, looks_back)
        return state, self.report(state, cycle, log_likelihood)

    def report(self, state: State, cycle: Cycle, log_likelihood: float) -> Analysis:
        """The analysis of what `update` returned."""
        with np.errstate(all="ignore"):
            summary = state.belief.summary()
        if limits := self.spec.system.limits:
            keep_within(summary, limits.lower, limits.upper)
        figures, innovations = diagnose(cycle, state.belief, summary)
        if not math.isfinite(total := state.total_log_likelihood):
            raise DivergenceError("the log-likelihood overflowed")
        diagnostics = {"log_likelihood": log_likelihood, "total_log_likelihood": total, **figures}
        if rows := self.spec.system.bias_rows:
            diagnostics["biases"] = {
                sensor: {"mean": float(summary[0, row]), "std": float(summary[1, row])}
                for sensor, row in rows.items()
            }
            summary = np.ascontiguousarray(summary[:, : self.spec.model.dimension])
        return Analysis(
            state.cycle,
            state.time,
            summary,
            diagnostics,
            cycle.network.sensors,
            innovations,
            cycle.set_aside,
        )

    def update(self, state: State | None, frames: Sequence[Frame]) -> tuple[State, Cycle, float]:
        """`step` with no summary: the next state, its cycle, and that one's log-likelihood."""
        return self._cross(state, self.spec.clock.cycle_time(frames[0].time), frames)

    def ahead(self, state: State, time: float) -> State:
        """The forecast for any time, whether on a window or not."""
        return self.cross_to(state, time)[0]

    def cross_to(self, state: State, time: float) -> tuple[State, Cycle]:
        """`ahead`, with the cycle that led there."""
        return self._cross(state, time, [Frame(time)])[:2]

    def prior_state(self) -> State:
        """Cycle 0, at `initial.time`."""
        if (start := self.spec.start) is None:
            raise InputError("there is no analysis yet, and no `initial.time` for the prior")
        belief = self._filter.start(self._cycle(self.spec.clock, start, start, []))
        return State(0, start, -math.inf, 0.0, belief, origin=start)

    def basis(self, state: State) -> str:
        """Names the ensemble that an external forecast starts from, so no stale one is used."""
        assert isinstance(state.belief, Ensemble)
        if state.cycle:
            return basis_of(state.time, state.belief.members[: self.spec.model.dimension])
        # The prior is not stored, and two kinds of processor may round its members differently.
        return basis_of(state.time, np.hstack([self._prior.mean, self._prior.std, self.spec.seed]))

    def forcing(self, state: State | None, frames: Sequence[Frame]) -> Forcing | None:
        """The inputs that `state` knows of, and those in `frames`."""
        if not (names := list(self.spec.model.input_defaults)):
            return None
        known = state.forcing if state and state.forcing else Forcing.unknown(len(names))
        return known.extended(frames, names)

    def known(self, state: State) -> Floats:
        """What formulas may use beside the variables, at the time of `state`."""
        model, forcing = self.spec.model, self.forcing(state, [])
        inputs = or_defaults(forcing.since(state.time).values[0], model) if forcing else np.empty(0)
        return model.known(self._clock(state.origin).model_span(state.time, state.time)[0], inputs)

    @cached_property
    def _routine(self) -> Routine | None:
        if Routine.suits(self.spec) and self._screen.only_watches:
            return Routine(self.spec, self._instruments.declared)
        return None

    def _clock(self, origin: float) -> Clock:
        """For model time alone: windows keep the spec's own origin."""
        clock = self.spec.clock
        return replace(clock, origin=origin) if clock.unit and origin != clock.origin else clock

    def _cross(
        self, state: State | None, time: float, frames: Sequence[Frame], keep_forecast: bool = True
    ) -> tuple[State, Cycle, float]:
        model, start = self.spec.model, self.spec.start
        external = isinstance(model, External)
        if external and state is None and start is not None:
            # Its client needs the prior's members before the first cycle's time is known.
            state = self.prior_state()
        since = state.time if state else time if start is None else start
        origin = start if start is not None else state.origin if state else since
        clock = self._clock(origin)
        cycle = self._cycle(clock, since, time, frames)
        if state and state.memory:
            cycle.memory.update(state.memory)
        if external and state:
            cycle.mover = partial(Supplied.among, frames, self.basis(state))
        if forcing := self.forcing(state, frames):
            self._drive(cycle, Drive(model, clock, forcing, since, time, cycle.randomness))
            forcing = forcing.since(time)
        if cycle.mover and isinstance(cycle.model, Biased):
            cycle.mover = partial(cycle.model.beside, cycle.mover, cycle.interval, cycle.randomness)
        with np.errstate(all="ignore"):
            belief = state.belief if state else self._filter.start(cycle)
            if cycle.interval > 0:
                belief = self._filter.forecast(belief, cycle)
            if keep_forecast:
                cycle.forecast = belief
            else:
                cycle.in_place = _is_new(belief, state)
            self._filter.expect(belief, cycle)
            health, log_likelihood = state.health if state else None, 0.0
            if len(cycle.values):
                health = self._screen(
                    health, belief, cycle, partial(self._instruments.times, frames)
                )
            watch(cycle)
            if len(cycle.values):
                belief, log_likelihood = self._filter.analyse(belief, cycle)
        number, total = (state.cycle, state.total_log_likelihood) if state else (0, 0.0)
        following = State(
            number + 1,
            time,
            frames[-1].time,
            log_likelihood + total,
            belief,
            forcing,
            origin,
            health,
            cycle.memory,
        )
        return following, cycle, log_likelihood

    def _cycle(self, clock: Clock, since: float, time: float, frames: Sequence[Frame]) -> Cycle:
        return Cycle(
            self.spec.system,
            self._prior,
            *clock.model_span(since, time),
            *self._instruments.observe(frames),
            Randomness(self.spec.seed, time, self._filter.exact_moments),
        )

    def _drive(self, cycle: Cycle, drive: Drive) -> None:
        cycle.mover = drive
        cycle.first_inputs, cycle.inputs = map(drive.inputs_at, (drive.since, drive.until))
        for name in drive.unknown_inputs() if cycle.interval > 0 else ():
            cycle.warn(
                "input_missing", f"input {quoted(name)} has no value yet, so it was taken as 0"
            )

    def _analyses(self, frames: list[Frame]) -> Iterator[Analysis]:
        state = None
        for group in by_cycle(frames, self.spec.clock):
            state, analysis = self.step(state, group)
            yield analysis


def _is_new(forecast: Belief, state: State | None) -> bool:
    """Whether its members are its own. They are the state's if no time has passed."""
    if not (isinstance(forecast, Ensemble) and forecast.members.flags.carray):
        return False
    before = state.belief if state else None
    return not (
        isinstance(before, Ensemble) and np.may_share_memory(forecast.members, before.members)
    )
