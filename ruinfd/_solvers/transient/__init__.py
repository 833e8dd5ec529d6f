"""Problems with a horizon, in continuous time: the partial integro-differential equation."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.progress import progress
from ..._numerics.interpolants.adjusted import Framed, behind_front
from ..._numerics.interpolants.characteristics import Characteristics
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.interpolants.sheets import Sheet, Sheets
from ..._problem.clock import on_own_clock
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.frame import moving_frame
from ..._problem.problem import Problem, Times
from ..._problem.right_sides import RightSide, right_sides
from ..._problem.tolerance import DEFAULT_ATOL, Regularity, Tolerance
from ..adaptivity.budget import ROUNDING
from ..adaptivity.loop import Effort, adapt, within
from ..solution import NO_RUIN, Solution
from .characteristics import FollowedKinks
from .horizons import Interpolation
from .lattice import LatticeRecursion
from .mesh_solver import MeshSolver

_LEAST_ATOL = 2e-13  # The noise of a Krylov space, after the truncation's bound has magnified it.
_FADED = 0.01  # of atol. A jump that has shrunk to this needs no frame, in which the terms would change with time.
# Moving nodes take about a second for three digits and a few claims. That grows like the square of the claims, and
# tenfold with each digit.
_FEW_CLAIMS, _NODES_REACH = 50, 3e-5
_FIRST_TRY, _ONE_MESH = 1.5, 25.0  # the seconds that one mesh may take, with and without another way to fall back on
_LATTICE_FIRST, _LATTICE_LAST = 0.3, 5.0  # the seconds that an exact recursion may take, before and after a mesh
_FRONT = "ψ jumps where the negative drift alone brings ruin; that needs some 25 jumps before the horizon, or simulate"

_Report = Callable[[float], None]


def solve_transient(problem: Problem, times: Times, tolerance: Tolerance, on_one_mesh: bool = False) -> Solution:
    """With `on_one_mesh` the solution can be repeated on a fixed grid."""
    if problem.schedule and problem.schedule.is_calendar and times.is_kept:
        regularity = _regularity(Features(problem, DEFAULT_ATOL), times)
        return within(tolerance, regularity, lambda aim: Interpolation(problem, times, aim, solve_transient).solution())
    features = Features(problem.by(times), DEFAULT_ATOL)
    if (steady := on_own_clock(features, times)) and steady.times:
        return solve_transient(steady, steady.times, tolerance, on_one_mesh)
    frame = moving_frame(features, times)
    has_faded = features.jump_rate * times.earliest > -math.log(_FADED * tolerance.floor)
    if frame is None or (has_faded and not frame.is_steady):
        solution = _solve_as_posed(features, times, tolerance, on_one_mesh)
        has_front = solution.verdict.ratio > 1 and any(each.creeps_by_drift(features.scale) for each in features.local)
        if frame is None or not has_front:
            return solution.hindered(_FRONT) if has_front else solution

    def in_place(ahead: Any) -> Any:
        return Framed(ahead, frame.front) if times.is_kept else behind_front(ahead, frame.front, times.horizon)

    solution = _solve_as_posed(Features(frame.problem, DEFAULT_ATOL), times, tolerance, on_one_mesh or times.is_kept)
    solution = solution.arranged(lambda functions: [[in_place(ahead) for ahead in functions[0]]])
    return replace(solution, method=f"{solution.method}, in a frame that moves with the drift", note="")


def _solve_as_posed(features: Features, times: Times, tolerance: Tolerance, on_one_mesh: bool) -> Solution:
    if not features.can_be_ruined and features.problem.is_about_ruin:
        zero = [_zero(features.scale, times)] * len(features.local)
        return Solution(functions=[zero], method="no solve", tolerance=tolerance, note=NO_RUIN)
    far = FarField(features)
    (side,), _ = right_sides(far, tolerance, is_certain=False)
    with progress("finite time") as report:

        def solve(aim: Tolerance) -> Solution:
            reachable = replace(aim, atol=max(aim.atol, _LEAST_ATOL))
            solution = _solve(far, side, times, reachable, on_one_mesh, report)
            if reachable == aim:
                return solution
            return solution.judged_by(aim).hindered(solution.verdict.obstacle or ROUNDING)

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
    if not (times.is_kept or on_one_mesh) and (exact := LatticeRecursion.if_suited(far, times.horizon, tolerance)):
        if (seconds := exact.seconds(exact.first())) < _LATTICE_FIRST:
            return adapt(exact)
        solution = _from_earliest(far, side, times, tolerance, on_one_mesh, report)
        return adapt(exact) if solution.verdict.ratio > 1 and seconds < _LATTICE_LAST else solution
    if times.earliest:
        return _from_earliest(far, side, times, tolerance, on_one_mesh, report)
    if follows := None if on_one_mesh else FollowedKinks.if_suited(far, times, tolerance, report):
        return _after_kinks(far, side, times, follows, report)
    return MeshSolver(far, side, times, tolerance, Effort(_ONE_MESH), report).solution()


def _from_earliest(
    far: FarField, side: RightSide, times: Times, tolerance: Tolerance, on_one_mesh: bool, report: _Report
) -> Solution:
    """On one mesh. If kinks are too sharp for that, on nodes that move with them."""
    loosest, follows = tolerance.widened(tolerance.slack), None
    is_cheap = far.features.claim_rate * times.horizon < _FEW_CLAIMS and loosest.rtol + loosest.atol > _NODES_REACH
    if is_cheap and not on_one_mesh:
        follows = FollowedKinks.if_suited(far, times, loosest, report)
    effort = Effort(_FIRST_TRY, _FIRST_TRY / 2) if follows else Effort(_ONE_MESH)
    solution = MeshSolver(far, side, times, tolerance, effort, report, is_plain=on_one_mesh).solution()
    if solution.verdict.ratio <= tolerance.slack or not follows:
        return solution
    try:
        second = adapt(follows).judged_by(tolerance)
    except OutOfReach:
        return solution
    return min(solution, second, key=lambda each: each.verdict.ratio)


def _after_kinks(far: FarField, side: RightSide, times: Times, follows: FollowedKinks, report: _Report) -> Solution:
    """Moving nodes while the kinks are sharp, and then a mesh."""
    early, tolerance = adapt(follows), follows.tolerance
    surface: Characteristics = early.functions[0][0]
    time = float(surface.level_times[-1])
    if time == times.horizon:
        return early
    solver = MeshSolver(far, side, replace(times, earliest=time), tolerance, Effort(_ONE_MESH), report, is_plain=True)
    later = adapt(solver)  # It holds the steps from that time on.
    return Solution(
        functions=[[replace(surface, later=later.functions[0][0])]],
        method=f"{early.method}, then {later.method}",
        tolerance=tolerance,
        verdict=early.verdict if early.verdict.ratio > 1 else later.verdict,
    )
