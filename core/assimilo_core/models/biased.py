"""A model with its sensors' biases as further variables, which any filter then estimates."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.bounds import Bounds
from assimilo_core.geometry import Geometry
from assimilo_core.models.base import LinearGaussian, Model
from assimilo_core.randomness import Randomness
from assimilo_core.sensors import Bias, Sensor
from assimilo_core.shares import Move
from assimilo_core.sparse import SparseRows


def with_biases(model: Model, sensors: Iterable[Sensor]) -> Model:
    if not (biased := [sensor for sensor in sensors if sensor.bias]):
        return model
    kind = BiasedLinear if isinstance(model, LinearGaussian) else Biased
    return kind.model_construct(model=model, sensors=biased)


class Biased(Model):
    """The biases are the last variables. Sensors and results still name only the model's own."""

    type: Literal["biased"] = "biased"
    model: Model
    sensors: list[Sensor]

    @property
    def dimension(self) -> int:
        return self.model.dimension + len(self.sensors)

    @property
    def nonlinearity(self) -> str | None:
        return self.model.nonlinearity

    @cached_property
    def bias_rows(self) -> Mapping[str, int]:
        return {sensor.id: row for row, sensor in enumerate(self.sensors, self.model.dimension)}

    @cached_property
    def names(self) -> list[str]:
        return [*self.model.names, *(f"the bias of {sensor.id}" for sensor in self.sensors)]

    @cached_property
    def parameter_priors(self) -> Mapping[str, tuple[float, float]]:
        own = {f"bias {row}": (0.0, bias.std) for row, bias in enumerate(self._biases)}
        return {**self.model.parameter_priors, **own}

    @cached_property
    def geometry(self) -> Geometry | None:
        if self.model.geometry is None:
            return None
        homes = np.array([sensor.footprint(self.model).home for sensor in self.sensors])
        return _Attached(self.model.geometry, homes)

    @cached_property
    def noisy(self) -> Mask:
        return np.concatenate([self.model.noisy, self.drifts > 0])

    @cached_property
    def limits(self) -> Bounds | None:
        if (own := self.model.limits) is None:
            return None
        more = (0, len(self.sensors))
        return Bounds(
            np.pad(own.lower, more, constant_values=-np.inf),
            np.pad(own.upper, more, constant_values=np.inf),
            np.pad(own.reflecting, more),
        )

    @cached_property
    def correlation(self) -> Floats | None:
        own = self.model.correlation
        return None if own is None else np.asarray(block_diag(own, np.eye(len(self.sensors))))

    def correlate(self, noise: Floats) -> Floats:
        size = self.model.dimension
        return np.vstack([self.model.correlate(noise[:size]), noise[size:]])

    def known(self, time: float, inputs: Floats) -> Floats:
        return self.model.known(time, inputs)

    def doubt(self, members: Floats, start: float, interval: float, inputs: Floats) -> str | None:
        return self.model.doubt(members[: self.model.dimension], start, interval, inputs)

    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        move = Move(self.model, start, interval, randomness)
        return self.beside(move.advance, interval, randomness, members)

    def beside(
        self,
        advance: Callable[[Floats], Floats],
        interval: float,
        randomness: Randomness,
        members: Floats,
    ) -> Floats:
        """Let the biases wander, while `advance` moves the model's own variables."""
        size = self.model.dimension
        advanced = np.vstack([advance(members[:size]), members[size:]])
        if self.drifts.any():
            noise = randomness.noise("bias drift", advanced[size:].shape, beside=advanced)
            advanced[size:] += np.sqrt(interval) * self.drifts[:, None] * noise
        return advanced

    @cached_property
    def _biases(self) -> list[Bias]:
        return [sensor.bias for sensor in self.sensors if sensor.bias]

    @cached_property
    def drifts(self) -> Floats:
        return np.array([bias.drift for bias in self._biases])


class BiasedLinear(Biased):
    def advance_moments(
        self, mean: Floats, covariance: Floats, start: float, interval: float
    ) -> tuple[Floats, Floats]:
        assert isinstance(self.model, LinearGaussian)
        size = self.model.dimension
        own, spread = self.model.advance_moments(
            mean[:size], covariance[:size, :size], start, interval
        )
        cross = self.model.carry(covariance[:size, size:], start, interval)
        biases = covariance[size:, size:] + np.diag(interval * self.drifts**2)
        return np.concatenate([own, mean[size:]]), np.block([[spread, cross], [cross.T, biases]])

    def carry(self, anomalies: Floats, start: float, interval: float) -> Floats:
        assert isinstance(self.model, LinearGaussian)
        size = self.model.dimension
        return np.vstack([self.model.carry(anomalies[:size], start, interval), anomalies[size:]])


class _Attached(Geometry):
    """Each bias lies at the variable that its sensor sees best."""

    def __init__(self, geometry: Geometry, homes: Integers) -> None:
        self._geometry = geometry
        self._homes = homes
        self._size = len(geometry.points)
        unplaced = self._size + np.flatnonzero(np.isin(homes, geometry.everywhere))
        self.everywhere = np.concatenate([geometry.everywhere, unplaced])

    @cached_property
    def points(self) -> Floats:
        return np.vstack([self._geometry.points, self._geometry.points[self._homes]])

    def _around(self, sites: Floats, radius: float) -> SparseRows:
        rows, variables, distances = own = self._geometry.around(sites, radius).entries
        entries, biases, _ = self._biases_at.take(variables).entries
        return SparseRows.gather(len(sites), own, (rows[entries], biases, distances[entries]))

    def nearest_of(self, centres: Integers) -> Integers:
        nearest = self._geometry.nearest_of(centres)
        return np.concatenate([nearest, nearest[self._homes]])

    @cached_property
    def _biases_at(self) -> SparseRows:
        """By variable."""
        biases = np.arange(self._size, self._size + len(self._homes))
        return SparseRows.gather(self._size, (self._homes, biases, np.zeros(len(biases))))
