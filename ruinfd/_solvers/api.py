"""The solvers as users call them."""

from collections.abc import Callable, Sequence
from typing import Any

from .._base import limits as _limits
from .._base.errors import number, whole_number
from .._models import DiscreteTimeModel, Model
from .._results.curve import Curve
from .._results.surface import Surface
from . import continuous, discrete, finite_time
from .grid import Grid
from .penalties import Wanted, as_penalty
from .refinement import Curves, Tolerance


def checked(model: Any, rtol: float | None, atol: float | None, grid: Grid | None) -> Tolerance:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a RiskModel, a JumpDiffusion or a DiscreteTimeModel, got {model!r:.60}")
    if grid is None:
        return Tolerance.of(rtol, atol)
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, got {grid!r:.60}")
    if rtol is not None or atol is not None:
        raise ValueError("give either a tolerance (rtol, atol) or a grid, not both")
    # A result on a fixed grid takes its error from a solution to this tolerance.
    return Tolerance(1e-9, 1e-12)


def ruin_probability(
    model: Model, *, rtol: float | None = None, atol: float | None = None, grid: Grid | None = None
) -> Curve:
    """ψ(u), the probability that the surplus ever falls below the ruin level, for every initial surplus u.

    The error is at most atol + rtol·ψ(u), by default 1e-10 + 1e-6·ψ(u); otherwise `ConvergenceError` is raised.
    A `grid` fixes the discretisation instead.
    """
    return expectations(model, 0.0, [None], checked(model, rtol, atol, grid), grid).only()


def ruin_surface(
    model: Model,
    horizon: float,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Surface:
    """ψ(u, t), the probability of ruin by the time t, for every initial surplus u and 0 ≤ t ≤ `horizon`.

    The tolerance is that of `ruin_probability`, but where the solution has travelling kinks, as with atoms, the
    default atol is looser, up to 1e-4. `surface.info.atol` shows it.
    """
    tolerance = checked(model, rtol, atol, grid)
    if isinstance(model, DiscreteTimeModel):
        periods = whole_number("horizon, which counts periods,", horizon, at_least=1, at_most=_limits.PERIODS)
        return discrete.ruin_surface(model, periods, tolerance, grid)
    if grid:
        tolerance = Tolerance.of(None, None)
    return finite_time.ruin_surface(model, number("horizon", horizon, at_least=1e-100, at_most=1e100), tolerance, grid)


def gerber_shiu(
    model: Model,
    *,
    discount: float = 0.0,
    penalty: Callable[..., Any] | None = None,
    breakpoints: Sequence[float] = (),
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Curve:
    """E[exp(−discount·T) · penalty(before, deficit); T < ∞], for the time of ruin T and every initial surplus u.

    `before` is the surplus just before ruin, and `deficit` is minus the surplus at ruin. Without a penalty it is 1.
    `breakpoints` are values of either, or of their sum, at which the penalty jumps; most are found without them.
    The tolerance is that of `ruin_probability`. An infinite expectation raises `ValueError`.
    """
    tolerance, discount = checked(model, rtol, atol, grid), number("discount", discount, at_least=0)
    wanted = None if penalty is None else as_penalty(penalty, breakpoints)
    return expectations(model, discount, [wanted], tolerance, grid).only()


def expectations(
    model: Model, discount: float, penalties: Sequence[Wanted], tolerance: Tolerance, grid: Grid | None = None
) -> Curves:
    """A curve for each penalty, all from one grid."""
    if isinstance(model, DiscreteTimeModel):
        return discrete.expectations(model, discount, penalties, tolerance, grid)
    return continuous.expectations(model, discount, penalties, tolerance, grid)
