"""Dividing the variables among the sensors."""

from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Integers
from assimilo_core.network import Network


class Partition(NamedTuple):
    clusters: Integers
    """(variables,): the cluster of each."""
    starts: Integers
    variables: Integers
    """Cluster c holds `variables[starts[c]:starts[c + 1]]`."""

    @classmethod
    def of(cls, clusters: Integers) -> "Partition":
        starts = np.concatenate([[0], np.cumsum(np.bincount(clusters))])
        return cls(clusters, starts, np.argsort(clusters, kind="stable"))


def partition(network: Network) -> Partition:
    """Each variable joins the nearest sensor; sensors with one home share a cluster.

    A sensor with `weights` also claims those of its variables that are no sensor's home.
    Without distances, all variables are one cluster.
    """
    model = network.model
    if model.geometry is None:
        return Partition.of(np.zeros(model.dimension, dtype=np.int64))
    centres, cluster_of_reading = np.unique(network.homes, return_inverse=True)
    claims = np.full(model.dimension, -1, dtype=np.int64)
    for footprint, cluster in zip(network.footprints, cluster_of_reading, strict=True):
        if footprint.site is None:
            claims[footprint.variables] = cluster
    claims[centres] = np.arange(len(centres))
    claimed = np.flatnonzero(claims >= 0)
    nearest = claims[claimed[model.geometry.nearest_of(claimed)]]
    return Partition.of(np.where(claims >= 0, claims, nearest))
