"""The law of a period's growth factor G = 1 + return, as the solvers and the simulation need it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._base.types import Array
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import TERMS, Panels

_NO_GROWTH = 1e-12  # of the spread of log G: a mean below this is the rounding of 0
_UNFELT = 1e-11  # A moment is known if what lies beyond the table adds about this share at most.
_STEEPEST = 512.0  # Powers of the surplus are followed up to this one.
_POWERS = np.geomspace(2.0**-10, _STEEPEST, 77)  # that are tried in Chernoff's bound


@dataclass(frozen=True, eq=False, repr=False)
class Returns:
    """G takes the rising `factors` with their `probabilities`, and otherwise has a `density`.

    That leaves out the chances `below` and `above`. G is never less than `least`, and its density may jump at the
    `knots`. `draw` is the law's own sampler of returns, which knows nothing of this table.
    """

    factors: Array
    probabilities: Array
    density: Panels
    below: float
    above: float
    least: float
    knots: Array
    draw: Callable[[int, np.random.Generator], Array]
    name: str

    def __repr__(self) -> str:
        return self.name

    @property
    def is_discrete(self) -> bool:
        return not self.density.left.size

    @cached_property
    def masses(self) -> tuple[Array, Array]:
        """Values of G and their weights, which give the mean of any smooth function to rounding."""
        nodes, weights = legendre.gauss(TERMS)
        left, width = self.density.left, self.density.right - self.density.left
        g = (left[:, None] + width[:, None] * nodes).ravel()
        mass = (self.density.coefficients @ legendre.basis(nodes, self.density.coefficients.shape[1]).T).ravel()
        mass *= np.outer(width, weights).ravel()
        return np.append(self.factors, g[mass > 0]), np.append(self.probabilities, mass[mass > 0])

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest G in the table."""
        g = np.concatenate((self.factors, self.density.left, self.density.right))
        return float(g.min()), float(g.max())

    @cached_property
    def log_moments(self) -> tuple[float, float]:
        """The mean and the variance of log G."""
        logs, weights = np.log(self.masses[0]), self.masses[1]
        mean = float(logs @ weights)
        variance = float((logs - mean) ** 2 @ weights)
        return mean * (abs(mean) > _NO_GROWTH * math.sqrt(variance)), variance

    @property
    def typical(self) -> float:
        """The return at which a large surplus grows in the long run."""
        return math.expm1(self.log_moments[0])

    def cumulant(self, power: float) -> float:
        """Return log E G^power."""
        logs = power * np.log(self.masses[0])
        return float(logs.max() + np.log(np.exp(logs - logs.max()) @ self.masses[1]))

    def has_moment(self, power: float) -> bool:
        """Whether E G^power is finite and lies within the table, for a power of 0 or more."""
        beyond = math.log(self.above or 1e-300) + power * math.log(self.ends[1])
        return not self.above or beyond < self.cumulant(power) + math.log(_UNFELT)

    def exponent(self, discount: float, direction: int) -> float:
        """The largest p with E G^(direction·p) ≤ exp(discount).

        The discounted chance that a large surplus ever rises (direction 1) or falls (−1) by a factor y is about y^−p.
        """
        if not discount and direction * self.log_moments[0] >= 0:
            return 0.0

        def excess(power: float) -> float:
            if not power:
                return -1.0
            return (self.cumulant(direction * power) - discount) / power

        return _STEEPEST if excess(_STEEPEST) <= 0 else float(scipy.optimize.brentq(excess, 0, _STEEPEST, xtol=1e-9))

    def log_chance_to_rise(self, logs: Array, discount: float, horizon: float) -> Array:
        """Chernoff's bound on the discounted chance that returns alone raise log x by `logs` within the horizon."""
        bound = -self.exponent(discount, 1) * logs
        if horizon < math.inf:
            cost = horizon * np.maximum([self.cumulant(power) - discount for power in _POWERS], 0.0)
            bound = np.minimum(bound, (cost - np.outer(logs, _POWERS)).min(axis=1))
        return bound
