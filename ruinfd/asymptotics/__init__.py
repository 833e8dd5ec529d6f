"""Asymptotes and bounds of the probability of ruin, to lay over a curve.

Where a formula does not apply to the model, or the kind of tail cannot be told, a ValueError says why. An asymptote
has a ratio to ψ that tends to 1 as u grows. At a given u it may be far off, and even above 1.

Below, c is the premium, λ the claim rate, μ the mean claim, M(r) = E exp(rX), and σ² the variance of the diffusion.
Formulas are numbered as in Cai, "On the time value of absolute ruin with debit interest" (2007), and in Paulsen,
"Ruin models with investment income".
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import number, number_array
from .._base.types import Array
from .._models import DiscreteTimeModel, JumpDiffusion, Model, RiskModel, checked_model, expected_claims_of, returns_of
from .._results.estimate import Estimate
from ._classify import Tail, tail_of
from ._lundberg import Lundberg, cai_constant, require_profit, root_in_discrete_time
from ._quadrature import tail_integral

__all__ = [
    "absolute_ruin_ratio",
    "adjustment_coefficient",
    "heavy_tail",
    "investment_exponent",
    "light_tail",
    "lundberg_bound",
]


def adjustment_coefficient(model: Model) -> float:
    """R > 0 with λ·(M(R) − 1) + σ²R²/2 = cR; in discrete time, with E exp(R·(claims − premium)) = 1.

    It needs light-tailed claims, a positive loading, and no return on a positive surplus. Cai calls it κ.
    """
    if isinstance(model, DiscreteTimeModel):
        if model.interest:
            raise ValueError("there is no adjustment coefficient with interest, as the drift grows with the surplus")
        return root_in_discrete_time(model)
    return _classical(_risk_model(model))[1]


def lundberg_bound(model: Model, u: ArrayLike) -> Any:
    """An upper bound on ψ(u) for light-tailed claims: exp(−Ru), and with interest r Paulsen's (19), exp(−∫γ(s) ds).

    The integral is over [0, u], and γ(s) is the adjustment coefficient at the premium c + rs, or 0 where that gives
    no positive loading. The bound holds with diffusion too, and for absolute ruin. It is 1 for u < 0.
    """
    x = np.maximum(_surplus(model, u), 0.0)
    if isinstance(model, DiscreteTimeModel):
        return np.exp(-adjustment_coefficient(model) * x)[()]
    model = _risk_model(model)
    interest, risk, _ = returns_of(model)
    if risk or interest <= 0:
        return np.exp(-adjustment_coefficient(model) * x)[()]
    # As γ rises with s, the bound is a supermartingale when taken along the surplus; diffusion only adds −σ²γ′/2.
    equation = Lundberg.of(model.claim_rate, model.claims, model.volatility**2)
    area = equation.integrated_root(model.premium_rate, interest, x.ravel())
    return np.exp(-np.maximum(area, 0.0)).reshape(x.shape)[()]


def light_tail(model: Model, u: ArrayLike) -> Any:
    """The asymptote of Cramér and Lundberg, Cai's (4.8):  ψ(u) ~ (c − λμ)/(λM′(R) + σ²R − c) · exp(−Ru).

    With debit interest it is multiplied by `absolute_ruin_ratio`, which gives his Theorem 4.2, (4.10).
    """
    x, model = _surplus(model, u), _risk_model(model)
    equation, root = _classical(model)
    _require_solvent(x)
    ratio = 1.0 if model.debit_interest is None else absolute_ruin_ratio(model).value
    return (ratio * equation.cramer_constant(model.premium_rate, root) * np.exp(-root * x))[()]


def absolute_ruin_ratio(model: Model) -> Estimate:
    """The limit of the probability of absolute ruin over that of ordinary ruin, as u grows.

    For light-tailed claims it is C < 1 of Cai's Theorem 4.2. His formula holds ψ on negative surpluses, which comes
    from the solver, so C has an error. For subexponential claims the limit is 1, by his (4.6).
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
    """The asymptote of ψ(u, t) for subexponential claims, with or without diffusion and debit interest.

    With no return on the surplus, Cai's (4.1) and (4.5):  λ/(c − λμ) · ∫P(X > x) dx over [u, ∞).
    With interest r, Paulsen's (14):  λ/r · ∫P(X > x)/x dx over [u, u·exp(rt)]. Only this one takes a finite t.
    With a risky asset of volatility s, and P(X > x) regularly varying of index ρ below the `investment_exponent` κ,
    his (16):  2λ/(s²ρ(κ − ρ)) · P(X > u).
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
    return (model.claim_rate / (model.premium_rate - expected_claims_of(model)) * beyond)[()]


def investment_exponent(model: Model) -> float:
    """Paulsen's κ = 2m/s² − 1, for the drift m and the volatility s of the return on the whole surplus.

    ψ(u) falls like u^−κ if claims have a finite moment of some order above κ; the constant is not known. Claims
    with a heavier tail decide the decay themselves: see `heavy_tail`.
    """
    growth, risk, _ = returns_of(_risk_model(model))
    if not risk:
        raise ValueError("κ belongs to a risky investment; give the model a RiskyAsset with volatility and fraction")
    exponent = 2 * growth / risk**2 - 1
    if exponent <= 1e-14:  # Zero, up to the rounding of s².
        raise ValueError(
            f"ruin is certain, so ψ has no exponent: the return's drift {growth:.6g} is at most half its variance "
            f"{risk**2:.6g}"
        )
    return exponent


def _risk_model(model: Model) -> RiskModel:
    """The model in the papers' terms. A `JumpDiffusion` is moved so that its ruin level is 0."""
    checked_model(model)
    if isinstance(model, DiscreteTimeModel):
        raise ValueError("this formula is for continuous time; in discrete time there is only lundberg_bound")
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
    checked_model(model)
    x = number_array("u", u)
    if not np.isfinite(x).all():
        raise ValueError("u must be finite")
    return x - model.ruin_level if isinstance(model, JumpDiffusion) else x


