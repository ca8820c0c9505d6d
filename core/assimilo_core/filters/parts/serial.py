"""Taking readings one at a time: move what the members predict, and the rest by regression."""

from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble, apply_row
from assimilo_core.cycle import Cycle
from assimilo_core.fields import LARGEST
from assimilo_core.filters.parts.adjustment import adjust, perturb, regress
from assimilo_core.filters.parts.evidence import FEWEST_WITNESSES, Evidence, evidence
from assimilo_core.filters.parts.likelihood import effective_size, reweigh
from assimilo_core.filters.parts.localization import Localization, row_of
from assimilo_core.filters.parts.ranks import rerank
from assimilo_core.jit import kernel
from assimilo_core.linalg import centred
from assimilo_core.network import Network, SparseRows
from assimilo_core.responses import StandIn

# Kernels that take other kernels as arguments cannot be cached, so a number picks the update.
ADJUST, PERTURB, RERANK = range(3)
_UNTAPERED = SparseRows.stack([])


class Rule(NamedTuple):
    """Which update a reading gets, and what that one needs."""

    kind: int = ADJUST
    noise: Floats = np.empty((0, 0))
    """(readings, members), for `perturb`."""
    additive: Floats = np.empty(0)
    """(variables,), for `perturb`."""
    edge: float = 0.0
    """For `rerank`."""


ADJUSTMENT = Rule()


def take_serially(
    ensemble: Ensemble,
    cycle: Cycle,
    localization: Localization | None,
    rule: Rule = ADJUSTMENT,
    plain: Integers | None = None,
) -> float:
    """Take these `plain` readings (by default all), then those that are not plain, in place.

    Returns their log predictive density.
    """
    members, network = ensemble.members, cycle.network
    plain = np.arange(network.plain) if plain is None else plain
    log_likelihood = take_plain(members, cycle, localization, rule, plain)
    for each in evidence(members, cycle):
        if localization:
            reach = row_of(localization.tapers(network), each.reading)
        else:
            reach = np.arange(len(members)), np.ones(len(members))
        log_likelihood += _take(each, ensemble, reach, rule, row_of(network.operator, each.reading))
    cycle.figures.update(adjusted_share=1.0)
    return log_likelihood


def take_plain(
    members: Floats, cycle: Cycle, localization: Localization | None, rule: Rule, plain: Integers
) -> float:
    tapers = localization.tapers(cycle.network) if localization else _UNTAPERED
    arguments = (*cycle.network.operator, cycle.values, cycle.variances, *tapers, *rule)
    return _assimilate(members, plain, *arguments)


def serial_log_density(
    members: Floats, cycle: Cycle, localization: Localization, plain: Integers
) -> float:
    """What `take_plain` returns, with `members` left alone. Only the rows that are read count."""
    read, operator, tapers = cycle.network.derive(_among_read, localization)
    arguments = (*operator, cycle.values, cycle.variances, *tapers, *ADJUSTMENT)
    return _assimilate(members[read], plain, *arguments)


def _among_read(
    network: Network, localization: Localization
) -> tuple[Integers, SparseRows, SparseRows]:
    """The variables that are read, and the operator and the tapers over those alone."""
    read, columns = np.unique(network.operator.columns, return_inverse=True)
    starts, reach, tapers = localization.tapers(network)
    is_read = np.zeros(network.model.dimension * network.layers, np.bool_)
    is_read[read] = True
    kept = np.flatnonzero(is_read[reach])
    among = SparseRows(
        np.searchsorted(kept, starts), np.searchsorted(read, reach[kept]), tapers[kept]
    )
    return read, network.operator._replace(columns=columns), among


def _take(
    each: Evidence,
    ensemble: Ensemble,
    reach: tuple[Integers, Floats],
    rule: Rule,
    row: tuple[Integers, Floats],
) -> float:
    """Update by the Gaussian stand-in. The log density is the true one, if members can tell it."""
    weights, logs = ensemble.weights[0], each.log_densities()
    predicted, value, variance, log_scale = stand_in = each.stand_in(weights)
    scalar = (ensemble.members, *reach, weights, predicted, value, variance)
    if rule.kind == RERANK:
        density = _rerank(each, stand_in, logs, ensemble, reach, rule.edge)
    elif rule.kind == PERTURB:
        linear = each.response.expression is None and each.response.error != "lognormal"
        density = perturb(*scalar, rule.noise[each.reading], *row, rule.additive * linear)
    else:
        density = adjust(*scalar)
    reweighed = weights.copy()
    sampled = reweigh(reweighed, logs)
    return sampled if effective_size(reweighed) >= FEWEST_WITNESSES else log_scale + density


def _rerank(
    each: Evidence,
    stand_in: StandIn,
    logs: Floats,
    ensemble: Ensemble,
    reach: tuple[Integers, Floats],
    edge: float,
) -> float:
    """At the members the likelihood is the exact one, and the stand-in shapes it between them."""
    predicted, value, variance, log_scale = stand_in
    gaussian = log_scale - ((value - predicted) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    # A difference of two huge numbers is only rounding, and then the stand-in must do.
    telling = (np.abs(logs) + np.abs(gaussian)).max() < 1e12
    excess = logs - gaussian if telling else np.zeros(len(logs))
    scalar = ensemble.weights[0], predicted, value, variance, excess, edge
    if each.response.error != "lognormal" or each.response.expression:
        return rerank(ensemble.members, reach[0], reach[1], *scalar)
    # The state is linear in the prediction, and not in the logarithm that stands in for it.
    moved, exact = predicted[None].copy(), each.prediction.exact
    density = rerank(moved, np.arange(1), np.ones(1), *scalar)
    anomalies = centred(exact)
    if (length := np.sqrt(anomalies @ anomalies)) > 0:
        increments = np.minimum(np.exp(moved[0]), LARGEST) - exact
        regress(ensemble.members, *reach, anomalies / length, increments / length)
    return density


@kernel
def _assimilate(
    members: Floats,
    readings: Integers,
    starts: Integers,
    columns: Integers,
    coefficients: Floats,
    values: Floats,
    variances: Floats,
    reach_starts: Integers,
    reach: Integers,
    reach_tapers: Floats,
    kind: int,
    noise: Floats,
    additive: Floats,
    edge: float,
) -> float:
    """Update (variables, members) in place. With no rows of tapers, readings reach everywhere."""
    size, count = members.shape
    weights, predicted, gaussian = np.full(count, 1 / count), np.empty(count), np.zeros(count)
    variables, tapers = np.arange(size), np.ones(size)
    log_likelihood = 0.0
    for reading in readings:
        if len(reach_starts) > 1:
            first, end = reach_starts[reading], reach_starts[reading + 1]
            variables, tapers = reach[first:end], reach_tapers[first:end]
        apply_row(members, starts, columns, coefficients, reading, predicted)
        scalar = members, variables, tapers, weights, predicted, values[reading], variances[reading]
        if kind == ADJUST:
            log_likelihood += adjust(*scalar)
        elif kind == RERANK:
            log_likelihood += rerank(*scalar, gaussian, edge)
        else:
            first, end = starts[reading], starts[reading + 1]
            row = columns[first:end], coefficients[first:end]
            log_likelihood += perturb(*scalar, noise[reading], row[0], row[1], additive)
    return log_likelihood
