"""The columns of a table that `thinning` needs: the rates and scales of `Jumps`, a discount, and their bound."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.mentions import mentioned_numbers
from .._base.types import EPSILON, Array, joined
from .._models import ContinuousModel, Jumps, OnChain, RegimeSwitching
from .._problem.surplus_function import SurplusFunction
from ..claims._law import table_of
from .lines import LARGEST, NARROWEST, NEGLIGIBLE, are_wide, as_typed, first_nodes, refined

# A diffusion goes further than this many standard deviations with a chance below rounding.
EXACT_DEVIATIONS = 8.6
_LEAST_ROOM = 1 / 64  # of a table's top. Only where a function gives out does a path come so close to it.
_SHORTEST_HOLD = 1e-13  # of the horizon: a shorter move would be lost in the rounding of the time
# A surplus this close to a jump of a function is on it, in shares of x and of the ruin level. Traps keep further off.
_TIE, _LEVEL_TIE = 1e-12, 256 * EPSILON


def without_jumps(model: Any) -> tuple[Any, list[list[Jumps]]]:
    """The model without its `Jumps`, and for each regime those that ever move the surplus."""
    if isinstance(model, OnChain):
        parts = {name: without_jumps(each) for name, each in model.regimes.items()}
        bare = model.with_regimes({name: part[0] for name, part in parts.items()})
        return bare, [own for part in parts.values() for own in part[1]]
    if isinstance(model, RegimeSwitching):
        parts = {name: without_jumps(regime) for name, regime in model.regimes.items()}
        if any(regime.jumps for regime in model.regimes.values()):
            model = replace(model, regimes={name: part[0] for name, part in parts.items()})
        return model, [part[1][0] for part in parts.values()]
    if not isinstance(model, ContinuousModel) or not model.jumps:
        return model, [[]]
    return replace(model, jumps=()), [[each for each in model.jumps if each.rate != 0 and each.scale != 0]]


class Rates:
    """One regime's functions: the discount, then the rate and the scale of each of its `jumps`."""

    def __init__(self, jumps: Sequence[Jumps], discount: SurplusFunction | None, ruin_level: float) -> None:
        self._ruin_level, self._sizes = ruin_level, [table_of(each.sizes).scale for each in jumps]
        self._functions = [discount or SurplusFunction.of("discount", 0.0, 0.0)]
        for each in jumps:  # All are functions of u.
            self._functions.append(replace(SurplusFunction.of("the jumps' rate", each.rate, 0.0), is_rate=True))
            self._functions.append(SurplusFunction.of("the jumps' scale", each.scale, 0.0))
        # A narrow window may lie between two samples, but its ends are likely to stand in the function's code.
        hints = [mentioned_numbers(each.function) for each in self._functions if each.level is None]
        self._breakpoints = joined([*hints, *(np.array(each.breakpoints, float) for each in jumps)]) - ruin_level
        self.varies = any(function.level is None for function in self._functions)

    def _at_surplus(self, u: Array) -> Array:
        return np.array([function.unchecked(u) for function in self._functions])

    def _at(self, x: Array) -> Array:
        return self._at_surplus(self._ruin_level + x)

    def lines(self, top: float, scale: float, horizon: float) -> tuple[Array, Array, str]:
        """Nodes, a row of values for each function, and why they end below the `top`, if they do."""
        level = self._ruin_level
        x = first_nodes(self._breakpoints, top, level, scale, self.varies)
        values = self._at(x)
        # A pole at the ruin level is cut off at the first node above it.
        values[:, 0] = np.where(np.abs(values[:, 0]) < LARGEST, values[:, 0], values[:, 1])
        is_pole = (values[:, :1] != self._at(x[:1])).any()
        sizes = np.array([1 / horizon, *(each for size in self._sizes for each in (1 / horizon, scale / size))])
        first, name = int(is_pole), "a discount, or a rate or a scale of the jumps,"
        nodes, lines, broken = refined(name, self._at, x[first:], values[:, first:], NEGLIGIBLE * sizes, level, scale)
        fault = "" if broken is None else self._fault(broken)
        if nodes.size < 2:
            raise ValueError(fault)
        return *self._with_ties(np.append(x[:first], nodes), np.hstack((values[:, :first], lines)), scale), fault

    def _with_ties(self, x: Array, values: Array, scale: float) -> tuple[Array, Array]:
        """Gives the place of each jump of a function a stretch of its own, since a surplus may rest just there."""
        level, narrow = self._ruin_level, x[1:][~are_wide(x, self._ruin_level, scale)]
        places = np.unique(as_typed(level + narrow[narrow > 1e-9 * (scale + abs(level))], abs(level), 3 * NARROWEST))
        if not places.size:
            return x, values
        middle = places - level
        gap = _TIE * middle + _LEVEL_TIE * abs(level)
        low, high = middle - 2 * gap, middle + 2 * gap
        is_apart = low > np.append(0.0, high[:-1])
        places, middle, gap, low, high = (each[is_apart] for each in (places, middle, gap, low, high))
        is_kept = low.searchsorted(x, "right") == high.searchsorted(x, "left")
        own = self._at_surplus(places)
        nodes = np.minimum(np.concatenate((middle - gap, middle + gap, low, high, x[is_kept])), x[-1])
        lines = np.hstack((own, own, self._at(low), self._at(np.minimum(high, x[-1])), values[:, is_kept]))
        is_usable = (np.abs(lines) < LARGEST).all(axis=0)
        nodes, first = np.unique(nodes[is_usable], return_index=True)
        return nodes, lines[:, is_usable][:, first]

    def _fault(self, x: float) -> str:
        values = self._at(np.array([x]))[:, 0]
        k = int(np.argmin(np.abs(values) < LARGEST))
        return (
            f"{self._functions[k].name} is {str(values[k]).replace('nan', 'NaN')} at u = {self._ruin_level + x:.9g}; "
            "it must be a finite number wherever the surplus can go"
        )


