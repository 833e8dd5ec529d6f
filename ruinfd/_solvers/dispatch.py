"""The one way into the solvers."""

from .._problem.problem import Problem
from .._problem.tolerance import Tolerance
from .solution import Solution
from .stationary import solve_stationary


def solve(problem: Problem, tolerance: Tolerance, on_one_mesh: bool = False) -> Solution:
    """The best solution found. Its verdict says whether that meets the tolerance.

    With `on_one_mesh`, a method is chosen that a fixed grid can repeat. Raises `OutOfReach` if nothing is found.
    """
    # Each solver is loaded when it is first needed, so that the command starts quickly.
    if problem.period:
        from .discrete import solve_discrete

        return solve_discrete(problem, problem.period, tolerance)
    if problem.times:
        from .transient import solve_transient

        return solve_transient(problem, problem.times, tolerance, on_one_mesh)
    return solve_stationary(problem, tolerance)
