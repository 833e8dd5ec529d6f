"""Calls the user's functions at the places that paths have visited, and adds up what each path collects."""

from collections.abc import Mapping

import numpy as np

from .._base.types import EPSILON, Array, Indices, Mask
from .._problem.surplus_function import SurplusFunction
from .lines import as_typed
from .paths import SAFE
from .request import Request
from .state import AT_HORIZON, AT_RUIN, AT_TARGET, HAS_REACHED, PAST_TARGET, REWARD, VALUE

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
        places, surpluses = np.array(sorted(rests.items())).T

        def surplus(x: Array) -> Array:
            x = np.minimum(x, places[-1])  # The last place is the barrier, which may be infinite.
            i = places.searchsorted(x)
            return np.where(places[i] == x, surpluses[i], self._level + x)

        kind, twins, paths, weights, x, before = visits.T
        owners = (twins * self._totals.shape[2] + paths).astype(np.int64)
        ends = np.flatnonzero(kind > PAST_TARGET)
        if self._request.reward:
            way = kind <= PAST_TARGET
            self._add_rewards(owners[way], weights[way], surplus(x[way]), kind[way] == PAST_TARGET)
        u, before = self._as_typed(surplus(x[ends])), self._as_typed(surplus(before[ends]))
        self._add_ends(kind[ends], owners[ends], weights[ends], u, before)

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
        self._add_rewards(paths, np.exp(-decay), before, is_past)
        kind = np.select([periods[:, 3] < 0, reaches, t >= horizon], [AT_RUIN, AT_TARGET, AT_HORIZON], -1)
        self._add_ends(np.where(is_past, -1, kind), paths, np.exp(-decay - discount), after, before)

    def check_escape(self) -> None:
        """For a path that has grown beyond all bounds, and so counts as safe."""
        request = self._request
        if request.reward or (request.payoff and request.target == np.inf):
            raise ValueError(
                f"the surplus grows too large to be followed, so its {'reward' if request.reward else 'payoff'} is "
                "unknown; shorten the horizon"
            )

    def _add_rewards(self, owners: Indices, weights: Array, u: Array, is_past_target: Mask) -> None:
        """`owners` number the paths, and then their twins."""
        if self._request.reward and u.size:
            amounts = weights * _finite(self._request.reward, u)
            np.add.at(self._totals[REWARD].ravel(), owners, amounts)
            np.add.at(self._totals[VALUE].ravel(), owners, np.where(is_past_target, 0.0, amounts))

    def _add_ends(self, kind: Array, owners: Indices, weights: Array, u: Array, before: Array) -> None:
        request, amounts = self._request, np.zeros(u.size)
        if request.penalty and (at := kind == AT_RUIN).any():
            amounts[at] = request.penalty.checked(before[at], 0.0 - u[at])
        if request.prize and (at := kind == AT_TARGET).any():
            amounts[at] = _finite(request.prize, np.maximum(u[at], request.target))
        if request.payoff and (at := kind == AT_HORIZON).any():
            amounts[at] = _finite(request.payoff, u[at])
        np.add.at(self._totals[VALUE].ravel(), owners, weights * amounts)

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
