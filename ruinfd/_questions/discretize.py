"""The discrete operator, for those who build on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._base.types import Array
from .._base.unwatched import warns_of_unwatched
from .._models import ContinuousModel, JumpDiffusion, RegimeSwitching, RiskModel, depends_on_time
from .._numerics.galerkin.stencils import Stencils
from .._numerics.polynomials import legendre
from .._problem.coefficients import Boundary
from .._problem.far_field import FarField
from .._problem.features import Features
from .._problem.penalties import BandSighted
from .._problem.problem import Problem
from .._problem.right_sides import right_sides
from .._problem.sides import RightSide
from .._problem.tolerance import Tolerance
from .._schemes.finite_difference import operator as finite_difference
from .._schemes.finite_difference.nodes import at_nodes
from .._schemes.galerkin.operator import Operator, UpperCondition
from .._schemes.grid import FINITE_DIFFERENCE, Grid
from .._solvers.fixed_grid import Family
from .._solvers.solution import Solution
from .._solvers.stationary.solver import Stationary
from .._solvers.uniform_grid import uniform_length
from .equation import Equation, Given


@dataclass(frozen=True, eq=False)
class Discretization:
    """A model's generator on a grid, acting on values at the nodes. `discretize` makes these.

    The probability of ruin, or the expected value, solves (local + jump) v = −source. The conditions at the ends are
    part of that system: in the first and last cells' rows for "galerkin", and in the first and last rows for
    "finite-difference". The grid ends at any `target` or `dividend_barrier`.

    Attributes
    ----------
    nodes : ndarray
        The surpluses, in rising order.
    local : scipy.sparse.csr_array
        σ²/2·v″ + μ·v′ − discount·v, and the left sides of the conditions.
    jump : scipy.sparse.linalg.LinearOperator
        λ·(E v(u − X) − v(u)) and its like for gains and jumps, with v taken as 0 below the ruin level and beyond
        a target.
    source : ndarray
        The reward, the penalties and prizes that jumps bring in a unit of time, and the right sides of the conditions.
    weights : ndarray
        Those of the quadrature rule on the nodes.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> parts = rf.discretize(model, rf.Grid(scheme="finite-difference", cells=4, upper=2))
    >>> print(parts.nodes, parts.weights)
    [0.  0.5 1.  1.5 2. ] [0.25 0.5  0.5  0.5  0.25]
    >>> print(parts.local.toarray()[1].round(1))
    [ 0.  -3.6  4.8 -1.2  0. ]
    """

    nodes: Array
    local: sparse.csr_array
    jump: LinearOperator
    source: Array
    weights: Array


@warns_of_unwatched
def discretize(
    model: ContinuousModel,
    grid: Grid,
    *,
    penalty: Given = 1,
    reward: Given = 0,
    discount: Given = 0,
    target: float | None = None,
    prize: Given = 0,
    breakpoints: Sequence[float] = (),
) -> Discretization:
    """The linear system that `ruin_probability` or `expected_value` solves on a grid, with no horizon.

    Parameters
    ----------
    model : RiskModel or JumpDiffusion
        With Poisson claims, and any gains and jumps.
    grid : Grid
        Of either scheme. Without its `upper`, the model is solved once to find the end that the solver would choose.
    penalty, reward, discount, target, prize, breakpoints
        As for `expected_value`, but the penalty is 1 by default. That gives the probability of ruin.

    Returns
    -------
    Discretization

    Examples
    --------
    >>> import numpy as np
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1), volatility=1)
    >>> grid = rf.Grid(scheme="finite-difference", cells=200)
    >>> parts = rf.discretize(model, grid)
    >>> matrix = parts.local.toarray() + parts.jump @ np.eye(parts.nodes.size)
    >>> psi = np.linalg.solve(matrix, -parts.source)
    >>> np.allclose(psi, rf.ruin_probability(model, grid=grid)(parts.nodes), rtol=0, atol=1e-9)
    True
    """
    if not isinstance(model, JumpDiffusion | RiskModel | RegimeSwitching):
        raise TypeError(f"model must be a RiskModel or a JumpDiffusion, got {model!r:.60}")
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, got {grid!r:.60}")
    if depends_on_time(model):
        raise ValueError(
            "discretize gives the equation of ultimate ruin, and this model depends on time; "
            "to solve it on a grid, use ruin_probability(model, horizon=, grid=grid)"
        )
    equation = Equation(
        penalty=penalty, reward=reward, discount=discount, target=target, prize=prize, breakpoints=breakpoints
    )
    problem = equation.problem(model)
    if problem.states > 1:
        raise ValueError(
            f"discretize gives one equation, and this model has {problem.states} states, its regimes or the phases of "
            "its waits; to solve it on a grid, use ruin_probability(model, grid=grid)"
        )
    while True:
        try:
            refined = Family(problem, scheme=grid.scheme).reference if grid.upper is None else None
            return (_by_differences if grid.scheme == FINITE_DIFFERENCE else _by_galerkin)(problem, grid, refined)
        except BandSighted:  # The penalty now knows where to search, and it asks for this only a few times.
            continue


def _prepared(problem: Problem) -> tuple[FarField, RightSide, Tolerance]:
    tolerance = Tolerance.of(None, None)
    far = FarField(Features(problem, tolerance.atol))
    return far, right_sides(far, tolerance, False).all[0], tolerance


def _by_differences(problem: Problem, grid: Grid, refined: Solution | None) -> Discretization:
    finite_difference.check_problem(problem)
    far, side, _ = _prepared(problem)
    operator = finite_difference.Operator(far.features, uniform_length(far.features, grid, refined), grid.cells)
    local = operator.local_matrix() - sparse.diags_array(operator.killing * operator.free)
    # The conditions are scaled like the other rows, so that the system does not depend on the unit of time.
    rate = abs(local).max() + far.features.jump_rate or 1.0
    source = operator.right_side(at_nodes(side.project(operator, [])[0]), side.creeping)
    return Discretization(
        nodes=problem.ruin_level + operator.x,
        local=sparse.csr_array(local - rate * operator.conditions()),
        jump=_linear_operator(operator.jumps, operator.x.size),
        source=source * np.where(operator.free, 1.0, rate),
        weights=np.convolve(operator.width, [0.5, 0.5]),
    )


def _by_galerkin(problem: Problem, grid: Grid, refined: Solution | None) -> Discretization:
    far, side, tolerance = _prepared(problem)
    method = Stationary(far, [side], tolerance)
    upper = refined.curves[0].edges[-1] if refined and refined.on_grid else method.extent.enough(tolerance.atol)
    mesh, order = method.fixed_mesh(grid, upper), grid.order
    (operator,) = method.scheme.operators(mesh, [order])
    to_values, to_coefficients = legendre.to_values(order), legendre.to_coefficients(order)
    blocks, source = _blocks(operator.stencils[0]), side.project(operator, [])[0].copy()
    blocks[:, 1] -= operator.killing
    # The value t beyond the last cell is `given` + `of_last`·v, by the condition of_value·t + row·(v − t) = datum.
    (is_held,) = operator.is_held_back
    of_value, row = operator.upper if is_held else UpperCondition.outflow(order)
    given, of_last = side.datum * is_held / (of_value - row[0]), row / (row[0] - of_value)
    of_beyond = -operator.stencils[0].own[-1, :, 0]
    blocks[-1, 1] += np.outer(of_beyond, of_last)
    source[-1] += of_beyond * given
    source += operator.rest(np.zeros(operator.ruin_rate.shape), np.array([given]), side.datum)[0]
    of_rest = _pin(operator, blocks[0], source[0], side.creeping)

    def jump(values: Array) -> Array:
        v = values.reshape(1, -1, order) @ to_coefficients
        rest = operator.rest(v, v[:, -1] @ of_last)
        rest[0, 0] += of_rest @ rest[0, 0]
        return ((operator.jumps(v) + rest) @ to_values).ravel()

    return Discretization(
        nodes=problem.ruin_level + mesh.points(legendre.gauss(order)[0]).ravel(),
        local=_sparse_matrix(blocks),
        jump=_linear_operator(jump, mesh.size * order),
        source=(source @ to_values).ravel(),
        weights=np.outer(mesh.width, legendre.gauss(order)[1]).ravel(),
    )


def _linear_operator(real: Callable[[Array], Array], size: int) -> LinearOperator:
    def apply(values: Array) -> Array:
        if np.iscomplexobj(values):
            return apply(values.real) + 1j * apply(values.imag)
        return real(np.asarray(values, float).ravel())

    return LinearOperator((size, size), matvec=apply, dtype=float)


def _pin(operator: Operator, blocks: Array, source: Array, creeping: float) -> Array:
    """Put any condition at the ruin level into the first cell's `blocks` and `source`, as the elimination does.

    It keeps the equations against polynomials that vanish at 0, so the residual may be any multiple of `lift`. Here
    that multiple, the residual's mean, is exchanged for what the condition lacks. The claims' share of the mean comes
    from the first cell alone, so the sparse matrix can take it out. For gains and jumps, this returns the matrix that
    takes their part on the first cell to its change.
    """
    lift, order, left = operator.stencils[0].lift, operator.order, legendre.left_end(operator.order)
    killing = operator.killing[0, :, 0] @ left
    waiting = operator.ruin_rate[0, 0] @ left + killing if Boundary.STICKY in operator.boundaries else 0.0
    if not (Boundary.CREEPS in operator.boundaries or waiting > 0):
        return np.zeros((order, order))
    of_claims = np.empty(order)
    for n in range(order):
        unit = np.zeros(operator.ruin_rate.shape)
        unit[0, 0, n] = 1.0
        of_claims[n] = operator.jumps(unit)[0, 0, 0]
    rate = abs(blocks[1, -1, -1]) + abs(of_claims[0]) + np.abs(operator.stencils[0].before[0, 0]) or 1.0
    # The condition is  value + of_rest·(gains and jumps) − of_own·v(0) = 0.
    value, of_rest, of_own = creeping, 0 * left, 1.0
    if waiting > 0:  # A sticky surplus waits for a jump, so the equation holds at 0 without the local terms.
        claims = sum(term.rate * convolution.kernel[0] @ left for term, convolution in operator.claims)
        value, of_rest, of_own = source @ left / waiting, left / waiting, (claims + killing) / waiting
    blocks[1] -= np.outer(lift, blocks[1, 0] + of_claims + rate * of_own * left)
    blocks[2] -= np.outer(lift, blocks[2, 0])
    source += lift * (rate * value - source[0])
    return np.outer(lift, rate * of_rest - np.eye(order)[0])


def _blocks(stencils: Stencils) -> Array:
    """For each cell, those below, on and above the diagonal, acting on Legendre coefficients."""
    own, before, lift = stencils
    cells, order = before.shape
    left = legendre.left_end(order)
    # The differences d = v − t bring in the left value of the next cell.
    blocks = np.zeros((cells, 3, order, order))
    blocks[:, 0] = lift[:, None] * before[:, None, :]
    blocks[:, 1] = own
    blocks[1:, 1] -= before[1:, 0, None, None] * np.outer(lift, left)
    blocks[:, 2] = -own[:, :, :1] * left
    return blocks


def _sparse_matrix(blocks: Array) -> sparse.csr_array:
    cells, _, order, _ = blocks.shape
    blocks = legendre.to_values(order).T @ blocks.reshape(-1, order, order)[1:-1] @ legendre.to_coefficients(order).T
    columns = (np.arange(cells)[:, None] + np.arange(-1, 2)).ravel()[1:-1]
    starts = np.clip(3 * np.arange(cells + 1) - 1, 0, columns.size)
    matrix = sparse.bsr_array((blocks, columns, starts), shape=(cells * order, cells * order)).tocsr()
    matrix.eliminate_zeros()
    return matrix
