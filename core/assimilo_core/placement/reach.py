"""How far an ensemble's correlations are believed."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from assimilo_core.arrays import Integers
from assimilo_core.beliefs import Ensemble
from assimilo_core.filters.base import Filter
from assimilo_core.filters.parts.clusters import unplaced
from assimilo_core.filters.parts.localization import Localization
from assimilo_core.network import Network
from assimilo_core.placement.outlook import MOST_PAIRS, check_pairs

Reach = Callable[[Network], csr_array]
"""(readings, variables): the factor on each covariance."""

PROBES = 32


def reach_of(method: Filter, ensemble: Ensemble, radius: float | None) -> Reach | None:
    """As the filter's own readings reach, unless a `radius` is given. None is everywhere."""
    localization = Localization(radius=radius) if radius else getattr(method, "localization", None)
    if localization:
        return partial(_checked, partial(_tapered, localization))
    if len(ensemble.weights) > 1:
        return partial(_checked, partial(_clustered, ensemble.clusters))
    return None


def _checked(reach: Reach, network: Network) -> csr_array:
    """A few readings show the size of the whole, before its memory is taken."""
    count = len(network.homes)
    if count * network.model.dimension > MOST_PAIRS:
        probes = network.only(np.linspace(0, count - 1, PROBES).astype(np.int64))
        check_pairs(reach(probes).nnz * count / PROBES, ", or give a smaller `radius`")
    return reach(network)


def _tapered(localization: Localization, network: Network) -> csr_array:
    return localization.tapers(network).matrix(network.model.dimension)


def _clustered(clusters: Integers, network: Network) -> csr_array:
    """The clusters that a reading reads, and the variables with no place. Members are resampled
    cluster by cluster, so what correlation they show across two is chance."""
    size, placeless = len(clusters), unplaced(network)
    membership = csr_array((np.ones(size), (clusters, np.arange(size))))
    read = abs(network.operator.matrix(size)) @ membership.T
    always = csr_array((np.ones(len(placeless)), placeless, [0, len(placeless)]), (1, size))
    reached = csr_array(read @ membership + csr_array(np.ones((read.shape[0], 1))) @ always)
    reached.data[:] = 1
    return reached
