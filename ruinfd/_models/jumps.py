"""Jumps whose rate and size may depend on the surplus."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.errors import number, number_list
from .._problem.surplus_function import SurplusFunction
from .._problem.terms import Claims, Gains, Jump, Term
from ..claims import Layer
from ..claims._law import table_of
from ..claims._scipy import as_law
from .common import shown, store


@dataclass(frozen=True, kw_only=True, repr=False)
class Jumps:
    """At the Poisson `rate` the surplus moves by `scale`·X, where X is drawn from the law `sizes`.

    They add rate(u)·(E v(u + scale(u)·X) − v(u)) to the equation. A model takes a list of them as `jumps`.

    Parameters
    ----------
    rate : float or callable
        The expected number of jumps in a unit of time, or a function of the surplus u that gives it.
    sizes : law
        One from `ruinfd.claims`, or a SciPy distribution.
    scale : float or callable
        A number, or a function of the surplus just before the jump. A negative scale is a loss.
    breakpoints : sequence of float
        Surpluses at which the rate or the scale jumps or bends. Most are found without them.

    Examples
    --------
    A second line of business, and the same as one line:

    >>> import ruinfd as rf
    >>> claims = rf.claims.Exponential(mean=1)
    >>> two = rf.RiskModel(premium=2.5, claim_rate=1, claims=claims, jumps=[rf.Jumps(rate=1, sizes=claims)])
    >>> one = rf.RiskModel(premium=2.5, claim_rate=2, claims=claims)
    >>> print(f"{rf.ruin_probability(two)(5):.4f} {rf.ruin_probability(one)(5):.4f}")
    0.2943 0.2943
    """

    rate: float | Callable[..., Any]
    sizes: Any
    scale: float | Callable[..., Any] = -1.0
    breakpoints: Sequence[float] = ()

    def __post_init__(self) -> None:
        store(
            self,
            rate=self.rate if callable(self.rate) else number("rate", self.rate, at_least=0),
            sizes=as_law("sizes", self.sizes),
            scale=self.scale if callable(self.scale) else number("scale", self.scale),
            breakpoints=tuple(np.unique(number_list("breakpoints", self.breakpoints, empty=True)).tolist()),
        )
        if not (callable(self.rate) or callable(self.scale)) and self.scale:  # All its problems share this law's table.
            self.__dict__["_moves"] = self.sizes if abs(self.scale) == 1 else Layer(self.sizes, share=abs(self.scale))

    def _as_terms(self, ruin_level: float, beside_inflation: bool = False) -> list[Term]:
        """Return its term, or none if it never moves the surplus.

        Numbers make it a convolution. But `Claims` are inflated, so a loss `beside_inflation` stays a `Jump`.
        """
        if self.rate == 0 or self.scale == 0 or not self.sizes.mean():
            return []
        if not (callable(self.rate) or callable(self.scale) or (beside_inflation and self.scale < 0)):
            law = table_of(self.__dict__["_moves"])
            return [Claims(rate=self.rate, law=law) if self.scale < 0 else Gains(rate=self.rate, law=law)]
        rate = SurplusFunction.of("the jumps' rate", self.rate, ruin_level, self.breakpoints)
        scale = SurplusFunction.of("the jumps' scale", self.scale, ruin_level, self.breakpoints)
        return [Jump(rate=replace(rate, is_rate=True), scale=scale, law=table_of(self.sizes))]

    def __repr__(self) -> str:
        return f"Jumps(rate={shown(self.rate)}, sizes={self.sizes!r}, scale={shown(self.scale)})"
