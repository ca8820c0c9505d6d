"""The local particle filter (Poterjoy 2016), with normalised likelihoods."""

from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble, apply_row, weighted_moments
from assimilo_core.cycle import Cycle
from assimilo_core.filters.particles import ParticleFilter, Share
from assimilo_core.filters.parts.evidence import evidence
from assimilo_core.filters.parts.likelihood import add_log_likelihoods, effective_size, reweigh
from assimilo_core.filters.parts.localization import Localization, row_of
from assimilo_core.filters.parts.parameters import resampling_loss
from assimilo_core.filters.parts.resampling import SCHEMES, Scheme, resample
from assimilo_core.jit import kernel
from assimilo_core.models.base import Model
from assimilo_core.network import SparseRows

USUAL_REACH = 16
_UNTAPERED = SparseRows.stack([])


class Work(NamedTuple):
    """What the kernels need for all of a cycle's readings."""

    forecast: Floats
    weights: Floats
    """(variables, members): the vector weights, which apply to the forecast."""
    mixing: float
    smallest_size: float
    scheme: int
    sizes: Floats
    """(readings,): the effective size of each one's scalar weights."""


class LocalParticle(ParticleFilter):
    """Resamples near each reading, and blends that into the forecast with distance."""

    type: Literal["local_particle"] = "local_particle"
    localization: Localization | None = None
    """If left out where variables have positions, a radius that holds about 16 places."""
    mixing: Annotated[Share, Field(gt=0)] | None = None
    """The likelihood's share of a weight; the rest is uniform. By default 1 - 0.5 / members."""
    resampling: Scheme = "systematic"
    resample_below: Share = 0.7
    """A reading that leaves a larger share of the members only shifts and scales them."""

    serial: ClassVar[bool] = True

    def objection(self, model: Model) -> str | None:
        return self.localization.objection(model) if self.localization else None

    def completed(self, model: Model) -> Self:
        completed = super().completed(model).replace(mixing=self.mixing or 1 - 0.5 / self.members)
        if self.mixing is None and "localization" not in self.model_fields_set:
            return completed.replace(localization=Localization.holding(USUAL_REACH, model))
        return completed

    def reached(self, cycle: Cycle) -> Integers | None:
        return self.localization.reached(cycle.network) if self.localization else None

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        network, members = cycle.network, ensemble.members
        tapers = self.localization.tapers(network) if self.localization else _UNTAPERED
        cycle.confine(members)
        work = Work(
            members.copy(),
            np.full(members.shape, 1 / self.members),
            self.mixing or 1.0,
            self.resample_below * self.members,
            SCHEMES[self.resampling],
            np.full(len(cycle.values), float(self.members)),
        )
        generator, plain = cycle.randomness.stream("resampling"), cycle.values[: network.plain]
        log_likelihood = _assimilate(
            members, work, generator, *network.operator, plain, cycle.variances, tapers
        )
        for each in evidence(members, cycle):
            if self.localization:
                reach = row_of(tapers, each.reading)
            else:
                reach = np.arange(len(members)), np.ones(len(members))
            first = each._replace(prediction=cycle.prediction(each.reading, work.forecast))
            logs = each.log_densities(), first.log_densities()
            log_likelihood += _take(members, work, generator, each.reading, *reach, *logs)
        self._part_copies(members, work, cycle)
        resampled = work.sizes < work.smallest_size
        self.report(cycle, work.sizes, adjusted=0.0, resampled=float(resampled.mean()))
        # The targets come from weights on the forecast, so the loss does not add up by reading.
        cycle.resampling_loss = np.array([resampling_loss(work.sizes.min())])
        return ensemble, log_likelihood

    def _part_copies(self, members: Floats, work: Work, cycle: Cycle) -> None:
        """Add noise as far as weights thinned each variable. A parameter's adds no variance."""
        jitter = self.jitter_by_variable(cycle.model)
        rows = np.flatnonzero(jitter)
        thinned = 1 - 1 / (self.members * (work.weights[rows] ** 2).sum(axis=1))
        rows, thinned = rows[thinned > 1e-9], thinned[thinned > 1e-9]
        share, fixed = (jitter[rows] * thinned)[:, None], np.isin(rows, cycle.model.estimated)
        share[fixed] = np.minimum(share[fixed], 1)
        values = members[rows] - members[rows, :1]
        anomalies = values - values.mean(axis=1, keepdims=True)
        noise = cycle.randomness.stream("jitter").standard_normal(anomalies.shape)
        noise -= noise.mean(axis=1, keepdims=True)
        noise *= anomalies.std(axis=1, ddof=1, keepdims=True)
        members[rows] += (np.sqrt(1 - share * fixed[:, None]) - 1) * anomalies + np.sqrt(
            share
        ) * noise


