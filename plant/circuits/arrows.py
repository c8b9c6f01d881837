"""Symmetric matrices that are tridiagonal but for a full last row, and solving many of them side by side.

A matrix is three rows: its diagonal, the entries beside that, and its last row. Matrices that are
solved together are stacked along a third axis, so that the inner loops vectorise.
"""

import numpy as np

from packemu.core.arrays import Array
from packemu.core.compiled import kernel

DIAGONAL, BESIDE, BORDER = range(3)


@kernel
def factor(matrices: Array) -> Array:
    """L·D·Lᵀ of each positive definite matrix: 1/D, and L's two kinds of entries, in the same layout."""
    last, factors = matrices.shape[1] - 1, matrices.copy()
    for row in range(last):
        for k in range(matrices.shape[2]):
            inverse = factors[DIAGONAL, row, k] = 1.0 / factors[DIAGONAL, row, k]
            beside, border = factors[BESIDE, row, k], factors[BORDER, row, k]
            if abs(border) < 1e-30:  # subnormal numbers are very slow
                border = 0.0
            factors[DIAGONAL, row + 1, k] -= beside * beside * inverse
            factors[BORDER, row + 1, k] -= beside * border * inverse
            factors[DIAGONAL, last, k] -= border * border * inverse
            factors[BESIDE, row, k], factors[BORDER, row, k] = beside * inverse, border * inverse
    for k in range(matrices.shape[2]):
        factors[DIAGONAL, last, k] = 1.0 / factors[DIAGONAL, last, k]
    return factors


@kernel
def solve(factors: Array, right: Array) -> Array:
    """The solution for one right side, with a column for each matrix."""
    last, count = right.size - 1, factors.shape[2]
    x, carried, end = np.empty((last + 1, count)), np.zeros(count), np.full(count, right[last])
    inverse, beside, border = factors[DIAGONAL], factors[BESIDE], factors[BORDER]
    for row in range(last):
        for k in range(count):
            value = right[row] + 1e-200 - carried[k]  # the tiny term keeps decaying tails from going subnormal
            carried[k] = beside[row, k] * value
            end[k] -= border[row, k] * value
            x[row, k] = value * inverse[row, k]
    for k in range(count):
        end[k] *= inverse[last, k]
        x[last, k] = carried[k] = end[k]
    for row in range(last - 1, -1, -1):
        for k in range(count):
            carried[k] = x[row, k] - beside[row, k] * carried[k] - border[row, k] * end[k]
            x[row, k] = carried[k]
    return x


@kernel
def times(matrix: Array, x: Array) -> Array:
    """The product of one matrix and a vector."""
    last, product = x.size - 1, np.zeros(x.size)
    for row in range(last):
        product[row] += matrix[DIAGONAL, row] * x[row] + matrix[BESIDE, row] * x[row + 1]
        product[row] += matrix[BORDER, row] * x[last]
        product[row + 1] += matrix[BESIDE, row] * x[row]
        product[last] += matrix[BORDER, row] * x[row]
    product[last] += matrix[DIAGONAL, last] * x[last]
    return product


@kernel
def solve_sum(matrix: Array, factors: Array, weights: Array, approximate: Array, right: Array) -> Array:
    """Solve (matrix + Σ weights·M⁻¹)·x = right by conjugate gradients, where `factors` are those of the Ms.

    `approximate` holds the factors of one matrix that is within a small factor of that sum.
    """
    x, residual, direction = np.zeros(right.size), right.copy(), np.zeros(right.size)
    size = first = 0.0
    for iteration in range(40):
        guess, previous, size = solve(approximate, residual), size, 0.0
        for row in range(x.size):
            size += residual[row] * guess[row, 0]
        first = max(first, size)
        if size <= 1e-13 * first + 1e-100:
            break
        for row in range(x.size):
            direction[row] = guess[row, 0] + (size / previous * direction[row] if iteration else 0.0)
        image, parts, curvature = times(matrix, direction), solve(factors, direction), 0.0
        for row in range(x.size):
            for k in range(weights.size):
                image[row] += weights[k] * parts[row, k]
            curvature += image[row] * direction[row]
        for row in range(x.size):
            x[row] += size / curvature * direction[row]
            residual[row] -= size / curvature * image[row]
    return x
