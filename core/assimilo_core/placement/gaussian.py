"""The outlook of a filter that carries a covariance."""

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Gaussian
from assimilo_core.cycle import Cycle
from assimilo_core.filters.kalman import GaussianFilter
from assimilo_core.passage import Passage
from assimilo_core.placement.outlook import Outlook, check_pairs
from assimilo_core.placement.request import Targets


def gaussian_outlook(
    method: GaussianFilter, belief: Gaussian, asked: Cycle, onward: Passage, targets: Targets
) -> Outlook:
    """Of the readings of `asked`, for the targets at the end of `onward`."""
    check_pairs(len(asked.values) * len(belief.mean))
    whole = belief.whole()
    operator = asked.network.operator.matrix(len(whole.mean))
    stds = np.sqrt(belief.predict(asked.network)[1] + asked.variances)
    cross = operator @ whole.covariance
    cross /= stds[:, None]
    carried, later = cross, whole.covariance
    if onward.interval > 0:
        linear_map = method.linear_map(whole, onward)
        carried = linear_map.carry(cross.T).T
        _, later = linear_map.moments(whole.mean, whole.covariance)

    def correlations(readings: Integers) -> Floats:
        rows: Floats = (operator @ cross[readings].T).T / stds
        rows[np.arange(len(readings)), readings] = 1
        return rows

    effects = carried[:, targets.variables]
    effects *= np.sqrt(targets.weights)
    variances = np.maximum(np.diag(later)[targets.variables], 0)
    return Outlook(float(targets.weights @ variances), effects, correlations)
