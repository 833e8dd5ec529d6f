"""Points where the surplus rests until the next jump: a barrier, or a trap in the drift.

Such a point has a weight of its own, so ties count there. What holds at the point is not the limit from below: a claim
that equals the surplus leaves exactly 0, which is not ruin. A mesh gives the point a cell of its own just above it,
clear of every step at the point itself, and that cell takes the sources' values at the point.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import EPSILON, Array, Mask

GAP = 1e-12  # relative: too thin to change a value, and wide enough for a cell
_WIDEST_GAP = 1e-6  # of the distance from a ruin level that is far larger than that distance
_TYPED_DIGITS = 12


class Rest(NamedTuple):
    """At the surplus `u`, which is `x` above the ruin level. Its cell is from one `gap` above x to two."""

    u: float
    x: float
    gap: float

    @classmethod
    def at(cls, x: float, ruin_level: float, u: float | None = None) -> "Rest":
        """Without `u`, x was found by a search, and stands for a decimal surplus that is within its rounding."""
        size = x + abs(ruin_level)
        if u is None:
            u = round(ruin_level + x, _TYPED_DIGITS - math.ceil(math.log10(size)))
            u = u if abs(u - ruin_level - x) < 256 * EPSILON * size else ruin_level + x
        return cls(u, x, min(GAP * size, _WIDEST_GAP * x))

    @property
    def edges(self) -> Array:
        return self.x + self.gap * np.array([1.0, 2.0])

    def is_cell(self, middles: Array) -> Mask:
        """Which of the cells with these middles is the rest's own."""
        return np.asarray(np.abs(middles - self.x - 1.5 * self.gap) < self.gap / 2)
