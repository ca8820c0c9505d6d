"""A tuning, checked and spelled out: all that any process needs to do a share of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from assimilo_core.errors import InputError, did_you_mean, quoted
from assimilo_core.frames import NO_SENSOR, Frame
from assimilo_core.models.external import External
from assimilo_core.spec import ExperimentSpec
from assimilo_core.tuning import paths, scoring
from assimilo_core.tuning.dials import Dial, dial_for, parse_tree
from assimilo_core.tuning.paths import Address, Tree
from assimilo_core.tuning.request import USUAL_FOLDS, Score, TuningRequest
from assimilo_core.tuning.search import Stage, next_round

CANDIDATES_PER_NUMBER = 150
# A shorter step or more members must not turn a short job into an endless one.
MOST_EXTRA_WORK = 16
# Smaller gains are not pursued: in log-likelihood, and as a share of the RMSE.
LIKELIHOOD_TOLERANCE, RMSE_TOLERANCE = 1e-3, 1e-4

Values = list[float]
"""One for each dial."""


class Trial(NamedTuple):
    values: Values
    score: float | None
    error: str | None = None
    """Why there is no score."""


class Extent:
    """What there is of the readings, counted as they come, in time order."""

    def __init__(self, spec: ExperimentSpec) -> None:
        self._spec = spec
        self.cycles = self.readings = 0
        self.sensors: set[str] = set()
        self.duration = 0.0
        """In model time, from the prior."""
        self._first, self._last = spec.start, -np.inf

    def add(self, frames: Sequence[Frame]) -> None:
        clock, others = self._spec.clock, {NO_SENSOR, *self._spec.model.input_defaults}
        for frame in frames:
            time = clock.cycle_time(frame.time)
            self.cycles += time != self._last
            self._first, self._last = time if self._first is None else self._first, time
            self.duration = (time - self._first) / (clock.unit or 1.0)
            read = [s for s, value in frame.values.items() if value is not None and s not in others]
            self.readings += len(read)
            self.sensors.update(read)


@dataclass(frozen=True)
class Problem:
    spec: Tree
    dials: list[Dial]
    score: Score
    folds: list[list[str]]
    """The sensors that are held out together. Empty for the likelihood."""
    spin_up: int
    max_candidates: int
    cycles: int
    readings: int
    duration: float
    most_work: float
    """Of one run of a candidate; see `run_work`."""
    most_size: float
    """Of a candidate's state."""

    @classmethod
    def of(
        cls,
        request: TuningRequest,
        spec: ExperimentSpec,
        dials: list[Dial],
        extent: Extent,
        most_size: float = 1e18,
    ) -> "Problem":
        unused = {sensor.id for sensor in spec.sensors if sensor.evaluate_only}
        if not (fed := sorted(extent.sensors - unused)):
            until = " up to `end`" * (request.end is not None)
            raise InputError(f"there are no readings{until} that the filter uses; send some first")
        if request.spin_up >= extent.cycles:
            raise InputError(f"leaves none of the {extent.cycles} cycles to score", "spin_up")
        return cls(
            spec.model_dump(),
            dials,
            request.score,
            _folds(request, fed, extent.sensors) if request.score == "held_out" else [],
            request.spin_up,
            request.max_candidates or CANDIDATES_PER_NUMBER * len(dials),
            extent.cycles,
            extent.readings,
            extent.duration,
            MOST_EXTRA_WORK * run_work(spec, extent.cycles, extent.duration),
            most_size,
        )

    def with_later_sensors(self, spec: ExperimentSpec) -> "Problem":
        """A patch replaces the whole list, so it must have those that were declared since."""
        own = self.spec["sensors"]
        later = [sensor.model_dump() for sensor in spec.sensors[len(own) :]]
        return replace(self, spec=self.spec | {"sensors": own + later})

    def spec_with(self, values: Values) -> Tree:
        placed = {
            address: round(value) if dial.whole else value
            for dial, value in zip(self.dials, values, strict=True)
            for address in dial.addresses
        }
        changed: Tree = paths.with_values(self.spec, placed)
        return changed

    def attempt(self, values: Values, frames: Sequence[Frame]) -> Trial:
        """A candidate that is invalid or diverges has an error in place of a score."""
        try:
            spec = parse_tree(self.spec_with(values))
            if spec.chosen_filter.state_size(spec.system) > self.most_size:
                raise InputError("its state would be larger than an experiment's may be")
            if run_work(spec, self.cycles, self.duration) > self.most_work:
                raise InputError(f"it would be over {MOST_EXTRA_WORK} times the spec's own work")
            if self.folds:
                return Trial(values, scoring.held_out_rmse(spec, frames, self.folds, self.spin_up))
            return Trial(values, scoring.log_likelihood(spec, frames, self.spin_up))
        except (ValueError, ArithmeticError) as error:
            return Trial(values, None, str(error)[:300])

    def loss(self, trial: Trial) -> float:
        if trial.score is None:
            return np.inf
        return trial.score if self.folds else -trial.score

    def propose(self, stage: Stage, trials: Sequence[Trial]) -> tuple[Stage, list[Values]] | None:
        """The next round's candidates, given all those before. None once the search has ended."""
        dials, seen = self.dials, {tuple(trial.values) for trial in trials}
        tried = [trial.values for trial in trials] or [[dial.start for dial in dials]]
        points, box = (
            np.array([list(map(Dial.position, dials, values)) for values in rows])
            for rows in (tried, ([dial.min for dial in dials], [dial.max for dial in dials]))
        )
        losses = np.array([self.loss(trial) for trial in trials])
        tolerance = (
            RMSE_TOLERANCE * losses.min(initial=1e300) if self.folds else LIKELIHOOD_TOLERANCE
        )
        room = self.max_candidates - len(trials)
        while room and (found := next_round(stage, points, losses, box, tolerance)):
            stage = found[0]
            wished = [tuple(map(Dial.value, dials, point)) for point in found[1].tolist()]
            if not trials:
                wished[0] = tuple(tried[0])
            if new := [list(values) for values in dict.fromkeys(wished) if values not in seen]:
                return stage, new[:room]
        return None


