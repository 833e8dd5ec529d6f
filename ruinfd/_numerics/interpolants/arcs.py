"""Functions that are a parabola on each cell: through given nodes, their values, and their means over intervals."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..compiled import inline_in_place, kernel

TERMS = 3
_TINY = 0.01  # of a cell. If both its neighbours are narrower, they may hold jumps, and say nothing of its curvature.
_SAME = 1e-13  # relative: nodes this close are one


class Arcs(NamedTuple):
    """Legendre coefficients, shape (cells, 3), between the `edges`. Outside those the function stays as it ends."""

    edges: Array
    coefficients: Array

    @classmethod
    def through(cls, x: Array, values: Array) -> "Arcs":
        """The function through these nodes. Each cell is curved as its gentler side is, so no kink or jump spreads."""
        return cls(x, _through(x, values))

    def __call__(self, x: Array) -> Array:
        """The values at a flat array. They come quickest if x rises."""
        return self.shifted(x, np.zeros(1), np.ones(1))

    def shifted(self, x: Array, shifts: Array, weights: Array) -> Array:
        """The sum of weight·f(x + shift)."""
        return _shifted(self.edges, self.coefficients, np.ascontiguousarray(x), shifts, weights)

    def integrals(self) -> Array:
        """The integral up to each edge, as two numbers whose sum has twice the digits of one."""
        return _running_sums(np.diff(self.edges) * self.coefficients[:, 0])

    def means(self, starts: Array, ends: Array, integrals: Array | None = None) -> Array:
        """The mean between each start and its end, in either order. `integrals` saves finding those again."""
        return _means(self.edges, self.coefficients, self.integrals() if integrals is None else integrals, starts, ends)


def distinct(x: Array) -> Array:
    """The nodes in order, less those that rounding cannot tell from the next."""
    x = np.sort(x)
    return x[np.append(np.diff(x) > _SAME * x[1:], True)]


@kernel
def _through(x: Array, values: Array) -> Array:
    cells = x.size - 1
    out, slopes = np.zeros((cells, TERMS)), np.empty(cells)
    for k in range(cells):
        slopes[k] = (values[k + 1] - values[k]) / (x[k + 1] - x[k])
    for k in range(cells):
        curvature = 0.0
        if 0 < k < cells - 1 and x[k + 2] - x[k - 1] > (1 + _TINY) * (x[k + 1] - x[k]):
            before = (slopes[k] - slopes[k - 1]) / (x[k + 1] - x[k - 1])
            after = (slopes[k + 1] - slopes[k]) / (x[k + 2] - x[k])
            if (before > 0) == (after > 0):
                curvature = before if abs(before) < abs(after) else after
        out[k, 2] = curvature * (x[k + 1] - x[k]) * (x[k + 1] - x[k]) / 6
        out[k, 1] = (values[k + 1] - values[k]) / 2
        out[k, 0] = (values[k + 1] + values[k]) / 2 - out[k, 2]
    return out


@inline_in_place
def cell_near(edges: Array, x: float, cell: int) -> int:
    """The cell of x, or the nearest one, sought from this `cell`."""
    last = edges.size - 2
    for _ in range(3):
        if cell < last and edges[cell + 1] <= x:
            cell += 1
        elif cell == 0 or edges[cell] <= x:
            return cell
    low, high = 0, last
    while low < high:
        middle = (low + high + 1) // 2
        if edges[middle] <= x:
            low = middle
        else:
            high = middle - 1
    return low


@inline_in_place
def _mean_in(edges: Array, coefficients: Array, cell: int, start: float, end: float) -> float:
    scale = 2 / (edges[cell + 1] - edges[cell])
    a, b = (start - edges[cell]) * scale - 1, (end - edges[cell]) * scale - 1
    square = (a * a + a * b + b * b - 1) / 2
    return coefficients[cell, 0] + coefficients[cell, 1] * (a + b) / 2 + coefficients[cell, 2] * square


@kernel
def _shifted(edges: Array, coefficients: Array, x: Array, shifts: Array, weights: Array) -> Array:
    out, first = np.zeros(x.size), _mean_in(edges, coefficients, 0, edges[0], edges[0])
    for k in range(shifts.size):
        cell = 0
        for i in range(x.size):
            y = min(x[i] + shifts[k], edges[-1])
            if y <= edges[0]:
                out[i] += weights[k] * first
            else:
                cell = cell_near(edges, y, cell)
                out[i] += weights[k] * _mean_in(edges, coefficients, cell, y, y)
    return out


def _running_sums(parts: Array) -> Array:
    """The sums as they round, and the sums of what each addition lost (Knuth's two-sum)."""
    sums = np.zeros((2, parts.size + 1))
    before, after = sums[0, :-1], np.cumsum(parts, out=sums[0, 1:])
    added = after - before
    np.cumsum((before - (after - added)) + (parts - added), out=sums[1, 1:])
    return sums


@kernel
def _means(edges: Array, coefficients: Array, integrals: Array, starts: Array, ends: Array) -> Array:
    out, left, right = np.empty(starts.size), 0, 0
    for i in range(starts.size):
        start, end = min(starts[i], ends[i]), max(starts[i], ends[i])
        a, b = min(max(start, edges[0]), edges[-1]), min(max(end, edges[0]), edges[-1])
        left, right = cell_near(edges, a, left), cell_near(edges, b, right)
        if left == right:
            mean = _mean_in(edges, coefficients, left, a, b)
        else:
            total = (integrals[0, right] - integrals[0, left + 1]) + (integrals[1, right] - integrals[1, left + 1])
            total += (edges[left + 1] - a) * _mean_in(edges, coefficients, left, a, edges[left + 1])
            mean = (total + (b - edges[right]) * _mean_in(edges, coefficients, right, edges[right], b)) / (b - a)
        if start < a < end:
            mean += (_mean_in(edges, coefficients, left, a, a) - mean) * (a - start) / (b - start)
        if start < b < end:
            mean += (_mean_in(edges, coefficients, right, b, b) - mean) * (end - b) / (end - start)
        out[i] = mean
    return out
