"""A continuous law of SciPy's, from the best of its formulas that passes a check against the others."""

import contextlib
import math
from functools import partial

import numpy as np
from scipy import special

from ..._base.limits import STATES
from ..._base.quiet import warn_caller
from ..._base.types import EPSILON, Array, Function
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.panels import Panels
from .._density import Density, invert
from .._law import integral_to_infinity
from .._phases import Phases, erlang
from .._table import LOG_GRID
from .._tails import (
    DEEPEST_LOG,
    SMALLEST,
    SPAN,
    TAIL_START,
    TailClass,
    readable_end,
    tail_of_density,
    tail_quantile,
    undecided,
)
from .family import Family, Frozen, SciPyLaw, quietly

_ROUNDED = 1e-17  # 1 − cdf is never positive and below this.
_NOISY = 1e-10  # A tail that stops falling below this is noise. Above, it is a gap in the support.
_WHOLE = 1e-12  # A density that integrates to 1 so closely has lost none of its tail.
_CDF_AGREEMENT = 1e-7  # A cdf may be a `quad`, whose default tolerance is 1.5e-8.
# How far down log f is read, deepest first. Most of SciPy's logpdf are formulas of their own, which go far beyond the
# density's underflow; some are the logarithm of the density, and some of those fail early.
_LOG_DEPTHS = (DEEPEST_LOG, math.log(SMALLEST), -100.0)
_NOTICEABLE = 1e-9  # A guessed tail with an error below this, as a share of the mean, is lost in the default atol.
_GAMMA_POINTS = np.geomspace(1e-3, 30, 40)  # in means: where a law is compared with the gamma laws
_COMPLEX_STEP = 1e-30


def continuous_law(family: Family) -> SciPyLaw:
    has_pdf = family.defines("pdf") or family.defines("logpdf")
    has_cdf = family.defines("cdf") or family.defines("sf")
    if family.rounding > EPSILON:
        return _FromRoundedSurvival(family)
    if family.defines("sf") or (has_cdf and family.high < math.inf):
        with contextlib.suppress(ValueError if has_pdf else _LostTail):
            return _FromSurvival(family, has_pdf)
    if has_pdf:
        return _FromDensity(family, partial(family.call, "pdf"), has_cdf)
    if not has_cdf:
        raise ValueError("a continuous law must define its pdf, its cdf or its sf")
    if isinstance(family, Frozen):
        # Not every formula takes complex numbers, or is analytic in them.
        with contextlib.suppress(TypeError, ValueError):
            return _FromDensity(family, partial(_slope_of_cdf, family), has_cdf)
    return _FromRoundedSurvival(family)


def _slope_of_cdf(family: Frozen, z: Array) -> Array:
    """F′(z) = Im F(z + ih)/h has no difference in it, so it keeps the tail that 1 − F loses."""
    z = np.asarray(z, float)
    values, inside = np.zeros(z.shape), (z > family.low) & (z < family.high)
    step = _COMPLEX_STEP * np.abs(z[inside])
    values[inside] = np.imag(family.formula("_cdf", z[inside] + 1j * step)) / step
    return values


class _LostTail(ValueError):
    """The survival function ends in rounding errors."""


