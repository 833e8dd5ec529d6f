"""The model in discrete time."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.cautions import caution, percentage_cautions
from .._base.errors import number
from .._problem.problem import Problem
from .._problem.terms import Period
from ..claims import Discrete, Law, Layer
from ..claims._law import table_of
from ..claims._scipy import as_law
from .common import debt_level, describe, loading_of, store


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
    interest : float
        The rate for one period, such as 0.03.
    absolute : bool
        Whether ruin waits for a debt that cannot be paid back. The ruin level is then
        −premium·(1 + interest)/interest, and not 0.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.DiscreteTimeModel(premium=1, claims=rf.claims.Discrete([0, 2], [0.75, 0.25]))
    >>> print(f"{rf.ruin_probability(model, horizon=1)(0.5):.4f}")
    0.2500
    """

    premium: Any
    claims: Any
    interest: float = 0.0
    absolute: bool = False

    def __post_init__(self) -> None:
        is_number = isinstance(self.premium, numbers.Number | np.ndarray | str)
        premium = number("premium", self.premium, at_least=0) if is_number else as_law("premium", self.premium)
        interest = number("interest", self.interest, at_least=0, at_most=100)
        store(self, premium=premium, claims=as_law("claims", self.claims), interest=interest)
        if not isinstance(self.absolute, bool | np.bool_):
            raise TypeError(f"absolute must be True or False, got {self.absolute!r:.60}")
        if self._mean_premium == math.inf:
            raise ValueError(f"premium needs a finite mean, which {premium!r} lacks; cap it with claims.Layer")
        if self.absolute and not interest:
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
        income = Layer(premium, share=1 + self.interest) if self.interest else premium
        period = Period(
            claims=table_of(self.claims), premium=table_of(premium), income=table_of(income), interest=self.interest
        )
        return Problem(terms=(period,), ruin_level=self.ruin_level)

    def __repr__(self) -> str:
        return describe(self, self.claims.mean(), loading_of(self._mean_premium, self.claims.mean()))
