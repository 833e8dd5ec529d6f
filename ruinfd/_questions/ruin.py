"""The probability of ruin, ultimately and in finite time, and Gerber–Shiu functions."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from .._base import limits
from .._base.errors import number, whole_number
from .._models import Model, problem_of
from .._problem.penalties import Penalty, as_penalty
from .._problem.problem import Killing, Problem, Times
from .._problem.sources import Ruin
from .._results.curve import Curve
from .._results.surface import Surface
from .._schemes.grid import Grid
from .answers import accuracy_of, answer


def ruin_probability(
    model: Model, *, rtol: float | None = None, atol: float | None = None, grid: Grid | None = None
) -> Curve:
    """ψ(u), the probability that the surplus ever falls below the ruin level, for every initial surplus u."""
    return answer(model, problem_of(model), ["probability of ruin"], accuracy_of(rtol, atol, grid)).only()


def ruin_surface(
    model: Model,
    horizon: float,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    grid: Grid | None = None,
) -> Surface:
    """ψ(u, t), the probability of ruin by the time t, for every initial surplus u and 0 ≤ t ≤ `horizon`."""
    problem = problem_of(model)
    problem = replace(problem, times=Times(checked_horizon(problem, horizon)))
    quantity = f"probability of ruin by {'period' if problem.period else 'time'} t"
    return answer(model, problem, [quantity], accuracy_of(rtol, atol, grid)).only()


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
    """The expected discounted penalty at ruin, for every initial surplus u.

    It is E[exp(−discount·T)·penalty(before, deficit); T < ∞], where T is the time of ruin, `before` the surplus just
    before ruin, and `deficit` minus the surplus at ruin.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or DiscreteTimeModel
    discount : float
        The force of interest by which the penalty is discounted.
    penalty : callable, optional
        Any function of `before` and `deficit`, for arrays or for single numbers. Without one it is 1.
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
    problem, quantity = penalty_problem(model, discount, None if penalty is None else as_penalty(penalty, breakpoints))
    return answer(model, problem, [quantity], accuracy_of(rtol, atol, grid)).only()


def penalty_problem(model: Model, discount: float, penalty: Penalty | None) -> tuple[Problem, str]:
    """With what it gives, in words."""
    problem, discount = problem_of(model), number("discount", discount, at_least=0)
    what = "probability of ruin" if penalty is None else f"expected penalty {penalty.name}".removesuffix(" <lambda>")
    problem = replace(problem, killing=Killing(discount), sources=(Ruin(penalty),))
    return problem, what + (f", discounted at {discount:g}" if discount else "")


def checked_horizon(problem: Problem, horizon: Any, name: str = "horizon") -> float:
    if problem.period:
        return whole_number(f"{name}, which counts periods,", horizon, at_least=1, at_most=limits.PERIODS)
    return number(name, horizon, at_least=1e-100, at_most=1e100)
