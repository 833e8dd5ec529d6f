"""Books with few claims, and what each shortcut in finite time is worth."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import ruinfd as rf
from ruinfd._solvers import routes

from .peers import timed
from .rows import Row, check
from .samples import FIRE, FIRES_A_YEAR, from_nothing, synthetic_claims, timed_year


def _year(**model: Any) -> rf.Curve:
    return rf.ruin_probability(rf.RiskModel(**model), horizon=1)


def few_claims() -> Iterator[Row]:
    fire = synthetic_claims(*FIRE)
    events = 1e5 * np.random.default_rng(0).lognormal(0, 1.6, 20_000)
    gross = timed_year(fire, FIRES_A_YEAR)
    for work, losses, terms, rate in (
        ("A layer of 20 above 20 on the 2,167 claims", fire, {"deductible": 20, "limit": 20}, FIRES_A_YEAR),
        ("A table of 20,000 events, 1.5 a year", events, {}, 1.5),
    ):

        def solve(losses: np.ndarray = losses, terms: dict[str, Any] = terms, rate: float = rate) -> rf.Curve:
            return _year(claims=rf.claims.Layer(rf.claims.Empirical(losses), **terms), claim_rate=rate, loading=0.1)

        seconds, curve = timed(solve)
        paid = np.clip(losses - terms.get("deductible", 0), 0, terms.get("limit", np.inf))
        check(curve(0), from_nothing(paid, rate), curve.error(0) + 1e-5)
        check(curve.capital_error(0.005) / curve.capital(0.005), 0, 1e-3)
        yield Row(f"{work} / one year of the gross claims", seconds, gross, 10)
        tracemalloc.start()
        solve()
        peak = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        yield Row("Its memory / 500 MB", peak, 0.5, 1, "GB")


def shortcuts() -> Iterator[Row]:
    exponential, sizes = rf.claims.Exponential(mean=1), rf.claims.Discrete([1, 3, 7], [0.6, 0.3, 0.1])
    uneven = rf.claims.Discrete([1.1, 2.7183, 7.3], [0.6, 0.3, 0.1])
    for work, name, model in (
        ("A season", "clock", {"claims": exponential, "claim_rate": lambda t: 10 + 8 * np.sin(7 * t), "loading": 0.1}),
        ("A run-off", "frame", {"claims": exponential, "claim_rate": 3}),
        ("Three sizes on a lattice", "lattice", {"claims": sizes, "claim_rate": 3, "loading": 0.1}),
        ("Three sizes on no lattice", "nodes", {"claims": uneven, "claim_rate": 3, "loading": 0.1}),
    ):
        solve = partial(_year, **model)
        if name == "frame":
            solve = partial(rf.ruin_probability, rf.JumpDiffusion(drift=-2, **model), horizon=1)
        seconds, curve = timed(solve)
        left_out = ("nodes", "briefly") if name == "nodes" else (name,)
        with mock.patch.object(
            routes, "ROUTES", [each for each in routes.ROUTES if not each.function.endswith(left_out)]
        ):
            theirs, other = timed(partial(_best, solve))
        check(curve(5), other(5), curve.error(5) + other.error(5))
        errors = f"errors {curve.error(5):.0e} and {other.error(5):.0e}"
        # A shortcut earns its place by speed, or else by digits that the other routes cannot give.
        most = max(1.0, float(other.error(5) / curve.error(5))) if name == "nodes" else 1.0
        yield Row(f"{work} / without the {name}; {errors}", seconds, theirs, most)


def _best(solve: Any) -> Any:
    try:
        return solve()
    except rf.ConvergenceError as failure:
        return failure.result
