"""Fixed grids, and the discrete operator for those who build on it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._base import limits as _limits
from .._base.errors import number, whole_number
from .._base.types import Array
from .._models import ContinuousModel, JumpDiffusion, RiskModel
from .._numerics.galerkin.mesh import Mesh
from .._numerics.galerkin.stencils import Stencils
from .._numerics.interpolants.piecewise import Piecewise, Tail
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import sample_points
from .equation import Boundary, Equation
from .far_field import FarField
from .refinement import DEFAULT_ATOL, Tolerance
from .stationary import Stationary, ruin_source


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
        object.__setattr__(self, "order", whole_number("order", self.order, at_least=1, at_most=_limits.ORDER))
        if self.steps is not None:
            object.__setattr__(self, "steps", whole_number("steps", self.steps, at_least=1, at_most=_limits.PERIODS))
        if self.upper is not None:
            number("upper", self.upper, at_most=1e150)
        if self.first_block is not None:
            number("first_block", self.first_block, at_least=1e-150)


def fixed_mesh(grid: Grid, ruin_level: float, first: float, reach: float, cuts: Array) -> Mesh:
    """`first` and `reach` stand in for the lengths that the grid leaves open."""
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, got {grid!r:.60}")
    length = reach if grid.upper is None else grid.upper - ruin_level
    if length <= 0:
        raise ValueError(f"upper must lie above the ruin level {ruin_level:g}, got {grid.upper:g}")
    doublings = max(0, math.ceil(math.log2(length / (grid.first_block or first)) - 1e-9))
    nodes = (doublings + 2) * grid.cells * grid.order
    if nodes > _limits.NODES:
        raise ValueError(
            f"the grid would have {nodes:,} nodes in {doublings + 1} blocks, and the limit is {_limits.NODES:,}; "
            "lower cells, or give a tolerance instead of a grid"
        )
    return Mesh.graded(math.ldexp(length, -doublings), doublings, grid.cells, cuts)


def stationary_mesh(problem: Stationary, grid: Grid, reach: float) -> Mesh:
    equation = problem.equation
    cuts = np.concatenate((equation.cuts(reach), problem.cuts))
    return fixed_mesh(grid, equation.model.ruin_level, equation.first_block(problem.discount), reach, cuts)


def measured_against(mesh: Mesh, v: Array, exact: Piecewise) -> Piecewise:
    """`v` with its error, taken from a solution that was refined to a tolerance.

    Two fixed grids with the same upper end can agree and both be wrong, so comparing those would not do.
    """
    function = Piecewise(mesh.edges, v, np.zeros(mesh.size))
    edges = np.union1d(mesh.edges, exact.edges)
    # The difference is a polynomial between these edges. Few samples do where the fixed cells are very small.
    count = 25 if edges.size < 20_000 else 2 * v.shape[1] + 1
    x = sample_points(edges[:-1], edges[1:], count).ravel()
    gap = (1.3 * np.abs(function(x) - exact(x)) + exact.error(x)).reshape(-1, count).max(axis=1)
    inside = edges.searchsorted(mesh.upper)
    errors = np.maximum.reduceat(gap[:inside], edges.searchsorted(mesh.left))
    tail = Tail(error=max(gap[inside:].max(initial=0.0), abs(exact.tail.value) + exact.tail.error))
    return Piecewise(mesh.edges, v, errors, tail)


@dataclass(frozen=True, eq=False)
class Discretization:
    """The generator on a grid. Both parts act on values at `nodes`, with the function taken as 0 outside the grid.

    The probability of ruin solves  (local + jump) ψ = −source.
    """

    nodes: Array
    local: sparse.csr_array  # σ²/2 v″ + μ v′
    jump: LinearOperator  # λ (E v(u − X) − v(u))
    source: Array  # λ P(X > u − u₀), and the boundary value's share
    weights: Array  # of the quadrature rule on the nodes


def discretize(model: ContinuousModel, grid: Grid) -> Discretization:
    """The nodes of `grid`, the local part of the model's generator as a sparse matrix, and its jump part."""
    if not isinstance(model, JumpDiffusion | RiskModel):
        raise TypeError(f"model must be a RiskModel or a JumpDiffusion, got {model!r:.60}")
    equation = Equation(model, DEFAULT_ATOL)
    far = FarField(equation)
    problem = Stationary(far, 0.0, [ruin_source(far)], Tolerance.of(None, None))
    mesh = stationary_mesh(problem, grid, min(2 * problem.reach(), problem.farthest))
    order, size = grid.order, mesh.size * grid.order
    operator = equation.operator(equation.assemble(mesh, order), order)
    to_values, to_coefficients = legendre.to_values(order), legendre.to_coefficients(order)
    source = equation.rate * operator.jumps.kernel
    # The solver sets v(0) exactly. A matrix on the nodes alone draws it to its value by a penalty instead.
    pull = 0.0
    if equation.boundary is Boundary.CREEPS:
        drift, diffusion = equation.coefficients(mesh.width[:1] * 1e-9)
        pull = (max(-drift[0], 0.0) + 1e4 * order**2 * diffusion[0] / mesh.width[0]) / mesh.width[0]
    source[0] += pull * operator.stencils.lift

    def jump(values: Array) -> Array:
        if np.iscomplexobj(values):
            return jump(values.real) + 1j * jump(values.imag)
        return (operator.jumps(values.reshape(-1, order) @ to_coefficients) @ (-equation.rate * to_values)).ravel()

    return Discretization(
        nodes=model.ruin_level + mesh.points(legendre.gauss(order)[0]).ravel(),
        local=_sparse_matrix(operator.stencils, pull),
        jump=LinearOperator((size, size), matvec=jump, dtype=float),
        source=(source @ to_values).ravel(),
        weights=np.outer(mesh.width, legendre.gauss(order)[1]).ravel(),
    )


def _sparse_matrix(stencils: Stencils, pull: float) -> sparse.csr_array:
    own, before, lift = stencils
    cells, order = before.shape
    left = legendre.left_end(order)
    # Below, on and above the diagonal. The differences d = v − t bring in the left value of the next cell.
    blocks = np.zeros((cells, 3, order, order))
    blocks[:, 0] = lift[:, None] * before[:, None, :]
    blocks[:, 1] = own
    blocks[1:, 1] -= before[1:, 0, None, None] * np.outer(lift, left)
    blocks[0, 1] -= pull * np.outer(lift, left)
    blocks[:, 2] = -own[:, :, :1] * left
    blocks = legendre.to_values(order).T @ blocks.reshape(-1, order, order)[1:-1] @ legendre.to_coefficients(order).T
    columns = (np.arange(cells)[:, None] + np.arange(-1, 2)).ravel()[1:-1]
    starts = np.clip(3 * np.arange(cells + 1) - 1, 0, columns.size)
    matrix = sparse.bsr_array((blocks, columns, starts), shape=(cells * order, cells * order)).tocsr()
    matrix.eliminate_zeros()
    return matrix
