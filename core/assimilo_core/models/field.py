"""A quantity spread over space, known only by its scales."""

import math
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from assimilo_core.arrays import Floats, Integers, Mask, row_blocks
from assimilo_core.errors import InputError
from assimilo_core.fields import FIRST_FAULT, Name, Number, Positive, check_distinct
from assimilo_core.geometry import Geometry, Position, geometry_of
from assimilo_core.grid import Axis, Grid
from assimilo_core.models.base import Climatology, Interpolation, Model
from assimilo_core.models.sparse_root import SparseRoot
from assimilo_core.randomness import Randomness

# Up to here the correlation is a dense matrix. A grid may be larger, and then has a sparse root.
MOST_POINTS = 5000
MOST_GRID_POINTS = 1_000_000
# With an exponential correlation, the nearest points screen the rest.
KRIGING_POINTS = 8


class Point(Position):
    """A place where the field is estimated."""

    name: Name | None = None


class RandomField(Model):
    """A Gaussian field with correlation exp(-distance / length_scale - lag / time_scale)."""

    type: Literal["field"] = "field"
    points: (
        Annotated[list[Point], Field(min_length=1, max_length=MOST_POINTS), FIRST_FAULT] | None
    ) = None
    grid: Grid | None = None
    mean: Number
    std: Positive
    length_scale: Positive
    """In km for `lat` and `lon`, else in the units of `x` and `y`."""
    time_scale: Positive
    """In model time."""

    always_correlated: ClassVar[bool] = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.points is None) == (self.grid is None):
            raise InputError("a field needs either `points` or `grid`")
        if (size := self.dimension) > MOST_GRID_POINTS:
            raise InputError(f"has {size} points; the limit is {MOST_GRID_POINTS}", "grid")
        if self.points:
            check_distinct(self.names, "points")
            self.geometry  # noqa: B018 - refuses mixed coordinates
        return self

    @classmethod
    def example(cls) -> Self:
        grid = Grid(x=Axis(start=0, stop=3, count=4))
        return cls(grid=grid, mean=0, std=1, length_scale=2, time_scale=5)

    @property
    def dimension(self) -> int:
        return math.prod(self.grid.shape) if self.grid else len(self.points or ())

    @property
    def autonomous(self) -> bool:
        return True

    @property
    def is_large(self) -> bool:
        return self.dimension > MOST_POINTS

    @property
    def nonlinearity(self) -> str | None:
        if not self.is_large:
            return None
        return f"it needs a dense covariance, for up to {MOST_POINTS} points, not {self.dimension}"

    @cached_property
    def names(self) -> list[str]:
        if self.grid:
            return self.grid.names()
        return [point.name or f"x{index}" for index, point in enumerate(self.points or ())]

    @cached_property
    def geometry(self) -> Geometry:
        return self.grid.geometry() if self.grid else geometry_of(list(self.points or ()), "points")

    @cached_property
    def noisy(self) -> Mask:
        return np.ones(self.dimension, dtype=np.bool_)

    @cached_property
    def correlation(self) -> Floats | None:
        return None if self.is_large else self._correlation_among(self.geometry.points)

    def correlate(self, noise: Floats) -> Floats:
        return self._sparse_root.times(noise.copy()) if self.is_large else super().correlate(noise)

    def cached_bytes(self) -> int:
        root = vars(self).get("_sparse_root", ())
        return super().cached_bytes() + sum(array.nbytes for array in root)

    def climatology(self) -> Climatology:
        return Climatology(self.mean, self.std)

    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        memory, new_variance = self._decay(interval)
        noise = randomness.noise("model noise", members.shape, beside=members)
        advanced = self._sparse_root.times(noise) if self.is_large else self.correlate(noise)
        # In blocks, so that a large ensemble needs no temporary of its own size.
        for rows in row_blocks(*members.shape):
            advanced[rows] *= math.sqrt(new_variance)
            advanced[rows] += self.mean + memory * (members[rows] - self.mean)
        return advanced

    def advance_moments(
        self, mean: Floats, covariance: Floats, start: float, interval: float
    ) -> tuple[Floats, Floats]:
        assert self.correlation is not None
        memory, new_variance = self._decay(interval)
        return (
            self.mean + memory * (mean - self.mean),
            memory**2 * covariance + new_variance * self.correlation,
        )

    def carry(self, anomalies: Floats, start: float, interval: float) -> Floats:
        return self._decay(interval)[0] * anomalies

    def interpolate(self, position: Position) -> Interpolation:
        """Bilinear on a grid, ordinary kriging among points; with the variance that it misses."""
        site = self.geometry.site(position)
        variables, weights = self.grid.bilinear(position) if self.grid else self._krige(site)
        error = np.append(weights, -1.0)
        joint = self._correlation_among(np.vstack([self.geometry.points[variables], site]))
        return Interpolation(variables, weights, self.std**2 * max(float(error @ joint @ error), 0))

    @cached_property
    def _sparse_root(self) -> SparseRoot:
        return SparseRoot.of(self.geometry, self.length_scale)

    def _krige(self, site: Floats) -> tuple[Integers, Floats]:
        variables = self.geometry.closest(site, KRIGING_POINTS)
        joint = self._correlation_among(np.vstack([self.geometry.points[variables], site]))
        if joint[0, -1] == 1:
            return variables[:1], np.ones(1)
        # The site's row and column become the condition that the weights sum to one.
        target = joint[-1].copy()
        joint[-1], joint[:, -1], joint[-1, -1] = 1, 1, 0
        return variables, np.linalg.lstsq(joint, target)[0][:-1].astype(np.float64)

    def _correlation_among(self, sites: Floats) -> Floats:
        return np.exp(-self.geometry.distances(sites, sites) / self.length_scale)

    def _decay(self, interval: float) -> tuple[float, float]:
        """The share of an anomaly that survives, and the variance that replaces the rest."""
        lag = interval / self.time_scale
        return math.exp(-lag), -(self.std**2) * math.expm1(-2 * lag)
