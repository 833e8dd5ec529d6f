"""The law of the total time in debt until ruin.

F(u, z) = P(ruin, and at most z in debt) solves the equation of ruin in finite time, with z for t and a clock that runs
only below u = 0. Above, the equation has no derivative in z.
"""

import math
from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._models import Model, problem_of, require_known, ruined_at_zero
from .._problem.ends import Infinite, Robin
from .._problem.far_field import FarField
from .._problem.features import Features
from .._problem.penalties import Severe
from .._problem.problem import Problem, Times
from .._problem.sources import Ruin
from .._problem.tolerance import Tolerance
from .._results.estimate import Estimate
from .answers import Answer, answer
from .at_points import Solver, at_points
from .equation import timed_problem

# If ruin is certain, F tends to a constant that no truncation knows. A barrier far out changes it ever less. The first
# stands so many times beyond the model's own lengths, each next one as many times further, and so many are tried.
_FURTHER, _BARRIERS = 32.0, 6


def debt_solver(model: Model, u: Array, levels: Array, horizon: float | None) -> Solver:
    require_known(model, "debt_time_distribution")
    problem = timed_problem(model, horizon)
    if problem.times and problem.ruin_level < 0 and ((levels >= 0) & (levels < problem.times.horizon)).any():
        raise ValueError(
            "the time in debt and the horizon are two clocks, and one is solved; use simulate with debt_time=True, "
            "or for the mean time in debt expected_reward with a horizon"
        )
    if problem.period:
        raise ValueError("debt_time_distribution is for continuous time; use a RiskModel or a JumpDiffusion")

    def solve(tolerance: Tolerance) -> Answer:
        answers = [_at_level(model, problem, u, float(level), tolerance) for level in levels.flat]
        return Answer(
            [each.results[0] for each in answers], next(filter(None, (each.failure for each in answers)), None)
        )

    return solve


def _at_level(model: Model, problem: Problem, u: Array, level: float, tolerance: Tolerance) -> Answer:
    if level < 0:
        return Answer([Estimate(*np.zeros((2, *u.shape)))])
    if problem.ruin_level >= 0 or level == math.inf or problem.times:
        return at_points(model, problem, u, tolerance)
    if level == 0:  # Ruin must come by one claim from a surplus of 0 or more.
        solvent = ruined_at_zero(model)
        beyond = Ruin(Severe(float(np.nextafter(-problem.ruin_level, math.inf)), -math.inf))
        ((value, error),), failure = at_points(
            solvent, replace(problem_of(solvent), sources=(beyond,)), np.maximum(u, 0), tolerance
        )
        at_once = Estimate(*np.zeros((2, *u.shape)))
        if (is_at_level := u == problem.ruin_level).any():  # A surplus that creeps is ruined there at once.
            (first,), _ = at_points(model, replace(problem, sources=(Ruin(by_claim=False),)), u, tolerance)
            at_once = Estimate(is_at_level * (first.value == 1.0), at_once.error)
        return Answer([Estimate(np.where(u >= 0, value, at_once.value), error * (u >= 0))], failure)
    x = u.ravel() - problem.ruin_level
    times = Times(level, level, is_kept=False, runs_below=-problem.ruin_level, points=tuple(x.tolist()))
    far = FarField(Features(problem, tolerance.atol))
    if not (isinstance(problem.upper, Infinite) and far.certain_ruin()):
        return at_points(model, replace(problem, times=times), u, tolerance)
    return _under_far_barriers(model, replace(problem, times=times), u, tolerance, far.features.scale)


def _under_far_barriers(model: Model, problem: Problem, u: Array, tolerance: Tolerance, scale: float) -> Answer:
    barrier, before = max(scale, u.max() - problem.ruin_level, -problem.ruin_level), np.inf
    half = replace(tolerance, rtol=tolerance.rtol / 2, atol=tolerance.atol / 2)
    for _ in range(_BARRIERS):
        barrier *= _FURTHER
        (curve,), failure = answer(model, replace(problem, upper=Robin.slope(barrier, 0.0)), ["time in debt"], half)
        value, error = curve(u), curve.error(u)
        change, before = np.abs(value - before), value
        if np.all(change <= half.allowed(value) / 2):
            break
    return Answer([Estimate(value, error + change)], failure)
