"""Finding the track again.

Jitter is scaled by the members' own spread, so a small cloud that the truth has left stays small.
"""

import numpy as np
from scipy.special import chdtri

from assimilo_core.arrays import Floats, Integers, row_blocks
from assimilo_core.beliefs import Ensemble
from assimilo_core.climate import climate_std
from assimilo_core.cycle import Cycle
from assimilo_core.network import Network
from assimilo_core.sparse import SparseRows

# How often a sound forecast may be taken for a lost one, at most.
FALSE_ALARMS = 1e-3
LARGEST_STRETCH = 10.0
# A reading further than this many standard deviations from the forecast widens its surroundings,
# by at most this factor on the variance.
MISS, LARGEST_LOCAL_FACTOR = 2.0, 10.0
# It takes this many to widen a whole cluster.
CLEAR_MISS = 3.0


def is_lost(logs: Floats, cycle: Cycle) -> bool:
    """Whether the readings fit neither the forecast's moments nor its best member.

    `logs` are the members' log densities. More members fit better, so the filter stays exact.
    """
    limit = chdtri(len(cycle.values), FALSE_ALARMS)
    mean, spread = cycle.predicted
    if not np.sum((cycle.values - mean) ** 2 / (spread + cycle.variances)) > limit:
        return False
    return bool(-2 * logs.max() - np.log(2 * np.pi * cycle.variances).sum() > limit)


def widen(members: Floats, weights: Floats, variables: Integers, cycle: Cycle) -> None:
    """Stretch `variables` in place until they explain the innovations, or one is as wide as it
    may be. One factor serves all, which keeps any total that the model conserves."""
    mean, spread = cycle.predicted
    total = spread + cycle.variances
    needed = np.sum(((cycle.values - mean) ** 2 - cycle.variances) / total) / np.sum(spread / total)
    centre = (members[variables] @ weights)[:, None]
    anomalies = members[variables] - centre
    stds, allowed = np.sqrt(anomalies**2 @ weights), _widest(cycle)[variables]
    bounded = (stds > 0) & (allowed > 0)
    if not bounded.any():
        return
    stretch = min(np.sqrt(needed), LARGEST_STRETCH, np.min(allowed[bounded] / stds[bounded]))
    # Less would not find the track, and is within the sampling error of a prior.
    if stretch > 1.2:
        members[variables] = centre + stretch * anomalies
        cycle.warn(
            "inflation_raised",
            f"no member fits the readings, so the forecast was inflated by {stretch**2:.3g}",
        )


def widen_around_misses(
    ensemble: Ensemble, tapers: SparseRows, cycle: Cycle, miss: float = MISS
) -> None:
    """Stretch the members in place around each reading that misses, until it only just does.

    In a sparse network track is lost at one sensor first, long before many contradict the forecast.
    """
    missed, wanted = _misses(cycle, miss)
    if len(missed):
        gains, near = np.zeros(len(ensemble.members)), tapers.take(missed)
        np.maximum.at(gains, near.columns, near.values * np.repeat(wanted, near.lengths))
        _stretch(ensemble, gains, cycle)


def widen_missed_clusters(ensemble: Ensemble, clusters: Integers, cycle: Cycle) -> None:
    """As `widen_around_misses`, for the reading's own cluster. `clusters` are by variable."""
    missed, wanted = _misses(cycle, CLEAR_MISS)
    if len(missed):
        gains = np.zeros(len(clusters))
        np.maximum.at(gains, clusters[cycle.network.homes[missed]], wanted)
        _stretch(ensemble, gains[clusters], cycle)


def _misses(cycle: Cycle, miss: float) -> tuple[Integers, Floats]:
    """The readings over `miss` stds away, and the share that each would add to the anomalies."""
    mean, spread = cycle.predicted
    factors = (((cycle.values - mean) / miss) ** 2 - cycle.variances) / spread
    missed = (factors > 1).nonzero()[0]
    if not len(missed):
        return missed, factors[:0]
    # Where the reading's own error outweighs the forecast's, a miss says little of the forecast.
    blame = spread / (spread + cycle.variances)
    factors = np.minimum(factors, 1 + (LARGEST_LOCAL_FACTOR - 1) * blame**2)
    missed = ((factors > 1) & (spread > 0)).nonzero()[0]
    return missed, np.sqrt(factors[missed]) - 1


def _stretch(ensemble: Ensemble, gains: Floats, cycle: Cycle) -> None:
    # Every reading reaches these, so they would be widened in nearly every cycle.
    gains[cycle.model.geometry.everywhere if cycle.model.geometry else cycle.model.estimated] = 0
    members, widest = ensemble.members, _widest(cycle)
    gaining = np.flatnonzero(gains[: cycle.model.dimension])
    for rows in (gaining[block] for block in row_blocks(len(gaining), members.shape[1])):
        weights = ensemble.weights[ensemble.clusters[rows]]
        anomalies = members[rows] - np.vecdot(members[rows], weights)[:, None]
        room = widest[rows] / np.sqrt(np.vecdot(anomalies**2, weights)) - 1
        members[rows] += np.fmax(np.minimum(gains[rows], room), 0)[:, None] * anomalies


def _widest(cycle: Cycle) -> Floats:
    """The std that stretching stops at: the prior's, or the climate's if that is larger."""
    climate = cycle.network.derive(_climate)
    return cycle.prior.std if climate is None else np.maximum(cycle.prior.std, climate)


def _climate(network: Network) -> Floats | None:
    return climate_std(network.model)
