"""Any expectation along a path: the general equation, as users pose it."""

from collections.abc import Sequence
from functools import partial

from .._base.errors import number
from .._models import Model, problem_at, typical_of
from .._results.curve import Curve
from .._results.surface import Surface
from .._schemes.grid import Grid
from .answers import Accuracy, accuracy_of
from .asking import ask
from .equation import Equation, Given, checked_horizon

_FIRST_SHARE = 0.01  # of the horizon. A payoff or a target starts with jumps, which no grid holds from t = 0.


def expected_value(
    model: Model,
    *,
    penalty: Given = 0,
    reward: Given = 0,
    discount: Given = 0,
    horizon: float | None = None,
    payoff: Given = 0,
    target: float | None = None,
    prize: Given = 0,
    breakpoints: Sequence[float] = (),
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Curve:
    """The mean of all that a path collects until ruin, a target or a horizon, for every initial surplus u.

    With D(t) = exp(−∫₀ᵗ discount(U) ds), a path collects

        ∫ D·reward(U) dt  +  D·penalty(before, deficit) at ruin  +  D·prize(U) at the target
                          +  D·payoff(U) at the horizon.

    So the value solves ∂v/∂t = Lv − discount·v + reward from v = payoff, where L is the model's generator. In discrete
    time, the reward and the discount of a period are those of the surplus at its start.

    Parameters
    ----------
    model : model
        Any model.
    penalty : float or callable
        Paid at ruin: a number, or a function of the surplus `before` ruin and the `deficit`, as for `gerber_shiu`.
    reward : float or callable
        Collected in a unit of time. This and the next functions are of the surplus, for arrays or for single numbers.
    discount : float or callable
        The force of interest, 0 or more.
    horizon : float, optional
        The time, or period, at which a path ends.
    payoff : float or callable
        Paid at the horizon, if the path has not ended before.
    target : float, optional
        A path ends when the surplus is at or above it.
    prize : float or callable
        Paid then. A jump may have taken the surplus beyond the target.
    breakpoints : sequence of float
        Places at which any of the functions jumps or bends. Most are found without them.
    rtol, atol, grid
        As for `ruin_probability`.

    Returns
    -------
    Curve

    Raises
    ------
    ValueError
        If the expectation is infinite, a discount is negative, a payoff has no horizon or a prize no target.
    ConvergenceError
        If the tolerance cannot be met. It holds the best result.

    See Also
    --------
    value_surface : The same for every horizon up to one.

    Examples
    --------
    The mean surplus after five years, with ruin counted as 0:

    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.expected_value(model, horizon=5, payoff=lambda u: u)(3):.4f}")
    4.0925
    """
    equation = Equation(
        penalty=penalty,
        reward=reward,
        discount=discount,
        payoff=payoff,
        target=target,
        prize=prize,
        breakpoints=breakpoints,
    )
    return equation.curve(model, "expected value", horizon, accuracy_of(rtol, atol, grid))


def value_surface(
    model: Model,
    horizon: float,
    *,
    penalty: Given = 0,
    reward: Given = 0,
    discount: Given = 0,
    payoff: Given = 0,
    target: float | None = None,
    prize: Given = 0,
    earliest: float | None = None,
    breakpoints: Sequence[float] = (),
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Surface:
    """The `expected_value` for every initial surplus u and every horizon t up to one.

    Parameters
    ----------
    model : model
        Any model.
    horizon : float
        The last time, or period.
    penalty, reward, discount, payoff, target, prize, breakpoints
        As for `expected_value`.
    earliest : float, optional
        The tolerance holds from this time on. Before it the surface still evaluates, with a larger error. By default it
        is 0, or a hundredth of the horizon if the solution may start with a jump, as at a target or in a payoff.
    rtol, atol, grid
        As for `ruin_probability`.

    Returns
    -------
    Surface

    Examples
    --------
    The expected time alive, by one year and by ten:

    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> rf.value_surface(model, 10, reward=1)(3, [1, 10]).round(2).tolist()
    [0.97, 8.05]
    """
    equation = Equation(
        penalty=penalty,
        reward=reward,
        discount=discount,
        payoff=payoff,
        target=target,
        prize=prize,
        breakpoints=breakpoints,
    )
    return surface_of(model, equation, "expected value", horizon, earliest, accuracy_of(rtol, atol, grid))


def surface_of(
    model: Model, equation: Equation, what: str, horizon: float, earliest: float | None, accuracy: Accuracy
) -> Surface:
    """Return the surface of an equation that gives `what`. The `earliest` time may be left to its default."""
    first = problem_at(typical_of(model), 0.0)
    if earliest is None:
        has_jump = equation.payoff != 0 or equation.target is not None or equation.dividend
        earliest = _FIRST_SHARE * checked_horizon(first, horizon) if has_jump and not first.period else 0.0
    quantity = equation.words(f"{what} by {'period' if first.period else 'time'} t")
    pose = partial(equation.problem, horizon=horizon, earliest=number("earliest", earliest))
    surface: Surface = ask(model, pose, [quantity], accuracy).only()
    return surface
