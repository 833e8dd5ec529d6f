"""A function sampled once, to rounding, as polynomials on panels. Kernels then need no calls back into Python."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.types import EPSILON, Array, Function, Indices, Mask
from ..compiled import kernel
from . import legendre

TERMS = 24  # A power law on an octave converges like 5.8^-k, so this many terms reach rounding.
_SPLIT = 4  # parts of a panel that fails: a jump is closed in on in half the rounds that halving takes
_BATCH = 64  # points evaluated together, few enough to stay in the processor's first cache
_MOST_PANELS = 20_000  # ends the splitting of a function that is rough everywhere
_LAST_TERMS = 3  # the coefficients that measure a panel's error; symmetry can make any one of them vanish
_ROUNDING = 2e-14  # the relative size that rounding alone gives those coefficients
_OFF_ZERO = 1e-18  # the share of a panel by which a sample keeps clear of 0, where a function may be singular
_LEAST_SHARE = 2.0**-100  # of the first panel: ends the splitting at a singularity at 0
_LEAST_WIDTH = 64 * EPSILON  # relative to its place: narrower panels have too few distinct sample points
_NOISE_FALL = 30  # an error that falls by less than this factor in every part of a split is noise,
_MOST_NOISE = 1e-9  # provided that it is below this share of the function
_NARROW = 1e-7  # relative to its place: only a jump or a kink makes a panel so narrow
_SAME_POINT = 1e-6  # narrow panels this close, relative to their place, surround one singular point
_STEP_SLACK = 1e-6  # of a geometric step: rounding of a logarithm must not add a sliver of a panel
_SAME_EDGE = 1e-9  # an edge this close to a knot, relative to its place, gives way to it
_SAME_END = 1e-13  # a knot this close to the last edge is that edge, but for rounding


class Panels(NamedTuple):
    """Legendre coefficients, shape (panels, terms), on [left, right]. Where panels overlap, they add."""

    left: Array
    right: Array
    coefficients: Array

    def select(self, which: Indices | Mask) -> "Panels":
        return Panels(self.left[which], self.right[which], self.coefficients[which])

    def integrals(self) -> Array:
        return self.coefficients[:, 0] * (self.right - self.left)

    def __call__(self, x: Array) -> Array:
        """Values, for panels that are sorted and do not overlap; zero outside them."""
        values = np.zeros(np.shape(x))
        if self.left.size:
            inside = (x >= self.left[0]) & (x <= self.right[-1])
            at = np.asarray(x, float)[inside]
            index = self.left.searchsorted(at, side="right") - 1
            values[inside] = evaluate(self.left, self.right, self.coefficients, index, at) * (at <= self.right[index])
        return values

    def slope(self) -> "Panels":
        matrix = legendre.derivative(self.coefficients.shape[1])
        return Panels(self.left, self.right, self.coefficients @ matrix.T / (self.right - self.left)[:, None])


NO_PANELS = Panels(np.empty(0), np.empty(0), np.empty((0, TERMS)))


@kernel
def evaluate(left: Array, right: Array, coefficients: Array, index: Indices, x: Array) -> Array:
    """The polynomial of panel index[i] at x[i]."""
    # Points go through the recurrence in batches, since one point alone would wait for each product in turn.
    values, z = np.empty(x.size), np.empty(_BATCH)
    previous, current, total = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for start in range(0, x.size, _BATCH):
        count = min(_BATCH, x.size - start)
        for i in range(count):
            j = index[start + i]
            z[i] = min(1.0, max(-1.0, 2.0 * ((x[start + i] - left[j]) / (right[j] - left[j])) - 1.0))
            previous[i], current[i], total[i] = 0.0, 1.0, coefficients[j, 0]
        for k in range(1, coefficients.shape[1]):
            fall = (k - 1.0) / k
            for i in range(count):
                product = z[i] * current[i]
                previous[i], current[i] = current[i], product + fall * (product - previous[i])
            for i in range(count):
                total[i] += coefficients[index[start + i], k] * current[i]
        for i in range(count):
            values[start + i] = total[i]
    return values


def sample_points(left: Array, right: Array, terms: int) -> Array:
    """Shape (panels, terms). The ends lie just inside, so a jump at a panel's end is seen from the right side."""
    x = left[:, None] + (right - left)[:, None] * legendre.chebyshev_points(terms)
    x[:, 0] = np.maximum(left + 2 * EPSILON * np.abs(left), left + _OFF_ZERO * (right - left))
    x[:, -1] = right - 2 * EPSILON * np.abs(right)
    return x


def split(left: Array, right: Array, parts: int = _SPLIT) -> tuple[Array, Array]:
    """Equal parts of each panel. A panel that starts at 0 is cut by octaves, since powers of x are common there."""
    edges = left[:, None] + (right - left)[:, None] * (np.arange(parts + 1) / parts)
    edges[left == 0, 1:] = right[left == 0, None] * 0.5 ** np.arange(parts - 1, -1, -1)
    edges[:, -1] = right
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()


