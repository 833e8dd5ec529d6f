"""Problems without a horizon, in continuous time: the integro-differential equation."""

from ..._numerics.interpolants.piecewise import Piecewise
from ..._problem.far_field import FarField
from ..._problem.features import DEEP_TAIL, Features
from ..._problem.problem import Problem
from ..._problem.right_sides import right_sides
from ..._problem.sources import Accrued
from ..._problem.tolerance import Tolerance
from ..adaptivity.loop import adapt
from ..solution import NO_RUIN, Solution
from .solver import Stationary


def solve_stationary(problem: Problem, tolerance: Tolerance) -> Solution:
    # The time of ruin weighs the claims' far tail heavily.
    is_timed = any(isinstance(source, Accrued) for source in problem.sources)
    far = FarField(Features(problem, 0.0 if is_timed else tolerance.atol))
    features = far.features

    def constant(value: float) -> list[Piecewise]:
        return [Piecewise.constant(value, features.scale)] * problem.states

    if not features.can_be_ruined and problem.is_about_ruin:
        return Solution(
            functions=[constant(0.0)] * len(problem.sources), method="no solve", tolerance=tolerance, note=NO_RUIN
        )
    # A grid could not tell that ruin is certain: a function that is 1 everywhere does not vanish at any upper end.
    reason = "" if problem.killing else far.certain_ruin()
    sides, places = right_sides(far, tolerance, bool(reason))
    if not sides:
        note = f"ruin is certain: {reason}"
        return Solution(functions=[constant(1.0)] * len(places), method="Feller's test", tolerance=tolerance, note=note)
    size = max(side.size for side in sides)
    if not features.is_deep and tolerance.atol / max(size, 1.0) < DEEP_TAIL:
        far = FarField(Features(problem, tolerance.atol / size))

    solution = adapt(Stationary(far, sides, tolerance))
    if places == list(range(len(sides))):
        return solution
    return solution.arranged(lambda solved: [constant(1.0) if place is None else solved[place] for place in places])
