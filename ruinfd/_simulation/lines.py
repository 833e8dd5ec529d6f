"""Functions of x = u − u₀ as broken lines, which is the form in which the kernels know them."""

import math
from collections.abc import Callable

import numpy as np

from .._base.types import EPSILON, Array

# A relative error e in the premium moves ψ by about e·√(number of claims), which stays far below the sampling error.
_RTOL = 1e-6
NEGLIGIBLE = 1e-2 * _RTOL  # of a function's natural size: an error that is allowed however small the function is
_MOST_NODES = 1_000_000
_PER_OCTAVE = 32  # first nodes: one for each bucket
# The first node above 0, in typical claims, and the least share of the ruin level that leaves u five digits of x.
_LOWEST_NODE, _LEVEL_DIGITS = 2.0**-40, 2.0**-36
# A cell this narrow, relative to u or to a typical claim, holds a jump: its ends differ by little more than rounding.
NARROWEST, _NARROWEST_AT_ZERO = 1e-13, 1e-15
LARGEST = 1e150  # of a value, so that its square is a float


def first_nodes(breakpoints: Array, top: float, ruin_level: float, scale: float, is_curved: bool) -> Array:
    """From 0 to the `top`. A jump becomes two cells as narrow as rounding allows."""
    points, level = breakpoints[breakpoints > 0], abs(ruin_level)
    margin = 4 * EPSILON * (points + level)
    x = np.concatenate((points - margin, points, points + margin))
    if is_curved:
        lowest = math.log2(max(_LOWEST_NODE, _LEVEL_DIGITS * level / scale))
        x = np.append(x, scale * 2.0 ** np.arange(math.floor(lowest), math.log2(top / scale), 1 / _PER_OCTAVE))
    return np.union1d(x[(x > 0) & (x < top)], [0.0, top])


def are_wide(x: Array, ruin_level: float, scale: float) -> Array:
    """For each cell, whether it can still be split."""
    return np.asarray(np.diff(x) > NARROWEST * (x[1:] + abs(ruin_level)) + _NARROWEST_AT_ZERO * scale)


def refined(
    name: str,
    values_at: Callable[[Array], Array],
    x: Array,
    values: Array,
    negligible: Array,
    ruin_level: float,
    scale: float,
) -> tuple[Array, Array, float | None]:
    """Splits cells until the lines fit. Also gives the least x at which a value is not a usable number.

    `values` has a row for each function, and `negligible` an error for each.
    """
    is_open, broken = np.full(x.size, True), None
    while True:
        unusable = np.flatnonzero(~(np.abs(values) < LARGEST).all(axis=0))
        if unusable.size:
            end = unusable[0]
            broken, x, values, is_open = float(x[end]), x[:end], values[:, :end], is_open[:end]
        is_wide = are_wide(x, ruin_level, scale)
        i = np.flatnonzero(is_open[:-1] & is_wide)
        if not i.size:
            return x, values, broken
        if x.size > _MOST_NODES:
            raise ValueError(
                f"{name} changes too often near u = {ruin_level + np.median(x[i]):.6g} to be simulated; smooth it"
            )
        # Two probes at uneven places, since the middle of a cell misses whatever is symmetric about it.
        shares = np.array([0.382, 0.707])
        probes = x[i, None] + shares * (x[i + 1] - x[i])[:, None]
        found = values_at(probes.ravel()).reshape(len(values), -1, 2)
        left, right = values[:, i, None], values[:, i + 1, None]
        allowed = _RTOL * np.maximum(np.abs(left), np.abs(right)) + negligible[:, None, None]
        is_open[i] = ~(np.abs(left + shares * (right - left) - found) <= allowed).all(axis=(0, 2))
        split = is_open[i]
        places = np.repeat(i[split] + 1, 2)
        x, is_open = np.insert(x, places, probes[split].ravel()), np.insert(is_open, places, True)
        values = np.insert(values, places, found[:, split].reshape(len(values), -1), axis=1)


def as_typed(u: Array, others: float, rounding: float) -> Array:
    """The decimal of 12 digits that each u is, but for this share of it and of `others`. Otherwise u itself."""
    with np.errstate(all="ignore"):
        size = np.abs(u) + others
        power = 10.0 ** np.clip(11 - np.floor(np.log10(size)), 0, 22)
        decimal = np.rint(u * power) / power
        return np.where(np.abs(decimal - u) <= rounding * size, decimal, u)
