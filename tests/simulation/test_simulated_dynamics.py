"""Simulated gains, regimes and waits, against closed forms and against the solvers."""

import math
from dataclasses import replace

import pytest
from scipy import optimize, stats

import ruinfd as rf

EXPONENTIAL = rf.claims.Exponential(mean=1)
GAINS = {"gain_rate": 0.5, "gains": rf.claims.Gamma(mean=1, shape=2)}
CLASSICAL = rf.RiskModel(premium=1.2, claim_rate=1, claims=EXPONENTIAL)
RENEWAL = rf.RiskModel(premium=1, waits=rf.claims.Gamma(mean=1, shape=2), claims=EXPONENTIAL, **GAINS)
NOISY = rf.RiskModel(premium=2, claim_rate=2, claims=rf.claims.Lognormal(mean=0.7, cv=1), volatility=0.8)


def simulate(model, u, horizon, **counted):
    return rf.simulate(model, u, horizon, paths=20_000, confidence=1 - 1e-4, **counted)


def assert_covers(interval, exact):
    low, high = interval[-2:]
    assert low <= exact <= high
    assert high - low < 0.2 * exact


def switching(one, other, start=None, **shared):
    regimes = {"one": replace(one, **shared), "other": replace(other, **shared)}
    return rf.RegimeSwitching(regimes=regimes, rates=[[-0.3, 0.3], [0.8, -0.8]], start=start)


def test_dual_model():
    model = rf.JumpDiffusion(drift=-1, variance=0, gain_rate=2, gains=EXPONENTIAL)
    assert_covers(simulate(model, 1, 60).interval(), math.exp(-1))


def test_gains_over_the_barrier_are_paid_and_reach_the_target():
    model = rf.JumpDiffusion(drift=0, variance=0, gain_rate=2, gains=EXPONENTIAL, dividend_barrier=1)
    assert_covers(simulate(model, 1, 3, discount=0.5).dividends(), 4 * -math.expm1(-1.5))
    free = replace(model, dividend_barrier=None)
    assert_covers(simulate(free, 1, 1, target=3).reach_probability(), stats.skellam(2, 2).sf(0))


@pytest.mark.parametrize("shape", [0.5, 2, 2.5])
def test_gamma_waits_with_exponential_claims(shape):
    model = rf.RiskModel(loading=1, waits=rf.claims.Gamma(mean=1, shape=shape), claims=EXPONENTIAL)
    root = optimize.brentq(lambda r: (1 + 2 * r / shape) ** -shape - (1 - r), 1e-3, 1)
    assert_covers(simulate(model, 0.3, 100).interval(), (1 - root) * math.exp(-0.3 * root))


def test_drawn_waits_beside_gains_agree_with_phases():
    drawn = replace(RENEWAL, waits=rf.claims.Gamma(mean=1, shape=2 + 1e-6))
    assert_covers(simulate(drawn, 1, 100, target=4).reach_probability(), rf.reach_probability(RENEWAL, target=4)(1))


def test_claims_that_are_due_at_the_horizon_count():
    model = rf.RiskModel(premium=1, waits=rf.claims.Empirical([0.1]), claims=rf.claims.Empirical([1]))
    assert rf.simulate(model, 2, 0.3, paths=20).probability([0.29, 0.3]).tolist() == [0, 1]


def test_waits_of_zero_bring_claims_together():
    model = rf.RiskModel(premium=1, waits=rf.claims.Empirical([0, 1]), claims=rf.claims.Empirical([1]))
    assert_covers(simulate(model, 0.5, 1).interval(), 0.75)


@pytest.mark.parametrize(
    "model",
    [switching(RENEWAL, NOISY), switching(CLASSICAL, replace(NOISY, interest=0.1), start="other")],
    ids=["exact", "stepped"],
)
def test_regimes_by_a_horizon(model):
    simulation = simulate(model, 1, 5)
    assert_covers(simulation.interval(), rf.ruin_probability(model, horizon=5, rtol=1e-3)(1))
    assert ("no time steps" in repr(simulation)) == (model.start is None)


def test_dividends_and_rewards_in_a_mixed_model():
    model = switching(RENEWAL, NOISY, dividend_barrier=3)
    simulation = simulate(model, 1, 50, discount=0.2, reward=lambda u: u)
    assert_covers(simulation.dividends(), rf.dividends(model, discount=0.2, rtol=1e-3)(1))
    assert_covers(
        simulation.expected_reward(), rf.expected_reward(model, reward=lambda u: u, discount=0.2, rtol=1e-3)(1)
    )


def test_time_in_debt_in_the_dual_model():
    # Ruin by t = 2 needs no gain before t = 1.5, and then half a unit of time is spent in debt.
    model = rf.JumpDiffusion(drift=-1, variance=0, ruin_level=-0.5, gain_rate=0.5, gains=rf.claims.Empirical([10]))
    simulation = simulate(model, 1, 2, debt_time=True)
    assert simulation.debt_time_distribution([0.49, 0.51]).value.tolist() == [0, 1]
    assert_covers(simulation.interval(), math.exp(-0.75))


def test_regimes_need_phase_type_waits():
    with pytest.raises(ValueError, match="phase-type"):
        simulate(switching(replace(RENEWAL, waits=rf.claims.Lognormal(mean=1, cv=1)), CLASSICAL), 1, 1)
