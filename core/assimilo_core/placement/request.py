"""The question of where to measure, checked against an experiment."""

from collections import Counter
from statistics import median_low
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats, Integers
from assimilo_core.clock import Clock, canonical
from assimilo_core.errors import InputError, quoted
from assimilo_core.fields import FIRST_FAULT, Name, NonNegative, Positive, Spec, check_distinct
from assimilo_core.filters.base import EnsembleFilter
from assimilo_core.filters.projected_enkf import ProjectedEnkf
from assimilo_core.models.base import Model
from assimilo_core.prior import Time
from assimilo_core.sensors import Placement, Variable
from assimilo_core.spec import ExperimentSpec
from assimilo_core.unions import by_shape

MOST_CANDIDATES = 50_000
MOST_TARGETS = 100_000
MOST_CHOSEN = 50

Switch = Annotated[bool, Field(strict=True)]
if TYPE_CHECKING:
    TargetVariables = list[Variable] | dict[str, float]
else:
    TargetVariables = by_shape(
        list=Annotated[list[Variable], Field(min_length=1, max_length=MOST_TARGETS), FIRST_FAULT],
        object=Annotated[
            dict[str, Positive], Field(min_length=1, max_length=MOST_TARGETS), FIRST_FAULT
        ],
    )


class Candidate(Placement):
    """A sensor that could be added. Its `std` is by default the request's."""

    id: Name | None = None
    """By default its variable's name, if no other has that, or else `candidates[INDEX]`."""


class Targets(NamedTuple):
    """What counts is the sum of these variables' variances, each times its weight."""

    variables: Integers
    weights: Floats


