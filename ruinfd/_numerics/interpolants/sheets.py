"""A function of x ≥ 0 and time, with its error: the numbers behind a surface."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._base.types import Array, Indices
from ..compiled import kernel
from ..polynomials import legendre
from ..polynomials.panels import sample_points
from .piecewise import Piecewise, Tail, cell_of


class Sheet(NamedTuple):
    """One stretch of time, on a grid of its own. The function is 1 before the first edge and 0 after the last."""

    edges: Array
    coefficients: Array  # (cells, order in x, terms in t)
    errors: Array  # (cells + 2,): before the first edge, on each cell, after the last edge
    slope_errors: Array  # the same, of the derivative in time

    def in_time(self, x: Array) -> Array:
        """Shape (x.size, terms): at each x, the Legendre coefficients in time."""
        return _contract(self.edges, self.coefficients, cell_of(self.edges, x), x)


@dataclass(frozen=True, eq=False)
class Sheets:
    """Sheet k covers times[k] < t ≤ times[k + 1]. The error is a sheet's own, times 1 + `relative`·|value|.

    With `diffusion` D > 0 at x = 0, the function jumps to `creeping` at the corner x = t = 0. Up to times[0], which is
    then tiny, it is creeping·exp(−`tilt`·x)·erfc(x/√(4Dt)), with the error `corner_error`. The tilt is drift/2D.
    """

    times: Array
    sheets: tuple[Sheet, ...]
    relative: float = 0.0
    diffusion: float = 0.0
    corner_error: float = 0.0
    creeping: float = 1.0
    tilt: float = 0.0

    def __call__(self, x: Array, t: Array) -> Array:
        values = self._polynomials(x, t, lambda s, terms, _: legendre.basis(s, terms))
        early = t <= self.times[0]
        if early.any():
            values = np.where(early, self.corner(x, t), values)
        return np.where((x == 0) & (t > 0), self.creeping, values) if self.diffusion else values

    def corner(self, x: Array, t: Array) -> Array:
        with np.errstate(all="ignore"):
            z = x / (2 * np.sqrt(self.diffusion) * np.sqrt(t))
            return self.creeping * np.nan_to_num(special.erfcx(z) * np.exp(-z * z - self.tilt * x))

    def slope(self, x: Array, t: Array) -> Array:
        """The derivative in time."""
        slopes = self._polynomials(x, t, lambda s, n, length: legendre.basis(s, n) @ legendre.derivative(n) / length)
        early = t < self.times[0]
        if early.any():
            with np.errstate(all="ignore"):
                z = x / (2 * np.sqrt(self.diffusion) * np.sqrt(t))
                peak = self.creeping * np.nan_to_num(z * np.exp(-z * z - self.tilt * x) / (np.sqrt(np.pi) * t))
            slopes = np.where(early & (x < self._corner_width), peak, slopes)
        return slopes

    @property
    def _corner_width(self) -> float:
        return float(14 * np.sqrt(self.diffusion * self.times[0]))

    def error(self, x: Array, t: Array) -> Array:
        error = np.where(t <= self.times[0], self.corner_error * (t > 0), self._look_up("errors", x, t))
        return error * (1 + self.relative * np.abs(self(x, t))) if self.relative else error

    def slope_error(self, x: Array, t: Array) -> Array:
        error = self._look_up("slope_errors", x, t)
        early = (t < self.times[0]) & (x < self._corner_width)
        if early.any():
            with np.errstate(all="ignore"):
                error = np.where(early, np.nan_to_num(50 * self.error(x, t) / t, nan=np.inf), error)
        return error

    def at(self, t: float) -> Piecewise:
        if t <= self.times[0]:
            edges = np.linspace(0, 14, 29) * np.sqrt(self.diffusion) * np.sqrt(t)
            if edges[-1] == 0:
                return Piecewise.constant(0.0, self.sheets[-1].edges[-1] / 100)
            values = self.corner(sample_points(edges[:-1], edges[1:], 16), np.array(t))
            coefficients, errors = legendre.fit(values), np.full(edges.size + 1, self.corner_error)
        else:
            k = int(cell_of(self.times, np.array(t), "left"))
            edges, coefficients, errors, _ = self.sheets[k]
            inside = (t - self.times[k]) / (self.times[k + 1] - self.times[k])
            coefficients = coefficients @ legendre.basis(np.array([inside]), coefficients.shape[2])[0]
        if edges[0] > 0:
            edges, coefficients = np.append(0.0, edges), np.vstack((np.eye(1, coefficients.shape[1]), coefficients))
        points = np.array([[0.0], [self.creeping], [errors[1]]]) if self.diffusion else np.empty((3, 0))
        return Piecewise(edges, coefficients, errors[-edges.size : -1], Tail(error=errors[-1]), points, self.relative)

    def _polynomials(self, x: Array, t: Array, basis: Callable[[Array, int, float], Array]) -> Array:
        shape = np.broadcast_shapes(x.shape, t.shape)
        # For a table of every x against every t, each argument's polynomials are evaluated once.
        is_table = x.size * t.size == np.prod(shape)
        xs, ts = (x.ravel(), t.ravel()) if is_table else (a.ravel() for a in np.broadcast_arrays(x, t))
        out = np.empty((ts.size, xs.size) if is_table else ts.size)
        for k, places in groups(self.times, ts):
            sheet, start, length = self.sheets[k], self.times[k], self.times[k + 1] - self.times[k]
            in_time = basis(np.maximum(ts[places] - start, 0.0) / length, sheet.coefficients.shape[2], length)
            if is_table:
                out[places] = in_time @ sheet.in_time(xs).T
            else:
                out[places] = np.einsum("ik,ik->i", in_time, sheet.in_time(xs[places]))
        if is_table:
            return np.asarray(out[np.arange(t.size).reshape(t.shape), np.arange(x.size).reshape(x.shape)])
        return out.reshape(shape)

    def _look_up(self, field: str, x: Array, t: Array) -> Array:
        x, t = np.broadcast_arrays(x, t)
        xs, out = x.ravel(), np.empty(x.size)
        for k, places in groups(self.times, t.ravel()):
            sheet = self.sheets[k]
            out[places] = getattr(sheet, field)[sheet.edges.searchsorted(xs[places], side="right")]
        return out.reshape(x.shape)


def groups(times: Array, t: Array) -> Iterator[tuple[int, Indices]]:
    """Each stretch between two `times` that holds some of the flat array `t`, with their places in it."""
    stretch = cell_of(times, t, "left")
    order = np.argsort(stretch, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(stretch[order])) + 1) if t.size else ():
        yield int(stretch[places[0]]), places


@kernel
def _contract(edges: Array, coefficients: Array, cell: Indices, x: Array) -> Array:
    out = np.zeros((x.size, coefficients.shape[2]))
    for i in range(x.size):
        j = cell[i]
        if x[i] < edges[0]:
            out[i, 0] = 1.0
        elif x[i] < edges[-1]:
            z = 2.0 * ((x[i] - edges[j]) / (edges[j + 1] - edges[j])) - 1.0
            previous, current = 0.0, 1.0
            for k in range(coefficients.shape[1]):
                for n in range(out.shape[1]):
                    out[i, n] += current * coefficients[j, k, n]
                previous, current = current, ((2 * k + 1) * z * current - k * previous) / (k + 1)
    return out
