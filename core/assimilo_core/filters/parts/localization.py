"""Limiting how far a reading reaches."""

from typing import NamedTuple, Self

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.fields import LARGEST, SMALLEST, Positive, Spec, significant
from assimilo_core.geometry import Geometry
from assimilo_core.models.base import Model
from assimilo_core.models.biased import Biased
from assimilo_core.network import Network
from assimilo_core.sparse import SparseRows


class Places(NamedTuple):
    """A row for each place that plain readings reach."""

    variables: SparseRows
    """Those that lie there."""
    readings: SparseRows
    """Those that reach it, each with the square root of its taper."""


class Localization(Spec):
    radius: Positive
    """The distance at which the Gaspari-Cohn taper reaches zero."""

    @classmethod
    def holding(cls, count: int, model: Model) -> Self | None:
        """With about `count` places in reach of a typical one. None if there are no distances."""
        if (geometry := (model.model if isinstance(model, Biased) else model).geometry) is None:
            return None
        sites = np.delete(geometry.points, geometry.everywhere, axis=0)
        order, starts = _by_place(sites)
        sites = sites[order[starts[:-1]]]
        if len(sites) < 2:
            return None
        probes = sites[np.linspace(0, len(sites) - 1, 7).astype(np.int64)[1:-1]]
        held = min(count, len(sites) - 1)
        furthest = np.partition(geometry.distances(probes, sites), held)[:, held]
        radius = float(np.median(furthest)) * count / held
        return cls(radius=significant(min(max(radius, SMALLEST), LARGEST)))

    def objection(self, model: Model) -> str | None:
        if model.geometry is None:
            return "`localization` needs distances, and this model's variables have no positions"
        return None

    def tapers(self, network: Network) -> SparseRows:
        """For each reading, the variables that it reaches and how strongly."""
        return network.derive(_tapers, self.radius)

    def reached(self, network: Network) -> Integers:
        return network.derive(_reached, self.radius)

    def places(self, network: Network) -> Places:
        return network.derive(_places, self.radius)


def gaspari_cohn(distances: Floats, radius: float) -> Floats:
    """Gaspari and Cohn (1999), equation 4.10, with half-width radius / 2."""
    z = np.minimum(2 * distances / radius, 2)
    near = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    # The outer branch, factored so that it cannot round below zero.
    far = (2 - z) ** 4 * (z**2 + 2 * z - 1 / 2) / (12 * np.maximum(z, 1))
    return np.asarray(np.where(z <= 1, near, far))


def _tapers(network: Network, radius: float) -> SparseRows:
    geometry = network.model.geometry
    assert geometry is not None
    blocks = []
    for near in geometry.within_each(*_sites(network, geometry), radius):
        tapers = near._replace(values=gaspari_cohn(near.values, radius))
        blocks.append(network.rows_in_all_layers(tapers.where(tapers.values > 0)))
    return SparseRows.joined(blocks)


def _sites(network: Network, geometry: Geometry) -> tuple[Integers, Floats]:
    """Where each reading's sites start, and the sites: its own, or those of its variables."""
    coverage = network.coverage
    readings, variables, _ = coverage.rows.entries
    # A formula of one cell and a parameter is a reading at that cell.
    kept = ~coverage.sited[readings] & ~np.isin(variables, geometry.everywhere)
    has_none = np.bincount(readings[kept], minlength=len(coverage.homes)) == 0
    kept[coverage.rows.starts[:-1][has_none]] = True
    starts, variables, _ = coverage.rows.where(kept)
    sites = geometry.points[variables]
    sites[starts[:-1][coverage.sited]] = coverage.sites[coverage.sited]
    return starts, sites


def _reached(network: Network, radius: float) -> Integers:
    return _among(network.derive(_tapers, radius).columns, network)


def _among(columns: Integers, network: Network) -> Integers:
    """The variables of the first layer that `columns` name, in order."""
    named = np.zeros(network.layers * network.model.dimension, np.bool_)
    named[columns] = True
    return np.flatnonzero(named[: network.model.dimension])


def _places(network: Network, radius: float) -> Places:
    geometry, size = network.model.geometry, network.model.dimension
    assert geometry is not None
    starts, columns, tapers = network.derive(_tapers, radius)
    end = starts[network.plain]
    reached = _among(columns[:end], network)
    order, edges = _by_place(np.nan_to_num(geometry.points[reached], nan=np.inf))
    plain = SparseRows(starts[: network.plain + 1], columns[:end], tapers[:end])
    by_variable = plain.matrix(size * network.layers).tocsc()
    starts, readings = (np.asarray(a, np.int64) for a in (by_variable.indptr, by_variable.indices))
    near = SparseRows(starts, readings, np.sqrt(by_variable.data, out=by_variable.data))
    ones = np.broadcast_to(1.0, len(reached))
    if len(edges) > len(reached):
        # Each variable is a place, so these are its rows already, and a copy would be large.
        own = slice(starts[size])
        near = SparseRows(starts[np.append(reached, size)], readings[own], near.values[own])
        return Places(SparseRows(edges, reached, ones), near)
    return Places(SparseRows(edges, reached[order], ones), near.take(reached[order[edges[:-1]]]))


def _by_place(points: Floats) -> tuple[Integers, Integers]:
    """An order that brings equal points together, and where in it each place starts."""
    order = np.lexsort(points.T[::-1])
    ordered, starting = points[order], np.ones(len(points) + 1, np.bool_)
    starting[1:-1] = (ordered[1:] != ordered[:-1]).any(axis=1)
    return order, np.flatnonzero(starting)


def row_of(rows: SparseRows, row: int) -> tuple[Integers, Floats]:
    entries = slice(*rows.starts[row : row + 2])
    return rows.columns[entries], rows.values[entries]
