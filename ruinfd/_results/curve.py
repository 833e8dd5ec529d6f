"""A function of the initial surplus."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import number_array
from .._base.types import Array
from .._numerics.interpolants.piecewise import Piecewise
from .._numerics.polynomials import legendre
from .base import Info, Result, least_distance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TYPED_DIGITS = 11  # Steps stand a relative 1e-13 early, which this many digits do not show.


class Curve(Result):
    """ψ(u), or a Gerber–Shiu function, at any surplus u. The solvers and `load` make curves."""

    def __init__(self, function: Piecewise, info: Info) -> None:
        super().__init__(info)
        self._function = function

    def __call__(self, u: ArrayLike) -> Any:
        """The value at u, a number or an array."""
        values = self._evaluate(self._function, u, 1.0)
        return (values.clip(0.0, 1.0) if self._info.is_probability else values)[()]

    def error(self, u: ArrayLike) -> Any:
        """An estimate of the error at u that errs on the large side. It includes the effect of the grid's end."""
        return self._evaluate(self._function.error, u, 0.0)[()]

    def _evaluate(self, function: Callable[[Array], Array], u: ArrayLike, below: float) -> Array:
        x = self._distance(u)
        values = function(np.maximum(x, 0.0).ravel()).reshape(x.shape)
        if x.size and x.min() < 0:
            if not self._info.is_probability:
                raise ValueError(
                    f"u must be at least the ruin level {self.ruin_level:g}: below it a penalty is undefined"
                )
            values[x < 0] = below
        return values

    def capital(self, p: ArrayLike) -> Any:
        """The least surplus at which the probability is at most p; infinite if ruin is certain."""
        level = self._levels(p)
        x = least_distance(lambda x: np.clip(self._function(x), 0.0, 1.0), self._samples, level.ravel())
        reached = np.minimum(x, self._samples[-1])
        error = self._function.error(reached)
        vague = (error > level.ravel() / 4) & (self._function(reached) + error > level.ravel() / 2) & (x > 0)
        vague |= np.isinf(x) & (self._function.tail.exponent < 0)
        if vague.any():
            raise ValueError(
                f"p = {level.ravel()[vague][0]:g} is too small for this result, whose error there is "
                f"{error[vague][0]:.2g}; solve again with an atol well below p"
            )
        return self._as_typed(x).reshape(level.shape)[()]

    def _as_typed(self, x: Array) -> Array:
        """The surplus at each distance. A step stands just below its decimal place, so that a typed u is past it."""
        u = self.ruin_level + x
        for i in np.flatnonzero(np.isin(x, self._function.edges) & (x > 0)):
            size = max(x[i], abs(self.ruin_level))
            decimal = round(float(u[i]), _TYPED_DIGITS - math.ceil(math.log10(size)))
            u[i] = max(u[i], decimal)
        return u

    def capital_error(self, p: ArrayLike) -> Any:
        """How far `capital(p)` may be off, given the error of the curve."""
        level, function = self._levels(p), self._function
        low, middle, high = (
            least_distance(lambda x, s=sign: function(x) + s * function.error(x), self._samples, level.ravel())  # type: ignore[misc]
            for sign in (-1, 0, 1)
        )
        with np.errstate(invalid="ignore"):
            return np.where(low == high, 0.0, np.fmax(high - middle, middle - low)).reshape(level.shape)[()]

    def _levels(self, p: ArrayLike) -> Array:
        if not self._info.is_probability:
            raise ValueError("capital needs a probability of ruin, and this curve has a penalty")
        level = number_array("p", p)
        if ((level <= 0) | (level > 1)).any():
            raise ValueError(f"p must be a probability above 0, such as 0.005 for 0.5%, got {level}")
        return level

    def _extent(self, fraction: float) -> float:
        """The surplus from which the curve stays within `fraction` of its range from its far value: what to show."""
        x = self._samples
        x = x[: max(2, x.searchsorted(self._function.edges[-1]))]
        values = self._function(x)
        far = 0.0 if self._info.is_probability else values[-1]
        moving = np.flatnonzero(np.abs(values - far) > fraction * np.abs(values - far).max())
        if not moving.size or self._function.edges.size == 2:
            return self.ruin_level + 10 * min(self._function.edges[1], 1e12)
        # Never so far that the start cannot be seen.
        start = x[np.argmax(np.abs(values - values[0]) > 0.2 * (abs(values[0]) or np.abs(values).max()))] or x[-1]
        return self.ruin_level + float(min(x[min(moving[-1] + 1, x.size - 1)], 1e9 * start))

    @property
    def _has_steps(self) -> bool:
        return self._info.discrete_time and self._info.method != "Nyström's method" and self._function.edges.size > 2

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
        """The ruin level and the grid's nodes, in rising order. For a step function, where each step begins."""
        return np.unique(self.ruin_level + self._node_distances)

    @property
    def values(self) -> Array:
        return self(self.nodes)

    @property
    def errors(self) -> Array:
        return self.error(self.nodes)

    def plot(self, ax: "Axes | None" = None, *, upper: float | None = None, log: bool = False, **style: Any) -> "Axes":
        """Draw the curve up to the surplus `upper`, with a log scale if `log`. `style` goes to Matplotlib's `plot`."""
        from .._plotting import plot_curve

        return plot_curve(self, ax, upper, log, style)

    def __repr__(self) -> str:
        return self._summary("Curve")
