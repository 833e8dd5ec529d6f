"""Short ways to the time of ruin, the deficit, the surplus before ruin and the claim that causes it.

Each function takes a model and initial surpluses u, and gives an `Estimate`. With `given_ruin` it is
conditional on ruin happening; without, paths that are never ruined count as 0. With a `horizon`, ruin is that by
then. A distribution has the shape of u followed by that of its levels.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._base.errors import number, number_array, whole_number
from ._models import Model, is_discrete
from ._problem.penalties import AtMost, Penalty, Severe
from ._problem.sources import Accrued, Ruin, Source
from ._problem.tolerance import Tolerance
from ._questions.at_points import conditioned, expectation, surpluses
from ._questions.debt import debt_solver
from ._questions.equation import is_finite
from ._results.estimate import Estimate

__all__ = [
    "before_distribution",
    "by_claim",
    "by_diffusion",
    "claim_distribution",
    "debt_time_distribution",
    "deficit_distribution",
    "joint_severity",
    "laplace_transform",
    "mean_before",
    "mean_claim",
    "mean_deficit",
    "mean_time",
    "severity",
    "time_moment",
]


def laplace_transform(
    model: Model,
    u: ArrayLike,
    discount: float,
    *,
    given_ruin: bool = True,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The present value of 1 paid at the time of ruin T: the mean of exp(−discount·T).

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    discount : float
        The force of interest, 0 or more.
    given_ruin : bool
        Whether to condition on ruin. Otherwise paths that are never ruined count as 0.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.laplace_transform(model, u=0, discount=1).value:.4f}")
    0.5858
    """
    return expectation(
        model, u, [Ruin()], given_ruin, horizon, rtol, atol, discount=number("discount", discount, at_least=0)
    )


def mean_time(
    model: Model,
    u: ArrayLike,
    *,
    given_ruin: bool = True,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The mean time until ruin.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    given_ruin : bool
        Whether to condition on ruin. Otherwise paths that are never ruined count as 0.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.mean_time(model, u=0).value:.4f}")
    1.0000
    """
    return time_moment(model, u, 1, given_ruin, horizon=horizon, rtol=rtol, atol=atol)


def time_moment(
    model: Model,
    u: ArrayLike,
    order: int,
    given_ruin: bool = True,
    *,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """E T^order, for the time of ruin T.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or RegimeSwitching
        In discrete time, only the orders 0 and 1 are solved.
    u : float or array_like
        The initial surplus.
    order : int
        From 0 to 20.
    given_ruin : bool
        Whether to condition on ruin. Otherwise paths that are never ruined count as 0.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u.

    Raises
    ------
    ValueError
        If the moment is infinite, as it is for claims with a heavy enough tail.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.time_moment(model, 0, 2).value:.4f}")
    4.0000
    """
    order = whole_number("order", order, at_least=0, at_most=20)
    if is_finite(horizon):
        return expectation(model, u, [Ruin(power=order)], given_ruin, horizon, rtol, atol)
    source: Source = Ruin()
    for power in range(1, order + 1):
        source = Accrued(source, power)
    if order > 1 and is_discrete(model):
        raise ValueError("in discrete time only the mean is solved for ever; give a horizon")
    return expectation(model, u, [source], given_ruin, horizon, rtol, atol)


def debt_time_distribution(
    model: Model,
    u: ArrayLike,
    levels: ArrayLike,
    given_ruin: bool = True,
    *,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """P(the total time that the surplus spends below 0, until ruin, ≤ level).

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or RegimeSwitching
        Only with a ruin level below 0, as for `debit_interest`, is there any debt.
    u : float or array_like
        The initial surplus.
    levels : float or array_like
        Lengths of time. Each takes a solve of its own.
    given_ruin : bool
        Whether to condition on ruin. Otherwise the probability is that of ruin and so short a time in debt.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u, followed by that of the levels.

    Examples
    --------
    >>> import ruinfd as rf
    >>> claims = rf.claims.Exponential(mean=1)
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=claims, debit_interest=0.1)
    >>> rf.at_ruin.debt_time_distribution(model, 0, levels=[10, 40]).value.round(2).tolist()
    [0.23, 0.95]
    """
    at, times = surpluses(model, u), number_array("levels", levels)
    solve = debt_solver(model, at, times, horizon)
    return conditioned(
        model, horizon, at, solve, given_ruin, Tolerance.of(rtol, atol), times.shape, is_probability=True
    )


def mean_deficit(
    model: Model,
    u: ArrayLike,
    *,
    given_ruin: bool = True,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The mean deficit, which is minus the surplus at ruin.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    given_ruin : bool
        Whether to condition on ruin. Otherwise paths that are never ruined count as 0.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.mean_deficit(model, u=3).value:.4f}")
    1.0000
    """
    return expectation(
        model, u, [Ruin(Penalty(lambda before, deficit: deficit, "deficit"))], given_ruin, horizon, rtol, atol
    )


