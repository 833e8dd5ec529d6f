"""A problem with times on a fixed grid, with no error estimate."""

from dataclasses import replace

import numpy as np

from ..._base import limits
from ..._numerics.interpolants.sheets import Sheet, Sheets
from ..._problem.features import Features
from ..._problem.right_sides import RightSide
from ..._schemes.galerkin.meshes import first_block, fixed_mesh
from ..._schemes.galerkin.operator import Galerkin
from ..._schemes.galerkin.resolvent import describe_method
from ..._schemes.grid import Grid
from ..solution import Solution
from .start import Start
from .stepper import KrylovStepper

# Equal steps use Radau's rule with three stages, whose polynomial is of order 4, in a space that adds no error to that.
_EQUAL_STAGES, _EQUAL_SPACE = 3, 25


def surface_on_grid(features: Features, side: RightSide, start: Start, refined: Solution, grid: Grid) -> Solution:
    """The `refined` surface lends its upper end and its time steps."""
    surfaces: list[Sheets] = refined.functions[0]
    times, upper = surfaces[0].times, max(float(sheet.edges[-1]) for sheet in surfaces[0].sheets)
    mesh = fixed_mesh(grid, features.ruin_level, first_block(features, 1 / times[-1]), upper, features.cuts(upper))
    size = stages = KrylovStepper.degrees[-1]
    if diffusion := max(start.diffusions):  # While the corner is far thinner than the nodes' spacing, one step will do.
        unseen = min((mesh.width[0] / grid.order**2) ** 2 / diffusion, times[-1]) / 100
        times = np.append(times[0], times[1:][times[1:] > unseen])
    if grid.steps:
        times, size, stages = (
            np.append(times[0], np.linspace(0, times[-1], grid.steps + 1)[1:]),
            _EQUAL_SPACE,
            _EQUAL_STAGES,
        )
    numbers = len(surfaces) * mesh.size * grid.order * (stages + 1) * (times.size - 1)
    if numbers > limits.SURFACE_NUMBERS:
        raise ValueError(
            f"the surface would hold {numbers:,} numbers, and the limit is {limits.SURFACE_NUMBERS:,}; "
            "lower cells or steps, or give a tolerance instead of a grid"
        )
    stepper = KrylovStepper(Galerkin(features).operators(mesh, [grid.order])[0], side)
    v, paths, no_errors = start.on(mesh, grid.order), [], np.zeros(mesh.size + 2)
    for duration in np.diff(times):
        paths.append(stepper.begin_with(v, duration, 2 * stages if grid.steps else size).collocated(size, stages))
        v = paths[-1].sum(axis=-1)
    functions = [
        replace(
            surface,
            times=times,
            sheets=tuple(Sheet(mesh.edges, path[state], no_errors, no_errors) for path in paths),
            relative=0.0,
            corner_error=surface.corner_error * (1 + surface.relative),
        )
        for state, surface in enumerate(surfaces)
    ]
    steps = "equal Radau steps" if grid.steps else "Krylov time steps"
    return replace(refined, functions=[functions], method=f"{describe_method(stepper.resolvent)}, with {steps}")
