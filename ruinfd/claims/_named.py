"""The usual claim laws, in actuaries' terms. Every argument is a keyword, since books disagree on their order."""

import math
import warnings
from typing import Any

import numpy as np
import scipy
from scipy import special

from .._base.errors import number, number_array, number_list
from .._base.types import Array
from ._law import Law
from ._phases import Phases, erlang
from ._tails import TailClass


def _log_gamma_bend(start: float, step: float) -> float:
    """Return the second difference of log Γ, which is log(E X²/(E X)²) where E Xᵏ ∝ Γ(start + k·step)."""
    return math.log(special.poch(start + step, step) / special.poch(start, step))


class _Named(Law):
    """X = scale·Y, for a standard law Y with the shape parameters."""

    def _set(self, unit_mean: float, shapes: dict[str, float], **sizes: float | None) -> None:
        """`sizes` are the ways to state the scale, of which exactly one must be given."""
        given = {key: value for key, value in sizes.items() if value is not None}
        if len(given) != 1:
            raise ValueError(f"{type(self).__name__} needs exactly one of {', '.join(sizes)}")
        ((key, value),) = given.items()
        value = number(key, value, above=0)
        if key == "mean" and unit_mean == math.inf:
            raise ValueError(f"{type(self).__name__} has an infinite mean for {shapes}; give scale instead of mean")
        self._size = {"mean": value / unit_mean, "rate": 1 / value}.get(key, value)
        self._exact_mean = value if key == "mean" else self._size * unit_mean
        self._arguments = {**shapes, key: value}

    def _find_mean(self) -> float:
        return self._exact_mean

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value:.12g}' for key, value in self._arguments.items())})"


class Exponential(_Named):
    """Claims with a light tail: P(X > x) = exp(−x/mean).

    Parameters
    ----------
    mean, rate, scale : float
        Give one. `scale` is the mean, and `rate` is 1/mean.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Exponential(mean=2)
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    2.00 0.3679
    """

    def __init__(self, *, mean: float | None = None, rate: float | None = None, scale: float | None = None) -> None:
        self._set(1.0, {}, mean=mean, rate=rate, scale=scale)

    def _continuous_sf(self, x: Array) -> Array:
        return np.exp(-x / self._size)

    def _continuous_cdf(self, x: Array) -> Array:
        return -np.expm1(-x / self._size)

    def _find_variance(self) -> float:
        return self._size**2

    def _phases(self) -> Phases | None:
        return erlang(1, self._size)

    def _tail_class(self) -> TailClass:
        return TailClass("exponential")

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return generator.exponential(self._size, size)


class Gamma(_Named):
    """Claims with a light tail, and a density proportional to x^(shape − 1)·exp(−x/scale).

    Parameters
    ----------
    shape, cv : float
        Give one. `cv` is the standard deviation over the mean, which is 1/√shape.
    mean, scale, rate : float
        Give one. The mean is shape·scale, and `rate` is 1/scale.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Gamma(shape=2, mean=2)
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    2.00 0.4060
    """

    def __init__(
        self,
        *,
        shape: float | None = None,
        cv: float | None = None,
        mean: float | None = None,
        scale: float | None = None,
        rate: float | None = None,
    ) -> None:
        if (shape is None) == (cv is None):
            raise ValueError("Gamma needs exactly one of shape, cv")
        self._shape = number("shape", shape, above=0) if cv is None else number("cv", cv, above=0) ** -2
        self._set(self._shape, {"shape": self._shape}, mean=mean, scale=scale, rate=rate)

    def _continuous_sf(self, x: Array) -> Array:
        return special.gammaincc(self._shape, x / self._size)

    def _continuous_cdf(self, x: Array) -> Array:
        return special.gammainc(self._shape, x / self._size)

    def _find_variance(self) -> float:
        return self._shape * self._size**2

    def _phases(self) -> Phases | None:
        return erlang(self._shape, self._size)

    def _tail_class(self) -> TailClass:
        return TailClass("exponential")

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return generator.gamma(self._shape, self._size, size)


