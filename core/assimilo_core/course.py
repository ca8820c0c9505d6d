"""The steps from one cycle to the next, for filters that steer a model's additive noise."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.cycle import Cycle
from assimilo_core.driving import Drive, Leg
from assimilo_core.models.additive_noise import AdditiveNoise, Noise
from assimilo_core.models.base import Model, equal_steps
from assimilo_core.models.biased import Biased
from assimilo_core.models.field import RandomField
from assimilo_core.models.transition import Transition
from assimilo_core.passage import Passage, why_not_linear, without_biases
from assimilo_core.randomness import Randomness

# Steering takes the singular values of a dense matrix with a column for each.
MOST_NOISY = 5000
_REWRITE = "this model has none, so write it as `equations` with `noise`"
_REMEDIES = {
    "lorenz63": _REWRITE,
    "lorenz96": _REWRITE,
    "equations": "give a variable a `noise` that names no variable or estimated parameter",
    "lorenz96_two_scale": "set `slow_noise` above 0",
}


def why_not_steerable(model: Model) -> str | None:
    if why_not_linear(model) is None or (isinstance(model, RandomField) and model.is_large):
        count = model.dimension
    else:
        count = model.additive_count if isinstance(model, AdditiveNoise) else 0
    if count > MOST_NOISY:
        return f"it steers the noise of up to {MOST_NOISY} variables, not {count}"
    if count:
        return None
    remedy = _REMEDIES.get(model.type, "this model offers none")
    return f"it needs Gaussian model noise whose size is independent of the state; {remedy}"


class Step(NamedTuple):
    start: float
    dt: float
    inputs: Floats


class Steps:
    """A cycle's steps, no longer than `longest`. None spans a change of the inputs."""

    def __init__(self, cycle: Cycle, longest: float) -> None:
        drive = Drive.within(cycle.mover)
        whole = Leg(cycle.start, cycle.interval, cycle.first_inputs, cycle.randomness.time)
        self.legs = list(drive.legs()) if drive else [whole]
        self._cuts = [
            (round(leg.interval / longest), longest)
            if without_biases(cycle.model).stepwise
            else equal_steps(leg.interval, longest)
            for leg in self.legs
        ]
        self.firsts = list(accumulate((steps for steps, _ in self._cuts), initial=0))
        """The number of each leg's first step, and last the count of all."""

    def __len__(self) -> int:
        return self.firsts[-1]

    def __getitem__(self, number: int) -> Step:
        if not 0 <= number < len(self):
            raise IndexError(number)
        at = bisect_right(self.firsts, number) - 1
        leg, dt = self.legs[at], self._cuts[at][1]
        return Step(leg.start + (number - self.firsts[at]) * dt, dt, leg.inputs)

    def runs(self, first: int, end: int) -> list[tuple[Step, int]]:
        """The steps `first` to `end`, as runs of like ones: the first of each, and how many."""
        edges = [first, *sorted({edge for edge in self.firsts if first < edge < end}), end]
        return [(self[a], b - a) for a, b in pairwise(edges) if a < b]


class Course(ABC):
    """Members have all the rows of `cycle.model`, with any biases."""

    steps: int

    @staticmethod
    def of(cycle: Cycle) -> "Course":
        return _Stepped(cycle) if why_not_linear(cycle.model) else _Linear(cycle)

    @abstractmethod
    def set_out(self, members: Floats, steps: int = 0) -> Floats:
        """After so many of the model's ordinary steps, and any wandering of the biases."""

    @abstractmethod
    def drift(
        self, members: Floats, first: int, end: int, generator: np.random.Generator
    ) -> Floats:
        """A new array, across these steps without their additive noise."""

    @abstractmethod
    def noise(self, step: int) -> Noise: ...


class _Linear(Course):
    """Any interval is one step."""

    steps = 1

    def __init__(self, cycle: Cycle) -> None:
        size, self._map = cycle.model.dimension, Passage.of(cycle).linear_map()
        self._from_rest = Transition(
            np.empty(0), *self._map.moments(np.zeros(size), np.zeros((size, size)))
        )

    def set_out(self, members: Floats, steps: int = 0) -> Floats:
        return members

    def drift(
        self, members: Floats, first: int, end: int, generator: np.random.Generator
    ) -> Floats:
        return self._map.carry(members) + self._from_rest.offset[:, None]

    def noise(self, step: int) -> Noise:
        return Noise(np.arange(len(self._from_rest.offset)), self._from_rest.noise_root)


class _Stepped(Course):
    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._model = cycle, without_biases(cycle.model)
        assert self._model.step
        self._steps = Steps(cycle, self._model.step)
        self.steps = len(self._steps)

    def set_out(self, members: Floats, steps: int = 0) -> Floats:
        own, biases = np.split(wander(members, self._cycle), [self._model.dimension])
        seeds = self._cycle.randomness.stream("legs")
        for (start, dt, inputs), count in self._steps.runs(0, steps):
            randomness = Randomness(int(seeds.integers(2**63)), start)
            own = self._model.advance_driven(own, start, count * dt, randomness, inputs)
        return np.vstack([own, biases])

    def drift(
        self, members: Floats, first: int, end: int, generator: np.random.Generator
    ) -> Floats:
        assert isinstance(self._model, AdditiveNoise)
        own, biases = members[: self._model.dimension], members[self._model.dimension :]
        for (start, dt, inputs), count in self._steps.runs(first, end):
            own = self._model.drift(own, start, count, dt, inputs, generator)
        return np.vstack([own, biases])

    def noise(self, step: int) -> Noise:
        assert isinstance(self._model, AdditiveNoise)
        return self._model.step_noise(*self._steps[step])


def wander(members: Floats, cycle: Cycle) -> Floats:
    """Move the sensors' biases alone across the cycle."""
    if not isinstance(cycle.model, Biased):
        return members
    return cycle.model.beside(lambda own: own, cycle.interval, cycle.randomness, members)
