"""Weighted sums of curves or of surfaces, whose errors include that of the rule that gives the weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..polynomials import legendre
from .horizons import known_until
from .piecewise import Piecewise, Tail

LAST_TERMS = 6  # of an expansion, in three pairs, so that neither an even nor an odd function hides its error
# Pairs that fall by less than this ratio belong to a kink or a step, where a Gauss rule is about as wrong as the last.
# Otherwise its error comes from twice the degree, and is as much smaller as the tenth power of the ratio. The fifth
# power is taken, since a faint kink could hide below the last pair.
_SMOOTH, _POWER = 0.55, 5
_BESIDE = (0.9, 1.0, 1.1)  # times x: the checks of a surface do not vanish at all three by chance
_INSIDE = 1e-9  # of a cell: how far from its edges it is sampled
_SAME_EDGE = 1e-13  # relative: edges that differ by rounding alone


class Rule(NamedTuple):
    """The sum of the `parts` with these `weights`. Each row of `checks` makes a sum of them that measures its error.

    `LAST_TERMS` rows are the last coefficients of an expansion in orthonormal polynomials.
    """

    parts: tuple[Any, ...]
    weights: Array
    checks: Array

    def error(self, sizes: Array) -> Array:
        """Return the error of the rule itself, from the `sizes` of its checks, which lie along the first axis."""
        if len(sizes) != LAST_TERMS:
            return np.asarray(sizes.max(axis=0, initial=0.0))
        first, second, last = np.hypot(sizes[::2], sizes[1::2])
        with np.errstate(all="ignore"):
            fall = np.fmax(second / first, last / second)
        return np.asarray(np.where(fall < _SMOOTH, last * (fall / _SMOOTH) ** _POWER, np.maximum(last, second)))


def weighted_curve(rules: Sequence[Rule], relative: float, doubt: float = 0.0) -> Piecewise:
    """Return the sum of the rules, on the cells of all their curves. Its errors grow like 1 + `relative`·|value|.

    `doubt` is a further error everywhere.
    """
    curves: list[Piecewise] = [part for rule in rules for part in rule.parts]
    weights, end = np.concatenate([rule.weights for rule in rules]), known_until(curves)
    edges = np.unique(np.concatenate([curve.edges for curve in curves]))
    edges = edges[(np.diff(edges, prepend=-1.0) > _SAME_EDGE * edges) & (edges <= end)]
    if any(curve.tail.exponent and curve.edges[-1] < edges[-1] for curve in curves):  # A power is no polynomial.
        order = max(12, *(curve.coefficients.shape[1] for curve in curves))
    else:
        order = max(curve.coefficients.shape[1] for curve in curves)
    inside = np.concatenate((legendre.gauss(order)[0], [_INSIDE, 1 - _INSIDE]))
    x = (edges[:-1, None] + np.diff(edges)[:, None] * inside).ravel()
    places = np.unique(np.concatenate([curve.points[0] for curve in curves]))
    at = np.concatenate((x, places, edges[-1:] * (1 + _INSIDE)))
    values, errors, of_rules = np.zeros(at.size), np.full(at.size, doubt), np.zeros(edges.size - 1)
    for rule in rules:
        own = np.array([part(at) for part in rule.parts])
        values += rule.weights @ own
        errors += sum(abs(w) * part.error(at) for w, part in zip(rule.weights, rule.parts, strict=True) if w)
        sizes = np.abs(rule.checks @ own)
        errors[x.size :] += rule.error(sizes[:, x.size :])
        growth = 1 + relative * np.abs(rule.weights @ own[:, : x.size]).reshape(-1, inside.size).min(axis=1)
        sizes = sizes[:, : x.size].reshape(len(sizes), edges.size - 1, inside.size).max(axis=2)
        of_rules += rule.error(_with_neighbours(sizes / growth) * growth)
    corners = np.unique(np.concatenate([curve.polygon[0] for curve in curves]))
    polygon = np.stack((corners, sum(w * curve.of_polygon(corners) for w, curve in zip(weights, curves, strict=True))))
    on_cells, at_places = values[: x.size].reshape(-1, inside.size), values[x.size : -1]
    smooth = on_cells - (
        np.interp(x, corners, polygon[1], left=0.0, right=0.0).reshape(on_cells.shape) if corners.size else 0.0
    )
    on_errors = (errors[: x.size].reshape(on_cells.shape) + of_rules[:, None]) / (1 + relative * np.abs(on_cells))
    return Piecewise(
        edges,
        smooth[:, :order] @ legendre.to_coefficients(order),
        on_errors.max(axis=1),
        _tail(curves, weights, float(edges[-1]), float(values[-1]), float(errors[-1])),
        np.stack((places, at_places, errors[x.size : -1] / (1 + relative * np.abs(at_places)))),
        relative,
        polygon,
    )


def _with_neighbours(sizes: Array) -> Array:
    """Return each size, or a third of a neighbour's: a check can vanish on a narrow cell by chance."""
    padded = np.pad(sizes, ((0, 0), (1, 1)), mode="edge")
    return np.asarray(np.maximum(sizes, np.maximum(padded[:, :-2], padded[:, 2:]) / 3))


