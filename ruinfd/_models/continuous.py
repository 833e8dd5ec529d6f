"""The models in continuous time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.cautions import caution, percentage_cautions
from .._base.errors import call_on_arrays, number, number_list
from .._base.types import Array
from .._base.unwatched import UserFunction
from .._problem.problem import Problem
from .._problem.terms import Local, Straight
from ..claims._law import table_of
from .calendar import Varying, at_time, of_surplus_and_time, of_time
from .common import debt_level, describe, loading_of, store
from .jumps import Jumps
from .with_jumps import NO_RATE, WithJumps

_PROBES = np.array(
    [0.0137, 0.731, 5.93, 83.7]
)  # in typical claims above the ruin level: where jumps in time are sought


def _at_time(function: Callable[..., Any], time: float, u: Any) -> Any:
    return function(u, time)


@dataclass(frozen=True, kw_only=True, repr=False)
class JumpDiffusion(WithJumps):
    """A surplus with any drift and variance:  dU = drift(U) dt + √variance(U) dW − claims + gains.

    Parameters
    ----------
    drift, variance : float or callable
        Numbers, or functions of the surplus u, for arrays or for single numbers.
    claim_rate : float, callable or law
        The expected number of claims in a unit of time, or a function of the time t that gives it. With a law it is not
        known, and is drawn once: a gamma law gives negative binomial counts.
    claims : law, optional
        The law of a claim: one from `ruinfd.claims`, or a SciPy distribution.
    ruin_level : float
        Ruin is the surplus falling below it.
    breakpoints : sequence of float
        Surpluses at which the drift or the variance jumps or bends. Most are found without them.
    dividend_barrier : float, optional
        Whatever would take the surplus above it is paid out.
    gain_rate, gains : optional
        The Poisson rate and the law of upward jumps.
    waits : law, optional
        In place of `claim_rate`, the law of the time between claims. Time 0 is just after a claim.
    inflation : float
        A claim at the time t is exp(inflation·t) times a draw from `claims`.
    time_breakpoints : sequence of float
        Times at which a function of the time jumps. Most are found without them.
    time_dependent : bool
        Whether `drift` and `variance`, if they are functions, take (u, t).
    jumps : sequence of Jumps
        Further jumps, whose rate and size may depend on the surplus.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.JumpDiffusion(drift=1, variance=2)
    >>> print(f"{rf.ruin_probability(model)(1):.4f}")
    0.3679
    """

    drift: float | Callable[..., Any]
    variance: float | Callable[..., Any] = 0.0
    claim_rate: Any = NO_RATE
    claims: Any = None
    ruin_level: float = 0.0
    breakpoints: Sequence[float] = ()
    dividend_barrier: float | None = None
    gain_rate: float = NO_RATE
    gains: Any = None
    waits: Any = None
    inflation: float = 0.0
    time_breakpoints: Sequence[float] = ()
    time_dependent: bool = False
    jumps: Sequence[Jumps] = ()

    def __post_init__(self) -> None:
        self._check_jumps()
        if not isinstance(self.time_dependent, bool | np.bool_):
            raise TypeError(f"time_dependent must be True or False, got {self.time_dependent!r:.60}")
        store(
            self,
            drift=self.drift if callable(self.drift) else number("drift", self.drift),
            variance=self.variance if callable(self.variance) else number("variance", self.variance, at_least=0),
            ruin_level=number("ruin_level", self.ruin_level),
            breakpoints=tuple(np.unique(number_list("breakpoints", self.breakpoints, empty=True)).tolist()),
        )
        self._check_barrier(self.ruin_level)
        caution(percentage_cautions(self).values(), direct=2)

    def _coefficients(self, x: Array, time: float = 0.0) -> tuple[Array, Array]:
        """Drift and variance at the distance x above the ruin level."""
        u = self.ruin_level + x
        arguments = (u, np.full(u.shape, time)) if self.time_dependent else (u,)
        drift, variance = (
            call_on_arrays(name, value, *arguments) if callable(value) else np.full(x.shape, value)
            for name, value in (("drift", self.drift), ("variance", self.variance))
        )
        return drift, variance

    def _varying(self) -> list[Varying]:
        given = {"drift": self.drift, "variance": self.variance} if self.time_dependent else {}
        scale = table_of(self.claims).scale if self._has_claims else 1.0
        places = np.append(
            self.ruin_level + scale * _PROBES, np.add(self.breakpoints[: _PROBES.size], scale * _PROBES[0])
        )
        own = [of_surplus_and_time(name, value, u) for name, value in given.items() if callable(value) for u in places]
        return own + super()._varying()

    def _problem(self, time: float = 0.0) -> Problem:
        functions = tuple(
            UserFunction(partial(_at_time, each, time) if self.time_dependent else each, name, bool(self.breakpoints))
            for name, each in (("drift", self.drift), ("variance", self.variance))
            if callable(each)
        )
        breakpoints = np.array(self.breakpoints) - self.ruin_level
        local = Local(coefficients=partial(self._coefficients, time=time), breakpoints=breakpoints, functions=functions)
        if not (callable(self.drift) or callable(self.variance)):
            local = replace(local, coefficients=Straight(self.drift, 0.0, self.variance))
        return self._problem_with(local, self.ruin_level, time)

    def __repr__(self) -> str:
        loading = None if callable(self.drift) else loading_of(self.drift, self._expected_claims)
        if loading is None and self._expected_claims > 0:
            loading = loading_of(self._coefficients(np.zeros(1))[0][0], self._expected_claims)
        return describe(self, self.claims and self.claims.mean(), loading)


@dataclass(frozen=True, kw_only=True)
class RiskyAsset:
    """An asset with price dS = S·(drift dt + volatility dB), which holds the `fraction` of a positive surplus.

    Parameters
    ----------
    drift, volatility : float
        Of its return, in a unit of time.
    fraction : float
        The rest of the surplus earns the model's `interest`.
    correlation : float
        That of B with the Brownian motion of the insurance business.

    Examples
    --------
    >>> import ruinfd as rf
    >>> shares = rf.RiskyAsset(drift=0.02, volatility=0.3)
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1), investment=shares)
    >>> print(rf.ruin_probability(model)(100))
    1.0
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
    """An insurer's surplus: premium comes in, claims go out, and the rest may earn interest or be invested.

    With the premium c and the volatility σ₁, and with the fraction α of a positive surplus in an asset of drift m,
    volatility σ₂ and correlation ρ:

        drift     c + (α·m + (1 − α)·interest)·u   for u ≥ 0,    c + debit_interest·u   below 0
        variance  σ₁² + 2ρασ₁σ₂·u + (ασ₂·u)²       for u ≥ 0,    σ₁²                    below 0

    Parameters
    ----------
    premium : float or callable, optional
        The income in a unit of time, or a function of the time t that gives it.
    loading : float, optional
        In its place: the premium is 1 + loading times the expected claims, at each time. Gains are left out of that,
        and an uncertain claim rate counts by its mean.
    claim_rate : float, callable or law
        The expected number of claims in a unit of time, or a function of the time t that gives it. With a law it is not
        known, and is drawn once: a gamma law gives negative binomial counts.
    claims : law, optional
        The law of a claim: one from `ruinfd.claims`, or a SciPy distribution.
    volatility : float
        That of a Brownian motion which is added to the business.
    interest : float
        The force of interest on a positive surplus. It may be negative.
    debit_interest : float, optional
        That on debt. With it, ruin is absolute: at −premium/debit_interest, where the premium just pays the interest.
    investment : RiskyAsset, optional
    dividend_barrier : float, optional
        Whatever would take the surplus above it is paid out.
    gain_rate, gains : optional
        The Poisson rate and the law of upward jumps.
    waits : law, optional
        In place of `claim_rate`, the law of the time between claims. Time 0 is just after a claim.
    inflation : float
        A claim at the time t is exp(inflation·t) times a draw from `claims`.
    time_breakpoints : sequence of float
        Times at which a function of the time jumps. Most are found without them.
    jumps : sequence of Jumps
        Further jumps, whose rate and size may depend on the surplus. A `loading` ignores them.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(loading=0.25, claim_rate=200, claims=rf.claims.Lognormal(mean=3000, cv=2))
    >>> print(f"{model.premium_rate:,.0f} {rf.ruin_probability(model)(0):.4f}")
    750,000 0.8000
    """

    premium: float | Callable[..., Any] | None = None
    loading: float | None = None
    claim_rate: Any = NO_RATE
    claims: Any = None
    volatility: float = 0.0
    interest: float = 0.0
    debit_interest: float | None = None
    investment: RiskyAsset | None = None
    dividend_barrier: float | None = None
    gain_rate: float = NO_RATE
    gains: Any = None
    waits: Any = None
    inflation: float = 0.0
    time_breakpoints: Sequence[float] = ()
    jumps: Sequence[Jumps] = ()

    def __post_init__(self) -> None:
        self._check_jumps()
        if (self.premium is None) == (self.loading is None):
            raise ValueError(f"give either premium or loading{'' if self.premium is None else ', not both'}")
        if self.premium is not None:
            store(self, premium=self.premium if callable(self.premium) else number("premium", self.premium, at_least=0))
        else:
            store(self, loading=number("loading", self.loading, at_least=-1))
            if self._has_claims and self.claims.mean() == math.inf:
                raise ValueError(
                    f"loading needs a finite mean claim, which {self.claims!r} lacks; give premium instead"
                )
            if not self._has_claims:
                raise ValueError("loading needs claims and a positive claim_rate; give those, or give premium instead")
        store(
            self,
            volatility=number("volatility", self.volatility, at_least=0),
            interest=number("interest", self.interest),
        )
        if self.debit_interest is not None:
            store(self, debit_interest=number("debit_interest", self.debit_interest, above=0))
            if callable(self.premium) or (self.premium is None and (callable(self.claim_rate) or self.inflation)):
                raise ValueError(
                    "debit_interest needs a constant premium, which sets the ruin level; give premium a number, "
                    "or use a JumpDiffusion with a ruin_level of your own"
                )
        if not isinstance(self.investment, RiskyAsset | None):
            raise TypeError(f"investment must be a RiskyAsset, got {self.investment!r:.60}")
        self._check_barrier(0.0)
        caution(percentage_cautions(self).values(), direct=2)

    @cached_property
    def premium_rate(self) -> float:
        """The income in a unit of time, whether given as `premium` or through `loading`; at the start, if it varies.

        Examples
        --------
        >>> import ruinfd as rf
        >>> claims = rf.claims.Exponential(mean=1)
        >>> rf.RiskModel(loading=0.25, claim_rate=4, claims=claims).premium_rate
        5.0
        """
        return self._premium_at(0.0)

    def _premium_at(self, time: float) -> float:
        if self.premium is None:
            return (1 + (self.loading or 0.0)) * self._expected_claims_at(time)
        return at_time("premium", self.premium, time)

    def _varying(self) -> list[Varying]:
        return of_time("premium", self.premium) + super()._varying()

    @property
    def ruin_level(self) -> float:
        """The surplus that marks ruin: 0, or with debit interest the debt whose interest takes the whole premium.

        Examples
        --------
        >>> import ruinfd as rf
        >>> claims = rf.claims.Exponential(mean=1)
        >>> rf.RiskModel(premium=2, claim_rate=1, claims=claims, debit_interest=0.25).ruin_level
        -8.0
        """
        return 0.0 if self.debit_interest is None else debt_level(self.premium_rate / self.debit_interest)

    @property
    def _returns(self) -> tuple[float, float, float]:
        """Drift and volatility of the return on a positive surplus, and its correlation with the business."""
        asset = self.investment
        if asset is None:
            return self.interest, 0.0, 0.0
        drift = asset.fraction * asset.drift + (1 - asset.fraction) * self.interest
        return drift, asset.fraction * asset.volatility, asset.correlation

    def _coefficients(self, x: Array, premium: float) -> tuple[Array, Array]:
        growth, risk, correlation = self._returns
        invested = np.maximum(x + self.ruin_level, 0.0)
        drift = premium + growth * invested
        if self.debit_interest is not None:
            # τ·x is c + τ·u without the cancellation next to the ruin level.
            drift = np.where(invested > 0, drift, self.debit_interest * x)
        own = (1 - correlation**2) * self.volatility**2
        return drift, (risk * invested + correlation * self.volatility) ** 2 + own

    def _problem(self, time: float = 0.0) -> Problem:
        (growth, risk, correlation), premium = self._returns, self._premium_at(time)
        if not risk and self.debit_interest is None:
            return self._problem_with(Local(coefficients=Straight(premium, growth, self.volatility**2)), 0.0, time)
        points = [0.0] if self.ruin_level < 0 else []
        if risk > 0 and correlation == -1:  # The two noises cancel at this surplus.
            points.append(self.volatility / risk)
        local = Local(
            coefficients=partial(self._coefficients, premium=premium),
            breakpoints=np.array(points) - self.ruin_level,
        )
        return self._problem_with(local, self.ruin_level, time)

    def __repr__(self) -> str:
        return describe(self, self.claims and self.claims.mean(), loading_of(self.premium_rate, self._expected_claims))
