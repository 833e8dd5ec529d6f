"""The mean of several states' functions, for a random first state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.types import Array
from .piecewise import Piecewise, Tail


def mixed(functions: Sequence[Any], weights: Sequence[float]) -> Any:
    parts = [function for function, weight in zip(functions, weights, strict=True) if weight]
    shares = np.array([weight for weight in weights if weight])
    if all(part is parts[0] for part in parts):
        return parts[0]
    return combined_curve(parts, shares) if isinstance(parts[0], Piecewise) else Mixed(tuple(parts), shares)


def combined_curve(parts: Sequence[Piecewise], shares: Array) -> Piecewise:
    """On the cells of them all. The errors hold for shares that are probabilities."""
    edges = np.unique(np.concatenate([part.edges for part in parts]))
    order, relative = max(part.coefficients.shape[1] for part in parts), max(part.relative for part in parts)
    parts = [part.on(edges, order) for part in parts]
    places, polygon = np.unique(np.concatenate([part.points[0] for part in parts])), np.empty((2, 0))
    values, errors = shares @ [part(places) for part in parts], shares @ [part.error(places) for part in parts]
    if (corners := np.unique(np.concatenate([part.polygon[0] for part in parts]))).size:
        polygon = np.stack((corners, shares @ [part.of_polygon(corners) for part in parts]))
    tails = np.array([part.tail for part in parts])
    coefficients = np.tensordot(shares, [part.coefficients for part in parts], 1)
    return replace(
        parts[0],
        coefficients=coefficients,
        errors=_combined_errors(parts, shares, coefficients, relative),
        tail=Tail(float(shares @ tails[:, 0]), float(tails[:, 1].max()), float(tails[:, 2].max())),
        points=np.stack((places, values, errors / (1 + relative * np.abs(values)))),
        relative=relative,
        polygon=polygon,
    )


def _combined_errors(parts: Sequence[Piecewise], shares: Array, coefficients: Array, relative: float) -> Array:
    """On each cell, the lesser of two bounds: the worst part's error, and the mean error of the parts."""
    worst: Array = np.max([part.errors for part in parts], axis=0)
    if any(part.polygon.size for part in parts):
        return worst
    mean = shares @ [part.errors * (1 + part.relative * np.abs(part.coefficients).sum(axis=1)) for part in parts]
    least = np.maximum(np.abs(coefficients[:, 0]) - np.abs(coefficients[:, 1:]).sum(axis=1), 0.0)
    return np.asarray(np.fmin(worst, mean / (1 + relative * least)))


@dataclass(frozen=True, eq=False)
class Mixed:
    """Of surfaces over the same times."""

    parts: tuple[Any, ...]
    shares: Array

    @property
    def times(self) -> Array:
        return np.asarray(self.parts[0].times)

    def _mean(self, method: str, x: Array, t: Array) -> Array:
        return np.tensordot(self.shares, [getattr(part, method)(x, t) for part in self.parts], 1)

    def __call__(self, x: Array, t: Array) -> Array:
        return self._mean("__call__", x, t)

    def error(self, x: Array, t: Array) -> Array:
        return self._mean("error", x, t)

    def slope(self, x: Array, t: Array) -> Array:
        return self._mean("slope", x, t)

    def slope_error(self, x: Array, t: Array) -> Array:
        return self._mean("slope_error", x, t)

    def at(self, t: float) -> Piecewise:
        return combined_curve([part.at(t) for part in self.parts], self.shares)
