"""A problem on fixed grids, beside one solution that was refined to a tolerance and so measures their errors.

Two fixed grids with the same upper end can agree and both be wrong, so comparing those would not do.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import ConvergenceError, OutOfReach
from .._numerics.interpolants.adjusted import Framed
from .._numerics.interpolants.periods import Periods
from .._numerics.interpolants.piecewise import Piecewise
from .._numerics.interpolants.sheets import Sheets
from .._numerics.polynomials.panels import sample_points
from .._problem.coefficients import Boundary
from .._problem.features import Features
from .._problem.problem import Problem
from .._problem.tolerance import DEFAULT_ATOL, ROUGH_ATOL, Tolerance
from .._schemes.grid import FINITE_DIFFERENCE, GALERKIN, Grid
from .routes import solve
from .solution import Solution, Status

_BETWEEN_SAMPLES = 1.3  # The largest difference on a cell is at most this times that at its sample points.


class Family:
    """`reference` is as accurate as it can cheaply be, or with `is_tight` as a convergence study needs.

    A problem that the grids' `scheme` cannot solve is refused before that is sought.
    """

    def __init__(self, problem: Problem, is_tight: bool = False, scheme: str = GALERKIN) -> None:
        if scheme == FINITE_DIFFERENCE:
            from .._schemes.finite_difference.operator import check_problem  # SciPy's sparse matrices load slowly.

            check_problem(problem)
        if problem.schedule and problem.times and problem.times.is_kept:
            raise ValueError("a model that depends on time takes a grid for one horizon only; use ruin_probability")
        self.problem = problem
        tolerance, self.noise = _reference_tolerance(problem, is_tight)
        try:
            self.reference = solve(problem, tolerance, on_one_mesh=True)
        except OutOfReach as obstacle:
            raise ConvergenceError(
                f"no grid's error can be measured, because {obstacle}", cause=str(obstacle)
            ) from None

    @property
    def needs_grid(self) -> bool:
        return self.reference.on_grid is not None

    def on(self, grid: Grid) -> Solution:
        """With no errors, so that it costs no more than it must."""
        if grid.scheme == FINITE_DIFFERENCE and (self.needs_grid or self.reference.status is not Status.EXACT):
            from .uniform_grid import solve_uniform

            return solve_uniform(self.problem, grid, self.reference)
        if self.reference.on_grid is None:
            why = (
                self.reference.reason
                or "claims and premium have only atoms, so ψ is a step function; give a tolerance, not a grid"
            )
            raise ValueError(f"this problem is solved without a grid, so there is nothing to refine: {why}")
        return self.reference.on_grid(grid)

    def measured(self, grid: Grid) -> Solution:
        solution = self.on(grid)
        functions = [
            [_measured(*pair) for pair in zip(*states, strict=True)]
            for states in zip(solution.functions, self.reference.functions, strict=True)
        ]
        return Solution(functions=functions, method=solution.method, tolerance=solution.tolerance)


def _reference_tolerance(problem: Problem, is_tight: bool) -> tuple[Tolerance, float]:
    """Also gives the relative error that rounding and inner iterations leave on any grid."""
    if problem.period:
        is_rough = problem.period.claims.has_atoms and is_tight
        return (Tolerance(1e-6, ROUGH_ATOL) if is_rough else Tolerance(1e-9, 1e-13 if is_tight else 1e-12)), 5e-14
    if not problem.times:
        return Tolerance(1e-9, 1e-14 if is_tight else 1e-12), 2e-15
    features = Features(problem, DEFAULT_ATOL)
    creeps = Boundary.CREEPS in features.boundaries
    tolerance = Tolerance(1e-9, 1e-12) if is_tight and not (creeps or features.is_rough) else Tolerance.of(None, None)
    if features.has_atoms and not problem.times.earliest:  # One mesh follows their kinks to three digits.
        tolerance = Tolerance(tolerance.rtol, 10 * ROUGH_ATOL)
    return tolerance, 1e-12 if creeps else 1e-14


def _measured(function: Any, exact: Any) -> Any:
    if isinstance(function, Periods):
        return Periods(tuple(map(_measured_curve, function.functions, exact.functions)))
    if isinstance(function, Framed):
        return replace(function, ahead=_measured_surface(function.ahead, exact.ahead))
    return _measured_surface(function, exact) if isinstance(function, Sheets) else _measured_curve(function, exact)


def _measured_curve(function: Piecewise, exact: Piecewise) -> Piecewise:
    edges = np.union1d(function.edges, exact.edges)
    # The difference is a polynomial between these edges. Few samples do where the fixed cells are very small.
    count = 25 if edges.size < 20_000 else 2 * function.coefficients.shape[1] + 1
    x = sample_points(edges[:-1], edges[1:], count).ravel()
    gap = (_BETWEEN_SAMPLES * np.abs(function(x) - exact(x)) + exact.error(x)).reshape(-1, count).max(axis=1)
    inside = edges.searchsorted(function.edges[-1])
    errors = np.maximum.reduceat(gap[:inside], edges.searchsorted(function.edges[:-1]))
    beyond = abs(exact.tail.value - function.tail.value) + exact.tail.error
    places, values, _ = function.points
    points = np.array([places, values, np.abs(values - exact(places)) + exact.error(places)])
    tail = function.tail._replace(error=max(gap[inside:].max(initial=0.0), beyond))
    return replace(function, errors=errors, tail=tail, points=points)


def _measured_surface(function: Sheets, exact: Sheets) -> Sheets:
    sheets = []
    for sheet, start, end in zip(function.sheets, function.times, function.times[1:], strict=False):
        first, last = max(exact.times.searchsorted(start, side="right") - 1, 0), exact.times.searchsorted(end)
        errors = np.zeros((2, sheet.errors.size))
        for k in range(first, last):
            low, high = max(start, exact.times[k]), min(end, exact.times[k + 1])
            count = 12 + math.ceil(30 / (last - first))
            if sheet.coefficients.shape[2] == 2:  # Straight lines come in many short steps, and few samples do.
                count = 4 + math.ceil(count * (high - low) / (exact.times[k + 1] - exact.times[k]))
            t = sample_points(np.array([low]), np.array([high]), count)[0]
            edges = np.union1d(np.union1d(sheet.edges, exact.sheets[k].edges), [2 * sheet.edges[-1]])
            x = sample_points(edges[:-1], edges[1:], 16 if edges.size < 1000 else 5).reshape(-1, 1)
            gaps = (
                _BETWEEN_SAMPLES * np.abs(function(x, t) - exact(x, t)) + exact.error(x, t),
                _BETWEEN_SAMPLES * np.abs(function.slope(x, t) - exact.slope(x, t)) + exact.slope_error(x, t),
            )
            for row, gap in zip(errors, gaps, strict=True):
                np.maximum.at(row, sheet.edges.searchsorted(x[:, 0], side="right"), gap.max(axis=1))
        sheets.append(sheet._replace(errors=errors[0], slope_errors=errors[1]))
    return replace(function, sheets=tuple(sheets))
