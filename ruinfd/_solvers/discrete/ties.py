"""The single points at which a solution differs from its limit from above, which is all that cells can hold.

A reward of u <= 5 makes one at u = 5, and an atom of the net loss carries it to the surpluses that lead exactly there.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.types import NOTHING, Array
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.polynomials.projection import Profile
from ..._problem.penalties import Penalty
from ..._problem.rests import Rest
from .period import PeriodMap, typed
from .values import Survey, Values

_ABOVE = 1e-11  # relative: a surplus this much higher has the limit from above, also after rounding
_STEP = 100  # A function steps if it changes this many times more up to there than in as much again.
_DEFICITS = np.geomspace(1e-6, 1e6, 241)  # in typical claims: where a penalty is compared across a place
_NEGLIGIBLE = 1e-15  # of the largest difference
_MOST_PAIRS = 200_000  # of points and atoms in a period. The least points are left out, and counted as error.
_MOST_PERIODS = 3000  # for which points are carried if there is no horizon


class Points(NamedTuple):
    """By how much the solution exceeds its limit from above at some `places`, and the most that was left out."""

    places: Array = NOTHING
    excess: Array = NOTHING
    dropped: float = 0.0


def penalty_points(period: PeriodMap, penalty: Penalty, values: Profile, cuts: Array) -> Points:
    """Those of one period's expected penalty: where it jumps, and the penalty has its limit from below in `before`."""
    level, scale, found = period.ruin_level, period.claims.scale, {}
    deficits = scale * _DEFICITS - level
    for x in cuts[cuts > 0].tolist():
        rest, gap = Rest.at(x, level), _ABOVE * (x + abs(level))
        with np.errstate(all="ignore"):
            below, at, above = penalty(rest.u + gap * np.array([[-1], [0], [1]]), deficits)
        if np.nansum(np.abs(at - above)) > _STEP * np.nansum(np.abs(at - below)) + 1e-8 * np.nansum(np.abs(at)):
            found[rest.u - level] = -float(np.diff(values(x + gap * np.array([-1, 1])))[0])
    return Points(np.array(list(found)), np.array(list(found.values())))


class Ties:
    """`places` are those at which one of the user's functions itself has such a point."""

    def __init__(self, period: PeriodMap, survey: Survey, of_penalties: Array) -> None:
        self.period, self.values, self.factor = period, survey.values, math.exp(-survey.values.rate)
        self.length = abs(period.ruin_level) + survey.scale
        x = np.union1d(survey.suspects, of_penalties)
        excess = np.array([self._excess(survey, each, x) for each in (Values.start, Values.collected, Values.killed)])
        is_tie = excess.any(axis=0) | np.isin(x, of_penalties)
        self.places, (self._start, self._collected, self._killed) = x[is_tie], excess[:, is_tie]
        self._size = 10 * (self.length + self.places.max(initial=0.0))

    def above(self, x: Array, times: int = 1) -> Array:
        return x + times * _ABOVE * (x + self.length)

    def _excess(self, survey: Survey, function: Callable[[Values, Array], Array], x: Array) -> Array:
        with np.errstate(all="ignore"):
            near, far = (function(self.values, self.above(x, times)) for times in (1, 2))
            excess = survey.exactly(function, x) - near
            is_step = np.abs(excess) > _STEP * np.abs(near - far) + 1e-13 * np.abs(near)
        return np.where(is_step & np.isfinite(excess), excess, 0.0)

    def start(self) -> Points:
        return Points(self.places, self._start)

    def earlier(self, points: Points, expected: Array, ruin: Points, weight: float = 1.0) -> Points:
        """One period back. `expected` is the mean value at the period's end, from just above each of the `places`.

        `ruin` holds the points of the expected penalty in that period, which has this `weight`.
        """
        own = self._collected - self.factor * self._killed * expected
        if ruin.places.size:
            at = self.places.searchsorted(ruin.places)
            lost = self.values.killed(self.above(ruin.places)) + self._killed[at]
            own[at] += weight * self.factor * (1 - lost) * ruin.excess
        losses, probabilities = self.period.atoms
        x = typed(self.period.starts_to(points.places).ravel(), self._size)
        excess = np.outer(points.excess, probabilities).ravel()[x >= 0]
        x = x[x >= 0]
        killed = self.values.killed(self.above(x))
        places, index = np.unique(np.append(typed(self.places, self._size), x), return_inverse=True)
        killed += np.bincount(index[: own.size], self._killed, places.size)[index[own.size :]]
        excess = np.bincount(index, np.append(own, self.factor * (1 - killed) * excess), places.size)
        sizes = np.abs(excess)
        least = _NEGLIGIBLE * sizes.max(initial=0.0)
        if sizes.size > (room := _MOST_PAIRS // max(losses.size, 1)):
            least = max(least, np.sort(sizes)[-room - 1])
        dropped = self.factor * probabilities.sum() * points.dropped + sizes[sizes <= least].max(initial=0.0)
        return Points(places[sizes > least], excess[sizes > least], float(dropped))

    def settled(self, expected: Array, ruin: Points) -> Points:
        """With no horizon."""
        points, change = Points(), 0.0
        for _ in range(_MOST_PERIODS):
            points, before = self.earlier(points, expected, ruin), points
            total = np.abs(points.excess).sum()
            change = abs(total - np.abs(before.excess).sum())
            if change <= 1e3 * _NEGLIGIBLE * total:
                return points
        return points._replace(dropped=points.dropped + _MOST_PERIODS * change)

    def marked(self, function: Piecewise, points: Points) -> Piecewise:
        """The function with these points."""
        inside = points.places < function.edges[-1]
        x = points.places[inside]
        if not x.size:
            return function
        values = function(self.above(x)) + points.excess[inside]
        errors = function.error(self.above(x)) + 10 * np.abs(function(self.above(x, 2)) - function(self.above(x)))
        return replace(function, points=np.array([x, values, errors / (1 + function.relative * np.abs(values))]))
