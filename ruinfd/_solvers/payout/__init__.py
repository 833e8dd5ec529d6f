"""The most dividends, by policy iteration on  max(L v − discount·v, 1 − v′) = 0.

The first policy pays all that it may at once. Each round finds the lowest stretch on which the other action is better,
changes the action there, and then moves the ends of the bands to their best places.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..._base.types import NOTHING, Array
from ..._numerics.interpolants.piecewise import Piecewise
from ..._problem.coefficients import Boundary
from ..._problem.crossings import UP
from ..._problem.features import Features
from ..._problem.problem import Problem
from ..._problem.tolerance import DEFAULT_ATOL, DEFAULT_RTOL, Tolerance
from ..adaptivity.loosening import concluded
from ..solution import Solution, Verdict
from .banded import HAIR, Policies, Value, is_kept, slopes
from .reach import places, reach

_SOLVE_SHARE, _POLICY_SHARE = 0.4, 0.2  # of the tolerance: for a solve, and for a gain that is not worth a round
_MOST_ROUNDS, _MOST_SWEEPS = 16, 8
_FINEST = 1e-11  # No search is asked for more digits, and no policy is claimed to have more.
_HAIR_FOR_GAINS = 1e-8  # Upward jumps from a narrower cell are lost in rounding.
_PLACE = 1e-8  # relative, of an end. The value is flat there, so its own error is the square.
_CLOSED = 1e-6  # of the way to the next end: nearer than this, the two have met
_ZOOM, _ZOOMS = np.linspace(0, 1, 65), 6  # Each narrows the place of a barrier 32 times.


class Payout(NamedTuple):
    """The `solution` is held from the `barrier` on. `bands` has a row for each range of x in which dividends are paid."""

    solution: Solution
    bands: Array
    barrier: float


def most_dividends(problem: Problem, tolerance: Tolerance) -> Payout:
    """Return the best policy and its value, for a problem with one state, a discount and no upper end."""
    search = _Search(problem, tolerance)
    value, gain = search.by_scale_functions() if search.has_scale_function else search.by_sweeps()
    ends = np.where(value.ends == search.lowest, search.floor, value.ends)
    edges, barrier = np.concatenate(([0.0], ends, [math.inf])).reshape(-1, 2), float(value.ends.max(initial=search.lowest))
    function = value.function.held(barrier)
    least = _FINEST + (search.lowest - search.floor) / search.scale * (search.lowest in value.ends)

    def ratios(x: Array) -> Array:
        sizes = np.abs(function(x))
        return (function.error(x) + gain(x) + least * sizes) / tolerance.allowed(sizes) + _POLICY_SHARE

    inside = function.edges[:-1, None] + np.diff(function.edges)[:, None] * np.linspace(1e-3, 1 - 1e-3, 5)
    cells, beyond = ratios(inside.ravel()).reshape(inside.shape).max(axis=1), ratios(np.array([2 * barrier]))[0]
    function = replace(
        function,
        errors=cells * tolerance.floor,
        relative=tolerance.relative,
        tail=function.tail._replace(error=beyond * tolerance.floor),
        points=function.points[:, function.points[2] == 0],
    )
    ratio = float(max(cells.max(), beyond))
    obstacle = value.solution.verdict.obstacle or "a policy with further bands, or with more exact ones, may pay more"
    verdict = Verdict(ratio, float(function.error(np.append(inside, 2 * barrier)).max()), None, obstacle * (ratio > 1))
    method = f"policy iteration over {value.solution.method}"
    solution = Solution(functions=[[function]], method=method, tolerance=tolerance, verdict=verdict)
    return Payout(concluded(solution, tolerance), edges[edges[:, 1] > 0], barrier)


Gain = Callable[[Array], Array]  # how much more than a policy the best one may pay, at each x


class _Search:
    def __init__(self, problem: Problem, tolerance: Tolerance) -> None:
        features = Features(problem, DEFAULT_ATOL)
        self.floor = max(0.0, -problem.ruin_level)  # As at a barrier, nothing is paid out of debt.
        self.problem, self.tolerance, self.top = problem, tolerance, reach(features, self.floor)
        self.local, self.scale, self.atoms = features.local[0], features.scale, features.atoms
        self.policies, x = Policies(problem, self.top), places(features)
        drift, diffusion = self.local(x[x <= self.top])
        jumps_up = bool(features.gains) or any(way.direction == UP for way in features.crossings)
        self.has_scale_function = not jumps_up and bool(diffusion.all() or (drift > 0).all())
        is_tie = not self.floor or np.isclose(self.atoms, self.floor, rtol=HAIR, atol=0).any()
        self.lowest = self.floor + is_tie * (_HAIR_FOR_GAINS if jumps_up else HAIR) * self.scale  # of all barriers
        # A surplus that can rest at the ruin level is kept there, since it still earns.
        rests = self.local.boundary is Boundary.LEAVES or (self.local.boundary is Boundary.STICKY and jumps_up)
        self.first = np.array([0.0, self.lowest]) if rests or self.floor else NOTHING
        # The bands do not hang on a loose tolerance, nor on the unit of money.
        rtol = min(max(_SOLVE_SHARE * (tolerance.rtol + tolerance.atol / self.top), _FINEST), DEFAULT_RTOL)
        self.searching = Tolerance(rtol, 1e-4 * rtol * self.scale, is_optional=True)
        self.aim = replace(tolerance, rtol=_SOLVE_SHARE * tolerance.rtol, atol=_SOLVE_SHARE * tolerance.atol)

    def by_scale_functions(self) -> tuple[Value, Gain]:
        """For a surplus that rises, and never by a jump. Then no band changes the value below it."""
        value, bound, gap = self.policies.value(self.first, self.aim), None, 0.0
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            x, last = value.points(), value.ends.max(initial=0.0)
            x = np.concatenate(([last], x[x > last], [self.top]))
            waits = np.flatnonzero(value.waiting(x[1:-1]) > 0) + 1
            if not waits.size:
                return value, np.zeros_like
            end = x[waits[-1] + 1 : waits[-1] + 2]
            # No policy pays more than the `bound`, and none keeps a surplus beyond the `end`.
            gap = float(bound(end)[0] - value.function(end)[0]) if bound else math.inf
            if not rounds_left or gap < _POLICY_SHARE * self.tolerance.allowed(value.function(x[:1]))[0]:
                break
            ends, bound = self._with_band(value.ends, float(x[waits[0]]), float(end[0]), is_next=waits[0] == 1)
            value = self.policies.value(ends, self.aim)
        return value, lambda x: max(gap, 0.0) * (x > last)

    def _with_band(self, ends: Array, start: float, end: float, is_next: bool) -> tuple[Array, Gain]:
        """Return the policy with its next best [a, b], where a ≤ `start` ≤ b ≤ `end`, and the value that never pays again.

        With the scale function W from a, the value with any barrier b is v + c·W, where c = (1 − v′(b))/W′(b).
        """
        policies, last = Policies(self.problem, end), float(ends.max(initial=0.0))

        @cache
        def from_(a: float) -> tuple[Array, Piecewise]:
            lower = np.append(ends, a) if a > last else ends[:-1] if ends.size else np.zeros(1)
            value = policies.value(np.append(lower, end), self.searching)
            v, w, x = value.function, value.homogeneous(), value.points()
            x = np.union1d(x[x > start], [start, end])
            for _ in range(_ZOOMS):
                rise = slopes(w, x)
                c = np.divide(1 - slopes(v, x), rise, out=np.full(x.size, -math.inf), where=rise > 0)
                k = int(c.argmax())
                b, x = float(x[k]), np.union1d(np.interp(_ZOOM, [0, 1], x[np.clip([k - 1, k + 1], 0, x.size - 1)]), x[k])
            b = float(next(iter(self.atoms[np.abs(self.atoms - b) < _PLACE * b] * (1 + HAIR)), b))
            w = w.on(v.edges, v.coefficients.shape[1])
            polygon = v.polygon * [[1.0], [1 + c[k]]] if w.polygon.size else v.polygon
            return np.append(lower, b), replace(v, coefficients=v.coefficients + c[k] * w.coefficients, polygon=polygon)

        a = last if is_next and last <= self.lowest else self._fitted(lambda a: from_(a)[1], start, last, start)
        best, function = from_(a)
        return best, lambda x: function(np.minimum(x, np.nextafter(function.edges[-1], 0)))

    def _fitted(self, value_for: Callable[[float], Piecewise], a: float, low: float, high: float) -> float:
        """Return the best a, where the value meets the band below: with the slope 1 if the surplus can creep down."""

        @cache
        def misfit(a: float) -> float:
            v, (drift, diffusion) = value_for(a), self.local(np.array([a * (1 + HAIR)]))
            sides = a * np.array([1 - 1e-13, 1 + 1e-13])
            return float(slopes(v, sides)[1] - 1 if diffusion[0] or drift[0] < 0 else np.diff(v(sides))[0] / self.scale)

        limit = low if misfit(a) > 0 else high
        for further in self._towards(a, limit):
            if (misfit(further) > 0) != (misfit(a) > 0):
                return float(brentq(misfit, a, further, xtol=_PLACE * self.scale, rtol=_PLACE))
            a = further
        return limit

    def _towards(self, x: float, limit: float) -> Iterator[float]:
        """Yield places in growing steps, the last of them all but at the limit."""
        step = min(max(self.scale, x / 16), abs(limit - x) / 4)
        while step < abs(limit - x):
            yield x + math.copysign(step, limit - x)
            step = math.inf if not step else 3 * step
        if x != limit:
            yield limit + _CLOSED * (x - limit)

    def by_sweeps(self) -> tuple[Value, Gain]:
        """For any surplus. One end after another is moved to its best place, until the value stays as it is."""
        value, change = self.policies.value(self.first, self.aim), 0.0
        for _ in range(_MOST_ROUNDS):
            start, (x, shares) = value, self._faults(value)
            if not (is_faulty := shares > _POLICY_SHARE).any():
                break
            first = int(is_faulty.argmax())
            is_kept_there = is_kept(value.ends, x)
            is_same = (shares > 0) & (is_kept_there == is_kept_there[first])
            count = max(int(np.append(is_same[first:], False).argmin()), 2)
            ends = np.append(value.ends, np.append(x, self.top)[[first, first + count - 1]])
            ends = np.sort(ends) if first or value.ends.size else np.array([0.0, ends[1]])
            for _ in range(_MOST_SWEEPS):
                before, is_one_barrier, ends = value, ends.size == 2 and not ends[0], self._swept(ends)
                value = self.policies.value(ends, self.aim)
                change = 0.0 if is_one_barrier else float(np.abs(self._gained(value, before)).max())
                if change < _POLICY_SHARE:
                    break
            if (gained := self._gained(value, start)).max() < _POLICY_SHARE or gained.min() < -1:
                value = start if gained.min() < -_POLICY_SHARE else value
                break
        ratio = change + max(float(self._faults(value)[1].max()), 0.0)
        return value, lambda x: ratio * self.tolerance.allowed(np.abs(value.function(np.minimum(x, value.ends.max(initial=0)))))

    def _faults(self, value: Value) -> tuple[Array, Array]:
        """Return x, and what the other action there may gain, in tolerances.

        If v′ ≥ 1 − ε and L v − discount·v ≤ η, then no policy pays more than (v + η/discount)/(1 − ε).
        """
        x, v = value.points(), value.function
        low = Piecewise(v.edges, value.solved[0][0][0], v.errors)
        noise = np.abs(slopes(replace(v, coefficients=value.solved[1].solutions[0][0], polygon=low.polygon), x) - slopes(low, x))
        noise = np.maximum.reduceat(noise, np.minimum(x.searchsorted(v.edges[:-1]), x.size - 1))
        paying = (1 - slopes(v, x) - noise[v.edges[1:-1].searchsorted(x)]) * v(x)
        gains = np.where(is_kept(value.ends, x), paying, value.waiting(x) / self.problem.killing.rate)
        return x, (x > self.floor) * gains / self.tolerance.allowed(np.abs(v(x)))

    def _gained(self, value: Value, before: Value) -> Array:
        x = value.points()
        return (value.function(x) - before.function(x)) / self.tolerance.allowed(np.abs(value.function(x)))

    def _swept(self, ends: Array) -> Array:
        """Return the policy with each end in turn at its best place. Two that meet are gone."""
        k = ends.size - 1
        while k >= 0:
            low, here, high = np.concatenate(([0.0], ends, [self.top]))[k : k + 3].tolist()

            def value_for(x: float, k: int = k, ends: Array = ends) -> Piecewise:
                return self.policies.value(np.concatenate((ends[:k], [x], ends[k + 1 :])), self.searching).function

            if here > self.lowest:
                low = max(low, self.first.max(initial=0.0))
                here = (self._best_barrier if k % 2 else self._fitted)(value_for, here, low, high)
            ends = np.concatenate((ends[:k], [here], ends[k + 1 :]))
            if (met := np.flatnonzero(np.diff(ends) <= 0)).size:
                ends, k = np.delete(ends, [met[0], met[0] + 1]), min(k, int(met[0]))
            k -= 1
        return ends if not self.first.size or (ends.size and not ends[0]) else np.append(self.first, ends)

    def _best_barrier(self, value_for: Callable[[float], Piecewise], b: float, low: float, high: float) -> float:
        """Return the nearest b that makes the value most, just below the next end."""

        @cache
        def loss(b: float) -> float:
            return -float(value_for(b)(np.array([high * (1 - 1e-13)]))[0])

        below, above = (next(self._towards(b, limit), b) for limit in (low, high))
        if min(loss(below), loss(above)) < loss(b):
            limit = low if loss(below) < loss(above) else high
            tried = [b]
            for x in self._towards(b, limit):
                tried.append(x)
                if loss(x) > loss(tried[-2]):
                    break
            below, above = sorted((tried[max(len(tried) - 3, 0)], tried[-1]))
        else:
            limit = b
        best = float(minimize_scalar(loss, bounds=(below, above), options={"xatol": _PLACE * self.scale}).x)
        atoms = self.atoms[(self.atoms > below) & (self.atoms < above)] * (1 + HAIR)
        best = min([best, below, above, b, *atoms[np.argsort(np.abs(atoms - best))[:2]].tolist()], key=loss)
        return limit if abs(best - limit) <= 2 * _CLOSED * abs(b - limit) else best
