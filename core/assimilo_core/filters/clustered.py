"""The clustered particle filter (Lee and Majda 2016)."""

from typing import Literal

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble, apply_row, weighted_moments
from assimilo_core.cycle import Cycle
from assimilo_core.filters.particles import ParticleFilter
from assimilo_core.filters.parts.adjustment import adjust
from assimilo_core.filters.parts.clusters import Partition, partition
from assimilo_core.filters.parts.likelihood import add_log_likelihoods, effective_size, reweigh
from assimilo_core.filters.parts.resampling import SCHEMES, resample
from assimilo_core.jit import kernel

# With a smaller effective size, the weights leave no spread from which to scale the jitter.
FEWEST_SURVIVORS = 2.0


class Clustered(ParticleFilter):
    """A particle filter in each sensor's neighbourhood, so few members serve many variables."""

    type: Literal["clustered"] = "clustered"
    threshold: Literal["hard", "none"] = "hard"
    """`hard` moves a cluster's members when a reading lies outside all their predictions, or is
    so precise that a single member would take the weight."""

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        network = cycle.network
        layout = network.derive(partition)
        jitter = self.jitter_by_variable(cycle.model)
        generator = cycle.randomness.stream("resampling")
        weights = self._carry_weights(ensemble, layout, jitter, generator)
        log_likelihood, sizes, adjusted, resampled = _assimilate(
            ensemble.members,
            weights,
            layout.starts,
            layout.variables,
            layout.clusters[network.homes],
            *network.operator,
            cycle.values,
            network.variances,
            self.threshold == "hard",
            self.resample_below * self.members,
            SCHEMES[self.resampling],
            jitter,
            generator,
        )
        self.report(cycle, sizes, adjusted, resampled)
        return Ensemble(ensemble.members, weights, layout.clusters), log_likelihood

    def _carry_weights(
        self, ensemble: Ensemble, layout: Partition, jitter: Floats, generator: np.random.Generator
    ) -> Floats:
        """Weights for the new clusters that leave each variable's distribution as it was.

        A cluster cut from one old cluster inherits its weights. One that spans several has no
        weights in common, so those are resampled first, which moves the members in place.
        """
        weights = ensemble.weights.copy()
        if np.array_equal(ensemble.clusters, layout.clusters):
            return weights
        origins = ensemble.clusters[layout.variables]
        firsts = layout.starts[:-1]
        mixed = np.minimum.reduceat(origins, firsts) != np.maximum.reduceat(origins, firsts)
        old = Partition.of(ensemble.clusters)
        scheme = SCHEMES[self.resampling]
        for cluster in np.unique(ensemble.clusters[mixed[layout.clusters]]):
            if np.ptp(weights[cluster]) > 0:
                variables = old.variables[old.starts[cluster] : old.starts[cluster + 1]]
                _renew(ensemble.members, variables, weights[cluster], scheme, jitter, generator)
        return weights[origins[firsts]]


@kernel
def _assimilate(
    members: Floats,
    weights: Floats,
    cluster_starts: Integers,
    cluster_variables: Integers,
    cluster_of_reading: Integers,
    starts: Integers,
    columns: Integers,
    coefficients: Floats,
    values: Floats,
    variances: Floats,
    adjusting: bool,
    smallest_size: float,
    scheme: int,
    jitter: Floats,
    generator: np.random.Generator,
) -> tuple[float, Floats, float, float]:
    """The paper's one-step algorithm, on (variables, members) and (clusters, members) in place.

    Returns the log-likelihood, each cluster's least effective size, and the shares of clusters
    adjusted and resampled.
    """
    clusters, count = weights.shape
    predicted, logs, untapered = np.empty(count), np.empty(count), np.ones(len(members))
    reweighed, fewest = np.empty(count), min(FEWEST_SURVIVORS, smallest_size)
    sizes = np.full(clusters, float(count))
    adjusted, resampled = np.zeros(clusters), np.zeros(clusters)
    log_likelihood = 0.0
    for reading in range(len(values)):
        cluster = cluster_of_reading[reading]
        variables = cluster_variables[cluster_starts[cluster] : cluster_starts[cluster + 1]]
        shares, value, variance = weights[cluster], values[reading], variances[reading]
        apply_row(members, starts, columns, coefficients, reading, predicted)
        logs[:], reweighed[:] = 0.0, shares
        add_log_likelihoods(logs, predicted, value, variance)
        log_density = reweigh(reweighed, logs)
        outside = not predicted.min() <= value <= predicted.max()  # equation 10
        if adjusting and (outside or effective_size(reweighed) < fewest):
            log_likelihood += adjust(
                members, variables, untapered, shares, predicted, value, variance
            )
            adjusted[cluster] = 1
        else:
            shares[:] = reweighed
            log_likelihood += log_density
        size = effective_size(shares)
        sizes[cluster] = min(sizes[cluster], size)
        if size < smallest_size:
            _renew(members, variables, shares, scheme, jitter, generator)
            resampled[cluster] = 1
    return log_likelihood, sizes, adjusted.mean(), resampled.mean()


@kernel
def _renew(
    members: Floats,
    variables: Integers,
    weights: Floats,
    scheme: int,
    jitter: Floats,
    generator: np.random.Generator,
) -> None:
    """Resample one cluster in place and add noise (equation 11)."""
    parents = resample(weights, scheme, generator)
    for i in variables:
        values = members[i]
        noise = np.sqrt(jitter[i] * weighted_moments(values, weights)[1])
        for slot in range(len(parents)):
            values[slot] = values[parents[slot]]
        if noise > 0:
            for slot in range(len(parents)):
                values[slot] += noise * generator.standard_normal()
    weights[:] = 1 / len(weights)