class Lognormal(_Named):
    """Claims whose logarithm is normal. The tail is heavy, but every moment is finite.

    Parameters
    ----------
    cv, sigma : float
        Give one: the standard deviation of X over its mean, or the standard deviation of log X.
    mean, median, mu : float
        Give one: the mean of X, its median, or the mean of log X.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Lognormal(median=2, sigma=1)
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    3.30 0.5000
    """

    def __init__(
        self,
        *,
        mean: float | None = None,
        cv: float | None = None,
        mu: float | None = None,
        sigma: float | None = None,
        median: float | None = None,
    ) -> None:
        if (sigma is None) == (cv is None):
            raise ValueError("Lognormal needs exactly one of cv, sigma")
        if cv is None:
            self._sigma = number("sigma", sigma, above=0, at_most=15)
        else:
            self._sigma = math.sqrt(math.log1p(number("cv", cv, above=0, at_most=1e48) ** 2))
        from_mu = None if mu is None else math.exp(number("mu", mu, at_least=-200, at_most=200))
        shapes = {"sigma": self._sigma} if cv is None else {"cv": float(cv)}
        self._set(math.exp(self._sigma**2 / 2), shapes, mean=mean, median=median, mu=from_mu)
        if mu is not None:
            self._arguments["mu"] = float(mu)

    def _continuous_sf(self, x: Array) -> Array:
        return special.ndtr(-np.log(x / self._size) / self._sigma)

    def _continuous_cdf(self, x: Array) -> Array:
        return special.ndtr(np.log(x / self._size) / self._sigma)

    def _find_variance(self) -> float:
        return self.mean() ** 2 * math.expm1(self._sigma**2)

    def _tail_class(self) -> TailClass:
        return TailClass("subexponential")

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._size * generator.lognormal(0.0, self._sigma, size)


class Weibull(_Named):
    """Claims with P(X > x) = exp(−(x/scale)^shape).

    Parameters
    ----------
    shape : float
        At least 0.03. Below 1 the tail is heavy.
    scale, mean : float
        Give one: the scale in the formula, or the mean claim.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Weibull(shape=0.5, scale=2)
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    4.00 0.3679
    """

    def __init__(self, *, shape: float, scale: float | None = None, mean: float | None = None) -> None:
        self._shape = number("shape", shape, at_least=0.03)
        self._set(math.gamma(1 + 1 / self._shape), {"shape": self._shape}, scale=scale, mean=mean)

    def _continuous_sf(self, x: Array) -> Array:
        return np.exp(-((x / self._size) ** self._shape))

    def _continuous_cdf(self, x: Array) -> Array:
        return -np.expm1(-((x / self._size) ** self._shape))

    def _find_variance(self) -> float:
        return self.mean() ** 2 * math.expm1(_log_gamma_bend(1, 1 / self._shape))

    def _phases(self) -> Phases | None:
        return erlang(1, self._size) if self._shape == 1 else None

    def _tail_class(self) -> TailClass:
        if self._shape == 1:
            return TailClass("exponential")
        return TailClass("subexponential" if self._shape < 1 else "faster than exponential")

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._size * generator.weibull(self._shape, size)


class Lomax(_Named):
    """Claims from 0 up with a power tail, or Pareto of type II: P(X > x) = (1 + x/scale)^−shape.

    Parameters
    ----------
    shape : float
        The smaller, the heavier the tail. The mean is finite only for a shape above 1.
    scale, mean : float
        Give one: the scale in the formula, or the mean claim.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Lomax(shape=3, scale=2)
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    1.00 0.1250
    """

    def __init__(self, *, shape: float, scale: float | None = None, mean: float | None = None) -> None:
        self._shape = number("shape", shape, above=0)
        self._set(1 / (shape - 1) if shape > 1 else math.inf, {"shape": self._shape}, scale=scale, mean=mean)

    def _continuous_sf(self, x: Array) -> Array:
        return np.exp(-self._shape * np.log1p(x / self._size))

    def _continuous_cdf(self, x: Array) -> Array:
        return -np.expm1(-self._shape * np.log1p(x / self._size))

    def _find_variance(self) -> float:
        return self.mean() ** 2 * self._shape / (self._shape - 2) if self._shape > 2 else math.inf

    def _tail_class(self) -> TailClass:
        return TailClass("subexponential", self._shape)

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._size * generator.pareto(self._shape, size)