class _Continuous(SciPyLaw):
    def __init__(self, family: Family) -> None:
        super().__init__(family)
        low, high = family.loc + family.scale * np.array([family.low, family.high])
        self._knots = np.array([end for end in (low, high) if 0 < end < math.inf], dtype=float)
        if low < 0:
            zero = self._standard(np.zeros(1))
            below = 1 - family.call("sf", zero) if family.defines("sf") else family.call("cdf", zero)
            self._drop_below_zero(below.item())

    def _phases(self) -> Phases | None:
        """SciPy has many names for a gamma law of whole shape, so it is known by its values."""
        if self._family.loc or self._family.low or not (mean := self.mean()) < math.inf:
            return None
        x = mean * _GAMMA_POINTS
        survival = self.sf(x)
        for shape in range(1, STATES + 1):
            if np.allclose(survival, special.gammaincc(shape, shape * _GAMMA_POINTS), rtol=1e-11, atol=1e-14):
                return erlang(shape, mean / shape)
        return None

    def _standard(self, x: Array) -> Array:
        return (x - self._family.loc) / self._family.scale

    def _given_sf(self, x: Array) -> Array:
        return self._family.call("sf", self._standard(x))

    def _mean_of_density(self, pdf: Function) -> float:
        """∫ x·f(x) dx by Gauss's rule. The table's panels close in on whatever is not smooth."""
        table, (nodes, weights) = self._table.survival().panels, legendre.gauss(20)
        x = table.left[:, None] + (table.right - table.left)[:, None] * nodes
        moment = np.nan_to_num(x / self._family.scale * pdf(self._standard(x)), posinf=0.0) @ weights
        return integral_to_infinity(Panels(table.left, table.right, moment[:, None]), self._table.median)

    def _tail_class(self) -> TailClass:
        if self._law.support()[1] < math.inf:
            return TailClass("bounded")
        low = self._lower_end()

        def log_density(x: Array) -> Array:
            return np.asarray(self._law.logpdf(low + x), float)

        start = tail_quantile(lambda x: self.sf(low + x), self._table.scale, TAIL_START)
        for depth in _LOG_DEPTHS:
            with contextlib.suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
                end, beyond = readable_end(log_density, start, depth, start * SPAN)
                if np.isfinite(log_density(np.array([beyond]))).all():
                    return tail_of_density(self, log_density, start, end)
        raise undecided(self)

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        if self._family.defines("rvs") or self._family.defines("ppf"):
            return np.maximum(self._family.draw(size, generator), 0.0)
        return invert(self._table.survival().panels, 1 - generator.random(size))  # SciPy would search for each in turn.


class _FromSurvival(_Continuous):
    def __init__(self, family: Family, has_pdf: bool) -> None:
        super().__init__(family)
        values = self._given_sf(LOG_GRID)
        self._end = self._end_of_tail(values) if family.high == math.inf else math.inf
        self._coarse_sf = np.where(self._end > LOG_GRID, values, 0.0)
        # Either witness will do: a stated mean may come from a poor `quad`, and a density may be too singular.
        if self._has_mean(mean := self._stated_mean()):
            return
        if has_pdf and self._has_mean(mean := self._mean_of_density(partial(family.call, "pdf"))):
            return
        if has_pdf or not math.isnan(mean):
            raise self._wrong_mean("survival function", mean)

    def _on_log_grid(self) -> Array:
        return self._coarse_sf.copy()

    def _continuous_cdf(self, x: Array) -> Array:
        if not self._family.defines("cdf") or self._family.loc + self._family.scale * self._family.low < 0:
            return super()._continuous_cdf(x)
        with quietly():
            values = self._family.call("cdf", self._standard(x))
        return np.where(values < 0.5, values, super()._continuous_cdf(x))

    def _end_of_tail(self, values: Array) -> float:
        """Where the formula gives out. It must have fallen further by then than 1 − cdf can."""
        stalls = (values[1:] >= values[:-1]) & (values[1:] < _NOISY)
        failed = np.flatnonzero(~(values[1:] > 0) | stalls)
        if not failed.size:
            return math.inf
        x, last = LOG_GRID[failed[0] : failed[0] + 2], values[failed[0]]
        for _ in range(8):  # A steep tail falls from 1 to underflow between two points of the log grid.
            if last < _ROUNDED:
                return float(x[-1])
            x = np.linspace(x[0], x[-1], 65)
            tail = self._given_sf(x)
            end = int(np.argmin(tail > 0))
            if not end:
                break
            x, last = x[end - 1 : end + 1], tail[end - 1]
        raise _LostTail

    def _continuous_sf(self, x: Array) -> Array:
        return np.where(x < self._end, self._given_sf(np.minimum(x, self._end)), 0.0)


