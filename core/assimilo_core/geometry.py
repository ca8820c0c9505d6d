"""Where variables lie, and how far apart they are."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from assimilo_core.arrays import Floats, Integers
from assimilo_core.errors import InputError
from assimilo_core.fields import Number, Spec
from assimilo_core.sparse import SparseRows

EARTH_RADIUS_KM = 6371.0
# The index is asked about so many sites at a time, which bounds the pairs that are held at once.
SITES_AT_ONCE = 1024

Latitude = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-90, le=90)]
Longitude = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-360, le=360)]


class Position(Spec):
    """`lat` and `lon` in degrees, or `x` and `y`. On a line or ring, `x` alone."""

    lat: Latitude | None = None
    lon: Longitude | None = None
    x: Number | None = None
    y: Number | None = None

    @model_validator(mode="after")
    def _one_system(self) -> Self:
        given = {key for key in ("lat", "lon", "x", "y") if getattr(self, key) is not None}
        if given not in ({"lat", "lon"}, {"x", "y"}, {"x"}):
            raise InputError("a position needs `lat` and `lon`, or `x` and `y`")
        return self

    @property
    def on_earth(self) -> bool:
        return self.lat is not None

    @property
    def pair(self) -> tuple[float, float]:
        if self.on_earth:
            return self.lon or 0.0, self.lat or 0.0
        return self.x or 0.0, self.y or 0.0


class Neighbourhood(NamedTuple):
    variables: Integers
    distances: Floats


class Geometry:
    """Points on a plane. Subclasses bend the space; all search through one spatial index."""

    on_earth = False
    everywhere: Integers = np.empty(0, dtype=np.int64)
    """The variables that have no place of their own."""

    def __init__(self, pairs: Floats) -> None:
        self._pairs = pairs

    @cached_property
    def points(self) -> Floats:
        """(variables, coordinates), in a space where straight distance orders as true distance."""
        return self._embed(self._pairs)

    def site(self, position: Position) -> Floats:
        """A position in the coordinates of `points`."""
        if position.on_earth != self.on_earth:
            keys = "`lat` and `lon`" if self.on_earth else "`x` and `y`"
            raise InputError(f"this model's positions are {keys}")
        site: Floats = self._embed(np.array([position.pair]))[0]
        return site

    def distances(self, sites: Floats, others: Floats) -> Floats:
        """(len(sites), len(others))"""
        return self._along_surface(cdist(sites, others))

    def around(self, sites: Floats, radius: float) -> SparseRows:
        """For each site, the variables no further than `radius`, in order, and their distances."""
        if self._has_own_measure:
            return SparseRows.stack([self.within(site[None], radius) for site in sites])
        return self._around(sites, radius)

    def within(self, sites: Floats, radius: float) -> Neighbourhood:
        """The variables no further than `radius` from any of `sites`, in order."""
        nearest = np.full(len(self.points), np.inf)
        for first in range(0, len(sites), SITES_AT_ONCE):
            _, variables, distances = self._around(sites[first : first + SITES_AT_ONCE], radius)
            np.minimum.at(nearest, variables, distances)
        found = np.flatnonzero(nearest < np.inf)
        if self._has_own_measure and len(sites) == 1:
            return Neighbourhood(found, self.distances(sites, self.points[found])[0])
        return Neighbourhood(found, nearest[found])

    def within_each(self, starts: Integers, sites: Floats, radius: float) -> Iterator[SparseRows]:
        """`within` for each group `sites[starts[g]:starts[g + 1]]`, some rows at a time."""
        first = 0
        while first < len(starts) - 1:
            end = int(np.searchsorted(starts, starts[first] + SITES_AT_ONCE, "right")) - 1
            end = first + 1 if self._has_own_measure else max(end, first + 1)
            own, edges = sites[starts[first] : starts[end]], starts[first : end + 1] - starts[first]
            if self._has_own_measure or len(own) > SITES_AT_ONCE:
                yield SparseRows.stack([self.within(own, radius)])
            else:
                near = self.around(own, radius)
                yield near if len(own) == end - first else _least(near, edges)
            first = end

    def closest(self, site: Floats, count: int) -> Integers:
        _, variables = self._index.query(site, k=min(count, len(self.points)))
        return np.atleast_1d(variables).astype(np.int64)

    def nearest_of(self, centres: Integers) -> Integers:
        """For each variable, the place in the sorted `centres` of the nearest one."""
        tree = KDTree(self.points[centres])
        distance, found = tree.query(self.points, k=list(range(1, min(4, len(centres)) + 1)))
        distance = np.asarray(distance)
        tied = distance <= distance[:, :1] * (1 + 1e-9)
        nearest: Integers = np.where(tied, found, len(centres)).min(axis=1).astype(np.int64)
        return nearest

    @cached_property
    def _index(self) -> KDTree:
        return self._tree(self.points)

    @cached_property
    def _has_own_measure(self) -> bool:
        """Whether a plugin says what is near or how far, which the index alone would pass over."""
        methods = self.within, self.distances
        return any(not method.__module__.startswith("assimilo_core.") for method in methods)

    def _around(self, sites: Floats, radius: float) -> SparseRows:
        return SparseRows.gather(len(sites), self._pairs_within(sites, radius))

    def _pairs_within(self, sites: Floats, radius: float) -> tuple[Integers, Integers, Floats]:
        """Each pair's site, its point in the index, and their distance."""
        pairs = self._tree(sites).sparse_distance_matrix(
            self._index, self._straight(radius), output_type="ndarray"
        )
        return pairs["i"], pairs["j"], self._along_surface(pairs["v"])

    def _tree(self, sites: Floats) -> KDTree:
        return KDTree(sites)

    def _embed(self, pairs: Floats) -> Floats:
        return pairs

    def _straight(self, distance: float) -> float:
        return distance

    def _along_surface(self, straight: Floats) -> Floats:
        return straight


