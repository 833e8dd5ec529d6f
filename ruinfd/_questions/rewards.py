"""What the owners get before ruin: dividends, any reward along the path, and the chance to reach a target."""

from collections.abc import Callable, Sequence
from typing import Any

from .._base.errors import number
from .._models import Model, barrier_of, checked_model
from .._results.curve import Curve
from .._schemes.grid import Grid
from .answers import accuracy_of
from .equation import Equation, Given, name_of


def dividends(
    model: Model,
    *,
    discount: Given,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Curve:
    """The expected discounted dividends that are paid at the model's barrier until ruin, for every initial surplus u.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or RegimeSwitching
        With a `dividend_barrier`. A start above it pays the excess at once.
    discount : float or callable
        The force of interest by which payments are discounted. It may be 0, or a function of the surplus.
    horizon : float, optional
        Count only what happens until this time.
    rtol, atol, grid
        As for `ruin_probability`.

    Returns
    -------
    Curve
        Of amounts.

    Raises
    ------
    ValueError
        If the model has no barrier, or the expectation is infinite.

    Examples
    --------
    >>> import ruinfd as rf
    >>> claims = rf.claims.Exponential(mean=1)
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=claims, dividend_barrier=0)
    >>> print(f"{rf.dividends(model, discount=0.2)(5):.4f}")
    6.0000
    """
    equation, what = dividend_equation(model, discount)
    return equation.curve(model, what, horizon, accuracy_of(rtol, atol, grid))


def dividend_equation(model: Model, discount: Given) -> tuple[Equation, str]:
    """Return the equation of `dividends`, and what it gives in words."""
    if barrier_of(checked_model(model)) is None:
        raise ValueError(
            "dividends needs a model with a dividend_barrier, and so is for continuous time; for dividends that are "
            "paid at a rate, take that rate off the drift and give it to expected_reward"
        )
    return Equation(dividend=1.0, discount=discount), "expected dividends"


def reach_probability(
    model: Model,
    *,
    target: float,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Curve:
    """The probability that the surplus reaches a target before ruin, for every initial surplus u.

    Parameters
    ----------
    model : model
        It needs neither a positive loading nor a finite mean claim.
    target : float
        A surplus above the ruin level, and not above a dividend barrier.
    horizon : float, optional
        Count only what happens until this time.
    rtol, atol, grid
        As for `ruin_probability`.

    Returns
    -------
    Curve
        It rises with u, and is 1 from the target on.

    Examples
    --------
    With exponential claims of mean 1 and no loading it is (1 + u)/(1 + target).

    >>> import ruinfd as rf
    >>> model = rf.RiskModel(loading=0, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.reach_probability(model, target=9)(4):.4f}")
    0.5000
    """
    equation, what = target_equation(target)
    return equation.curve(model, what, horizon, accuracy_of(rtol, atol, grid))


def target_equation(target: float) -> tuple[Equation, str]:
    """Return the equation of `reach_probability`, and what it gives in words."""
    target = number("target", target)
    return Equation(target=target, prize=1.0), f"probability of reaching {target:g} before ruin"


def expected_reward(
    model: Model,
    *,
    reward: Callable[..., Any] | float,
    discount: Given = 0.0,
    horizon: float | None = None,
    breakpoints: Sequence[float] = (),
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Curve:
    """E ∫ exp(−discount·t)·reward(U(t)) dt until ruin, for every initial surplus u.

    A reward is counted and does not move the surplus. If it is paid out, also take it off the model's drift.

    Parameters
    ----------
    model : model
        Any model.
    reward : callable or float
        The amount in a unit of time, of either sign: a function of the surplus, for arrays or for single numbers.
    discount : float or callable
        The force of interest by which it is discounted, or a function of the surplus that gives it.
    horizon : float, optional
        Count only what happens until this time.
    breakpoints : sequence of float
        Surpluses at which the reward jumps. Most are found without them.
    rtol, atol, grid
        As for `ruin_probability`.

    Returns
    -------
    Curve
        Of amounts.

    Raises
    ------
    ValueError
        If the expectation is infinite.

    Examples
    --------
    The expected time in debt, until absolute ruin or for ever:

    >>> import ruinfd as rf
    >>> claims = rf.claims.Exponential(mean=1)
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=claims, debit_interest=0.1)
    >>> print(f"{rf.expected_reward(model, reward=lambda u: u < 0)(0):.2f}")
    10.35
    """
    equation, what = reward_equation(reward, discount, breakpoints)
    return equation.curve(model, what, horizon, accuracy_of(rtol, atol, grid))


def reward_equation(reward: Given, discount: Given = 0.0, breakpoints: Sequence[float] = ()) -> tuple[Equation, str]:
    """Return the equation of `expected_reward`, and what it gives in words."""
    reward = reward if callable(reward) else number("reward, unless it is a function of the surplus,", reward)
    return Equation(reward=reward, discount=discount, breakpoints=breakpoints), f"expected reward{name_of(reward)}"
