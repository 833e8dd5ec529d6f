"""Curves and surfaces for discrete-time models. The laws decide the method."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.errors import ConvergenceError
from ..._models import DiscreteTimeModel
from ..._numerics.interpolants.periods import Periods
from ..._numerics.interpolants.piecewise import Piecewise
from ..._results.base import Info
from ..._results.curve import Curve
from ..._results.surface import Surface
from ..grid import Grid, measured_against
from ..penalties import Special, Wanted, quantity
from ..refinement import ROUGH_ATOL, Curves, Tolerance, describe
from . import bounds, lattice, nystrom
from .period import Period

_NO_RUIN = "ruin is impossible: the claims of a period never exceed its premium with interest"


class _Solution:
    """Functions, with the method and the tolerance that they were found by."""

    def __init__(self, period: Period, tolerance: Tolerance, grid: Grid | None) -> None:
        self.period, self.tolerance, self.grid = period, tolerance, grid
        self.functions: list[Piecewise] = []
        self.method, self.note, self.cause = lattice.METHOD, "", ""
        self.excess = self.error = 0.0
        self.is_ruinless = period.claims.mean() == 0 or (period.has_only_atoms and period.atoms[0][-1] <= 0)
        self.lattice = lattice.Lattice.of(period) if period.has_only_atoms and not self.is_ruinless else None
        if period.has_only_atoms and grid:
            raise ValueError(
                "claims and premium have only atoms, so ψ is a step function; give a tolerance, not a grid"
            )

    def constant(self, value: float) -> Piecewise:
        return Piecewise.constant(value, self.period.claims._table.scale if self.period.claims.mean() else 1.0)

    def exact(self, functions: list[Piecewise]) -> None:
        self.functions = functions
        for f in functions:
            errors = np.append(f.errors, f.tail.error if f.tail.value == 0 else 0.0)
            excess = errors / self.tolerance.allowed(np.append(np.abs(f.coefficients[:, 0]), 0.0))
            if excess.max() > self.excess:
                self.excess, self.error = float(excess.max()), float(errors[excess.argmax()])
        self.cause = "the lattice is too long for so small a loading, or rounding allows no better"

    def bounded(self, solved: list[bounds.Bounded]) -> None:
        self.functions = [function for part in solved for function in part.functions]
        self.tolerance = max((part.tolerance for part in solved), key=lambda tolerance: tolerance.atol)
        self.method, self.excess = bounds.METHOD, max(part.excess for part in solved)
        self.error = max(float(function.errors.max()) for function in self.functions)
        self.cause = "bounds on a step function cost in proportion to 1/atol"

    def refined(self, make: "type[nystrom.Ultimate | nystrom.FiniteTime]", *arguments: object) -> None:
        period = self.period
        has_jumps = period.claims._table.has_atoms and period.premium._table.atoms[0].size > 0
        if has_jumps and self.tolerance.is_default and period.atoms[1].sum() > 0.2:
            self.tolerance = replace(self.tolerance, atol=ROUGH_ATOL)
        for atol in (self.tolerance.atol, ROUGH_ATOL):
            self.tolerance = replace(self.tolerance, atol=atol)
            problem = make(period, *arguments, self.tolerance)  # type: ignore[call-arg, arg-type]
            outcome = problem.solve()
            if outcome.excess <= 1 or not (
                period.claims._table.has_atoms and self.tolerance.is_default and atol < ROUGH_ATOL
            ):
                break
        self.functions, self.method = outcome.functions, nystrom.METHOD
        self.excess, self.error, self.cause = outcome.excess, outcome.error, outcome.cause
        if self.grid:
            mesh, self.excess = problem.fixed_mesh(self.grid, outcome.mesh.upper), 0.0
            pairs = zip(problem.on_mesh(mesh, self.grid.order), outcome.functions, strict=True)
            self.functions = [measured_against(mesh, v, exact) for v, exact in pairs]

    def info(self, what: str, function: Piecewise) -> Info:
        info = describe(self.period.model, what, self.method, self.tolerance, self.grid is None)
        return replace(info, discrete_time=True, note=self.note or info.note)._on(function)

    def failure(self, result: Curve | Surface) -> ConvergenceError | None:
        return self.tolerance.failure(self.excess, self.error, "worst", self.cause, result) if self.excess > 1 else None


def expectations(
    model: DiscreteTimeModel, discount: float, penalties: Sequence[Wanted], tolerance: Tolerance, grid: Grid | None
) -> Curves:
    period = Period(model)
    solution = _Solution(period, tolerance, grid)
    penalties = [None if wanted is Special.CLAIM else wanted for wanted in penalties]
    reason = "" if discount or solution.is_ruinless else period.certain_ruin()
    if reason and penalties[0] is None:
        solution.method, solution.note, certain = (
            "the law of large numbers",
            f"ruin is certain: {reason}",
            solution.constant(1.0),
        )
        others = expectations(model, 0.0, penalties[1:], tolerance, grid) if penalties[1:] else Curves([])
        info = replace(solution.info(quantity(0.0, None), certain), cells=0, order=0, upper=math.inf)
        return others.after(Curve(certain, info))
    if solution.is_ruinless or penalties[0] is Special.DIFFUSION:
        solution.functions = [solution.constant(0.0)] * len(penalties)
        solution.note = _NO_RUIN if solution.is_ruinless else ""
    elif solution.lattice:
        solution.exact(solution.lattice.ultimate(discount, penalties, tolerance))
    elif period.has_only_atoms:
        solution.bounded([bounds.Bounds(period, tolerance, None, discount, wanted).solve() for wanted in penalties])
    else:
        solution.refined(nystrom.Ultimate, discount, penalties)
    curves = [
        Curve(function, replace(solution.info(quantity(discount, wanted), function), is_probability=wanted is None))
        for function, wanted in zip(solution.functions, penalties, strict=True)
    ]
    return Curves(curves, solution.failure(curves[-1]))


def ruin_surface(model: DiscreteTimeModel, horizon: int, tolerance: Tolerance, grid: Grid | None) -> Surface:
    period = Period(model)
    solution = _Solution(period, tolerance, grid)
    if solution.is_ruinless:
        solution.functions, solution.note = [solution.constant(0.0)] * horizon, _NO_RUIN
    elif solution.lattice:
        solution.exact(solution.lattice.finite_time(horizon, tolerance))
    elif period.has_only_atoms:
        solution.bounded([bounds.Bounds(period, tolerance, horizon).solve()])
    else:
        solution.refined(nystrom.FiniteTime, horizon)
    info = solution.info("probability of ruin by period t", solution.functions[-1])
    surface = Surface(Periods(tuple(solution.functions)), info)
    if failure := solution.failure(surface):
        raise failure
    return surface
