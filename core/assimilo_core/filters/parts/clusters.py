"""Dividing the variables among the sensors."""

from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Integers
from assimilo_core.filters.parts.localization import Localization
from assimilo_core.network import Network
from assimilo_core.sparse import SparseRows, starts_of


class Partition(NamedTuple):
    clusters: Integers
    """(variables,): the cluster of each."""
    starts: Integers
    variables: Integers
    """Cluster c holds `variables[starts[c]:starts[c + 1]]`."""

    @classmethod
    def of(cls, clusters: Integers) -> "Partition":
        return cls(clusters, starts_of(np.bincount(clusters)), np.argsort(clusters, kind="stable"))


class Plan(NamedTuple):
    """How one network's readings are taken."""

    layout: Partition
    clusters: Integers
    """(readings,): the cluster of each."""
    plain_groups: Partition
    """Of the plain readings, into those that are judged together."""
    other_groups: list[Integers]
    beyond: SparseRows
    """For each reading, the placed variables of other clusters that it adjusts, and the tapers."""
    spanned: SparseRows
    """For each reading, the other clusters that it reads. Their weights are evened out first,
    because it predicts from their members under its own cluster's weights."""


def partition(network: Network, joint: bool = False) -> Partition:
    return Partition.of(np.tile(_clusters(network, joint), network.layers))


def plan_for(network: Network, joint: bool, localization: Localization | None) -> Plan:
    layout = partition(network, joint)
    clusters, count = layout.clusters[network.homes], len(network.homes)
    keys = clusters if joint else np.arange(count)
    plain, others = (
        Partition.of(np.unique(part, return_inverse=True)[1])
        for part in np.split(keys, [network.plain])
    )
    groups = np.split(network.plain + others.variables, others.starts[1:])[:-1]
    beyond = spanned = SparseRows(np.zeros(count + 1, np.int64), keys[:0].copy(), np.empty(0))
    if joint:
        starts, columns, _ = _outside(network.operator, network, layout, clusters)
        spanned = SparseRows(starts, layout.clusters[columns], np.ones(len(columns)))
        layered = columns[:, None] + network.model.dimension * np.arange(network.layers)
        beyond = SparseRows(starts * network.layers, layered.ravel(), np.ones(layered.size))
    if localization:
        beyond = _outside(localization.tapers(network), network, layout, clusters)
    return Plan(layout, clusters, plain, groups, beyond, spanned)


def _outside(rows: SparseRows, network: Network, layout: Partition, own: Integers) -> SparseRows:
    """The entries at placed variables that are not in their row's `own` cluster."""
    kept = layout.clusters[rows.columns] != np.repeat(own, rows.lengths)
    kept &= ~np.isin(rows.columns, network.derive(unplaced))
    return rows.where(kept)


def _clusters(network: Network, joint: bool) -> Integers:
    """Each variable joins the nearest sensor; sensors with one home share a cluster, and if
    `joint`, so do those whose homes lie at one place.

    A sensor with `weights` also claims those of its variables that are no sensor's home.
    Variables with no place are one cluster, and without distances so are all.
    """
    model, geometry = network.model, network.model.geometry
    if geometry is None or np.isin(network.homes, geometry.everywhere).all():
        return np.zeros(model.dimension, dtype=np.int64)
    centres = np.setdiff1d(network.homes, geometry.everywhere)
    claims = np.full(model.dimension, -1, dtype=np.int64)
    labels = np.arange(len(centres))
    if joint:
        _, firsts, places = np.unique(
            geometry.points[centres], axis=0, return_index=True, return_inverse=True
        )
        labels = np.unique(firsts[places.ravel()], return_inverse=True)[1]
    clusters = labels.take(np.searchsorted(centres, network.homes), mode="clip")
    readings, variables, _ = network.coverage.rows.entries
    claiming = (~network.coverage.sited & ~np.isin(network.homes, geometry.everywhere))[readings]
    claims[variables[claiming]] = clusters[readings[claiming]]
    claims[centres] = labels
    claims[geometry.everywhere] = -1
    claimed = np.flatnonzero(claims >= 0)
    nearest = claims[claimed[geometry.nearest_of(claimed)]]
    claims[geometry.everywhere] = labels.max() + 1
    return np.where(claims >= 0, claims, nearest)


def unplaced(network: Network) -> Integers:
    geometry = network.model.geometry
    return network.in_all_layers(geometry.everywhere if geometry else np.empty(0, dtype=np.int64))
