"""Sizes past a limit, and numbers that no float can hold, are refused by name before memory runs out."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import ruinfd as rf
from ruinfd import claims
from ruinfd._base import limits

SIZE = claims.Exponential(mean=1)
MODEL = rf.RiskModel(loading=0.25, claim_rate=1, claims=SIZE)
HUGE = 10**400

REFUSED = {
    "999,999,999 values .* 20,000,000": lambda: rf.sweep(MODEL, {"loading": range(1, 10**9)}, u=1),
    "sweep has .* 20,000,000": lambda: rf.sweep(MODEL, {"loading": [1]}, u=range(10**30)),
    "sweep has 20,001,000": lambda: rf.sweep(MODEL, {"loading": itertools.count(1)}, u=range(1000)),
    "sample has more than 20,000,000": lambda: claims.Empirical(range(10**12)),
    "limit of 60,000,000": lambda: rf.ruin_surface(rf.DiscreteTimeModel(premium=1.2, claims=SIZE), 100_000),
    "1,000,000,000 claims.* 100,000,000": lambda: claims.Compound(count=stats.poisson(1e9), size=SIZE).sf(1e9),
    "span of 1,000,000": lambda: claims.Compound(count=claims.Discrete([1, 1e9], [0.5, 0.5]), size=SIZE).sf(1),
    "mean is too large": lambda: claims.Exponential(mean=HUGE),
    "sample is too large": lambda: claims.Empirical([1, HUGE]),
    "horizon is too large": lambda: rf.ruin_probability(MODEL, horizon=HUGE),
    "'loading'. is too large": lambda: rf.sweep(MODEL, {"loading": [HUGE]}, u=1),
    "10000000 or less, got 10000001": lambda: rf.bootstrap(
        rf.RiskModel(loading=0.25, claim_rate=1, claims=claims.Empirical([1, 2, 3])), u=[1, 2], resamples=10**7 + 1
    ),
    r"whole number, got 10\.0000001": lambda: rf.simulate(MODEL, 1, 1, paths=10.0000001),
    "rates must be finite, got .*inf": lambda: rf.RegimeSwitching(
        regimes={"a": MODEL, "b": MODEL}, rates=[[-math.inf, math.inf], [1, -1]]
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_the_refusal_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


@pytest.mark.parametrize("horizons", [np.array([1.0, 2.0]), [1, 2], np.array([math.inf])])
def test_several_horizons_are_pointed_to_a_surface(horizons):
    with pytest.raises(TypeError, match=r"horizon must be a number.*ruin_surface"):
        rf.ruin_probability(MODEL, horizon=horizons)


def test_atoms_are_counted_once_each(monkeypatch):
    monkeypatch.setattr(limits, "ATOMS", 3)
    sample = claims.Empirical([1, 2, 3, 3, 3, 3])
    assert sample.mean() == pytest.approx(2.5)
    for make in (
        lambda: claims.Empirical([1, 2, 3, 4]),
        lambda: claims.Discrete([1, 2, 3, 4], [0.25] * 4),
        lambda: claims.Mixture([sample, claims.Empirical([4])], [0.5, 0.5]),
    ):
        with pytest.raises(ValueError, match="more than 3 different amounts"):
            make()


def test_a_narrow_total_warns_of_its_true_fault_at_the_callers_line():
    with pytest.warns(UserWarning, match="falls too steeply") as heard:
        claims.Compound(count=stats.poisson(3e7), size=SIZE).sf(3e7)
    assert [warning.filename for warning in heard] == [__file__]


def test_a_widely_spread_count_may_pass_the_limit():
    """A geometric number of exponential claims has an exponential total, but for its atom at 0."""
    total = claims.Compound(count=stats.nbinom(1, 1e-9), size=SIZE)
    assert total.sf(1e9) == pytest.approx((1 - 1e-9) * math.exp(-1), rel=1e-7)
