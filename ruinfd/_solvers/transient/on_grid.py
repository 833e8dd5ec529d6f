"""A problem with times on a fixed grid, with no error estimate."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base import limits
from ..._base.types import NOTHING, Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.interpolants.sheets import Sheet
from ..._problem.features import Features
from ..._problem.sides import RightSide
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.meshes import first_block, fixed_mesh
from ..._schemes.galerkin.operator import Galerkin
from ..._schemes.galerkin.resolvent import describe_method
from ..._schemes.grid import Grid
from ..solution import Solution
from .start import Start
from .stepper import KrylovStepper, Stepper, stepper_for

# Equal steps use Radau's rule with three stages, whose polynomial is of order 4, in a space that adds no error to that.
_EQUAL_STAGES, _EQUAL_SPACE = 3, 25


def on_grid(
    features: Features, side: RightSide, start: Start, stops: Array, upper: float, tolerance: Tolerance, grid: Grid
) -> Solution:
    """A refined solution lends the `stops` of its time steps, its `upper` end and its `tolerance`."""
    problem = features.problem
    cuts = np.append(features.cuts(upper), side.cuts)
    mesh = fixed_mesh(grid, features.ruin_level, first_block(features, 1 / stops[-1]), upper, cuts)
    stops, is_kept = _stops(features, start, stops, mesh, grid), bool(problem.times and problem.times.is_kept)
    terms = (_EQUAL_STAGES if grid.steps else KrylovStepper.degrees[-1]) + 1
    numbers = problem.states * mesh.size * grid.order * terms * (stops.size - 1 if is_kept else 1)
    if numbers > limits.SURFACE_NUMBERS:
        raise ValueError(
            f"the surface would hold {numbers:,} numbers, and the limit is {limits.SURFACE_NUMBERS:,}; "
            "lower cells or steps, or give a tolerance instead of a grid"
        )
    scheme = Galerkin(features)
    stepper = stepper_for(scheme, scheme.operators(mesh, [grid.order])[0], side, tolerance)
    v, paths = start.on(mesh, grid.order), list[Array]()
    for time, stop in pairwise(stops.tolist()):
        path, v = _step(stepper, v, time, stop - time, bool(grid.steps), is_kept)
        paths += [path] * is_kept
    functions: list[Any] = [Piecewise(mesh.edges, each, np.zeros(mesh.size)) for each in v]
    for state in range(problem.states * is_kept):
        early, no_errors = start.corners[state], np.zeros(mesh.size + 2)
        sheets = tuple(Sheet(mesh.edges, path[state], no_errors, no_errors) for path in paths)
        corner_error = early.corner_error * (1 + early.relative)
        functions[state] = replace(early, times=stops, sheets=sheets, relative=0.0, corner_error=corner_error)
    method = f"{describe_method(stepper.resolvent)}, with equal Radau steps" if grid.steps else stepper.method
    return Solution(functions=[functions], method=method, tolerance=tolerance)


def _stops(features: Features, start: Start, refined: Array, mesh: Mesh, grid: Grid) -> Array:
    first, horizon, schedule = refined[0], refined[-1], features.problem.schedule
    if grid.steps:
        equal = np.linspace(0, horizon, grid.steps + 1)[1:]
        return np.append(first, np.union1d(equal, schedule.breakpoints if schedule else NOTHING))
    # While the corner is far thinner than the nodes' spacing, one step will do.
    if diffusion := max(corner.diffusion for corner in start.corners):
        unseen = min((mesh.width[0] / grid.order**2) ** 2 / diffusion, horizon) / 100
        return np.append(first, refined[1:][refined[1:] > unseen])
    return refined


def _step(
    stepper: Stepper, v: Array, time: float, duration: float, is_equal: bool, is_kept: bool
) -> tuple[Array, Array]:
    """The path and its end. That is accurate also after a corner, which no one polynomial follows."""
    if is_equal and isinstance(stepper, KrylovStepper):
        path = stepper.begin_with(v, duration, 2 * _EQUAL_STAGES).collocated(_EQUAL_SPACE, _EQUAL_STAGES)
        return path, path.sum(axis=-1)
    level = stepper.degrees.index(_EQUAL_STAGES) if is_equal else len(stepper.degrees) - 1
    step = stepper.begin(v, time, duration, level)
    end = step.end(level)
    return step.path(level) if is_kept else end, end[..., 0]
