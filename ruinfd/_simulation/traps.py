"""Puts into a table the points at which a surplus without noise stops rising or falling, so that ties there count.

Each gets a node of its own with a drift of 0, and one a gap away on either side. A surplus that gets there in a finite
time rests on the node. One that only tends to it stops at the gap: rounding would else carry it all the way.
"""

from collections.abc import Callable

import numpy as np

from .._base.types import EPSILON, Array, Mask
from .._problem.rests import Rest

FURTHER = 2.0**16  # the ratio of the two distances from a point at which a limit there is judged
LEAVING = 2.0**-14  # A drift that keeps this share between them, as √x does, covers the way in a finite time.
_GAP = 4e-12  # of the amounts involved: clear of what counts as a tie with a claim
_LEVEL_GAP = 1024 * EPSILON  # of the ruin level: clear of the rounding of u
_WIDEST_GAP = 1e-6  # of the distance from the ruin level

Values = Callable[[Array], Array]  # from x to μ and σ, shape (2, points)


def only_tends(close: Array, further: Array) -> Mask:
    """Whether a surplus never gets to a point, from its speeds towards it at two distances."""
    return np.asarray((close > 0) & (close < LEAVING * further))


def with_traps(
    values_at: Values, x: Array, values: Array, ruin_level: float, start: float, barrier: float
) -> tuple[Array, Array, list[Rest]]:
    """The nodes and values of a table with its traps put in, and those traps. A barrier that is never met is one."""

    def gap(z: float) -> float:
        return min(_GAP * (z + start) + _LEVEL_GAP * abs(ruin_level), _WIDEST_GAP * z)

    def beside(z: float, side: int) -> tuple[Array, bool]:
        """μ and σ at the gap, and whether the surplus stops there."""
        found = values_at(np.minimum(z + side * gap(z) * np.array([1.0, FURTHER]), x[-1]))
        stops = bool(only_tends(*(-side * found[0])) and not found[1].any())
        return found[:, 0] * (not stops), stops

    traps: list[Rest] = []
    nodes, columns, done = [], [], 0
    places = [Rest.at(z, ruin_level).u for z in _stops(values_at, x, values).tolist()]
    candidates = [Rest(u, u - ruin_level, gap(u - ruin_level)) for u in places]
    candidates = [each for each in candidates if 0 < each.x < x[-1] - 3 * each.gap]
    if x[-1] == barrier and beside(barrier, -1)[1]:
        candidates.append(Rest(ruin_level + barrier, barrier, gap(barrier)))
    for trap in candidates:
        if traps and trap.x - trap.gap <= traps[-1].x + traps[-1].gap:
            continue
        traps.append(trap)
        sides = [-1, 0] if trap.x == barrier else [-1, 0, 1]
        first = x.searchsorted(trap.x - trap.gap)
        nodes += [x[done:first], trap.x + trap.gap * np.array(sides)]
        own = [beside(trap.x, side)[0] if side else np.zeros(2) for side in sides]
        columns += [values[:, done:first], np.transpose(own)]
        done = int(x.searchsorted(trap.x + trap.gap, "right"))
    return np.concatenate([*nodes, x[done:]]), np.hstack([*columns, values[:, done:]]), traps


def _stops(values_at: Values, x: Array, values: Array) -> Array:
    """The sorted places, to rounding, where a rise or a fall ends in a cell without noise."""
    drift, sigma = values
    is_quiet = (sigma[:-1] == 0) & (sigma[1:] == 0)
    rises = np.flatnonzero(is_quiet & (drift[:-1] > 0) & (drift[1:] <= 0))
    falls = np.flatnonzero(is_quiet & (drift[:-1] >= 0) & (drift[1:] < 0) & (x[:-1] > 0))
    moving, stopped = x[np.append(rises, falls + 1)], x[np.append(rises + 1, falls)]
    way = np.sign(stopped - moving)
    while (np.abs(stopped - moving) > 2 * np.spacing(np.maximum(moving, stopped))).any():
        middle = (moving + stopped) / 2
        goes_on = way * values_at(middle)[0] > 0
        moving, stopped = np.where(goes_on, middle, moving), np.where(goes_on, stopped, middle)
    return np.unique(stopped)
