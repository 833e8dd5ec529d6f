"""What the results share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.errors import number_array
from .._base.types import Array, PathLike
from .._numerics.interpolants.piecewise import Piecewise


@dataclass(frozen=True, kw_only=True)
class Info:
    """How a result was found."""

    quantity: str  # what the values are
    model: str  # the model's description
    method: str
    ruin_level: float
    rtol: float | None  # None on a fixed grid
    atol: float | None
    is_probability: bool = True  # the values lie in [0, 1] and fall with u
    discrete_time: bool = False
    cells: int = 0
    order: int = 0
    upper: float = np.inf  # the surplus at which the grid ends
    note: str = ""  # why ruin is certain, for instance

    def _on(self, function: Piecewise) -> "Info":
        """With the grid of `function`."""
        cells, order = function.coefficients.shape
        return replace(self, cells=cells, order=order, upper=self.ruin_level + float(function.edges[-1]))


class Storable:
    def save(self, path: PathLike) -> None:
        """Write an HDF5 file. If that fails, a file already at `path` stays as it was."""
        from .._io.results import save

        save(self, path)


class Result(Storable):
    def __init__(self, info: Info) -> None:
        self._info = info

    @property
    def info(self) -> Info:
        """The model's description, the tolerances, the method and the grid."""
        return self._info

    @property
    def ruin_level(self) -> float:
        return self._info.ruin_level

    def _distance(self, u: Any) -> Array:
        return np.asarray(number_array("u", u) - self._info.ruin_level)

    def _summary(self, kind: str) -> str:
        info = self._info
        tolerance = "fixed grid" if info.rtol is None else f"rtol {info.rtol:g}, atol {info.atol:g}"
        return f"<{kind}: {info.quantity} of {info.model}; {tolerance}{'; ' + info.note if info.note else ''}>"


def least_distance(function: Callable[[Array], Array], samples: Array, p: Array) -> Array:
    """The least x ≥ 0 from which a falling `function` is at most p; infinite if it is not by the last sample."""
    # The running maximum from the right is monotone even where rounding makes the function waver.
    envelope = np.maximum.accumulate(function(samples)[::-1])
    first = samples.size - envelope.searchsorted(p, side="right")
    low, high = samples[np.clip(first - 1, 0, None)], samples[np.clip(first, None, samples.size - 1)]
    for _ in range(60):
        middle = (low + high) / 2
        above = function(middle) > p
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return np.where(first == samples.size, np.inf, high)
