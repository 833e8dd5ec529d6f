"""One problem on many fixed grids, beside one solution that was refined to a tolerance."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._models import ContinuousModel, DiscreteTimeModel, Model
from .._numerics.galerkin.mesh import Mesh
from .._numerics.interpolants.characteristics import Characteristics
from .._numerics.interpolants.periods import Periods
from .._numerics.interpolants.piecewise import Piecewise
from .._numerics.interpolants.sheets import Sheets
from . import finite_time
from .discrete import nystrom
from .discrete.period import Period
from .equation import Boundary, Equation
from .far_field import FarField
from .grid import Grid, stationary_mesh
from .penalties import Wanted
from .refinement import ROUGH_ATOL, Tolerance
from .sources import make_source
from .stationary import Stationary

Solution = Piecewise | Periods | Sheets | Characteristics
_TIGHT = Tolerance(1e-9, 1e-14)


class Family(NamedTuple):
    """Only the `reference` has errors. A grid's own solution costs no more than it must, so that it can be timed."""

    reference: Solution
    on: Callable[[Grid], Solution]
    noise: float  # the relative error that rounding and inner iterations leave on any grid


def family(model: Model, horizon: float | None, discount: float, wanted: Wanted) -> Family:
    if isinstance(model, DiscreteTimeModel):
        return _discrete(Period(model), horizon, discount, wanted)
    return _continuous(model, horizon, discount, wanted)


def _bare(mesh: Mesh, v: Array) -> Piecewise:
    return Piecewise(mesh.edges, v, np.zeros(mesh.size))


def _no_grid(reason: str) -> ValueError:
    return ValueError(f"this problem is solved without a grid, so there is nothing to refine: {reason}")


def _continuous(model: ContinuousModel, horizon: float | None, discount: float, wanted: Wanted) -> Family:
    far = FarField(Equation(model, _TIGHT.atol))
    equation = far.equation
    if equation.law is None and equation.boundary is not Boundary.CREEPS:
        raise _no_grid("ruin is impossible")
    if horizon is not None:
        is_rough = bool(equation.kinks.size or equation.breakpoints.size)
        creeps = equation.boundary is Boundary.CREEPS
        tolerance = Tolerance.of(None, None) if is_rough or creeps else replace(_TIGHT, atol=1e-12)
        if equation.law and equation.law._table.has_atoms:
            tolerance = replace(tolerance, atol=10 * ROUGH_ATOL)
        sheets = finite_time.adaptive(far, horizon, tolerance, is_rough, may_move=False)[0]
        assert isinstance(sheets, Sheets)
        return Family(sheets, lambda grid: finite_time.fixed_sheets(far, sheets, grid), 1e-12 if creeps else 1e-14)
    is_certain = not discount and bool(far.certain_ruin())
    if is_certain and wanted is None:
        raise _no_grid("ruin is certain")
    problem = Stationary(far, discount, [make_source(far, discount, wanted, _TIGHT, is_certain)], _TIGHT)
    outcome = problem.solve()

    def on(grid: Grid) -> Piecewise:
        mesh = stationary_mesh(problem, grid, outcome.mesh.upper)
        return _bare(mesh, problem.on_mesh(mesh, grid.order)[0])

    return Family(outcome.functions[0], on, 2e-15)


def _discrete(period: Period, horizon: float | None, discount: float, wanted: Wanted) -> Family:
    if period.has_only_atoms:
        raise _no_grid("claims and premium have only atoms")
    if horizon is None and not discount and wanted is None and period.certain_ruin():
        raise _no_grid("ruin is certain")
    tolerance = Tolerance(1e-6, ROUGH_ATOL) if period.claims._table.has_atoms else replace(_TIGHT, atol=1e-13)
    problem = (
        nystrom.Ultimate(period, discount, [wanted], tolerance)
        if horizon is None
        else nystrom.FiniteTime(period, int(horizon), tolerance)
    )
    outcome = problem.solve()
    problem.tolerance = Tolerance(0.0, 1e-14)  # On a fixed grid it only stops GMRES.

    def joined(functions: list[Piecewise]) -> Solution:
        return functions[0] if horizon is None else Periods(tuple(functions))

    def on(grid: Grid) -> Solution:
        mesh = problem.fixed_mesh(grid, outcome.mesh.upper)
        return joined([_bare(mesh, v) for v in problem.on_mesh(mesh, grid.order)])

    return Family(joined(outcome.functions), on, 5e-14)
