"""What a filter carries from cycle to cycle: a weighted ensemble, or a Gaussian.

A belief's arrays are never changed in place, so an old one is a valid point to rewind to.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.jit import kernel
from assimilo_core.linalg import covariance_root
from assimilo_core.moments import weighted_moments as weighted_moments
from assimilo_core.network import Network
from assimilo_core.quantiles import fill_quantiles
from assimilo_core.randomness import Randomness

QUANTILES = (0.05, 0.5, 0.95)
_LEVELS = np.array(QUANTILES)
_IN_STDS = np.array([1, 1, *map(NormalDist().inv_cdf, QUANTILES)])[:, None]
GAUSSIAN_DRAWS = 200


class Belief(ABC):
    """A frozen dataclass of arrays. A snapshot stores exactly its fields."""

    @abstractmethod
    def summary(self) -> Floats:
        """(2 + len(QUANTILES), variables): the mean, the std, then the quantiles."""

    @abstractmethod
    def predict(self, network: Network) -> Floats:
        """(2, readings): the mean and variance of what each sensor would see without error.

        Those that are not plain are left to their responses.
        """

    @abstractmethod
    def as_ensemble(self, seed: int, time: float) -> "Ensemble": ...

    @abstractmethod
    def is_sound(self, size: int) -> bool:
        """Whether arrays from outside have the shapes that kernels trust, for `size` variables."""

    def arrays(self) -> dict[str, Floats | Integers]:
        return dict(vars(self))


# Inside a filter, `type` is a field and hides the builtin.
BeliefClass = type[Belief]


@dataclass(frozen=True, eq=False)
class Ensemble(Belief):
    members: Floats
    """(variables, members)"""
    weights: Floats
    """(clusters, members); each row sums to one. Most filters have a single cluster."""
    clusters: Integers
    """(variables,): the row of `weights` that holds for each variable."""

    @classmethod
    def equally_weighted(cls, members: Floats) -> "Ensemble":
        size, count = members.shape
        return cls(members, np.full((1, count), 1 / count), np.zeros(size, dtype=np.int64))

    def moved_to(self, members: Floats) -> "Ensemble":
        return Ensemble(members, self.weights, self.clusters)

    def layered(self, layers: int) -> "Ensemble":
        """With room under the variables for their earlier values, which a smoother needs."""
        members = np.tile(self.members, (layers, 1))
        return Ensemble(members, self.weights, np.tile(self.clusters, layers))

    def layer(self, number: int, size: int) -> "Ensemble":
        rows = slice(number * size, (number + 1) * size)
        return Ensemble(self.members[rows], self.weights, self.clusters[rows])

    def summary(self) -> Floats:
        summary = np.empty((2 + len(QUANTILES), len(self.members)))
        _fill_moments(summary, self.members, self.weights, self.clusters)
        fill_quantiles(summary, _LEVELS, self.members, self.weights, self.clusters)
        return summary

    def predict(self, network: Network) -> Floats:
        homes = network.homes[: network.plain]
        return _predict(self.members, self.weights, self.clusters, homes, *network.operator)

    def as_ensemble(self, seed: int, time: float) -> "Ensemble":
        return self

    def is_sound(self, size: int) -> bool:
        members, weights, clusters = self.members, self.weights, self.clusters
        return (
            [array.dtype.str for array in (members, weights, clusters)] == ["<f8", "<f8", "<i8"]
            and members.ndim == weights.ndim == 2
            and members.shape == (size, weights.shape[1])
            and members.shape[1] >= 2
            and clusters.shape == (size,)
            and np.array_equal(np.unique(clusters), np.arange(len(weights)))
            and bool(np.isfinite(members).all() and (weights >= 0).all())
            and np.allclose(weights.sum(axis=1), 1, rtol=0, atol=1e-9)
        )


@dataclass(frozen=True, eq=False)
class Gaussian(Belief):
    mean: Floats
    covariance: Floats

    def summary(self) -> Floats:
        return normal_summary(self.mean, self.covariance.diagonal())

    def whole(self) -> "Gaussian":
        """With any variables that its filter keeps to itself, after the others."""
        return self

    def with_whole(self, mean: Floats, covariance: Floats) -> "Gaussian":
        """The belief of this kind whose `whole` has these moments."""
        return Gaussian(mean, covariance)

    def predict(self, network: Network) -> Floats:
        return predict_exactly(self.mean, self.covariance, *network.operator)

    def as_ensemble(self, seed: int, time: float) -> Ensemble:
        randomness = Randomness(seed, time, exact_moments=True)
        noise = randomness.noise("draws", (len(self.mean), GAUSSIAN_DRAWS))
        draws = covariance_root(self.covariance) @ noise
        return Ensemble.equally_weighted(self.mean[:, None] + draws)

    def is_sound(self, size: int) -> bool:
        return is_finite(self.mean, size) and is_finite(self.covariance, size, size)


def is_finite(array: Floats, *shape: int) -> bool:
    """And of this shape, and made of floats."""
    return array.dtype == np.float64 and array.shape == shape and bool(np.isfinite(array).all())


def normal_summary(means: Floats, variances: Floats) -> Floats:
    summary: Floats = _IN_STDS * np.sqrt(np.maximum(variances, 0))
    summary[0] = means
    summary[2:] += means
    return summary


@kernel
def apply_row(
    members: Floats, starts: Integers, columns: Integers, values: Floats, row: int, out: Floats
) -> None:
    """Write what each member predicts for reading `row` into (members,) `out`."""
    out[:] = 0.0
    for entry in range(starts[row], starts[row + 1]):
        variable, weight = members[columns[entry]], values[entry]
        for member in range(len(out)):
            out[member] += weight * variable[member]


@kernel
def _fill_moments(summary: Floats, members: Floats, weights: Floats, clusters: Integers) -> None:
    for i in range(len(members)):
        mean, variance = weighted_moments(members[i], weights[clusters[i]])
        summary[0, i], summary[1, i] = mean, np.sqrt(variance)


@kernel
def _predict(
    members: Floats,
    weights: Floats,
    clusters: Integers,
    homes: Integers,
    starts: Integers,
    columns: Integers,
    values: Floats,
) -> Floats:
    moments = np.zeros((2, len(starts) - 1))
    predicted = np.empty(members.shape[1])
    for row in range(len(homes)):
        apply_row(members, starts, columns, values, row, predicted)
        mean, variance = weighted_moments(predicted, weights[clusters[homes[row]]])
        moments[0, row], moments[1, row] = mean, variance
    return moments


@kernel
def predict_exactly(
    mean: Floats, covariance: Floats, starts: Integers, columns: Integers, values: Floats
) -> Floats:
    moments = np.zeros((2, len(starts) - 1))
    for row in range(len(starts) - 1):
        for a in range(starts[row], starts[row + 1]):
            moments[0, row] += values[a] * mean[columns[a]]
            for b in range(starts[row], starts[row + 1]):
                moments[1, row] += values[a] * values[b] * covariance[columns[a], columns[b]]
        moments[1, row] = max(moments[1, row], 0.0)
    return moments
