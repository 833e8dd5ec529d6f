"""A function of the initial surplus."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.cautions import caution, level_cautions
from .._base.errors import number_array, number_list
from .._base.types import Array
from .._numerics.interpolants.piecewise import Piecewise
from .._numerics.polynomials import legendre
from .._plots.contours import SOLVENCY_LEVEL, draw_contours
from .._plots.curves import End, Line, amount_text, draw_capitals, draw_with_regimes, surpluses, upper_for_capitals
from .._storage.hdf5 import write_array, write_scale
from .._storage.interpolants import read_piecewise, write_piecewise
from .base import Info, Result, least_distance
from .tables import Table, as_html, cell, round_numbers

if TYPE_CHECKING:
    from h5py import Group
    from matplotlib.axes import Axes

_DECIMAL_DIGITS = 11  # Steps stand a relative 1e-13 early, which this many digits do not show.
# A capital is refused if the error there exceeds the first share of p, unless value and error together stay below the
# second: then the curve has stepped far past p, and the error does not move the step.
_VAGUE_ERROR, _CLEARLY_BELOW = 1 / 4, 1 / 2
_JUMP_WIDTH = 1e-3  # of the capital: a place that is known to this share is not vague
# A constant has no scale of its own. It is shown over so many of its first cell, whose width may be all but infinite.
_CONSTANT_CELLS, _WIDEST_CELL = 10, 1e12
_VISIBLE_CHANGE = 0.2  # of the first value: where a curve has visibly begun to move
_WIDEST_VIEW = 1e9  # times that place: nine decades still fit on a log axis
_PAST_END = 1.25  # A barrier or a target is shown with this much around it, so that what follows it can be seen.
_NO_ROOM = 1e-9  # A barrier at the ruin level is solved a hair above it, and shown at that level.
_SETTLED_SLOPE = 0.1  # A curve that grows for ever is shown until its slope on log scales is this near the last one.
_LEFT_BY_TABLE = 1e-3  # of the range: the rows in a notebook go about as far as the capital for 0.5%
_STARTS = 25  # of a factor, in a picture. The result is smooth in them.
_TRUSTED = 1e-4  # The far end of a grid may have large errors. A value with this relative error still shapes a picture.


class Curve(Result, kind="curve"):
    """The probability of ruin, ever or by one horizon, or another probability or expectation, at any initial surplus u.

    Call it for values. `error` says how far they may be off, and `capital` inverts it. The solvers and `load` make
    curves.

    Attributes
    ----------
    info : Info
        The model's description, the tolerances, the method and the grid.
    ruin_level : float
        The surplus below which the insurer is ruined.
    nodes, values, errors : ndarray
        A table of the curve: the grid's surpluses in rising order, and the value and the error at each.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> psi = rf.ruin_probability(model)
    >>> print(f"{psi(5):.4f}, {psi.capital(0.005):.2f}")
    0.2943, 25.38
    """

    _function: Piecewise

    def __call__(self, u: ArrayLike) -> Any:
        """The value at u. Below the ruin level a probability of ruin is 1, and what comes before ruin is 0.

        Parameters
        ----------
        u : float or array_like
            The initial surplus.

        Returns
        -------
        float or ndarray
            Of the shape of u.

        Raises
        ------
        ValueError
            If the curve has a penalty and u is below the ruin level.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> psi([-1, 0, 5]).round(4).tolist()
        [1.0, 0.8, 0.2943]
        """
        return self._finished(self._evaluate(self._function, u, self._info.at_ruin), u)

    def error(self, u: ArrayLike) -> Any:
        """An estimate of the error at u that errs on the large side. It includes the effect of the grid's end.

        Parameters
        ----------
        u : float or array_like
            The initial surplus.

        Returns
        -------
        float or ndarray
            The absolute error, of the shape of u.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> print(abs(psi(0) - 0.8) <= psi.error(0) < 1e-6)
        True
        """
        return self._evaluate(self._function.error, u, 0.0)[()]

    def _evaluate(self, function: Callable[[Array], Array], u: ArrayLike, below: float) -> Array:
        x = self._distance(u)
        values = function(np.maximum(x, 0.0).ravel()).reshape(x.shape)
        if x.size and x.min() < 0:
            self._check_defined(x)
            values[x < 0] = below
        return values

    def capital(self, p: ArrayLike) -> Any:
        """The least surplus at which the probability of ruin is at most p.

        Parameters
        ----------
        p : float or array_like
            The probability of ruin allowed, such as 0.005 for 0.5%.

        Returns
        -------
        float or ndarray
            Of the shape of p. Infinite if ruin is certain.

        Raises
        ------
        ValueError
            If the curve is not a probability of ruin, or if its error is not well below p.

        Warns
        -----
        UserWarning
            If p is above 1/2, as a level of safety such as 0.995 is.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> psi.capital([0.05, 0.005]).round(2).tolist()
        [13.86, 25.38]
        """
        level = self._levels(p)
        caution(level_cautions(level), direct=1)
        x = least_distance(lambda x: np.clip(self._function(x), 0.0, 1.0), self._samples, level.ravel())
        reached = np.minimum(x, self._samples[-1])
        error = self._function.error(reached)
        may_be_near = self._function(reached) + error > _CLEARLY_BELOW * level.ravel()
        vague = (error > _VAGUE_ERROR * level.ravel()) & may_be_near & (x > 0)
        # At a jump the height is open, but the place is known: just beside it the curve is surely on each side of p.
        before, after = reached * (1 - _JUMP_WIDTH), reached * (1 + _JUMP_WIDTH)
        vague &= (self._function(before) - self._function.error(before) <= level.ravel()) | (
            self._function(after) + self._function.error(after) > level.ravel()
        )
        vague |= np.isinf(x) & (self._function.tail.exponent < 0)
        if vague.any():
            raise ValueError(
                f"p = {level.ravel()[vague][0]:g} is too small for this result, whose error there is "
                f"{error[vague][0]:.2g}; solve again with an atol well below p"
            )
        return self._in_decimals(x).reshape(level.shape)[()]

    def _in_decimals(self, x: Array) -> Array:
        """The surplus at each distance. A step stands just below its decimal place, so that a typed u is past it."""
        u = self.ruin_level + x
        for i in np.flatnonzero(np.isin(x, self._function.edges) & (x > 0)):
            size = max(x[i], abs(self.ruin_level))
            decimal = round(float(u[i]), _DECIMAL_DIGITS - math.ceil(math.log10(size)))
            u[i] = max(u[i], decimal)
        return u

    def capital_error(self, p: ArrayLike) -> Any:
        """How far `capital(p)` may be off, given the error of the curve.

        Parameters
        ----------
        p : float or array_like
            The probability of ruin allowed, such as 0.005 for 0.5%.

        Returns
        -------
        float or ndarray
            An amount of money, of the shape of p.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> print(psi.capital_error(0.005) < 0.001)
        True
        """
        level, function = self._levels(p), self._function
        bounds = (lambda x: function(x) - function.error(x), function, lambda x: function(x) + function.error(x))
        low, middle, high = (least_distance(bound, self._samples, level.ravel()) for bound in bounds)
        with np.errstate(invalid="ignore"):
            return np.where(low == high, 0.0, np.fmax(high - middle, middle - low)).reshape(level.shape)[()]

    def _levels(self, p: ArrayLike) -> Array:
        if not self._info.is_probability:
            raise ValueError(f"capital needs a probability of ruin, and this curve is the {self._info.quantity}")
        level = number_array("p", p)
        if ((level <= 0) | (level > 1)).any():
            raise ValueError(f"p must be a probability above 0, such as 0.005 for 0.5%, got {level}")
        return level

    @property
    def _end(self) -> End | None:
        if self._info.target < math.inf:
            return End("target", self._info.target)
        if self._info.kind == "chance":  # from release 1.1, which did not store the target
            return End("target", self.ruin_level + float(self._function.edges[-1]))
        barrier = self._info.barrier
        if barrier == math.inf:
            return None
        return End("dividend barrier", barrier if barrier - self.ruin_level > _NO_ROOM else self.ruin_level)

    def _extent(self, fraction: float) -> float:
        """The largest surplus worth showing, if `fraction` of the curve's range is too little to see."""
        if end := self._end:
            length = end.u - self.ruin_level
            # Only what is paid at ruin can fade long before the end.
            if length and self._info.kind in ("ruin", "penalty"):
                faded = self._levelled(fraction)
                if faded - self.ruin_level < length / 2:
                    return faded
            return self.ruin_level + _PAST_END * (length or abs(float(self(end.u))) or 1.0)
        if self._info.kind == "amount" and (exponent := self._growth()) > 0:
            return self._settled(exponent)
        return self._levelled(fraction)

    def _growth(self) -> float:
        """The power by which the curve grows far out, or 0. By a horizon no tail states it, and the grid shows it."""
        if exponent := self._function.tail.exponent:
            return exponent
        first, middle, last = np.abs(self._function(self._function.edges[-1] / np.array([32.0, 16.0, 8.0]))).tolist()
        if not (0 < 2**_SETTLED_SLOPE * first < middle < last):
            return 0.0
        return math.log2(last / middle) if abs(math.log2(last * first / middle**2)) < _SETTLED_SLOPE / 10 else 0.0

    def _settled(self, exponent: float) -> float:
        """The surplus from which the curve grows like this power."""
        edges = self._function.edges
        x = edges[1] * 2.0 ** np.arange(0, math.log2(edges[-1] / edges[1]), 0.5)
        x = x[self._function.error(x) <= _TRUSTED * np.abs(self._function(x))]
        with np.errstate(all="ignore"):
            slopes = np.diff(np.log(np.abs(self._function(x)))) / np.diff(np.log(x))
        bent = x[1:][np.abs(slopes - exponent) > _SETTLED_SLOPE]
        return self.ruin_level + float(max(bent.max(initial=_CONSTANT_CELLS * edges[1]), -2 * self.ruin_level))

    def _levelled(self, fraction: float) -> float:
        """The surplus from which the curve stays within `fraction` of its range from its far value."""
        x = self._samples
        x = x[: max(2, x.searchsorted(self._function.edges[-1]))]
        values = self._function(x)
        far = 0.0 if self._info.is_probability else values[-1]
        moving = np.flatnonzero(np.abs(values - far) > fraction * np.abs(values - far).max())
        if not moving.size or self._function.edges.size == 2:
            return self.ruin_level + _CONSTANT_CELLS * min(self._function.edges[1], _WIDEST_CELL)
        # Never so far that the start cannot be seen.
        size = abs(values[0]) or np.abs(values).max()
        start = x[np.argmax(np.abs(values - values[0]) > _VISIBLE_CHANGE * size)] or x[-1]
        return self.ruin_level + float(min(x[min(moving[-1] + 1, x.size - 1)], _WIDEST_VIEW * start))

    def _line(self) -> Line:
        """The curve as a picture needs it. It is a step function if it is constant on each of several cells."""
        cells, order = self._function.coefficients.shape
        steps = self.nodes if cells > 1 and order == 1 else None
        return Line(self, self._info.quantity, self.ruin_level, self._extent, steps, self._end)

    @cached_property
    def _samples(self) -> Array:
        return np.union1d(self._function.edges, self._node_distances)

    @cached_property
    def _node_distances(self) -> Array:
        function = self._function
        order = function.coefficients.shape[1]
        inside = legendre.gauss(order)[0] if order > 1 else np.zeros(1)
        x = function.edges[:-1, None] + np.diff(function.edges)[:, None] * inside
        return np.concatenate(([0.0], x.ravel(), function.points[0]))

    @property
    def nodes(self) -> Array:
        """The ruin level and the grid's nodes, in rising order. For a step function, where each step begins.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> print(psi.nodes[0])
        0.0
        """
        return np.unique(self.ruin_level + self._node_distances)

    @property
    def values(self) -> Array:
        """The value at each of `nodes`.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> print(f"{psi.values[0]:.4f}")
        0.8000
        """
        return self(self.nodes)

    @property
    def errors(self) -> Array:
        """The error at each of `nodes`.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> print(psi.errors[0] < 1e-6)
        True
        """
        return self.error(self.nodes)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        upper: float | None = None,
        log: bool = False,
        capital: ArrayLike | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the curve. With regimes it is dashed, beside one curve for a start in each.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        upper : float, optional
            The largest surplus shown. By default, where the curve has levelled off, or just past a barrier or a
            target, which is marked.
        log : bool
            Whether to put the values on a log scale.
        capital : float or array_like, optional
            Probabilities of ruin, such as 0.005, whose capitals are marked, with their amounts in a legend.
        **style
            Passed to Matplotlib's `plot`, for this curve and not those of its regimes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> ax = psi.plot(log=True, color="black")
        >>> ax.get_yscale()
        'log'
        >>> psi.plot(capital=0.005).get_legend().get_texts()[0].get_text()
        'capital for 0.5%: 25.3759'
        """
        line = self._line()
        regimes = [(f"from {name}", self.given(name)._line()) for name in self.regimes]
        if capital is None:
            return draw_with_regimes(ax, line, regimes, upper, log, style)
        levels = number_list("capital", capital)
        caution(level_cautions(levels, "capital"), direct=1)
        amounts = self.capital(levels)
        if upper is None:
            upper = max(upper_for_capitals(each, amounts, log) for each in (line, *dict(regimes).values()))
        ax = draw_with_regimes(ax, line, regimes, upper, log, style)
        draw_capitals(ax, levels, amounts, self.capital_error(levels))
        return ax

    def plot_starts(self, ax: Axes | None = None, *, upper: float | None = None) -> Axes:
        """Draw the result of a `FactorModel` over the surplus and the factor's start, as filled contours.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        upper : float, optional
            The largest surplus.

        Returns
        -------
        matplotlib.axes.Axes
            For a probability of ruin, it also has the line of the 0.5% capital.

        Examples
        --------
        >>> import ruinfd as rf
        >>> from matplotlib.figure import Figure
        >>> factor = rf.Vasicek(mean=1, speed=2, volatility=0.2)
        >>> model = rf.FactorModel(model=lambda y: rf.JumpDiffusion(drift=y, variance=2), factor=factor)
        >>> rf.ruin_probability(model).plot_starts(Figure().subplots()).get_xlabel()
        "the factor's start"
        """
        if not self._starts:
            raise ValueError("plot_starts needs the result of a FactorModel; use plot")
        starts = np.linspace(*self._starts.likely, _STARTS)
        curves, (u, is_wide) = [self.given(start) for start in starts], surpluses(self._line(), upper, log=False)
        capital = np.full(starts.size, np.nan)
        for k, curve in enumerate(curves):
            with suppress(ValueError):  # It is no probability of ruin, or the error is too large to tell.
                capital[k] = curve.capital(SOLVENCY_LEVEL)
        values, line = np.transpose([curve(u) for curve in curves]), capital if self._info.is_probability else None
        ax = draw_contours(
            ax, u, starts, values, line, quantity=self._info.quantity, is_discrete=False, is_wide=is_wide
        )
        ax.set_xlabel("the factor's start")
        return ax

    def to_pandas(self, u: ArrayLike | None = None) -> Any:
        """The values and their errors as a labelled table. It needs pandas.

        Parameters
        ----------
        u : float or array_like, optional
            The surpluses. By default, `nodes`.

        Returns
        -------
        pandas.DataFrame
            The columns "value" and "error", by u. Each regime adds "value from NAME" and "error from NAME". A least
            probability of ruin adds "policy", and "value_fixed" and "error_fixed" for the best fixed choice.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> rf.ruin_probability(model).to_pandas([0, 5])["value"].round(4).to_dict()
        {0.0: 0.8, 5.0: 0.2943}
        """
        return self._table(u).to_pandas()

    def to_xarray(self, u: ArrayLike | None = None) -> Any:
        """The values and their errors as a labelled table. It needs xarray.

        Parameters
        ----------
        u : float or array_like, optional
            The surpluses. By default, `nodes`.

        Returns
        -------
        xarray.Dataset
            "value" and "error" over u. Regimes add "value_from" and "error_from", with the further dimension
            "regime". A least probability of ruin adds "policy", and "value_fixed" and "error_fixed" for the best
            fixed choice.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> data = rf.ruin_probability(model).to_xarray([0, 5])
        >>> round(data["value"].sel(u=5).item(), 4)
        0.2943
        """
        return self._table(u).to_xarray()

    def _table(self, u: ArrayLike | None) -> Table:
        at = self.nodes if u is None else number_list("u", u)
        regimes = {name: self.given(name)._table(at) for name in self.regimes}
        return Table({"u": at}, self._columns(at), self._attrs(), regimes)

    def _columns(self, u: Array) -> dict[str, Any]:
        return {"value": self(u), "error": self.error(u)}

    def _surpluses_shown(self) -> Array:
        return round_numbers(self.ruin_level, self._extent(_LEFT_BY_TABLE))

    def _capital_notes(self) -> list[str]:
        with suppress(ValueError):  # It is no probability of ruin, or the error is too large to tell.
            amount = amount_text(self.capital(SOLVENCY_LEVEL), self.capital_error(SOLVENCY_LEVEL))
            return [f"Capital for a {SOLVENCY_LEVEL:.1%} {self._info.quantity}: {amount}"]
        return []

    def _repr_html_(self) -> str:
        u = self._surpluses_shown()
        columns = {"initial surplus u": u, **self._table(u).flat_columns()}
        rows = [[cell(name, column[i]) for name, column in columns.items()] for i in range(u.size)]
        return as_html(f"Curve: {self._info.quantity}", list(columns), rows, self._capital_notes() + self._notes())

    def _write(self, group: Group) -> None:
        self._write_at(self.nodes, group)

    def _write_at(self, nodes: Array, group: Group) -> None:
        self._info._write(group)
        u = write_scale(group, "u", nodes, "initial surplus")
        write_array(group, "value", self(nodes), u, meaning=self._info.quantity)
        write_array(group, "error", self.error(nodes), u, meaning="estimated error")
        self._write_functions(group, write_piecewise)

    @classmethod
    def _read(cls, group: Group) -> Self:
        return cls._read_functions(group, Info._read(group), read_piecewise)

    def __repr__(self) -> str:
        return self._summary("Curve")


def extent_of(curve: Curve, fraction: float) -> float:
    """The largest surplus worth showing, if `fraction` of the curve's range is too little to see."""
    return curve._extent(fraction)


def end_of(curve: Curve) -> End | None:
    """Its barrier or its target."""
    return curve._end
