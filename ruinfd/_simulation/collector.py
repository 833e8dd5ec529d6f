"""Calls the user's functions at the places that paths have visited, and adds up what each path collects."""

from collections.abc import Mapping

import numpy as np

from .._base.types import EPSILON, Array, Indices
from .._problem.surplus_function import SurplusFunction
from .lines import as_typed
from .paths import SAFE
from .request import Request
from .state import AT_HORIZON, AT_RUIN, AT_TARGET, HAS_REACHED, ON_THE_WAY, PAST_TARGET, REWARD, VALUE

_ROUNDING = 64 * EPSILON  # of the amounts involved: what a path's sums may leave between a surplus and a typed decimal
_MOST_DECAY = 800.0  # exp(−this) is 0. A larger one would swamp the others in a running sum.


class Collector:
    """Adds to the rows REWARD and VALUE of `totals`, for paths that start at the surplus u."""

    def __init__(self, request: Request, totals: Array, u: float, ruin_level: float) -> None:
        self._request, self._totals, self._level = request, totals, ruin_level
        self._size = abs(ruin_level) + abs(min(u, request.barrier))
        self._decay = 0.0  # the sum of the discounts so far, of the path in discrete time that is under way
        start = np.array([u])
        if u < ruin_level and request.penalty:
            totals[VALUE] = request.penalty.checked(start, -start)[0]
        if min(u, request.barrier) >= request.target:
            totals[HAS_REACHED] = 1.0
            totals[VALUE] = _finite(request.prize, np.minimum(start, request.barrier))[0] if request.prize else 0.0

    def add_visits(self, visits: Array, rests: Mapping[float, float]) -> None:
        """For rows as in `Records.visits`. `rests` has the surplus, as it was typed, for each x where a path may rest.

        There the rounding of u₀ + x must not put a path on the wrong side of a step in a function.
        """
        kind, twins, paths = visits[:, :3].T.astype(np.int64)
        places, surpluses = np.array(sorted(rests.items())).T
        x = np.minimum(visits[:, 4:].T, places[-1])  # The last place is the barrier, which may be infinite.
        i = places.searchsorted(x)
        u, before = np.where(places[i] == x, surpluses[i], self._level + x)
        is_end = kind > PAST_TARGET
        u[is_end], before[is_end] = self._as_typed(u[is_end]), self._as_typed(before[is_end])
        self._add(kind, twins, paths, visits[:, 3], u, before)

    def add_periods(self, periods: Array, horizon: float) -> None:
        """For rows as `discrete_paths` fills them. Those of one path follow each other, and may have begun earlier."""
        request, paths, t = self._request, periods[:, 0].astype(np.int64), periods[:, 1]
        before, after = self._as_typed(self._level + periods[:, 2:].T)
        if (periods[:, 3] >= SAFE).any():
            self.check_escape()
        first = paths.searchsorted(paths)  # the first row of each row's path

        def earlier(values: Array) -> Array:
            sums = values.cumsum() - values
            return np.asarray(sums - sums[first])

        function = request.discount_function
        discount = np.minimum(function(before) if function else np.full(t.size, request.discount), _MOST_DECAY)
        decay = earlier(discount) + self._decay * (t[first] > 1)
        self._decay = float(decay[-1] + discount[-1])
        reaches = after >= request.target
        is_past = (earlier(reaches.astype(float)) > 0) | (self._totals[HAS_REACHED, 0, paths] > 0)
        self._totals[HAS_REACHED, 0, paths[reaches]] = 1.0
        self._add(np.where(is_past, PAST_TARGET, ON_THE_WAY), 0 * paths, paths, np.exp(-decay), before, before)
        kind = np.select([periods[:, 3] < 0, reaches, t >= horizon], [AT_RUIN, AT_TARGET, AT_HORIZON], -1)
        self._add(np.where(is_past, -1, kind), 0 * paths, paths, np.exp(-decay - discount), after, before)

    def check_escape(self) -> None:
        """For a path that has grown beyond all bounds, and so counts as safe."""
        request = self._request
        if request.reward or (request.payoff and request.target == np.inf):
            raise ValueError(
                f"the surplus grows too large to be followed, so its {'reward' if request.reward else 'payoff'} is "
                "unknown; shorten the horizon"
            )

    def _add(self, kind: Indices, twins: Indices, paths: Indices, weights: Array, u: Array, before: Array) -> None:
        request, amounts = self._request, np.zeros(u.size)
        is_on_way = (kind == ON_THE_WAY) | (kind == PAST_TARGET)
        if request.reward and is_on_way.any():
            amounts[is_on_way] = _finite(request.reward, u[is_on_way])
            np.add.at(self._totals[REWARD], (twins, paths), weights * amounts)
        if request.penalty and (at := kind == AT_RUIN).any():
            amounts[at] = request.penalty.checked(before[at], 0.0 - u[at])
        if request.prize and (at := kind == AT_TARGET).any():
            amounts[at] = _finite(request.prize, np.maximum(u[at], request.target))
        if request.payoff and (at := kind == AT_HORIZON).any():
            amounts[at] = _finite(request.payoff, u[at])
        np.add.at(self._totals[VALUE], (twins, paths), weights * amounts * (kind != PAST_TARGET))

    def _as_typed(self, u: Array) -> Array:
        """So that 0.1 + 0.2 is not above 0.3."""
        return as_typed(u, self._size, _ROUNDING)


def _finite(function: SurplusFunction, u: Array) -> Array:
    values = function(u)
    if np.isinf(values).any():
        raise ValueError(
            f"{function.name} is infinite at u = {u[np.isinf(values)][0]:.9g}; it must be finite wherever a path can go"
        )
    return values