def tabulate(
    function: Function,
    edges: Array,
    *,
    rtol: float = _ROUNDING,
    floor: Callable[[Array, Array], Array] | None = None,
    steepest: float = np.inf,
) -> tuple[Panels, Array]:
    """Split the panels between `edges` until `function` is a polynomial on each. Also gives each panel's error.

    `floor(left, right)` is an absolute error that is always enough. Above it, the function may change by the factor
    `steepest` across a panel, which keeps its relative accuracy where it decays.
    """
    panels, error, _ = subdivide(
        lambda x, _: function(x), edges[:-1], edges[1:], rtol, lambda a, b, _: floor(a, b) if floor else 0.0, steepest
    )
    if error.size == edges.size - 1:
        return panels, error
    order = np.argsort(panels.left)
    return panels.select(order), error[order]


def subdivide(
    function: Callable[[Array, Indices], Array],
    left: Array,
    right: Array,
    rtol: float,
    floor: Callable[[Array, Array, Indices], Array | float],
    steepest: float = np.inf,
    growth: int = 2,
) -> tuple[Panels, Array, Indices]:
    """`tabulate` for a function of its own on each panel. Gives the parts, unsorted, their errors and their origins.

    Both callbacks are told the origin of each part. The work is limited to about `growth` times the first round's.
    """
    origin, smallest = np.arange(left.size), (right - left) * _LEAST_SHARE
    parent_error = None
    finished: list[tuple[Array, Array, Array, Array, Indices]] = []
    budget = _MOST_PANELS + growth * left.size
    while True:
        values = function(sample_points(left, right, TERMS), origin)
        coefficients = legendre.fit(values)
        error = np.abs(coefficients[:, -_LAST_TERMS:]).max(axis=1)
        high, low = values.max(axis=1), values.min(axis=1)
        size, width = np.maximum(high, -low), right - left
        enough = floor(left, right, origin)
        # The last term is what rounding the abscissa does to the value. It also ends the splitting at a jump.
        good = error <= enough + rtol * size + (high - low) * (2 * EPSILON * np.abs(right) / width)
        if parent_error is not None:
            # Noise in the function stays in every part after a split; a kink stays in one.
            everywhere = np.repeat(error.reshape(-1, _SPLIT).min(axis=1), _SPLIT) > parent_error / _NOISE_FALL
            good |= everywhere & (error < _MOST_NOISE * size)
        if steepest < np.inf:
            good &= (high <= steepest * low) | (size <= enough) | (low <= 0)
        good |= width <= smallest[origin] + _LEAST_WIDTH * np.abs(right)
        budget -= left.size
        if good.all() or _SPLIT * np.count_nonzero(~good) > budget:
            break
        finished.append((left[good], right[good], coefficients[good], error[good], origin[good]))
        parent_error, origin = np.repeat(error[~good], _SPLIT), np.repeat(origin[~good], _SPLIT)
        left, right = split(left[~good], right[~good])
    if finished:
        columns = zip(*finished, (left, right, coefficients, error, origin), strict=True)
        left, right, coefficients, error, origin = map(np.concatenate, columns)
    return Panels(left, right, coefficients), error, origin


def singular_points(panels: Panels) -> Array:
    """Where `tabulate` closed in on a jump or a kink: the locally narrowest of the very narrow panels."""
    width = panels.right - panels.left
    narrow = (width < _NARROW * np.abs(panels.left)).nonzero()[0]
    if not narrow.size:
        return np.empty(0)
    points = []
    apart = np.diff(panels.left[narrow]) > _SAME_POINT * np.abs(panels.left[narrow[1:]])
    for run in np.split(narrow, np.flatnonzero(apart) + 1):
        narrowest = run[width[run] <= 2 * width[run].min()]
        worst = narrowest[np.abs(panels.coefficients[narrowest, -_LAST_TERMS:]).max(axis=1).argmax()]
        points.append((panels.left[worst] + panels.right[worst]) / 2)
    return np.array(points)


def octaves(start: float, end: float, per_octave: int = 1) -> Array:
    """0, then edges in geometric progression from `start`, the last of them `end`."""
    steps = max(0, math.ceil(per_octave * (math.log2(end) - math.log2(start)) - _STEP_SLACK))
    return np.concatenate(([0.0], start * 2.0 ** (np.arange(steps) / per_octave), [end]))


def with_knots(edges: Array, knots: Array) -> Array:
    """`edges` and the knots between their ends. An edge that all but coincides with a knot gives way to it."""
    knots = np.unique(knots[(knots > edges[0]) & (knots < edges[-1] * (1 - _SAME_END))]) if knots.size else knots
    if not knots.size:
        return edges
    clash = knots.searchsorted(edges * (1 - _SAME_EDGE)) < knots.searchsorted(edges * (1 + _SAME_EDGE))
    clash[[0, -1]] = False
    return np.union1d(edges[~clash], knots)
