"""A surface through curves that were solved for one horizon each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..polynomials import legendre
from .mixtures import combined_curve
from .piecewise import Piecewise, Tail, cell_of
from .sheets import groups


@cache
def lobatto_points(count: int) -> Array:
    """Chebyshev's extreme points on [0, 1]. Those for 2n − 1 include those for n."""
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2


@cache
def to_legendre(count: int) -> Array:
    """From values at those points to coefficients."""
    return np.linalg.inv(legendre.basis(lobatto_points(count), count))


def known_until(curves: Sequence[Piecewise]) -> float:
    """Return the x from which any of the curves has an infinite error."""
    return min((float(curve.edges[-1]) for curve in curves if curve.tail.error == np.inf), default=np.inf)


class Stretch(NamedTuple):
    """A polynomial in time through the `curves`, with an error of `error` times 1 + relative·value.

    If that is infinite, all that is known is that ψ lies between 0 and the last curve.
    """

    curves: tuple[Piecewise, ...]
    error: float

    def weights(self, inside: Array, is_slope: bool = False) -> Array:
        """Of each curve, at these shares of the stretch."""
        count = len(self.curves)
        basis = legendre.basis(inside, count)
        return (basis @ legendre.derivative(count) if is_slope else basis) @ to_legendre(count)


@dataclass(frozen=True, eq=False)
class Horizons:
    """Stretch k covers times[k] < t ≤ times[k + 1]."""

    times: Array
    stretches: tuple[Stretch, ...]
    relative: float

    @cached_property
    def _known_until(self) -> float:
        return known_until([curve for stretch in self.stretches for curve in stretch.curves])

    def _sum(self, x: Array, t: Array, is_slope: bool = False) -> Array:
        x, t = np.broadcast_arrays(x, t)
        xs, ts, out = x.ravel(), t.ravel(), np.empty(x.size)
        for k, places in groups(self.times, ts):
            stretch, length = self.stretches[k], self.times[k + 1] - self.times[k]
            distinct, which = np.unique(xs[places], return_inverse=True)
            values = np.array([curve(distinct) for curve in stretch.curves]).T[which]
            weights = stretch.weights((ts[places] - self.times[k]) / length, is_slope)
            out[places] = (weights * values).sum(axis=1) / (length if is_slope else 1.0)
        return out.reshape(x.shape)

    def __call__(self, x: Array, t: Array) -> Array:
        return self._sum(x, t) * (t > 0)

    def slope(self, x: Array, t: Array) -> Array:
        return self._sum(x, t, is_slope=True)

    def error(self, x: Array, t: Array) -> Array:
        x, t = np.broadcast_arrays(x, t)
        errors = np.array([stretch.error for stretch in self.stretches])[cell_of(self.times, t, "left")]
        errors = np.asarray(errors * (1 + self.relative * np.abs(self(x, t))))
        if (is_open := np.isinf(errors)).any():
            last = self.stretches[0].curves[-1]
            errors[is_open] = np.abs(last(x[is_open])) + last.error(x[is_open])
        return np.where(t > 0, np.where(x < self._known_until, errors, np.inf), 0.0)

    def slope_error(self, x: Array, t: Array) -> Array:
        """By Markov's inequality."""
        k = cell_of(self.times, t, "left")
        factors = np.array([2 * len(each.curves) ** 2 if each.error < np.inf else np.inf for each in self.stretches])
        return self.error(x, self.times[k + 1]) * factors[k] / np.diff(self.times)[k]

    def at(self, t: float) -> Piecewise:
        k = int(cell_of(self.times, np.array(t), "left"))
        stretch, inside = self.stretches[k], np.array([(t - self.times[k]) / (self.times[k + 1] - self.times[k])])
        if not t:
            return stretch.curves[0]
        curve = combined_curve(stretch.curves, stretch.weights(inside)[0])
        errors = np.full(curve.errors.size, stretch.error)
        if stretch.error == np.inf:  # ψ falls with x.
            errors = self.error(curve.edges[:-1], np.array(t))
        points = np.vstack((curve.points[:2], errors[cell_of(curve.edges, curve.points[0])]))
        relative = self.relative * (stretch.error < np.inf)
        curve = replace(curve, errors=errors, tail=Tail(error=errors[-1]), points=points, relative=relative)
        return curve if self._known_until == np.inf else curve.known_until(self._known_until)
