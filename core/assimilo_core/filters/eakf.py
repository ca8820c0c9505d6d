"""The serial ensemble adjustment Kalman filter (Anderson 2003)."""

from typing import ClassVar, Literal

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Ensemble, apply_row
from assimilo_core.cycle import Cycle
from assimilo_core.filters.base import EnsembleFilter
from assimilo_core.filters.parts.adjustment import adjust
from assimilo_core.filters.parts.localization import Localization
from assimilo_core.jit import kernel
from assimilo_core.models.base import Model
from assimilo_core.network import SparseRows

_UNTAPERED = SparseRows.stack([])


class Eakf(EnsembleFilter):
    """Moves the members to the Kalman mean and covariance, one reading at a time."""

    type: Literal["eakf"] = "eakf"
    localization: Localization | None = None

    exact_moments: ClassVar[bool] = True

    def objection(self, model: Model) -> str | None:
        return self.localization.objection(model) if self.localization else None

    def reached(self, cycle: Cycle) -> Integers | None:
        return self.localization.reached(cycle.network) if self.localization else None

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        network = cycle.network
        tapers = self.localization.tapers(network) if self.localization else _UNTAPERED
        log_likelihood = _assimilate(
            ensemble.members, *network.operator, cycle.values, network.variances, *tapers
        )
        cycle.figures.update(adjusted_share=1.0)
        return ensemble, log_likelihood


@kernel
def _assimilate(
    members: Floats,
    starts: Integers,
    columns: Integers,
    coefficients: Floats,
    values: Floats,
    variances: Floats,
    reach_starts: Integers,
    reach: Integers,
    reach_tapers: Floats,
) -> float:
    """Update (variables, members) in place. With no rows of tapers, readings reach everywhere."""
    size, count = members.shape
    weights, predicted = np.full(count, 1 / count), np.empty(count)
    variables, tapers = np.arange(size), np.ones(size)
    log_likelihood = 0.0
    for reading in range(len(values)):
        if len(reach_starts) > 1:
            first, end = reach_starts[reading], reach_starts[reading + 1]
            variables, tapers = reach[first:end], reach_tapers[first:end]
        apply_row(members, starts, columns, coefficients, reading, predicted)
        log_likelihood += adjust(
            members, variables, tapers, weights, predicted, values[reading], variances[reading]
        )
    return log_likelihood
