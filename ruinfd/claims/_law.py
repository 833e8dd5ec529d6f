"""The common type of claim laws, and what a new one must define."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import number_array
from .._base.types import NOTHING, Array
from .._numerics.polynomials.panels import Panels
from ._phases import Phases
from ._table import LOG_GRID, LawTable
from ._tails import TailClass, undecided


class Law(ABC):
    """The law of a claim X ≥ 0: the common type of the laws here. For a law of your own, use `Density`.

    Examples
    --------
    >>> import ruinfd as rf
    >>> isinstance(rf.claims.Exponential(mean=2), rf.claims.Law)
    True
    """

    _atoms: tuple[Array, Array] = (NOTHING, NOTHING)  # sorted values, and their probabilities
    _knots: Array = NOTHING  # where the continuous part's density is known to jump
    _accuracy: float = 0.0  # relative error of the law's own description
    _rounded_below: float = 0.0  # up to here the survival function is 1 − cdf,
    _rounding: float = 0.0  # and has this absolute error

    @abstractmethod
    def _continuous_sf(self, x: Array) -> Array:
        """P(X > x, and X is not an atom), for x ≥ 0."""

    @abstractmethod
    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        """Independent claims."""

    def _tail_class(self) -> TailClass:
        """How P(X > x) falls far out. A law that does not say has no asymptotes, but can be solved and simulated."""
        raise undecided(self)

    def _phases(self) -> Phases | None:
        """If it is a phase-type law with no mass at 0."""
        return None

    def _with_samples(self, change: Callable[[Law], Law]) -> Law:
        """The law with `change(sample)` in place of each sample in it. A law made of others must define this."""
        return self

    def _find_mean(self) -> float:
        # From the table, also for SciPy's laws, whose own mean may come from a `quad` that is far off.
        table = self._table.survival().panels
        return float(self._atoms[0] @ self._atoms[1]) + integral_to_infinity(table, self._table.median)

    def __setattr__(self, name: str, value: Any) -> None:
        self.__dict__["_assigned"] = self.__dict__.get("_assigned", frozenset()) | {name}
        super().__setattr__(name, value)

    def _definition(self) -> dict[str, Any]:
        """The attributes set by assignment. What is filled in on use must go to `__dict__`, as cached properties do."""
        return {name: vars(self)[name] for name in sorted(vars(self).keys() & vars(self).get("_assigned", ()))}

    def mean(self) -> float:
        """The mean claim.

        Returns
        -------
        float
            Infinite if the tail is heavy enough.

        Examples
        --------
        >>> import ruinfd as rf
        >>> rf.claims.Lomax(shape=3, scale=10).mean(), rf.claims.Lomax(shape=1, scale=10).mean()
        (5.0, inf)
        """
        return self._mean

    def sf(self, x: ArrayLike) -> Any:
        """The probability that a claim exceeds x: the survival function.

        Parameters
        ----------
        x : float or array_like
            Amounts.

        Returns
        -------
        float or ndarray
            In the shape of x.

        Examples
        --------
        >>> import ruinfd as rf
        >>> rf.claims.Empirical([1, 1, 2, 8]).sf([0, 1, 8]).tolist()
        [1.0, 0.5, 0.0]
        """
        at = number_array("x", x)
        with np.errstate(all="ignore"):
            inside = self._continuous_sf(np.clip(at, 0.0, np.finfo(float).max)) + self._table.steps(at)
        return np.where(at < 0, 1.0, np.clip(inside, 0.0, 1.0))[()]

    @cached_property
    def _mean(self) -> float:
        return self._find_mean()

    @cached_property
    def _table(self) -> LawTable:
        return LawTable(self)

    def _on_log_grid(self) -> Array:
        return self._continuous_sf(LOG_GRID)

    def _lower_end(self) -> float:
        return 0.0

    def _unlisted_atoms(self) -> tuple[Array, Array]:
        return NOTHING, NOTHING

    def _aligned(self, scale: float) -> float:
        """The length near `scale` from which grids are built."""
        return scale


def table_of(law: Law) -> LawTable:
    """All that solvers, simulation and asymptotics may know of a law."""
    return law._table


def definition_of(law: Law) -> dict[str, Any]:
    """What tells this law from another of its class."""
    return law._definition()


def integral_to_infinity(table: Panels, scale: float) -> float:
    """The table's integral. If it was cut short of a power tail's end, the rest is a geometric series."""
    if not table.left.size:
        return 0.0
    integrals, end = table.integrals(), table.right[-1]
    total = math.fsum(integrals.tolist())
    if end < scale * 2.0**40:
        return total
    last, before = (
        integrals[(table.left >= end * low) & (table.left < 2 * end * low)].sum() for low in (0.499, 0.2495)
    )
    if last <= 1e-18 * total:
        return total
    return total + last * last / (before - last) if last < before * (1 - 1e-6) else math.inf