class Pareto(_Named):
    """Claims above a minimum with a power tail, or Pareto of type I: P(X > x) = (x/minimum)^−shape.

    Parameters
    ----------
    shape : float
        The smaller, the heavier the tail. The mean is finite only for a shape above 1.
    minimum, mean : float
        Give one: the smallest claim, or the mean claim.
    scale : float
        Another name for `minimum`. It warns, since actuar and Loss Models mean `Lomax` by that spelling.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Pareto(shape=3, minimum=2)
    >>> print(f"{law.mean():.2f} {law.sf(4):.4f}")  # the mean, and P(X > 4)
    3.00 0.1250
    """

    def __init__(
        self, *, shape: float, minimum: float | None = None, scale: float | None = None, mean: float | None = None
    ) -> None:
        self._shape = number("shape", shape, above=0)
        unit_mean = shape / (shape - 1) if shape > 1 else math.inf
        self._set(unit_mean, {"shape": self._shape}, minimum=minimum, scale=scale, mean=mean)
        self._knots = np.array([self._size])
        if scale is not None:
            warnings.warn(
                f"Pareto(shape, scale) is of type I here, with no claim below {self._size:g}, but in R's actuar it is "
                "the Lomax law, which starts at 0; write Pareto(shape=, minimum=) or Lomax(shape=, scale=)",
                stacklevel=2,
            )

    def _continuous_sf(self, x: Array) -> Array:
        return np.maximum(x / self._size, 1.0) ** -self._shape

    def _continuous_cdf(self, x: Array) -> Array:
        return -np.expm1(-self._shape * np.log(np.maximum(x / self._size, 1.0)))

    def _find_variance(self) -> float:
        return self.mean() ** 2 / (self._shape * (self._shape - 2)) if self._shape > 2 else math.inf

    def _tail_class(self) -> TailClass:
        return TailClass("subexponential", self._shape)

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._size * (1 + generator.pareto(self._shape, size))


class Burr(_Named):
    """Claims with a power tail, of Burr's type XII: P(X > x) = (1 + (x/scale)^shape2)^−shape1.

    Parameters
    ----------
    shape1, shape2 : float
        The smaller their product, the heavier the tail. The mean is finite only for a product above 1.
    scale, mean : float
        Give one: the scale in the formula, or the mean claim.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Burr(shape1=2, shape2=2, scale=2)
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    1.57 0.2500
    """

    def __init__(self, *, shape1: float, shape2: float, scale: float | None = None, mean: float | None = None) -> None:
        self._outer, self._inner = number("shape1", shape1, above=0), number("shape2", shape2, above=0)
        unit_mean = shape1 * special.beta(shape1 - 1 / shape2, 1 + 1 / shape2) if shape1 * shape2 > 1 else math.inf
        self._set(float(unit_mean), {"shape1": self._outer, "shape2": self._inner}, scale=scale, mean=mean)

    def _continuous_sf(self, x: Array) -> Array:
        return np.exp(-self._outer * np.logaddexp(0.0, self._inner * np.log(x / self._size)))

    def _continuous_cdf(self, x: Array) -> Array:
        return -np.expm1(-self._outer * np.logaddexp(0.0, self._inner * np.log(x / self._size)))

    def _find_variance(self) -> float:
        if self._outer * self._inner <= 2:
            return math.inf
        step = 1 / self._inner
        return self.mean() ** 2 * math.expm1(_log_gamma_bend(1, step) + _log_gamma_bend(self._outer, -step))

    def _tail_class(self) -> TailClass:
        return TailClass("subexponential", self._outer * self._inner)

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._size * generator.pareto(self._outer, size) ** (1 / self._inner)


