"""The ensemble transform of every place, each by the readings near it.

A place has few variables, so its transform is applied to them without ever being formed. The two
functions of its Gram matrix that this takes are summed as Chebyshev series, to rounding error.
That is several times quicker than a decomposition, which is kept for very precise readings.
"""

from functools import cache

import numpy as np
from scipy.fft import dct

from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.filters.parts.localization import Places, row_of
from assimilo_core.filters.parts.small_matrices import (
    PAIR,
    combine,
    dot,
    gram_of_columns,
    gram_of_rows,
    multiply,
    orthogonalize_rows,
    padded,
    padded_zeros,
)
from assimilo_core.filters.parts.subspace import Scaled, Subspace
from assimilo_core.jit import kernel
from assimilo_core.linalg import centred
from assimilo_core.vectors import LANES, broadcast, load, multiply_add, store

# There is a series for eigenvalues up to each of these.
_BOUNDS = 2.0 ** np.arange(-6, 11.5, 0.5)
TOLERANCE = 1e-13
# Past this many terms for all of a place's variables, a decomposition is quicker.
MOST_TERMS = 3000
# Up to this many readings, Jacobi's rotations decompose more quickly than a call to LAPACK.
MOST_ROTATED = 24
# The rows of a place's work array.
_TARGET, _ANOMALIES, _CURRENT, _PREVIOUS, _MEAN, _SPREAD, _MOVES, _ROWS = range(8)


def transform_locally(layers: Floats, readings: Scaled, places: Places) -> None:
    """Update (layers, variables, members) in place."""
    root, innovations, _ = readings
    counts = np.diff(places.readings.starts)
    tables = (*places.variables[:2], *places.readings, int(counts.max(initial=0)), *_series())
    left = np.zeros(len(counts), np.bool_)
    _transform(layers, root, innovations, *tables, left)
    for place in np.flatnonzero(left).tolist():
        variables, _ = row_of(places.variables, place)
        near, scales = row_of(places.readings, place)
        local = Scaled(root[near] * scales[:, None], innovations[near] * scales, 1 / scales)
        layers[:, variables] += Subspace(local).transform(centred(layers.take(variables, axis=1)))


@cache
def _series() -> tuple[Floats, Integers, Floats]:
    """The bounds, where each one's terms start, and (terms, 2) coefficients.

    They are of 1 / (1 + x), which gives the mean, and of ((1 + x)^(-1/2) - 1) / x.
    """
    nodes = np.cos(np.pi * (np.arange(2048) + 0.5) / 2048)
    tables = []
    for bound in _BOUNDS:
        stretch = np.sqrt(1 + bound * (nodes + 1) / 2)
        values = np.column_stack([stretch**-2, -1 / (stretch * (1 + stretch))])
        table = dct(values, axis=0) / len(nodes)
        table[0] /= 2
        tables.append(table[: np.argmax(np.abs(table).max(axis=1) < TOLERANCE)])
    return _BOUNDS, np.cumsum([0, *map(len, tables)]), np.vstack(tables)


@kernel
def _transform(
    layers: Floats,
    root: Floats,
    innovations: Floats,
    variable_starts: Integers,
    variables: Integers,
    reading_starts: Integers,
    readings: Integers,
    scales: Floats,
    most_near: int,
    bounds: Floats,
    term_starts: Integers,
    terms: Floats,
    left: Mask,
) -> None:
    """Hunt, Kostelich and Szunyogh (2007), section 2.3. Marks the places that it `left` undone.

    With S the (readings, members) local root and d the innovations, anomalies a move by
    aᵀ (I + SᵀS)⁻¹ Sᵀd / √(members - 1) + ((I + SᵀS)^(-1/2) - I) a. Where readings are the fewer,
    f(SᵀS) Sᵀ = Sᵀ f(SSᵀ) gives the same from the smaller matrix.
    """
    count = layers.shape[2]
    local, misfits = padded_zeros(most_near, count), padded_zeros(1, most_near)
    side = padded(min(most_near, count))
    gram, work = padded_zeros(side, side), padded_zeros(_ROWS, count)
    for place in range(len(left)):
        first, near = reading_starts[place], reading_starts[place + 1] - reading_starts[place]
        for row in range(near):
            reading, scale = readings[first + row], scales[first + row]
            misfits[0, row] = scale * innovations[reading]
            _scale_row(root, reading, scale, local, row)
        few, size = near < count, min(near, count)
        if few:
            gram_of_rows(local, near, count, gram)
        else:
            gram_of_columns(local, near, count, gram)
        level = _level(gram, size, bounds)
        own = range(variable_starts[place], variable_starts[place + 1])
        by_series = level < len(bounds) and (
            (term_starts[level + 1] - term_starts[level]) * len(own) <= MOST_TERMS
        )
        if not by_series and not (
            few and near <= MOST_ROTATED and orthogonalize_rows(local, near, count, misfits[0])
        ):
            left[place] = True
            continue
        if few:
            for row in range(padded(near)):
                work[_TARGET, row] = misfits[0, row] if row < near else 0.0
        else:
            multiply(misfits, 0, local, near, count, work, _TARGET)
        for layer in range(len(layers)):
            for entry in own:
                members = layers[layer, variables[entry]]
                _centre(members, work, _ANOMALIES if few else _CURRENT)
                for row in range(padded(near) if few else 0):
                    product = dot(local, row, work, _ANOMALIES, count) if row < near else 0.0
                    work[_CURRENT, row] = product
                if by_series:
                    first, end = term_starts[level], term_starts[level + 1]
                    _sum(gram, size, terms, first, end, bounds[level], work)
                else:
                    _evaluate(local, near, count, work)
                shift = dot(work, _MEAN, work, _TARGET, size) / np.sqrt(count - 1)
                multiply(work, _SPREAD, local if few else gram, size, count, work, _MOVES)
                for member in range(count):
                    members[member] += shift + work[_MOVES, member]


