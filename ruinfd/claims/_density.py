"""A law given by its density."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._base.errors import call_on_arrays, number_list
from .._base.types import Array
from .._numerics.polynomials.panels import Panels, evaluate, octaves, singular_points, tabulate, with_knots
from ._law import Law
from ._table import FARTHEST_OCTAVE
from ._tails import SMALLEST, SPAN, TAIL_START, TailClass, readable_end, tail_of_density, tail_quantile

_MASS_TOLERANCE = 1e-7
_DEEP_TAIL = 1e-150  # a tail probability beyond any gap in the support, and still well above SMALLEST
_LEAST_LOG_DENSITY = -690.0  # Below 1e-300 the density itself is losing digits, whatever the unit of money.
_UNDERFLOW_MARGIN = 0.05  # of the range of log x: just before a term underflows, it has few digits left


class Density(Law):
    """Claims with a density of your own.

    Parameters
    ----------
    pdf : callable
        The density on [0, ∞), for arrays or for single numbers. It must integrate to 1.
    breakpoints : sequence of float
        Places where the density jumps or has a narrow peak. Jumps are found without them.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Density(lambda x: 3 / (1 + x) ** 4)
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    0.50 0.0370
    """

    def __init__(self, pdf: Callable[..., Any], breakpoints: Any = ()) -> None:
        if not callable(pdf):
            raise TypeError(f"pdf must be a function of the claim size, got {pdf!r:.60}")
        self._pdf = pdf
        knots = number_list("breakpoints", breakpoints, at_least=0, empty=True)
        # A narrow peak can lie between all sample points. Mass is then missing, so look again more closely.
        for per_octave in (1, 16, 256):
            table = self._tabulated(knots, per_octave)
            total = float(table.integrals().sum())
            if total > 1 - _MASS_TOLERANCE:
                break
        if not abs(total - 1) <= _MASS_TOLERANCE:
            raise ValueError(
                f"pdf integrates to {total:.9g} over [0, ∞), not to 1; divide it by its integral, "
                "or list a narrow peak under breakpoints"
            )
        self._accuracy = abs(total - 1)
        self._integrate(table, total, knots)

    @classmethod
    def _of_any_mass(cls, function: Callable[..., Any], knots: Array) -> tuple["Density", float]:
        """The law whose density is proportional to a smooth function, and the function's integral."""
        law = cls.__new__(cls)
        law._pdf = function
        table = law._tabulated(knots, 1)
        total = float(table.integrals().sum())
        law._integrate(table, total, knots)
        return law, total

    def _integrate(self, table: Panels, total: float, knots: Array) -> None:
        self._knots = np.union1d(knots, singular_points(table))
        # Summed from the top, so that the tail keeps its relative accuracy.
        beyond = np.append(np.cumsum(table.integrals()[::-1])[::-1], 0.0) / total
        width = (table.right - table.left)[:, None]
        survival = -legendre.legint(table.coefficients, lbnd=1, axis=1) * width / (2 * total)
        survival[:, 0] += beyond[1:]
        self._survival = Panels(table.left, table.right, np.ascontiguousarray(survival))

    def _tabulated(self, knots: Array, per_octave: int) -> Panels:
        edges = octaves(2.0**-300, 2.0 ** (FARTHEST_OCTAVE + 64))
        if per_octave > 1:
            edges = with_knots(edges, octaves(2.0**-24, 2.0**48, per_octave))
        # Where the density is broken at an extreme x it counts as 0. If that loses mass, the total tells.
        x = edges[1:]
        mass = np.nan_to_num(call_on_arrays("pdf", self._pdf, x) * x, nan=0.0, posinf=0.0)
        bulk = x[mass > 1e-13]
        low, high = (bulk[0], bulk[-1]) if bulk.size else (1e-3, 1e3)

        def density(points: Array) -> Array:
            values = call_on_arrays("pdf", self._pdf, points)
            broken = ~np.isfinite(values)
            faulty = (np.isnan(values) & (points >= low) & (points <= high)) | (values * points < -1e-15)
            if faulty.any():
                raise ValueError(
                    f"pdf({points[faulty][0]:g}) is {values[faulty][0]:g}; "
                    "it must return a number, 0 or more, for every claim size (0 outside the support)"
                )
            return np.where(broken, 0.0, np.maximum(values, 0.0))

        def enough(left: Array, right: Array) -> Array:
            return np.where(right < low, 1e-19, 1e-290) / np.minimum(right, 1.0 if high > 1 else np.inf)

        return tabulate(density, with_knots(edges, knots), floor=enough, steepest=1e3)[0]

    def _continuous_sf(self, x: Array) -> Array:
        return np.maximum(self._survival(x), 0.0)

    def _tail_class(self) -> TailClass:
        def log_density(x: Array) -> Array:
            return np.log(call_on_arrays("pdf", self._pdf, x))

        # The function may be zero outside a narrow peak, or on a gap before its tail, so start where the law has mass.
        start = tail_quantile(self.sf, self._table.scale, TAIL_START)
        deep = tail_quantile(self.sf, self._table.scale, _DEEP_TAIL) * 0.999
        with np.errstate(all="ignore"):
            origin = deep if deep > start and np.isfinite(log_density(np.array([deep]))).all() else start
        end, beyond = readable_end(log_density, origin, math.log(SMALLEST), start * SPAN, _LEAST_LOG_DENSITY)
        with np.errstate(all="ignore"):
            last, following = log_density(np.array([end, beyond]))
        if np.isfinite(following):
            return tail_of_density(self, log_density, start, end)
        if not _leaves_floats(self._pdf, beyond):
            return TailClass("bounded")
        tail = tail_of_density(self, log_density, start, end * (start / end) ** _UNDERFLOW_MARGIN)
        return tail._replace(cuts=((end, end * math.exp(last)),))

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return invert(self._survival, 1 - generator.random(size))

    def __repr__(self) -> str:
        return f"Density({function_name(self._pdf)})"


def _leaves_floats(pdf: Callable[..., Any], x: float) -> bool:
    """Whether the density stops at x because a term overflows or underflows, and not because its support ends."""
    try:
        with np.errstate(all="ignore", over="raise", under="raise"), contextlib.suppress(TypeError, ValueError):
            pdf(np.array([x]))
        with np.errstate(all="ignore"), contextlib.suppress(TypeError, ValueError, AttributeError, IndexError):
            pdf(x)
    except (FloatingPointError, OverflowError):
        return True
    except ZeroDivisionError:
        pass
    return False


def invert(survival: Panels, level: Array) -> Array:
    """Where a tabulated survival function falls to each level."""
    at_right = np.minimum.accumulate(survival.coefficients.sum(axis=1))
    panel = np.minimum((-at_right).searchsorted(-level), at_right.size - 1)
    low, high = survival.left[panel], survival.right[panel]
    for _ in range(30):
        middle = (low + high) / 2
        above = evaluate(survival.left, survival.right, survival.coefficients, panel, middle) > level
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


def function_name(function: Any) -> str:
    """How a user's function appears in a description: without its address in memory."""
    return str(getattr(function, "__name__", type(function).__name__))
