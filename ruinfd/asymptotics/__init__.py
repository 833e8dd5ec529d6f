"""Asymptotes and bounds of the probability of ruin, to lay over a curve.

Where a formula does not apply to the model, or the kind of tail cannot be told, a ValueError says why. An asymptote
has a ratio to ψ that tends to 1 as u grows. At a given u it may be far off, and even above 1.
None applies to a model with gains, waits or regimes.

Below, ψ(u) is the probability of ruin from the initial surplus u, c the premium, λ the claim rate, X a claim, μ its
mean, M(r) = E exp(rX), and σ² the variance of the diffusion. Claims are light-tailed if M(r) is finite for some r > 0.
They are subexponential, as Pareto and lognormal claims are, if a large sum is most likely due to one large claim.

Formulas are numbered as in Cai, "On the time value of absolute ruin with debit interest" (2007), and in Paulsen,
"Ruin models with investment income".
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import number, number_array
from .._base.types import Array
from .._models import (
    DiscreteTimeModel,
    JumpDiffusion,
    Model,
    RegimeSwitching,
    RiskModel,
    checked_model,
    depends_on_time,
    expected_claims_of,
    require_known,
    returns_of,
)
from .._problem.tolerance import Tolerance
from .._results.estimate import Estimate
from ..claims._law import table_of
from ..claims._tails import TailClass
from ._lundberg import Lundberg, cai_constant, claim_rate_of, require_profit, root_in_discrete_time
from ._perpetuity import bounds
from ._quadrature import tail_integral

__all__ = [
    "absolute_ruin_ratio",
    "adjustment_coefficient",
    "heavy_tail",
    "investment_exponent",
    "light_tail",
    "lundberg_bound",
    "perpetuity_bounds",
]

_FARTHEST = 1e60  # typical claims: far below the end of the quadrature at 1e100
_ABOVE_CUT = 1e9  # P(X > u) over the probability that a cut tail leaves out, which then costs the ninth digit
_ZERO_EXPONENT = 1e-14  # the rounding of 2m/s² − 1
_SAME_INDEX = 1e-6  # relative: a tail's index that is read from a density has seven digits


def adjustment_coefficient(model: Model) -> float:
    """The rate R at which the probability of ruin falls with the surplus, like exp(−Ru).

    R is the positive root of λ·(M(R) − 1) + σ²R²/2 = cR, for the premium c, the claim rate λ, the variance σ² of the
    diffusion and M(r) = E exp(r·claim). In discrete time it solves E exp(R·(claims − premium)) = 1.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or DiscreteTimeModel
        With light-tailed claims, a premium above the expected claims, and no return on a positive surplus.

    Returns
    -------
    float
        R, per unit of money.

    Raises
    ------
    ValueError
        If the model has no such root. The message says why.

    Notes
    -----
    Cai calls it κ.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.asymptotics.adjustment_coefficient(model):.6f}")
    0.200000
    """
    if isinstance(model, DiscreteTimeModel):
        if not isinstance(model.interest, float) or model.interest < 0:
            raise ValueError(
                "there is no adjustment coefficient with a random or negative interest: if it can be negative, ruin "
                "is certain or falls only like a power of the surplus; use ruin_probability"
            )
        if model.interest:
            raise ValueError("there is no adjustment coefficient with interest, as the drift grows with the surplus")
        return root_in_discrete_time(model)
    return _classical(_risk_model(model))[1]


def lundberg_bound(model: Model, u: ArrayLike) -> Any:
    """An upper bound on the probability of ruin at any time, for light-tailed claims.

    It is exp(−Ru), with R the `adjustment_coefficient`. With interest r it is exp(−∫γ(s) ds) over [0, u], where γ(s) is
    the adjustment coefficient at the premium c + rs, or 0 if that does not exceed the expected claims.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion or DiscreteTimeModel
        It may have diffusion and debit interest, and in continuous time interest, but no risky asset.
    u : float or array_like
        The initial surplus.

    Returns
    -------
    float or ndarray
        The bound, in the shape of u. It is 1 for u < 0.

    Raises
    ------
    ValueError
        If the claims have a heavy tail, or the model has no such bound for another reason.

    Notes
    -----
    The bound with interest is Paulsen's (19).

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.asymptotics.lundberg_bound(model, 10):.4f}")
    0.1353
    """
    x = np.maximum(_surplus(model, u), 0.0)
    if isinstance(model, DiscreteTimeModel):
        return np.exp(-adjustment_coefficient(model) * x)[()]
    model = _risk_model(model)
    interest, risk, _ = returns_of(model)
    if risk or interest <= 0:
        return np.exp(-adjustment_coefficient(model) * x)[()]
    # As γ rises with s, the bound is a supermartingale when taken along the surplus; diffusion only adds −σ²γ′/2.
    equation = Lundberg.of(claim_rate_of(model), model.claims, model.volatility**2)
    area = equation.integrated_root(model.premium_rate, interest, x.ravel())
    return np.exp(-np.maximum(area, 0.0)).reshape(x.shape)[()]


def light_tail(model: Model, u: ArrayLike) -> Any:
    """The Cramér–Lundberg approximation to the probability of ruin, for light-tailed claims and a large surplus.

        ψ(u) ~ (c − λμ)/(λM′(R) + σ²R − c) · exp(−Ru)

    c is the premium, λ the claim rate, μ the mean claim, σ² the variance of the diffusion, M(r) = E exp(r·claim) and
    R the `adjustment_coefficient`. With debit interest it is multiplied by `absolute_ruin_ratio`.

    Parameters
    ----------
    model : RiskModel or JumpDiffusion
        With light-tailed claims, a premium above the expected claims, and no return on a positive surplus.
    u : float or array_like
        The initial surplus.

    Returns
    -------
    float or ndarray
        In the shape of u. Its ratio to ψ(u) tends to 1 as u grows.

    Raises
    ------
    ValueError
        If there is no adjustment coefficient, or u is negative.

    Notes
    -----
    These are Cai's (4.8) and (4.10).

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.asymptotics.light_tail(model, 10):.4f}")
    0.1083
    """
    x, model = _surplus(model, u), _risk_model(model)
    equation, root = _classical(model)
    _require_solvent(x)
    ratio = 1.0 if model.debit_interest is None else absolute_ruin_ratio(model).value
    return (ratio * equation.cramer_constant(model.premium_rate, root) * np.exp(-root * x))[()]


def absolute_ruin_ratio(model: Model) -> Estimate:
    """The factor by which borrowing lowers the probability of ruin, in the limit of a large surplus.

    An insurer who may borrow at `debit_interest` is ruined only when the premium no longer pays the interest on the
    debt. That is absolute ruin, and this is the limit of its probability over that of falling below 0.

    Parameters
    ----------
    model : RiskModel
        With `debit_interest`, and no return on a positive surplus. With light-tailed claims, no diffusion either.

    Returns
    -------
    Estimate
        The `value` and its `error`. It is 1 for subexponential claims. For light-tailed ones it is below 1, and has an
        error since it needs the solver's ψ on negative surpluses.

    Raises
    ------
    ValueError
        If the model is not of that kind, or the premium does not exceed the expected claims.

    Notes
    -----
    These are Cai's Theorem 4.2 and (4.6).

    Examples
    --------
    >>> import ruinfd as rf
    >>> claims = rf.claims.Exponential(mean=1)
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=claims, debit_interest=0.1)
    >>> print(f"{rf.asymptotics.absolute_ruin_ratio(model).value:.3f}")
    0.405
    """
    model = _risk_model(model)
    if model.debit_interest is None:
        raise ValueError("the ratio compares absolute ruin with ordinary ruin, so give a RiskModel with debit_interest")
    if any(returns_of(model)[:2]):
        raise ValueError("Cai's theorems assume that a positive surplus earns nothing; drop interest and investment")
    if _tail(model).kind == "subexponential":
        require_profit(model.premium_rate, expected_claims_of(model))
        return Estimate(1.0, 0.0)
    if model.volatility:
        raise ValueError("Cai's Theorem 4.2 assumes no diffusion; drop volatility, or use lundberg_bound")
    return cai_constant(model, _classical(model)[1])


def heavy_tail(model: Model, u: ArrayLike, t: ArrayLike = math.inf) -> Any:
    """An approximation to the probability of ruin, for subexponential claims and a large surplus.

    Ruin then comes from one large claim X. With the premium c, the claim rate λ and the mean claim μ, it is

    - with no return on the surplus, λ/(c − λμ) · ∫P(X > x) dx over [u, ∞);
    - with interest r, λ/r · ∫P(X > x)/x dx over [u, u·exp(rt)];
    - with a return of volatility s, 2λ/(s²ρ(κ − ρ)) · P(X > u), if P(X > x) falls like x^−ρ and ρ is below the
      `investment_exponent` κ.

    Parameters
    ----------
    model : RiskModel or JumpDiffusion
        With subexponential claims, such as Pareto or lognormal ones. Diffusion and debit interest change nothing.
    u : float or array_like
        The initial surplus.
    t : float or array_like, default inf
        The horizon. A finite one needs interest and no risky asset.

    Returns
    -------
    float or ndarray
        In the shape of u and t, broadcast. Its ratio to ψ(u, t) tends to 1 as u grows, often slowly.

    Raises
    ------
    ValueError
        If the tail is light or cannot be told, or none of the three formulas applies.

    Notes
    -----
    These are Cai's (4.1) and (4.5), and Paulsen's (14) and (16).

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Lomax(shape=2, scale=1))
    >>> print(f"{rf.asymptotics.heavy_tail(model, 999):.4f}")
    0.0040
    """
    x, model = _surplus(model, u), _risk_model(model)
    x, horizon = np.broadcast_arrays(x, number_array("t", t))
    number("t", horizon.min(initial=0.0), at_least=0)
    _require_solvent(x)
    interest, risk, _ = returns_of(model)
    tail = _heavy(model, x)
    if (risk or not interest) and np.isfinite(horizon).any():
        raise ValueError("a finite t needs Paulsen's (14), which assumes interest and no risky asset; leave t out")
    if risk:
        return (_power_constant(model, tail.power) * model.claims.sf(x))[()]
    if interest < 0:
        raise ValueError(f"the surplus earns the negative return {interest:.6g}, so ruin is certain")
    if interest:
        return _with_interest(model, interest, x.ravel(), horizon.ravel()).reshape(x.shape)[()]
    require_profit(model.premium_rate, expected_claims_of(model))
    beyond = tail_integral(model.claims, x.ravel(), np.full(x.size, math.inf), 0).reshape(x.shape) if x.size else x
    return (claim_rate_of(model) / (model.premium_rate - expected_claims_of(model)) * beyond)[()]


def investment_exponent(model: Model) -> float:
    """The power κ with which the probability of ruin falls, like u^−κ, when the surplus is in a risky asset.

    κ = 2m/s² − 1, for the drift m and the volatility s of the return on the whole surplus. It holds if claims have a
    finite moment of some order above κ. Claims with a heavier tail decide the decay themselves: see `heavy_tail`.

    Parameters
    ----------
    model : RiskModel
        With an `investment`.

    Returns
    -------
    float
        κ. The constant in front of u^−κ is not known.

    Raises
    ------
    ValueError
        If nothing is invested at risk, or if κ ≤ 0, which makes ruin certain.

    Examples
    --------
    >>> import ruinfd as rf
    >>> asset = rf.RiskyAsset(drift=0.08, volatility=0.2)
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1), investment=asset)
    >>> print(f"{rf.asymptotics.investment_exponent(model):.4f}")
    3.0000
    """
    growth, risk, _ = returns_of(_risk_model(model))
    if not risk:
        raise ValueError("κ belongs to a risky investment; give the model a RiskyAsset with volatility and fraction")
    exponent = 2 * growth / risk**2 - 1
    if exponent <= _ZERO_EXPONENT:
        raise ValueError(
            f"ruin is certain, so ψ has no exponent: the return's drift {growth:.6g} is at most half its variance "
            f"{risk**2:.6g}"
        )
    return exponent


def perpetuity_bounds(
    model: Model, u: ArrayLike, *, rtol: float | None = None, atol: float | None = None
) -> tuple[Estimate, Estimate]:
    """A lower and an upper bound on the probability of ruin, for any claims, when the surplus earns a return.

        H(−u) ≤ ψ(u) ≤ H(−u)/H(0)

    H is the distribution function of the perpetuity: the present value of all future premiums less claims, discounted
    by the return on the surplus.

    Parameters
    ----------
    model : RiskModel
        With `interest` or an `investment`, and with neither debit interest nor a dividend barrier.
    u : float or array_like
        The initial surplus, 0 or more.
    rtol, atol : float, optional
        As for `ruin_probability`. The default may be missed if the `investment_exponent` is small; the errors show it.

    Returns
    -------
    lower, upper : Estimate
        Each has a `value` and its `error`, in the shape of u.

    Raises
    ------
    ValueError
        If the model is not of that kind, or its return is too poor for the perpetuity to converge.
    ConvergenceError
        If a tolerance that you gave cannot be met. It holds the pair.

    Notes
    -----
    This is Paulsen's (17). Without claims the upper bound is ψ itself.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1), interest=0.1)
    >>> lower, upper = rf.asymptotics.perpetuity_bounds(model, 5)
    >>> print(f"{lower.value:.4f} {rf.ruin_probability(model)(5):.4f} {upper.value:.4f}")
    0.0261 0.0752 0.1078
    """
    x, model, tolerance = _surplus(model, u), _risk_model(model), Tolerance.of(rtol, atol)
    growth, risk, _ = returns_of(model)
    if model.debit_interest is not None:
        raise ValueError("Paulsen's (17) is for ruin at 0; drop debit_interest")
    if risk:
        investment_exponent(model)
    elif growth <= 0:
        raise ValueError("the perpetuity converges only if the surplus earns a positive return; see lundberg_bound")
    if (x < 0).any():
        raise ValueError("Paulsen's (17) needs u of 0 or more; below 0 the probability of ruin is 1")
    return bounds(model, x, tolerance)


def _risk_model(model: Model) -> RiskModel:
    """The model in the papers' terms. A `JumpDiffusion` is moved so that its ruin level is 0."""
    require_known(checked_model(model), "a formula")
    if isinstance(model, DiscreteTimeModel):
        raise ValueError("this formula is for continuous time; in discrete time there is only lundberg_bound")
    if depends_on_time(model):
        raise ValueError(
            "the formulas assume constant rates and no inflation, and this model depends on time; "
            "use ruin_probability with a horizon"
        )
    if isinstance(model, RegimeSwitching):
        raise ValueError("the formulas assume one regime, and this model switches among regimes; use ruin_probability")
    assert isinstance(model, RiskModel | JumpDiffusion)
    if model.waits is not None:
        raise ValueError("the formulas assume Poisson claims, and this model has waits; use ruin_probability")
    if model.gain_rate:
        raise ValueError("the formulas assume no upward jumps, and this model has gains; use ruin_probability")
    if getattr(model, "interest", 0) < 0:
        raise ValueError("the formulas assume an interest of 0 or more; use ruin_probability")
    if model.jumps:
        raise ValueError("the formulas assume one stream of claims, and this model has jumps; use ruin_probability")
    if model.dividend_barrier is not None:
        raise ValueError(
            "the formulas assume that the surplus can grow without bound, which a dividend_barrier prevents; "
            "leave it out, or use ruin_probability with a horizon"
        )
    if isinstance(model, RiskModel):
        return model
    if callable(model.drift) or callable(model.variance):
        raise ValueError("the formulas do not cover a drift or variance given as a function; use a RiskModel")
    if model.drift < 0:
        raise ValueError("the drift is negative, so ruin is certain")
    return RiskModel(
        premium=model.drift, volatility=math.sqrt(model.variance), claim_rate=model.claim_rate, claims=model.claims
    )


