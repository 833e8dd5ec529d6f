"""A model with a number that moves with a factor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.types import Array
from .._problem.problem import Problem
from .continuous import JumpDiffusion, RiskModel
from .factors import Factor
from .family import ModelFamily
from .regimes import RegimeSwitching, Switching, check_shared


@dataclass(frozen=True, kw_only=True, repr=False)
class FactorModel(ModelFamily):
    """A model with one number that moves with a factor: an interest, a claim rate or a premium.

    The factor is independent of all else. One solve serves every start: `result.given(y)` is that from y.

    Parameters
    ----------
    model : callable
        From the factor's value to a model in continuous time. They share a ruin level, and any barrier or inflation.
    factor : Vasicek or CIR

    Raises
    ------
    ValueError
        When it is solved, if the factor takes the model out of its range.

    Examples
    --------
    >>> import ruinfd as rf
    >>> def book(interest):
    ...     return rf.RiskModel(premium=1.1, claim_rate=1, claims=rf.claims.Exponential(mean=1), interest=interest)
    >>> psi = rf.ruin_probability(rf.FactorModel(model=book, factor=rf.CIR(mean=0.05, speed=0.5, volatility=0.08)))
    >>> print(f"{psi(3):.4f}", psi.given(0.02)(3) > psi.given(0.08)(3))
    0.3468 True
    """

    model: Callable[[float], Any]
    factor: Factor

    def __post_init__(self) -> None:
        if not isinstance(self.factor, Factor):
            raise TypeError(f"factor must be a Vasicek or a CIR, got {self.factor!r:.60}")
        _ = self._typical  # Faults show at once.

    @cached_property
    def _typical(self) -> Any:
        return self._for_value(self.factor.mean)

    def _for_value(self, value: float) -> Any:
        made = self._member(value, "the factor reaches")
        if not isinstance(made, RiskModel | JumpDiffusion | RegimeSwitching) or getattr(made, "_has_rate_law", False):
            raise TypeError(
                "a factor drives a RiskModel, a JumpDiffusion or a RegimeSwitching whose other numbers are known, "
                f"got {made!r:.60}; put an UncertainModel around the FactorModel, not inside it"
            )
        return made

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "factor": self.factor}

    def __repr__(self) -> str:
        return self._described(f"factor={self.factor!r}", self.factor.mean)


class OnNodes(Switching):
    """A factor model as one that switches among so many `nodes` of the factor. Its regimes are named by number."""

    def __init__(self, model: FactorModel, count: int) -> None:
        self.nodes = model.factor._nodes(count)
        # From the middle outwards, so that a fault names the likeliest value.
        order = np.argsort(np.abs(self.nodes - model.factor.mean)).tolist()
        made = {k: model._for_value(float(self.nodes[k])) for k in order}
        self.regimes = {str(k): made[k] for k in range(count)}
        check_shared({f"{self.nodes[k]:.3g}": made[k] for k in order}, "models for all values of the factor")
        self.rates = model.factor._generator(self.nodes)

    def _first_regime(self) -> Array:
        return np.eye(self.nodes.size)[self.nodes.size // 2]

    def _problem(self, time: float = 0.0) -> Problem:
        parts = [model._problem(time) for model in self.regimes.values()]
        if len({part.states for part in parts}) > 1:
            raise ValueError("the factor must not change the number of regimes, or of the phases of the waits")
        return self._joined(parts, lambda *_: True)

    def __repr__(self) -> str:
        return f"a factor on {self.nodes.size} nodes"
