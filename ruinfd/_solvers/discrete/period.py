"""One period of a discrete-time model, in x = u − u₀:   x → g·x − Z,   with g = 1 + r and Z = claims − g·premium.

For absolute ruin the premium just pays the interest on u₀, so it drops out. With `returns`, g is random.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base import limits as _limits
from ..._base.types import NOTHING, Array
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.polynomials.panels import subdivide
from ..._problem.problem import Times
from ..._problem.terms import Period
from ...claims import Law, Layer
from ...claims._composed import merged_atoms
from ...claims._law import table_of
from ...claims._table import LawTable

# A jump of the solution is put this share early, so that a surplus typed as its place falls after it.
TIE = 1e-13
MOST_DISCOUNT = 600  # for a period: exp of it is still a float, and leaves nothing of a value
_MEAN_ROUNDING = 4e-15  # relative: of a sum over atoms
_NO_LOADING = 1e-12  # relative: the rounding of the means
_TYPED_DIGITS = 13  # a sum of a few floats keeps these
_EXACT_POWERS = 22  # of 10, as floats
_BATCH = 300  # integrals at a time, to bound the memory
_RTOL = 1e-11  # of the integral over the premium
_NEGLIGIBLE = 1e-14  # of the claims' own tail, whose rounding the integral cannot beat


class Wanted(NamedTuple):
    """The periods from `first` to the `horizon` are returned. The tolerance holds from `earliest` on."""

    first: int
    earliest: int
    horizon: int

    @classmethod
    def of(cls, times: Times) -> "Wanted":
        horizon = int(times.horizon)
        return cls(1, max(1, math.ceil(times.earliest)), horizon) if times.is_kept else cls(horizon, horizon, horizon)

    @property
    def early(self) -> int:
        """How many of the returned periods are not held to the tolerance."""
        return self.earliest - self.first


class PeriodMap:
    """A `Period`, with what its solvers share. Random `returns` are a step of their own, and `growth` is then 1."""

    def __init__(self, term: Period, ruin_level: float) -> None:
        self.claims, self.premium, self.income, self.returns = term.claims, term.premium, term.income, term.returns
        self.interest, self.growth, self.ruin_level = term.interest, 1 + term.interest, ruin_level
        self.has_only_atoms = self.claims.continuous_mass <= 0 and self.premium.continuous_mass <= 0
        self.has_only_atoms &= not self.returns or self.returns.is_discrete

    def at(self, growth: float) -> "PeriodMap":
        """The period in which the random returns come out as this factor."""
        assert isinstance(self.premium.law, Law)
        income = table_of(Layer(self.premium.law, share=growth))
        term = Period(claims=self.claims, premium=self.premium, income=income, interest=growth - 1)
        return PeriodMap(term, self.ruin_level)

    @cached_property
    def is_ruinless(self) -> bool:
        if self.claims.mean() == 0 or not self.returns:
            return self.claims.mean() == 0 or (self.has_only_atoms and self.atoms[0][-1] <= 0)
        if not self.returns.least or self.claims.tail_class().kind != "bounded":
            return False
        largest = np.append(self.claims.atoms[0], _continuous_end(self.claims, 1e-300)).max()
        least = np.append(self.premium.atoms[0], _continuous_end(self.premium, 1 - 1e-16)).min()
        return bool(largest <= self.returns.least * least * (1 + TIE))

    @property
    def is_balanced(self) -> bool:
        """Given that ruin is certain: whether a large surplus has no drift down, so that it takes its time."""
        if self.returns:
            return not self.returns.typical
        return self.premium.mean() > self.claims.mean() * (1 - _NO_LOADING)

    def farthest_from(self, x: float) -> float:
        """The most that one period makes of x."""
        grown = self.growth * x + self.income.survival().end
        return grown * max(self.returns.ends[1], 1.0) if self.returns else grown

    def start_of(self, grown: Array) -> Array:
        """The x that a period's fixed interest takes to these."""
        return grown / self.growth

    def starts_to(self, ends: Array) -> Array:
        """Shape (ends, atoms): the x that each of the `atoms` takes to each of the `ends`."""
        losses = self.atoms[0]
        growth = np.resize(self.returns.factors, losses.size) if self.returns else self.growth
        return (ends[:, None] + losses) / growth

    def constant(self, value: float) -> Piecewise:
        return Piecewise.constant(value, self.claims.scale if self.claims.mean() else 1.0)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Those of Z. With returns they are not merged, and the return changes fastest."""
        (claims, p), (income, q) = self.claims.atoms, self.income.atoms
        if (count := claims.size * income.size * (self.returns.factors.size if self.returns else 1)) > _limits.ATOMS:
            raise ValueError(
                f"claims and premium{', with its returns,' * bool(self.returns)} have {count:,} pairs of values, and "
                f"the limit is {_limits.ATOMS:,}; round one of them to fewer values"
            )
        if self.returns:
            income, q = np.outer(income, self.returns.factors).ravel(), np.outer(q, self.returns.probabilities).ravel()
            return (claims[:, None] - income).ravel(), np.outer(p, q).ravel()
        values = (claims[:, None] - income).ravel()
        if not values.size:
            return NOTHING, NOTHING
        return merged_atoms(typed(values, max(claims[-1], income[-1])), np.outer(p, q).ravel())

    def certain_ruin(self) -> str:
        """Why ruin is certain from every surplus, or nothing."""
        if self.returns:
            # The surplus then keeps coming back, and a run of the worst periods ruins it from anywhere.
            if self.returns.log_moments[0] > 0 or self.is_ruinless:
                return ""
            return "a large surplus does not grow, as the mean of log(1 + interest) is not positive"
        if self.interest or (self.has_only_atoms and self.atoms[0][-1] <= 0):
            return ""
        if self.claims.mean() == math.inf:
            return "the mean claim is infinite, and there is no interest to pay for it"
        slack = _MEAN_ROUNDING if self.has_only_atoms else 2 * (self.claims.uncertainty() + self.premium.uncertainty())
        if self.premium.mean() > self.claims.mean() * (1 + slack):
            return ""
        return "there is no interest, and the mean premium does not exceed the mean claims of a period"


def _continuous_end(law: LawTable, share: float) -> Array:
    """The amount that this share of the continuous part exceeds, if there is one."""
    return law.continuous_isf(np.array([share * law.continuous_mass])) if law.continuous_mass > 0 else NOTHING


def typed(values: Array, size: float) -> Array:
    """Sums of decimals of up to this `size` as they would be typed: 1.4 + 1.2 − 2.6 is 0."""
    digits = _TYPED_DIGITS - math.ceil(math.log10(size)) if size > 0 else 0
    return np.round(values, digits) + 0.0 if abs(digits) <= _EXACT_POWERS else values


class NetLoss(Law):
    """max(Z, 0), which is all that a penalty sees of a period. Without `atoms` they count as 0."""

    def __init__(self, period: PeriodMap, atoms: bool = True) -> None:
        self._claims, self._income = period.claims, period.income
        values, probabilities = period.atoms if atoms else (NOTHING, NOTHING)
        self._atoms = values[values > 0], probabilities[values > 0]
        ends = (np.concatenate(([0.0], law.knots, law.heavy_atoms)) for law in (self._claims, self._income))
        knots = np.subtract.outer(*ends).ravel()
        self._knots = np.unique(knots[knots > 0])

    def _continuous_sf(self, x: Array) -> Array:
        z, claims, income = x.ravel(), self._claims, self._income
        total = np.zeros(z.size)
        if claims.continuous_mass > 0:
            for value, probability in zip(*income.atoms, strict=True):
                total += probability * claims.continuous_sf(z + value)
        if income.continuous_mass > 0:
            for value, probability in zip(*claims.atoms, strict=True):
                total += probability * (income.continuous_mass - income.continuous_sf(np.maximum(value - z, 0.0)))
            if claims.continuous_mass > 0:
                total += np.concatenate(
                    [self._both_continuous(part) for part in np.array_split(z, 1 + z.size // _BATCH)]
                )
        return total.reshape(x.shape)

    def _both_continuous(self, z: Array) -> Array:
        table = self._income.survival().panels
        slope, edges = table.slope(), np.append(table.left, table.right[-1])
        ends = np.sort(np.clip(np.hstack((np.tile(edges, (z.size, 1)), self._claims.knots - z[:, None])), 0, edges[-1]))
        row, column = np.nonzero(ends[:, 1:] > ends[:, :-1])
        size = _NEGLIGIBLE * self._claims.continuous_sf(z) + 1e-305
        parts, _, origin = subdivide(
            lambda p, i: -slope(p) * self._claims.continuous_sf(z[row[i], None] + p),
            ends[row, column],
            ends[row, column + 1],
            _RTOL,
            lambda left, right, i: size[row[i]] / (right - left),
            growth=10,
        )
        return np.bincount(row[origin], parts.integrals(), z.size)

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return np.maximum(self._claims.draw(size, generator) - self._income.draw(size, generator), 0.0)

    def __repr__(self) -> str:
        return f"{self._claims!r} less {self._income!r}"
