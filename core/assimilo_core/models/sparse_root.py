"""Draws with an exponential correlation, among too many places for its matrix.

Vecchia's approximation: the places are drawn in turn, from coarse to fine, and each is conditioned
on the nearest of those before it. With this correlation, those screen the rest.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from assimilo_core.arrays import Floats, Integers
from assimilo_core.geometry import EARTH_RADIUS_KM, Geometry
from assimilo_core.jit import kernel

NEIGHBOURS = 32
# Each level adds this share to the places, so most of a place's neighbours come before it.
GROWTH, LARGEST_LEVEL = 0.2, 50_000
# On the diagonal, for places that coincide, as at a pole.
NUGGET = 1e-10

Neighbours = NDArray[np.int32]


class SparseRoot(NamedTuple):
    """All in the order of drawing."""

    places: Integers
    neighbours: Neighbours
    """(places, NEIGHBOURS); -1 after the last."""
    weights: Floats
    """(places, NEIGHBOURS)"""
    stds: Floats
    """Of what a place's neighbours leave open."""

    @classmethod
    def of(cls, geometry: Geometry, length_scale: float) -> "SparseRoot":
        points, size = geometry.points, len(geometry.points)
        places = np.random.default_rng(0).permutation(size)
        neighbours = np.full((size, NEIGHBOURS), -1, np.int32)
        for first, end in pairwise(_levels(size)):
            # A sweep through each level finds the neighbours' members in the processor's cache.
            places[first:end].sort()
            tree = KDTree(points[places[:end]], balanced_tree=False)
            _, nearest = tree.query(points[places[first:end]], NEIGHBOURS + 1)
            _keep_earlier(np.asarray(nearest), first, places, neighbours)
        diameter = 2 * EARTH_RADIUS_KM if geometry.on_earth else 0.0
        return cls(
            places, neighbours, *_regress(points, places, neighbours, length_scale, diameter)
        )

    def times(self, noise: Floats) -> Floats:
        """Give independent (places, members) `noise` the correlation, in place."""
        _correlate(noise, *self)
        return noise


def _levels(size: int) -> list[int]:
    edges = [0]
    while edges[-1] < size:
        edges.append(min(edges[-1] + 1 + min(int(GROWTH * edges[-1]), LARGEST_LEVEL), size))
    return edges


@kernel
def _keep_earlier(nearest: Integers, first: int, places: Integers, neighbours: Neighbours) -> None:
    """`nearest` has turns, in a row for each turn from `first` on."""
    for row in range(len(nearest)):
        kept = 0
        for turn in nearest[row]:
            if turn < first + row and kept < NEIGHBOURS:
                neighbours[first + row, kept] = places[turn]
                kept += 1


@kernel(reorder_sums=True)
def _regress(
    points: Floats, places: Integers, neighbours: Neighbours, length_scale: float, diameter: float
) -> tuple[Floats, Floats]:
    """Simple kriging of each place from its neighbours. A plane has no `diameter`."""
    weights, stds = np.zeros(neighbours.shape), np.empty(len(places))
    group, root = np.empty(NEIGHBOURS + 1, np.int64), np.empty((NEIGHBOURS + 1, NEIGHBOURS + 1))
    for turn in range(len(places)):
        count = 0
        while count < NEIGHBOURS and neighbours[turn, count] >= 0:
            group[count] = neighbours[turn, count]
            count += 1
        group[count] = places[turn]
        # Cholesky's factor of the group's correlation, in which the place itself comes last.
        for a in range(count + 1):
            for b in range(a + 1):
                squared = 0.0
                for axis in range(points.shape[1]):
                    squared += (points[group[a], axis] - points[group[b], axis]) ** 2
                distance = math.sqrt(squared)
                if diameter:
                    distance = diameter * math.asin(min(distance / diameter, 1.0))
                root[a, b] = math.exp(-distance / length_scale)
        for b in range(count + 1):
            for a in range(b, count + 1):
                left = root[a, b]
                for c in range(b):
                    left -= root[a, c] * root[b, c]
                root[a, b] = math.sqrt(max(left, 0.0) + NUGGET) if a == b else left / root[b, b]
        stds[turn] = root[count, count]
        for a in range(count - 1, -1, -1):
            weights[turn, a] = root[count, a] / root[a, a]
            for b in range(a):
                root[count, b] -= weights[turn, a] * root[a, b]
    return weights, stds


@kernel
def _correlate(
    noise: Floats, places: Integers, neighbours: Neighbours, weights: Floats, stds: Floats
) -> None:
    drawn = np.empty(noise.shape[1])
    for turn in range(len(places)):
        place, std = places[turn], stds[turn]
        for member in range(len(drawn)):
            drawn[member] = std * noise[place, member]
        for slot in range(NEIGHBOURS):
            neighbour, weight = neighbours[turn, slot], weights[turn, slot]
            if neighbour < 0:
                break
            for member in range(len(drawn)):
                drawn[member] += weight * noise[np.uint32(neighbour), member]
        for member in range(len(drawn)):
            noise[place, member] = drawn[member]
