"""Regular grids of points."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from assimilo_core.arrays import Floats, Integers
from assimilo_core.errors import InputError
from assimilo_core.fields import Count, Number, Spec
from assimilo_core.geometry import Geometry, Position, Sphere


class Axis(Spec):
    """`count` evenly spaced values, `start` and `stop` included."""

    start: Number
    stop: Number
    count: Annotated[Count, Field(ge=2)]

    @model_validator(mode="after")
    def _has_extent(self) -> Self:
        if self.start == self.stop:
            raise InputError("must differ from `start`", "stop")
        return self

    def bracket(self, value: float, name: str) -> tuple[Integers, Floats]:
        """The two nodes around `value`, and their linear weights."""
        place = (value - self.start) / (self.stop - self.start) * (self.count - 1)
        if not -1e-9 <= place <= self.count - 1 + 1e-9:
            raise InputError(f"{value:g} is off the grid, {self.start:g} to {self.stop:g}", name)
        below = min(int(place), self.count - 2)
        fraction = min(max(place - below, 0.0), 1.0)
        return np.array([below, below + 1]), np.array([1 - fraction, fraction])


class Grid(Spec):
    """Axes `lat` and `lon`, or `x` and `y`, or `x` alone. Variables run along x or lon first."""

    lat: Axis | None = None
    lon: Axis | None = None
    x: Axis | None = None
    y: Axis | None = None

    @model_validator(mode="after")
    def _one_system(self) -> Self:
        if set(self.axes) not in ({"lat", "lon"}, {"x", "y"}, {"x"}):
            raise InputError("a grid needs the axes `lat` and `lon`, or `x` and `y`")
        if self.lat and max(abs(self.lat.start), abs(self.lat.stop)) > 90:
            raise InputError("must lie within ±90", "lat")
        if self.lon and max(abs(self.lon.start), abs(self.lon.stop)) > 360:
            raise InputError("must lie within ±360", "lon")
        return self

    @cached_property
    def axes(self) -> dict[str, Axis]:
        """The slower axis first."""
        return {name: axis for name in ("lat", "lon", "y", "x") if (axis := getattr(self, name))}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes.values())

    def names(self) -> list[str]:
        if len(self.shape) == 1:
            return [f"x{column}" for column in range(self.shape[0])]
        slow, fast = self.axes
        return [f"{slow}{row}_{fast}{column}" for row, column in np.ndindex(self.shape)]

    def geometry(self) -> Geometry:
        *slow, fast = (np.linspace(a.start, a.stop, a.count) for a in self.axes.values())
        across, up = np.meshgrid(fast, slow[0] if slow else [0.0])
        pairs = np.column_stack([across.ravel(), up.ravel()])
        return Sphere(pairs) if self.lat else Geometry(pairs)

    def bilinear(self, position: Position) -> tuple[Integers, Floats]:
        if position.y and not self.y:
            raise InputError("this grid is a line, so a position is `x` alone", "y")
        variables, weights = np.zeros(1, dtype=np.int64), np.ones(1)
        for name, axis in self.axes.items():
            value = getattr(position, name) or 0.0
            if name == "lon":
                value += 360 * round(((axis.start + axis.stop) / 2 - value) / 360)
            nodes, shares = axis.bracket(value, name)
            variables = np.add.outer(variables * axis.count, nodes).ravel()
            weights = np.outer(weights, shares).ravel()
        return variables, weights
