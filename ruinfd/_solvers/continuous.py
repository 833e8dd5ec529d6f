"""Curves for continuous-time models."""

from collections.abc import Sequence
from dataclasses import replace

from .._models import ContinuousModel
from .._numerics.interpolants.piecewise import Piecewise
from .._results.base import Info
from .._results.curve import Curve
from .equation import DEEP_TAIL, Boundary, Equation
from .far_field import FarField
from .grid import Grid, measured_against, stationary_mesh
from .penalties import Special, Wanted, quantity
from .refinement import Curves, Tolerance, describe
from .sources import make_source
from .stationary import Source, Stationary

METHOD = "finite differences and FFT convolution"
NO_RUIN = "ruin is impossible: there are no claims, and the surplus cannot pass the ruin level by itself"


def expectations(
    model: ContinuousModel, discount: float, penalties: Sequence[Wanted], tolerance: Tolerance, grid: Grid | None
) -> Curves:
    # The time of ruin weighs the claims' far tail heavily.
    far = FarField(Equation(model, 0.0 if Special.TIME in penalties else tolerance.atol))
    infos = [describe(model, quantity(discount, each), METHOD, tolerance, not grid, each is None) for each in penalties]
    reason = "" if discount else far.certain_ruin()
    if reason and penalties[0] is None:
        # The grid could not tell: a function that is 1 everywhere does not vanish at any upper end.
        certain = replace(infos[0], method="Feller's test", note=f"ruin is certain: {reason}")
        others = expectations(model, 0.0, penalties[1:], tolerance, grid) if penalties[1:] else Curves([])
        return others.after(Curve(Piecewise.constant(1.0, far.equation.scale), certain))
    sources = [make_source(far, discount, wanted, tolerance, bool(reason)) for wanted in penalties]
    size = max(source.size for source in sources)
    if tolerance.atol >= DEEP_TAIL > tolerance.atol / max(size, 1.0):
        far = FarField(Equation(model, tolerance.atol / size))
    return solve_curves(far, discount, sources, infos, tolerance, grid)


def solve_curves(
    far: FarField,
    discount: float,
    sources: Sequence[Source],
    infos: Sequence[Info],
    tolerance: Tolerance,
    grid: Grid | None,
) -> Curves:
    """A curve for each source, all on one mesh."""
    equation, level = far.equation, far.equation.model.ruin_level
    if equation.law is None and equation.boundary is not Boundary.CREEPS:
        return Curves([Curve(Piecewise.constant(0.0, equation.scale), replace(info, note=NO_RUIN)) for info in infos])
    problem = Stationary(far, discount, sources, tolerance)
    outcome = problem.solve()
    functions = outcome.functions
    if grid:
        mesh = stationary_mesh(problem, grid, outcome.mesh.upper)
        solutions = problem.on_mesh(mesh, grid.order)
        functions = [measured_against(mesh, v, exact) for v, exact in zip(solutions, functions, strict=True)]
    curves = [Curve(function, info._on(function)) for function, info in zip(functions, infos, strict=True)]
    if outcome.excess > 1 and not grid:
        where = f"u = {level + outcome.where:.6g}"
        return Curves(curves, tolerance.failure(outcome.excess, outcome.error, where, outcome.cause, curves[-1]))
    return Curves(curves)
