"""The places of a model's arrays: cells along a line or a ring."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from assimilo_core.arrays import Floats, Integers
from assimilo_core.errors import InputError
from assimilo_core.geometry import Geometry, Position
from assimilo_core.sparse import SparseRows


class Cells(Geometry):
    """A variable whose place is NaN, such as a parameter, is everywhere: near to all the rest."""

    def __init__(self, places: Callable[[], Floats], period: float | None, spacing: float) -> None:
        """`places` is called only once they are needed, by when a spec's size has been checked."""
        self._places = places
        self.period = period
        self.spacing = spacing

    @cached_property
    def points(self) -> Floats:
        return self._embed(self._places()[:, None])

    @cached_property
    def everywhere(self) -> Integers:  # type: ignore[override]
        return np.flatnonzero(np.isnan(self.points[:, 0]))

    def site(self, position: Position) -> Floats:
        if position.on_earth or position.y:
            raise InputError("this model is a line or a ring, so a position is `x` alone")
        return super().site(position)

    def distances(self, sites: Floats, others: Floats) -> Floats:
        apart = np.nan_to_num(np.abs(sites - others.T))
        return apart if self.period is None else np.minimum(apart, self.period - apart)

    def _around(self, sites: Floats, radius: float) -> SparseRows:
        nowhere = np.isnan(sites[:, 0])
        placed = np.flatnonzero(~nowhere)
        rows, found, distances = self._pairs_within(sites[placed], radius)
        return SparseRows.gather(
            len(sites),
            (placed[rows], self._placed[found], distances),
            _all_pairs(placed, self.everywhere),
            _all_pairs(np.flatnonzero(nowhere), np.arange(len(self.points) * nowhere.any())),
        )

    def closest(self, site: Floats, count: int) -> Integers:
        _, found = self._index.query(site, k=min(count, len(self._placed)))
        return self._placed[np.atleast_1d(found)]

    def nearest_of(self, centres: Integers) -> Integers:
        """As on a `Ring`, a tie goes to the centre behind. `centres` all have a place."""
        places = np.nan_to_num(self.points) - 1e-9 * np.nanmax(self.points)
        _, nearest = self._tree(self.points[centres]).query(self._embed(places))
        return np.asarray(nearest, dtype=np.int64)

    @cached_property
    def _placed(self) -> Integers:
        return np.flatnonzero(~np.isnan(self.points[:, 0]))

    @cached_property
    def _index(self) -> KDTree:
        return self._tree(self.points[self._placed])

    def _tree(self, sites: Floats) -> KDTree:
        return KDTree(sites, boxsize=None if self.period is None else np.array([self.period]))

    def _embed(self, pairs: Floats) -> Floats:
        along = pairs[:, :1]
        return along if self.period is None else along % self.period % self.period


def _all_pairs(rows: Integers, variables: Integers) -> tuple[Integers, Integers, Floats]:
    """At no distance."""
    columns = np.tile(variables, len(rows))
    return np.repeat(rows, len(variables)), columns, np.zeros(len(columns))
