"""The processes that can drive a model: each reverts to its mean, and takes polynomials to polynomials."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.errors import number
from .._base.types import Array
from .._numerics.polynomials.gauss_rules import GaussRule, differentiation
from .common import store

# Nodes are laid out for a law within so many of whose deviations both the mean and the start lie. From further out a
# polynomial would be extrapolated.
_WITHIN = 2.0


@dataclass(frozen=True, kw_only=True)
class Factor:
    """dY = speed·(mean − Y) dt + √variance(Y) dW, from `start`, or else from its stationary law."""

    mean: float
    speed: float
    volatility: float
    start: float | None = None

    _lowest = -math.inf

    def __post_init__(self) -> None:
        store(
            self,
            mean=number("mean", self.mean, above=self._lowest),
            speed=number("speed", self.speed, above=0),
            volatility=number("volatility", self.volatility, above=0),
            start=None if self.start is None else number("start", self.start, at_least=self._lowest),
        )

    def _variance(self, y: Array) -> Array:
        raise NotImplementedError

    def _rule_for(self, mean: float, deviation: float, count: int) -> GaussRule:
        """Return the Gauss rule of the law in its family that has this mean and this standard deviation."""
        raise NotImplementedError

    @property
    def _deviation(self) -> float:
        """That of the stationary law."""
        return math.sqrt(float(self._variance(np.array(self.mean))) / (2 * self.speed))

    @property
    def _likely(self) -> tuple[float, float]:
        """A range that holds its start, and most of its stationary law."""
        ends = [self.mean + side * (_WITHIN + 0.5) * self._deviation for side in (-1, 1)] + [self.start or self.mean]
        return max(min(ends), self._lowest), max(ends)

    def _first_law(self, count: int) -> tuple[Array, Array]:
        """Return places and probabilities for the start, which are exact for polynomials through so many nodes."""
        if self.start is not None:
            return np.array([self.start]), np.ones(1)
        rule = self._rule_for(self.mean, self._deviation, count)
        return rule.nodes, rule.weights

    def _nodes(self, count: int) -> Array:
        way = 0.0 if self.start is None else self.start - self.mean
        deviation = max(self._deviation, abs(way) / (2 * _WITHIN))
        mean = self.mean + math.copysign(max(abs(way) - _WITHIN * deviation, 0.0), way)
        return self._rule_for(mean, deviation, count).nodes

    def _generator(self, nodes: Array) -> Array:
        """Return its action on the polynomial through the nodes, as a matrix of rates of which some are negative."""
        slopes = differentiation(nodes)
        rates = (
            self.speed * (self.mean - nodes)[:, None] * slopes + self._variance(nodes)[:, None] / 2 * slopes @ slopes
        )
        return np.asarray(rates - np.diag(rates.sum(axis=1)))


@dataclass(frozen=True, kw_only=True)
class Vasicek(Factor):
    """A factor with dY = speed·(mean − Y) dt + volatility·dW. It is normal, and so takes negative values too.

    Parameters
    ----------
    mean : float
        The level that it reverts to.
    speed : float
        The rate at which it does so.
    volatility : float
        In the long run its standard deviation is volatility/√(2·speed).
    start : float, optional
        Its value at t = 0. By default it starts in its stationary law.

    Examples
    --------
    >>> import ruinfd as rf
    >>> rf.Vasicek(mean=0.03, speed=0.2, volatility=0.01)
    Vasicek(mean=0.03, speed=0.2, volatility=0.01, start=None)
    """

    def _variance(self, y: Array) -> Array:
        return np.full(y.shape, self.volatility**2)

    def _rule_for(self, mean: float, deviation: float, count: int) -> GaussRule:
        return GaussRule.of_recurrence(np.full(count, mean), deviation * np.sqrt(np.arange(1, count)))  # Hermite's


@dataclass(frozen=True, kw_only=True)
class CIR(Factor):
    """The factor of Cox, Ingersoll and Ross, dY = speed·(mean − Y) dt + volatility·√Y dW. It is never negative.

    Parameters
    ----------
    mean : float
        The level that it reverts to.
    speed : float
        The rate at which it does so.
    volatility : float
        In the long run it has a gamma law, with the standard deviation volatility·√(mean/(2·speed)).
    start : float, optional
        Its value at t = 0. By default it starts in its stationary law.

    Examples
    --------
    >>> import ruinfd as rf
    >>> rf.CIR(mean=10, speed=2, volatility=2, start=13)
    CIR(mean=10.0, speed=2.0, volatility=2.0, start=13.0)
    """

    _lowest = 0.0

    def _variance(self, y: Array) -> Array:
        return self.volatility**2 * y

    def _rule_for(self, mean: float, deviation: float, count: int) -> GaussRule:
        shape, k = (mean / deviation) ** 2, np.arange(count)
        diagonal, beside = 2 * k + shape, np.sqrt(k[1:] * (k[1:] + shape - 1))  # Laguerre's
        return GaussRule.of_recurrence(mean / shape * diagonal, mean / shape * beside)
