"""Surfaces for continuous-time models."""

import math
from dataclasses import replace

import numpy as np

from .._base import limits as _limits
from .._base.errors import ConvergenceError, OutOfReach
from .._base.progress import progress
from .._models import ContinuousModel
from .._numerics.interpolants.characteristics import Characteristics
from .._numerics.interpolants.sheets import Sheet, Sheets
from .._numerics.polynomials.panels import sample_points
from .._results.surface import Surface
from . import particles
from .continuous import METHOD, NO_RUIN
from .equation import Boundary, Equation
from .far_field import FarField
from .grid import Grid, fixed_mesh
from .marching import March, initial_state
from .refinement import DEFAULT_ATOL, ROUGH_ATOL, Tolerance, describe
from .time_step import SIZES, Step

# A Krylov space is accurate relative to the largest value, which is about 1.
_LEAST_ATOL = 2e-13
_LOOSER = (1e-10, 1e-7, 1e-5, ROUGH_ATOL, 1e-3, 1e-2, 0.1)
_MOST_WORK = 3e7  # about a minute
_FIXED_STAGES = 3


def ruin_surface(model: ContinuousModel, horizon: float, tolerance: Tolerance, grid: Grid | None) -> Surface:
    far = FarField(Equation(model, DEFAULT_ATOL))
    equation = far.equation
    if tolerance.is_default and equation.law and equation.law._table.has_atoms:
        tolerance = replace(tolerance, atol=ROUGH_ATOL * (10 if grid else 1))
    info = describe(
        model, "probability of ruin by time t", f"{METHOD}, with Krylov time steps", tolerance, grid is None
    )
    if equation.law is None and equation.boundary is not Boundary.CREEPS:
        nothing = Sheet(np.array([0.0, equation.scale]), np.zeros((1, 1, 1)), np.zeros(3), np.zeros(3))
        return Surface(Sheets(np.array([0.0, horizon]), (nothing,)), replace(info, note=NO_RUIN))
    may_loosen = tolerance.is_default and bool(equation.kinks.size or equation.breakpoints.size)
    function, met, cause = adaptive(far, horizon, tolerance, may_loosen, grid is None)
    if grid and isinstance(function, Sheets):
        function = _measured_against(fixed_sheets(far, function, grid), function)
    else:
        info = replace(info, rtol=met.rtol, atol=met.atol, note=met.remark)
    if isinstance(function, Sheets):
        widest = max(function.sheets, key=lambda sheet: sheet.edges.size).coefficients.shape
        upper = model.ruin_level + max(float(sheet.edges[-1]) for sheet in function.sheets)
        info = replace(info, cells=widest[0], order=widest[1], upper=upper)
    else:
        method = particles.METHOD + (f", then {info.method}" if function.later else "")
        info = replace(info, method=method)._on(function.at(horizon))
    surface = Surface(function, info)
    if met != tolerance and not grid and not (may_loosen and met.atol <= ROUGH_ATOL):
        raise tolerance.failure(met.floor / tolerance.floor, met.floor, "worst", cause, surface)
    return surface


def adaptive(
    far: FarField, horizon: float, tolerance: Tolerance, may_loosen: bool, may_move: bool
) -> tuple[Sheets | Characteristics, Tolerance, str]:
    """The surface, the tolerance that it meets, and why that is looser than the one asked for, if it is."""
    aim, strictness = replace(tolerance, atol=max(tolerance.atol, _LEAST_ATOL)), 1.0
    cause = "rounding allows no better in finite time" if aim != tolerance else ""
    with progress("ruin surface") as report:
        while aim.atol < 0.5:
            is_optional = may_loosen and aim.atol < ROUGH_ATOL
            start, budget = None, _MOST_WORK / (8 if is_optional else 1)
            try:
                start = particles.follow_kinks(far, horizon, aim, strictness, report) if may_move else None
                if start and start.level_times[-1] == horizon:
                    return start, aim, cause
                sheets = March(far, horizon, aim, 1.0 if start else strictness, budget).run(report, start)
                return replace(start, later=sheets) if start else sheets, aim, cause
            except OutOfReach as obstacle:
                may_retry = strictness == 1 if start else obstacle.excess < 10 and strictness > 0.1
                if may_retry and not is_optional:
                    strictness /= 4
                    continue
                cause, strictness = cause or str(obstacle), 1.0
                aim = replace(aim, atol=next(atol for atol in (*_LOOSER, 1.0) if atol > 3 * aim.atol))
    raise ConvergenceError(f"no tolerance can be met for this surface, because {cause}")


