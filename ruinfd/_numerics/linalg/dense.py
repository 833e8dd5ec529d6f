"""Small dense systems inside kernels, where a call of LAPACK would cost more than it saves."""

from ..._base.types import Array, Indices
from ..compiled import inline_in_place, kernel_in_place

_PANEL = 4  # columns, as `_update_rest` is written out


@kernel_in_place
def factorise_lu(matrices: Array, i: int, swaps: Indices, scales: Array) -> None:
    """Matrix i in place, with row pivoting after each row is scaled to a largest entry of 1."""
    size = matrices.shape[1]
    for m in range(size):
        largest = 0.0
        for n in range(size):
            largest = max(largest, abs(matrices[i, m, n]))
        scales[i, m] = scale = 1.0 / largest
        for n in range(size):
            matrices[i, m, n] *= scale
    for first in range(0, size, _PANEL):
        end = min(first + _PANEL, size)
        for k in range(first, end):
            _eliminate_column(matrices, i, swaps, k, end)
        for k in range(first, end):  # The panel's own rows, to its right.
            pivot_row = matrices[i, k, end:]
            for m in range(k + 1, end):
                row, factor = matrices[i, m, end:], matrices[i, m, k]
                for n in range(row.size):
                    row[n] -= factor * pivot_row[n]
        if end < size:
            _update_rest(matrices[i], first, end)


@inline_in_place
def _eliminate_column(matrices: Array, i: int, swaps: Indices, k: int, end: int) -> None:
    """Within the panel that ends at the column `end`. The diagonal keeps the pivot's inverse."""
    size, best = matrices.shape[1], k
    for m in range(k + 1, size):
        if abs(matrices[i, m, k]) > abs(matrices[i, best, k]):
            best = m
    swaps[i, k] = best
    for n in range(size if best != k else 0):
        matrices[i, k, n], matrices[i, best, n] = matrices[i, best, n], matrices[i, k, n]
    matrices[i, k, k] = inverse = 1.0 / matrices[i, k, k]
    for m in range(k + 1, size):
        matrices[i, m, k] = factor = matrices[i, m, k] * inverse
        for n in range(k + 1, end):
            matrices[i, m, n] -= factor * matrices[i, k, n]


@inline_in_place
def _update_rest(matrix: Array, k: int, end: int) -> None:
    """With all four rows of a panel at once, so that each entry is read and written a quarter as often."""
    row0, row1, row2, row3 = matrix[k, end:], matrix[k + 1, end:], matrix[k + 2, end:], matrix[k + 3, end:]
    for m in range(end, matrix.shape[0]):
        row, a, b, c, d = matrix[m, end:], matrix[m, k], matrix[m, k + 1], matrix[m, k + 2], matrix[m, k + 3]
        for n in range(row.size):
            row[n] -= a * row0[n] + b * row1[n] + c * row2[n] + d * row3[n]


@kernel_in_place
def solve_lu(factors: Array, i: int, swaps: Indices, scales: Array, sides: Array, column: int) -> None:
    """In place, for the right side sides[i, column]."""
    size, x = factors.shape[1], sides[i, column]
    for k in range(size):
        x[k] *= scales[i, k]
    for k in range(size):
        x[k], x[swaps[i, k]] = x[swaps[i, k]], x[k]
    for m in range(size):
        total = 0.0
        for n in range(m):
            total += factors[i, m, n] * x[n]
        x[m] -= total
    for m in range(size - 1, -1, -1):
        total, row, known = 0.0, factors[i, m, m + 1 :], x[m + 1 :]
        for n in range(row.size):
            total += row[n] * known[n]
        x[m] = (x[m] - total) * factors[i, m, m]