def _require_solvent(x: Array) -> None:
    if (x < 0).any():
        raise ValueError("an asymptote is for large u: give u of 0 or more, or for a JumpDiffusion its ruin level")


def _tail(model: RiskModel) -> Tail:
    return tail_of(model.claims) if model.claim_rate else Tail("bounded")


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
    equation = Lundberg.of(model.claim_rate, model.claims, model.volatility**2)
    if interest:
        raise ValueError(
            "there is no adjustment coefficient with interest, as the drift grows with the surplus; see lundberg_bound"
        )
    require_profit(model.premium_rate, max(expected_claims_of(model), equation.premium(0.0)))
    return equation, equation.root(model.premium_rate)


def _heavy(model: RiskModel, x: Array) -> Tail:
    """The tail of the claims, if it is subexponential and can be followed out to x."""
    tail = _tail(model)
    if tail.kind != "subexponential":
        what = f"the tail of {model.claims!r} is {tail.kind}" if model.claim_rate else "there are no claims"
        other = "investment_exponent" if returns_of(model)[1] else "light_tail and lundberg_bound"
        raise ValueError(f"the formula needs subexponential claims, but {what}; see {other}")
    farthest = x.max(initial=0.0)
    lost = max((probability for _, probability in tail.cuts), default=0.0)
    if farthest > 1e60 * model.claims._table.scale or model.claims.sf(farthest) < 1e9 * lost:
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
    if index > exponent * (1 + 1e-6):
        raise ValueError(
            f"Paulsen's (16) needs claims with a tail heavier than u^−κ, κ = {exponent:.6g}. That of {model.claims!r} "
            "is lighter, so ψ falls like u^−κ with a constant that is not known; see investment_exponent"
        )
    if index > exponent * (1 - 1e-6):
        raise ValueError(f"Paulsen's (16) excludes the limiting case in which the claims' index is κ = {exponent:.6g}")
    return 2 * model.claim_rate / (returns_of(model)[1] ** 2 * index * (exponent - index))
