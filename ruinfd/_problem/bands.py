"""Narrow bands that an adaptive integral comes upon. The next integral may step over the same band."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import NOTHING, Array, Indices
from .._numerics.polynomials.panels import Panels, evaluate, subdivide

NARROW = 0.07  # of a panel: the widest gap between its samples
_CLOSED_IN = 1e-5  # of a panel: parts this narrow surround a jump
_ROUNDS = 3  # whose samples are held against the result. Later ones lie beside a jump that was found.
_GROWTH = 40  # the factor by which subdividing may multiply the panels
_CONTRADICTS = 100  # times a part's error, and the accuracy: no rounding or smooth rest is that far off
_UNDERFLOW = float(np.finfo(float).tiny)  # Smaller numbers lose their digits, so that a smooth function has steps.


class Bands(NamedTuple):
    origin: Indices  # the panel
    place: Array
    width: Array  # at most
    height: Array  # by which the function differs within it


def subdivide_for_bands(
    function: Callable[[Array, Indices], Array], left: Array, right: Array, accuracy: float, enough: Array
) -> tuple[Panels, Array, Indices, Bands]:
    """What `subdivide` gives, and the bands on the way. `enough` is the error allowed in each panel's integral."""
    rounds: list[tuple[Indices, Array, Array]] = []

    def sampled(points: Array, origin: Indices) -> Array:
        values = function(points, origin)
        if len(rounds) <= _ROUNDS:
            rounds.append((origin, points, values))
        return values

    parts, error, origin = subdivide(
        sampled, left, right, accuracy, lambda a, b, i: enough[i] / (b - a), growth=_GROWTH
    )
    found = [_closed_in(parts, origin, right - left)]
    if len(rounds) > 1:
        keys = origin + 1j * parts.left  # Complex numbers sort by their real parts first.
        order, is_split = np.argsort(keys), np.bincount(origin) > 1
        panel, points, values = map(np.concatenate, zip(*rounds[:-1], strict=True))
        points, values = points[is_split[panel]], values[is_split[panel]].ravel()
        panel, points = panel[is_split[panel]].repeat(points.shape[1]), points.ravel()
        part = order[keys[order].searchsorted(panel + 1j * points, side="right") - 1]
        # A sample fell into a band, and the finer ones that it called for did not.
        off, width = np.abs(values - evaluate(*parts, part, points)), NARROW * (parts.right - parts.left)[part]
        is_lost = (off > _CONTRADICTS * (error[part] + accuracy * np.abs(values))) & (off * width > enough[panel])
        found.append(Bands(panel[is_lost], points[is_lost], width[is_lost], off[is_lost]))
    bands = Bands(*map(np.concatenate, zip(*found, strict=True)))
    return parts, error, origin, Bands(*(column[bands.height > _UNDERFLOW] for column in bands))


def _closed_in(parts: Panels, origin: Indices, widths: Array) -> Bands:
    """The pairs of nearby jumps in opposite directions."""
    close = np.flatnonzero(parts.right - parts.left < _CLOSED_IN * widths[origin])
    if not close.size:
        return Bands(close, NOTHING, NOTHING, NOTHING)
    close = close[np.lexsort((parts.left[close], origin[close]))]
    left, right, mean, origin = parts.left[close], parts.right[close], parts.coefficients[close, 0], origin[close]
    first = np.flatnonzero(np.append(True, (left[1:] > right[:-1]) | (origin[1:] != origin[:-1])))
    last = np.append(first[1:], close.size) - 1
    jump, place, origin = mean[last] - mean[first], (left[first] + right[last]) / 2, origin[first]
    rise, height = np.sign(jump), np.maximum(np.abs(jump[1:]), np.abs(jump[:-1]))
    is_band = (origin[1:] == origin[:-1]) & (rise[1:] * rise[:-1] < 0) & (np.diff(place) < NARROW * widths[origin[1:]])
    return Bands(origin[1:][is_band], ((place[1:] + place[:-1]) / 2)[is_band], np.diff(place)[is_band], height[is_band])
