"""Small dense systems inside kernels, where a call of LAPACK would cost more than it saves."""

from ..._base.types import Array, Indices
from ..compiled import kernel_in_place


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
    for k in range(size):
        best = k
        for m in range(k + 1, size):
            if abs(matrices[i, m, k]) > abs(matrices[i, best, k]):
                best = m
        swaps[i, k] = best
        for n in range(size if best != k else 0):
            matrices[i, k, n], matrices[i, best, n] = matrices[i, best, n], matrices[i, k, n]
        matrices[i, k, k] = inverse = 1.0 / matrices[i, k, k]
        pivot_row = matrices[i, k, k + 1 :]
        for m in range(k + 1, size):
            matrices[i, m, k] = factor = matrices[i, m, k] * inverse
            row = matrices[i, m, k + 1 :]
            for n in range(row.size):
                row[n] -= factor * pivot_row[n]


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
