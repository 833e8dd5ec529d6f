"""Galerkin forms of the terms that the elimination does not hold. GMRES takes care of those."""

from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._problem.terms import Term


class GalerkinTerm(NamedTuple):
    """`apply` takes v of its own state, as Legendre coefficients of the shape (cells, order), and gives the term's.

    If the term is a jump, `rate` is that at which it leaves the present surplus. The preconditioner needs it.

    A term that looks past the mesh also gives `beyond` times the value there, and `excess` times the slope. If it is a
    jump up, the preconditioner also wants its `mean` on each cell.
    """

    apply: Callable[[Array], Array]
    rate: float = 0.0
    beyond: Array | float = 0.0
    excess: Array | float = 0.0
    mean: Array | None = None
    products: float = 0.0  # of a block with a cell, in `apply`, for counting effort
    own_weights: int = 0  # the blocks among those that each took an integral


@singledispatch
def galerkin_term(term: Term, mesh: Mesh, order: int) -> GalerkinTerm:
    raise NotImplementedError(f"{type(term).__name__} has no Galerkin form; register one with galerkin_term")
