"""A probability as a function of x ≥ 0 and a whole number of periods: the numbers behind a discrete-time surface."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from .piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class Periods:
    """`functions[n − 1]` holds after n periods. After none, the function is 0."""

    functions: tuple[Piecewise, ...]

    @property
    def times(self) -> Array:
        return np.arange(len(self.functions) + 1.0)

    def at(self, t: float) -> Piecewise:
        return self.functions[int(t) - 1] if t > 0 else Piecewise.constant(0.0, self.functions[0].edges[-1] / 10)

    def _each(self, method: Callable[[Piecewise, Array], Array], x: Array, t: Array) -> Array:
        x, t = np.broadcast_arrays(x, t)
        xs, order, out = x.ravel(), np.argsort(t.ravel(), kind="stable"), np.empty(x.size)
        periods, starts = np.unique(t.ravel()[order], return_index=True)
        for period, places in zip(periods, np.split(order, starts[1:]), strict=False):
            out[places] = method(self.at(period), xs[places])
        return out.reshape(x.shape)

    def __call__(self, x: Array, t: Array) -> Array:
        return self._each(Piecewise.__call__, x, t)

    def error(self, x: Array, t: Array) -> Array:
        return self._each(Piecewise.error, x, t)

    def slope(self, x: Array, t: Array) -> Array:
        """The increase in period t."""
        return self(x, t) - self(x, t - 1)

    def slope_error(self, x: Array, t: Array) -> Array:
        return self.error(x, t) + self.error(x, t - 1)
