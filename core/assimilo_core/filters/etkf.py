"""The ensemble transform Kalman filter (Bishop, Etherton and Majumdar 2001)."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Belief, Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.filters.base import EnsembleFilter
from assimilo_core.filters.parts.inflation import LARGEST_FACTOR
from assimilo_core.filters.parts.rotation import rotate
from assimilo_core.filters.parts.serial import take_serially
from assimilo_core.filters.parts.subspace import Scaled, Subspace, blocks, by_layer
from assimilo_core.linalg import centred

# `recover` acts where more inflation raises the log-likelihood by CONVINCING, and takes the least
# factor within PLAUSIBLE of the best. Innovations count up to WILD standard deviations, so that
# one bad sensor never convinces it.
CONVINCING, PLAUSIBLE, WILD = 4.0, 2.0, 3.0
_STEPS = 1.5 ** np.arange(12)


class Etkf(EnsembleFilter):
    """Takes all readings at once, and moves the members as little as the Kalman update allows."""

    type: Literal["etkf"] = "etkf"
    rotate: Annotated[bool, Field(strict=True)] = True
    """Whether to mix the members at random after each update, keeping mean and covariance."""

    exact_moments: ClassVar[bool] = True

    def analyse(self, belief: Belief, cycle: Cycle) -> tuple[Ensemble, float]:
        """Too few members for the state can be astray for good, yet never far enough for the usual
        test of `recover`. Their joint likelihood shows it."""
        assert isinstance(belief, Ensemble)
        inflation, method = self.inflation, self
        if inflation.recover and not inflation.self_tuning:
            factor = _likely_factor(belief.members, cycle, inflation.multiplicative)
            if factor > inflation.multiplicative:
                cycle.warn(
                    "inflation_raised",
                    f"the forecast is too narrow, so it was inflated by {factor:.3g}",
                )
                method = self.replace(inflation=inflation.replace(multiplicative=factor))
        return EnsembleFilter.analyse(method, belief, cycle)

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        log_likelihood = transform_globally(ensemble, cycle)
        if self.rotate:
            rotate(ensemble.members, cycle)
        return ensemble, log_likelihood


def _likely_factor(members: Floats, cycle: Cycle, least: float) -> float:
    readings = Scaled.of(members, cycle)
    readings = readings.only(readings.moderate())
    limits = WILD * np.sqrt(1 + least * np.square(readings.root).sum(axis=1))
    readings = readings._replace(innovations=np.clip(readings.innovations, -limits, limits))
    factors = np.minimum(least * _STEPS, LARGEST_FACTOR)
    odds = Subspace(readings).log_odds(factors)
    if not odds.max() > odds[0] + CONVINCING:
        return least
    return float(factors[np.argmax(odds >= odds.max() - PLAUSIBLE)])


def transform_globally(ensemble: Ensemble, cycle: Cycle) -> float:
    """Update in place, and return the readings' log predictive density."""
    readings = Scaled.of(ensemble.members, cycle)
    together = readings.moderate()
    subspace = Subspace(readings.only(together))
    for block in blocks(by_layer(ensemble.members, cycle)):
        block += subspace.transform(centred(block))
    rest = np.flatnonzero(~together)
    return subspace.log_density() + take_serially(ensemble, cycle, None, plain=rest)
