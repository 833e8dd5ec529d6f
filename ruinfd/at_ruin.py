"""Short ways to the time of ruin, the deficit, the surplus before ruin and the claim that causes it.

Each function takes a model and initial surpluses u, and gives an `Estimate`. With `given_ruin` it is
conditional on ruin happening; without, paths that are never ruined count as 0. A distribution has the shape of u
followed by that of its levels, and all levels are solved on one grid.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._base.errors import ConvergenceError, number, number_array
from ._base.types import Array
from ._models import Model
from ._results.estimate import Estimate
from ._solvers.api import checked, expectations
from ._solvers.penalties import AtMost, Penalty, Severe, Special, Wanted
from ._solvers.refinement import Tolerance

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

_DEFAULT_SLACK = 100  # A default tolerance may be missed by this factor, which still leaves four digits.


def _chance_of_ruin(model: Model, u: Array, tolerance: Tolerance) -> tuple[Estimate, Tolerance]:
    """ψ(u), with an error that is small beside ψ(u) itself, and the tolerance left for what is divided by it."""
    wanted = tolerance.rtol + tolerance.atol
    tolerance = replace(tolerance, rtol=wanted / 4)
    for _ in range(8):
        (curve,), failure = expectations(model, 0.0, [None], tolerance)
        chance = Estimate(curve(u), curve.error(u))
        value, error = chance
        is_the_best = failure is not None or curve.info.atol != tolerance.atol
        if np.all((error <= (0.5 if is_the_best else wanted / 2) * value) & (value > 0)):
            rest = max(0.9 * wanted - np.max(error / value), wanted / 3)
            atol = tolerance.atol if is_the_best else min(tolerance.atol, wanted / 10 * np.min(value))
            return chance, replace(tolerance, rtol=rest, atol=atol)
        least = np.min(value - error)
        if tolerance.atol < 1e-250 or not np.any(error):
            break
        tolerance = replace(tolerance, atol=max(1e-260, wanted / 10 * least if least > 0 else tolerance.atol**2))
    raise ValueError(
        f"ruin is impossible, or too unlikely to condition on, at u = {u.flat[np.argmin(value - error)]:g}; "
        "use a smaller u, or given_ruin=False"
    )


def _judged(estimate: Estimate, tolerance: Tolerance, failure: ConvergenceError | None) -> Estimate:
    """Only the numbers asked for must meet the tolerance, not the curves behind them. An estimate shows its error."""
    ratio = np.max(estimate.error / tolerance.allowed(np.abs(estimate.value)))
    if ratio <= 1 or (tolerance.is_default and (not failure or ratio <= _DEFAULT_SLACK)):
        return estimate
    cause = failure.cause if failure else "the probability of ruin, by which it is divided, is not known well enough"
    raise tolerance.failure(float(ratio), float(np.max(estimate.error)), "worst", cause, estimate)


def _expect(
    model: Model,
    u: ArrayLike,
    penalties: Sequence[Wanted],
    given_ruin: bool,
    rtol: float | None,
    atol: float | None,
    *,
    shape: tuple[int, ...] = (),
    discount: float = 0.0,
) -> Estimate:
    tolerance, at = checked(model, rtol, atol, None), number_array("u", u)
    if not at.size or not penalties:
        return Estimate(*np.empty((2, *at.shape, *shape)))
    if at.min() < model.ruin_level:
        raise ValueError(f"u must be at least the ruin level {model.ruin_level:g}, got {at.min():g}")
    (chance, doubt), inner = Estimate(np.ones(at.shape), np.zeros(at.shape)), tolerance
    if given_ruin:
        (chance, doubt), inner = _chance_of_ruin(model, at, tolerance)
    helpers: list[Wanted] = [None] if penalties[0] is Special.TIME else []
    curves, failure = expectations(model, discount, [*helpers, *penalties], inner)
    curves = curves[len(helpers) :]
    values = np.stack([curve(at) / chance for curve in curves], axis=-1)
    errors = np.stack([curve.error(at) for curve in curves], axis=-1) + np.abs(values) * np.expand_dims(doubt, -1)
    errors /= np.expand_dims(chance - doubt, -1)
    if isinstance(penalties[0], AtMost | Severe) or penalties[0] in (None, Special.CLAIM, Special.DIFFUSION):
        values = np.clip(values, 0.0, 1.0)
    estimate = Estimate(values.reshape(at.shape + shape)[()], errors.reshape(at.shape + shape)[()])
    return _judged(estimate, tolerance, failure)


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
    return _expect(model, u, [None], given_ruin, rtol, atol, discount=number("discount", discount, at_least=0))


def mean_time(
    model: Model, u: ArrayLike, *, given_ruin: bool = True, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The mean of the time of ruin T."""
    return _expect(model, u, [Special.TIME], given_ruin, rtol, atol)


def mean_deficit(
    model: Model, u: ArrayLike, *, given_ruin: bool = True, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The mean of minus the surplus at ruin."""
    return _expect(model, u, [Penalty(lambda before, deficit: deficit, "deficit")], given_ruin, rtol, atol)


def mean_before(
    model: Model, u: ArrayLike, *, given_ruin: bool = True, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The mean of the surplus just before ruin; in discrete time, one period before."""
    return _expect(model, u, [Penalty(lambda before, deficit: before, "before")], given_ruin, rtol, atol)


def mean_claim(
    model: Model, u: ArrayLike, *, given_ruin: bool = True, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The mean of before + deficit: the claim that causes ruin, or in discrete time the last period's net loss."""
    return _expect(model, u, [Penalty(np.add, "before + deficit")], given_ruin, rtol, atol)


def _distribution(
    model: Model, u: ArrayLike, what: Literal["deficit", "before", "claim"], levels: ArrayLike, *options: Any
) -> Estimate:
    at = np.clip(number_array("levels", levels), -1e300, 1e300)
    return _expect(model, u, [AtMost(what, float(level)) for level in at.flat], *options, shape=at.shape)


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
    return _expect(model, u, [Special.DIFFUSION], given_ruin, rtol, atol)


def by_claim(
    model: Model, u: ArrayLike, *, given_ruin: bool = False, rtol: float | None = None, atol: float | None = None
) -> Estimate:
    """The probability that a claim takes the surplus below the ruin level."""
    return _expect(model, u, [Special.CLAIM], given_ruin, rtol, atol)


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
    penalties = [Severe(float(y), float(x)) for y, x in zip(least.flat, above.flat, strict=True)]
    return _expect(model, u, penalties, False, rtol, atol, shape=least.shape)