class PlacementRequest(Spec):
    time: Time | None = None
    """When the readings would be taken; by default at the latest analysis."""
    lead: NonNegative | None = None
    """In place of `time`: this much model time after the latest analysis."""
    target_time: Time | None = None
    """When the uncertainty counts; by default at `time`."""
    target_lead: NonNegative | None = None
    """In place of `target_time`: this much model time after the readings."""
    candidates: (
        Annotated[list[Candidate], Field(min_length=1, max_length=MOST_CANDIDATES), FIRST_FAULT]
        | None
    ) = None
    """By default a sensor on each variable, estimated parameters aside."""
    std: Positive | None = None
    """Of a candidate that gives none; by default the median of the present sensors'."""
    count: Annotated[int, Field(strict=True, ge=1, le=MOST_CHOSEN)] = 1
    """How many candidates to choose together."""
    targets: TargetVariables | None = None
    """The variables whose variances are summed, or an object with a weight for each. By default
    all but estimated parameters."""
    relative: Switch = False
    """Divide each variance by its forecast for `target_time`, so that units do not matter."""
    sensors: Annotated[list[Name], FIRST_FAULT] | None = None
    """The present sensors that will also report at a future `time`; by default all."""
    worth: Switch = True
    """Whether to find what each present sensor is worth."""
    radius: Positive | None = None
    """For an ensemble: localize by this radius, and not as the filter does."""

    def check(self, spec: ExperimentSpec) -> None:
        method = spec.chosen_filter
        if isinstance(method, ProjectedEnkf) and method.floor_variance:
            raise InputError(
                "projected_enkf holds most directions as a floor with no correlations, so it "
                "cannot tell what a reading would teach; fork the experiment with `kalman`"
            )
        if self.radius and not isinstance(method, EnsembleFilter):
            raise InputError(f"{method.type} has no chance correlations to taper", "radius")
        if self.radius and spec.model.geometry is None:
            raise InputError("needs distances, and this model's variables have none", "radius")
        self.given_times(spec.clock)
        self.weighted_targets(spec.model)
        self.reporting(spec)
        offered = len(self.candidates) if self.candidates else len(_own_variables(spec.model))
        if offered > MOST_CANDIDATES:
            cause = f"name some; the model has {offered} variables, and the limit is"
            raise InputError(f"{cause} {MOST_CANDIDATES}", "candidates")
        if self.count > offered:
            raise InputError(f"is more than the {offered} candidates", "count")
        if self.candidates:
            self.completed_candidates(spec)
        else:
            self._usual_std(spec)

    def given_times(self, clock: Clock) -> tuple[float | None, float | None]:
        parsed: list[float | None] = []
        for key, instead in (("time", "lead"), ("target_time", "target_lead")):
            given = getattr(self, key)
            if given is not None and getattr(self, instead) is not None:
                raise InputError(f"cannot go with `{key}`; give only one", instead)
            try:
                parsed.append(None if given is None else clock.parse(given))
            except InputError as error:
                raise error.within(key) from None
        return parsed[0], parsed[1]

    def times(self, clock: Clock, since: float) -> tuple[float, float]:
        """When the readings are taken and when the uncertainty counts, for an analysis at `since`.
        With a `window`, readings are taken where they would be gathered."""
        time, target_time = self.given_times(clock)
        if time is None:
            time = _after(since, self.lead, clock, "lead")
        gathered = time if time == since else clock.cycle_time(time)
        if target_time is None:
            target_time = _after(gathered, self.target_lead, clock, "target_lead")
        elif time <= target_time < gathered:
            target_time = gathered
        return gathered, target_time

    def weighted_targets(self, model: Model) -> Targets:
        weights = np.zeros(model.dimension)
        given: dict[Any, float] = (
            self.targets if isinstance(self.targets, dict) else dict.fromkeys(self.targets or (), 1)
        )
        try:
            for variable, weight in given.items():
                cells = model.indices_of(variable)
                weights[cells.start : cells.stop] = weight
        except InputError as error:
            raise error.within("targets") from None
        if not given:
            weights[: len(_own_variables(model))] = 1
        return Targets(np.flatnonzero(weights), weights[weights > 0])

    def reporting(self, spec: ExperimentSpec) -> list[str]:
        """The sensors that are taken to report at a future `time`."""
        for name in self.sensors or ():
            if name not in spec.sensor_ids:
                cause = f"there is no sensor {quoted(name)}{spec.sensor_hint(name)}"
                raise InputError(cause, "sensors")
        named = spec.sensor_ids.keys() if self.sensors is None else set(self.sensors)
        return [s.id for s in spec.sensors if s.id in named and not s.evaluate_only]

    def completed_candidates(self, spec: ExperimentSpec) -> list[Candidate]:
        """Each with its `id` and its error."""
        model = spec.model
        if not self.candidates:
            std = self._usual_std(spec)
            return [
                Candidate(id=model.names[index], variable=index, std=std)
                for index in _own_variables(model)
            ]
        lacking = any(each.places and not each.is_complete for each in self.candidates)
        usual, completed = self._usual_std(spec) if lacking else None, []
        for index, candidate in enumerate(self.candidates):
            field = f"candidates[{index}]"
            if not candidate.places:
                raise InputError("needs one of variable, position, weights, expression", field)
            try:
                candidate.check(model)
            except InputError as error:
                raise error.within(field) from None
            spec.check_suits(candidate, field)
            on = None if candidate.variable is None else model.index_of(candidate.variable)
            name = candidate.id or (field if on is None else model.names[on])
            error_size = candidate.std if candidate.is_complete else usual
            completed.append(candidate.replace(id=name, std=error_size))
        check_distinct((each.id for each in self.candidates if each.id), "candidates")
        uses = Counter(each.id for each in completed)
        return [
            each if given.id or uses[each.id] == 1 else each.replace(id=f"candidates[{index}]")
            for index, (given, each) in enumerate(zip(self.candidates, completed, strict=True))
        ]

    def _usual_std(self, spec: ExperimentSpec) -> float:
        if self.std:
            return self.std
        stds = [s.std for s in spec.sensors if s.is_plain and isinstance(s.std, float)]
        if not stds:
            raise InputError("is needed, as no present sensor has a plain error to copy", "std")
        return median_low(stds)


def _own_variables(model: Model) -> range:
    """Those before the estimated parameters, unless there are no others."""
    return range(model.estimated.start or model.dimension)


def _after(time: float, lead: float | None, clock: Clock, field: str) -> float:
    if not lead:
        return time
    if not clock.can_show(later := time + lead * (clock.unit or 1)):
        raise InputError("leads beyond the last date", field)
    return canonical(later) if clock.unit is None else round(later, 6)
