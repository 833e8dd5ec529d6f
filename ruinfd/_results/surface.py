"""A function of the initial surplus and the horizon."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import number, number_array
from .._base.types import Array
from .._numerics.interpolants.piecewise import Piecewise
from .base import Info, Result
from .curve import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Numbers(Protocol):
    """What a surface is made of. x is the distance above the ruin level, and broadcasts against t."""

    @property
    def times(self) -> Array: ...
    def __call__(self, x: Array, t: Array) -> Array: ...
    def error(self, x: Array, t: Array) -> Array: ...
    def slope(self, x: Array, t: Array) -> Array: ...
    def slope_error(self, x: Array, t: Array) -> Array: ...
    def at(self, t: float) -> Piecewise: ...


class Surface(Result):
    """ψ(u, t), the probability of ruin by the time t, for any surplus u and any t up to the horizon.

    u and t are numbers or arrays, and broadcast: `surface(u[:, None], t)` is a table.
    """

    def __init__(self, function: _Numbers, info: Info) -> None:
        super().__init__(info)
        self._function = function

    @property
    def horizon(self) -> float:
        return float(self._function.times[-1])

    def __call__(self, u: ArrayLike, t: ArrayLike) -> Any:
        return np.clip(self._evaluate(self._function, u, t, 1.0), 0.0, 1.0)[()]

    def error(self, u: ArrayLike, t: ArrayLike) -> Any:
        """An estimate of the error that errs on the large side. It covers space, time and the grid's end."""
        return self._evaluate(self._function.error, u, t, 0.0)[()]

    def ruin_time_density(self, u: ArrayLike, t: ArrayLike) -> Any:
        """∂ψ/∂t, whose integral is ψ rather than 1. In discrete time, the probability of ruin in period t."""
        return np.maximum(self._evaluate(self._function.slope, u, t, 0.0), 0.0)[()]

    def ruin_time_density_error(self, u: ArrayLike, t: ArrayLike) -> Any:
        """The error of `ruin_time_density`. The tolerance does not bound it."""
        return self._evaluate(self._function.slope_error, u, t, 0.0)[()]

    def at(self, t: float) -> Curve:
        """ψ(·, t) as a curve."""
        time = float(self._times(number("t", t)))
        function = self._function.at(time)
        return Curve(function, replace(self._info, quantity=f"probability of ruin by t = {time:g}")._on(function))

    def capital(self, p: ArrayLike, t: ArrayLike) -> Any:
        """The least surplus at which the probability of ruin by the time t is at most p."""
        return self._by_time(Curve.capital, p, t)

    def capital_error(self, p: ArrayLike, t: ArrayLike) -> Any:
        """How far `capital(p, t)` may be off, given the error of the surface."""
        return self._by_time(Curve.capital_error, p, t)

    @property
    def nodes(self) -> Array:
        """Surpluses for a table: some of the nodes of the grid at the horizon."""
        nodes = self.at(self.horizon).nodes
        return nodes[:: 1 + nodes.size // 1000]

    @property
    def times(self) -> Array:
        """Times for a table, evenly spaced from 0 to the horizon."""
        times = np.linspace(0, self.horizon, 201)
        return np.unique(np.rint(times)) if self._info.discrete_time else times

    @property
    def values(self) -> Array:
        """Shape (nodes, times)."""
        return self(self.nodes[:, None], self.times)

    @property
    def errors(self) -> Array:
        return self.error(self.nodes[:, None], self.times)

    def _by_time(self, method: Callable[[Curve, Array], Array], p: ArrayLike, t: ArrayLike) -> Any:
        levels, times = np.broadcast_arrays(number_array("p", p), self._times(t))
        out = np.empty(times.shape)
        for time in np.unique(times):
            out[times == time] = method(self.at(time), levels[times == time])
        return out[()]

    def _times(self, t: ArrayLike) -> Array:
        times = number_array("t", t)
        outside = (times < 0) | (times > self.horizon * (1 + 1e-12))
        if outside.any():
            raise ValueError(
                f"t must lie between 0 and the horizon {self.horizon:g}, got {times[outside][0]:g}; "
                "for a later time, solve with a longer horizon"
            )
        if self._info.discrete_time:
            whole = np.rint(times)
            if (broken := np.abs(times - whole) > 1e-9).any():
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
        return np.where(x < 0, below, function(np.asarray(np.maximum(x, 0.0)), times))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        horizons: Sequence[float] | None = None,
        upper: float | None = None,
        log: bool = False,
    ) -> "Axes":
        """Filled contours with the line of the 0.5% capital, or else a curve for each of `horizons`.

        `upper` is the largest surplus shown. `log` puts the curves' probability on a log scale.
        """
        from .._plotting import plot_contours, plot_slices

        return plot_contours(self, ax, upper) if horizons is None else plot_slices(self, ax, horizons, upper, log)

    def __repr__(self) -> str:
        return self._summary(f"Surface up to t = {self.horizon:g}")
