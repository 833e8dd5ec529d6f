"""The terms whose sum is the generator L. x is the distance above the ruin level, and v is 0 for x < 0.

A term is data: it says what it is, and each scheme says how to discretise it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.types import NOTHING, Array
from ..claims._table import LawTable
from .returns import Returns
from .surplus_function import SurplusFunction

# Claims up to this many typical ones count as small steps of a diffusion, however low the surplus is.
ORDINARY = 8


class Moments(NamedTuple):
    """A term seen from afar, as a diffusion: at each x, the mean of its moves in unit time, and half their variance."""

    drift: Array
    diffusion: Array


@dataclass(frozen=True, kw_only=True)
class Term:
    """A summand of (L v)(x) in the equation of one `state`."""

    state: int = 0


@dataclass(frozen=True)
class Straight:
    """Coefficients that a model declares to be μ = drift + slope·x and a constant σ². Only these allow a shortcut."""

    drift: float
    slope: float = 0.0
    variance: float = 0.0

    def __call__(self, x: Array) -> tuple[Array, Array]:
        return self.drift + self.slope * x, np.full(x.shape, self.variance)


@dataclass(frozen=True, kw_only=True)
class Local(Term):
    """σ²/2·v″ + μ·v′. `coefficients` gives μ and σ² at an array of x.

    `breakpoints` are the x where they are known to jump or bend. `functions` are those of a user's behind them, of the
    surplus u, in which further such places are sought.
    """

    coefficients: Callable[[Array], tuple[Array, Array]]
    breakpoints: Array = field(default_factory=lambda: NOTHING)
    functions: tuple[Callable[..., Any], ...] = ()

    @property
    def straight(self) -> Straight | None:
        """The coefficients, if they are declared to be straight."""
        return self.coefficients if isinstance(self.coefficients, Straight) else None


@dataclass(frozen=True, kw_only=True)
class Claims(Term):
    """rate·(E v(x − X) − v(x)) = −rate·J v,   (J v)(x) = v(0)·F̄(x) + ∫₀ˣ v′(y)·F̄(x − y) dy,   F̄(x) = P(X > x).

    This form needs no density, so atoms and unbounded densities cost nothing extra. `after` is the law of the state
    that follows a claim, if that is not the same state. Then v(x − X) is the mean over those states.
    """

    rate: float
    law: LawTable
    after: tuple[float, ...] | None = None
    stretches: tuple[float, ...] = (0.0, math.inf)  # It acts from the first x to the second, from the third, and so on.

    @property
    def is_everywhere(self) -> bool:
        return self.stretches == (0.0, math.inf)

    def rate_at(self, x: Array) -> Array | float:
        return self.rate if self.is_everywhere else self.rate * (np.searchsorted(self.stretches, x, side="right") % 2)

    def mixture(self, states: int) -> Array:
        return np.array(self.after) if self.after else np.eye(states)[self.state]


@dataclass(frozen=True, kw_only=True)
class Gains(Term):
    """rate·(E v(x + X) − v(x)). Beyond a finite upper end, v goes on as the condition there says."""

    rate: float
    law: LawTable

    def moments(self, x: Array) -> Moments:
        """At x that double from one to the next."""
        mean, half_square = jump_moments(self.law, self.law.survival()(x), x)
        return Moments(self.rate * mean, self.rate * half_square)


@dataclass(frozen=True, kw_only=True)
class Jump(Term):
    """rate(x)·(E v(x + scale(x)·X) − v(x)), where at least one of the two functions is not constant."""

    rate: SurplusFunction
    scale: SurplusFunction
    law: LawTable

    def at(self, x: Array) -> tuple[Array, Array]:
        """Return the rate and the scale, which must be finite."""
        rate, scale = self.rate(x), self.scale(x)
        for function, values in ((self.rate, rate), (self.scale, scale)):
            if not np.isfinite(values).all():
                u = function.ruin_level + x[np.isinf(values)][0]
                raise ValueError(f"{function.name} is infinite at u = {u:.9g}; it must be a finite number")
        return rate, scale


@dataclass(frozen=True, kw_only=True)
class Switch(Term):
    """rate·(v in the state `to` − v)."""

    to: int
    rate: float

    def mixture(self, states: int) -> Array:
        return np.eye(states)[self.to]


@dataclass(frozen=True, kw_only=True)
class Period(Term):
    """One step of discrete time, E v((1 + interest)·(x + premium) − claims) − v(x). It is a problem's only term.

    With `returns`, which also stand for a fixed loss, the `interest` is 0 and the premium is the `income`.
    """

    claims: LawTable
    premium: LawTable
    income: LawTable  # the premium with its interest
    interest: float
    returns: Returns | None = None


def jump_moments(law: LawTable, survival: Array, x: Array) -> tuple[Array, Array]:
    """E X and E X²/2, as far as a surplus of x feels them, from P(X > x). An octave is log 2 long in log x."""
    tail = survival * x * math.log(2)
    mean = np.full(x.size, law.mean()) if law.mean() < math.inf else tail.cumsum()
    half_square = (tail * x).cumsum()
    return mean, np.maximum(half_square, half_square[min(int(x.searchsorted(ORDINARY * law.scale)), x.size - 1)])
