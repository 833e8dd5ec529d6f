"""A grid that the user fixes, in place of a tolerance."""

from dataclasses import dataclass

from .._base import limits
from .._base.errors import number, suggestion, whole_number

GALERKIN, FINITE_DIFFERENCE = SCHEMES = ("galerkin", "finite-difference")


class _Implied(int):
    """An order that the user did not give."""


_DEFAULT_ORDER = _Implied(8)


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A fixed grid, to give a solver in place of a tolerance. The result's error comes from a further, adaptive solve.

    Parameters
    ----------
    cells : int, default 16
        For "galerkin", there are 2·`cells` equal cells in a first block, then `cells` more for each doubling of u − u₀.
        For "finite-difference", there are `cells` equal cells from u₀ to `upper`.
    order : int, default 8
        For "galerkin" only: the nodes in each cell. The error falls like cells^−order. On a finite-difference grid this
        attribute is 2.
    upper : float, optional
        The surplus at which the grid ends, and the solution is taken as 0. By default it follows the solution's decay.
    first_block : float, optional
        For "galerkin" only: the greatest length of the first block. By default it follows the model's scales.
    steps : int, optional
        For a surface in continuous time: so many equal time steps, in place of those that the solver would choose.
        They are of order 4 for "galerkin", and of order 2 for "finite-difference".
    scheme : {"galerkin", "finite-difference"}, default "galerkin"
        Discontinuous Galerkin on a graded mesh, or three-point differences and the trapezoidal rule on a uniform one.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> for grid in rf.Grid(cells=8, order=4), rf.Grid(scheme="finite-difference", cells=20_000, upper=100):
    ...     print(f"{rf.ruin_probability(model, grid=grid)(5):.3f}")
    0.362
    0.362
    """

    cells: int = 16
    order: int = _DEFAULT_ORDER
    upper: float | None = None
    first_block: float | None = None
    steps: int | None = None
    scheme: str = GALERKIN

    def __post_init__(self) -> None:
        object.__setattr__(self, "cells", whole_number("cells", self.cells, at_least=2))
        if not isinstance(self.scheme, str) or self.scheme not in SCHEMES:
            hint = suggestion(str(self.scheme), SCHEMES)
            raise ValueError(f"unknown scheme {self.scheme!r:.60}; {hint}")
        object.__setattr__(self, "order", self._checked_order())
        if self.steps is not None:
            object.__setattr__(self, "steps", whole_number("steps", self.steps, at_least=1, at_most=limits.PERIODS))
        if self.upper is not None:
            number("upper", self.upper, at_most=1e150)
        if self.first_block is not None:
            number("first_block", self.first_block, at_least=1e-150)

    def _checked_order(self) -> int:
        is_given = not isinstance(self.order, _Implied)
        if self.scheme == GALERKIN:
            return whole_number("order", self.order, at_least=1, at_most=limits.ORDER) if is_given else _DEFAULT_ORDER
        if is_given or self.first_block is not None:
            raise ValueError(
                f"{'order' if is_given else 'first_block'} has no meaning for the finite-difference scheme, which is "
                "of order 2 on equal cells; leave it out"
            )
        if self.cells > limits.NODES:
            raise ValueError(f"the grid would have {self.cells:,} cells, and the limit is {limits.NODES:,}")
        return _Implied(2)


def grid_length(grid: Grid, ruin_level: float, default: float) -> float:
    length = default if grid.upper is None else grid.upper - ruin_level
    if length <= 0:
        raise ValueError(f"upper must lie above the ruin level {ruin_level:g}, got {grid.upper:g}")
    return length
