"""The clustered particle filter (Lee and Majda 2016)."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.filters.particles import ParticleFilter
from assimilo_core.filters.parts import cluster_steps as steps
from assimilo_core.filters.parts.cluster_steps import ADJUSTED, LOSS, RESAMPLED, SIZES, Rules, renew
from assimilo_core.filters.parts.clusters import Partition, Plan, plan_for, unplaced
from assimilo_core.filters.parts.evidence import Evidence
from assimilo_core.filters.parts.localization import Localization, row_of
from assimilo_core.filters.parts.parameters import regression_loss
from assimilo_core.filters.parts.resampling import SCHEMES
from assimilo_core.filters.parts.rescue import CLEAR_MISS as CLEAR_MISS
from assimilo_core.filters.parts.rescue import widen_around_misses, widen_missed_clusters
from assimilo_core.kernel_streams import for_kernels
from assimilo_core.models.base import LinearGaussian, Model
from assimilo_core.models.external import External
from assimilo_core.network import Network

# The defaults with `localization`. Its regression needs members that are whole across clusters,
# which uneven weights and independent jitter both undo.
LOCALIZED_JITTER, LOCALIZED_RESAMPLE_BELOW = 0.05, 0.8


class Clustered(ParticleFilter):
    """A particle filter in each sensor's neighbourhood, so few members serve many variables."""

    type: Literal["clustered"] = "clustered"
    threshold: Literal["soft", "hard", "none"] = "hard"
    """`hard` moves a cluster's members when a reading lies outside all their predictions, or is
    so precise that a single member would take the weight. `soft` also moves them when it lies
    more than its std from their mean."""
    localization: Localization | None = None
    """With it, every reading also adjusts the other clusters, as far as it reaches."""
    reach: Literal["all", "adjusted"] = "all"
    """The readings that do so: all, or only those to which their own cluster is adjusted."""
    joint: Annotated[bool, Field(strict=True)] | None = None
    """Whether sensors at one place share a cluster, a cluster's readings are judged and weighed
    together, and a sensor adjusts all that it reads. On by default with `soft` or `localization`.
    """
    rescue: Annotated[bool, Field(strict=True)] = False
    """Widen a cluster whose reading lies far from its forecast. On by default for a nonlinear model
    with no noise, unless `jitter` or `localization` is given or `threshold` is `none`."""

    def objection(self, model: Model) -> str | None:
        return self.localization.objection(model) if self.localization else None

    def completed(self, model: Model) -> Self:
        completed = super().completed(model)
        if self.joint is None:
            completed = completed.replace(joint=self.threshold == "soft" or bool(self.localization))
        if self.localization and "resample_below" not in self.model_fields_set:
            completed = completed.replace(resample_below=LOCALIZED_RESAMPLE_BELOW)
        # Only there does nothing else give back the spread that a cluster has lost.
        fragile = not (model.noisy.any() or isinstance(model, LinearGaussian | External))
        plain = self.jitter is None and not self.localization and self.threshold != "none"
        if fragile and plain and "rescue" not in self.model_fields_set:
            completed = completed.replace(rescue=True)
        return completed

    def default_jitter(self, model: Model) -> float:
        return LOCALIZED_JITTER if self.localization else super().default_jitter(model)

    def errors(self, members: Floats, cycle: Cycle) -> tuple[Floats, Floats]:
        """The readings' variances, and what each member adds to them; see `steps.assimilate`."""
        return cycle.variances, np.empty((len(cycle.values), 0))

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        network, members = cycle.network, ensemble.members
        plan, rules = network.derive(self._planned)
        layout = plan.layout
        if self.localization and self.inflation.recover:
            widen_around_misses(ensemble, self.localization.tapers(network), cycle)
        elif self.rescue and cycle.interval > 0:
            widen_missed_clusters(ensemble, layout.clusters, cycle)
        generator = for_kernels(cycle.randomness.stream("resampling"))
        weights = _carry_weights(ensemble, rules, generator)
        tally = np.zeros((4, len(weights)))
        tally[SIZES] = self.members
        variances, excess = self.errors(members, cycle)
        if excess.size and len(plan.spanned.columns):
            # Evened out now, or these members would change slots after `excess` was found.
            for other in np.unique(plan.spanned.columns):
                steps.settle(members, weights, tally, rules, generator, other, np.True_)
            variances, excess = self.errors(members, cycle)
        log_likelihood = steps.assimilate(
            members,
            weights,
            tally,
            rules,
            generator,
            plan.plain_groups,
            plan.clusters,
            network.operator,
            plan.beyond,
            plan.spanned,
            cycle.values,
            variances,
            excess,
        )
        for readings in plan.other_groups:
            log_likelihood += _take(
                readings, members, weights, tally, rules, generator, plan, cycle
            )
        read = tally[:, np.unique(plan.clusters)] if len(rules.unplaced) else tally
        sums, count = read.sum(axis=1).tolist(), read.shape[1]
        self.report(cycle, read[SIZES], sums[ADJUSTED] / count, sums[RESAMPLED] / count)
        cycle.resampling_loss = tally[LOSS]
        if len(rules.unplaced):
            size = max(int(read[SIZES].mean()), 2)
            tally[LOSS, layout.clusters[rules.unplaced[0]]] += regression_loss(cycle, size)
        return Ensemble(members, weights, layout.clusters), log_likelihood

    def _planned(self, network: Network) -> tuple[Plan, Rules]:
        plan = plan_for(network, bool(self.joint), self.localization)
        estimated = network.model.estimated
        return plan, Rules(
            plan.layout,
            network.derive(unplaced),
            steps.THRESHOLDS[self.threshold],
            self.reach == "all" or not self.localization,
            self.resample_below * self.members,
            SCHEMES[self.resampling],
            self.jitter_by_variable(network.model, network.layers),
            (estimated.start, estimated.stop),
        )


