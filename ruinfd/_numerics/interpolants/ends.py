"""What is known without a solve: the payoff at t = 0, and the prize from a target on."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import NOTHING, Array, Function
from ..polynomials.panels import subdivide, with_knots
from .in_time import InTime
from .piecewise import Piecewise, Tail

_LARGEST = 1e200  # A table ends before a function grows beyond this.
_RTOL = 1e-12  # of a table: far below any tolerance, and above the rounding of most formulas
_MARGIN_OF_CELL = 3e-14  # relative: the place of a jump is known to this, and it is sampled no closer
_MARGIN = 10.0  # on a panel's last coefficients, for those of a step, which fall slowly


def tabulated(function: Function, edges: Array, jumps: Array = NOTHING) -> Piecewise:
    """Return the function between the edges, as far as it is finite, with nothing known of what follows.

    Each of its `jumps` keeps the value that the function has at that very point.
    """
    with np.errstate(all="ignore"):
        sizes = np.abs(function(edges))
    count = max(int(np.append(sizes < _LARGEST, False).argmin()), 2)
    least, jumps = _RTOL * np.median(sizes[: min(count, 8)]), jumps[(jumps >= edges[0]) & (jumps < edges[count - 1])]
    edges = with_knots(edges[:count], jumps)
    margin = np.minimum(_MARGIN_OF_CELL * edges[1:], np.diff(edges) / 4)[:, None]
    low, high = edges[:-1, None] + margin, edges[1:, None] - margin
    is_jump = np.isin(edges, jumps)[:, None]
    low, high = np.where(is_jump[:-1], low, edges[:-1, None]), np.where(is_jump[1:], high, edges[1:, None])
    panels, errors, _ = subdivide(
        lambda x, cell: function(np.clip(x, low[cell], high[cell])), edges[:-1], edges[1:], _RTOL, lambda *_: least
    )
    panels, errors = panels.select(order := np.argsort(panels.left)), errors[order]
    errors = _MARGIN * errors + _RTOL * np.abs(panels.coefficients).sum(axis=1)
    tail, points = (
        Tail(float(panels.coefficients[-1].sum()), 0.0, np.inf),
        np.stack((jumps, function(jumps), 0 * jumps)),
    )
    return Piecewise(np.append(panels.left, panels.right[-1]), panels.coefficients, errors, tail, points)


def continued(curve: Piecewise, beyond: Piecewise) -> Piecewise:
    """Return the curve up to where `beyond` begins, and that from there on. Without cells, it is just its tail."""
    start = float(beyond.edges[0])
    curve = replace(curve.held(start), points=curve.points[:, curve.points[0] < start * (1 - 1e-13)])
    if curve.edges[-1] < start * (1 - 1e-9):  # It has settled, or vanished, before.
        curve = curve.on(np.append(curve.edges, start), curve.coefficients.shape[1])
    edges = np.append(curve.edges[:-1], start)
    if beyond.edges[-1] == start:
        return replace(curve, edges=edges, tail=beyond.tail)
    order = max(curve.coefficients.shape[1], beyond.coefficients.shape[1])
    parts = [np.pad(each.coefficients, ((0, 0), (0, order - each.coefficients.shape[1]))) for each in (curve, beyond)]
    errors = np.append(curve.errors, beyond.errors / (1 + curve.relative * np.abs(beyond.coefficients[:, 0])))
    edges, points = np.append(edges, beyond.edges[1:]), np.hstack((curve.points, beyond.points))
    return replace(curve, edges=edges, coefficients=np.vstack(parts), errors=errors, tail=beyond.tail, points=points)


def level_from(start: float, value: float) -> Piecewise:
    """Return a function that has this value from the `start` on, and no cells."""
    return Piecewise(np.array([start]), np.empty((0, 1)), np.empty(0), Tail(value))


@dataclass(frozen=True, eq=False)
class Ended:
    """The `inner` surface, which is `first` at t = 0, and `beyond` from the first edge of that on.

    Up to the time `unknown_until` nothing is known of it.
    """

    inner: InTime
    first: Piecewise | None
    beyond: Piecewise | None
    unknown_until: float = 0.0

    @property
    def times(self) -> Array:
        return self.inner.times

    def _known(self, method: str, values: Array, x: Array, t: Array) -> Array:
        x, t = np.broadcast_arrays(x, t)
        values = np.array(np.broadcast_to(values, x.shape))
        if self.first:
            values[t == 0] = getattr(self.first, method)(x[t == 0])
        if self.beyond:
            is_beyond = x >= self.beyond.edges[0]
            tail = self.beyond.tail.error if method == "error" else self.beyond.tail.value
            values[is_beyond] = getattr(self.beyond, method)(x[is_beyond]) if self.beyond.errors.size else tail
        return values

    def __call__(self, x: Array, t: Array) -> Array:
        return self._known("__call__", self.inner(x, t), x, t)

    def error(self, x: Array, t: Array) -> Array:
        errors = np.where((t > 0) & (t < self.unknown_until), np.inf, self.inner.error(x, t))
        return self._known("error", errors, x, t)

    def slope(self, x: Array, t: Array) -> Array:
        return self.inner.slope(x, t)

    def slope_error(self, x: Array, t: Array) -> Array:
        return self.inner.slope_error(x, t)

    def at(self, t: float) -> Piecewise:
        curve = self.first if self.first and not t else self.inner.at(t)
        if 0 < t < self.unknown_until:
            curve = replace(curve, errors=curve.errors + np.inf, tail=curve.tail._replace(error=np.inf))
        return continued(curve, self.beyond) if self.beyond else curve
