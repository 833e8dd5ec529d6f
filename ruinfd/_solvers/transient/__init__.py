"""Problems with a horizon, in continuous time: the partial integro-differential equation.

There are two solvers. The mesh is of high order, and takes any problem. Moving nodes are of low order, and keep kinks
and jumps sharp. The other routes restate a problem for those, or sum it exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.progress import progress
from ..._numerics.interpolants.adjusted import Framed, behind_front
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.interpolants.sheets import Sheet, Sheets
from ..._problem.clock import steady_problem
from ..._problem.frame import moving_frame
from ..._problem.problem import Times
from ..._problem.tolerance import Tolerance, rounded_up
from ..adaptivity.budget import ROUNDING
from ..adaptivity.loop import MOST_SECONDS, OPTIONAL_SECONDS, PATIENCE, TOO_COSTLY, Effort, adapt
from ..adaptivity.loosening import NEAR_MISS, USEFUL, accepted, if_useful, ratio_to, within
from ..solution import NO_RUIN, Solution, Status
from ..task import Task
from .horizons import Interpolation
from .lattice import LatticeRecursion
from .mesh_solver import MeshSolver
from .nodes import NodeSolver

# Of the solution's size: the noise of a Krylov space, after the truncation's bound has magnified it.
_LEAST_ATOL = 2e-13
_SAMPLED = 0.5  # of a tolerance: what samples of the error may show, for it to hold between them
_FADED = 0.01  # of atol. A jump that has shrunk to this needs no frame in which the terms would change with time.
_MESH_SECONDS = 25.0  # that a mesh may take for a default if nothing else is left
_QUICK_LATTICE = 0.3  # seconds: about what a mesh takes for kinks that are still sharp
# The seconds that a mesh is given before the nodes: enough for most samples of losses, and for nearly all.
_LEAST_TRIAL, _MOST_TRIAL = 0.15, 2.0
_CHEAP_NODES = 0.3  # seconds: about what they take for a few claims
# In place of a default, rtol is this for each jump that is expected and once more. That keeps the work of the nodes the
# same, and suits a capital, which is the less sensitive the more claims there are.
_ROUGH_RTOL = 1e-4
_ROUGH_FLOOR = 3e-3  # atol is that rtol for a solution this much smaller than its size, which takes in 0.5%
_VALUE_FLOOR = 0.05  # the same for a payoff, a reward or a target, whose far tail sets no capital
_SHARP_JUMPS = 8.0  # After so many expected jumps a mesh is first tried, for the rest of a surface.
_LATER = 3.0  # If it fails, it is tried from so many times later.


def by_horizons(task: Task) -> Solution:
    """The surface of a model that depends on time, from a solve for each of several horizons."""
    return within(task.tolerance, lambda aim: Interpolation(task, aim).solution(), _rough(task), _is_hopeless(task))


def without_ruin(task: Task) -> Solution | None:
    """The solution 0, if all that counts is a ruin that cannot come."""
    features, times = task.features, task.times
    if features.can_be_ruined or not task.problem.is_about_ruin:
        return None
    nothing = Sheet(np.array([0.0, features.scale]), np.zeros((1, 1, 1)), np.zeros(3), np.zeros(3))
    zero = (
        Sheets(np.array([0.0, times.horizon]), (nothing,)) if times.is_kept else Piecewise.constant(0.0, features.scale)
    )
    return Solution(
        functions=[[zero] * task.problem.states], method="no solve", tolerance=task.tolerance, reason=NO_RUIN
    )


def on_own_clock(task: Task) -> Solution | None:
    """The solution for constant terms, if the terms all change by one factor."""
    steady = steady_problem(task.features, task.times)
    return task.solve(steady, task.tolerance, task.on_one_mesh) if steady else None


def in_moving_frame(task: Task) -> Solution | None:
    """ψ ahead of the jump that a negative drift makes, if no path can cross that jump."""
    frame, times = moving_frame(task.features, task.times), task.times
    has_faded = task.features.jump_rate * times.earliest > -math.log(_FADED * task.tolerance.floor)
    if frame is None or (has_faded and not frame.is_steady):
        return None

    def in_place(ahead: Any) -> Any:
        return Framed(ahead, frame.front) if times.is_kept else behind_front(ahead, frame.front, times.horizon)

    solution = task.solve(frame.problem, task.tolerance, task.on_one_mesh or times.is_kept)
    solution = solution.arranged(lambda functions: [[in_place(ahead) for ahead in functions[0]]])
    return replace(solution, method=f"{solution.method}, in a frame that moves with the drift", reason="")


def on_short_lattice(task: Task) -> Solution | None:
    """ψ by an exact recursion, if the claims lie on a lattice and that is as quick as a mesh."""
    return _on_lattice(task, _QUICK_LATTICE)


def on_long_lattice(task: Task) -> Solution | None:
    """The same, after a mesh has failed."""
    return _on_lattice(task, _QUICK_LATTICE * 3 if task.tolerance.is_default else OPTIONAL_SECONDS)


def _on_lattice(task: Task, seconds: float) -> Solution | None:
    if task.times.is_kept or task.on_one_mesh:
        return None
    exact = LatticeRecursion.if_suited(task.far, task.times.horizon, task.tolerance)
    return adapt(exact) if exact and exact.seconds(exact.first()) < seconds else None


def on_mesh_briefly(task: Task) -> Solution | None:
    """The solution on a mesh, if that takes no longer than moving nodes would."""
    if not _may_move_nodes(task):
        return None
    if task.features.is_still:
        # Jumps then stand on the edges of cells. A mesh decides the ties of claims there, but not those of a payoff.
        return None if task.side.payoff and task.side.cuts.size else _on_mesh_within(task, _MOST_TRIAL)
    if _is_hopeless(task) or _holds_a_jump(task):
        return None
    seconds = min(max(_seconds_on_nodes(task), _LEAST_TRIAL), _MOST_TRIAL)
    aim = replace(task.tolerance, is_optional=task.tolerance.is_default)
    solution = _on_mesh(task, task.times, aim, Effort(seconds, seconds / 2))
    rough = _rough(task)  # The dearer the nodes are, the less they gain by a near miss.
    return accepted(solution, rough and rough.widened(max(seconds / _CHEAP_NODES, 1.0)), task.times.earliest)


def on_moving_nodes(task: Task) -> Solution | None:
    """The solution on moving nodes, if there are kinks or jumps. A mesh takes over a surface once those have faded."""
    most = 2 * OPTIONAL_SECONDS if task.tolerance.is_default else MOST_SECONDS / 2
    if not _may_move_nodes(task):
        return None
    if _seconds_on_nodes(task) > most:
        if task.tolerance.is_default:
            return None
        # What they reach by default is still the best result, and the ground for advice.
        usual = on_moving_nodes(Task(task.problem, Tolerance.of(None, None), task.on_one_mesh, task.solve))
        return usual and usual.judged_by(task.tolerance).hindered(TOO_COSTLY)
    times, aim = task.times, _rough(task) or task.tolerance
    seconds = min(OPTIONAL_SECONDS, NodeSolver(task.far, task.side, times, aim, lambda _: None).seconds())
    for start in _hand_overs(task):
        try:
            later = _on_mesh(task, replace(times, earliest=start), aim, Effort(seconds, seconds / 2))
        except OutOfReach:
            continue
        if later.status is Status.MET:
            early = _on_nodes(task, replace(times, horizon=start), aim)
            surfaces: Sequence[Any] = early.functions[0]
            spliced = [replace(own, later=rest) for own, rest in zip(surfaces, later.functions[0], strict=True)]
            return replace(early, functions=[spliced], method=f"{early.method}, then {later.method}")
    return _on_nodes(task, times, aim)


def on_mesh(task: Task) -> Solution:
    """The solution on a mesh, with all the patience that there is."""
    return _on_mesh_within(task, _MESH_SECONDS if task.tolerance.is_default else MOST_SECONDS)


def _on_mesh_within(task: Task, seconds: float) -> Solution:
    def solve(aim: Tolerance) -> Solution:
        return _on_mesh(task, task.times, aim, Effort(seconds, min(seconds, PATIENCE)))

    return within(task.tolerance, solve, _rough(task), _is_hopeless(task), task.times.earliest)


def _on_mesh(task: Task, times: Times, aim: Tolerance, effort: Effort) -> Solution:
    reachable = replace(aim, atol=max(aim.atol, rounded_up(_LEAST_ATOL * (task.side.size if aim.is_default else 1.0))))
    if (times, reachable) not in task.begun:
        task.begun.clear()
        task.begun[times, reachable] = MeshSolver(task.far, task.side, times, reachable, task.on_one_mesh)
    with progress("finite time") as report:
        solution: Solution = task.begun[times, reachable].solution(effort, report)
    if reachable == aim:
        return solution
    solution = solution.hindered(solution.verdict.obstacle or ROUNDING)
    if not aim.is_default:
        return solution.judged_by(aim)
    # A default atol is lost in the rounding of an amount in money, but only where that amount is next to nothing.
    is_met = solution.status is Status.MET and ratio_to(aim, solution, times.earliest) <= _SAMPLED
    return replace(solution, tolerance=aim) if is_met else solution


def _on_nodes(task: Task, times: Times, aim: Tolerance) -> Solution:
    with progress("finite time") as report:
        solution = adapt(NodeSolver(task.far, task.side, times, aim, report))
    solution = if_useful(solution, times.earliest)
    return accepted(solution, aim.widened(NEAR_MISS) if aim.is_default else None, times.earliest)


def _may_move_nodes(task: Task) -> bool:
    """Whether moving nodes can serve, and have something to follow."""
    features, side = task.features, task.side
    if features.jumps and not _starts_rough(task):  # With a `Jump`, they serve only for what an end sends out.
        return False
    return not task.on_one_mesh and _is_sharp(task) and NodeSolver.suits(features, side)


def _seconds_on_nodes(task: Task) -> float:
    times = replace(task.times, horizon=next(iter(_hand_overs(task)), task.times.horizon))
    return NodeSolver(task.far, task.side, times, _rough(task) or task.tolerance, lambda _: None).seconds()


def _hand_overs(task: Task) -> list[float]:
    """The times from which a mesh may take over a surface. None is so late that it would save little."""
    times, rate = task.times, task.features.jump_rate
    if not (times.is_kept and rate):
        return []
    starts = _SHARP_JUMPS / rate * _LATER ** np.arange(20)
    return list(starts[(starts > times.earliest) & (starts < times.horizon / 2)].tolist())


def _is_sharp(task: Task) -> bool:
    """Whether the solution has kinks or jumps."""
    features, side = task.features, task.side
    return features.has_atoms or task.has_front or features.is_rough or bool(side.cuts.size) or _starts_rough(task)


def _starts_rough(task: Task) -> bool:
    """Whether an end sends out a jump or a kink that no variance smooths, since its condition fails at t = 0."""
    features, side = task.features, task.side
    return features.end < math.inf and bool(side.datum or side.payoff) and not features.diffusion[:, -1].all()


def _holds_a_jump(task: Task) -> bool:
    """Whether the jump from the ruin level or from a target is still too high for a mesh at the times wanted."""
    features, side = task.features, task.side
    is_sent = _starts_rough(task) and not features.problem.is_reflected and bool(side.datum) and not side.payoff
    is_sent |= task.has_front and not side.payoff and bool(side.creeping or side.power)
    return is_sent and features.jump_rate * task.times.earliest < _SHARP_JUMPS / 2


def _is_hopeless(task: Task) -> bool:
    """Whether a mesh cannot meet a default, because kinks or jumps are wanted from the moment they arise."""
    return not task.times.earliest and (task.features.has_atoms or task.has_front or _starts_rough(task))


def _rough(task: Task) -> Tolerance | None:
    """The aim in place of a default that kinks or jumps put out of reach."""
    tolerance, size = task.tolerance, task.side.size
    if not (tolerance.is_default and _is_sharp(task)):
        return None
    if not task.times.earliest:
        return tolerance.rough(size)
    rtol = rounded_up(min(_ROUGH_RTOL * (1 + task.features.jump_rate * task.times.horizon), USEFUL))
    floor = _ROUGH_FLOOR if task.problem.is_about_ruin else _VALUE_FLOOR
    return replace(tolerance, rtol=rtol, atol=rounded_up(floor * rtol * size))
