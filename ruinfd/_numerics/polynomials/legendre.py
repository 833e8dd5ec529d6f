"""Legendre polynomials P_k on the unit cell 0 ≤ ξ ≤ 1. A function on a cell is held as its coefficients."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import roots_legendre

from ..._base.types import Array
from ..compiled import inline_in_place, kernel_in_place


def basis(points: Array, order: int) -> Array:
    """P_k(points), with k along a new last axis."""
    table = np.empty((order, points.size))
    _basis(np.array(points, float).ravel(), table)
    return table.T.reshape(*points.shape, order)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss nodes and weights, the weights summing to 1."""
    nodes, _ = roots_legendre(count)
    # The weights that integrate P_0 ... P_(count-1) exactly at the nodes as rounded.
    weights = np.linalg.inv(basis((nodes + 1) / 2, count))[0]
    return (nodes + 1) / 2, weights.copy()


def precise_basis(points: Array, order: int) -> Array:
    return legvander(2 * points - 1, order - 1)


@cache
def precise_gauss(count: int) -> tuple[Array, Array]:
    """In extended precision, for the tables that every cell shares.

    Their rounding acts like an error in the mean claim that no comparison of orders shows, and a small loading
    magnifies it.
    """
    nodes = (roots_legendre(count)[0].astype(np.longdouble) + 1) / 2
    for _ in range(2):  # Newton's method
        values = precise_basis(nodes, count + 1)
        slope = values @ derivative(count + 1)[:, -1]
        nodes = nodes - values[:, -1] / slope
    return nodes, 1 / (nodes * (1 - nodes) * slope**2)


@cache
def to_values(order: int) -> Array:
    """`coefficients @ to_values(order)` are the values at the Gauss nodes."""
    return np.ascontiguousarray(basis(gauss(order)[0], order).T)


@cache
def to_coefficients(order: int) -> Array:
    """`values @ to_coefficients(order)` interpolates values at the Gauss nodes."""
    return np.linalg.inv(to_values(order))


@cache
def chebyshev_points(count: int) -> Array:
    """Chebyshev points with both ends, so that no step hides beside an end."""
    return (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2


@cache
def sampler(order: int, count: int) -> Array:
    """`coefficients @ sampler(order, count)` are the values at `chebyshev_points(count)`."""
    return np.ascontiguousarray(basis(chebyshev_points(count), order).T)


@cache
def _fitter(count: int) -> Array:
    return np.linalg.inv(sampler(count, count))


def fit(values: Array) -> Array:
    """The coefficients that interpolate values at `chebyshev_points`, along the last axis. Exact for a constant."""
    coefficients = (values - values[..., :1]) @ _fitter(values.shape[-1])
    coefficients[..., 0] += values[..., 0]
    return coefficients


@cache
def left_end(order: int) -> Array:
    """P_k(0). At the right end every P_k is 1."""
    return (-1.0) ** np.arange(order)


@cache
def derivative(order: int) -> Array:
    """`derivative(order) @ coefficients` are those of d/dξ."""
    row, column = np.indices((order, order))
    return np.where((column > row) & ((column - row) % 2 == 1), 2.0 * (2 * row + 1), 0.0)


def to_parts(starts: Array, widths: Array, order: int) -> Array:
    """For each part [start, start + width] of the unit cell, the matrix from the cell's coefficients to the part's."""
    values = basis(starts[:, None] + widths[:, None] * gauss(order)[0], order)
    matrices = np.triu(to_coefficients(order).T @ values)
    matrices[:, 0, 0] = 1.0
    return matrices


def from_parts(matrices: Array, widths: Array) -> Array:
    """The adjoints of `to_parts`: summed over a cell's parts, they project onto polynomials on the whole cell."""
    norms = 2.0 * np.arange(matrices.shape[-1]) + 1
    return np.ascontiguousarray(matrices.transpose(0, 2, 1)) * (norms[:, None] / norms) * widths[:, None, None]


@cache
def halves(order: int) -> tuple[Array, Array]:
    """`to_parts` and `from_parts` for the two halves of a cell."""
    nodes, weights = precise_gauss(order)
    test = precise_basis(nodes, order).T * weights * (2 * np.arange(order) + 1)[:, None]
    down = np.triu([test @ precise_basis((nodes + half) / 2, order) for half in (0, 1)])
    return down.astype(float), from_parts(down, np.full(2, 0.5)).astype(float)


@inline_in_place
def fill_basis(points: Array, out: Array) -> None:
    """out[k, q] = P_k(points[q]), by the three-term recurrence."""
    for q in range(out.shape[1]):
        out[0, q] = 1.0
    if out.shape[0] > 1:
        for q in range(out.shape[1]):
            out[1, q] = 2.0 * points[q] - 1.0
    for k in range(2, out.shape[0]):
        fall = (k - 1.0) / k
        for q in range(out.shape[1]):
            product = out[1, q] * out[k - 1, q]
            out[k, q] = product + fall * (product - out[k - 2, q])


@kernel_in_place
def _basis(points: Array, out: Array) -> None:
    fill_basis(points, out)
