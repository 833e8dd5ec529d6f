"""Simulated barriers, targets, rewards and times, against closed forms and against the solvers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import classical

import ruinfd as rf

SURE = 1 - 1e-4
CLAIMS = {"claim_rate": 1, "claims": rf.claims.Exponential(mean=1)}
ASSET = rf.RiskyAsset(drift=0.1, volatility=0.3)


def simulate(model, u, horizon, paths=20_000, **counted):
    return rf.simulate(model, u, horizon, paths=paths, confidence=SURE, **counted)


def assert_covers(estimate, exact, widest=0.1):
    assert np.all((estimate.low <= exact) & (exact <= estimate.high)), (estimate, exact)
    assert np.all(estimate.high - estimate.low < widest * np.max(np.abs(exact))), (estimate, exact)


@pytest.mark.parametrize(("u", "barrier", "discount"), [(2, 4, 0.03), (6, 4, 0.5), (1, 0, 0.2), (1, 2, 0)])
def test_dividends_with_exponential_claims(u, barrier, discount):
    r, s = np.roots([1.2, 0.2 - discount, -discount])
    x = min(u, barrier)
    scale = (1 + r) * math.exp(r * x) - (1 + s) * math.exp(s * x)
    slope = r * (1 + r) * math.exp(r * barrier) - s * (1 + s) * math.exp(s * barrier)
    simulation = simulate(classical(dividend_barrier=barrier), u, 500, discount=discount)
    assert_covers(simulation.dividends(), u - x + scale / slope)
    assert max(surplus.max() for _, surplus in simulation.sample_paths) <= barrier + 1e-15


@pytest.mark.parametrize(("drift", "discount"), [(0.5, 0.1), (-0.5, 2)])
def test_reflected_brownian_motion(drift, discount):
    r, s = np.roots([0.5, drift, -discount])
    model = rf.JumpDiffusion(drift=drift, variance=1, dividend_barrier=1)
    simulation = simulate(model, 0.8, 100, discount=discount, target=0.9, reward=1)
    slope = r * math.exp(r) - s * math.exp(s)
    assert_covers(simulation.dividends(), (math.exp(0.8 * r) - math.exp(0.8 * s)) / slope)
    assert_covers(simulation.reach_probability(), math.expm1(-1.6 * drift) / math.expm1(-1.8 * drift))
    transform = (r * math.exp(r + 0.8 * s) - s * math.exp(s + 0.8 * r)) / slope
    assert_covers(simulation.expected_reward(), (1 - transform) / discount)
    assert "no time steps" in repr(simulation)


def test_everything_stops_at_the_horizon():
    # In debt until t = 1, at the barrier from t = 3.
    model = rf.JumpDiffusion(drift=1, variance=0, ruin_level=-5, dividend_barrier=2)
    simulation = simulate(model, -1, 4, discount=0.5, reward=lambda u: 1 if u < 0 else 0)
    assert_covers(simulation.dividends(), 2 * (math.exp(-1.5) - math.exp(-2)), 0.02)
    assert_covers(simulation.expected_reward(), 2 * (1 - math.exp(-0.5)), 0.03)
    assert [simulate(model, -1, t, 5, target=2).reach_probability().value for t in (2.9, 3.1)] == [0, 1]


@pytest.mark.parametrize(("drift", "reached"), [(lambda u: 1.0 * (u < 3), 1), (lambda u: 3 - u, 0)])
def test_a_flow_that_stops_at_the_target_reaches_it_and_one_that_tends_to_it_does_not(drift, reached):
    assert (
        simulate(rf.JumpDiffusion(drift=drift, variance=0), 1, 100, 20, target=3).reach_probability().value == reached
    )


def test_target_with_no_loading():
    assert_covers(simulate(classical(premium=1), 2, 300, target=5).reach_probability(), 3 / 6)


def test_moments_of_an_inverse_gaussian_time():
    simulation = simulate(rf.JumpDiffusion(drift=1, variance=1), 1, 100, 200_000)
    assert_covers(simulation.time_moment(1), 1)
    assert_covers(simulation.time_moment(2, given_ruin=False), 2 * math.exp(-2), 0.3)
    assert_covers(simulation.time_moment(0, given_ruin=False), math.exp(-2))


def test_time_in_debt_of_brownian_motion():
    # With the time above 0 cut out, it is reflected at 0, and the debt lasts until its size comes to 1.
    levels, k = np.array([0.3, 0.7, 1.5]), 2 * np.arange(20)[:, None] + 1
    exact = 4 * ((-1) ** (k // 2) * stats.norm.sf(k / np.sqrt(levels))).sum(axis=0)
    for barrier in (0, 1):
        model = rf.JumpDiffusion(drift=0, variance=1, ruin_level=-1, dividend_barrier=barrier)
        assert_covers(simulate(model, 0.5, 200, debt_time=True).debt_time_distribution(levels), exact)


def test_time_in_debt_of_a_falling_flow():
    # u′ = −(1 + u²) takes the time π/4 from 0 to −1.
    model = rf.JumpDiffusion(drift=lambda u: -1 - u * u, variance=0, ruin_level=-1)
    law = simulate(model, 2, 5, 20, debt_time=True).debt_time_distribution(math.pi / 4 + np.array([-1e-5, 1e-5]))
    assert law.value.tolist() == [0, 1]


@pytest.mark.parametrize(
    "model",
    [
        classical(debit_interest=0.5, interest=0.05),
        rf.JumpDiffusion(drift=1, variance=1, ruin_level=-1.5, **CLAIMS),
        pytest.param(classical(debit_interest=0.5, volatility=0.7), marks=pytest.mark.slow),
        pytest.param(classical(debit_interest=0.5, investment=ASSET), marks=pytest.mark.slow),
        rf.JumpDiffusion(drift=lambda u: 0.5 - u / 4, variance=lambda u: 1 + u * u / 4, ruin_level=-1, **CLAIMS),
    ],
)
def test_against_the_solvers(model):
    model, levels, loose = replace(model, dividend_barrier=2), [0.5, 2], {"atol": 1e-4}

    def reward(u):
        return np.where(u < 1, 2.0, -u / 4)

    simulation = simulate(model, 1, 400, discount=0.1, reward=reward, target=1.7, debt_time=True)
    assert_covers(simulation.dividends(), rf.dividends(model, discount=0.1, **loose)(1), 0.15)
    assert_covers(simulation.reach_probability(), rf.reach_probability(model, target=1.7, **loose)(1))
    assert_covers(
        simulation.expected_reward(), rf.expected_reward(model, reward=reward, discount=0.1, **loose)(1), 0.15
    )
    assert_covers(simulation.time_moment(1), rf.at_ruin.time_moment(model, 1, 1, **loose).value, 0.15)
    exact = rf.at_ruin.debt_time_distribution(model, 1, levels, atol=1e-3).value
    assert_covers(simulation.debt_time_distribution(levels), exact, 0.15)
    low, high = simulation.interval(3)
    assert low <= rf.ruin_probability(model, horizon=3, atol=1e-3)(1) <= high


def test_dividends_that_no_path_saw_are_not_said_to_be_zero():
    assert simulate(classical(dividend_barrier=50), 0, 1, 100).dividends() == (0, 0, math.inf)


@pytest.mark.parametrize(
    ("model", "counted", "message"),
    [
        (classical(), {"target": -1}, "above the ruin level"),
        (classical(dividend_barrier=2), {"target": 3}, "above the dividend_barrier"),
        (classical(), {"discount": 0.1}, "give a reward"),
        (classical(), {"reward": lambda u: np.sqrt(u - 2)}, "reward is NaN"),
        (classical(), {"reward": lambda u: np.exp(1000 * u)}, "reward is infinite"),
        (classical(interest=100), {"reward": 1}, "grows too large"),
        (rf.DiscreteTimeModel(premium=1.1, claims=stats.expon()), {"debt_time": True}, "continuous time"),
    ],
)
def test_bad_requests(model, counted, message):
    with pytest.raises(ValueError, match=message):
        simulate(model, 1, 5, 100, **counted)


def test_what_was_not_counted_is_refused():
    simulation = simulate(classical(), 100, 1, 10)
    for ask, message in [
        (simulation.dividends, "dividend_barrier"),
        (simulation.reach_probability, "target="),
        (simulation.expected_reward, "reward="),
        (lambda: simulation.debt_time_distribution(1), "debt_time=True"),
        (lambda: simulation.time_moment(1), "no path was ruined"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


def test_resting_at_a_barrier_of_zero_is_not_debt():
    # Without diffusion, the law is continuous in the barrier.
    exact = rf.at_ruin.debt_time_distribution(classical(debit_interest=0.5, dividend_barrier=1e-3), 0, 1, atol=1e-3)
    simulation = simulate(classical(debit_interest=0.5, dividend_barrier=0), 0, 150, debt_time=True)
    assert_covers(simulation.debt_time_distribution(1), exact.value)
