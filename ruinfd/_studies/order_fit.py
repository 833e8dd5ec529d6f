"""Reading a sequence of errors: its order, and the floor at which something else stops its fall.

A level's `change` is its difference from the level of twice its size. Only the first levels may have one.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from .._base.types import Array

_LEAST_SHARE = 0.01  # of the finest level's size; coarser levels all weigh the same in a fit
_ORDERS = (0.1, 60.0)  # Beyond these, changes say nothing of an error's size, or are that error.
_SAME_ORDER = 0.5  # An order this near to the expected one is taken to be it.
_GROWN_ROUNDING = 1e5  # the most by which a fine grid multiplies rounding
CLEAR = 10  # An error must be this many times a floor for its fall to be read.


class Floor(NamedTuple):
    height: float
    rounding: float  # the least that it can be
    order: float  # with which the last levels still approach one another


def fitted_order(sizes: Array, errors: Array) -> float:
    """By least squares. An order is a limit, so finer levels weigh more."""
    if sizes.size < 2:
        return math.nan
    weights = np.maximum(sizes / sizes[-1], _LEAST_SHARE) ** 2
    return -float(np.polyfit(np.log(sizes), np.log(errors), 1, w=weights)[0])


def implied_errors(sizes: Array, changes: Array, order: float) -> Array:
    """The error of every level, if it falls with this order. Levels without a change continue the trend."""
    errors = changes / (1 - 2.0**-order)
    return np.append(errors, errors[-1] * (sizes[errors.size - 1] / sizes[errors.size :]) ** order)


def floor_of(sizes: Array, errors: Array, changes: Array, expected: float | None, noise: float, doubt: float) -> Floor:
    """`errors` are against a truth known to `doubt`.

    A low order and a floor both slow the errors. But under a floor the changes go on falling, and the errors do not.
    """
    rounding = noise + sys.float_info.min
    changes = np.maximum(changes, rounding)
    order = expected or 1.0
    if changes.size > 1:
        # Over the last doubling at least, since levels that lie close together give a poor slope.
        start = max(0, int(sizes.searchsorted(sizes[changes.size - 1] / 2, "right")) - 1)
        order = float(np.clip(fitted_order(sizes[start : changes.size], changes[start:]), *_ORDERS))
        # Rounding grows with the grid. It shows as changes that are tiny, yet have stopped falling.
        if changes[-1] < _GROWN_ROUNDING * rounding and order < min(1.0, (expected or 2) / 2):
            rounding = float(changes[-1])
        if expected and (abs(order - expected) < _SAME_ORDER or changes[-1] <= CLEAR * rounding):
            order = expected
    remaining = implied_errors(sizes, changes, order)[-1]
    if errors[-1] > 2 * remaining + doubt + 3 * rounding:
        return Floor(float(errors[-1] - remaining), float(rounding), order)
    return Floor(float(rounding), float(rounding), order)