def _tail(curves: Sequence[Piecewise], weights: Array, end: float, value: float, error: float) -> Tail:
    """Return the tail of the sum, which is that of the parts that fall the slowest. The others count as error."""
    lasting = [curve.tail.exponent for curve in curves if curve.tail.value or curve.edges[-1] > end]
    exponent = max(lasting, default=0.0)
    others = [abs(curve(np.array([end]))[0]) * (curve.tail.exponent != exponent) for curve in curves]
    return Tail(value, exponent, np.inf if known_until(curves) < np.inf else error + float(np.abs(weights) @ others))


@dataclass(frozen=True, eq=False)
class Weighted:
    """The sum of `rules` of surfaces. `doubt` is a further error everywhere, and `relative` serves its curves."""

    rules: tuple[Rule, ...]
    relative: float
    doubt: float = 0.0

    @property
    def times(self) -> Array:
        return np.asarray(self.rules[0].parts[0].times)

    def _sum(self, method: str, x: Array, t: Array) -> Array:
        return np.sum([np.tensordot(rule.weights, _each(rule, method, x, t), 1) for rule in self.rules], axis=0)

    def _errors(self, method: str, of_error: str, x: Array, t: Array) -> Array:
        total = np.zeros(np.broadcast_shapes(x.shape, t.shape))
        for rule in self.rules:
            used = rule._replace(parts=tuple(part for part, w in zip(rule.parts, rule.weights, strict=True) if w))
            total += np.tensordot(np.abs(rule.weights[rule.weights != 0]), _each(used, of_error, x, t), 1)
            if rule.checks.size:
                sizes = [
                    np.abs(np.tensordot(rule.checks, _each(rule, method, np.asarray(x * k), t), 1)) for k in _BESIDE
                ]
                total += rule.error(np.maximum(sizes[1], np.max(sizes, axis=0) / 3))
        return total

    def __call__(self, x: Array, t: Array) -> Array:
        return self._sum("__call__", x, t)

    def error(self, x: Array, t: Array) -> Array:
        return self._errors("__call__", "error", x, t) + self.doubt

    def slope(self, x: Array, t: Array) -> Array:
        return self._sum("slope", x, t)

    def slope_error(self, x: Array, t: Array) -> Array:
        return self._errors("slope", "slope_error", x, t)

    def at(self, t: float) -> Piecewise:
        rules = [rule._replace(parts=tuple(part.at(t) for part in rule.parts)) for rule in self.rules]
        return weighted_curve(rules, self.relative, self.doubt)


def _each(rule: Rule, method: str, x: Array, t: Array) -> Array:
    return np.array([getattr(part, method)(x, t) for part in rule.parts])


def weighted(rules: Sequence[Rule], relative: float, doubt: float = 0.0) -> Any:
    """Return the sum of the rules, as a curve or as a surface."""
    if isinstance(rules[0].parts[0], Piecewise):
        return weighted_curve(rules, relative, doubt)
    return Weighted(tuple(rules), relative, doubt)


def moved(curve: Piecewise, shift: float, below: float, payout: float, octaves: Array) -> Piecewise:
    """Return the curve of x − `shift`, which is `below` before that, and rises by a `payout` after its last edge.

    That rise is followed up to these `octaves` of the edge.
    """
    if not (shift or payout):
        return curve
    edges = np.unique(np.concatenate((curve.edges, curve.polygon[0], curve.edges[-1] * octaves * bool(payout))))
    edges = np.unique(np.append(0.0, edges[edges + shift > 0] + shift))
    order = max(curve.coefficients.shape[1], 2)
    x = edges[:-1, None] + np.diff(edges)[:, None] * legendre.gauss(order)[0] - shift
    inside = np.maximum(x, 0.0).ravel()
    values = np.where(x < 0, below, curve(inside).reshape(x.shape)) + payout * np.maximum(x - curve.edges[-1], 0.0)
    errors = np.where(x < 0, 0.0, curve.error(inside).reshape(x.shape) / (1 + curve.relative * np.abs(values)))
    points = curve.points + np.array([[shift], [0.0], [0.0]])
    tail = Tail(float(values[-1, -1]), 1.0, np.inf) if payout else curve.tail
    coefficients = values @ legendre.to_coefficients(order)
    return Piecewise(edges, coefficients, errors.max(axis=1), tail, points[:, points[0] >= 0], curve.relative)
