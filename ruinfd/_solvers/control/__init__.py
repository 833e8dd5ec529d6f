"""The least probability of ruin over a set of choices, by policy iteration.

The least ψ solves the Hamilton–Jacobi–Bellman equation  min (L ψ + f) = 0,  where the minimum is over the choices at
each x. Solve for a policy, choose at each x what makes L ψ + f least, and repeat. That is Newton's method, so the last
change is far larger than what is left.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.polynomials.panels import sample_points
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.problem import Problem
from ..._problem.right_sides import right_sides
from ..._problem.tolerance import Tolerance
from ..adaptivity.loop import adapt
from ..adaptivity.marking import Marks
from ..solution import Solution, Verdict
from ..stationary.solver import Solved, Stationary
from .choices import Choices, Evaluation, Policy

_MOST_ROUNDS = 40
_FIRST_CELLS, _MORE_CELLS = 300.0, 1.3  # A policy on the way may be rough, and is not worth a finer mesh than this.
_UNSETTLED = "the policy does not settle"
_ROUGH = 1e-3  # the relative tolerance of the first rounds
_SOLVE_SHARE, _CHANGE_SHARE = 0.5, 0.4  # of the tolerance, for the last solve and for the last change
_TRUSTED = 0.05  # of atol. Where ψ is below this, no policy can gain more, and the choice is left as it is.
_DEEPER = 1e-3  # Solves keep so much more of the tail, so that its derivatives are known that far.


class Optimum(NamedTuple):
    solution: Solution
    policy: Policy


class _Watched(Stationary):
    """Keeps what the choices are compared on, and refines no mesh that has the `most_cells`."""

    most_cells = np.inf

    def refine(self, mesh: Mesh, marks: Marks) -> Mesh:
        if mesh.size >= self.most_cells:
            raise OutOfReach(_UNSETTLED)
        return super().refine(mesh, marks)

    def estimate(self, mesh: Mesh, solved: Solved) -> tuple[Solution, Marks]:
        self.last = mesh, solved[0][0][0], solved[1].solutions[0][0]
        return super().estimate(mesh, solved)


def least_ruin(choices: Choices, policy: Policy, tolerance: Tolerance, most_cells: float = np.inf) -> Optimum:
    """From a `policy` under which ruin is not certain. It gives up where it needs more than the `most_cells`."""
    rtol, before, least = _ROUGH, None, _SOLVE_SHARE * max(tolerance.rtol, tolerance.atol)
    cells = _FIRST_CELLS
    for _ in range(_MOST_ROUNDS):
        aim = Tolerance(max(rtol, least), _TRUSTED * _DEEPER * tolerance.floor)
        solution, evaluation = _evaluated(choices.problem(policy), aim, _TRUSTED * tolerance.floor, cells)
        function: Piecewise = solution.curves[0]
        change = float(changes(function, before, tolerance)[-1]) if before else np.inf
        if solution.verdict.obstacle == _UNSETTLED:
            if cells >= most_cells:
                break
            cells = min(np.inf if change < _CHANGE_SHARE else cells * _MORE_CELLS, most_cells)
        elif change < _CHANGE_SHARE and rtol <= least:
            break
        rtol = min(rtol, max(change * least, 0.0) ** 2 / 10) if change < np.inf else rtol
        policy, before = choices.improved(policy, evaluation), function
    method = f"policy iteration over {solution.method}"
    solution = replace(solution, method=method, tolerance=tolerance)
    solution = with_error(solution, _largest_error(function, tolerance) + change + _TRUSTED)
    return Optimum(solution.hindered(solution.verdict.obstacle or _UNSETTLED), policy)


def with_error(solution: Solution, ratios: Array | float) -> Solution:
    """Of so many tolerances, on each cell or everywhere."""
    function, floor, ratio = solution.curves[0], solution.tolerance.floor, float(np.max(ratios))
    errors = np.zeros(function.errors.size) + ratios * floor
    tail = function.tail._replace(error=max(function.tail.error, float(errors[-1])))
    function = replace(function, errors=errors, tail=tail, relative=solution.tolerance.relative)
    return replace(
        solution, functions=[[function]], verdict=Verdict(ratio, ratio * floor, None, solution.verdict.obstacle)
    )


def changes(function: Piecewise, other: Piecewise, tolerance: Tolerance) -> Array:
    """On each cell of the `function`, the most that the two differ up to its end, in tolerances."""
    values = function(x := np.sort(_samples(function, other)))
    ratios = np.maximum.accumulate(np.abs(values - other(x)) / tolerance.allowed(np.abs(values)))
    return np.asarray(ratios[np.append(x.searchsorted(function.edges[1:-1]), -1)])


def _evaluated(problem: Problem, tolerance: Tolerance, least: float, cells: float) -> tuple[Solution, Evaluation]:
    far = FarField(Features(problem, tolerance.atol))
    if reason := far.certain_ruin():
        raise OutOfReach(f"under an improved policy {reason}")
    solver = _Watched(far, right_sides(far, tolerance, is_certain=False).all, tolerance)
    solver.most_cells = cells
    solution = adapt(solver)
    mesh, low, high = solver.last
    # The end of the mesh bends the solution on its last octaves.
    is_clear = mesh.edges[1:] <= (mesh.upper / 4 if far.features.end == np.inf else np.inf)
    is_known = (np.minimum.accumulate(high[:, 0]) > least) & is_clear
    return solution, Evaluation(mesh, low, high, max(int(is_known.sum()), 1))


def _samples(*functions: Piecewise) -> Array:
    edges = np.unique(np.concatenate([function.edges for function in functions]))
    return sample_points(edges[:-1], edges[1:], 5).ravel()


def _largest_error(function: Piecewise, tolerance: Tolerance) -> float:
    return float((function.error(x := _samples(function)) / tolerance.allowed(np.abs(function(x)))).max())
