"""The adaptive additive inflation of Tong, Majda and Kelly (2016), against blowing up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats, Integers, row_blocks
from assimilo_core.beliefs import Ensemble
from assimilo_core.climate import climate_std, draws, error_left
from assimilo_core.cycle import Cycle
from assimilo_core.fields import LARGEST, NonNegative, Positive, Spec
from assimilo_core.filters.parts.additive import overlaps
from assimilo_core.models.base import Model
from assimilo_core.network import Network
from assimilo_core.passage import without_biases

# Over the statistics of a forecast that knows only the climatology.
THETA_MARGIN, XI_MARGIN = 1.3, 2.0


class Adaptive(Spec):
    strength: Positive = 1.0
    """The c of λ = c Θ (1 + Ξ)."""
    theta_threshold: NonNegative | None = None
    """For Θ, the members' distance from the readings. By default from the climatology."""
    xi_threshold: NonNegative | None = None
    """For Ξ, the covariance of what is read with what is not. By default from the climatology."""

    def lacks_thresholds(self, model: Model) -> bool:
        return None in (self.theta_threshold, self.xi_threshold) and climate_std(model) is None

    def variance(self, members: Floats, cycle: Cycle, usual: Callable[[Network], Network]) -> float:
        """λ for a (variables, members) forecast: 0 while both statistics are in bounds.

        `usual` gives a network the errors that Θ has in a usual cycle.
        """
        count = members.shape[1]
        theta = _theta(cycle, count)
        xi = _xi(members, *cycle.network.derive(_read_and_unread))
        most_theta, most_xi = self.theta_threshold, self.xi_threshold
        if most_theta is None or most_xi is None:
            derived = usual(cycle.network).derive(_thresholds, count)
            most_theta = derived.theta if most_theta is None else most_theta
            most_xi = derived.xi if most_xi is None else most_xi
        fired = theta > most_theta or xi > most_xi
        added = min(self.strength * theta * (1 + xi), LARGEST**2) if fired else 0.0
        cycle.figures.update(
            theta=theta,
            xi=xi,
            theta_threshold=most_theta,
            xi_threshold=most_xi,
            adaptive_fired=int(fired),
        )
        if fired:
            cycle.warn(
                "adaptive_inflation",
                f"the forecast is further astray than the climatology, so {added:.3g} was added "
                "to its variances",
            )
        return added


class _Thresholds(NamedTuple):
    theta: float
    xi: float


def _thresholds(network: Network, members: int) -> _Thresholds:
    """The paper's M₁ and M₂, but never so low that a forecast as good as the climatology's
    passes them, as it would where the readings leave little error."""
    error, count = error_left(network), len(network.sensors)
    variances = network.variances[: network.plain]
    if without_biases(network.model).smooth:
        return _thresholds_by_point(network, members, error / network.model.dimension)
    sharpness = float((network.derive(overlaps) / variances).max()) if network.plain else 0.0
    climate = draws(network.model)
    usual_theta = np.sqrt(_climatological_misfit(climate, network) + count)
    usual_xi = _xi(climate, *network.derive(_read_and_unread))
    return _Thresholds(
        _finite(max(np.sqrt(sharpness * error + 2 * count), THETA_MARGIN * usual_theta)),
        _finite(max(members * error / (2 * members - 2), XI_MARGIN * usual_xi)),
    )


def _thresholds_by_point(network: Network, members: int, error: float) -> _Thresholds:
    """M₁ and M₂ with `error` as a mean over the variables, and the norms scaled alike. Its sum
    grows with the grid, and a smooth field would overflow long before it passed that."""
    read, unread = network.derive(_read_and_unread)
    climate, plain = draws(network.model), network.plain
    sharpness = np.sum(network.derive(overlaps) / network.variances[:plain]) if plain else 0.0
    others = _climatological_misfit(climate, network, plain) / 2
    return _Thresholds(
        _finite(np.sqrt(sharpness * error + others + 2 * len(network.sensors))),
        _finite(members * error / (2 * members - 2) * np.sqrt(len(read) * len(unread))),
    )


def _climatological_misfit(climate: Floats, network: Network, first: int = 0) -> float:
    """What the members add to Θ² if they and the truth are independent draws, from the `first`
    reading on."""
    ensemble, model = Ensemble.equally_weighted(climate), network.model
    spreads, errors = ensemble.predict(network)[1], network.variances.copy()
    inputs = np.array([value or 0.0 for value in model.input_defaults.values()])
    for reading, response in network.responses.items():
        prediction = response.predict(climate, model.known(0.0, inputs))
        _, spreads[reading], errors[reading] = response.moments(prediction, ensemble.weights[0])
    return float(np.sum(2 * spreads[first:] / errors[first:]))


def _theta(cycle: Cycle, count: int) -> float:
    """The root of the mean over members of |Hv - z|² / R."""
    mean, variance = cycle.predicted
    squares = (cycle.values - mean) ** 2 + variance * (count - 1) / count
    return _finite(np.sqrt(np.sum(squares / cycle.variances)))


def _xi(members: Floats, read: Integers, unread: Integers) -> float:
    """The spectral norm of their covariance, in the space of members where that is smaller."""
    cross = _factor(members, read) @ _factor(members, unread).T / (members.shape[1] - 1)
    if not np.isfinite(cross).all():
        return LARGEST**2
    return _finite(np.linalg.norm(cross, 2 if min(cross.shape) > 1 else None))


def _factor(members: Floats, variables: Integers) -> Floats:
    """F with FᵀF = AᵀA for the anomalies A of `variables`, and no more rows than members."""
    count = members.shape[1]
    factor = np.empty((0, count))
    # Blocks no shorter than the factor, or decomposing that again would be most of the work.
    for block in row_blocks(len(variables), count, fewest=4 * count):
        own = members[variables[block]]
        factor = np.vstack([factor, own - own.mean(axis=1, keepdims=True)])
        if len(factor) > count:
            factor = np.asarray(np.linalg.qr(factor, mode="r"))
    return factor


def _read_and_unread(network: Network) -> tuple[Integers, Integers]:
    variables = np.arange(network.model.estimated.start)
    is_read = np.isin(variables, network.operator.columns)
    return variables[is_read], variables[~is_read]


def _finite(number: float | np.floating) -> float:
    return float(number) if number < LARGEST**2 else LARGEST**2