def _surplus(model: Model, u: ArrayLike) -> Array:
    require_known(checked_model(model), "a formula")
    x = number_array("u", u)
    if not np.isfinite(x).all():
        raise ValueError("u must be finite")
    return x - model.ruin_level if isinstance(model, JumpDiffusion) else x


def _require_solvent(x: Array) -> None:
    if (x < 0).any():
        raise ValueError("an asymptote is for large u: give u of 0 or more, or for a JumpDiffusion its ruin level")


def _tail(model: RiskModel) -> TailClass:
    return table_of(model.claims).tail_class() if model.claim_rate else TailClass("bounded")


def _classical(model: RiskModel) -> tuple[Lundberg, float]:
    """Lundberg's equation and its root."""
    interest, risk, _ = returns_of(model)
    if risk:
        raise ValueError(
            "there is no adjustment coefficient or exponential bound with a risky investment: ψ falls no faster than "
            "a power of u; see investment_exponent"
        )
    if interest < 0:
        raise ValueError(f"the surplus earns the negative return {interest:.6g}, so ruin is certain")
    equation = Lundberg.of(claim_rate_of(model), model.claims, model.volatility**2)
    if interest:
        raise ValueError(
            "there is no adjustment coefficient with interest, as the drift grows with the surplus; see lundberg_bound"
        )
    require_profit(model.premium_rate, max(expected_claims_of(model), equation.premium(0.0)))
    return equation, equation.root(model.premium_rate)


