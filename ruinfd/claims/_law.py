"""What the solvers need of a claim law: its atoms, and a table of the rest of its survival function."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import number_array
from .._numerics.moments import Profile
from .._numerics.panels import NO_PANELS, Panels, octaves, singular_points, tabulate, with_knots
from .._types import EPSILON, Array

# Laws and coefficients are followed out to 2^400 ≈ 1e120 times the model's scale. Squares still fit in a float.
FARTHEST_OCTAVE = 400
NEGLIGIBLE_TAIL = 1e-25
NOTHING = np.empty(0)
# Of the mean, as the convolution's weights hold it. They are less exact on a platform without extended precision.
_ROUNDING = (64 if np.finfo(np.longdouble).eps < EPSILON else 512) * EPSILON
SURVEYED = np.concatenate(([0.0], np.ldexp(1.0, np.arange(-300, 601, 2))))


class Law(ABC):
    """The law of a claim X ≥ 0: the common type of the laws here. For a law of your own, use `Density`."""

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

    def _find_mean(self) -> float:
        # From the table, also for SciPy's laws, whose own mean may come from a `quad` that is far off.
        table = self._profile().panels
        return float(self._atoms[0] @ self._atoms[1]) + integral_to_infinity(table, self._median)

    def __setattr__(self, name: str, value: Any) -> None:
        self.__dict__["_assigned"] = self.__dict__.get("_assigned", frozenset()) | {name}
        super().__setattr__(name, value)

    def _definition(self) -> dict[str, Any]:
        """The attributes set by assignment. What is filled in on use must go to `__dict__`, as cached properties do."""
        return {name: vars(self)[name] for name in sorted(vars(self).keys() & vars(self).get("_assigned", ()))}

    def mean(self) -> float:
        """E X, which may be infinite."""
        return self._mean

    def sf(self, x: ArrayLike) -> Any:
        """The survival function P(X > x)."""
        at = number_array("x", x)
        with np.errstate(all="ignore"):
            inside = self._continuous_sf(np.clip(at, 0.0, np.finfo(float).max)) + self._steps(at)
        return np.where(at < 0, 1.0, np.clip(inside, 0.0, 1.0))[()]

    @cached_property
    def _mean(self) -> float:
        return self._find_mean()

    @cached_property
    def _steps(self) -> Profile:
        return Profile.of(NO_PANELS, *self._atoms)

    @cached_property
    def _survey(self) -> tuple[Array, Array]:
        """The continuous part's survival function at every other power of 2, after its value at 0."""
        x = SURVEYED
        with np.errstate(all="ignore"):
            values = self._continuous_sf(x)
        # Formulas overflow far out in the tail. That is harmless once the tail is spent.
        if not np.isfinite(values).all():
            broken = np.flatnonzero(~np.isfinite(values))
            if broken[0] == 0 or values[broken[0] - 1] > 1e-14:
                raise ValueError(f"the survival function of {self!r} is NaN at {x[broken[0]]:g}; check its parameters")
            values[broken[0] :] = 0.0
        return x, values

    @property
    def _has_atoms(self) -> bool:
        """Above zero."""
        return bool(self._atoms[0].any())

    @cached_property
    def _heavy_atoms(self) -> Array:
        """An atom's kink matters in proportion to its share of the claims that are at least as large."""
        values, probabilities = self._atoms
        if not self._has_atoms:
            return NOTHING
        share = probabilities / np.maximum(self._profile()(values) + probabilities, 1e-9) * (values > 0)
        heaviest = np.argsort(share)[-150:]
        return values[heaviest[share[heaviest] >= 0.01]]

    @property
    def _continuous_mass(self) -> float:
        return float(self._survey[1][0])

    @cached_property
    def _median(self) -> float:
        """Of the claims above zero, within a factor of 4."""
        x, values = self._survey
        total = values + self._steps(x) if self._atoms[0].size else values
        return float(x[max(1, int(np.argmax(total <= total[0] / 2)))])

    @cached_property
    def _scale(self) -> float:
        """A typical claim. Its ratio to the mean is a power of 2, so that grids follow the unit of money."""
        if not 0 < self._mean < math.inf:
            return self._median
        if self._median / 16 <= self._mean <= self._median * 4:
            return self._mean
        return math.ldexp(self._mean, round(math.log2(self._median / self._mean)))

    def _profile(self, floor: float = NEGLIGIBLE_TAIL) -> Profile:
        """P(X > x), out to where x·P(X > x) is below `floor` medians. A lower floor also keeps relative accuracy."""
        tables = self.__dict__.setdefault("_tables", {})
        if floor not in tables:
            tables[floor] = self._steps._replace(panels=self._tabulate(floor))
        return tables[floor]

    def _tabulate(self, floor: float) -> Panels:
        x, values = self._survey
        if values[0] <= 0:
            return NO_PANELS
        scale = self._median
        matters = np.flatnonzero(values * np.maximum(x / scale, 1.0) > floor)
        end = min(x[min(matters[-1] + 1, x.size - 1)], math.ldexp(scale, FARTHEST_OCTAVE + 4))

        def enough(left: Array, right: Array) -> Array:
            # Next to 0 a power of x never becomes a polynomial, but it soon stops mattering.
            least = np.where(left == 0, 1e-17 * np.sqrt(scale / right), floor / np.maximum(right / scale, 1.0))
            if self._rounded_below:
                least = least + 4 * self._rounding * (left < self._rounded_below)
            # Beside atoms that lie further out, as below a limit, the rest is a difference and has their rounding.
            return least + 16 * EPSILON * self._steps(left) if self._atoms[0].size else least

        edges = octaves(min(scale, end) / 4, end)
        if end < 1e4 * scale:  # A light tail is steep. Dividing it now saves a second round of calls.
            edges = np.concatenate((edges[:4], octaves(edges[4], end, 4)[1:])) if edges.size > 5 else edges
        edges = with_knots(edges, self._knots)
        with np.errstate(all="ignore"):
            table, error = tabulate(self._checked_sf, edges, floor=enough, steepest=1e3 if floor < 1e-50 else np.inf)
        noise = float(error @ (table.right - table.left) / table.integrals().sum())
        self.__dict__["_table_noise"] = max(noise, self.__dict__.get("_table_noise", 0.0))
        return table

    def _checked_sf(self, x: Array) -> Array:
        values = self._continuous_sf(x)
        if not np.isfinite(values).all():
            broken = ~np.isfinite(values)
            surveyed, known = self._survey
            if known[surveyed.searchsorted(x[broken].min()) - 1] > 1e-14:
                raise ValueError(f"the survival function of {self!r} is NaN at {x[broken].min():g}")
            values = np.where(broken, 0.0, values)
        return values

    def _uncertainty(self) -> float:
        """The relative error with which the tables made so far give the mean."""
        return _ROUNDING + self._accuracy + self.__dict__.get("_table_noise", 0.0)

    def _kinks(self, profile: Profile) -> Array:
        """Where the density jumps, declared or found."""
        found = singular_points(profile.panels) if profile.panels.left.size > 32 else NOTHING
        if found.size and self._knots.size:  # A declared place is exact, and the search only comes close to it.
            found = found[np.abs(found[:, None] - self._knots).min(axis=1) > 1e-7 * found]
        return np.union1d(self._knots, found) if found.size else self._knots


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