def thinning_columns(x: Array, coefficients: Array, lines: Array, is_closed: bool, horizon: float) -> Array:
    """BOUND, HOLD, and each line's value and slope. If the table `is_closed`, no move leaves it at the top.

    A move from a cell that lasts at most HOLD stays within a window of cells, where the rates add up to at most BOUND.
    A wide window makes many candidates, and a narrow one many moves. Each cell takes that with the fewest of both.
    """
    drift, sigma = coefficients
    at_nodes = np.stack((lines[0] + lines[1::2].sum(axis=0), np.maximum(drift, 0.0), np.maximum(-drift, 0.0), sigma))
    most, i = np.maximum(at_nodes[:, :-1], at_nodes[:, 1:]), np.arange(x.size - 1)
    columns, least_cost, reach = np.zeros((x.size, 2 + 2 * len(lines))), np.full(i.size, np.inf), 0
    while reach < i.size:
        stride = max(reach, 1)
        below, above = most[:, np.maximum(i - stride, 0)], most[:, np.minimum(i + stride, i[-1])]
        most, reach = np.maximum(most, np.maximum(below, above)), reach + stride
        up, down = x[np.minimum(i + 1 + reach, i.size)] - x[1:], x[:-1] - x[np.maximum(i - reach, 0)]
        up = np.where(i + reach < i[-1], up, np.inf if is_closed else np.maximum(up, _LEAST_ROOM * x[-1]))
        hold = np.minimum(_time_to(up, most[1], most[3]), _time_to(np.where(i > reach, down, np.inf), most[2], most[3]))
        cost = most[0] + 1 / hold
        is_better = (cost < least_cost) & ((hold > _SHORTEST_HOLD * horizon) | (reach >= i.size))
        least_cost[is_better] = cost[is_better]
        columns[:-1, 0][is_better], columns[:-1, 1][is_better] = most[0, is_better], hold[is_better]
    columns[:, 2::2], columns[:-1, 3::2] = lines.T, (np.diff(lines) / np.diff(x)).T
    return columns


def _time_to(room: Array, speed: Array, sigma: Array) -> Array:
    """The h at which speed·h + deviations·σ·√h fills the room."""
    spread = EXACT_DEVIATIONS * sigma
    root = 2 * room / (spread + np.sqrt(spread**2 + 4 * speed * room))
    return np.where(room < np.inf, root**2, np.inf)
