"""Random rotations of the anomalies that keep the mean and covariance (Sakov and Oke 2008).

A deterministic update lets a nonlinear model drive a few members away while the rest bunch up.
Rotating shares the spread out again.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import helmert

from assimilo_core.arrays import Floats, Integers
from assimilo_core.cycle import Cycle
from assimilo_core.filters.parts.subspace import blocks, by_layer
from assimilo_core.linalg import centred

# Up to this many members a rotation is drawn uniformly from all, at a cost cubic in them.
MOST_DENSE = 32
# Up to this many, a product with the rotation's matrix is quicker than two cosine transforms.
MOST_MULTIPLIED = 200


def rotate(members: Floats, cycle: Cycle) -> None:
    """Turn all rows of (variables, members) alike, in place, unless that would pass a bound.

    Confining the turned members would change their moments, and do so again in every cycle.
    """
    layers, limits = by_layer(members, cycle), cycle.model.limits
    moves = _draw(cycle.model.dimension, members.shape[1], cycle.randomness.stream("rotation"))
    if limits:
        turned = (block + moves(centred(block)) for block in blocks(layers[:1]))
        lowest, highest = np.hstack([(rows.min(axis=1), rows.max(axis=1)) for rows in turned])
        if ((lowest < limits.lower) | (highest > limits.upper)).any():
            return
    for block in blocks(layers):
        block += moves(centred(block))


def _draw(size: int, count: int, generator: np.random.Generator) -> Callable[[Floats], Floats]:
    """What one rotation adds to (rows, members) anomalies."""
    if count <= MOST_DENSE:
        matrix = _uniform(count, generator) - np.eye(count)
    else:
        order = np.append(0, 1 + generator.permutation(count - 1))
        moves = partial(_by_cosines, order, np.copysign(1, generator.random(count) - 0.5))
        if count > min(size, MOST_MULTIPLIED):
            return moves
        matrix = moves(np.eye(count))
    return lambda anomalies: anomalies @ matrix


def _uniform(count: int, generator: np.random.Generator) -> Floats:
    basis = _zero_sum_basis(count)
    turn, triangle = np.linalg.qr(generator.standard_normal((len(basis), len(basis))))
    turn *= np.copysign(1, triangle.diagonal())
    return np.asarray(basis.T @ turn @ basis)


def _by_cosines(order: Integers, signs: Floats, anomalies: Floats) -> Floats:
    """The first cosine is the mean. Shuffling and flipping the rest mixes every member with all."""
    return np.asarray(
        idct(dct(anomalies, norm="ortho")[:, order] * signs, norm="ortho") - anomalies
    )


@cache
def _zero_sum_basis(count: int) -> Floats:
    return np.asarray(helmert(count))
