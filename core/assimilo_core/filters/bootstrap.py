"""The bootstrap particle filter: weigh by the likelihood, resample when the weights are uneven."""

from typing import Literal

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble, apply_row
from assimilo_core.cycle import Cycle
from assimilo_core.fields import significant
from assimilo_core.filters.particles import ParticleFilter
from assimilo_core.filters.parts.likelihood import add_log_likelihoods, effective_size, reweigh
from assimilo_core.filters.parts.resampling import SCHEMES, Scheme, resample
from assimilo_core.jit import kernel
from assimilo_core.linalg import covariance_root
from assimilo_core.models.base import Model


class Bootstrap(ParticleFilter):
    """Exact for any distribution as members grow, but only for a few variables."""

    type: Literal["bootstrap"] = "bootstrap"
    resampling: Scheme = "systematic"

    def default_jitter(self, model: Model) -> float:
        """Falls with the members as Scott's squared bandwidth does, so the filter stays exact."""
        return significant(min(3 * self.members ** (-2 / (model.dimension + 4)), 1.0))

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        network = cycle.network
        weights = ensemble.weights.copy()
        log_likelihood = _weigh(
            ensemble.members, weights[0], *network.operator, cycle.values, network.variances
        )
        size = effective_size(weights[0])
        uneven = size < self.resample_below * self.members
        self.report(cycle, np.array([size]), adjusted=0.0, resampled=float(uneven))
        if not uneven:
            return Ensemble(ensemble.members, weights, ensemble.clusters), log_likelihood
        return self._resampled(ensemble.members, weights[0], cycle), log_likelihood

    def _resampled(self, members: Floats, weights: Floats, cycle: Cycle) -> Ensemble:
        generator = cycle.randomness.stream("resampling")
        parents = resample(weights, SCHEMES[self.resampling], generator)
        survivors = members.take(parents, axis=1)
        jitter = self.jitter_by_variable(cycle.model)
        if jitter.any():
            copies = np.flatnonzero(parents != np.arange(self.members))
            root = np.sqrt(jitter)[:, None] * _posterior_root(members, weights)
            survivors[:, copies] += root @ generator.standard_normal((root.shape[1], len(copies)))
        return Ensemble.equally_weighted(survivors)


def _posterior_root(members: Floats, weights: Floats) -> Floats:
    """A root of the weighted covariance, so that jitter follows the shape of the ensemble."""
    # When one member has nearly all the weight, only the forecast still gives a scale.
    if (unbiased := 1 - float(weights @ weights)) < 1e-8:
        weights, unbiased = np.full_like(weights, 1 / len(weights)), 1.0
    anomalies: Floats = (members - (members @ weights)[:, None]) * np.sqrt(weights / unbiased)
    return anomalies if len(members) >= len(weights) else covariance_root(anomalies @ anomalies.T)


@kernel
def _weigh(
    members: Floats,
    weights: Floats,
    starts: Integers,
    columns: Integers,
    coefficients: Floats,
    values: Floats,
    variances: Floats,
) -> float:
    """Update (members,) `weights` in place by all readings; return their log density."""
    logs, predicted = np.zeros(len(weights)), np.empty(len(weights))
    for reading in range(len(values)):
        apply_row(members, starts, columns, coefficients, reading, predicted)
        add_log_likelihoods(logs, predicted, values[reading], variances[reading])
    return reweigh(weights, logs)
