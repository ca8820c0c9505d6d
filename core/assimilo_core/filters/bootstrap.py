"""The bootstrap particle filter: weigh by the likelihood, resample when the weights are uneven."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble, apply_row
from assimilo_core.cycle import Cycle
from assimilo_core.fields import significant
from assimilo_core.filters.particles import ParticleFilter, Share
from assimilo_core.filters.parts.evidence import evidence
from assimilo_core.filters.parts.jitter import bandwidth, posterior_root, shake
from assimilo_core.filters.parts.likelihood import add_log_likelihoods, effective_size, reweighed
from assimilo_core.filters.parts.parameters import resampling_loss
from assimilo_core.filters.parts.resampling import SCHEMES, Scheme, resample
from assimilo_core.filters.parts.rescue import is_lost, widen
from assimilo_core.jit import kernel
from assimilo_core.kernel_streams import for_kernels
from assimilo_core.models.base import Model

MOST_STAGES = 30

Judge = Callable[[Floats], Floats]
"""Gives each of (variables, members) the log density of the cycle's readings."""


def usual_tempering(members: int) -> float:
    """Its moves blur a shape, so they wait until too few members would be left to show one."""
    return significant(min(0.05, 50 / members))


class WeighingFilter(ParticleFilter):
    """A particle filter with one weight for each member."""

    resampling: Scheme = "systematic"
    temper_below: Annotated[Share, Field(le=0.5)] = 0.0
    """Take a cycle's readings in stages where at once they would leave less than this share of
    the members. On by default if the model has parameters to estimate."""
    rescue: Annotated[bool, Field(strict=True)] = False
    """Widen a forecast that has lost track. On by default where `jitter` is left out and the
    model has no parameters to estimate."""

    def keeps_shapes(self, model: Model) -> bool:
        return True

    def completed(self, model: Model) -> Self:
        completed = super().completed(model)
        if self.jitter is None and not model.estimated and "rescue" not in self.model_fields_set:
            return completed.replace(rescue=True)
        if model.estimated and self.jitter != 0 and "temper_below" not in self.model_fields_set:
            return completed.replace(temper_below=usual_tempering(self.members))
        return completed

    def default_jitter(self, model: Model) -> float:
        share = bandwidth(self.members, model.dimension)
        return significant(min(share if model.estimated else 3 * share, 1.0))

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        return self.weigh(ensemble, cycle, lambda members: log_densities(members, cycle))

    def weigh(self, ensemble: Ensemble, cycle: Cycle, judge: Judge) -> tuple[Ensemble, float]:
        members, weights = ensemble.members, ensemble.weights[0]
        logs = judge(members)
        if self.rescue and is_lost(logs, cycle):
            widen(members, weights, np.flatnonzero(self.jitter_by_variable(cycle.model)), cycle)
            logs = judge(members)
        members, weights, logs, log_likelihood = self._tempered(
            members, weights, logs, cycle, judge
        )
        staged = members is not ensemble.members
        weights, rest = reweighed(weights, logs)
        log_likelihood += rest
        size = effective_size(weights)
        uneven = size < self.resample_below * self.members
        self.report(cycle, np.array([size]), adjusted=0.0, resampled=float(uneven or staged))
        cycle.resampling_loss = np.array([uneven * resampling_loss(size)])
        if not uneven:
            return Ensemble(members, weights[None], ensemble.clusters), log_likelihood
        return self._resampled(members, weights, cycle), log_likelihood

    def weigh_proposed(
        self, ensemble: Ensemble, logs: Floats, cycle: Cycle, judge: Judge
    ) -> tuple[Ensemble, float]:
        """`logs` are the members' log densities under the model, less those under the proposal."""
        weights, log_ratio = reweighed(ensemble.weights[0], logs)
        proposed = Ensemble(ensemble.members, weights[None], ensemble.clusters)
        analysed, log_likelihood = self.weigh(proposed, cycle, judge)
        return analysed, log_ratio + log_likelihood

    def _tempered(
        self, members: Floats, weights: Floats, logs: Floats, cycle: Cycle, judge: Judge
    ) -> tuple[Floats, Floats, Floats, float]:
        """Take powers of the likelihood, each followed by resampling and a move, until the rest
        can be taken at once (progressive correction).

        Returns the members, their weights, the log densities still to be taken, and the
        log-likelihood so far.
        """
        left, log_likelihood = 1.0, 0.0
        size, fewest = cycle.model.dimension, self.temper_below * self.members
        for stage in range(MOST_STAGES if fewest else 0):
            if _size_after(weights, left * logs) >= fewest:
                break
            power = _power_that_halves(weights, logs, left)
            weights, taken = reweighed(weights, power * logs)
            log_likelihood += taken
            generator = cycle.randomness.stream(f"stage {stage}")
            survivors = members.take(resample(weights, SCHEMES[self.resampling], generator), axis=1)
            jitter = np.full(size, min(3 * bandwidth(self.members, size), 0.8))
            shake(survivors, members, weights, jitter, cycle.model.limits, generator)
            members, left = survivors, left - power
            weights = np.full(self.members, 1 / self.members)
            logs = judge(members)
        return members, weights, logs if left == 1 else left * logs, log_likelihood

    def _resampled(self, members: Floats, weights: Floats, cycle: Cycle) -> Ensemble:
        generator = for_kernels(cycle.randomness.stream("resampling"))
        parents = resample(weights, SCHEMES[self.resampling], generator)
        survivors = members.take(parents, axis=1)
        jitter, size = self.jitter_by_variable(cycle.model), cycle.model.dimension
        if jitter.any() and cycle.model.estimated:
            shake(survivors, members, weights, jitter, cycle.model.limits, generator)
        elif jitter.any():
            copies = np.flatnonzero(parents != np.arange(self.members))
            root = np.sqrt(jitter)[:, None] * posterior_root(members[:size], weights)
            noise = generator.standard_normal((root.shape[1], len(copies)))
            survivors[:size, copies] += root @ noise
        return Ensemble.equally_weighted(survivors)


class Bootstrap(WeighingFilter):
    """Exact for any distribution as members grow, but only for a few variables."""

    type: Literal["bootstrap"] = "bootstrap"


def log_densities(members: Floats, cycle: Cycle) -> Floats:
    """Of all the cycle's readings, under each member."""
    network = cycle.network
    cycle.confine(members)
    others = (each.log_densities() for each in evidence(members, cycle))
    plain = cycle.values[: network.plain]
    if len(plain) or (logs := next(others, None)) is None:
        logs = _plain_log_densities(members, *network.operator, plain, cycle.variances)
    for more in others:
        logs += more
    return logs


def _size_after(weights: Floats, logs: Floats) -> float:
    return effective_size(reweighed(weights, logs)[0])


def _power_that_halves(weights: Floats, logs: Floats, most: float) -> float:
    """The effective size, that is. Found by halving a range of exponents."""
    wanted, low, high = effective_size(weights) / 2, -30.0, 0.0
    for _ in range(12):
        middle = (low + high) / 2
        if _size_after(weights, most * 10**middle * logs) < wanted:
            high = middle
        else:
            low = middle
    return float(most * 10**low)


@kernel
def _plain_log_densities(
    members: Floats,
    starts: Integers,
    columns: Integers,
    coefficients: Floats,
    values: Floats,
    variances: Floats,
) -> Floats:
    logs, predicted = np.zeros(members.shape[1]), np.empty(members.shape[1])
    for reading in range(len(values)):
        apply_row(members, starts, columns, coefficients, reading, predicted)
        add_log_likelihoods(logs, predicted, values[reading], variances[reading])
    return logs
