"""The law of a total: the terms that have a formula, and the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base import limits
from ..._base.quiet import warn_caller
from ..._base.types import NOTHING, Array
from ..._numerics.polynomials.panels import NO_PANELS
from ..._numerics.polynomials.projection import Profile
from .._composed import merged_atoms
from .._law import Law
from .._scipy import as_law
from .._tails import TailClass, last_where
from .atoms import lattice_sums
from .counts import Count
from .long_counts import is_whole
from .rest import Lattice, Rest

_MOST_SHIFTS = 200  # Each costs a call of the size's survival function, wherever the total's is read.
_NEGLIGIBLE = 1e-16  # a probability that is lost in the rounding of the others
_TABLE_MARGIN = 256  # The error is that of the coarser lattice. The finer is 64 times closer, and the table as close.
_ROUGH = 1e-6  # an error of the survival function that the user is told of
_MANY_CLAIMS = 1e5  # A total of so many has no steps or kinks left to see.
_LEAST_QUANTILE_TAIL = 1e-10  # A smaller tail has fewer than three digits.
_SAME_PLACE = 1e-13  # relative: how closely the search for a quantile ends at an atom
_DRAWS = 2**20  # claims drawn at a time


class _Terms(NamedTuple):
    """With E the transform of the size's atoms that are summed exactly, and C of the remainder, the total's is
    P(E) + P′(E)·C + the rest. The first two terms hold its atoms and kinks.
    """

    atoms: tuple[Array, Array]
    shifts: tuple[Array, Array]  # P′(E), or only its mass at 0
    is_on_lattice: bool  # whether E holds atoms above 0
    is_shifted: bool  # whether `shifts` does


class Compound(Law):
    """The total of a random number of independent claims, such as a year's.

    Parameters
    ----------
    count : SciPy distribution or Discrete
        The law of the number of claims, on the whole numbers.
    size : law
        The law of one claim.

    Examples
    --------
    >>> from scipy import stats
    >>> from ruinfd import claims
    >>> year = claims.Compound(count=stats.nbinom(1, 0.5), size=claims.Exponential(mean=1))
    >>> print(f"{year.mean():.4f} {year.sf(2):.6f} {year.quantile(0.995):.5f}")
    1.0000 0.183940 9.21034
    """

    def __init__(self, *, count: Any, size: Any) -> None:
        self._count, self._size = as_law("count", count), as_law("size", size)
        if not is_whole(self._count):
            raise ValueError(f"count must be a law on the whole numbers, such as stats.poisson(5), got {self._count!r}")

    def quantile(self, q: ArrayLike | None = None, *, p: ArrayLike | None = None) -> Any:
        """The least x with P(total ≤ x) ≥ q: the value at risk. `p` is another name for `q`.

        Examples
        --------
        >>> from scipy import stats
        >>> from ruinfd import claims
        >>> float(claims.Compound(count=stats.poisson(5), size=claims.Discrete([100], [1])).quantile(0.995))
        1200.0
        """
        if q is not None and p is None:
            return super().quantile(q)
        if p is not None and q is None:
            return super().quantile(p)
        raise TypeError("quantile needs one level q, such as 0.995")

    def _quantiles(self, levels: Array) -> Array:
        if ((levels > 1 - _LEAST_QUANTILE_TAIL) & (levels < 1)).any():
            raise ValueError(f"a total's level must lie between 0 and 1 − {_LEAST_QUANTILE_TAIL:g}, or be 1")
        return np.array([self._passing(1 - level) if 0 < level < 1 else self._end(level) for level in levels])

    def _end(self, level: float) -> float:
        """Return the least total at the level 0, and the largest at 1."""
        count, size = float(self._count.quantile(level)), float(self._size.quantile(level))
        return count * size if count and size else 0.0

    def _find_variance(self) -> float:
        if not self.mean():
            return 0.0
        return self._number.mean * self._size.std() ** 2 + (self._count.std() * self._size.mean()) ** 2

    def _passing(self, tail: float) -> float:
        tail += 8 * _NEGLIGIBLE  # A level that an atom meets exactly must not be missed by rounding.
        if self.sf(0.0) <= tail:
            return 0.0
        scale = self._size._table.median
        found = last_where(lambda x: self.sf(x) > tail, scale / 2**200, scale * 2.0**400)[1]
        atoms = self._atoms[0][np.abs(self._atoms[0] - found) <= _SAME_PLACE * found]
        return float(atoms[0]) if atoms.size else found

    def _find_mean(self) -> float:
        return self._number.mean * self._size.mean() if self._number.mean and self._above_zero else 0.0

    @cached_property
    def _number(self) -> Count:
        return Count(self._count)

    @cached_property
    def _above_zero(self) -> float:
        return float(self._size.sf(0.0))

    @cached_property
    def _terms(self) -> _Terms:
        count, size, (values, masses) = self._number, self._size._table, self._size._atoms
        zero = np.zeros(1)
        single = (zero, zero + count.slope(self._above_zero).real)
        can_list = not self._count._table.continuous_mass or (count.tail and not size.continuous_mass)
        if can_list and size.has_atoms and 1 - count.complement(size.continuous_mass).real > _NEGLIGIBLE:
            left = count.unlisted(self._above_zero).real  # Totals of the counts in a long tail go to the rest.
            atoms = lattice_sums(count, values, masses, lambda d: 1 - left - count.complement(d) + count.unlisted(d))
            if atoms is not None:
                shifts = lattice_sums(count, values, masses, count.slope) if size.continuous_mass else None
                if shifts is None or shifts[0].size > _MOST_SHIFTS:
                    return _Terms(atoms, single, True, False)
                return _Terms(atoms, shifts, True, True)
        none = 1 - count.complement(self._above_zero).real
        weights = np.append(none, single[1] * masses[values > 0])
        atoms = merged_atoms(np.append(0.0, values[values > 0]), weights * (weights.sum() > _NEGLIGIBLE))
        return _Terms(atoms, single, False, False)

    @cached_property
    def _rest(self) -> Rest | None:
        count, size, terms = self._number, self._size._table, self._terms
        is_summed = terms.is_on_lattice and not size.continuous_mass  # but for the counts in a long tail
        if not (count.mean and self._above_zero):
            return None
        remainder = size.continuous_mass if terms.is_on_lattice else self._above_zero
        singles = float(terms.shifts[1].sum())
        mass = float(count.complement(remainder).real) - singles * remainder
        if is_summed:
            mass = float(count.unlisted(self._above_zero).real)
        if mass <= 4 * _NEGLIGIBLE * min(count.mean, 1.0):
            return None
        whole, steps = size.survival(), Profile.of(NO_PANELS, *size.atoms)

        def shortfall(lattice: Lattice) -> Any:
            of_size = lattice.shortfall(whole)
            if is_summed:
                return count.unlisted(of_size)
            if not terms.is_on_lattice:
                return count.complement(of_size) - singles * of_size
            of_atoms = lattice.shortfall(steps)
            slope = count.slope(remainder + of_atoms) if terms.is_shifted else singles
            no_other = count.complement(remainder + of_atoms) - count.complement(remainder)
            one_other = singles * remainder - slope * (remainder - (of_size - of_atoms))
            return count.complement(of_size) - no_other - one_other

        def asymptote(x: Array) -> Array:
            one = size.continuous_sf(x)
            if not count.tail:
                return (count.mean - singles) * one
            # One large claim, or very many. The first term is the law of the largest claim, for any mean count.
            return count.complement(one).real - singles * one + self._count.sf(x / self._size.mean()) * has_mean

        has_mean = self._size.mean() < math.inf
        typical = self._count._table.median if count.tail else count.mean
        rest = Rest(shortfall, mass, size.scale * max(typical, 4.0), asymptote)
        if rest.error > _ROUGH:
            self._report_roughness(rest.error, typical, is_summed)
        return rest

    def _report_roughness(self, error: float, typical: float, is_summed: bool) -> None:
        """Warn of an error in the survival function, with its cause. Raises if the count is past its limit."""
        if typical >= _MANY_CLAIMS:
            fault = "falls too steeply for the lattice that holds it, and is off"
            advice = "a total of so many claims is close to a Gamma law with the same mean and variance"
        else:
            fault = "has steps or kinks that are smoothed,"
            advice = "round the sizes to a coarser unit, and their sums are exact"
            if is_summed:
                advice = "give the count a largest value, with claims.Discrete"
        if typical > limits.COMPOUND_COUNT:
            raise ValueError(
                f"{self!r} has about {typical:,.0f} claims, and the limit is {limits.COMPOUND_COUNT:,}; {advice}"
            )
        warn_caller(f"the survival function of {self!r} {fault} by about {error:.1g}; {advice}")

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:  # type: ignore[override]
        return self._terms.atoms

    @cached_property
    def _knots(self) -> Array:  # type: ignore[override]
        places, weights = self._terms.shifts
        if not self._size._table.continuous_mass:
            return NOTHING
        knots = np.unique(places[weights > _NEGLIGIBLE, None] + np.append(0.0, self._size._knots))
        return knots[knots > 0]

    @cached_property
    def _accuracy(self) -> float:  # type: ignore[override]
        scale = self.mean() if self.mean() < math.inf else self._table.median
        # A smoothed step has hardly any area, so its height counts too.
        own = self._rest.area / scale + self._rest.error if self._rest else 0.0
        own += self._number.tail.error if self._number.tail else 0.0
        return own + self._size._table.uncertainty() + self._count._accuracy

    @cached_property
    def _rounding(self) -> float:  # type: ignore[override]
        return self._rest.error / _TABLE_MARGIN + 1e3 * _NEGLIGIBLE * min(self._number.mean, 1.0) if self._rest else 0.0

    @cached_property
    def _rounded_below(self) -> float:  # type: ignore[override]
        return self._rest.end if self._rest else 0.0

    def _continuous_sf(self, x: Array) -> Array:
        at, size = np.ravel(x), self._size._table
        values = self._rest(at) if self._rest else np.zeros(at.shape)
        for place, weight in zip(*self._terms.shifts, strict=True):
            values += weight * size.continuous_sf(np.maximum(at - place, 0.0))
        return values.reshape(np.shape(x))

    def _tail_class(self) -> TailClass:
        if self._number.tail:
            raise ValueError(f"the count of {self!r} has too long a tail for an asymptote; use ruin_probability")
        tail = self._size._tail_class()
        if tail.kind != "subexponential":
            raise ValueError(
                f"the light tail of {self!r} is held only down to rounding, which is too short for an asymptote; "
                "use ruin_probability"
            )
        return tail

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        ends = np.cumsum(self._count._draw(size, generator).astype(np.int64))
        totals, claims = np.zeros(size), int(ends[-1]) if size else 0
        for start in range(0, claims, _DRAWS):
            owners = ends.searchsorted(np.arange(start, min(start + _DRAWS, claims)), side="right")
            totals += np.bincount(owners, self._size._draw(owners.size, generator), size)
        return totals

    def _with_samples(self, change: Callable[[Law], Law]) -> Law:
        count, size = self._count._with_samples(change), self._size._with_samples(change)
        return self if count is self._count and size is self._size else Compound(count=count, size=size)

    def __repr__(self) -> str:
        return f"Compound(count={self._count!r}, size={self._size!r})"
