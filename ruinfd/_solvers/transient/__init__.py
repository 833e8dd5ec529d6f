"""Problems with a horizon, in continuous time: the partial integro-differential equation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.progress import progress
from ..._numerics.interpolants.characteristics import Characteristics
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.interpolants.sheets import Sheet, Sheets
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.problem import Problem, Times
from ..._problem.right_sides import RightSide, right_sides
from ..._problem.tolerance import DEFAULT_ATOL, Regularity, Tolerance
from ..adaptivity.budget import ROUNDING
from ..adaptivity.loop import adapt, within
from ..solution import NO_RUIN, Solution
from .characteristics import HANDED_OVER, THINNING, FollowedKinks
from .lead_in import LeadIn
from .marching import March
from .on_grid import surface_on_grid
from .start import Start, corner_start

_LEAST_ATOL = 2e-13  # The noise of a Krylov space, after the truncation's bound has magnified it.
_LEAD_IN = 0.5  # of the tolerance, for the solution at the earliest time wanted

_Report = Callable[[float], None]


def solve_transient(problem: Problem, times: Times, tolerance: Tolerance, on_one_mesh: bool = False) -> Solution:
    """With `on_one_mesh` the solution can be repeated on a fixed grid."""
    far = FarField(Features(problem, DEFAULT_ATOL))
    features = far.features
    if not features.can_be_ruined:
        return Solution(
            functions=[[_zero(features.scale, times)] * problem.states],
            method="no solve",
            tolerance=tolerance,
            note=NO_RUIN,
        )
    (side,), _ = right_sides(far, tolerance, is_certain=False)
    with progress("finite time") as report:

        def solve(aim: Tolerance) -> Solution:
            reachable = replace(aim, atol=max(aim.atol, _LEAST_ATOL))
            solution = _solve(far, side, times, reachable, on_one_mesh, report)
            return (
                solution
                if reachable == aim
                else solution.judged_by(aim).hindered(solution.verdict.obstacle or ROUNDING)
            )

        return within(tolerance, _regularity(features, times), solve)


def _regularity(features: Features, times: Times) -> Regularity:
    if times.earliest:
        return Regularity.FADING_KINKS if features.has_atoms or features.is_rough else Regularity.SMOOTH
    return Regularity.STEPS if features.has_atoms else Regularity.KINKS if features.is_rough else Regularity.SMOOTH


def _zero(scale: float, times: Times) -> Sheets | Piecewise:
    if not times.is_kept:
        return Piecewise.constant(0.0, scale)
    nothing = Sheet(np.array([0.0, scale]), np.zeros((1, 1, 1)), np.zeros(3), np.zeros(3))
    return Sheets(np.array([0.0, times.horizon]), (nothing,))


def _solve(
    far: FarField, side: RightSide, times: Times, tolerance: Tolerance, on_one_mesh: bool, report: _Report
) -> Solution:
    if not times.is_kept:
        return adapt(LeadIn(far, side, times.horizon, False, tolerance, report))
    if times.earliest:
        return _after_lead_in(far, side, times, tolerance, report)
    if follows := None if on_one_mesh else FollowedKinks.if_suited(far, times.horizon, tolerance, report):
        return _after_kinks(far, side, times, follows, report)
    start = corner_start(far.features, tolerance, times.horizon)
    solution = adapt(March(far, side, start, times.horizon, tolerance, report))
    return replace(solution, on_grid=partial(surface_on_grid, far.features, side, start, solution))


def _after_lead_in(far: FarField, side: RightSide, times: Times, tolerance: Tolerance, report: _Report) -> Solution:
    # A time belongs to the step that ends there, so the steps that are held to the tolerance start just before it.
    time, share = (
        times.earliest * (1 - 2.0**-20),
        replace(tolerance, rtol=_LEAD_IN * tolerance.rtol, atol=_LEAD_IN * tolerance.atol),
    )
    early = adapt(LeadIn(far, side, time, True, share, report))
    curves, surfaces = early.functions
    reached = tolerance.widened(early.verdict.ratio) if early.verdict.ratio > 1 else tolerance
    start = Start(time, list(curves), [0.0] * len(curves), early.verdict.ratio * share.floor / reached.floor)
    later = adapt(March(far, side, start, times.horizon, reached, report))
    joined = [
        replace(second, times=np.append(first.times, second.times[1:]), sheets=first.sheets + second.sheets)
        for first, second in zip(surfaces, later.functions[0], strict=True)
    ]
    solution = replace(later, functions=[joined]).judged_by(tolerance)
    return solution.hindered(early.verdict.obstacle or later.verdict.obstacle)


def _after_kinks(far: FarField, side: RightSide, times: Times, follows: FollowedKinks, report: _Report) -> Solution:
    """Moving nodes while the kinks are sharp, and then a mesh."""
    early, tolerance = adapt(follows), follows.tolerance
    surface: Characteristics = early.functions[0][0]
    time, error = float(surface.level_times[-1]), float(surface.errors[-1])
    if time == times.horizon:
        return early
    reached = replace(tolerance, atol=max(tolerance.atol, error / HANDED_OVER))
    # The mesh starts from all the nodes, so what thinning them would have added is not handed on.
    start = Start(time, [surface.at(time)], [0.0], error / reached.floor - THINNING * (reached == tolerance))
    later = adapt(March(far, side, start, times.horizon, reached, report)).judged_by(tolerance)
    return Solution(
        functions=[[replace(surface, later=later.functions[0][0])]],
        method=f"{early.method}, then {later.method}",
        tolerance=tolerance,
        verdict=early.verdict if early.verdict.ratio > 1 else later.verdict,
    )
