"""Surfaces that are a smoother one plus something known: a polygon of kinks, or a front that moves with the drift."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.types import Array
from ..polynomials import legendre
from .piecewise import Piecewise
from .sheets import Sheet, Sheets

_LEVEL = np.zeros(())
# A surplus that reaches the ruin level just at the horizon is not below it. So a front stands this share early, which
# is more than its rounding.
_EARLY = 1e-13


@dataclass(frozen=True, eq=False)
class Kinked:
    """v(x, t) = w(x, t) + (`source` − v(0, t))·H(x), for the `smooth` w and a `polygon` H as in `Piecewise`."""

    smooth: Sheets
    polygon: Array
    source: float = 1.0

    @property
    def times(self) -> Array:
        return self.smooth.times

    def _share(self, x: Array) -> Array:
        """Return the factor on source − w(0, t), which is (source − v(0, t))·(1 + H(0))."""
        return np.interp(x, *self.polygon) / (1 + self.polygon[1, 0])

    def __call__(self, x: Array, t: Array) -> Array:
        return np.where(t > 0, self.smooth(x, t) + (self.source - self.smooth(_LEVEL, t)) * self._share(x), 0.0)

    def slope(self, x: Array, t: Array) -> Array:
        return self.smooth.slope(x, t) - self.smooth.slope(_LEVEL, t) * self._share(x)

    def error(self, x: Array, t: Array) -> Array:
        return replace(self.smooth, relative=0.0).error(x, t) * (1 + self.smooth.relative * np.abs(self(x, t)))

    def slope_error(self, x: Array, t: Array) -> Array:
        return self.smooth.slope_error(x, t)

    def at(self, t: float) -> Piecewise:
        smooth = self.smooth.at(t)
        weight = (self.source - smooth(np.zeros(1))[0]) / (1 + self.polygon[1, 0])
        return replace(smooth, polygon=self.polygon * [[1.0], [weight]]) if t > 0 else smooth


@dataclass(frozen=True, eq=False)
class Framed:
    """ψ(x, t) = `ahead`(x − front(t), t), and 1 behind the `front`, which is a function of time with its error."""

    ahead: Sheets
    front: Piecewise

    @property
    def times(self) -> Array:
        return self.ahead.times

    @property
    def sheets(self) -> tuple[Sheet, ...]:
        return self.ahead.sheets

    def _place(self, x: Array, t: Array) -> tuple[Array, Array, Array]:
        """The distance from the front, whether x is behind it, and whether it is too near to tell."""
        front, doubt = (each(t.ravel()).reshape(t.shape) * (t > 0) for each in (self.front, self.front.error))
        y = x - front * (1 - _EARLY)
        return np.maximum(y, 0.0), y < 0, np.abs(y) < doubt

    def __call__(self, x: Array, t: Array) -> Array:
        y, is_behind, _ = self._place(x, t)
        return np.where(is_behind, 1.0, self.ahead(y, t))

    def error(self, x: Array, t: Array) -> Array:
        y, is_behind, is_near = self._place(x, t)
        return np.where(is_near, 1.0, np.where(is_behind, 0.0, self.ahead.error(y, t)))

    def slope(self, x: Array, t: Array) -> Array:
        """Without the mass that the front itself carries."""
        y, is_behind, _ = self._place(x, t)
        return np.where(is_behind, 0.0, self.ahead.slope(y, t) - self._speed(t) * self._gradient(y, t))

    def slope_error(self, x: Array, t: Array) -> Array:
        y, is_behind, is_near = self._place(x, t)
        magnified = self._gradient.error(y, t) * (1 + self.ahead.relative * np.abs(self.ahead(y, t)))
        error = self.ahead.slope_error(y, t) + np.abs(self._speed(t)) * magnified
        return np.where(is_near, np.inf, np.where(is_behind, 0.0, error))

    def _speed(self, t: Array) -> Array:
        front = self.front
        speed = replace(front, coefficients=_differentiated(front.edges, front.coefficients))
        return speed(np.minimum(t.ravel(), np.nextafter(front.edges[-1], 0))).reshape(t.shape)

    @cached_property
    def _gradient(self) -> Sheets:
        """By Markov's inequality, the slope of a polynomial is at most 2·degree²/width times its size."""
        sheets = []
        for sheet in self.ahead.sheets:
            factor = np.pad(2 * sheet.coefficients.shape[1] ** 2 / np.diff(sheet.edges), 1, "edge")
            coefficients = _differentiated(sheet.edges, sheet.coefficients)
            sheets.append(sheet._replace(coefficients=coefficients, errors=sheet.errors * factor))
        return Sheets(self.times, tuple(sheets))

    def at(self, t: float) -> Piecewise:
        return behind_front(self.ahead.at(t), self.front, t) if t > 0 else self.ahead.at(t)


def _differentiated(edges: Array, coefficients: Array) -> Array:
    slopes = np.einsum("mn,in...->im...", legendre.derivative(coefficients.shape[1]), coefficients)
    return slopes / np.diff(edges).reshape(-1, *[1] * (coefficients.ndim - 1))


def behind_front(ahead: Piecewise, front: Piecewise, time: float) -> Piecewise:
    """1 up to the front at that time, and then `ahead`."""
    place, doubt = (float(each(np.array([time]))[0]) for each in (front, front.error))
    if place <= 0:
        return ahead
    place, ones = place * (1 - _EARLY), np.eye(1, ahead.coefficients.shape[1])
    edges, errors = np.append(0.0, place + ahead.edges), np.append(0.0, ahead.errors)
    coefficients = np.vstack((ones, ahead.coefficients))
    if doubt:  # A sliver on both sides of the front may have either value.
        edges = np.concatenate(([0.0, max(place - doubt, 0.0)], np.maximum(edges[1:], place + doubt)))
        coefficients, errors = np.vstack((ones, coefficients)), np.insert(errors, 1, 1.0)
    is_wide = np.diff(edges) > 0  # Rounding may close the cells of a cusp.
    return replace(
        ahead,
        edges=edges[np.append(True, is_wide)],
        coefficients=coefficients[is_wide],
        errors=errors[is_wide],
        points=ahead.points + place * np.eye(3, 1),
        polygon=ahead.polygon + place * np.eye(2, 1),
    )
