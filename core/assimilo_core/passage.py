"""The way from one cycle to the next, for filters that need a linear model's matrices."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Protocol, cast

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.cycle import Cycle
from assimilo_core.driving import Drive
from assimilo_core.models.base import LinearGaussian, Model
from assimilo_core.models.biased import Biased
from assimilo_core.models.transition import Transition, TransitionModel


class LinearMap(Protocol):
    """`LinearGaussian` over one given interval."""

    def moments(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]: ...

    def carry(self, anomalies: Floats) -> Floats: ...


class Passage(NamedTuple):
    """It holds no large array, so a smoother can keep one for each cycle."""

    system: Model
    start: float
    interval: float
    drive: Drive | None

    @classmethod
    def of(cls, cycle: Cycle) -> "Passage":
        return cls(cycle.model, cycle.start, cycle.interval, Drive.within(cycle.mover))

    @property
    def model(self) -> Model:
        """Without the sensors' biases."""
        return without_biases(self.system)

    def linear_map(self) -> LinearMap:
        model = self.model
        if not (self.drive and isinstance(model, TransitionModel)):
            # Checking a protocol would take as long as a small cycle.
            return _Undriven(cast(LinearGaussian, self.system), self.start, self.interval)
        legs = (model.crossing(leg.start, leg.interval, leg.inputs) for leg in self.drive.legs())
        crossed = filter(None, legs)
        first = next(crossed, None) or Transition.wandering(np.zeros(model.dimension))
        return self.with_biases(reduce(Transition.then, crossed, first))

    def with_biases(self, own: Transition) -> Transition:
        if not isinstance(self.system, Biased):
            return own
        return own.beside(Transition.wandering(self.interval * self.system.drifts**2))


def without_biases(system: Model) -> Model:
    return system.model if isinstance(system, Biased) else system


def why_not_linear(model: Model) -> str | None:
    return model.nonlinearity if isinstance(model, LinearGaussian) else "it needs a linear model"


@dataclass(frozen=True)
class _Undriven:
    system: LinearGaussian
    start: float
    interval: float

    def moments(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        return self.system.advance_moments(mean, covariance, self.start, self.interval)

    def carry(self, anomalies: Floats) -> Floats:
        return self.system.carry(anomalies, self.start, self.interval)