def _heavy(model: RiskModel, x: Array) -> TailClass:
    """The tail of the claims, if it is subexponential and can be followed out to x."""
    tail = _tail(model)
    if tail.kind != "subexponential":
        what = f"the tail of {model.claims!r} is {tail.kind}" if model.claim_rate else "there are no claims"
        other = "investment_exponent" if returns_of(model)[1] else "light_tail and lundberg_bound"
        raise ValueError(f"the formula needs subexponential claims, but {what}; see {other}")
    farthest = x.max(initial=0.0)
    lost = max((probability for _, probability in tail.cuts), default=0.0)
    if farthest > _FARTHEST * table_of(model.claims).scale or model.claims.sf(farthest) < _ABOVE_CUT * lost:
        raise ValueError(f"the tail of {model.claims!r} cannot be followed as far as u = {farthest:g}")
    return tail


def _with_interest(model: RiskModel, interest: float, x: Array, horizon: Array) -> Array:
    # At u = 0 take the limit of (14), λt·P(X > 0), which is infinite for ultimate ruin.
    values, inside = horizon * model.claims.sf(0.0), x > 0
    if inside.any():
        with np.errstate(over="ignore"):
            width = x[inside] * np.expm1(interest * horizon[inside])
            values[inside] = tail_integral(model.claims, x[inside], width, 1) / interest
    return model.claim_rate * values


def _power_constant(model: RiskModel, index: float) -> float:
    exponent = investment_exponent(model)
    if math.isnan(index):
        raise ValueError(
            f"Paulsen's (16) needs a regularly varying tail, and no index can be read from {model.claims!r}; "
            "build the law from named laws"
        )
    if index > exponent * (1 + _SAME_INDEX):
        raise ValueError(
            f"Paulsen's (16) needs claims with a tail heavier than u^−κ, κ = {exponent:.6g}. That of {model.claims!r} "
            "is lighter, so ψ falls like u^−κ with a constant that is not known; see investment_exponent"
        )
    if index > exponent * (1 - _SAME_INDEX):
        raise ValueError(f"Paulsen's (16) excludes the limiting case in which the claims' index is κ = {exponent:.6g}")
    return 2 * claim_rate_of(model) / (returns_of(model)[1] ** 2 * index * (exponent - index))