class _FromDensity(_Continuous):
    def __init__(self, family: Family, pdf: Function, has_cdf: bool) -> None:
        super().__init__(family)
        # Measured from the lower end, where a density may be infinite and only small numbers can resolve it.
        start = max(family.low, -family.loc / family.scale)
        self._origin = family.loc + family.scale * start
        marks = np.array([family.high, -math.inf if family.low == start else 0.0]) - start
        try:
            self._density = Density(partial(_shifted, pdf, start), marks[(marks > 0) & (marks < math.inf)])
        except ValueError as fault:
            raise ValueError(f"the density of {self!r} cannot be used: {fault}") from fault
        self._knots = np.union1d(self._knots, self._origin + family.scale * self._density._knots)
        self._accuracy += self._density._accuracy
        if has_cdf:
            self._check_against_cdf()
        if self._has_mean(stated := self._stated_mean()):
            return
        # A stated mean may come from a poor `quad`. It takes both a whole density and a cdf to outvote it.
        if not (math.isnan(stated) or (has_cdf and self._density._accuracy < _WHOLE)):
            raise self._wrong_mean("density", stated)
        if not self._has_mean(mean := self._mean_of_density(pdf)):
            raise self._wrong_mean("density", mean)

    def _check_against_cdf(self) -> None:
        x = self._quantile(np.array([0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.01, 0.001]))
        own, given = self._continuous_sf(x), self._given_sf(x)
        worst = np.argmax(np.abs(own - given))
        if not abs(own - given)[worst] <= _CDF_AGREEMENT:
            raise ValueError(
                f"the formulas of {self!r} disagree: P(X > {x[worst]:.6g}) is {own[worst]:.10g} by its pdf, "
                f"but {given[worst]:.10g} by its cdf or sf"
            )

    def _quantile(self, level: Array) -> Array:
        return self._origin + self._family.scale * invert(self._density._survival, level)

    def _continuous_sf(self, x: Array) -> Array:
        return self._density._continuous_sf(np.maximum(x - self._origin, 0.0) / self._family.scale)

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._quantile(1 - generator.random(size))


def _shifted(function: Function, start: float, z: Array) -> Array:
    return function(z + start)


class _FromRoundedSurvival(_Continuous):
    """1 − cdf while it has digits left, and from there the power of x that it has reached."""

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self._rounding = family.rounding
        x, values = self._falls_to(self._rounding * 10.0 ** np.arange(9, 1, -1))
        if values[-1] <= 0:  # The law has an upper end that it does not declare.
            cut, self._height, self._power, error = x[-1], 0.0, math.inf, 0.0
        else:
            # A later cut has more rounding below it, and an earlier one more to guess beyond it.
            powers = -np.diff(np.log(values)) / np.diff(np.log(x))
            x, values, change, powers = x[2:], values[2:], np.abs(np.diff(powers)), powers[1:]
            change = 4 * change + self._rounding / values * powers
            errors = self._rounding * x / 2 + values * x * change / (powers - 1) ** 2
            best = np.argmin(np.nan_to_num(errors, nan=math.inf))
            cut, self._height, self._power, error = x[best], values[best], powers[best], errors[best]
        self._rounded_below, self._knots = float(cut), np.union1d(self._knots, [cut])
        self._tail_error = float(error) / self.mean()
        self._accuracy += self._tail_error
        if not math.isnan(mean := self._stated_mean()) and not self._has_mean(mean):
            raise self._wrong_mean("cdf", mean)

    def _warn(self) -> None:
        # The solvers take a law's error as relative. Where ψ is tiny, this one is a larger share of it.
        if self._tail_error > _NOTICEABLE:
            warn_caller(
                f"the cdf of {self!r} has too few digits beyond {self._rounded_below:.3g}, so its tail is continued as "
                f"a power; where ψ is tiny, it may be off by {self._tail_error:.0e} over the loading, which its "
                "reported error does not cover. A formula for the pdf or the sf avoids this"
            )

    def _falls_to(self, levels: Array) -> tuple[Array, Array]:
        """Points where P(X > x) is just below each level, and its values there."""
        low, high = np.full(levels.size, LOG_GRID[1]), np.full(levels.size, LOG_GRID[-1])
        values = np.full(levels.size, math.nan)
        for _ in range(64):
            rough = np.flatnonzero(~(values > 0.8 * levels))
            if not rough.size:
                break
            middle = np.sqrt(low[rough]) * np.sqrt(high[rough])
            found = self._given_sf(middle)
            above = found > levels[rough]
            low[rough[above]] = middle[above]
            high[rough[~above]], values[rough[~above]] = middle[~above], found[~above]
        if not (values >= -self._rounding).all():
            raise ValueError(f"the cdf of {self!r} does not rise steadily to 1; check its formula")
        return high, values

    def _continuous_sf(self, x: Array) -> Array:
        values = np.array(self._height * np.maximum(x / self._rounded_below, 1.0) ** -self._power)
        inside = x < self._rounded_below
        with quietly():
            values[inside] = self._given_sf(x[inside])
        return values
