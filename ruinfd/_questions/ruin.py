"""The probability of ruin, ultimately and in finite time, and Gerber–Shiu functions."""

from collections.abc import Sequence
from functools import partial

from .._base.errors import number
from .._base.types import Array
from .._models import Model, ultimate_problem_of
from .._problem.penalties import as_penalty
from .._results.curve import Curve
from .._results.surface import Surface
from .._schemes.grid import Grid
from .answers import accuracy_of
from .asking import ask
from .equation import Equation, Given, is_finite, name_of, timed_problem
from .values import surface_of


def ruin_probability(
    model: Model,
    *,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Curve:
    """The probability ψ(u) that the surplus falls below the ruin level, for every initial surplus u.

    Parameters
    ----------
    model : model
        Any model, such as a `RiskModel`.
    horizon : float, optional
        Count only ruin up to this time, or period. By default ruin counts whenever it comes.
    rtol, atol : float, optional
        The error is at most atol + rtol·ψ(u), by default 1e-10 + 1e-6·ψ(u). Where few claims of a few sizes leave
        sharp kinks in ψ, the default may be loosened, and the result then says so. What you give is never loosened.
    grid : Grid, optional
        Fixes the discretisation, in place of a tolerance.

    Returns
    -------
    Curve
        Call it for ψ(u). It also has `error(u)`, `capital(p)`, `plot()` and `save(path)`.

    Raises
    ------
    ConvergenceError
        If the tolerance cannot be met. It holds the best result.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.ruin_probability(model)(5):.4f}")
    0.2943
    >>> print(f"{rf.ruin_probability(model, horizon=10).capital(0.005):.2f}")
    13.35
    """
    pose = partial(timed_problem, horizon=horizon) if is_finite(horizon) else ultimate_problem_of
    return ask(model, pose, [Equation().words("probability of ruin", horizon)], accuracy_of(rtol, atol, grid)).only()


def ruin_surface(
    model: Model,
    horizon: float,
    *,
    earliest: float = 0.0,
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Surface:
    """The probability ψ(u, t) of ruin by the time t, for every initial surplus u and every t up to a horizon.

    Parameters
    ----------
    model : model
        Any model, such as a `RiskModel`.
    horizon : float
        The last time, or period.
    earliest : float
        The tolerance holds from this time on. Before it the surface still evaluates, with a larger error. Claims with
        atoms, such as a sample or a policy limit, are far cheaper to solve once some tens of them are expected.
    rtol, atol, grid
        As for `ruin_probability`. With atoms and no `earliest`, the default atol is loosened to 1e-4.

    Returns
    -------
    Surface
        Call it for ψ(u, t). It also has `error(u, t)`, `capital(p, t)`, `at(t)`, `plot()` and `save(path)`.

    Raises
    ------
    ConvergenceError
        If the tolerance cannot be met. It holds the best result.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> rf.ruin_surface(model, horizon=10, earliest=1).capital(0.005, [1, 10]).round(2).tolist()
    [6.27, 13.35]
    """
    first, accuracy = number("earliest", earliest), accuracy_of(rtol, atol, grid)
    return surface_of(model, Equation(penalty=1.0), "probability of ruin", horizon, first, accuracy)


def ruin_at_times(model: Model, times: Array, rtol: float | None, atol: float | None) -> Surface | Curve:
    """The cheapest result that meets the tolerance at these times: a curve if they are all one."""
    horizon = float(times.max())
    if times.min() < horizon:
        return surface_at_times(model, horizon, times, rtol, atol)
    return ruin_probability(model, horizon=horizon, rtol=rtol, atol=atol)


def surface_at_times(model: Model, horizon: float, times: Array, rtol: float | None, atol: float | None) -> Surface:
    """A surface that meets the tolerance at these times. At t = 0 every surface is exact."""
    return ruin_surface(model, horizon, earliest=times[times > 0].min(initial=horizon), rtol=rtol, atol=atol)


def gerber_shiu(
    model: Model,
    *,
    discount: Given = 0.0,
    penalty: Given | None = None,
    horizon: float | None = None,
    breakpoints: Sequence[float] = (),
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Curve:
    """The expected discounted penalty at ruin, for every initial surplus u.

    It is E[exp(−discount·T)·penalty(before, deficit); T < ∞], where T is the time of ruin, `before` the surplus just
    before ruin, and `deficit` minus the surplus at ruin.

    Parameters
    ----------
    model : model
        Any model, such as a `RiskModel`.
    discount : float or callable
        The force of interest by which the penalty is discounted, or a function of the surplus that gives it.
    penalty : callable or float, optional
        Any function of `before` and `deficit`, for arrays or for single numbers. Without one it is 1.
    horizon : float, optional
        Count only what happens until this time.
    breakpoints : sequence of float
        Values of `before`, `deficit` or their sum at which the penalty jumps. Most are found without them.
    rtol, atol, grid
        As for `ruin_probability`.

    Returns
    -------
    Curve

    Raises
    ------
    ValueError
        If the expectation is infinite.
    ConvergenceError
        If the tolerance cannot be met.

    Examples
    --------
    With exponential claims the deficit is exponential too, so its mean given ruin is the mean claim.

    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2.5, claim_rate=1, claims=rf.claims.Exponential(mean=2))
    >>> shortfall = rf.gerber_shiu(model, penalty=lambda before, deficit: deficit)
    >>> print(f"{shortfall(10) / rf.ruin_probability(model)(10):.4f}")
    2.0000
    """
    equation, what = penalty_equation(discount, penalty, breakpoints)
    return equation.curve(model, what, horizon, accuracy_of(rtol, atol, grid))


def penalty_equation(
    discount: Given = 0.0, penalty: Given | None = None, breakpoints: Sequence[float] = ()
) -> tuple[Equation, str]:
    """Return the equation of `gerber_shiu`, and what it gives in words."""
    if penalty is None:
        return Equation(penalty=1.0, discount=discount, breakpoints=breakpoints), "probability of ruin"
    checked = penalty if isinstance(penalty, int | float) else as_penalty(penalty, breakpoints)
    return Equation(penalty=checked, discount=discount, breakpoints=breakpoints), f"expected penalty{name_of(penalty)}"