def dials_for(request: TuningRequest, spec: ExperimentSpec) -> list[Dial]:
    """`spec` is completed. This needs no readings, so it can refuse before they are fetched."""
    if isinstance(spec.model, External):
        raise InputError(
            "an external model cannot be tuned, as each candidate would need forecasts of its own"
        )
    tree, dials = spec.model_dump(), []
    owners: dict[Address, str] = {}
    for index, wish in enumerate(request.wishes):
        try:
            dial = dial_for(wish, spec, tree)
            if other := next((owners[at] for at in dial.addresses if at in owners), None):
                raise InputError(f"{quoted(wish.path)} overlaps {quoted(other)}")
        except InputError as error:
            raise error.within(f"numbers[{index}]") from None
        owners |= dict.fromkeys(dial.addresses, dial.path)
        dials.append(dial)
    return dials


def run_work(spec: ExperimentSpec, cycles: int, duration: float) -> float:
    """Of one run over the readings, in model steps times numbers."""
    model, method = spec.model, spec.chosen_filter
    steps = max(duration / model.step if model.step else 0, cycles * method.fewest_steps(model))
    members = method.state_size(model) / model.dimension
    return (
        max(steps, cycles) * members * method.effort(model) * max(model.dimension, model.step_cost)
    )


def _folds(request: TuningRequest, fed: list[str], heard: Collection[str]) -> list[list[str]]:
    if named := request.held_out:
        for name in named:
            if name not in heard:
                hint = did_you_mean(name, sorted(heard))
                raise InputError(
                    f"there are no readings of a sensor {quoted(name)}{hint}", "held_out"
                )
        if set(fed) <= set(named):
            raise InputError("leaves the filter no sensor; hold out fewer", "held_out")
        return [sorted(set(named))]
    if len(fed) < 2:
        raise InputError("holding out needs two sensors with readings; use `likelihood`", "score")
    if (count := request.folds or min(USUAL_FOLDS, len(fed))) > len(fed):
        raise InputError(f"is more than the {len(fed)} sensors that have readings", "folds")
    return [fed[first::count] for first in range(count)]
