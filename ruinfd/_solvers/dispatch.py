"""The one way into the solvers."""

from .._problem.problem import Problem
from .._problem.tolerance import Tolerance
from .discrete import solve_discrete
from .solution import Solution
from .stationary import solve_stationary
from .transient import solve_transient


def solve(problem: Problem, tolerance: Tolerance, on_one_mesh: bool = False) -> Solution:
    """The best solution found. Its verdict says whether that meets the tolerance.

    With `on_one_mesh`, a method is chosen that a fixed grid can repeat. Raises `OutOfReach` if nothing is found.
    """
    if problem.period:
        return solve_discrete(problem, problem.period, tolerance)
    if problem.times:
        return solve_transient(problem, problem.times, tolerance, on_one_mesh)
    return solve_stationary(problem, tolerance)
