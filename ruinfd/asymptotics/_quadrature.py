"""Integrals of a survival function that keep their relative accuracy far in the tail."""

import math

import numpy as np

from .._base.types import EPSILON, Array, Function
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import tabulate
from ..claims._law import Law, table_of
from ..claims._table import LawTable
from ..claims._tails import last_where

_POINTS = 20  # of Gauss's rule: exact to rounding where a smooth function falls by no more than _STEEPEST
_STEEPEST = 1e3
_RTOL = 1e-12  # to which P(X > x) is a polynomial between edges
_NEGLIGIBLE = 1e-17  # of the mean: below its rounding
_FARTHEST = 2**333  # 1e100 typical claims
# A heavy tail is integrated until it nears underflow, and resolved a little further. If it is still above the third
# level at the end, it was _FARTHEST that ended it.
_END_LEVEL, _RESOLVED_LEVEL, _UNSPENT_LEVEL = 1e-290, 1e-305, 1e-280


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


def end_of(law: LawTable, level: float) -> tuple[float, float]:
    """Neighbouring points between which the continuous part of P(X > x) falls to `level`; at most 1e100 claims."""
    return last_where(lambda x: law.continuous_sf(x) > level, law.scale / 2**100, law.scale * _FARTHEST)


def smooth_pieces(law: LawTable, low: float, high: float, level: float) -> Array:
    """Edges between which the continuous part of P(X > x) is smooth, and falls by no more than the factor _STEEPEST."""
    first = low or min(law.scale, high) / 4
    edges = np.geomspace(first, high, 2 + math.ceil(math.log2(high) - math.log2(first)))
    edges = np.union1d([low, high], np.concatenate((edges[1:-1], [first], law.knots)).clip(low, high))

    def enough(left: Array, right: Array) -> Array:
        # A power of x at 0 soon stops mattering. Below a policy limit, the function has the rounding of its atom.
        return np.where(left == 0, _NEGLIGIBLE * np.sqrt(law.scale / right), level) + 16 * EPSILON * law.steps(left)

    with np.errstate(all="ignore"):
        table, _ = tabulate(law.continuous_sf, edges, rtol=_RTOL, floor=enough, steepest=_STEEPEST)
    return np.append(table.left, high)


def tail_integral(law: Law, left: Array, width: Array, power: int) -> Array:
    """The integral of P(X > x)/x^power over [left, left + width], for a heavy tail; `width` may be infinite."""
    table = table_of(law)
    end = end_of(table, _END_LEVEL)[0]
    low = min(left.min(), end / 2)
    edges = np.union1d(smooth_pieces(table, low, end, _RESOLVED_LEVEL), table.atoms[0][table.atoms[0] > low])

    def function(x: Array) -> Array:
        return law.sf(x) * (table.scale / x) ** power if power else law.sf(x)

    inside = between(function, edges, left, width) / table.scale**power
    # Beyond 1e100 claims a slow power still counts. It is continued with the index that it has there.
    near, far = law.sf(edges[-1] * np.array([0.5, 1.0]))
    if not near > far > _UNSPENT_LEVEL:
        return inside
    decay = math.log2(near / far) + power - 1
    rest = far * edges[-1] ** (1 - power) / decay
    with np.errstate(over="ignore"):
        return inside - rest * np.expm1(-decay * np.log(np.maximum((left + width) / edges[-1], 1.0)))
