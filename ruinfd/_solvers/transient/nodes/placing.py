"""Where nodes are needed, and where they are not."""

import numpy as np

from ...._base.types import Array, Mask

_MOST_PARTS = 8  # of a cell at once. A jump then takes seven rounds to shrink to a millionth of its cell.
_WIDEST = 0.1  # of x plus a length: no cell is wider, so that nothing can grow unseen within one
_NEEDLESS = 0.02  # of the allowed bend: a node this near its neighbours' chord leaves a cell that is not split again


def bends(x: Array, values: Array) -> Array:
    """For each cell, how far the function may be from the chord, if it has a kink or a jump inside.

    Either would turn the polygon at both ends of the cell. A turn at one end alone is a kink on the node.
    """
    turns = _turns(x, values)
    return np.diff(x) * np.minimum(np.append(turns[:1], turns), np.append(turns, turns[-1:]))


def _turns(x: Array, values: Array) -> Array:
    slopes = (values[1:] - values[:-1]) / (x[1:] - x[:-1])
    return np.abs(slopes[1:] - slopes[:-1])


def parts(x: Array, excess: Array, length: float, narrowest: float) -> Array:
    """Into how many parts to split each cell, whose bend is `excess` times what is allowed.

    No part is narrower than the share `narrowest` of x, or of the `length` if that is more.
    """
    width = np.diff(x)
    wanted = np.ceil(np.maximum(np.sqrt(excess), width / (_WIDEST * (x[:-1] + length))))
    return np.clip(np.minimum(wanted, width // (narrowest * np.maximum(x[1:], length))), 1, _MOST_PARTS)


def added(x: Array, counts: Array) -> Array:
    """The nodes that split each cell into so many equal parts."""
    more = counts.astype(int) - 1
    cell = np.repeat(np.arange(more.size), more)
    rank = np.arange(cell.size) - (more.cumsum() - more)[cell] + 1
    return x[cell] + (x[cell + 1] - x[cell]) * rank / counts[cell]


def needless(x: Array, values: Array, allowed: Array, length: float) -> Mask:
    """Nodes that can go without a loss, of which no two are neighbours."""
    span = x[2:] - x[:-2]
    chord = values[:-2] + (values[2:] - values[:-2]) * (x[1:-1] - x[:-2]) / span
    is_idle = (np.abs(values[1:-1] - chord) < _NEEDLESS * allowed[1:-1]) & (span < _WIDEST * (x[:-2] + length))
    turns = np.concatenate(([0.0], _turns(x, values), [0.0]))
    is_idle &= span * np.minimum(turns[:-2], turns[2:]) < allowed[1:-1] / 2  # It may be all that tells two kinks apart.
    index = np.arange(is_idle.size)
    place_in_run = index - np.maximum.accumulate(np.where(is_idle, -1, index))
    return np.concatenate(([False], place_in_run % 2 == 1, [False]))
