"""The models in continuous time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.errors import call_on_arrays, number, number_list
from .._base.types import Array
from .._problem.problem import Problem
from .._problem.terms import Local
from .common import debt_level, describe, loading_of, store
from .jumps import NO_RATE, WithJumps


@dataclass(frozen=True, kw_only=True, repr=False)
class JumpDiffusion(WithJumps):
    """dU = drift(U) dt + √variance(U) dW − claims, until U falls below `ruin_level`.

    `drift` and `variance` are numbers or functions of the surplus u. Claims from the law `claims` come at the Poisson
    rate `claim_rate`. `breakpoints` are the values of u where a coefficient jumps or has a kink.
    """

    drift: float | Callable[..., Any]
    variance: float | Callable[..., Any] = 0.0
    claim_rate: float = NO_RATE
    claims: Any = None
    ruin_level: float = 0.0
    breakpoints: Sequence[float] = ()
    dividend_barrier: float | None = None
    gain_rate: float = NO_RATE
    gains: Any = None
    waits: Any = None

    def __post_init__(self) -> None:
        self._check_jumps()
        store(
            self,
            drift=self.drift if callable(self.drift) else number("drift", self.drift),
            variance=self.variance if callable(self.variance) else number("variance", self.variance, at_least=0),
            ruin_level=number("ruin_level", self.ruin_level),
            breakpoints=tuple(np.unique(number_list("breakpoints", self.breakpoints, empty=True)).tolist()),
        )
        self._check_barrier(self.ruin_level)

    def _coefficients(self, x: Array) -> tuple[Array, Array]:
        """Drift and variance at the distance x above the ruin level."""
        u = self.ruin_level + x
        drift, variance = (
            call_on_arrays(name, value, u) if callable(value) else np.full(x.shape, value)
            for name, value in (("drift", self.drift), ("variance", self.variance))
        )
        return drift, variance

    def _problem(self) -> Problem:
        functions = tuple(each for each in (self.drift, self.variance) if callable(each))
        breakpoints = np.array(self.breakpoints) - self.ruin_level
        local = Local(coefficients=self._coefficients, breakpoints=breakpoints, functions=functions)
        return self._problem_with(local, self.ruin_level)

    def __repr__(self) -> str:
        loading = None if callable(self.drift) else loading_of(self.drift, self._expected_claims)
        if loading is None and self._expected_claims > 0:
            loading = loading_of(self._coefficients(np.zeros(1))[0][0], self._expected_claims)
        return describe(self, self.claims and self.claims.mean(), loading)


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
        store(
            self,
            drift=number("drift", self.drift),
            volatility=number("volatility", self.volatility, at_least=0),
            fraction=number("fraction", self.fraction, at_least=0),
            correlation=number("correlation", self.correlation, at_least=-1, at_most=1),
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class RiskModel(WithJumps):
    """The surplus of Gerber and Yang's (3.3) and (3.4), with the classical model as its simplest case:

        drift     c + (α·m + (1 − α)·r)·u           for u ≥ 0,    c + τ·u  below 0
        variance  σ₁² + 2ρασ₁σ₂·u + (ασ₂·u)²        for u ≥ 0,    σ₁²      below 0

    c is `premium`, or (1 + `loading`) × the expected claims in a unit of time; σ₁ is `volatility`; r is the force of
    `interest`; α, m, σ₂ and ρ belong to the `investment`. With `debit_interest` τ, ruin is absolute: at −c/τ.
    """

    premium: float | None = None
    loading: float | None = None
    claim_rate: float = NO_RATE
    claims: Any = None
    volatility: float = 0.0
    interest: float = 0.0
    debit_interest: float | None = None
    investment: RiskyAsset | None = None
    dividend_barrier: float | None = None
    gain_rate: float = NO_RATE
    gains: Any = None
    waits: Any = None

    def __post_init__(self) -> None:
        self._check_jumps()
        if (self.premium is None) == (self.loading is None):
            raise ValueError(f"give either premium or loading{'' if self.premium is None else ', not both'}")
        if self.premium is not None:
            store(self, premium=number("premium", self.premium, at_least=0))
        else:
            store(self, loading=number("loading", self.loading, at_least=-1))
            if self._expected_claims == math.inf:
                raise ValueError(
                    f"loading needs a finite mean claim, which {self.claims!r} lacks; give premium instead"
                )
            if self._expected_claims == 0:
                raise ValueError("loading needs claims and a positive claim_rate; give those, or give premium instead")
        store(
            self,
            volatility=number("volatility", self.volatility, at_least=0),
            interest=number("interest", self.interest, at_least=0),
        )
        if self.debit_interest is not None:
            store(self, debit_interest=number("debit_interest", self.debit_interest, above=0))
        if not isinstance(self.investment, RiskyAsset | None):
            raise TypeError(f"investment must be a RiskyAsset, got {self.investment!r:.60}")
        self._check_barrier(0.0)

    @cached_property
    def premium_rate(self) -> float:
        """c, whether it was given as `premium` or through `loading`."""
        return (1 + (self.loading or 0.0)) * self._expected_claims if self.premium is None else self.premium

    @property
    def ruin_level(self) -> float:
        return 0.0 if self.debit_interest is None else debt_level(self.premium_rate / self.debit_interest)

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

    def _problem(self) -> Problem:
        _, risk, correlation = self._returns
        points = [0.0] if self.ruin_level < 0 else []
        if risk > 0 and correlation == -1:  # The two noises cancel at this surplus.
            points.append(self.volatility / risk)
        local = Local(coefficients=self._coefficients, breakpoints=np.array(points) - self.ruin_level)
        return self._problem_with(local, self.ruin_level)

    def __repr__(self) -> str:
        return describe(self, self.claims and self.claims.mean(), loading_of(self.premium_rate, self._expected_claims))
