"""Crossing an interval within which a model's inputs change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.clock import Clock
from assimilo_core.forcing import Forcing
from assimilo_core.models.base import Model
from assimilo_core.randomness import Randomness
from assimilo_core.shares import Move


class Leg(NamedTuple):
    """A stretch of model time over which the inputs hold."""

    start: float
    interval: float
    inputs: Floats
    until: float
    """Its end on the experiment's clock."""


@dataclass(frozen=True)
class Drive:
    model: Model
    clock: Clock
    forcing: Forcing
    since: float
    until: float
    randomness: Randomness

    @classmethod
    def within(cls, mover: object) -> "Drive | None":
        """The one in a `Cycle.mover`, which may have wrapped it to move biases as well."""
        inner = mover.args[0] if isinstance(mover, partial) else mover
        return inner if isinstance(inner, cls) else None

    def inputs_at(self, time: float) -> Floats:
        return or_defaults(self.forcing.since(time).values[0], self.model)

    def unknown_inputs(self) -> list[str]:
        """Those with no default that the forecast needed before any value was posted."""
        held = zip(
            self.model.input_defaults.items(), self.forcing.since(self.since).values[0], strict=True
        )
        return [name for (name, default), value in held if default is None and math.isnan(value)]

    def legs(self) -> Iterator[Leg]:
        forcing = self.forcing.since(self.since)
        changes = [self.since, *map(self._takes_effect, forcing.times[1:].tolist()), self.until]
        for inputs, (start, end) in zip(forcing.held(), pairwise(changes), strict=True):
            if end > start:
                yield Leg(*self.clock.model_span(start, end), or_defaults(inputs, self.model), end)

    def __call__(self, members: Floats) -> Floats:
        for start, interval, inputs, until in self.legs():
            randomness = replace(self.randomness, time=until)
            members = Move(self.model, start, interval, randomness, inputs).advance(members)
        return members

    def _takes_effect(self, time: float) -> float:
        """A map takes the inputs that hold at the start of each step."""
        if not (self.model.stepwise and self.model.step):
            return min(time, self.until)
        step = self.model.step * (self.clock.unit or 1.0)
        time = self.since + math.ceil((time - self.since) / step - 1e-5) * step
        return self.until if time > self.until - step / 2 else time


def or_defaults(inputs: Floats, model: Model) -> Floats:
    defaults = [value or 0.0 for value in model.input_defaults.values()]
    return np.where(np.isnan(inputs), defaults, inputs)
