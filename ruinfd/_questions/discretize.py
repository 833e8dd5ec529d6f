"""The discrete operator, for those who build on it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._base.types import Array
from .._models import ContinuousModel, JumpDiffusion, RiskModel, problem_of
from .._numerics.galerkin.stencils import Stencils
from .._numerics.polynomials import legendre
from .._problem.coefficients import Boundary
from .._problem.far_field import FarField
from .._problem.features import Features
from .._problem.right_sides import right_sides
from .._problem.tolerance import Tolerance
from .._schemes.grid import Grid
from .._solvers.stationary.solver import Stationary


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
    tolerance = Tolerance.of(None, None)
    far = FarField(Features(problem_of(model), tolerance.atol))
    method = Stationary(far, right_sides(far, tolerance, False).all, tolerance)
    mesh = method.fixed_mesh(grid, method.extent.enough(tolerance.atol))
    order, size = grid.order, mesh.size * grid.order
    (operator,) = method.scheme.operators(mesh, [order])
    to_values, to_coefficients = legendre.to_values(order), legendre.to_coefficients(order)
    source = operator.ruin_rate[0].copy()
    # The solver sets v(0) exactly. A matrix on the nodes alone draws it to its value by a penalty instead.
    pull = 0.0
    if Boundary.CREEPS in operator.boundaries:
        drift, diffusion = far.features.local[0](mesh.width[:1] * 1e-9)
        pull = (max(-drift[0], 0.0) + 1e4 * order**2 * diffusion[0] / mesh.width[0]) / mesh.width[0]
    source[0] += pull * operator.stencils[0].lift

    def jump(values: Array) -> Array:
        if np.iscomplexobj(values):
            return jump(values.real) + 1j * jump(values.imag)
        return (operator.jumps(values.reshape(1, -1, order) @ to_coefficients) @ to_values).ravel()

    return Discretization(
        nodes=model.ruin_level + mesh.points(legendre.gauss(order)[0]).ravel(),
        local=_sparse_matrix(operator.stencils[0], pull),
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
