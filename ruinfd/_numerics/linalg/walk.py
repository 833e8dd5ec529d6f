"""The order in which an elimination visits the tree. Nothing here depends on how many unknowns a cell has."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Indices
from ..compiled import inline_in_place
from ..galerkin.convolution import Convolution
from ..galerkin.lags import mean_lags
from ..galerkin.tree import INDEX, LEVEL, NEAR, TOP_COUNT

# Solves are exact up to this many far lags for the average cell. At orders 8 and 12, GMRES with the FFT draws level
# at about 70 lags for one right side and at about 120 for many. Ties go to exact sums, which keep relative accuracy.
MOST_EXACT_LAGS = 120
_MOST_ITERATED_LAGS = 16  # If other terms call for GMRES anyway, short sums add no steps to it.
_WIDEST_SHIFT = 62  # A mesh can have more levels than an integer has bits, and a wider shift is undefined.


class Walk(NamedTuple):
    """How the far sums of an elimination are taken."""

    is_exact: bool
    depth: Indices  # for each level, on how many coarser ones it takes its far sums


def plan_walk(jumps: Convolution, rate: float, is_iterated: bool = False) -> Walk:
    """Exact sums where they are the faster way to a solution. Otherwise each long level goes up to a short one."""
    depth, most = np.zeros(jumps.is_long.size, np.int64), _MOST_ITERATED_LAGS if is_iterated else MOST_EXACT_LAGS
    if rate == 0 or not jumps.uses_fft or mean_lags(jumps.mesh, jumps.tree, jumps.lags) <= most:
        return Walk(True, depth)
    short = np.flatnonzero(jumps.lags.counts < TOP_COUNT - NEAR)
    long = np.flatnonzero(jumps.is_long & (jumps.lags.counts > most))
    depth[long] = short[short.searchsorted(long)] - long
    return Walk(False, depth)


@inline_in_place
def needs_far_sum(cells: Indices, i: int, rise: int) -> bool:
    """Whether cell i is the first to use the far sum of the node that holds it, `rise` levels up."""
    if rise > _WIDEST_SHIFT:
        return False
    index = cells[i, INDEX] >> rise
    is_first = i == 0 or cells[i - 1, LEVEL] != cells[i, LEVEL] or cells[i - 1, INDEX] >> rise != index
    return is_first and index > NEAR


@inline_in_place
def own_lags(index: int, may_inherit: bool) -> int:
    """The last lag that a node sums itself. If that is below `index`, its parent's far sum covers the rest."""
    return 2 * NEAR + index % 2 if may_inherit and index // 2 > NEAR else index


@inline_in_place
def widest_node(offsets: Indices, level: int, start: int, end: int) -> tuple[int, int]:
    """The widest node that ends with cell end − 1 of `level` and has no cell before `start`, and its first cell."""
    width = 1
    while level + 2 < offsets.size and end % 2 == 0 and (end - 2) * width >= start:
        level, end, width = level + 1, end // 2, 2 * width
    return offsets[level] + end - 1, (end - 1) * width