def mean_before(
    model: Model,
    u: ArrayLike,
    *,
    given_ruin: bool = True,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The mean of the surplus just before ruin; in discrete time, one period before.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    given_ruin : bool
        Whether to condition on ruin. Otherwise paths that are never ruined count as 0.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.mean_before(model, u=0).value:.4f}")
    1.0000
    """
    return expectation(
        model, u, [Ruin(Penalty(lambda before, deficit: before, "before"))], given_ruin, horizon, rtol, atol
    )


def mean_claim(
    model: Model,
    u: ArrayLike,
    *,
    given_ruin: bool = True,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The mean of the claim that causes ruin; in discrete time, of the last period's net loss.

    It is taken as the surplus before ruin plus the deficit.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    given_ruin : bool
        Whether to condition on ruin. Otherwise paths that are never ruined count as 0.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.mean_claim(model, u=0).value:.4f}")
    2.0000
    """
    return expectation(model, u, [Ruin(Penalty(np.add, "before + deficit"))], given_ruin, horizon, rtol, atol)


def _distribution(
    model: Model, u: ArrayLike, what: Literal["deficit", "before", "claim"], levels: ArrayLike, *options: Any
) -> Estimate:
    at = np.clip(number_array("levels", levels), -1e300, 1e300)
    return expectation(model, u, [Ruin(AtMost(what, float(level))) for level in at.flat], *options, shape=at.shape)


def deficit_distribution(
    model: Model,
    u: ArrayLike,
    levels: ArrayLike,
    *,
    given_ruin: bool = True,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The probability that the deficit, which is minus the surplus at ruin, is at most each level.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    levels : float or array_like
        Amounts of money.
    given_ruin : bool
        Whether to condition on ruin. Otherwise the probability is that of ruin and so small an amount.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u, followed by that of the levels.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.deficit_distribution(model, u=3, levels=1).value:.4f}")
    0.6321
    """
    return _distribution(model, u, "deficit", levels, given_ruin, horizon, rtol, atol)


def before_distribution(
    model: Model,
    u: ArrayLike,
    levels: ArrayLike,
    *,
    given_ruin: bool = True,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The probability that the surplus just before ruin is at most each level.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    levels : float or array_like
        Amounts of money.
    given_ruin : bool
        Whether to condition on ruin. Otherwise the probability is that of ruin and so small an amount.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u, followed by that of the levels.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.before_distribution(model, u=0, levels=1).value:.4f}")
    0.6321
    """
    return _distribution(model, u, "before", levels, given_ruin, horizon, rtol, atol)


def claim_distribution(
    model: Model,
    u: ArrayLike,
    levels: ArrayLike,
    *,
    given_ruin: bool = True,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The probability that the claim that causes ruin is at most each level.

    That claim is the surplus before ruin plus the deficit. Ruin by diffusion is a claim of 0.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    levels : float or array_like
        Amounts of money.
    given_ruin : bool
        Whether to condition on ruin. Otherwise the probability is that of ruin and so small an amount.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u, followed by that of the levels.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.claim_distribution(model, u=0, levels=1).value:.4f}")
    0.2642
    """
    return _distribution(model, u, "claim", levels, given_ruin, horizon, rtol, atol)


def by_diffusion(
    model: Model,
    u: ArrayLike,
    *,
    given_ruin: bool = False,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The probability that the surplus creeps through the ruin level, with no claim.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    given_ruin : bool
        Whether to condition on ruin, which gives this cause's share of all ruins.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1), volatility=1)
    >>> print(f"{rf.at_ruin.by_diffusion(model, u=1).value:.4f}")
    0.0969
    """
    return expectation(model, u, [Ruin(by_claim=False)], given_ruin, horizon, rtol, atol)


def by_claim(
    model: Model,
    u: ArrayLike,
    *,
    given_ruin: bool = False,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The probability that a claim takes the surplus below the ruin level.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    given_ruin : bool
        Whether to condition on ruin, which gives this cause's share of all ruins.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1), volatility=1)
    >>> print(f"{rf.at_ruin.by_claim(model, u=1).value:.4f}")
    0.3078
    """
    return expectation(model, u, [Ruin(by_creeping=False)], given_ruin, horizon, rtol, atol)


def severity(
    model: Model,
    u: ArrayLike,
    deficit: ArrayLike,
    *,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The probability of ruin with a deficit of at least a given amount.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    deficit : float or array_like
        The least deficit that counts. The deficit is minus the surplus at ruin.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u, followed by that of `deficit`.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.severity(model, u=0, deficit=1).value:.4f}")
    0.1839
    """
    return joint_severity(model, u, deficit, -np.inf, horizon=horizon, rtol=rtol, atol=atol)


def joint_severity(
    model: Model,
    u: ArrayLike,
    deficit: ArrayLike,
    before: ArrayLike,
    *,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The probability of ruin with a deficit of at least one amount, straight from a surplus above another.

    Parameters
    ----------
    model : model
        Such as a `RiskModel`.
    u : float or array_like
        The initial surplus.
    deficit : float or array_like
        The least deficit that counts. The deficit is minus the surplus at ruin.
    before : float or array_like
        What the surplus just before ruin must exceed. It broadcasts against `deficit`.
    horizon : float, optional
        Count only ruin up to this time, or period, also in the condition.
    rtol, atol : float, optional
        As for `ruin_probability`, at these u.

    Returns
    -------
    Estimate
        Of the shape of u, followed by the common shape of `deficit` and `before`.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.at_ruin.joint_severity(model, u=0, deficit=1, before=1).value:.4f}")
    0.0677
    """
    least, above = np.broadcast_arrays(number_array("deficit", deficit), number_array("before", before))
    penalties = [Ruin(Severe(float(y), float(x))) for y, x in zip(least.flat, above.flat, strict=True)]
    return expectation(model, u, penalties, False, horizon, rtol, atol, shape=least.shape)
