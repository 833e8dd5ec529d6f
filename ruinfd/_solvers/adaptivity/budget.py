"""The error budget: the difference of two orders on one mesh, and the errors that both orders share.

The higher order is returned with the lower one's error, which is far larger where the solution is smooth.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import EPSILON, NOTHING, Array, Mask
from ..._numerics.compiled import kernel
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.polynomials import legendre
from ..._problem.tolerance import Tolerance
from ..solution import Verdict

ORDERS = (8, 12)
# At a kink errors fall only like 1/order. The difference is then half the higher order's error, which this covers.
SAFETY = 3.0
# A kink sends up to 0.3 of its error through the whole grid, as measured, and that part can be alike at both orders.
_CARRIED = 0.5
_ROUNDING = 100 * EPSILON  # of a linear solve, relative to the solution on a cell
_AT_A_ZERO = 30  # Where a function passes through 0, no tolerance can go below so many roundings of its neighbourhood.
# Chebyshev points on a cell: three for each degree find a kink's peak to 15%. Every ninth serves for the size.
_SAMPLES, _SIZE_STRIDE = 37, 9
_WORTH_SAMPLING = 0.05  # of the tolerance. Below it, the sum of the coefficients is a good enough bound.

ROUNDING = "rounding, which a small loading magnifies, allows no better"


class Measures(NamedTuple):
    """Each of the shape (functions, cells), and the worst over all times. Errors are in units of the tolerance."""

    error: Array
    indicator: Array  # the part that arises in the cell, rather than being carried there
    allowed: Array  # the tolerance, where the function is least
    magnitude: Array  # a bound on the function


def measure(low: Array, high: Array, tolerance: Tolerance, rough_from: int) -> Measures:
    """For coefficients of the shape (functions, cells, order, times). Terms from `rough_from` on make the indicator."""
    out = np.zeros((4, *high.shape[:2]))
    sampler = legendre.sampler(high.shape[2], _SAMPLES)
    _measure(low, high, sampler, float(tolerance.floor), float(tolerance.rtol), rough_from, out)
    return Measures(*out)


@kernel
def _measure(low: Array, high: Array, sampler: Array, floor: float, rtol: float, rough_from: int, out: Array) -> None:
    order = high.shape[2]
    values, difference = np.empty(order), np.empty(order)
    for g in range(high.shape[0]):
        for i in range(high.shape[1]):
            out[2, g, i] = np.inf
            for t in range(high.shape[3]):
                error = rough = magnitude = 0.0
                for k in range(order):
                    values[k] = high[g, i, k, t]
                    difference[k] = values[k] - low[g, i, k, t] if k < low.shape[2] else values[k]
                    error += abs(difference[k])  # |P_k| ≤ 1, so this bounds the difference anywhere in the cell.
                    rough += abs(values[k] if low.shape[2] == order else difference[k]) if k >= rough_from else 0.0
                    magnitude += abs(values[k])
                least, most = _extremes(values, sampler, _SIZE_STRIDE)
                allowed = floor + rtol * max(least, -most, 0.0)
                if SAFETY * error > max(_WORTH_SAMPLING, out[0, g, i]) * allowed:
                    least, most = _extremes(difference, sampler, 1)
                    rough, error = rough * min(1.0, 2 * max(most, -least) / error), max(most, -least)
                ratio = SAFETY * error / allowed
                out[0, g, i] = max(out[0, g, i], ratio if ratio < 1e300 else 1e300)
                if SAFETY * rough > _ROUNDING * magnitude:
                    out[1, g, i] = max(out[1, g, i], min(SAFETY * rough / allowed, 1e300))
                out[2, g, i], out[3, g, i] = min(out[2, g, i], allowed), max(out[3, g, i], magnitude)


@kernel
def _extremes(coefficients: Array, sampler: Array, stride: int) -> tuple[float, float]:
    least, most = np.inf, -np.inf
    for q in range(0, sampler.shape[1], stride):
        value = 0.0
        for k in range(coefficients.size):
            value += coefficients[k] * sampler[k, q]
        least, most = min(least, value), max(most, value)
    return least, most


def _carried(arising: Array, allowed: Array) -> Array:
    """Return the most that any cell can carry to each, in units of the tolerance.

    What is carried is a multiple of the solution, and no larger than where it arose.
    """
    order = np.argsort(allowed, axis=None)
    ratios, sizes, out = arising.ravel()[order], allowed.ravel()[order], np.empty(order.size)
    out[order] = np.maximum(np.maximum.accumulate(ratios[::-1])[::-1], np.maximum.accumulate(ratios * sizes) / sizes)
    return out.reshape(allowed.shape)


class Budget:
    """All errors of some functions on one mesh. Only the `required` cells must meet the tolerance.

    `low` and `high` have the shape (functions, cells, order), or a further axis of times. `may_vanish` says whether
    the functions can pass through 0. The `pinned` ones are exactly 0 at x = 0, and so are their errors.
    """

    def __init__(
        self,
        low: Array,
        high: Array,
        tolerance: Tolerance,
        required: Mask,
        may_vanish: bool = False,
        pinned: Sequence[int] = (),
    ) -> None:
        if high.ndim == 3:
            low, high = low[..., None], high[..., None]
        self.tolerance, self.required = tolerance, required
        self.discretization, self.indicators, self.allowed, self.magnitude = measure(
            low, high, tolerance, low.shape[2] - 1
        )
        for function in pinned:
            self._measure_from_zero(function, low[function, 0, :, 0], high[function, 0, :, 0])
        rounding = _ROUNDING * self.magnitude
        self._weight: Array = required  # of each cell's error in the verdict
        if may_vanish:
            is_at_zero = self.allowed - tolerance.floor <= 1e-3 * tolerance.rtol * self.magnitude
            self._weight = required / np.where(is_at_zero, np.maximum(_AT_A_ZERO * rounding / self.allowed, 1.0), 1.0)
        self.indicator = (self.indicators * self._weight).max(axis=0)
        self._shared = {ROUNDING: rounding / self.allowed}
        self._excused: Array | float = 0.0
        self._sum: Array | None = None

    def _measure_from_zero(self, function: int, low: Array, high: Array) -> None:
        """On the first cell, compare value and error after dividing both by x."""
        inside = legendre.gauss(high.size)[0]
        values = high @ legendre.to_values(high.size) / inside
        difference = values - low @ legendre.to_values(high.size)[: low.size] / inside
        allowed = self.tolerance.floor + self.tolerance.rtol * max(values.min(), -values.max(), 0.0)
        ratio = SAFETY * np.abs(difference).max() / allowed
        self.indicators[function, 0] = min(self.indicators[function, 0], ratio)
        self.discretization[function, 0], self.allowed[function, 0] = ratio, allowed

    def add(self, cause: str, error: Array | float, held: Mask | None = None) -> None:
        """An error that both orders share. Where it is not `held` to the tolerance, it is only reported."""
        ratio, self._sum = error / self.allowed, None
        if held is not None:
            self._excused, ratio = self._excused + np.where(held, 0.0, ratio), np.where(held, ratio, 0.0)
        self._shared[cause] = self._shared[cause] + ratio if cause in self._shared else ratio

    def add_hidden(self, error: Array, arises: Mask | None = None) -> None:
        """An error of the discretisation that the orders' difference does not show. It `arises` in place by default."""
        ratio, self._sum = error / self.allowed, None
        self.discretization = np.maximum(self.discretization, ratio)
        weighted = (ratio * self._weight).max(axis=0)
        self.indicator = np.maximum(self.indicator, weighted if arises is None else arises * weighted.max())

    def at_least(self, ratios: Array) -> None:
        """Another measure of the discretisation's error, in units of the tolerance, which says nothing of its place."""
        self.discretization, self._sum = np.maximum(self.discretization, ratios), None

    def verdict(self, x: Array) -> Verdict:
        """`x` are the cells' places. An obstacle is a shared error that dominates, since no finer mesh would help."""
        total = self._total()
        ratios = total * self._weight
        worst = divmod(int(ratios.argmax()), ratios.shape[1])
        ratio, error = float(ratios[worst]), float(total[worst] * self.allowed[worst])
        if ratio <= 1:
            return Verdict(ratio, error, float(x[worst[1]]))
        obstacle = max(self._shared, key=lambda cause: self._shared[cause][worst])
        is_dominant = self._shared[obstacle][worst] > max(self.discretization[worst], total[worst] / ratio / 2)
        return Verdict(ratio, error, float(x[worst[1]]), obstacle if is_dominant else "")

    def _total(self) -> Array:
        """Never NaN or infinite, so that a weight of 0 removes it."""
        if self._sum is None:
            arising = self.discretization * self._weight
            own = np.maximum(self.discretization, _CARRIED * _carried(arising, self.allowed))
            self._sum = np.fmin(functools.reduce(np.add, self._shared.values(), own), 1e300)
        return self._sum

    def reported(self) -> Array:
        """The errors to report, in units of the tolerance."""
        return self._total() + self._excused

    def functions(
        self, edges: Array, v: Array, tails: list[Tail], points: list[Array] | None = None
    ) -> list[Piecewise]:
        """The functions v with their errors, which rise within a cell as the tolerance does."""
        tolerance, ratios, functions = self.tolerance, self.reported(), []
        errors, relative = ratios * tolerance.floor, tolerance.relative
        if (
            self._weight is not self.required and (self._weight[..., self.required] < 1).any()
        ):  # At a zero, the error is no multiple of the tolerance.
            errors, relative = ratios * self.allowed, 0.0
        for i, tail in enumerate(tails):
            special = points[i] if points else NOTHING.reshape(3, 0)
            if special.size:
                special = np.vstack((special[:2], special[2] / (1 + relative * np.abs(special[1]))))
            functions.append(Piecewise(edges, v[i], errors[i], tail, special, relative))
        return functions
