"""Drift μ and volatility σ as broken lines in x = u − u₀, so that one compiled kernel serves every Python function.

The table extends only a little beyond the highest surplus so far, and is made anew when a path outgrows it.
It ends at a dividend barrier.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import EPSILON, Array
from .._models import JumpDiffusion, Model
from .._problem.rests import Rest
from .._problem.terms import Local
from ..claims._table import LOG_GRID, LawTable
from .lines import LARGEST, NARROWEST, NEGLIGIBLE, first_nodes, refined
from .moves import (
    BROWNIAN,
    CROSSING,
    DRIFT,
    DRIFT_SLOPE,
    FLOW,
    LEAP,
    NODE,
    SIGMA,
    SIGMA_SLOPE,
    STEP,
    STEPPED,
    SUBSTEPS,
)
from .rates import Rates, thinning_columns
from .traps import FURTHER, LEAVING, only_tends, with_traps

DEFAULT_STEPS = 64

_MARGIN = 10 * NARROWEST  # clears a cell that holds a jump
_HEADROOM = 4  # of a table over what is known to be needed, so that few paths outgrow it
_FIRST_TRAVEL = 1e3  # times the start: the most that a first table allows for, since the coefficients may change
# A surplus of this many typical claims, and this many times the start, counts as safe for good.
_FARTHEST, _FARTHEST_STARTS = 1e100, 1e10
# Over a coarse step, the coefficients' change may alter the move by this share.
_CHANGE = 0.8
# A step follows a straight σ well and a jump badly, so σ may leave a straight line by only this share.
_BEND = 0.04
_DEVIATIONS = 2.5  # Of the steps, 99% stay within so many standard deviations.
_MOST_SHORTENINGS = 80  # by √2 each: to 1e-12 of the longest step
_VANISHING = 0.7  # A coefficient that shrinks below this share over the ratio FURTHER tends to 0.


class CoefficientTable(NamedTuple):
    cells: Array  # shape (nodes, 8), with further columns for any `Rates`
    ceiling: float  # the highest x from which a path may move on
    is_last: bool  # whether a path above the ceiling has escaped for good
    fault: str  # why the table can go no higher, if a coefficient is to blame


def motion_of(model: Model, local: Local) -> int:
    """How a path moves between claims. Time steps serve any term, and the other two ways are exact."""
    if local.functions:
        # Samples cannot show that a user's function is 0 everywhere, so only the model can say so.
        return FLOW if isinstance(model, JumpDiffusion) and model.variance == 0 else STEPPED
    with np.errstate(all="ignore"):
        drift, variance = local.coefficients(np.append(LOG_GRID, local.breakpoints[local.breakpoints > 0]))
    if not variance.any():
        return FLOW
    return BROWNIAN if (drift == drift[0]).all() and (variance == variance[0]).all() else STEPPED


class Tabulator:
    """Makes ever higher tables of one `Local` term, for paths that begin at x = `start`."""

    def __init__(
        self,
        local: Local,
        motion: int,
        ruin_level: float,
        law: LawTable | None,
        start: float,
        horizon: float,
        steps: int,
        barrier: float,
        rates: Rates | None = None,
    ) -> None:
        self.barrier, self.start, self.rates = barrier, start, rates
        self.traps: list[Rest] = []  # those of the latest table
        self.local, self.motion, self.horizon, self.steps = local, motion, horizon, steps
        self.ruin_level, self.level = ruin_level, abs(ruin_level)
        self.scale = law.scale if law else start or self.level or self._travel(0.0) or 1.0
        size = start + self.scale
        self.first_top = self.top = _HEADROOM * (size + min(self._travel(start), _FIRST_TRAVEL * size))
        self.farthest = barrier if barrier < math.inf else max(_FARTHEST * self.scale, _FARTHEST_STARTS * start)

    def _travel(self, x: float) -> float:
        """How far the coefficients at x would carry a path by the horizon."""
        drift, sigma = np.nan_to_num(self._values(np.array([x]))[:, 0], posinf=0.0, neginf=0.0)
        return float(abs(drift) * self.horizon + sigma * math.sqrt(self.horizon))

    def _values(self, x: Array) -> Array:
        """μ and σ, shape (2, points)."""
        with np.errstate(all="ignore"):
            drift, variance = self.local.coefficients(x)
            return np.stack((drift, np.sqrt(variance)))

    def mark(self, x: float) -> float:
        """Where the flow counts as having come to x: just below, or just above if it only tends to x.

        A flow that stops at x, at a jump of the drift, may rest a rounding error short of it.
        """
        if self.motion != FLOW or not 0 < x < math.inf:
            return x
        margin = min(_MARGIN * (x + self.level + self.scale), x / 2)
        for trap in self.traps:  # What only tends to it stops a gap away.
            if abs(trap.x - x) < trap.gap / 4:
                return x - trap.gap / 2
        close, further = self._values(np.maximum(x - margin * np.array([1.0, FURTHER]), 0.0))[0]
        return x + margin if only_tends(close, further) else x - margin

    def higher(self) -> CoefficientTable:
        # Ever larger strides, so that exponential growth needs only a dozen tables.
        self.top = min(self.top * _HEADROOM * math.sqrt(self.top / self.first_top), self.farthest)
        return self.table()

    def table(self) -> CoefficientTable:
        self.top = min(self.top, self.barrier)
        is_curved = bool(self.local.functions) or self.motion == STEPPED  # Otherwise it is likely to be a broken line.
        x = first_nodes(self.local.breakpoints, self.top, self.ruin_level, self.scale, is_curved)
        values = self._values(x)
        if self.top == self.barrier:  # What counts there is the limit from below.
            below = max(self.top - 4 * EPSILON * (self.top + self.level), self.top / 2)
            values[:, -1:] = self._values(np.array([below]))
        if self.local.functions:
            values[:, 0] = self._limit_at_level()
        with np.errstate(all="ignore"):
            negligible = NEGLIGIBLE * self.scale / np.array([self.horizon, math.sqrt(self.horizon)])
            x, values, broken = refined(
                "drift or variance", self._values, x, values, negligible, self.ruin_level, self.scale
            )
            fault = "" if broken is None else self._fault(broken)
            if x.size < 2:
                raise ValueError(fault or "drift is infinite next to the ruin level; it must be a finite number")
            x, values, self.traps = with_traps(self._values, x, values, self.ruin_level, self.start, self.barrier)
            if self.rates:  # One set of nodes serves all the lines.
                nodes, lines, rates_fault = self.rates.lines(float(x[-1]), self.scale, self.horizon)
                broken, fault = (float(nodes[-1]), rates_fault) if rates_fault else (broken, fault)
                merged = np.union1d(x[x < nodes[-1]], nodes)
                x, values = merged, np.array([np.interp(merged, x, row) for row in values])
            cells = np.zeros((x.size, 8))
            cells[:, NODE], cells[:, DRIFT], cells[:, SIGMA] = x, *values
            cells[:-1, DRIFT_SLOPE], cells[:-1, SIGMA_SLOPE] = np.diff(values) / np.diff(x)
            cells[:-1, CROSSING] = _crossing_times(x, values[0])
            cells[:, LEAP] = _leaps(np.append(cells[:-1, CROSSING], math.inf))
            if self.motion == STEPPED:
                cells[:, STEP] = self._coarse_steps(x, values)
            varies = self.rates is not None and self.rates.varies
            if self.rates:
                lines = np.array([np.interp(x, nodes, row) for row in lines])
                is_closed = self.motion == FLOW or x[-1] == self.barrier or not varies
                cells = np.hstack((cells, thinning_columns(x, values, lines, is_closed, self.horizon)))
        is_last = not fault and (broken is not None or self.top >= self.farthest)
        # A step looks ahead of the path, so the table keeps some room above it.
        ceiling = x[-1] / 2 if self.motion != FLOW and broken is None else x[-1]
        is_whole = (self.motion == BROWNIAN and not varies) or x[-1] == self.barrier
        return CoefficientTable(cells, math.inf if is_whole else float(ceiling), is_last, fault)

    def _limit_at_level(self) -> Array:
        """From above. A coefficient that shrinks markedly on the way there is 0, whatever rounding leaves of it."""
        near = max(8 * EPSILON * self.level, 1e-30 * self.scale)
        close, further = self._values(near * np.array([1.0, FURTHER])).T
        if self.motion == STEPPED and ((np.abs(close) > 2 * np.abs(further)) & (further != 0)).any():
            raise ValueError(
                "drift or variance grows without bound next to the ruin level, where no time step can follow it; "
                "cap it, or raise ruin_level a little"
            )
        vanishes = np.abs(close) < _VANISHING * np.abs(further)
        vanishes[0] &= not close[0] > LEAVING * further[0] > 0
        return np.where(vanishes, 0.0, close)

    def _fault(self, x: float) -> str:
        """Nothing if the drift merely overflows upwards: the surplus has then exploded, and is safe."""
        drift, variance = (float(value[0]) for value in self.local.coefficients(np.array([x])))
        if drift >= LARGEST and self.barrier == math.inf:
            return ""
        name, value = ("variance", variance) if abs(drift) < LARGEST else ("drift", drift)
        return (
            f"{name} is {str(value).replace('nan', 'NaN')} at u = {self.ruin_level + x:.9g}; it must be a "
            f"finite number{', 0 or more,' if name == 'variance' else ''} wherever the surplus can go"
        )

    def _coarse_steps(self, x: Array, values: Array) -> Array:
        """For each cell, the longest step h along which the coefficients change little:

            Δμ·h + Δσ·√h/2 ≤ _CHANGE·(|μ|·h + σ·√h),    Δ the variation within |μ|·h + 2.5·σ·√h of x.

        Both sides are amounts of money, so the rule is the same in all units. σ must also be nearly straight there.
        """
        speed, sigma = np.abs(values)
        variation = np.cumsum(np.abs(np.diff(values, prepend=values[:, :1])), axis=1)
        step, i = np.full(x.size, self.horizon * SUBSTEPS / DEFAULT_STEPS), np.arange(x.size)
        for _ in range(_MOST_SHORTENINGS):
            h = step[i]
            carried, spread = speed[i] * h, sigma[i] * np.sqrt(h)
            radius = carried + _DEVIATIONS * spread
            low, high = np.maximum(x[i] - radius, 0.0), np.minimum(x[i] + radius, x[-1])
            of_drift, of_sigma = (np.interp(high, x, v) - np.interp(low, x, v) for v in variation)
            first, last = np.interp((low, high), x, sigma)
            bend = np.abs(first + (last - first) * (x[i] - low) / (high - low) - sigma[i])
            is_long = of_drift * h + of_sigma * np.sqrt(h) / 2 > _CHANGE * (carried + spread)
            is_long |= bend * np.sqrt(h) > _BEND * (carried + spread)
            is_quiet = (spread == 0) & (of_sigma == 0)  # The flow is exact there.
            i = i[is_long & ~is_quiet]
            step[i] /= math.sqrt(2)
        # No step is short enough next to a jump or a zero of σ. Take what suffices a little to either side.
        aside = x / 8 + self.scale / 32
        below, above = np.interp(x - aside, x, step, left=math.inf), np.interp(x + aside, x, step)
        step = np.maximum(step, np.minimum(below, above))
        step[:-1] = np.minimum(step[:-1], step[1:])
        return step * DEFAULT_STEPS / self.steps


def _crossing_times(x: Array, drift: Array) -> Array:
    """∫ dx/|μ| over each cell, infinite if μ has a zero there."""
    left, right = drift[:-1], drift[1:]
    change = (right - left) / left
    times = np.diff(x) / np.abs(left) * np.where(change == 0, 1.0, np.log1p(change) / change)
    return np.where(np.sign(left) * np.sign(right) > 0, times, math.inf)


def _leaps(crossing: Array) -> Array:
    """For each i, the time to rise through the next i & −i cells: the largest power of 2 that divides i."""
    leaps, sums, stride = crossing.copy(), crossing, 1
    while sums.size > 1:
        sums, stride = np.append(sums, [math.inf] * (sums.size % 2)).reshape(-1, 2).sum(axis=1), 2 * stride
        leaps[stride::stride] = sums[1:]
    return leaps
