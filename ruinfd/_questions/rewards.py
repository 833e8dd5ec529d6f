"""What the owners get before ruin: dividends, any reward along the path, and the chance to reach a target."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import number, number_list
from .._base.unwatched import UserFunction
from .._models import Model, problem_of
from .._problem.ends import Robin
from .._problem.problem import Killing, Problem
from .._problem.sources import Reward
from .._problem.surplus_function import SurplusFunction
from .._results.curve import Curve
from .._schemes.grid import Grid
from ..claims._density import function_name
from .answers import accuracy_of, answer

_ROUNDING = 1e-13  # relative: a target this near the barrier is the barrier, computed in another way


def dividends(
    model: Model, *, discount: float, rtol: float | None = None, atol: float | None = None, grid: Grid | None = None
) -> Curve:
    """The expected discounted dividends that are paid at the model's barrier until ruin, for every initial surplus u.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or RegimeSwitching
        With a `dividend_barrier`. A start above it pays the excess at once.
    discount : float
        The force of interest by which payments are discounted. It may be 0.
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
    problem, quantity = dividend_problem(model, discount)
    return answer(model, problem, [quantity], accuracy_of(rtol, atol, grid)).only()


def dividend_problem(model: Model, discount: float) -> tuple[Problem, str]:
    """With what it gives, in words."""
    problem, discount = _in_continuous_time(model, "dividends"), number("discount", discount, at_least=0)
    if not isinstance(problem.upper, Robin):
        raise ValueError(
            "dividends needs a model with a dividend_barrier; for dividends that are paid at a rate, "
            "take that rate off the drift and give it to expected_reward"
        )
    upper = replace(problem.upper, equals=1.0)
    problem = replace(problem, upper=upper, killing=Killing(discount), sources=(Reward(),))
    return problem, _discounted("expected dividends", discount)


def reach_probability(
    model: Model, *, target: float, rtol: float | None = None, atol: float | None = None, grid: Grid | None = None
) -> Curve:
    """The probability that the surplus reaches a target before ruin, for every initial surplus u.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or RegimeSwitching
        It needs neither a positive loading nor a finite mean claim.
    target : float
        A surplus above the ruin level, and not above a dividend barrier.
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
    problem, quantity = target_problem(model, target)
    return answer(model, problem, [quantity], accuracy_of(rtol, atol, grid)).only()


def target_problem(model: Model, target: float) -> tuple[Problem, str]:
    """With what it gives, in words."""
    problem, target = _in_continuous_time(model, "reach_probability"), number("target", target)
    x = target - problem.ruin_level
    if not x > 0:
        raise ValueError(f"target must lie above the ruin level {problem.ruin_level:g}, got {target:g}")
    if isinstance(problem.upper, Robin) and x > problem.upper.x + _ROUNDING * (x + abs(target)):
        raise ValueError(
            f"target {target:g} lies above the dividend_barrier {problem.ruin_level + problem.upper.x:g}, "
            "so the surplus never gets there; lower the target, or leave the barrier out"
        )
    problem = replace(problem, upper=Robin.value(x, 1.0), sources=(Reward(),))
    return problem, f"probability of reaching {target:g} before ruin"


def expected_reward(
    model: Model,
    *,
    reward: Callable[..., Any] | float,
    discount: float = 0.0,
    breakpoints: Sequence[float] = (),
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Curve:
    """E ∫ exp(−discount·t)·reward(U(t)) dt until ruin, for every initial surplus u.

    A reward is counted and does not move the surplus. If it is paid out, also take it off the model's drift.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or RegimeSwitching
    reward : callable or float
        The amount in a unit of time, of either sign: a function of the surplus, for arrays or for single numbers.
    discount : float
        The force of interest by which it is discounted.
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
    problem, quantity = reward_problem(model, reward, discount, breakpoints)
    return answer(model, problem, [quantity], accuracy_of(rtol, atol, grid)).only()


def reward_problem(
    model: Model, reward: Callable[..., Any] | float, discount: float, breakpoints: Sequence[float] = ()
) -> tuple[Problem, str]:
    """With what it gives, in words."""
    problem, discount = _in_continuous_time(model, "expected_reward"), number("discount", discount, at_least=0)
    if callable(reward):
        function, name = reward, function_name(reward)
    else:
        amount = number("reward, unless it is a function of the surplus,", reward)
        function, name = lambda u: np.full(np.shape(u), amount), f"{amount:g}"
    places = np.unique(number_list("breakpoints", breakpoints, empty=True)) - problem.ruin_level
    function = UserFunction(function, "reward", is_declared=bool(places.size))
    rate = SurplusFunction(function, "reward", problem.ruin_level, places[places > 0])
    quantity = _discounted(f"expected reward {name}".removesuffix(" <lambda>"), discount)
    return replace(problem, killing=Killing(discount), sources=(Reward(rate),)), quantity


def _in_continuous_time(model: Model, question: str) -> Problem:
    problem = problem_of(model)
    if problem.period:
        raise ValueError(f"{question} is for continuous time; use a RiskModel or a JumpDiffusion")
    return problem


def _discounted(quantity: str, discount: float) -> str:
    return quantity + (f", discounted at {discount:g}" if discount else "")
