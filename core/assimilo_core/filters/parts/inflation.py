"""Widening the forecast, to make up for sampling and model error."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble, weighted_moments
from assimilo_core.climate import climate_std
from assimilo_core.cycle import Cycle
from assimilo_core.errors import InputError
from assimilo_core.fields import NonNegative, Positive, Spec
from assimilo_core.filters.parts.adaptive import Adaptive
from assimilo_core.filters.parts.localization import Localization
from assimilo_core.filters.parts.self_tuning import tuned_factors
from assimilo_core.jit import kernel
from assimilo_core.models.base import Model
from assimilo_core.network import Network
from assimilo_core.unions import by_shape

# Inflation alone never leaves a variable wider than this many prior standard deviations.
CEILING = 1.5
# Under self-tuning, of the prior's or the climate's. The factor comes from what is read, and would
# keep a variable that the readings say little of from ever being learnt.
TUNED_CEILING = 0.3
LARGEST_FACTOR = 100.0
# Track is lost when this many readings, and this share of them, lie this many standard
# deviations from the forecast. A few bad sensors, or chance, do not add up to that.
LOST_READINGS, LOST_SHARE, LOST_DISTANCE = 4, 0.25, 3.0


Switch = Annotated[bool, Field(strict=True)]
if TYPE_CHECKING:
    AdaptiveOrSwitch = Adaptive | bool
else:
    AdaptiveOrSwitch = by_shape(switch=Switch, object=Adaptive)
_USUAL_SCHEME = Adaptive()


class Inflation(Spec):
    multiplicative: Annotated[Positive, Field(ge=1, le=LARGEST_FACTOR)] = 1.0
    """A factor on the forecast covariance, in cycles that have readings."""
    recover: Switch | None = None
    """Whether to raise the factor in a cycle where many readings contradict the forecast at
    once. On by default where the factor is above 1 or tunes itself."""

    additive: NonNegative = 0.0
    """A variance added to the diagonal of the forecast covariance, in the gain only."""
    adaptive: AdaptiveOrSwitch = False
    """Whether to add more in a cycle where the forecast is further astray than the climatology.
    That keeps the filter from blowing up. An object sets the thresholds."""
    self_tuning: Switch = False
    """Whether the innovations set a further factor, which with `localization` varies in space."""

    def completed(self) -> Self:
        wished = self.multiplicative > 1 or self.self_tuning
        return self.replace(recover=wished if self.recover is None else self.recover)

    def check(self, model: Model) -> None:
        if self._scheme and self._scheme.lacks_thresholds(model):
            raise InputError(
                "this model has no climatology to derive the thresholds from; give them, as in "
                '{"theta_threshold": 100, "xi_threshold": 100}',
                "filter.inflation.adaptive",
            )

    def factor(self, cycle: Cycle) -> float:
        """`multiplicative`, or what `recover` raises it to."""
        # A filter that has lost track has too little spread ever to find it again, unaided.
        if not self.recover:
            return self.multiplicative
        needed = _needed_factor(cycle.values, cycle.predicted, cycle.variances)
        if needed <= self.multiplicative:
            return self.multiplicative
        cycle.warn(
            "inflation_raised",
            f"many readings contradict the forecast, so it was inflated by {needed:.3g}",
        )
        return needed

    def factors(
        self, cycle: Cycle, localization: Localization | None, reluctant: bool
    ) -> Floats | None:
        """One for all variables, or one each. None if the forecast stays as it is."""
        factor = self.factor(cycle)
        if not self.self_tuning:
            return np.array([factor]) if factor > 1 else None
        tapers = localization.tapers(cycle.network) if localization else None
        factors = np.maximum(factor, self.multiplicative * tuned_factors(cycle, tapers, reluctant))
        cycle.figures["inflation_factor"] = float(factors.mean())
        return factors if factors.max() > 1 else None

    def added(self, forecast: Ensemble, cycle: Cycle, usual: Callable[[Network], Network]) -> float:
        """The variance for the gain. See `EnsembleFilter.with_usual_errors` for `usual`."""
        if not (scheme := self._scheme):
            return self.additive
        added = self.additive + scheme.variance(forecast.members, cycle, usual)
        cycle.figures["inflation_added"] = added
        return added

    def widen(
        self, ensemble: Ensemble, factors: Floats, reached: Integers | None, cycle: Cycle
    ) -> tuple[Ensemble, Floats]:
        """An inflated copy, and its ceilings."""
        copy = ensemble.moved_to(ensemble.members.copy())
        return copy, self.widen_in_place(copy, factors, reached, cycle)

    def widen_in_place(
        self, ensemble: Ensemble, factors: Floats, reached: Integers | None, cycle: Cycle
    ) -> Floats:
        """Returns the ceilings: the variances that `restrain` holds the analysis to."""
        scales = cycle.prior.std
        if self.self_tuning:
            climate, errors = cycle.network.derive(_plausible_stds)
            scales = np.maximum(TUNED_CEILING / CEILING * np.maximum(scales, climate), errors)
        variables = np.arange(len(scales)) if reached is None else reached
        ceilings, cycle.stretch = _widen(
            ensemble.members, ensemble.weights, ensemble.clusters, variables, factors, scales
        )
        return ceilings

    def restrain(self, analysed: Ensemble, ceilings: Floats) -> None:
        """Take back, in place, the inflation that no reading used up.

        Else a fast sensor would inflate what it cannot see without bound.
        """
        _restrain(analysed.members, analysed.weights, analysed.clusters, ceilings)

    @property
    def _scheme(self) -> Adaptive | None:
        return _USUAL_SCHEME if self.adaptive is True else self.adaptive or None


def _plausible_stds(network: Network) -> tuple[Floats, Floats]:
    """What a variable's error may come to, however sure the prior was of it: the climate's std,
    and that of a sensor on it."""
    std, climate = np.zeros(network.model.dimension), climate_std(network.model)
    rows = network.coverage.rows
    weights = np.abs(rows.values[rows.starts[:-1]])
    direct = (rows.lengths == 1) & (network.variances > 0) & (weights > 0)
    np.maximum.at(std, network.homes[direct], np.sqrt(network.variances[direct]) / weights[direct])
    return np.zeros_like(std) if climate is None else climate, std


@kernel
def _needed_factor(values: Floats, predicted: Floats, error_variances: Floats) -> float:
    """The factor that makes the spread explain the innovations, or 1 if track is not lost."""
    far, excess, spread = 0, 0.0, 0.0
    for reading in range(len(values)):
        squared = (values[reading] - predicted[0, reading]) ** 2
        total = predicted[1, reading] + error_variances[reading]
        far += squared > LOST_DISTANCE**2 * total
        excess += (squared - error_variances[reading]) / total
        spread += predicted[1, reading] / total
    if far < max(LOST_READINGS, LOST_SHARE * len(values)) or spread == 0:
        return 1.0
    return min(excess / spread, LARGEST_FACTOR)


@kernel
def _widen(
    members: Floats,
    weights: Floats,
    clusters: Integers,
    variables: Integers,
    factors: Floats,
    prior_std: Floats,
) -> tuple[Floats, Floats]:
    """By variable: its ceiling, and what its anomalies were multiplied by."""
    ceilings, stretch = np.full(len(prior_std), np.inf), np.ones(len(prior_std))
    for i in variables:
        mean, variance = weighted_moments(members[i], weights[clusters[i]])
        ceilings[i] = max(variance, (CEILING * prior_std[i]) ** 2)
        stretch[i] = np.sqrt(factors[i if len(factors) > 1 else 0])
        _scale(members[i], mean, stretch[i])
    return ceilings, stretch


@kernel
def _restrain(members: Floats, weights: Floats, clusters: Integers, ceilings: Floats) -> None:
    for i in range(len(ceilings)):
        mean, variance = weighted_moments(members[i], weights[clusters[i]])
        if variance > ceilings[i]:
            _scale(members[i], mean, np.sqrt(ceilings[i] / variance))


@kernel
def _scale(values: Floats, mean: float, factor: float) -> None:
    for member in range(len(values)):
        values[member] = mean + factor * (values[member] - mean)
