"""What some readings would tell of the targets, whatever values they turn out to have."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.sparse import csr_array

from assimilo_core.arrays import Floats, Integers
from assimilo_core.errors import InputError
from assimilo_core.interruption import may_stop

# Pairs of a reading and a target that it reaches.
MOST_PAIRS = 25_000_000
BLOCK_READINGS, BLOCK_PAIRS = 256, 4_000_000
# Keeps flawless readings of one thing from making a singular matrix.
NEARLY_ONE = 1 - 1e-10
# Readings may seem to take this many times a target's variance by rounding alone.
ALL_OF_IT = 1.001


class Tapered(NamedTuple):
    """Tapered covariances need not be those of any distribution: not where the radius is over
    half a ring, nor where all readings reach one parameter."""

    variances: Floats
    """Of each target."""
    in_turn: Callable[[int], tuple[list[int], list[float]]]
    """Chooses so many readings, with their falls, in a way that cannot take too much."""


class Outlook(NamedTuple):
    """Readings are in units of their innovation's std, and targets times the root of their weight.

    With E for `effects` and C for the correlations, a set A of readings takes
    trace(E_Aᵀ C_AA⁻¹ E_A) from `variance`.
    """

    variance: float
    """Of the targets, summed."""
    effects: Floats | csr_array
    """(readings, targets): their covariances. The targets may be in any orthonormal basis."""
    correlations: Callable[[Integers], Floats]
    """(given, readings): between the innovations of the given readings and of all."""
    tapered: Tapered | None = None

    def falls(self) -> Floats:
        """From each reading alone."""
        return np.asarray((self.effects * self.effects) @ np.ones(self.effects.shape[1]))

    def overlaps(self, readings: Integers) -> Floats:
        """These rows of E Eᵀ."""
        if isinstance(self.effects, np.ndarray):
            return np.asarray(self.effects[readings] @ self.effects.T)
        return np.asarray((self.effects @ self.effects[readings].T).toarray().T)

    def is_possible(self, readings: Integers) -> bool:
        """Whether these readings together leave each target a variance of at least zero."""
        if self.tapered is None:
            return True
        correlations = NEARLY_ONE * self.correlations(readings)[:, readings]
        np.fill_diagonal(correlations, 1)
        try:
            root = np.linalg.cholesky(correlations)
        except np.linalg.LinAlgError:
            return False
        whitening = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
        effects, taken = self.effects[readings], np.zeros(self.effects.shape[1])
        for block in blocks(*effects.shape):
            taken += np.square(effects.T @ whitening[block].T).sum(axis=1)
        return not (taken > ALL_OF_IT * self.tapered.variances).any()

    def worths(self) -> Floats:
        """What is lost by leaving out each reading, with all the others kept.

        Given the others, reading i brings the innovation (C⁻¹ y)ᵢ, whose variance is (C⁻¹)ᵢᵢ.
        """
        count = self.effects.shape[0]
        precision = _inverse(self.correlations(np.arange(count)))
        lost = np.empty(count)
        for block in blocks(*self.effects.shape):
            lost[block] = np.square(self.effects.T @ precision[:, block]).sum(axis=0)
        return np.asarray(lost / np.diag(precision))


def blocks(readings: int, targets: int) -> Iterator[slice]:
    """Of so few readings that a dense matrix of them by the targets is small."""
    size = max(min(BLOCK_READINGS, BLOCK_PAIRS // targets), 1)
    for first in range(0, readings, size):
        may_stop()
        yield slice(first, first + size)


def check_pairs(pairs: float, remedy: str = "") -> None:
    if pairs > MOST_PAIRS:
        raise InputError(
            f"this would relate {pairs:.3g} pairs of a reading and a variable, and the limit is "
            f"{MOST_PAIRS:.3g}; name fewer `candidates`{remedy}"
        )


def _inverse(correlations: Floats) -> Floats:
    try:
        return np.asarray(cho_solve(cho_factor(correlations), np.eye(len(correlations))))
    except np.linalg.LinAlgError:
        # Flawless sensors that repeat each other.
        values, vectors = np.linalg.eigh(correlations)
        return np.asarray(vectors / np.maximum(np.abs(values), 1e-14) @ vectors.T)
