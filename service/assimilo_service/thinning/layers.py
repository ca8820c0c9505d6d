"""A model's variables as things that can be drawn: rings, lines, grids and scattered points."""

import math
import re
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.geometry import Position, Torus
from assimilo_core.grid import Grid
from assimilo_core.models.base import Model
from assimilo_service.thinning.strides import odd_stride

Kind = Literal["ring", "line", "grid", "points", "list"]
# What follows an array's name in the names of its cells.
_CELL = re.compile(r"(\[\d+\]|_y\d+_x\d+|\d+)$")


class Box(NamedTuple):
    left: float = -math.inf
    right: float = math.inf
    bottom: float = -math.inf
    top: float = math.inf


class Places(NamedTuple):
    variables: Integers
    """For a grid, row by row."""
    x: Floats
    y: Floats | None
    """One for each variable, but for a grid one for each of its columns and rows."""
    total: int
    """How many variables lie in the box."""
    stride: int


@dataclass(frozen=True, eq=False)
class Layer:
    name: str
    kind: Kind
    variables: range
    x: Floats
    y: Floats | None = None
    on_earth: bool = False

    def site(self, variable: int, position: Position | None) -> tuple[float, float]:
        """Of a sensor on `variable`, or at a `position` near it. On a line, `y` is NaN."""
        index = variable - self.variables.start
        row, column = divmod(index, len(self.x)) if self.kind == "grid" else (index, index)
        near_x, near_y = float(self.x[column]), math.nan if self.y is None else float(self.y[row])
        if position is None or self.kind == "list":
            return near_x, near_y
        x, y = position.pair
        if self.on_earth:
            x += 360 * round((near_x - x) / 360)
        return x, math.nan if self.y is None else y

    def places(self, box: Box, most: int) -> Places:
        across = np.flatnonzero((box.left <= self.x) & (self.x <= box.right))
        if self.y is not None:
            up = np.flatnonzero((box.bottom <= self.y) & (self.y <= box.top))
            if self.kind == "grid":
                return self._of_grid(across, up, self.y, most)
            across = np.intersect1d(across, up)
        else:
            across = across[np.argsort(self.x[across], kind="stable")]
        stride = odd_stride(len(across), most)
        kept = across[::stride]
        y = None if self.y is None else self.y[kept]
        return Places(self.variables.start + kept, self.x[kept], y, len(across), stride)

    def _of_grid(self, columns: Integers, rows: Integers, y: Floats, most: int) -> Places:
        total = len(columns) * len(rows)
        stride = max(math.isqrt(total // most), 1)
        while len(columns[::stride]) * len(rows[::stride]) > most:
            stride += 1
        columns, rows = columns[::stride], rows[::stride]
        variables = self.variables.start + np.add.outer(rows * len(self.x), columns).ravel()
        return Places(variables, self.x[columns], y[rows], total, stride)


def layers_of(model: Model) -> list[Layer]:
    """Every variable is in one. Those that have no place are in a `list`, along their indices."""
    geometry, everything = model.geometry, range(model.dimension)
    if geometry is None:
        return [_listed("variables", everything)]
    if isinstance(grid := getattr(model, "grid", None), Grid):
        *slow, x = (np.linspace(a.start, a.stop, a.count) for a in grid.axes.values())
        if not slow:
            return [Layer("field", "line", everything, x)]
        return [Layer("field", "grid", everything, x, slow[0], geometry.on_earth)]
    listed = getattr(model, "points", None) or getattr(model, "positions", None)
    if isinstance(listed, list):
        x, y = np.array([position.pair for position in listed]).T
        if not geometry.on_earth and np.ptp(y) == 0:
            return [Layer("field", "line", everything, x)]
        return [Layer("field", "points", everything, x, y, geometry.on_earth)]
    return _of_arrays(model)


def _of_arrays(model: Model) -> list[Layer]:
    geometry, names = model.geometry, model.names
    assert geometry is not None
    points = geometry.points[:, 0]
    placeless = np.isnan(points).tolist()
    layers, start = [], 0
    for name, cells in groupby(
        range(model.dimension), lambda i: None if placeless[i] else _CELL.sub("", names[i])
    ):
        variables = range(start, start := start + len(list(cells)))
        x = points[variables.start : variables.stop]
        if name is None:
            layers.append(_listed("without a place", variables))
        elif isinstance(geometry, Torus):
            side = x[: math.isqrt(len(x))]
            layers.append(Layer(name, "grid", variables, side, side))
        else:
            is_ring = getattr(geometry, "period", None) is not None
            layers.append(Layer(name, "ring" if is_ring else "line", variables, x))
    return layers


def _listed(name: str, variables: range) -> Layer:
    return Layer(name, "list", variables, np.arange(variables.start, variables.stop, dtype=float))
