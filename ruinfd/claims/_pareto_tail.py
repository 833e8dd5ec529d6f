"""A sample whose largest claims are replaced by a fitted generalised Pareto law."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import special

from .._base.errors import number
from .._base.types import NOTHING, Array
from ._composed import Empirical
from ._law import Law
from ._tails import TailClass

FEWEST_EXCESSES = 10  # With fewer, the shape's standard error (1 + shape)/√n spans light and heavy tails alike.
_STARTS = 48  # points at which the likelihood is compared, since it may have several maxima
_NEAREST_END = -30.0  # log of the relative gap between the largest excess and a bounded law's end: above rounding


def _fit(excesses: Array, weights: Array) -> tuple[float, float]:
    """The shape and scale of greatest likelihood. Below a shape of −1 it has no bound, so that is the least.

    For a given θ = shape/scale the best shape is the mean of log(1 + θ·y), which leaves a search in one variable.
    That is t = log(1 + θ), with the largest excess as the unit.
    """
    y = excesses / excesses[-1]

    def fitted(t: float) -> tuple[float, float]:
        theta = math.expm1(t)
        shape = float(np.log1p(theta * y) @ weights)
        return (max(shape, -1.0), max(shape, -1.0) / theta) if shape else (0.0, float(y @ weights))

    def loss(t: float) -> float:
        shape, scale = fitted(t)
        return math.log(scale) + shape + 1

    starts = np.sinh(np.linspace(math.asinh(_NEAREST_END), math.asinh(5 - math.log(y[0])), _STARTS))
    losses = np.array([math.inf, *map(loss, starts), math.inf])
    dips = np.flatnonzero((losses[1:-1] <= losses[:-2]) & (losses[1:-1] <= losses[2:]))
    brackets = [starts[np.clip([i - 1, i + 1], 0, _STARTS - 1)] for i in dips]
    found = [scipy.optimize.minimize_scalar(loss, bounds=each, options={"xatol": 1e-10}) for each in brackets]
    best = min(found, key=lambda each: each.fun)
    shape, scale = fitted(best.x) if best.fun < 0 else (-1.0, 1.0)  # The uniform law has the loss 0.
    return shape, scale * float(excesses[-1])


class ParetoTail(Law):
    """The sample up to `threshold`, and above it a generalised Pareto law fitted by maximum likelihood.

    A claim exceeds the threshold as often as in the sample. Its excess Y then has
    P(Y > y) = (1 + shape·y/scale)^(−1/shape).

    Parameters
    ----------
    sample : array_like or Empirical
        The amounts.
    threshold : float
        At least ten amounts must lie above it. `plot_mean_excess` helps to choose it.

    Attributes
    ----------
    shape : float
        At least −1. Below 0 the claims are bounded; from 1 on their mean is infinite.
    scale : float
        In the unit of the amounts.

    Examples
    --------
    >>> import numpy as np
    >>> from ruinfd import claims
    >>> synthetic = np.linspace(0.0005, 0.9995, 1000) ** -0.5
    >>> law = claims.ParetoTail(synthetic, threshold=2)
    >>> print(f"{law.shape:.1f} {law.scale:.1f} {law.sf(2):.2f}")
    0.5 1.0 0.25
    """

    def __init__(self, sample: Any, threshold: float) -> None:
        if isinstance(sample, Law) and not isinstance(sample, Empirical):
            raise TypeError(f"sample must be an array of amounts or an Empirical, got {sample!r:.60}")
        self._sample = sample if isinstance(sample, Empirical) else Empirical(sample)
        self._threshold = number("threshold", threshold, at_least=0)
        values, shares = self._sample._atoms
        above, count = values > self._threshold, round(self._share * self._sample._count)
        if count < FEWEST_EXCESSES:
            raise ValueError(
                f"too few claims lie above the threshold {self._threshold:g}: {count}, where a fit needs "
                f"{FEWEST_EXCESSES}; lower the threshold"
            )
        if above.sum() == 1:
            raise ValueError(f"all claims above the threshold are {values[-1]:g}, so no tail can be fitted; lower it")
        self.shape, self.scale = _fit(values[above] - self._threshold, shares[above] / self._share)

    @cached_property
    def _share(self) -> float:
        values, shares = self._sample._atoms
        return min(math.fsum(shares[values > self._threshold]), 1.0)

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:  # type: ignore[override]
        values, shares = self._sample._atoms
        return values[values <= self._threshold], shares[values <= self._threshold]

    @cached_property
    def _knots(self) -> Array:  # type: ignore[override]
        knots = np.append(self._threshold, self._threshold - self.scale / self.shape if self.shape < 0 else NOTHING)
        return knots[knots > 0]

    def _continuous_sf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            y = np.maximum(x - self._threshold, 0.0) / self.scale
            hazard = np.log1p(np.maximum(self.shape * y, -1.0)) / self.shape if self.shape else y
        return self._share * np.exp(-hazard)

    def _find_mean(self) -> float:
        excess = self.scale / (1 - self.shape) if self.shape < 1 else math.inf
        return float(self._atoms[0] @ self._atoms[1]) + self._share * (self._threshold + excess)

    def _tail_class(self) -> TailClass:
        if self.shape > 0:
            return TailClass("subexponential", 1 / self.shape)
        return TailClass("bounded" if self.shape else "exponential")

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        draws = self._sample._draw(size, generator)
        above = draws > self._threshold
        hazard = generator.exponential(size=int(above.sum()))
        draws[above] = self._threshold + self.scale * hazard * special.exprel(self.shape * hazard)
        return draws

    def _with_samples(self, change: Callable[[Law], Law]) -> Law:
        return ParetoTail(change(self._sample), threshold=self._threshold)

    def __repr__(self) -> str:
        fit = f"shape {self.shape:.4g}, scale {self.scale:.4g}, from {self._share * self._sample._count:.0f} claims"
        return f"ParetoTail({self._sample!r}, threshold={self._threshold:.12g}: {fit})"