def _take(
    readings: Integers,
    members: Floats,
    weights: Floats,
    tally: Floats,
    rules: Rules,
    generator: np.random.Generator,
    plan: Plan,
    cycle: Cycle,
) -> float:
    """As `steps.assimilate`, for one group of readings that are not plain."""
    cluster = plan.clusters[readings[0]]
    shares = weights[cluster]
    for reading in readings:
        for other in row_of(plan.spanned, reading)[0]:
            steps.settle(members, weights, tally, rules, generator, other, np.True_)
    if not (group := _evidence(readings, members, cycle)):
        return 0.0
    logs, outside, misfit = np.zeros(len(shares)), 0, 0.0
    for each in group:
        predicted, value, variance, log_scale = each.stand_in(shares)
        logs += each.log_densities() - log_scale
        # A count, or a reading with heavy tails, often lies far out and is no worse for it.
        if each.response.error in ("gaussian", "lognormal"):
            out, far = steps.fit(shares, predicted, value, variance)
            outside, misfit = outside + out, misfit + far / len(group)
    moving, log_likelihood = steps.must_move(shares, rules, logs, outside, misfit), 0.0
    for judged in group:
        # The readings before it may have moved the members.
        for each in [judged] if judged is group[0] else _evidence([judged.reading], members, cycle):
            predicted, value, variance, log_scale = each.stand_in(shares)
            stand_in, logs = (predicted, value, variance), each.log_densities() - log_scale
            steps.reach_out(
                members, weights, rules, plan.beyond, each.reading, cluster, moving, *stand_in
            )
            log_likelihood += log_scale + steps.take(
                members, weights, tally, rules, cluster, moving, logs, *stand_in
            )
    steps.settle(members, weights, tally, rules, generator, cluster, np.False_)
    return log_likelihood


def _evidence(readings: Integers | list[int], members: Floats, cycle: Cycle) -> list[Evidence]:
    """Of those that any member can predict."""
    cycle.confine(members)
    responses, values = cycle.network.responses, cycle.values
    found = (
        Evidence(r, responses[r], cycle.prediction(r, members), float(values[r]))
        for r in map(int, readings)
    )
    return [each for each in found if each.prediction.defined.any()]


def _carry_weights(ensemble: Ensemble, rules: Rules, generator: np.random.Generator) -> Floats:
    """Weights for the new clusters that leave each variable's distribution as it was.

    A cluster cut from one old cluster inherits its weights. One that spans several has no
    weights in common, so those are resampled first, which moves the members in place.
    """
    weights, layout = ensemble.weights.copy(), rules.layout
    if ensemble.clusters is layout.clusters or np.array_equal(ensemble.clusters, layout.clusters):
        return weights
    origins = ensemble.clusters[layout.variables]
    firsts = layout.starts[:-1]
    mixed = np.minimum.reduceat(origins, firsts) != np.maximum.reduceat(origins, firsts)
    old = Partition.of(ensemble.clusters)
    for cluster in np.unique(ensemble.clusters[mixed[layout.clusters]]):
        if np.ptp(weights[cluster]) > 0:
            variables = old.variables[old.starts[cluster] : old.starts[cluster + 1]]
            renew(ensemble.members, variables, weights[cluster], rules, generator)
    return weights[origins[firsts]]
