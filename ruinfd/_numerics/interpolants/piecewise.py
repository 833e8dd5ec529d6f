"""A function of x ≥ 0 with its error: the numbers behind a result."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Mask
from ..polynomials import legendre
from ..polynomials.panels import Panels, evaluate
from ..polynomials.projection import Profile

# An argument this close to a special point, relatively, is that point: 0.1 + 0.2 means 0.3.
_SNAP = 1e-13


class Tail(NamedTuple):
    """Beyond the upper end X the function is value·(x/X)^exponent, with one error throughout."""

    value: float = 0.0
    exponent: float = 0.0
    error: float = 0.0


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Legendre coefficients, shape (cells, order), and an error on each cell [edges[i], edges[i + 1]).

    `points`, shape (3, count), holds sorted places where the value and the error differ from the cell's, then those.
    Every error is multiplied by 1 + `relative`·|value|. A `polygon`, given by a row of places and one of values, is
    added to the polynomials. It is 0 outside those places.
    """

    edges: Array
    coefficients: Array
    errors: Array
    tail: Tail = field(default_factory=Tail)
    points: Array = field(default_factory=lambda: np.empty((3, 0)))
    relative: float = 0.0
    polygon: Array = field(default_factory=lambda: np.empty((2, 0)))

    @classmethod
    def constant(cls, value: float, upper: float) -> "Piecewise":
        return cls(np.array([0.0, upper]), np.full((1, 1), value), np.zeros(1), Tail(value))

    def __call__(self, x: Array) -> Array:
        values = evaluate(self.edges[:-1], self.edges[1:], self.coefficients, cell_of(self.edges, x), x)
        if self.polygon.size:
            values += self.of_polygon(x)
        beyond = x >= self.edges[-1]
        if beyond.any():
            with np.errstate(over="ignore"):
                values[beyond] = self.tail.value * (x[beyond] / self.edges[-1]) ** self.tail.exponent
        return self._at_points(x, values, 1)

    def error(self, x: Array) -> Array:
        errors = np.where(x >= self.edges[-1], self.tail.error, self.errors[cell_of(self.edges, x)])
        errors = self._at_points(x, errors, 2)
        return errors * (1 + self.relative * np.abs(self(x))) if self.relative else errors

    def of_polygon(self, x: Array) -> Array:
        return np.interp(x, self.polygon[0], self.polygon[1], left=0.0, right=0.0) if self.polygon.size else 0 * x

    def on(self, edges: Array, order: int) -> "Piecewise":
        """With more edges and terms. On cells beyond its own it is 0."""
        if edges.size == self.edges.size and order == self.coefficients.shape[1]:
            return self
        panels = Profile(Panels(self.edges[:-1], self.edges[1:], self.coefficients))
        errors = np.where(edges[:-1] < self.edges[-1], self.errors[cell_of(self.edges, edges[:-1])], self.tail.error)
        return replace(self, edges=edges, coefficients=panels.project(edges[:-1], np.diff(edges), order), errors=errors)

    def held(self, end: float) -> "Piecewise":
        """Up to `end`, and with the value and the error that it has there for ever after."""
        if end > self.edges[-1] * (1 + 1e-9):
            return self
        last = int(cell_of(self.edges, np.array(end * (1 - 1e-15))))
        edges, coefficients = self.edges[: last + 2].copy(), self.coefficients[: last + 1].copy()
        if end < edges[-1] * (1 - 1e-14):
            share = np.array([(end - edges[-2]) / (edges[-1] - edges[-2])])
            edges[-1], coefficients[-1] = (
                end,
                legendre.to_parts(np.zeros(1), share, coefficients.shape[1])[0] @ coefficients[-1],
            )
        tail = Tail(float(self(np.nextafter(edges[-1:], 0))[0]), 0.0, float(self.errors[last]))
        return replace(self, edges=edges, coefficients=coefficients, errors=self.errors[: last + 1], tail=tail)

    def known_until(self, end: float) -> "Piecewise":
        """Up to `end`, and after that with an infinite error, as the power of x that it was in its last octave."""
        curve, half = self.held(end), float(self(np.array([end / 2]))[0])
        ratio = curve.tail.value / half if half else 0.0
        exponent = float(np.round(np.log2(ratio), 6)) if ratio > 0 else 0.0
        return replace(curve, tail=Tail(curve.tail.value, exponent, np.inf))

    def _at_points(self, x: Array, values: Array, row: int) -> Array:
        if self.points.size:
            index, hit = snapped(self.points[0], x)
            values[hit] = self.points[row, index[hit]]
        return values


def cell_of(edges: Array, x: Array, side: Literal["left", "right"] = "right") -> Indices:
    """The cell of each x, or the nearest one. An edge belongs to the cell on this `side` of it."""
    return edges[1:-1].searchsorted(x, side=side)


def snapped(points: Array, x: Array) -> tuple[Indices, Mask]:
    """For each x, a point's index and whether x is that point."""
    index = np.minimum(points.searchsorted(x * (1 - _SNAP)), points.size - 1)
    return index, np.abs(points[index] - x) <= _SNAP * points[index]