class Sphere(Geometry):
    """(lon, lat) pairs on the Earth, with great-circle distances in km."""

    on_earth = True

    def _embed(self, pairs: Floats) -> Floats:
        lon, lat = np.radians(pairs).T
        unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return np.asarray(EARTH_RADIUS_KM * unit)

    def _straight(self, distance: float) -> float:
        if distance >= np.pi * EARTH_RADIUS_KM:
            return distance
        return float(2 * EARTH_RADIUS_KM * np.sin(distance / (2 * EARTH_RADIUS_KM)))

    def _along_surface(self, straight: Floats) -> Floats:
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(straight / (2 * EARTH_RADIUS_KM), 1))


class Ring(Geometry):
    """Variable i at x = i on a circle."""

    def __init__(self, size: int) -> None:
        self.period = float(size)

    @cached_property
    def points(self) -> Floats:
        return np.arange(self.period, dtype=np.float64)[:, None]

    def site(self, position: Position) -> Floats:
        if position.on_earth or position.y:
            raise InputError("this model is a ring, so a position is `x` alone")
        return super().site(position)

    def distances(self, sites: Floats, others: Floats) -> Floats:
        apart = cdist(sites, others)
        return np.minimum(apart, self.period - apart)

    def nearest_of(self, centres: Integers) -> Integers:
        """A tie goes to the centre behind, from which the waves of Lorenz-96 carry errors."""
        size = len(self.points)
        variables = np.arange(size)
        behind = (np.searchsorted(centres, variables, side="right") - 1) % len(centres)
        ahead = (behind + 1) % len(centres)
        closer = (centres[ahead] - variables) % size < (variables - centres[behind]) % size
        return np.where(closer, ahead, behind).astype(np.int64)

    def _tree(self, sites: Floats) -> KDTree:
        # With the usual small leaves, the nodes would outweigh the points.
        return KDTree(sites, leafsize=64, boxsize=np.array([self.period]))

    def _embed(self, pairs: Floats) -> Floats:
        # Twice, because a tiny negative x wraps to the period itself.
        return pairs[:, :1] % self.period % self.period


class Torus(Geometry):
    """Layers of one grid on a square whose opposite edges are joined. Variables run along x first,
    then y, then through the layers, which are no distance apart."""

    def __init__(self, size: int, period: float, layers: int = 1) -> None:
        self.period = period
        self._size, self._layers = size, layers

    @cached_property
    def points(self) -> Floats:
        along = self.period / self._size * np.arange(self._size)
        across, up = np.meshgrid(along, along)
        return np.tile(np.column_stack([across.ravel(), up.ravel()]), (self._layers, 1))

    def site(self, position: Position) -> Floats:
        if position.y is None:
            raise InputError("this model is a plane, so a position is `x` and `y`")
        return super().site(position)

    def distances(self, sites: Floats, others: Floats) -> Floats:
        apart = np.abs(sites[:, None] - others)
        return np.asarray(np.linalg.norm(np.minimum(apart, self.period - apart), axis=-1))

    def nearest_of(self, centres: Integers) -> Integers:
        """A tie goes to the centre behind, so an even network has clusters of one shape."""
        nudged = self._embed(self.points - self.period * np.array([1e-9, 3e-10]))
        _, nearest = self._tree(self.points[centres]).query(nudged)
        return np.asarray(nearest, dtype=np.int64)

    def bilinear(self, position: Position) -> tuple[Integers, Floats]:
        """The four variables of the first layer around `position`, and their weights."""
        # Rounded, so that a sensor on a grid point reads that point alone.
        behind, fractions = np.divmod(
            np.round(self.site(position) / self.period * self._size, 9), 1
        )
        columns, rows = (behind.astype(np.int64)[:, None] + [0, 1]) % self._size
        across, up = np.column_stack([1 - fractions, fractions])
        return np.add.outer(rows * self._size, columns).ravel(), np.outer(up, across).ravel()

    def _tree(self, sites: Floats) -> KDTree:
        return KDTree(sites, boxsize=np.full(2, self.period))

    def _embed(self, pairs: Floats) -> Floats:
        return pairs % self.period % self.period


def _least(rows: SparseRows, edges: Integers) -> SparseRows:
    """One row for those between each two `edges`, with the least value in each column."""
    merged = SparseRows.gather(len(edges) - 1, rows._replace(starts=rows.starts[edges]).entries)
    groups, columns, values = merged.entries
    new = (np.diff(columns, prepend=-1) != 0) | (np.diff(groups, prepend=-1) != 0)
    return merged.where(new)._replace(values=np.minimum.reduceat(values, np.flatnonzero(new)))


def geometry_of(positions: list[Position], field: str) -> Geometry:
    if len({position.on_earth for position in positions}) > 1:
        raise InputError("use `lat` and `lon` throughout, or `x` and `y` throughout", field)
    pairs = np.array([position.pair for position in positions])
    return Sphere(pairs) if positions[0].on_earth else Geometry(pairs)