@kernel
def _assimilate(
    members: Floats,
    work: Work,
    generator: np.random.Generator,
    starts: Integers,
    columns: Integers,
    coefficients: Floats,
    values: Floats,
    variances: Floats,
    reach: SparseRows,
) -> float:
    """Take the plain readings. With no rows of `reach`, they reach everywhere."""
    size, count = members.shape
    variables, tapers, predicted = np.arange(size), np.ones(size), np.empty(count)
    log_likelihood = 0.0
    for reading in range(len(values)):
        if len(reach.starts) > 1:
            first, end = reach.starts[reading], reach.starts[reading + 1]
            variables, tapers = reach.columns[first:end], reach.values[first:end]
        logs, forecast_logs = np.zeros(count), np.zeros(count)
        for source, into in ((members, logs), (work.forecast, forecast_logs)):
            apply_row(source, starts, columns, coefficients, reading, predicted)
            add_log_likelihoods(into, predicted, values[reading], variances[reading])
        log_likelihood += _take(
            members, work, generator, reading, variables, tapers, logs, forecast_logs
        )
    return log_likelihood


@kernel
def _take(
    members: Floats,
    work: Work,
    generator: np.random.Generator,
    reading: int,
    variables: Integers,
    tapers: Floats,
    logs: Floats,
    forecast_logs: Floats,
) -> float:
    """One reading, on (variables, members) in place. Returns its log predictive density.

    Its log densities under the members choose the survivors. Those under the forecast update the
    vector weights (Lee and Majda, equation 4), which give each variable's mean and variance.
    """
    count = len(logs)
    even, blend = np.full(count, 1 / count), np.empty(count)
    scalar, likely = even.copy(), even.copy()
    log_density = reweigh(scalar, logs)
    reweigh(likely, forecast_logs)
    for member in range(count):
        scalar[member] = work.mixing * scalar[member] + (1 - work.mixing) / count
    work.sizes[reading] = effective_size(scalar)
    parents = np.arange(count)
    if work.sizes[reading] < work.smallest_size:
        parents = resample(scalar, work.scheme, generator)
    for entry in range(len(variables)):
        i, taper = variables[entry], work.mixing * tapers[entry]
        values, weights = members[i], work.weights[i]
        _mix(weights, likely, taper)
        mean, variance = weighted_moments(work.forecast[i], weights)
        # Unbiased for uneven weights too.
        variance *= (1 - 1 / count) / max(1 - 1 / effective_size(weights), 1e-8)
        for member in range(count):
            blend[member] = values[member] + taper * (values[parents[member]] - values[member])
        centre, spread = weighted_moments(blend, even)
        scale = np.sqrt(variance) / np.sqrt(spread) if spread > 0 else 0.0
        for member in range(count):
            values[member] = mean + scale * (blend[member] - centre)
    return log_density


@kernel(reorder_sums=True)
def _mix(weights: Floats, likely: Floats, taper: float) -> None:
    """The floor keeps a sum to divide by, where two readings leave no member in common."""
    count, total = len(weights), 0.0
    for member in range(count):
        weights[member] *= max(taper * likely[member] + (1 - taper) / count, 1e-150)
        total += weights[member]
    for member in range(count):
        weights[member] /= total
