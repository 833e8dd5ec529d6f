"""A claim law as solvers, simulation and asymptotics see it. They read nothing else of a law."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from .._base.types import EPSILON, NOTHING, Array, Mask
from .._numerics.polynomials.panels import NO_PANELS, Panels, octaves, singular_points, tabulate, with_knots
from .._numerics.polynomials.projection import Profile
from ._phases import Phases
from ._tails import TailClass

# Laws and coefficients are followed out to 2^400 ≈ 1e120 times the model's scale. Squares still fit in a float.
FARTHEST_OCTAVE = 400
NEGLIGIBLE_TAIL = 1e-25  # far below any atol, also after a small loading has magnified it
# 0, and every other power of 2 over the range of amounts that a law may have.
LOG_GRID = np.concatenate(([0.0], np.ldexp(1.0, np.arange(-300, 601, 2))))
# Of the mean, as the convolution's weights hold it. They are less exact on a platform without extended precision.
_ROUNDING = (64 if np.finfo(np.longdouble).eps < EPSILON else 512) * EPSILON
_OFF_NODES = np.arange(1, 8) * (math.sqrt(5) - 1) / 2 % 1  # shares of a panel, spread evenly and on no usual node
_SPENT = 1e-14  # Beyond this tail probability a formula may overflow without harm.
# An atom is heavy if it has this share of the claims that are at least as large. Its kink matters in that proportion.
_HEAVY_SHARE = 0.01
_MOST_HEAVY = 150  # Each gets a cut cell in the first mesh.


def least_where(holds: Callable[[Array], Mask], shape: tuple[int, ...], highest: float) -> Array:
    """Return the least floats from 0 on at which a test `holds`, if it does from some place on; else infinity."""
    # Floats of one sign rise with their bits, so halving those ends after 64 rounds, at any scale.
    low, high = np.full(shape, -1, np.int64), np.full(shape, highest).view(np.int64)
    is_found = holds(high.view(float))
    while (high - low > 1).any():
        middle = np.where(high - low > 1, low + (high - low) // 2, high)
        is_above = holds(middle.view(float))
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return np.where(is_found, high.view(float), np.inf)


class _Formulas(Protocol):
    """What a subclass of `Law` defines."""

    _atoms: tuple[Array, Array]
    _knots: Array
    _accuracy: float
    _rounded_below: float
    _rounding: float

    def _continuous_sf(self, x: Array) -> Array: ...
    def _draw(self, size: int, generator: np.random.Generator) -> Array: ...
    def _on_log_grid(self) -> Array: ...
    def _aligned(self, scale: float) -> float: ...
    def _tail_class(self) -> TailClass: ...
    def _phases(self) -> Phases | None: ...
    def _lower_end(self) -> float: ...
    def _unlisted_atoms(self) -> tuple[Array, Array]: ...
    def mean(self) -> float: ...


class LawTable:
    """A law's atoms, and the rest of its survival function as polynomials on panels. Parts are made on first use."""

    def __init__(self, law: _Formulas) -> None:
        self._law = law
        self._survivals: dict[float, Profile] = {}
        self._noise = 0.0

    @property
    def law(self) -> _Formulas:
        """To make another law from."""
        return self._law

    @property
    def atoms(self) -> tuple[Array, Array]:
        """Sorted values, and their probabilities."""
        return self._law._atoms

    @property
    def knots(self) -> Array:
        """Where the continuous part's density is known to jump."""
        return self._law._knots

    @cached_property
    def has_atoms(self) -> bool:
        """Above zero."""
        return bool(self.atoms[0].size and self.atoms[0].any())

    @property
    def continuous_mass(self) -> float:
        return float(self._coarse[0])

    def mean(self) -> float:
        return self._law.mean()

    def draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._law._draw(size, generator)

    def tail_class(self) -> TailClass:
        """Raises ValueError if it cannot be told."""
        return self._law._tail_class()

    def phases(self) -> Phases | None:
        """If it is known to be a phase-type law with no mass at 0."""
        return self._law._phases()

    def lower_end(self) -> float:
        """The continuous part has no mass below this."""
        return self._law._lower_end()

    def unlisted_atoms(self) -> tuple[Array, Array]:
        """Values beyond `atoms` that only exp(rX) can feel, and the logarithms of their probabilities."""
        return self._law._unlisted_atoms()

    @cached_property
    def steps(self) -> Profile:
        """The atoms' part of P(X > x)."""
        return Profile.of(NO_PANELS, *self.atoms)

    @cached_property
    def heavy_atoms(self) -> Array:
        """Those whose kinks get a cell edge from the start, the heaviest last."""
        values, probabilities = self.atoms
        if not self.has_atoms:
            return NOTHING
        share = probabilities / np.maximum(self.survival()(values) + probabilities, 1e-9) * (values > 0)
        heaviest = np.argsort(share)[-_MOST_HEAVY:]
        return values[heaviest[share[heaviest] >= _HEAVY_SHARE]]

    @cached_property
    def median(self) -> float:
        """Of the claims above zero, within a factor of 4."""
        total = self._coarse + self.steps(LOG_GRID) if self.atoms[0].size else self._coarse
        return float(LOG_GRID[max(1, int(np.argmax(total <= total[0] / 2)))])

    @cached_property
    def scale(self) -> float:
        """A typical claim. Its ratio to the mean is a power of 2, so that grids follow the unit of money."""
        mean, median = self.mean(), self.median
        if not 0 < mean < math.inf:
            return self._law._aligned(median)
        is_typical = median / 16 <= mean <= median * 4
        return self._law._aligned(mean if is_typical else math.ldexp(mean, round(math.log2(median / mean))))

    def continuous_sf(self, x: Array) -> Array:
        """P(X > x, and X is not an atom), by the law's own formula."""
        values = self._law._continuous_sf(x)
        if not np.isfinite(values).all():
            broken = ~np.isfinite(values)
            if self._coarse[LOG_GRID.searchsorted(x[broken].min()) - 1] > _SPENT:
                raise ValueError(f"the survival function of {self!r} is NaN at {x[broken].min():g}")
            values = np.where(broken, 0.0, values)
        return values

    def continuous_isf(self, p: Array) -> Array:
        """The least x at which `continuous_sf` is at most each p."""
        with np.errstate(all="ignore"):
            return least_where(lambda x: self.continuous_sf(x) <= p, p.shape, float(LOG_GRID[-1]))

    def survival(self, floor: float = NEGLIGIBLE_TAIL) -> Profile:
        """P(X > x), out to where x·P(X > x) is below `floor` medians. A lower floor also keeps relative accuracy."""
        if floor not in self._survivals:
            self._survivals[floor] = self.steps._replace(panels=self._tabulate(floor))
        return self._survivals[floor]

    def uncertainty(self) -> float:
        """The relative error with which the tables made so far give the mean."""
        return _ROUNDING + self._law._accuracy + self._noise

    def misfit(self, survival: Profile, x: Array) -> Array:
        """The most by which the table differs from the law's formula beyond each x, at points that it did not use."""
        left, right, _ = panels = survival.panels
        if not left.size:
            return np.zeros(x.shape)
        points = left[:, None] + (right - left)[:, None] * _OFF_NODES
        with np.errstate(all="ignore"):
            gaps = np.abs(panels(points) - self.continuous_sf(points)).max(axis=1)
        return np.append(np.maximum.accumulate(gaps[::-1])[::-1], 0.0)[right.searchsorted(x, side="right")]

    def kinks(self, survival: Profile) -> Array:
        """Where the density jumps, declared or found."""
        found = singular_points(survival.panels) if survival.panels.left.size > 32 else NOTHING
        if found.size and self.knots.size:  # A declared place is exact, and the search only comes close to it.
            found = found[np.abs(found[:, None] - self.knots).min(axis=1) > 1e-7 * found]
        return np.union1d(self.knots, found) if found.size else self.knots

    @cached_property
    def _coarse(self) -> Array:
        """The continuous part's survival function on `LOG_GRID`."""
        with np.errstate(all="ignore"):
            values = self._law._on_log_grid()
        if not np.isfinite(values).all():
            first = int(np.argmin(np.isfinite(values)))
            if first == 0 or values[first - 1] > _SPENT:
                raise ValueError(
                    f"the survival function of {self!r} is NaN at {LOG_GRID[first]:g}; check its parameters"
                )
            values[first:] = 0.0
        return values

    def _tabulate(self, floor: float) -> Panels:
        if self.continuous_mass <= 0:
            return NO_PANELS
        scale, law = self.median, self._law
        matters = np.flatnonzero(self._coarse * np.maximum(LOG_GRID / scale, 1.0) > floor)
        if not matters.size:  # All of it is negligible, as for a layer that hardly any claim reaches.
            return NO_PANELS
        end = min(LOG_GRID[min(matters[-1] + 1, LOG_GRID.size - 1)], math.ldexp(scale, FARTHEST_OCTAVE + 4))

        def enough(left: Array, right: Array) -> Array:
            # Next to 0 a power of x never becomes a polynomial, but it soon stops mattering.
            least = np.where(left == 0, 1e-17 * np.sqrt(scale / right), floor / np.maximum(right / scale, 1.0))
            if law._rounded_below:
                least = least + 4 * law._rounding * (left < law._rounded_below)
            # Beside atoms that lie further out, as below a limit, the rest is a difference and has their rounding.
            return least + 16 * EPSILON * self.steps(left) if self.atoms[0].size else least

        edges = octaves(min(scale, end) / 4, end)
        if end < 1e4 * scale:  # A light tail is steep. Dividing it now saves a second round of calls.
            edges = np.concatenate((edges[:4], octaves(edges[4], end, 4)[1:])) if edges.size > 5 else edges
        knots = np.append(self.knots, law._rounded_below) if law._rounded_below else self.knots
        steepest = 1e3 if floor < 1e-50 else np.inf
        with np.errstate(all="ignore"):
            table, error = tabulate(self.continuous_sf, with_knots(edges, knots), floor=enough, steepest=steepest)
        self._noise = max(self._noise, float(error @ (table.right - table.left) / table.integrals().sum()))
        return table

    def __repr__(self) -> str:
        return repr(self._law)
