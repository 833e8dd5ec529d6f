"""A model with a number that is not known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .family import ModelFamily
from .parameter_law import ParameterLaw, name_of_law


@dataclass(frozen=True, kw_only=True, repr=False)
class UncertainModel(ModelFamily):
    """A model with one number that is drawn once from a law. Every answer is the mean over that law.

    Where part of the law makes ruin certain, ψ has a floor, and no capital takes it lower. For an uncertain claim rate
    alone, a law as `claim_rate` is shorter.

    Parameters
    ----------
    model : callable
        From the number to any model. Give it a `premium`: a `loading` would follow the number, as if it were known.
    law : law
        One from `ruinfd.claims`, or a SciPy distribution, which may be negative. A discrete law gives scenarios.

    Examples
    --------
    Claims may be 10% dearer than expected, with a chance of one in five:

    >>> import ruinfd as rf
    >>> def book(mean):
    ...     return rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=mean))
    >>> model = rf.UncertainModel(model=book, law=rf.claims.Discrete([1, 1.1], [0.8, 0.2]))
    >>> print(f"{rf.ruin_probability(model)(0):.4f}")
    0.8160
    """

    model: Callable[[float], Any]
    law: Any

    def __post_init__(self) -> None:
        _ = self._typical  # Faults show at once.

    @cached_property
    def _parameter_law(self) -> ParameterLaw:
        return ParameterLaw.of("law", self.law)

    @cached_property
    def _typical(self) -> Any:
        return self._for_value(self._parameter_law.typical)

    def _for_value(self, value: float) -> Any:
        return self._member(value, "the law gives")

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "law": self.law}

    def __repr__(self) -> str:
        return self._described(f"law={name_of_law(self.law)}", self._parameter_law.typical)
