"""Galerkin forms of the terms that the elimination does not hold. GMRES takes care of those."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..._base.types import Array


class Steps(NamedTuple):
    """Jumps in one direction as a diffusion, at the ends and the middle of each cell, and the rate of `leaving`."""

    drift: Array
    diffusion: Array
    leaving: Array


class GalerkinTerm(NamedTuple):
    """`apply` takes v of its own state, as Legendre coefficients of the shape (cells, order), and gives the term's.

    `rate` is that at which it leaves the present surplus: one number, or one for each cell in the shape (cells, 1, 1).

    A term that looks past the mesh also gives `beyond` times the value there, and `excess` times the slope. One that
    can ruin does so at the rate `ruin`. The preconditioner wants the `mean` of a gain on each cell, or else `steps`.
    """

    apply: Callable[[Array], Array]
    rate: Any = 0.0
    beyond: Array | float = 0.0
    excess: Array | float = 0.0
    mean: Array | None = None
    products: float = 0.0  # of a block with a cell, in `apply`, for counting effort
    own_weights: int = 0  # the blocks among those that each took an integral
    ruin: Array | None = None
    steps: Sequence[Steps] = ()