@kernel(inner=True)
def _level(gram: Floats, size: int, bounds: Floats) -> int:
    """How many `bounds` lie below the Frobenius norm, which bounds the eigenvalues."""
    squares, level = 0.0, 0
    for row in range(size):
        squares += dot(gram, row, gram, row, size)
    while level < len(bounds) and bounds[level] ** 2 < squares:
        level += 1
    return level


@kernel(inner=True)
def _evaluate(local: Floats, near: int, count: int, work: Floats) -> None:
    """As `_sum`, where the rows of `local` are orthogonal and so their Gram matrix is diagonal."""
    for row in range(padded(near)):
        stretch = np.sqrt(1 + dot(local, row, local, row, count)) if row < near else 1.0
        work[_MEAN, row] = work[_CURRENT, row] / stretch**2
        work[_SPREAD, row] = -work[_CURRENT, row] / (stretch * (1 + stretch))


@kernel(inner=True)
def _sum(
    gram: Floats, size: int, terms: Floats, first: int, end: int, bound: float, work: Floats
) -> None:
    """Both series in `gram`, times the row `_CURRENT` of `work`, into `_MEAN` and `_SPREAD`."""
    stride, current, previous = work.shape[1], _CURRENT, _PREVIOUS
    for j in range(0, padded(size), LANES):
        for row in (_PREVIOUS, _MEAN, _SPREAD):
            store(work, row * stride + j, broadcast(0.0))
    # The recurrence doubles from its second step on.
    stretch, twice = broadcast(2 / bound), broadcast(1.0)
    for term in range(first, end):
        of_mean, of_spread = broadcast(terms[term, 0]), broadcast(terms[term, 1])
        for column in range(0, size, PAIR):
            low, high = combine(work, current, gram, size, column)
            for j, product in ((column, low), (column + LANES, high)):
                now, before = load(work, current * stride + j), load(work, previous * stride + j)
                following = multiply_add(
                    stretch, product, broadcast(0.0) - multiply_add(twice, now, before)
                )
                store(work, previous * stride + j, following)
                mean, spread = _MEAN * stride + j, _SPREAD * stride + j
                store(work, mean, multiply_add(of_mean, now, load(work, mean)))
                store(work, spread, multiply_add(of_spread, now, load(work, spread)))
        current, previous = previous, current
        stretch, twice = broadcast(4 / bound), broadcast(2.0)


@kernel(inner=True)
def _scale_row(source: Floats, row: int, scale: float, target: Floats, target_row: int) -> None:
    count = source.shape[1]
    for j in range(0, count - LANES + 1, LANES):
        scaled = broadcast(scale) * load(source, row * count + j)
        store(target, target_row * target.shape[1] + j, scaled)
    for j in range(count - count % LANES, count):
        target[target_row, j] = scale * source[row, j]


@kernel(inner=True)
def _centre(members: Floats, work: Floats, row: int) -> None:
    """As `linalg.centred`, into a row of `work`."""
    first, shift = members[0], 0.0
    for member in range(len(members)):
        shift += members[member] - first
    shift /= len(members)
    for member in range(len(members)):
        work[row, member] = members[member] - first - shift
