"""Problems without a horizon, in continuous time: the integro-differential equation."""

from dataclasses import replace

import numpy as np

from ..._numerics.interpolants.piecewise import Piecewise
from ..._problem.far_field import FarField
from ..._problem.features import DEEP_TAIL, Features
from ..._problem.problem import Problem
from ..._problem.right_sides import right_sides
from ..._problem.sources import Accrued
from ..._problem.tolerance import Tolerance
from ..adaptivity.budget import ROUNDING
from ..adaptivity.loop import adapt
from ..solution import NO_RUIN, Solution
from ..task import Task
from .solver import Stationary

# A discount that no finite expectation feels, and the size beyond which one shows that it does.
_FAINT_DISCOUNT, _INFINITE = 1e-100, 1e60
_FOR_EVER = "the expectation is infinite, since the surplus may never be ruined; give a discount"


def ultimately(task: Task) -> Solution:
    """The solution with no horizon."""
    return solve_stationary(task.problem, task.tolerance)


def solve_stationary(problem: Problem, tolerance: Tolerance) -> Solution:
    # The time of ruin weighs the claims' far tail heavily.
    is_timed = any(isinstance(source, Accrued) for source in problem.sources)
    far = FarField(Features(problem, 0.0 if is_timed else tolerance.atol))
    features = far.features

    def constant(value: float) -> list[Piecewise]:
        return [Piecewise.constant(value, features.scale)] * problem.states

    if not features.can_be_ruined and problem.is_about_ruin:
        return Solution(
            functions=[constant(0.0)] * len(problem.sources), method="no solve", tolerance=tolerance, reason=NO_RUIN
        )
    # A grid could not tell that ruin is certain: a function that is 1 everywhere does not vanish at any upper end.
    reason = "" if problem.killing else far.certain_ruin()
    if not (problem.killing.rate or (reason and problem.is_about_ruin)) and _may_stay_for_ever(features):
        return _faintly_discounted(problem, tolerance)
    sides, places = right_sides(far, tolerance, bool(reason))
    if not sides:
        note = f"ruin is certain: {reason}"
        return Solution(
            functions=[constant(1.0)] * len(places), method="Feller's test", tolerance=tolerance, reason=note
        )
    size = max(side.size for side in sides)
    if not features.is_deep and tolerance.atol / max(size, 1.0) < DEEP_TAIL:
        far = FarField(Features(problem, tolerance.atol / size))

    solution = adapt(Stationary(far, sides, tolerance))
    if solution.tolerance != tolerance:
        solution = solution.hindered(solution.verdict.obstacle or ROUNDING)
        solution = solution if tolerance.is_default else solution.judged_by(tolerance)
    if places == list(range(len(sides))):
        return solution
    return solution.arranged(lambda solved: [constant(1.0) if place is None else solved[place] for place in places])


def _may_stay_for_ever(features: Features) -> bool:
    """Whether the states that last have no claims, and may come to rest or be held under a barrier."""
    if features.is_struck_everywhere:
        return False
    is_still = not features.diffusion[features.stationary > 0].all() or features.breakpoints.size > 0
    return (
        is_still
        or bool(features.jumps)
        or features.problem.is_reflected
        or not (features.jump_rate or features.problem.is_about_ruin)
    )


def _faintly_discounted(problem: Problem, tolerance: Tolerance) -> Solution:
    """The least solution. Where a path can stay for ever, the undiscounted equation has others too."""
    solution = solve_stationary(replace(problem, killing=replace(problem.killing, rate=_FAINT_DISCOUNT)), tolerance)
    if any(map(_is_huge, solution.all_curves)):
        raise ValueError(_FOR_EVER)
    return solution


def _is_huge(function: Piecewise) -> bool:
    """Far out it may be, by a reward that grows with the surplus."""
    return bool(np.abs(function.coefficients[function.edges[:-1] < 1e15, 0]).max() > _INFINITE)