def fixed_sheets(far: FarField, refined: Sheets, grid: Grid) -> Sheets:
    """The surface on a fixed grid, with no errors. The `refined` one lends its upper end and its time steps."""
    equation, horizon = far.equation, float(refined.times[-1])
    reach = max(sheet.edges[-1] for sheet in refined.sheets)
    first = equation.first_block(1 / horizon)
    mesh = fixed_mesh(grid, equation.model.ruin_level, first, reach, equation.cuts(reach))
    early = replace(refined, relative=0.0, corner_error=refined.corner_error * (1 + refined.relative))
    times, stages = refined.times, SIZES[-1]
    if early.diffusion:  # While the corner's layer is far thinner than the nodes' spacing, one step will do.
        unseen = min((mesh.width[0] / grid.order**2) ** 2 / early.diffusion, horizon) / 100
        times = np.append(times[0], times[1:][times[1:] > unseen])
    if grid.steps:
        times, stages = np.append(times[0], np.linspace(0, horizon, grid.steps + 1)[1:]), _FIXED_STAGES
    numbers = mesh.size * grid.order * (stages + 1) * (times.size - 1)
    if numbers > _limits.SURFACE_NUMBERS:
        raise ValueError(
            f"the surface would hold {numbers:,} numbers, and the limit is {_limits.SURFACE_NUMBERS:,}; "
            "lower cells or steps, or give a tolerance instead of a grid"
        )
    operator = equation.operator(equation.assemble(mesh, grid.order), grid.order)
    state, sheets = initial_state(early, mesh, grid.order).coefficients, []
    for duration in np.diff(times):
        size = SIZES[-3] if grid.steps else stages
        solution = Step(operator, state, duration, 2 * stages if grid.steps else size).solution(size, stages)
        state = solution.sum(axis=2)
        sheets.append(Sheet(mesh.edges, solution, *np.zeros((2, mesh.size + 2))))
    return replace(early, times=times, sheets=tuple(sheets))


def _measured_against(function: Sheets, exact: Sheets) -> Sheets:
    """`function` with errors taken from a surface that was refined to a tolerance."""
    sheets = []
    for sheet, start, end in zip(function.sheets, function.times, function.times[1:], strict=False):
        first, last = exact.times.searchsorted(start, side="right") - 1, exact.times.searchsorted(end)
        errors = np.zeros((2, sheet.errors.size))
        for k in range(first, last):
            low, high = max(start, exact.times[k]), min(end, exact.times[k + 1])
            t = sample_points(np.array([low]), np.array([high]), 12 + math.ceil(30 / (last - first)))[0]
            edges = np.union1d(np.union1d(sheet.edges, exact.sheets[k].edges), [2 * sheet.edges[-1]])
            x = sample_points(edges[:-1], edges[1:], 16).reshape(-1, 1)
            gaps = (
                1.3 * np.abs(function(x, t) - exact(x, t)) + exact.error(x, t),
                1.3 * np.abs(function.slope(x, t) - exact.slope(x, t)) + exact.slope_error(x, t),
            )
            for row, gap in zip(errors, gaps, strict=True):
                np.maximum.at(row, sheet.edges.searchsorted(x[:, 0], side="right"), gap.max(axis=1))
        sheets.append(sheet._replace(errors=errors[0], slope_errors=errors[1]))
    return replace(function, sheets=tuple(sheets))
