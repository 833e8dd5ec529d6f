"""A function of the initial surplus and the horizon."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.cautions import caution, level_cautions
from .._base.errors import number, number_array, number_list
from .._base.types import Array
from .._numerics.interpolants.in_time import InTime
from .._numerics.interpolants.piecewise import Piecewise
from .._plots.contours import SOLVENCY_LEVEL, contour_times, draw_contours
from .._plots.curves import draw_family, surpluses
from .._storage.hdf5 import write_array, write_scale
from .._storage.interpolants import read_in_time, write_in_time
from .base import Info, Result
from .curve import Curve
from .tables import Table, as_html, cell

if TYPE_CHECKING:
    from h5py import Group
    from matplotlib.axes import Axes

# The most rows and columns of the table: smooth in a viewer, and 3 MB in a file with the errors.
_TABLE_NODES, _TABLE_TIMES = 1000, 201
_TIMES_SHOWN = (0.1, 0.5, 1.0)  # of the horizon: the columns in a notebook
# A time that was summed from steps, such as 0.1 + 0.2, may miss the horizon (relatively) or a whole period by so much.
_HORIZON_ROUNDING, _PERIOD_ROUNDING = 1e-12, 1e-9


class Surface(Result, kind="surface"):
    """The probability of ruin ψ(u, t), or another expectation, for any initial surplus u and any t up to the horizon.

    u and t are numbers or arrays, and broadcast: `surface(u[:, None], t)` is a table. `ruin_surface` and `load` make
    surfaces.

    Attributes
    ----------
    info : Info
        The model's description, the tolerances, the method and the grid.
    ruin_level : float
        The surplus below which the insurer is ruined.
    horizon : float
        The last time.
    nodes, times : ndarray
        Surpluses and times for a table of the surface.
    values, errors : ndarray
        That table, of the shape (nodes, times).

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> psi = rf.ruin_surface(model, 2)
    >>> import numpy as np
    >>> psi(np.array([0, 1, 5])[:, None], [1, 2]).shape
    (3, 2)
    """

    _function: InTime

    @property
    def horizon(self) -> float:
        """The last time.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> psi.horizon
        2.0
        """
        return float(self._function.times[-1])

    def __call__(self, u: ArrayLike, t: ArrayLike) -> Any:
        """The value by the time t, from the surplus u. Below the ruin level a probability of ruin is 1.

        Parameters
        ----------
        u : float or array_like
            The initial surplus.
        t : float or array_like
            The time, from 0 to the horizon; in discrete time a whole number. It broadcasts against u.

        Returns
        -------
        float or ndarray
            Of the shape to which the arguments broadcast.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> psi(0, [0, 1, 2]).round(3).tolist()
        [0.0, 0.445, 0.562]
        """
        return self._finished(self._evaluate(self._function, u, t, self._info.at_ruin), u)

    def error(self, u: ArrayLike, t: ArrayLike) -> Any:
        """An estimate of the error that errs on the large side. It covers space, time and the grid's end.

        Parameters
        ----------
        u : float or array_like
            The initial surplus.
        t : float or array_like
            The time, from 0 to the horizon; in discrete time a whole number. It broadcasts against u.

        Returns
        -------
        float or ndarray
            The absolute error of ψ(u, t).

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> print(psi.error(1, 2) < 1e-5)
        True
        """
        return self._evaluate(self._function.error, u, t, 0.0)[()]

    def ruin_time_density(self, u: ArrayLike, t: ArrayLike) -> Any:
        """∂ψ/∂t, whose integral is ψ rather than 1. In discrete time, the probability of ruin in period t.

        Parameters
        ----------
        u : float or array_like
            The initial surplus.
        t : float or array_like
            The time, from 0 to the horizon; in discrete time a whole number. It broadcasts against u.

        Returns
        -------
        float or ndarray
            Of the shape to which the arguments broadcast.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> print(f"{psi.ruin_time_density(1, 0):.3f}")  # the rate of claims above 1
        0.368
        """
        return np.maximum(self._evaluate(self._of_ruin.slope, u, t, 0.0), 0.0)[()]

    def ruin_time_density_error(self, u: ArrayLike, t: ArrayLike) -> Any:
        """The error of `ruin_time_density`. The tolerance does not bound it.

        Parameters
        ----------
        u : float or array_like
            The initial surplus.
        t : float or array_like
            The time, from 0 to the horizon; in discrete time a whole number. It broadcasts against u.

        Returns
        -------
        float or ndarray
            The absolute error of ∂ψ/∂t.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> print(psi.ruin_time_density_error(1, 1) < 0.001)
        True
        """
        return self._evaluate(self._of_ruin.slope_error, u, t, 0.0)[()]

    @property
    def _of_ruin(self) -> InTime:
        if not self._info.is_probability:
            raise ValueError(
                f"the density of the time of ruin needs a ruin_surface, and this is the {self._info.quantity}"
            )
        return self._function

    def at(self, t: float) -> Curve:
        """The value by one time, as a function of the surplus.

        Parameters
        ----------
        t : float
            The time, from 0 to the horizon.

        Returns
        -------
        Curve
            ψ(·, t), with its error.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> psi.at(1).info.quantity
        'probability of ruin by t = 1'
        """
        time = float(self._times(number("t", t)))

        def curve(surface: InTime) -> Piecewise:
            found = surface.at(time)
            return found.held(self._info.barrier - self.ruin_level or found.edges[-1])

        function, regimes, starts = curve(self._function), map(curve, self._regimes.values()), self._starts
        if starts:
            levels = (level._replace(functions=tuple(map(curve, level.functions))) for level in starts.levels)
            starts = starts._replace(levels=tuple(levels))
        earliest = self._info.earliest if time < self._info.earliest else 0.0  # Only then need the curve warn of it.
        quantity = re.sub(r"by (time|period) t\b", f"by t = {time:g}", self._info.quantity)
        info = replace(self._info, quantity=quantity, earliest=earliest)
        return Curve(function, info._on(function), dict(zip(self._regimes, regimes, strict=True)), starts)

    def capital(self, p: ArrayLike, t: ArrayLike) -> Any:
        """The least surplus at which the probability of ruin by the time t is at most p.

        Parameters
        ----------
        p : float or array_like
            The probability of ruin allowed, such as 0.005 for 0.5%.
        t : float or array_like
            The time, from 0 to the horizon. It broadcasts against p.

        Returns
        -------
        float or ndarray
            Of the shape to which the arguments broadcast.

        Raises
        ------
        ValueError
            If the surface's error is not well below p.

        Warns
        -----
        UserWarning
            If p is above 1/2, as a level of safety such as 0.995 is.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> print(f"{psi(psi.capital(0.005, 1), 1):.4f}")
        0.0050
        """
        caution(level_cautions(number_array("p", p)), direct=1)
        return self._by_time(Curve.capital, p, t)

    def capital_error(self, p: ArrayLike, t: ArrayLike) -> Any:
        """How far `capital(p, t)` may be off, given the error of the surface.

        Parameters
        ----------
        p : float or array_like
            The probability of ruin allowed, such as 0.005 for 0.5%.
        t : float or array_like
            The time, from 0 to the horizon. It broadcasts against p.

        Returns
        -------
        float or ndarray
            An amount of money.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> print(psi.capital_error(0.005, 1) < 0.01)
        True
        """
        return self._by_time(Curve.capital_error, p, t)

    @property
    def nodes(self) -> Array:
        """Surpluses for a table: some of the nodes of the grid at the horizon.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> print(psi.nodes[0])
        0.0
        """
        nodes = self.at(self.horizon).nodes
        return nodes[:: 1 + nodes.size // _TABLE_NODES]

    @property
    def times(self) -> Array:
        """Times for a table, evenly spaced from 0 to the horizon.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> psi.times[[0, 1, -1]].tolist()
        [0.0, 0.01, 2.0]
        """
        times = np.linspace(0, self.horizon, _TABLE_TIMES)
        return np.unique(np.rint(times)) if self._info.discrete_time else times

    @property
    def values(self) -> Array:
        """The values, of the shape (nodes, times).

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> psi.values.shape == (psi.nodes.size, psi.times.size)
        True
        """
        return self(self.nodes[:, None], self.times)

    @property
    def errors(self) -> Array:
        """The error of each of `values`.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> print(psi.errors.max() < 0.001)
        True
        """
        return self.error(self.nodes[:, None], self.times)

    def _by_time(self, method: Callable[[Curve, Array], Array], p: ArrayLike, t: ArrayLike) -> Any:
        levels, times = np.broadcast_arrays(number_array("p", p), self._times(t))
        out = np.empty(times.shape)
        for time in np.unique(times):
            out[times == time] = method(self.at(time), levels[times == time])
        return out[()]

    def _times(self, t: ArrayLike) -> Array:
        times = number_array("t", t)
        outside = (times < 0) | (times > self.horizon * (1 + _HORIZON_ROUNDING))
        if outside.any():
            raise ValueError(
                f"t must lie between 0 and the horizon {self.horizon:g}, got {times[outside][0]:g}; "
                "for a later time, solve with a longer horizon"
            )
        if self._info.discrete_time:
            whole = np.rint(times)
            if (broken := np.abs(times - whole) > _PERIOD_ROUNDING).any():
                raise ValueError(f"t counts periods and must be a whole number, got {times[broken][0]:g}")
            times = whole
        return np.asarray(np.minimum(times, self.horizon))

    def _evaluate(self, function: Callable[[Array, Array], Array], u: ArrayLike, t: ArrayLike, below: float) -> Array:
        x, times = self._distance(u), self._times(t)
        try:
            np.broadcast_shapes(x.shape, times.shape)
        except ValueError:
            raise ValueError(
                f"u has shape {x.shape} and t has shape {times.shape}, which do not broadcast; "
                "for a table, pass u[:, None] and t"
            ) from None
        self._check_defined(x)
        # A start above a barrier is one at the barrier, which belongs to the last cell unless the grid goes beyond.
        highest = (self._info.barrier - self.ruin_level) * (1 if self._info.upper > self._info.barrier else 1 - 1e-12)
        return np.where(x < 0, below, function(np.asarray(np.clip(x, 0.0, highest)), times))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        horizons: Sequence[float] | None = None,
        upper: float | None = None,
        log: bool = False,
    ) -> Axes:
        """Draw filled contours, for ψ with the line of the 0.5% capital, or else a curve for each of `horizons`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        horizons : sequence of float, optional
            The times of the curves.
        upper : float, optional
            The largest surplus shown. By default, where the probability has faded.
        log : bool
            Whether to put the curves' probability on a log scale.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_surface(model, 2)
        >>> len(psi.plot(horizons=[1, 2]).lines)
        2
        """
        if horizons is None:
            return self._plot_contours(ax, upper)
        lines = [(f"t = {time:g}", self.at(time)._line()) for time in number_list("horizons", horizons)]
        return draw_family(ax, lines, self._info.quantity, upper, log)

    def _plot_contours(self, ax: Axes | None, upper: float | None) -> Axes:
        quantity, is_discrete = self._info.quantity, self._info.discrete_time
        u, is_wide = surpluses(self.at(self.horizon)._line(), upper, log=False)
        times = self.times if is_discrete else contour_times(self.horizon)
        if not self._info.is_probability:
            times = times if is_discrete else np.union1d(times[times > self._info.earliest], self._info.earliest)
        values, capital = self(u[:, None], times), np.full(times.size, np.nan)
        for i, time in enumerate(times if self._info.is_probability else ()):
            with suppress(ValueError):  # The error is too large to tell.
                capital[i] = self.capital(SOLVENCY_LEVEL, time)
        line = capital if self._info.is_probability else None
        return draw_contours(ax, u, times, values, line, quantity=quantity, is_discrete=is_discrete, is_wide=is_wide)

    def to_pandas(self, u: ArrayLike | None = None, t: ArrayLike | None = None) -> Any:
        """The values and their errors as a labelled table. It needs pandas.

        Parameters
        ----------
        u : float or array_like, optional
            The surpluses. By default, `nodes`.
        t : float or array_like, optional
            The times. By default, `times`.

        Returns
        -------
        pandas.DataFrame
            The columns "value" and "error", with a row for each u and t. Each regime adds "value from NAME" and
            "error from NAME".

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> frame = rf.ruin_surface(model, 2).to_pandas(u=[0, 1, 5], t=[1, 2])
        >>> frame["value"].unstack("t").shape
        (3, 2)
        """
        return self._table(u, t).to_pandas()

    def to_xarray(self, u: ArrayLike | None = None, t: ArrayLike | None = None) -> Any:
        """The values and their errors as a labelled table. It needs xarray.

        Parameters
        ----------
        u : float or array_like, optional
            The surpluses. By default, `nodes`.
        t : float or array_like, optional
            The times. By default, `times`.

        Returns
        -------
        xarray.Dataset
            "value" and "error" over u and t. Regimes add "value_from" and "error_from", with the further dimension
            "regime".

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> rf.ruin_surface(model, 2).to_xarray(u=[0, 1, 5], t=[1, 2])["value"].dims
        ('u', 't')
        """
        return self._table(u, t).to_xarray()

    def _table(self, u: ArrayLike | None, t: ArrayLike | None) -> Table:
        nodes = self.nodes if u is None else number_list("u", u)
        times = self.times if t is None else number_list("t", t)
        columns = {"value": self(nodes[:, None], times), "error": self.error(nodes[:, None], times)}
        regimes = {name: self.given(name)._table(nodes, times) for name in self.regimes}
        return Table({"u": nodes, "t": times}, columns, self._attrs(), regimes)

    def _repr_html_(self) -> str:
        last, times = self.at(self.horizon), self.horizon * np.array(_TIMES_SHOWN)
        times = np.unique(np.maximum(np.ceil(times) if self._info.discrete_time else times, self._info.earliest))
        rows = [
            [cell("u", u), *(f"{cell('value', self(u, t))} ± {cell('error', self.error(u, t))}" for t in times)]
            for u in last._surpluses_shown()
        ]
        header = ["initial surplus u", *(f"t = {t:g}" for t in times)]
        regimes = f"Regimes for given(): {', '.join(self.regimes)}" if self.regimes else ""
        notes = [*last._capital_notes(), regimes, *self._notes()]
        return as_html(f"Surface: {self._info.quantity}", header, rows, notes)

    def _write(self, group: Group) -> None:
        self._info._write(group)
        nodes, times = self.nodes, self.times
        scales = write_scale(group, "u", nodes, "initial surplus"), write_scale(group, "t", times, "time")
        write_array(group, "value", self(nodes[:, None], times), *scales, meaning=self._info.quantity)
        write_array(group, "error", self.error(nodes[:, None], times), *scales, meaning="estimated error")
        self._write_functions(group, write_in_time)

    @classmethod
    def _read(cls, group: Group) -> Self:
        info = Info._read(group)
        return cls._read_functions(group, info, lambda stored: read_in_time(stored, info.discrete_time))

    def __repr__(self) -> str:
        return self._summary(f"Surface up to t = {self.horizon:g}")
