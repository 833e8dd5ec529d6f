"""Short ways to the time of ruin, the deficit, the surplus before ruin and the claim that causes it.

Each function takes a model and initial surpluses u, and gives an `Estimate`. With `given_ruin` it is
conditional on ruin happening; without, paths that are never ruined count as 0. A distribution has the shape of u
followed by that of its levels, and all levels are solved on one grid.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._base.errors import number, number_array
from ._models import Model
from ._problem.penalties import AtMost, Penalty, Severe
from ._problem.sources import Accrued, Ruin
from ._questions.at_points import expectation
from ._results.estimate import Estimate

__all__ = [
    "before_distribution",
    "by_claim",
    "by_diffusion",
    "claim_distribution",
    "deficit_distribution",
    "joint_severity",
    "laplace_transform",
    "mean_before",
    "mean_claim",
    "mean_deficit",
    "mean_time",
    "severity",
]


def laplace_transform(
    model: Model,
    u: ArrayLike,
    discount: float,
    *,
    given_ruin: bool = True,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """E exp(−discount·T), for the time of ruin T."""
    return expectation(model, u, [Ruin()], given_ruin, rtol, atol, discount=number("discount", discount, at_least=0))


def mean_time(
    model: Model, u: ArrayLike, *, given_ruin: bool = True, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The mean of the time of ruin T."""
    return expectation(model, u, [Accrued(Ruin())], given_ruin, rtol, atol)


def mean_deficit(
    model: Model, u: ArrayLike, *, given_ruin: bool = True, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The mean of minus the surplus at ruin."""
    return expectation(model, u, [Ruin(Penalty(lambda before, deficit: deficit, "deficit"))], given_ruin, rtol, atol)


def mean_before(
    model: Model, u: ArrayLike, *, given_ruin: bool = True, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The mean of the surplus just before ruin; in discrete time, one period before."""
    return expectation(model, u, [Ruin(Penalty(lambda before, deficit: before, "before"))], given_ruin, rtol, atol)


def mean_claim(
    model: Model, u: ArrayLike, *, given_ruin: bool = True, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The mean of before + deficit: the claim that causes ruin, or in discrete time the last period's net loss."""
    return expectation(model, u, [Ruin(Penalty(np.add, "before + deficit"))], given_ruin, rtol, atol)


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
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """P(deficit ≤ level)."""
    return _distribution(model, u, "deficit", levels, given_ruin, rtol, atol)


def before_distribution(
    model: Model,
    u: ArrayLike,
    levels: ArrayLike,
    *,
    given_ruin: bool = True,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """P(before ≤ level)."""
    return _distribution(model, u, "before", levels, given_ruin, rtol, atol)


def claim_distribution(
    model: Model,
    u: ArrayLike,
    levels: ArrayLike,
    *,
    given_ruin: bool = True,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """P(before + deficit ≤ level), for the claim that causes ruin. Ruin by diffusion is a claim of 0."""
    return _distribution(model, u, "claim", levels, given_ruin, rtol, atol)


def by_diffusion(
    model: Model, u: ArrayLike, *, given_ruin: bool = False, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The probability that the surplus creeps through the ruin level, with no claim."""
    return expectation(model, u, [Ruin(by_claim=False)], given_ruin, rtol, atol)


def by_claim(
    model: Model, u: ArrayLike, *, given_ruin: bool = False, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The probability that a claim takes the surplus below the ruin level."""
    return expectation(model, u, [Ruin(by_creeping=False)], given_ruin, rtol, atol)


def severity(
    model: Model, u: ArrayLike, deficit: ArrayLike, *, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The probability of ruin with a deficit of at least `deficit`: Sun and Yang's V, (21)."""
    return joint_severity(model, u, deficit, -np.inf, rtol=rtol, atol=atol)


def joint_severity(
    model: Model,
    u: ArrayLike,
    deficit: ArrayLike,
    before: ArrayLike,
    *,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The probability of ruin with a deficit of at least `deficit`, from a surplus above `before`: their W, (15).

    `deficit` and `before` broadcast against each other.
    """
    least, above = np.broadcast_arrays(number_array("deficit", deficit), number_array("before", before))
    penalties = [Ruin(Severe(float(y), float(x))) for y, x in zip(least.flat, above.flat, strict=True)]
    return expectation(model, u, penalties, False, rtol, atol, shape=least.shape)
