"""The model in discrete time."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.cautions import caution, percentage_cautions
from .._base.errors import number
from .._problem.problem import Problem
from .._problem.returns import Returns
from .._problem.terms import Period
from ..claims import Discrete, Law, Layer
from ..claims._law import table_of
from ..claims._scipy import as_law
from .common import debt_level, describe, loading_of, store
from .returns import returns_of

_MOST_INTEREST = 100


@dataclass(frozen=True, kw_only=True, repr=False)
class DiscreteTimeModel:
    """A surplus that is checked once a period, such as at each year's end.

    After n periods it is U(n) = (U(n − 1) + premium)·(1 + interest) − claims, as in Sun and Yang's model.

    Parameters
    ----------
    premium : float or law
        The income of a period, paid at its start.
    claims : law
        That of a period's total claims, paid at its end. `claims.Compound` makes one from a count and a size.
    interest : float, law or array_like
        The rate for one period, such as 0.03, and above −1. With a law, or a sample of past returns such as
        ``[-0.2, 0.05, 0.3]``, each period's rate is a new and independent draw.
    absolute : bool
        Whether ruin waits for a debt that cannot be paid back. The ruin level is then
        −premium·(1 + interest)/interest, and not 0.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.DiscreteTimeModel(premium=1, claims=rf.claims.Discrete([0, 2], [0.75, 0.25]))
    >>> print(f"{rf.ruin_probability(model, horizon=1)(0.5):.4f}")
    0.2500
    >>> risky = rf.DiscreteTimeModel(premium=1, claims=rf.claims.Exponential(mean=1), interest=[-0.5, 1.0])
    >>> print(f"{rf.ruin_probability(risky, horizon=1)(1):.4f}")
    0.1931
    """

    premium: Any
    claims: Any
    interest: Any = 0.0
    absolute: bool = False

    def __post_init__(self) -> None:
        is_number = isinstance(self.premium, numbers.Number | np.ndarray | str)
        premium = number("premium", self.premium, at_least=0) if is_number else as_law("premium", self.premium)
        interest = _checked_interest(self.interest)
        store(self, premium=premium, claims=as_law("claims", self.claims), interest=interest)
        if not isinstance(self.absolute, bool | np.bool_):
            raise TypeError(f"absolute must be True or False, got {self.absolute!r:.60}")
        if self._mean_premium == math.inf:
            raise ValueError(f"premium needs a finite mean, which {premium!r} lacks; cap it with claims.Layer")
        if self.absolute and isinstance(interest, Returns):
            raise ValueError("absolute ruin needs a fixed interest, which sets the ruin level; give interest a number")
        if self.absolute and isinstance(interest, float) and interest <= 0:
            raise ValueError("absolute ruin needs a positive interest: without it no debt is too large to pay back")
        if self.absolute and not is_number:
            raise ValueError("absolute ruin needs a constant premium, which sets the ruin level; give premium a number")
        caution(percentage_cautions(self).values(), direct=2)

    @property
    def _mean_premium(self) -> float:
        return self.premium if isinstance(self.premium, float) else self.premium.mean()

    @property
    def ruin_level(self) -> float:
        """The surplus that marks ruin: 0, unless ruin is absolute.

        Examples
        --------
        >>> import ruinfd as rf
        >>> claims = rf.claims.Exponential(mean=1)
        >>> rf.DiscreteTimeModel(premium=2, claims=claims, interest=0.25, absolute=True).ruin_level
        -10.0
        """
        return debt_level(self.premium * (1 + self.interest) / self.interest) if self.absolute else 0.0

    def _problem(self) -> Problem:
        premium = self.premium
        if not isinstance(premium, Law):  # For absolute ruin it just pays the interest on the ruin level.
            premium = Discrete([0.0 if self.absolute else premium], [1.0])
        is_plain = isinstance(self.interest, float) and self.interest >= 0
        interest, returns = (self.interest, None) if is_plain else (0.0, returns_of(self.interest))
        income = Layer(premium, share=1 + interest) if interest else premium
        period = Period(
            claims=table_of(self.claims),
            premium=table_of(premium),
            income=table_of(income),
            interest=interest,
            returns=returns,
        )
        return Problem(terms=(period,), ruin_level=self.ruin_level)

    def __repr__(self) -> str:
        return describe(self, self.claims.mean(), loading_of(self._mean_premium, self.claims.mean()))


def _checked_interest(interest: Any) -> float | Returns:
    """A law with a single value is that number."""
    if isinstance(interest, Returns) or hasattr(interest, "sf") or hasattr(interest, "cdf") or _is_sample(interest):
        returns = returns_of(interest)
        if not returns.is_discrete or returns.factors.size > 1:
            return returns
        interest = float(f"{returns.factors[0] - 1:.15f}")
    rate = number("interest", interest, at_most=_MOST_INTEREST)
    if rate <= -1:
        raise ValueError(f"interest must be above −1, a loss of 100%, got {rate:g}; for a loss of 20% give -0.2")
    return rate


def _is_sample(interest: Any) -> bool:
    return isinstance(interest, list | tuple) or bool(getattr(interest, "ndim", 0))
