"""Taking many readings at once, in the few directions that the members span."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from assimilo_core.arrays import Floats, Integers, Mask, row_blocks
from assimilo_core.beliefs import apply_row
from assimilo_core.cycle import Cycle
from assimilo_core.filters.parts.likelihood import FURTHEST
from assimilo_core.jit import kernel
from assimilo_core.linalg import thin_svd

# Beside a reading this many times more precise than the spread, rounding would drown the others.
SHARPEST = 1e12


class Scaled(NamedTuple):
    """Plain readings, each in units of its error's standard deviation."""

    root: Floats
    """(readings, members): its product with its transpose is the predictions' covariance."""
    innovations: Floats
    errors: Floats
    """The units."""

    @classmethod
    def of(cls, members: Floats, cycle: Cycle, variances: Floats | None = None) -> Self:
        plain = cycle.network.plain
        errors = np.sqrt((cycle.variances if variances is None else variances)[:plain])
        root, innovations = np.empty((plain, members.shape[1])), np.empty(plain)
        _scale(members, *cycle.network.operator, cycle.values, errors, root, innovations)
        return cls(root, innovations, errors)

    def moderate(self) -> Mask:
        """The readings that can be taken together. The rest must go one at a time."""
        return np.asarray(np.einsum("ij,ij->i", self.root, self.root) < SHARPEST**2)

    def only(self, readings: Mask | Integers) -> "Scaled":
        return Scaled(*(array[readings] for array in self))


class Subspace:
    """The singular value decomposition U Σ Vᵀ of a `Scaled.root`.

    The innovations' covariance I + U Σ² Uᵀ is never formed, since that would square its condition.
    """

    def __init__(self, readings: Scaled) -> None:
        self._readings = readings
        self._left, self._singular, self._right = thin_svd(readings.root)
        self._stretch = np.hypot(1, self._singular)

    def log_density(self) -> float:
        _, innovations, errors = self._readings
        innovations = np.clip(innovations, -FURTHEST, FURTHEST)
        inside = innovations @ self._left
        squares = np.square(inside / self._stretch).sum()
        if len(inside) < len(innovations):
            squares += np.square(innovations - self._left @ inside).sum()
        log_scale = np.log(errors).sum() + np.log(self._stretch).sum()
        return float(-0.5 * (squares + len(errors) * math.log(2 * math.pi)) - log_scale)

    def log_odds(self, factors: Floats) -> Floats:
        """Up to a constant, `log_density` with the covariance times each of `factors`."""
        variances = 1 + factors[:, None] * self._singular**2
        squares = np.square(self._readings.innovations @ self._left)
        return np.asarray(-0.5 * (np.log(variances) + squares / variances).sum(axis=1))

    def transform(self, anomalies: Floats) -> Floats:
        """What to add to (..., members) for the Kalman mean and the symmetric square root.

        Hunt, Kostelich and Szunyogh (2007), section 2.3.
        """
        return np.asarray(anomalies @ self._right.T @ self._moves)

    def gain(self, misfits: Floats) -> tuple[Floats, Floats]:
        """Two factors of rootᵀ (I + root rootᵀ)⁻¹ `misfits`, which is (members, members) itself."""
        return self._right.T * (self._singular / self._stretch**2), self._left.T @ misfits

    def solve(self, misfits: Floats) -> Floats:
        """(I + root rootᵀ)⁻¹ `misfits`"""
        inside = self._left.T @ misfits
        outside = misfits - self._left @ inside if len(inside) < len(misfits) else 0.0
        return np.asarray(self._left / self._stretch**2 @ inside + outside)

    @cached_property
    def _moves(self) -> Floats:
        count, stretch = self._right.shape[1], self._stretch
        shift = self._singular / stretch**2 * (self._readings.innovations @ self._left)
        moves = (1 / stretch - 1)[:, None] * self._right + shift[:, None] / math.sqrt(count - 1)
        return np.asarray(moves)


def by_layer(members: Floats, cycle: Cycle) -> Floats:
    """A (layers, variables, members) view. A product with it rounds the first layer alike,
    however many of a smoother's follow."""
    return members.reshape(-1, cycle.model.dimension, members.shape[1])


def blocks(layers: Floats) -> Iterator[Floats]:
    """Views of (layers, variables, members), small enough to be worked on in the cache."""
    return (layer[rows] for layer in layers for rows in row_blocks(*layer.shape))


@kernel
def _scale(
    members: Floats,
    starts: Integers,
    columns: Integers,
    coefficients: Floats,
    values: Floats,
    errors: Floats,
    root: Floats,
    innovations: Floats,
) -> None:
    """Fill in `root` and `innovations`. Identical predictions give a root of exactly zero."""
    count = members.shape[1]
    for reading in range(len(root)):
        predicted = root[reading]
        apply_row(members, starts, columns, coefficients, reading, predicted)
        first, shift = predicted[0], 0.0
        for member in range(count):
            shift += predicted[member] - first
        shift /= count
        innovations[reading] = (values[reading] - (first + shift)) / errors[reading]
        unit = errors[reading] * math.sqrt(count - 1)
        for member in range(count):
            predicted[member] = (predicted[member] - first - shift) / unit
