"""The most dividends, by policy iteration on  max(L v − discount·v, 1 − v′) = 0.

The first policy pays all that it may at once. Each round finds the lowest stretch on which the other action is better,
changes the action there, and then moves the ends of the bands to their best places.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..._base.types import NOTHING, Array, joined
from ..._numerics.interpolants.ends import continued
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
_FLAT = 0.01  # of the square root of rtol: the same, where it is found from values alone
_NEAR = 0.01  # relative: the most that slopes misplace an end
_ON_TWO_MESHES = 1.5  # times the difference between them counts as error
_MOST_KINKS = 6  # at which a barrier is tried
_CLOSED = 1e-6  # of the way to the next end: nearer than this, the two have met
_ZOOM, _ZOOMS = np.linspace(0, 1, 65), 6  # Each narrows the place of a barrier 32 times.


class Payout(NamedTuple):
    """The `solution` is held from the `barrier` on. Each row of `bands` is a range of x that pays."""

    solution: Solution
    bands: Array
    barrier: float


def most_dividends(problem: Problem, tolerance: Tolerance) -> Payout:
    """Return the best policy and its value, for a problem with one state, a discount and no upper end."""
    search = _Search(problem, tolerance)
    value, gain = search.by_scale_functions() if search.has_scale_function else search.by_sweeps()
    ends = np.where(np.isin(value.ends, search.kinks), value.ends / (1 + search.hair), value.ends)
    ends = np.array([next(iter(search.atoms[np.abs(search.atoms - x) <= 1e-15 * x]), x) for x in ends])
    ends = np.where(value.ends == search.lowest, search.floor, ends)  # as a user would type them, without the hair
    edges, barrier = (
        np.concatenate(([0.0], ends, [math.inf])).reshape(-1, 2),
        float(value.ends.max(initial=search.lowest)),
    )
    function = other = value.function.held(barrier)
    if function.polygon.size and barrier > search.lowest:
        # A sample's faint kinks make errors that vary with the barrier, and the search seeks out those that flatter it.
        other = Policies(problem, barrier).value(value.ends, search.aim).function.held(barrier)
    least = _FINEST + search.hair * np.isin(value.ends, np.append(search.kinks, search.lowest)).any()

    def ratios(x: Array, of_solve: float = 1.0) -> Array:
        sizes = np.abs(function(x))
        unseen = least * sizes + _ON_TWO_MESHES * np.abs(function(x) - other(x))
        return (of_solve * function.error(x) + gain(x) + unseen) / tolerance.allowed(sizes) + _POLICY_SHARE

    inside = function.edges[:-1, None] + np.diff(function.edges)[:, None] * np.linspace(1e-3, 1 - 1e-3, 5)
    cells, beyond = ratios(inside.ravel()).reshape(inside.shape).max(axis=1), ratios(np.array([2 * barrier]))[0]
    # The solve's own verdict excuses the tip of a cusp at the ruin level, whose error is only reported.
    of_policy = ratios(np.append(inside, 2 * barrier), 0.0).max()
    ratio = float(min(max(cells.max(), beyond), _SOLVE_SHARE * value.solution.verdict.ratio + of_policy))
    function = replace(
        function,
        errors=cells * tolerance.floor,
        relative=tolerance.relative,
        tail=function.tail._replace(error=beyond * tolerance.floor),
        points=function.points[:, function.points[2] == 0],
    )
    obstacle = value.solution.verdict.obstacle or "a policy with further bands, or with more exact ones, may pay more"
    verdict = Verdict(ratio, float(function.error(np.append(inside, 2 * barrier)).max()), None, obstacle * (ratio > 1))
    method = f"policy iteration over {value.solution.method}"
    solution = Solution(functions=[[function]], method=method, tolerance=tolerance, verdict=verdict)
    return Payout(concluded(solution, tolerance), edges[edges[:, 1] > 0], barrier)


ValueFor = Callable[[float], Piecewise]  # of a policy, for each place of one of its ends
Gain = Callable[[Array], Array]  # how much more than a policy the best one may pay, at each x


class _Search:
    def __init__(self, problem: Problem, tolerance: Tolerance) -> None:
        features = Features(problem, DEFAULT_ATOL)
        self.floor = max(0.0, -problem.ruin_level)  # As at a barrier, nothing is paid out of debt.
        self.problem, self.tolerance, self.top = problem, tolerance, reach(features, self.floor)
        self.limit = float(joined(law.heavy_atoms for law in features.laws).max(initial=0.0))
        self.top = self._aligned(self.top)
        self.local, self.scale, self.atoms = features.local[0], features.scale, features.atoms
        self.policies, x = Policies(problem, self.top), places(features)
        drift, diffusion = self.local(x[x <= self.top])
        jumps_up = bool(features.gains) or any(way.direction == UP for way in features.crossings)
        self.has_scale_function = not jumps_up and bool(diffusion.all() or (drift > 0).all())
        # Where the surplus cannot rise, nothing is gained by waiting.
        self.falling = x[x <= self.top][(diffusion == 0) & (drift <= 0) & (not jumps_up)]
        self.hair = _HAIR_FOR_GAINS if jumps_up else HAIR
        is_tie = not self.floor or np.isclose(self.atoms, self.floor, rtol=HAIR, atol=0).any()
        self.lowest = self.floor + is_tie * self.hair * self.scale  # of all barriers
        self.kinks = np.union1d(features.atoms, features.kinks) * (1 + self.hair)  # The best barrier is often at one.
        # A surplus that can rest at the ruin level is kept there, since it still earns.
        rests = self.local.boundary is Boundary.LEAVES or (self.local.boundary is Boundary.STICKY and jumps_up)
        self.first = np.array([0.0, self.lowest]) if rests or self.floor else NOTHING
        # The bands do not hang on a loose tolerance, nor on the unit of money.
        rtol = min(max(_SOLVE_SHARE * (tolerance.rtol + tolerance.atol / self.top), _FINEST), DEFAULT_RTOL)
        self.searching = Tolerance(rtol, 1e-4 * rtol * self.scale, is_optional=True)
        self.aim = replace(tolerance, rtol=_SOLVE_SHARE * tolerance.rtol, atol=_SOLVE_SHARE * tolerance.atol)

    def _aligned(self, top: float) -> float:
        """Return an upper end that puts a policy limit on a whole cell's edge, as far claims are summed by those."""
        return math.ldexp(self.limit, math.ceil(math.log2(top / self.limit))) if 0 < self.limit < top else top

    def by_scale_functions(self) -> tuple[Value, Gain]:
        """For a surplus that rises, and never by a jump. Then no band changes the value below it."""
        value, bound, gap = self.policies.value(self.first, self.aim), None, 0.0
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            x, last = value.points(), value.ends.max(initial=0.0)
            x = np.concatenate(([last], x[x > last], [self.top]))
            waits = np.flatnonzero(value.waiting(x[1:-1]) > 0) + 1
            if not waits.size:
                gap = 0.0
                break
            end = x[waits[-1] + 1 : waits[-1] + 2]
            # No policy pays more than the `bound`, and none keeps a surplus beyond the `end`.
            gap = float(bound(end)[0] - value.function(end)[0]) if bound else math.inf
            if not rounds_left or gap < _POLICY_SHARE * self.tolerance.allowed(value.function(x[:1]))[0]:
                break
            ends, bound = self._with_band(value.ends, float(x[waits[0]]), float(end[0]), is_next=waits[0] == 1)
            value = self.policies.value(ends, self.aim)
        x, shares = self._faults(value)
        rest = self._of_tolerance(value, float(shares[is_kept(value.ends, x)].max(initial=0.0)))
        # What is left of a step at an a is what a better place for it would gain.
        sides = np.outer(value.ends[::2][value.ends[::2] > 0], [1 - 1e-13, 1 + 1e-13])
        steps = np.abs(np.diff(value.function(sides.ravel()))[::2]).sum()
        return value, lambda x: rest(x) + max(gap, 0.0) * (x > last) + steps * (x > sides.min(initial=math.inf) / 2)

    def _with_band(self, ends: Array, start: float, end: float, is_next: bool) -> tuple[Array, Gain]:
        """Return the policy with its next [a, b], for a ≤ `start` ≤ b ≤ `end`, and that value continued to the `end`.

        With the scale function W from a, the value with any barrier b is v + c·W, where c = (1 − v′(b))/W′(b).
        """
        top, last = self._aligned(end), float(ends.max(initial=0.0))
        policies = Policies(self.problem, top)

        @cache
        def from_(a: float) -> tuple[Array, Piecewise]:
            lower = np.append(ends, a) if a > last else ends[:-1] if ends.size else np.zeros(1)
            value = policies.value(np.append(lower, top), self.searching)
            v, w, x = value.function, value.homogeneous(), value.points()
            x = np.union1d(x[(x > start) & (x < end)], [start, end])
            for _ in range(_ZOOMS):
                rise = slopes(w, x)
                c = np.divide(1 - slopes(v, x), rise, out=np.full(x.size, -math.inf), where=rise > 0)
                k = int(c.argmax())
                b, x = (
                    float(x[k]),
                    np.union1d(np.interp(_ZOOM, [0, 1], x[np.clip([k - 1, k + 1], 0, x.size - 1)]), x[k]),
                )
            b = float(next(iter(self.kinks[np.abs(self.kinks - b) < _PLACE * b]), b))
            w = w.on(v.edges, v.coefficients.shape[1])
            polygon = v.polygon * [[1.0], [1 + c[k]]] if w.polygon.size else v.polygon
            return np.append(lower, b), replace(v, coefficients=v.coefficients + c[k] * w.coefficients, polygon=polygon)

        a = last if is_next and last <= self.lowest else self._fitted(lambda a: from_(a)[1], start, last, start)
        best, function = from_(a)
        if self.kinks.size:  # Slopes are less exact beside a kink, so values have the last word.
            best = self._moved(best, best.size - 1, partial(self._best_barrier, share=_NEAR))
            best = self._moved(best, best.size - 2, partial(self._fitted, share=_NEAR)) if a > last else best
        return best, lambda x: function(np.minimum(x, np.nextafter(function.edges[-1], 0)))

    def _fitted(self, value_for: ValueFor, a: float, low: float, high: float, share: float = 1.0) -> float:
        """Return the best a, where the value meets the band below: with the slope 1 if the surplus can creep down."""

        @cache
        def misfit(a: float) -> float:
            v, (drift, diffusion) = value_for(a), self.local(np.array([a * (1 + HAIR)]))
            sides = a * np.array([1 - 1e-13, 1 + 1e-13])
            return float(slopes(v, sides)[1] - 1 if diffusion[0] or drift[0] < 0 else np.diff(v(sides))[0] / self.scale)

        best = float(self.falling[self.falling < a].max(initial=low)) if misfit(a) > 0 else high
        near = 4 * _PLACE * (a + self.scale)
        for further in self._towards(a, best, share):
            if abs(further - best) < near:
                break
            if (misfit(further) > 0) != (misfit(a) > 0):
                best = float(brentq(misfit, a, further, xtol=_PLACE * self.scale, rtol=_PLACE))
                break
            a = further
        steps = self.local.breakpoints * (1 + HAIR)  # The value may jump where the drift does.
        is_near = (np.abs(steps - best) < near) & (low < best < high)
        return float(next(iter(steps[is_near]), best))

    def _towards(self, x: float, limit: float, share: float = 1.0) -> Iterator[float]:
        """Yield places in growing steps, the last of them all but at the limit. The first takes a `share`."""
        step = share * min(max(self.scale, x / 16), abs(limit - x) / 4)
        while 0 < step < abs(limit - x):
            yield x + math.copysign(step, limit - x)
            step *= 3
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
        return value, self._of_tolerance(value, change + float(self._faults(value)[1].max(initial=0.0)))

    def _of_tolerance(self, value: Value, ratio: float) -> Gain:
        last = value.ends.max(initial=0.0)
        return lambda x: ratio * self.tolerance.allowed(np.abs(value.function(np.minimum(x, last))))

    def _faults(self, value: Value) -> tuple[Array, Array]:
        """Return x, and what the other action there may gain, in tolerances.

        If v′ ≥ 1 − ε and L v − discount·v ≤ η, then no policy pays more than (v + η/discount)/(1 − ε).
        """
        x, v = value.points(), value.function
        paying = (1 - slopes(v, x) - value.slope_error(x)) * v(x)
        gains = np.where(is_kept(value.ends, x), paying, value.waiting(x) / self.problem.killing.rate)
        return x, (x > self.floor) * gains / self.tolerance.allowed(np.abs(v(x)))

    def _gained(self, value: Value, before: Value) -> Array:
        x = value.points()
        return (value.function(x) - before.function(x)) / self.tolerance.allowed(np.abs(value.function(x)))

    def _swept(self, ends: Array) -> Array:
        """Return the policy with each end in turn at its best place."""
        k = ends.size - 1
        while k >= 0:
            ends = (
                self._moved(ends, k, self._best_barrier if k % 2 else self._fitted) if ends[k] > self.lowest else ends
            )
            k = min(k, ends.size) - 1
        return ends

    def _moved(self, ends: Array, k: int, place: Callable[[ValueFor, float, float, float], float]) -> Array:
        """Return the policy with one end at the `place` found between its neighbours. Two that meet are gone."""
        low, here, high = np.concatenate(([0.0], ends, [self.top]))[k : k + 3].tolist()

        def with_end(x: float) -> Array:
            return np.concatenate((ends[:k], [x], ends[k + 1 :]))

        @cache
        def value_for(x: float) -> Piecewise:
            if k < ends.size - 1 or self.kinks.size:
                return self.policies.value(with_end(x), self.searching).function
            # A mesh that ends at the last barrier is quicker, and above it the value is a line.
            below = Policies(self.problem, x).value(with_end(x), self.searching).function.held(x)
            line = np.array([[below.tail.value + (high - x) / 2, (high - x) / 2]])
            return continued(below, Piecewise(np.array([x, high]), line, np.zeros(1), below.tail))

        moved = with_end(place(value_for, here, max(low, self.first.max(initial=0.0)), high))
        met = np.flatnonzero(np.diff(moved) <= 0)[:1]
        return np.delete(moved, np.append(met, met + 1))

    def _among_kinks(self, value_for: ValueFor, b: float, low: float, high: float, within: float = _NEAR) -> float:
        """Return b, or a kink `within` this share of it that is a better barrier."""
        kinks = self.kinks[(self.kinks >= low) & (self.kinks < high) & (np.abs(self.kinks - b) < within * b)]
        places = [*kinks[np.argsort(np.abs(kinks - b))[:_MOST_KINKS]].tolist(), b]
        return min(places, key=partial(_loss, value_for, high)) if len(set(places)) > 1 else b

    def _best_barrier(self, value_for: ValueFor, b: float, low: float, high: float, share: float = 1.0) -> float:
        """Return the best b nearby. With a small `share` of the usual first step, b is known to be close."""
        loss, b = (
            partial(_loss, value_for, high),
            self._among_kinks(value_for, b, low, high, share if share < 1 else math.inf),
        )
        share = _NEAR**2 if b in self.kinks else share
        below, above = (next(self._towards(b, limit, share), b) for limit in (low, high))
        limit, tried = low if loss(below) < loss(above) else high, [b]
        if min(loss(below), loss(above)) < loss(b):
            for x in self._towards(b, limit, share):
                tried.append(x)
                if loss(x) > loss(tried[-2]):
                    break
            below, above = sorted((tried[max(len(tried) - 3, 0)], tried[-1]))
        elif b in self.kinks:
            return b
        options = {"xatol": _FLAT * math.sqrt(self.searching.rtol) * above}
        best = float(minimize_scalar(loss, bounds=(below, above), options=options).x)
        best = self._among_kinks(value_for, min([best, *tried], key=loss), low, high)
        return limit if abs(best - limit) <= 2 * _CLOSED * abs(b - limit) else best


def _loss(value_for: ValueFor, high: float, b: float) -> float:
    """Less the value of the barrier b, just below the next end."""
    return -float(value_for(b)(np.array([high * (1 - 1e-13)]))[0])
