"""What it costs that a number is not known, or moves."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import ruinfd as rf

from .peers import timed
from .rows import Row, check
from .samples import FIRE, FIRES_A_YEAR, synthetic_claims


def uncertain_rates() -> Iterator[Row]:
    fire = synthetic_claims(*FIRE)
    for work, rate, shape, law, most in (
        ("2,167 synthetic claims", FIRES_A_YEAR, 64, partial(rf.claims.Empirical, fire), 25),
        ("75,000 lognormal claims a year", 75_000, 2500, partial(rf.claims.Lognormal, mean=1, cv=2), 100),
    ):

        def year(claim_rate: Any, law: Any = law) -> rf.Curve:
            return rf.ruin_probability(rf.RiskModel(loading=0.1, claim_rate=claim_rate, claims=law()), horizon=1)

        counts = stats.gamma(shape, scale=rate / shape)
        (known, plain), (mixed, curve) = timed(partial(year, rate)), timed(partial(year, counts))
        # From no surplus, survival is the mean of (1 − claims/premium)⁺, so a wider law of the total raises it.
        check(np.maximum(curve(0) - plain(0), 0), 0, curve.error(0) + plain.error(0))
        yield Row(f"{work}: a negative binomial year / a Poisson year", mixed, known, most)


def factors() -> Iterator[Row]:
    def book(premium: float = 1.1, claim_rate: float = 1, interest: float = 0) -> rf.RiskModel:
        return rf.RiskModel(
            premium=premium, claim_rate=claim_rate, claims=rf.claims.Gamma(shape=2, mean=1), interest=interest
        )

    for work, model, factor, horizon in (
        (
            "Vasicek's interest, ten years",
            lambda y: book(interest=y),
            rf.Vasicek(mean=0.03, speed=0.2, volatility=0.015),
            10,
        ),
        ("A Cox process, for ever", lambda y: book(12, y), rf.CIR(mean=10, speed=2, volatility=2), None),
    ):
        solve = partial(rf.ruin_probability, rf.FactorModel(model=model, factor=factor), horizon=horizon)
        fixed, _ = timed(
            lambda model=model, factor=factor, horizon=horizon: rf.ruin_probability(model(factor.mean), horizon=horizon)
        )
        seconds, curve = timed(solve)
        if horizon is None:
            check(curve(0), 10 / 12, curve.error(0))
        yield Row(f"{work} / the model at the factor's mean", seconds, fixed, 60)
        tracemalloc.start()
        solve()
        peak = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        yield Row("Its memory / 500 MB", peak, 0.5, 1, "GB")
