"""A grid that the user fixes, in place of a tolerance."""

from dataclasses import dataclass

from .._base import limits
from .._base.errors import number, whole_number


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A fixed grid: 2·`cells` equal cells in a first block, then `cells` more for each doubling of u − u₀.

    Each cell has `order` nodes, and the error falls like cells^−order. The grid ends at the surplus `upper`, where
    the solution is taken as 0. The first block is at most `first_block` long. Both default to the model's own scales.
    For a surface in continuous time, `steps` asks for so many equal time steps, of order 4, in place of adaptive ones.
    """

    cells: int = 16
    order: int = 8
    upper: float | None = None
    first_block: float | None = None
    steps: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cells", whole_number("cells", self.cells, at_least=2))
        object.__setattr__(self, "order", whole_number("order", self.order, at_least=1, at_most=limits.ORDER))
        if self.steps is not None:
            object.__setattr__(self, "steps", whole_number("steps", self.steps, at_least=1, at_most=limits.PERIODS))
        if self.upper is not None:
            number("upper", self.upper, at_most=1e150)
        if self.first_block is not None:
            number("first_block", self.first_block, at_least=1e-150)


def grid_length(grid: Grid, ruin_level: float, default: float) -> float:
    length = default if grid.upper is None else grid.upper - ruin_level
    if length <= 0:
        raise ValueError(f"upper must lie above the ruin level {ruin_level:g}, got {grid.upper:g}")
    return length