class PhaseType(Law):
    """The time until a Markov chain is absorbed: P(X > x) = initial · exp(generator·x) · 1.

    Parameters
    ----------
    initial : array_like
        The probability of starting in each transient state. What they lack of 1 is that of a claim of zero.
    generator : array_like
        The square matrix of rates between those states. Its diagonal holds minus the rate of leaving each.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.PhaseType(initial=[1, 0], generator=[[-1, 1], [0, -1]])
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    2.00 0.4060
    """

    def __init__(self, *, initial: Any, generator: Any) -> None:
        self._initial = number_list("initial", initial, at_least=0)
        self._rates = rates = np.atleast_2d(number_array("generator", generator))
        states = self._initial.size
        if not 0 < self._initial.sum() <= 1 + 1e-12:
            raise ValueError(f"initial must add up to at most 1, and not to 0, got {self._initial.sum():g}")
        if rates.shape != (states, states) or not np.isfinite(rates).all():
            raise ValueError(f"generator must be a finite {states} × {states} matrix, got shape {rates.shape}")
        leaving = -np.diag(rates)
        if (rates + np.diag(leaving) < 0).any() or (rates.sum(axis=1) > 1e-12 * leaving).any():
            raise ValueError("generator needs rates of 0 or more off its diagonal, and rows that add up to 0 or less")
        if np.linalg.eigvals(rates).real.max() >= -1e-14 * leaving.max():
            raise ValueError(
                "generator has states from which the chain is never absorbed; some row must add up below 0"
            )
        if self._initial.sum() < 1 - 1e-12:
            self._atoms = np.zeros(1), np.array([1 - self._initial.sum()])

    def _phases(self) -> Phases | None:
        return None if self._atoms[0].size else Phases(self._initial / self._initial.sum(), self._rates).reachable()

    def _find_mean(self) -> float:
        return float(self._initial @ scipy.linalg.solve(-self._rates, np.ones(self._initial.size)))

    def _continuous_sf(self, x: Array) -> Array:
        # exp(Gx) for all x at once, from a series for the fraction of a step and squarings for the whole steps.
        # Shifting the diagonal leaves no negative term, so the tail keeps its relative accuracy.
        speed = -np.diag(self._rates).min()
        moves = np.eye(self._initial.size) + self._rates / speed
        steps, fraction = np.divmod(np.minimum(x.ravel() * speed, 1e300), 1.0)
        term = np.exp(-fraction)[:, None] * self._initial
        state = term.copy()
        for k in range(1, 21):
            term = term @ moves * (fraction[:, None] / k)
            state += term
        power = np.exp(-1.0) * scipy.linalg.expm(moves)
        while steps.any() and power.any():
            steps, odd = np.divmod(steps, 2.0)
            state[odd == 1] = state[odd == 1] @ power
            power = power @ power
        return np.where(steps > 0, 0.0, state.sum(axis=1)).reshape(x.shape)

    def _tail_class(self) -> TailClass:
        return TailClass("exponential")

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        leaving = -np.diag(self._rates)
        ladder = np.cumsum(self._rates / leaving[:, None] + np.eye(leaving.size), axis=1)
        total, alive = np.zeros(size), np.arange(size)
        state = np.cumsum(self._initial).searchsorted(generator.random(size))
        while (stays := state < leaving.size).any():
            alive, state = alive[stays], state[stays]
            total[alive] += generator.exponential(1 / leaving[state])
            state = (ladder[state] < generator.random(alive.size)[:, None]).sum(axis=1)
        return total

    def __repr__(self) -> str:
        return f"PhaseType(initial={self._initial.tolist()}, generator={self._rates.tolist()})"
