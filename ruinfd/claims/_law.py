"""The common type of claim laws, and what a new one must define."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import number_array
from .._base.types import EPSILON, NOTHING, Array
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import Panels
from ._phases import Phases
from ._table import LOG_GRID, LawTable, least_where
from ._tails import TailClass, undecided

_TIE = 8 * EPSILON  # A level that an atom meets exactly must not be missed by the rounding of a sum of probabilities.
_GAUSS_POINTS = 16  # exact for a panel's polynomial times a straight line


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

    def _continuous_cdf(self, x: Array) -> Array:
        """Return P(X ≤ x, and X is not an atom), for x ≥ 0. A formula of its own keeps the digits of small values."""
        return self._table.continuous_mass - self._table.continuous_sf(x)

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

    def _find_variance(self) -> float:
        """Return the variance of a law with a finite mean m, by parts on each side of m, so that nothing cancels."""
        mean, (values, probabilities) = self.mean(), self._atoms
        below = self._integral_below(mean, lambda x: (mean - x) * self._continuous_cdf(x))
        above = self._integral_above(mean, lambda x: (x - mean) * self._table.continuous_sf(x))
        return float((values - mean) ** 2 @ probabilities) + 2 * (below + above)

    def _integral_below(self, end: float, function: Callable[[Array], Array]) -> float:
        """Return the integral from 0 to `end` of a function that is smooth where the continuous part is."""
        table = self._table.survival().panels
        edges = np.concatenate(([0.0], table.right[table.right < end], [end]))
        return math.fsum(_averaged(function, edges).integrals()) if table.left.size else 0.0

    def _integral_above(self, start: float, function: Callable[[Array], Array]) -> float:
        """Return the same from `start` to infinity, for a function that vanishes with the survival function."""
        table = self._table.survival().panels
        edges = np.append(start, table.right[table.right > start])
        if edges.size == 1:
            return 0.0
        parts = _averaged(function, edges)
        with np.errstate(all="ignore"):
            goes_on = self._table.continuous_sf(edges[-1:])[0] > 0
        return integral_to_infinity(parts, self._table.median) if goes_on else math.fsum(parts.integrals())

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

    def cdf(self, x: ArrayLike) -> Any:
        """The probability that a claim is at most x: the distribution function.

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
        >>> rf.claims.Empirical([1, 1, 2, 8]).cdf([0, 1, 8]).tolist()
        [0.0, 0.5, 1.0]
        """
        at = number_array("x", x)
        beyond, passed = self.sf(at), self._atoms[0].searchsorted(at, side="right")
        with np.errstate(all="ignore"):
            inside = self._continuous_cdf(np.clip(at, 0.0, LOG_GRID[-1])) + self._atoms_up_to[passed]
        return np.where(beyond < 0.5, 1 - beyond, np.where(at < 0, 0.0, np.clip(inside, 0.0, 1.0)))[()]

    def quantile(self, q: ArrayLike) -> Any:
        """The least amount x with P(X ≤ x) ≥ q: the value at risk.

        Parameters
        ----------
        q : float or array_like
            Levels from 0 to 1, such as 0.995. At 0 and 1 the quantiles are the ends of the law's range.

        Returns
        -------
        float or ndarray
            In the shape of q.

        Examples
        --------
        >>> import ruinfd as rf
        >>> rf.claims.Empirical([1, 1, 2, 8]).quantile([0.5, 0.51, 1]).tolist()
        [1.0, 2.0, 8.0]
        """
        levels = _levels(q)
        return self._quantiles(levels.ravel()).reshape(levels.shape)[()]

    def std(self) -> float:
        """The standard deviation of a claim.

        Returns
        -------
        float
            Infinite if the tail is heavy enough.

        Examples
        --------
        >>> import ruinfd as rf
        >>> rf.claims.Empirical([1, 3]).std(), rf.claims.Lomax(shape=2, scale=10).std()
        (1.0, inf)
        """
        return math.sqrt(max(self._find_variance(), 0.0)) if self.mean() < math.inf else math.inf

    def tail_mean(self, q: ArrayLike) -> Any:
        """The mean of the quantiles above the level q: the tail value at risk.

        An atom at the quantile counts with that part of its probability which lies above q.

        Parameters
        ----------
        q : float or array_like
            Levels from 0 to 1, such as 0.99.

        Returns
        -------
        float or ndarray
            In the shape of q. Infinite if the mean is.

        Examples
        --------
        >>> import ruinfd as rf
        >>> rf.claims.Empirical([1, 1, 2, 8]).tail_mean([0, 0.5, 0.75]).tolist()
        [3.0, 5.0, 8.0]
        """
        levels = _levels(q)
        if self.mean() == math.inf:
            return np.full(levels.shape, math.inf)[()]
        pairs = zip(self._quantiles(levels.ravel()), levels.flat, strict=True)
        means = [x + self._stop_loss(x) / (1 - level) if level < 1 else x for x, level in pairs]
        return np.reshape(means, levels.shape)[()]

    def _stop_loss(self, retention: float) -> float:
        """Return E max(X − retention, 0), for a law with a finite mean."""
        (values, probabilities), sf = self._atoms, self._table.continuous_sf
        rest = self.mean() - np.minimum(values, retention) @ probabilities - self._integral_below(retention, sf)
        if rest > self.mean() / 2:  # Nothing has cancelled, and the mean knows of a tail beyond any table.
            return float(rest)
        return float(np.maximum(values - retention, 0.0) @ probabilities) + self._integral_above(retention, sf)

    def _quantiles(self, levels: Array) -> Array:
        """Return the quantiles at a flat array of levels. Each half of the law is read from its own end."""
        marks = np.unique(np.concatenate(([0.0], self._atoms[0], self._knots)))  # where the cdf may jump or stall
        found, is_low = np.empty(levels.size), levels < 0.5
        low, tail = np.maximum(levels[is_low], np.finfo(float).tiny), 1 - levels[~is_low]
        if low.size:
            x = least_where(lambda x: self.cdf(x) >= low, low.shape, float(LOG_GRID[-1]))
            mark = marks[marks.searchsorted(x, side="right") - 1]
            found[is_low] = np.where((levels[is_low] == 0) | (self.cdf(mark) >= low * (1 - _TIE)), mark, x)
        if tail.size:
            x = least_where(lambda x: ~(self.sf(x) > tail), tail.shape, float(LOG_GRID[-1]))
            mark = marks[np.maximum(marks.searchsorted(x) - 1, 0)]
            found[~is_low] = np.where(self.sf(mark) <= tail * (1 + _TIE) + EPSILON / 2 * (tail > 0), mark, x)
        if (levels == 1).any():  # The search has ended where the survival function underflows.
            found[levels == 1] = max(found.max(), marks[self.sf(marks) == 0][:1].sum()) if self._is_bounded else np.inf
        return found

    @property
    def _is_bounded(self) -> bool:
        with suppress(ValueError):
            return self._tail_class().kind == "bounded"
        return bool(self._knots.size and self.sf(self._knots[-1]) == 0)

    @cached_property
    def _atoms_up_to(self) -> Array:
        """The probability of the first k atoms, for each k from 0."""
        return np.append(0.0, np.cumsum(self._atoms[1], dtype=np.longdouble).astype(float))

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


def _levels(q: ArrayLike) -> Array:
    levels = number_array("q", q)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError(f"q must lie between 0 and 1, such as 0.995, got {q!r:.60}")
    return levels


def _averaged(function: Callable[[Array], Array], edges: Array) -> Panels:
    """Return the function's mean between each two edges."""
    nodes, weights = legendre.gauss(_GAUSS_POINTS)
    with np.errstate(all="ignore"):
        values = function(edges[:-1, None] + np.diff(edges)[:, None] * nodes)
    return Panels(edges[:-1], edges[1:], (values @ weights)[:, None])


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
