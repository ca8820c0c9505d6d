"""Algebra of matrices so small that a call to BLAS would cost more than the arithmetic.

Arrays come from `padded_zeros`, and hold zeros beyond the width in use, up to a whole `PAIR`.
"""

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.jit import kernel
from assimilo_core.vectors import (
    LANES,
    Vector,
    aligned_zeros,
    broadcast,
    load,
    multiply_add,
    store,
    sum_lanes,
)

# Two vectors at a time keep the processor busy while each waits for its last sum.
PAIR = 2 * LANES
# Rows count as orthogonal below this cosine, and as mere rounding below this share of the longest.
ORTHOGONAL, ROUNDING = 1e-15, 1e-14
MOST_SWEEPS = 30


@kernel(inner=True)
def padded(width: int) -> int:
    return -(-width // PAIR) * PAIR


@kernel
def padded_zeros(rows: int, width: int) -> Floats:
    return aligned_zeros(rows * padded(width)).reshape(rows, padded(width))


@kernel(inner=True)
def dot(left: Floats, left_row: int, right: Floats, right_row: int, width: int) -> float:
    """Of a row of each."""
    a, b = left_row * left.shape[1], right_row * right.shape[1]
    low = high = broadcast(0.0)
    for j in range(0, width, PAIR):
        low = multiply_add(load(left, a + j), load(right, b + j), low)
        high = multiply_add(load(left, a + j + LANES), load(right, b + j + LANES), high)
    return sum_lanes(low + high)


@kernel(inner=True)
def combine(
    weights: Floats, row: int, matrix: Floats, rows: int, column: int
) -> tuple[Vector, Vector]:
    """`weights[row, :rows] @ matrix[:rows]`, for the pair of vectors from `column` on."""
    stride = matrix.shape[1]
    low = high = odd_low = odd_high = broadcast(0.0)
    for half in range(rows // 2):
        at = 2 * half * stride + column
        weight, odd_weight = (
            broadcast(weights[row, 2 * half]),
            broadcast(weights[row, 2 * half + 1]),
        )
        low = multiply_add(weight, load(matrix, at), low)
        high = multiply_add(weight, load(matrix, at + LANES), high)
        odd_low = multiply_add(odd_weight, load(matrix, at + stride), odd_low)
        odd_high = multiply_add(odd_weight, load(matrix, at + stride + LANES), odd_high)
    if rows % 2:
        at, weight = (rows - 1) * stride + column, broadcast(weights[row, rows - 1])
        low = multiply_add(weight, load(matrix, at), low)
        high = multiply_add(weight, load(matrix, at + LANES), high)
    return low + odd_low, high + odd_high


@kernel(inner=True)
def multiply(
    weights: Floats, row: int, matrix: Floats, rows: int, width: int, out: Floats, out_row: int
) -> None:
    """`out[out_row, :width] = weights[row, :rows] @ matrix[:rows, :width]`"""
    for column in range(0, width, PAIR):
        low, high = combine(weights, row, matrix, rows, column)
        store(out, out_row * out.shape[1] + column, low)
        store(out, out_row * out.shape[1] + column + LANES, high)


@kernel(inner=True)
def gram_of_rows(matrix: Floats, rows: int, width: int, gram: Floats) -> None:
    """`gram[:rows, :rows] = M Mᵀ`, with M `matrix[:rows, :width]`."""
    for i in range(rows):
        for j in range(0, padded(rows), LANES):
            store(gram, i * gram.shape[1] + j, broadcast(0.0))
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = dot(matrix, i, matrix, j, width)


@kernel(inner=True)
def gram_of_columns(matrix: Floats, rows: int, width: int, gram: Floats) -> None:
    """`gram[:width, :width] = Mᵀ M`. The lower half goes by blocks of four rows and a pair."""
    stride, side = matrix.shape[1], gram.shape[1]
    for block in range((width + 3) // 4):
        i = 4 * block
        for j in range(0, i + 4, PAIR):
            a = b = c = d = e = f = g = h = broadcast(0.0)
            for row in range(rows):
                low, high = load(matrix, row * stride + j), load(matrix, row * stride + j + LANES)
                a, b = _add_scaled(matrix[row, i], low, high, a, b)
                c, d = _add_scaled(matrix[row, i + 1], low, high, c, d)
                e, f = _add_scaled(matrix[row, i + 2], low, high, e, f)
                g, h = _add_scaled(matrix[row, i + 3], low, high, g, h)
            for k, sums in enumerate((a, b, c, d, e, f, g, h)):
                store(gram, (i + k // 2) * side + j + k % 2 * LANES, sums)
    for i in range(width):
        for j in range(padded(i + 1), padded(width)):
            gram[i, j] = gram[j, i] if j < width else 0.0


@kernel
def orthogonalize_rows(matrix: Floats, rows: int, width: int, beside: Floats) -> bool:
    """Turn M, `matrix[:rows, :width]`, into Σ Vᵀ of its singular value decomposition, and
    `beside[:rows]` into Uᵀ times it, by Jacobi's rotations. Returns whether they converged."""
    squares = np.empty(rows)
    for _ in range(MOST_SWEEPS):
        largest, turned = 0.0, False
        for i in range(rows):
            squares[i] = dot(matrix, i, matrix, i, width)
            largest = max(largest, squares[i])
        for i in range(rows):
            if squares[i] < ROUNDING**2 * largest:
                matrix[i] = 0.0
        for i in range(rows):
            for j in range(i):
                product = dot(matrix, i, matrix, j, width)
                if product**2 > ORTHOGONAL**2 * abs(squares[i] * squares[j]):
                    half = (squares[j] - squares[i]) / 2
                    tangent = product / (half + np.copysign(np.sqrt(half**2 + product**2), half))
                    _rotate_rows(matrix, i, j, width, beside, tangent)
                    squares[i] -= tangent * product
                    squares[j] += tangent * product
                    turned = True
        if not turned:
            return True
    return False


@kernel(inner=True)
def _rotate_rows(
    matrix: Floats, i: int, j: int, width: int, beside: Floats, tangent: float
) -> None:
    cosine = 1 / np.sqrt(1 + tangent**2)
    sine, stride = cosine * tangent, matrix.shape[1]
    beside[i], beside[j] = (
        cosine * beside[i] - sine * beside[j],
        sine * beside[i] + cosine * beside[j],
    )
    for column in range(0, width, LANES):
        a, b = load(matrix, i * stride + column), load(matrix, j * stride + column)
        store(matrix, i * stride + column, multiply_add(broadcast(-sine), b, broadcast(cosine) * a))
        store(matrix, j * stride + column, multiply_add(broadcast(sine), a, broadcast(cosine) * b))


@kernel(inner=True)
def _add_scaled(
    number: float, low: Vector, high: Vector, low_sum: Vector, high_sum: Vector
) -> tuple[Vector, Vector]:
    factor = broadcast(number)
    return multiply_add(factor, low, low_sum), multiply_add(factor, high, high_sum)
