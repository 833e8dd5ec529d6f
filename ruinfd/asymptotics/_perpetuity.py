"""The law H of Paulsen's perpetuity, and his bounds (17).

Let the surplus go on below 0 by the same linear equation. It tends to −∞ with the probability H(−u), and otherwise to
+∞. A path that tends to −∞ passes every level −L. So if ψ_L is the probability of passing it, and a path comes back
from there with a probability of at most ε, then (1 − ε)·ψ_L(u) ≤ H(−u) ≤ ψ_L(u).
"""

import math
from dataclasses import replace

import numpy as np

from .._base.errors import ConvergenceError
from .._base.types import Array
from .._models import JumpDiffusion, RiskModel, expected_claims_of, problem_of, returns_of
from .._problem.tolerance import Tolerance
from .._questions.answers import Answer, answer, estimate_not_met
from .._questions.ruin import ruin_probability
from .._results.estimate import Estimate
from ..claims._law import table_of

_SHARE = 1 / 8  # of the tolerance, for each of the solve and the depth. Both count twice in the upper bound.
_DEEPEST = 1e7  # times the model's own lengths. A grid that starts further down cannot resolve the surpluses near 0.
_LEAST_RETURN = 1e-14  # A smaller ε is lost in rounding.
_LEAST_ATOL = 1e-250


def bounds(model: RiskModel, u: Array, tolerance: Tolerance) -> tuple[Estimate, Estimate]:
    if not (expected_claims_of(model) or model.volatility):
        raise ValueError("with neither claims nor volatility ruin is impossible, and H(0) is 0")
    depth, comes_back = _depth(model, max(_SHARE * (tolerance.rtol + tolerance.atol), _LEAST_RETURN))
    (passes,), failure = _passage(_continued(model, depth), tolerance)
    value, error, at_zero, error_at_zero = passes(u), passes.error(u), passes(0.0), passes.error(0.0)
    lower = Estimate(value * (1 - comes_back / 2), error + value * comes_back / 2)
    ratio = np.minimum(value / at_zero, 1.0)
    ratio_error = (error + ratio * error_at_zero) / (at_zero - error_at_zero)
    upper = Estimate(ratio, ratio_error + (ratio + ratio_error) * comes_back / (1 - comes_back))
    excess = max(np.max(each.error / tolerance.allowed(each.value), initial=0.0) for each in (lower, upper))
    if excess > 1 and not tolerance.is_default:
        cause = failure.cause if failure else "the perpetuity's tail falls too slowly for any grid to follow it"
        raise estimate_not_met(tolerance, (lower.value, upper.value), (lower.error, upper.error), cause, (lower, upper))
    return lower, upper


def _continued(model: RiskModel, depth: float, sign: float = 1.0) -> JumpDiffusion:
    """The surplus without a floor at 0, until it passes −`depth`. With a `sign` of −1, minus that surplus."""
    growth, risk, correlation = returns_of(model)
    balance, noise = model.premium_rate / growth, model.volatility
    is_degenerate = risk and (not noise or abs(correlation) == 1)  # The variance vanishes at one surplus.
    return JumpDiffusion(
        drift=lambda u: growth * (u + sign * balance),
        variance=lambda u: (sign * risk * u + correlation * noise) ** 2 + (1 - correlation**2) * noise**2,
        claim_rate=model.claim_rate,
        claims=model.claims,
        ruin_level=-depth,
        breakpoints=[-sign * correlation * noise / risk if is_degenerate else 0.0],
    )


def _depth(model: RiskModel, wanted: float) -> tuple[float, float]:
    """L, and its ε, which is as small as `wanted` if a grid can reach so far.

    To come back, a debt must first fall to premium/return. Claims only hinder that, so ε is at most the probability of
    ruin of the debt without claims, at that level.
    """
    growth, risk, _ = returns_of(model)
    balance = model.premium_rate / growth
    if not (risk or model.volatility):
        return balance, 0.0
    debt = _continued(replace(model, premium=model.premium_rate, loading=None, claim_rate=0, claims=None), -balance, -1)
    returns = ruin_probability(debt, rtol=1e-3, atol=wanted / 100)
    claim = table_of(model.claims).scale if model.claim_rate else 0.0
    length = max(claim, model.volatility / math.sqrt(growth), balance / 100)
    depths = balance + length * np.geomspace(1, _DEEPEST, 50)
    chances = returns(depths) + returns.error(depths)
    first = int(np.argmax(chances <= max(wanted, chances.min())))
    if chances[first] >= 1:
        raise ConvergenceError("the perpetuity's tail falls too slowly for any grid to follow it")
    return float(depths[first]), float(chances[first])


def _passage(model: JumpDiffusion, tolerance: Tolerance) -> Answer:
    """ψ_L, with an atol that is small beside ψ_L(0), by which it will be divided."""
    rtol, atol = _SHARE * (tolerance.rtol + tolerance.atol), _SHARE * tolerance.atol
    guess = 1e-2  # of ψ_L(0), from below
    while atol * guess > _LEAST_ATOL:
        solved = answer(model, problem_of(model), ["H"], replace(tolerance, rtol=rtol, atol=atol * guess))
        value, error = solved.results[0](0.0), solved.results[0].error(0.0)
        is_resolved = error < value / 2
        if is_resolved and (value >= guess or solved.failure):
            return solved
        guess = value / 4 if is_resolved else (atol * guess) ** 2
    raise ValueError(
        "H(0) is too small to divide by, since the return is slight beside the business; see lundberg_bound"
    )
