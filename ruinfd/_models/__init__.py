"""The models of an insurer's surplus."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._base.errors import call_on_arrays, number, number_list
from .._base.types import Array
from ..claims._density import function_name
from ..claims._scipy import as_law


def _store(model: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(model, name, value)


def _show(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return function_name(value) if callable(value) else repr(value)


def _describe(model: Any, mean_claim: float | None, loading: float | None) -> str:
    """The arguments that differ from their defaults, then the figures that betray a wrong parametrisation."""
    given = ((field.name, getattr(model, field.name), field.default) for field in fields(model))
    arguments = ", ".join(f"{name}={_show(value)}" for name, value, default in given if value != default)
    facts = {"mean claim": mean_claim, "loading": loading, "ruin level": model.ruin_level}
    summary = ", ".join(f"{name} {value:.6g}" for name, value in facts.items() if value is not None)
    return f"{type(model).__name__}({arguments}) [{summary}]"


def _loading(premium: float, expected_claims: float) -> float | None:
    return round(premium / expected_claims - 1, 14) if expected_claims > 0 else None


def _debt(amount: float) -> float:
    """To the digits that a user would type, so that u = −12 is the level −1.2/0.1 and not just below it."""
    return 0.0 - float(f"{amount:.15g}")


class _Default(float):
    """A number that the user has not given."""


_NO_RATE = _Default(0)


class _ContinuousTime:
    """What the two continuous-time models share. The solvers see both through `_coefficients` and `_breakpoints`."""

    claim_rate: float
    claims: Any

    def _check_claims(self) -> None:
        rate = number("claim_rate", self.claim_rate, at_least=0)
        if self.claims is None and rate > 0:
            raise ValueError("claim_rate is positive but claims is missing; give the law of a claim")
        law = None if self.claims is None else as_law("claims", self.claims)
        if law and self.claim_rate is _NO_RATE:
            raise ValueError(
                "claims is given but claim_rate is missing; give the number of claims in a unit of time, "
                "or, if claims is a period's total, use the type DiscreteTimeModel"
            )
        _store(self, claim_rate=rate, claims=law)

    @property
    def _expected_claims(self) -> float:
        return self.claim_rate * self.claims.mean() if self.claim_rate else 0.0


@dataclass(frozen=True, kw_only=True, repr=False)
class JumpDiffusion(_ContinuousTime):
    """dU = drift(U) dt + √variance(U) dW − claims, until U falls below `ruin_level`.

    `drift` and `variance` are numbers or functions of the surplus u. Claims from the law `claims` come at the Poisson
    rate `claim_rate`. `breakpoints` are the values of u where a coefficient jumps or has a kink.
    """

    drift: float | Callable[..., Any]
    variance: float | Callable[..., Any] = 0.0
    claim_rate: float = _NO_RATE
    claims: Any = None
    ruin_level: float = 0.0
    breakpoints: Sequence[float] = ()

    def __post_init__(self) -> None:
        self._check_claims()
        _store(
            self,
            drift=self.drift if callable(self.drift) else number("drift", self.drift),
            variance=self.variance if callable(self.variance) else number("variance", self.variance, at_least=0),
            ruin_level=number("ruin_level", self.ruin_level),
            breakpoints=tuple(np.unique(number_list("breakpoints", self.breakpoints, empty=True)).tolist()),
        )

    def _coefficients(self, x: Array) -> tuple[Array, Array]:
        """Drift and variance at the distance x above the ruin level."""
        u = self.ruin_level + x
        drift, variance = (
            call_on_arrays(name, value, u) if callable(value) else np.full(x.shape, value)
            for name, value in (("drift", self.drift), ("variance", self.variance))
        )
        return drift, variance

    @property
    def _breakpoints(self) -> Array:
        return np.array(self.breakpoints) - self.ruin_level

    def __repr__(self) -> str:
        loading = None if callable(self.drift) else _loading(self.drift, self._expected_claims)
        if loading is None and self._expected_claims > 0:
            loading = _loading(self._coefficients(np.zeros(1))[0][0], self._expected_claims)
        return _describe(self, self.claims and self.claims.mean(), loading)


@dataclass(frozen=True, kw_only=True)
class RiskyAsset:
    """An asset with price dS = S·(drift dt + volatility dB), which holds the `fraction` of a positive surplus.

    `correlation` is that of B with the Brownian motion of the insurance business.
    """

    drift: float
    volatility: float
    fraction: float = 1.0
    correlation: float = 0.0

    def __post_init__(self) -> None:
        _store(
            self,
            drift=number("drift", self.drift),
            volatility=number("volatility", self.volatility, at_least=0),
            fraction=number("fraction", self.fraction, at_least=0),
            correlation=number("correlation", self.correlation, at_least=-1, at_most=1),
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class RiskModel(_ContinuousTime):
    """The surplus of Gerber and Yang's (3.3) and (3.4), with the classical model as its simplest case:

        drift     c + (α·m + (1 − α)·r)·u           for u ≥ 0,    c + τ·u  below 0
        variance  σ₁² + 2ρασ₁σ₂·u + (ασ₂·u)²        for u ≥ 0,    σ₁²      below 0

    c is `premium`, or (1 + `loading`) × the expected claims in a unit of time; σ₁ is `volatility`; r is the force of
    `interest`; α, m, σ₂ and ρ belong to the `investment`. With `debit_interest` τ, ruin is absolute: at −c/τ.
    """

    premium: float | None = None
    loading: float | None = None
    claim_rate: float = _NO_RATE
    claims: Any = None
    volatility: float = 0.0
    interest: float = 0.0
    debit_interest: float | None = None
    investment: RiskyAsset | None = None

    def __post_init__(self) -> None:
        self._check_claims()
        if (self.premium is None) == (self.loading is None):
            raise ValueError(f"give either premium or loading{'' if self.premium is None else ', not both'}")
        if self.premium is not None:
            _store(self, premium=number("premium", self.premium, at_least=0))
        else:
            _store(self, loading=number("loading", self.loading, at_least=-1))
            if self._expected_claims == math.inf:
                raise ValueError(
                    f"loading needs a finite mean claim, which {self.claims!r} lacks; give premium instead"
                )
            if self._expected_claims == 0:
                raise ValueError("loading needs claims and a positive claim_rate; give those, or give premium instead")
        _store(
            self,
            volatility=number("volatility", self.volatility, at_least=0),
            interest=number("interest", self.interest, at_least=0),
        )
        if self.debit_interest is not None:
            _store(self, debit_interest=number("debit_interest", self.debit_interest, above=0))
        if not isinstance(self.investment, RiskyAsset | None):
            raise TypeError(f"investment must be a RiskyAsset, got {self.investment!r:.60}")

    @cached_property
    def premium_rate(self) -> float:
        """c, whether it was given as `premium` or through `loading`."""
        return (1 + (self.loading or 0.0)) * self._expected_claims if self.premium is None else self.premium

    @property
    def ruin_level(self) -> float:
        return 0.0 if self.debit_interest is None else _debt(self.premium_rate / self.debit_interest)

    @property
    def _returns(self) -> tuple[float, float, float]:
        """Drift and volatility of the return on a positive surplus, and its correlation with the business."""
        asset = self.investment
        if asset is None:
            return self.interest, 0.0, 0.0
        drift = asset.fraction * asset.drift + (1 - asset.fraction) * self.interest
        return drift, asset.fraction * asset.volatility, asset.correlation

    def _coefficients(self, x: Array) -> tuple[Array, Array]:
        growth, risk, correlation = self._returns
        if not risk and self.debit_interest is None:
            return self.premium_rate + growth * x, np.full(x.shape, self.volatility**2)
        invested = np.maximum(x + self.ruin_level, 0.0)
        drift = self.premium_rate + growth * invested
        if self.debit_interest is not None:
            # τ·x is c + τ·u without the cancellation next to the ruin level.
            drift = np.where(invested > 0, drift, self.debit_interest * x)
        own = (1 - correlation**2) * self.volatility**2
        return drift, (risk * invested + correlation * self.volatility) ** 2 + own

    @property
    def _breakpoints(self) -> Array:
        _, risk, correlation = self._returns
        points = [0.0] if self.ruin_level < 0 else []
        if risk > 0 and correlation == -1:  # The two noises cancel at this surplus.
            points.append(self.volatility / risk)
        return np.array(points) - self.ruin_level

    def __repr__(self) -> str:
        return _describe(self, self.claims and self.claims.mean(), _loading(self.premium_rate, self._expected_claims))


@dataclass(frozen=True, kw_only=True, repr=False)
class DiscreteTimeModel:
    """Sun and Yang's surplus:  U(n) = (U(n − 1) + premium)·(1 + interest) − claims.

    `premium`, a number or a law, is paid at the start of a period. `claims` is the law of the period's total, paid at
    its end. With `absolute`, the ruin level is −premium·(1 + interest)/interest, the debt that cannot be paid back.
    """

    premium: Any
    claims: Any
    interest: float = 0.0
    absolute: bool = False

    def __post_init__(self) -> None:
        is_number = isinstance(self.premium, numbers.Number | np.ndarray | str)
        premium = number("premium", self.premium, at_least=0) if is_number else as_law("premium", self.premium)
        interest = number("interest", self.interest, at_least=0, at_most=100)
        _store(self, premium=premium, claims=as_law("claims", self.claims), interest=interest)
        if not isinstance(self.absolute, bool | np.bool_):
            raise TypeError(f"absolute must be True or False, got {self.absolute!r:.60}")
        if self._mean_premium == math.inf:
            raise ValueError(f"premium needs a finite mean, which {premium!r} lacks; cap it with claims.Layer")
        if self.absolute and not interest:
            raise ValueError("absolute ruin needs a positive interest: without it no debt is too large to pay back")
        if self.absolute and not is_number:
            raise ValueError("absolute ruin needs a constant premium, which sets the ruin level; give premium a number")

    @property
    def _mean_premium(self) -> float:
        return self.premium if isinstance(self.premium, float) else self.premium.mean()

    @property
    def ruin_level(self) -> float:
        return _debt(self.premium * (1 + self.interest) / self.interest) if self.absolute else 0.0

    def __repr__(self) -> str:
        return _describe(self, self.claims.mean(), _loading(self._mean_premium, self.claims.mean()))


ContinuousModel = JumpDiffusion | RiskModel
Model = ContinuousModel | DiscreteTimeModel
