"""Integrals of a survival function that keep their relative accuracy far in the tail."""

import math

import numpy as np

from .._base.types import EPSILON, Array, Function
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import tabulate
from ..claims import Law
from ._classify import last_where

_POINTS = 20


def rule(left: Array, width: Array, points: int = _POINTS) -> tuple[Array, Array]:
    """Gauss's nodes and weights, with one more axis than `left`."""
    nodes, weights = legendre.gauss(points)
    return left[..., None] + width[..., None] * nodes, width[..., None] * weights


def integrals(function: Function, left: Array, width: Array, points: int = _POINTS) -> Array:
    nodes, weights = rule(left, width, points)
    return (function(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=-1)


def between(function: Function, edges: Array, left: Array, width: Array) -> Array:
    """The integrals over [left, left + width], cut at the last edge, of a function that is smooth between edges."""
    # Summed from the top, where a tail is small.
    beyond = np.append(np.cumsum(integrals(function, edges[:-1], np.diff(edges))[::-1])[::-1], 0.0)
    left = np.minimum(left, edges[-1])
    width = np.minimum(width, edges[-1] - left)
    first = np.minimum(edges.searchsorted(left, side="right"), edges.size - 1)
    last = np.maximum(edges.searchsorted(left + width, side="right") - 1, first)
    head = integrals(function, left, np.minimum(width, edges[first] - left))
    foot = integrals(function, edges[last], np.maximum(width - (edges[last] - left), 0.0))
    return head + (beyond[first] - beyond[last]) + foot


def end_of(law: Law, level: float) -> tuple[float, float]:
    """Neighbouring points between which the continuous part of P(X > x) falls to `level`; at most 1e100 claims."""
    return last_where(
        lambda x: law._table.continuous_sf(x) > level, law._table.scale / 2**100, law._table.scale * 2**333
    )


def smooth_pieces(law: Law, low: float, high: float, level: float) -> Array:
    """Edges between which the continuous part of P(X > x) is smooth, and falls by no more than a factor of 1000."""
    first = low or min(law._table.scale, high) / 4
    edges = np.geomspace(first, high, 2 + math.ceil(math.log2(high) - math.log2(first)))
    edges = np.union1d([low, high], np.concatenate((edges[1:-1], [first], law._table.knots)).clip(low, high))

    def enough(left: Array, right: Array) -> Array:
        # A power of x at 0 soon stops mattering. Below a policy limit, the function has the rounding of its atom.
        return np.where(left == 0, 1e-17 * np.sqrt(law._table.scale / right), level) + 16 * EPSILON * law._table.steps(
            left
        )

    with np.errstate(all="ignore"):
        table, _ = tabulate(law._table.continuous_sf, edges, rtol=1e-12, floor=enough, steepest=1e3)
    return np.append(table.left, high)


def tail_integral(law: Law, left: Array, width: Array, power: int) -> Array:
    """The integral of P(X > x)/x^power over [left, left + width], for a heavy tail; `width` may be infinite."""
    end = end_of(law, 1e-290)[0]
    low = min(left.min(), end / 2)
    edges = np.union1d(smooth_pieces(law, low, end, 1e-305), law._table.atoms[0][law._table.atoms[0] > low])

    def function(x: Array) -> Array:
        return law.sf(x) * (law._table.scale / x) ** power if power else law.sf(x)

    inside = between(function, edges, left, width) / law._table.scale**power
    # Beyond 1e100 claims a slow power still counts. It is continued with the index that it has there.
    near, far = law.sf(edges[-1] * np.array([0.5, 1.0]))
    if not near > far > 1e-280:
        return inside
    decay = math.log2(near / far) + power - 1
    rest = far * edges[-1] ** (1 - power) / decay
    with np.errstate(over="ignore"):
        return inside - rest * np.expm1(-decay * np.log(np.maximum((left + width) / edges[-1], 1.0)))
