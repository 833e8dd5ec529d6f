"""`simulate` with `Jumps`, and its estimate of the general equation."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import ruinfd as rf

EXPONENTIAL, ONE = rf.claims.Exponential(mean=1), rf.claims.Discrete([1], [1])
GAMMA = stats.gamma(2, scale=0.5)


def simulate(model, u, horizon, paths=20_000, **counted):
    return rf.simulate(model, u, horizon, paths=paths, seed=3, confidence=0.999, **counted)


def holds(estimate, exact, width):
    assert estimate.low <= exact <= estimate.high
    assert estimate.high - estimate.low < width


def ruin(simulation):
    return rf.SampleEstimate(simulation.probability(), *simulation.interval())


def test_crashes_of_an_investment():
    """The value is from spectral collocation."""
    crashes = rf.Jumps(rate=0.1, sizes=stats.beta(2, 6), scale=lambda u: -0.5 * u)
    asset = rf.RiskyAsset(drift=0.08, volatility=0.2, fraction=0.5)
    claims = stats.lognorm(1, scale=math.exp(-0.5))
    model = rf.RiskModel(premium=1.2, claim_rate=1, claims=claims, interest=0.02, investment=asset, jumps=[crashes])
    holds(ruin(simulate(model, 3, 10)), 0.270438, 0.03)


@pytest.mark.parametrize("money", [1, 1e6])
def test_a_book_that_grows_with_the_surplus(money):
    """The value is that of ultimate ruin, from spectral collocation. Hardly any ruin comes later."""
    book = rf.Jumps(rate=lambda u: 1 + u / (20 * money), sizes=GAMMA, scale=-money)
    model = rf.JumpDiffusion(drift=lambda u: 1.25 * (money + u / 10), jumps=[book])
    holds(ruin(simulate(model, 3 * money, 40, 10_000)), 0.201142, 0.03)


@pytest.mark.parametrize("variance", [0, 0.5, lambda u: 0.01 * u**2])
def test_the_mean_under_jumps_both_ways(variance):
    """The mean m solves m′ = 1 + (0.3 − 0.2 − 0.5·0.25)·m, far from ruin."""
    jumps = [
        rf.Jumps(rate=lambda u: 0.3 * u, sizes=GAMMA, scale=1),
        rf.Jumps(rate=lambda u: 2 * u, sizes=ONE, scale=-0.1),
        rf.Jumps(rate=0.5, sizes=stats.uniform(0, 0.5), scale=lambda u: -u),
    ]
    simulation = simulate(rf.JumpDiffusion(drift=1, variance=variance, jumps=jumps), 20, 2, 5000, payoff=lambda u: u)
    holds(simulation.expected_value(), 40 - 20 * math.exp(-0.05), 1)


@pytest.mark.parametrize(
    ("drift", "rate", "hazard"), [(1, np.exp, math.exp(1.5) - math.e), (-1.9, lambda u: 0.2 / u, math.log(20) / 9.5)]
)
def test_unbounded_rates(drift, rate, hazard):
    model = rf.JumpDiffusion(drift=drift, jumps=[rf.Jumps(rate=rate, sizes=ONE, scale=-100)])
    holds(ruin(simulate(model, 1, 0.5)), 1 - math.exp(-hazard), 0.03)


def test_a_discount_along_a_brownian_motion():
    """Cameron and Martin: E exp(−∫ W² dt/2) = 1/√cosh t."""
    model = rf.JumpDiffusion(drift=0, variance=1, ruin_level=-50)
    simulation = simulate(model, 0, 2, discount=lambda u: u**2 / 2, payoff=1, reward=1)
    annuity = integrate.quad(lambda t: math.cosh(t) ** -0.5, 0, 2)[0]
    holds(simulation.expected_reward(), annuity, 0.04)
    holds(simulation.expected_value(), annuity + math.cosh(2) ** -0.5, 0.06)


@pytest.mark.parametrize("discount", [0.5, lambda u: 0.5 + 0 * u])
@pytest.mark.parametrize("variance", [1, lambda u: 1 + 0 * u])
def test_a_diffusion_between_ruin_and_a_target(discount, variance):
    """v″/2 − v/2 + 1 = 0 with v(−1) = 3 and v(1) = 5. The reward of the whole path goes on."""
    model = rf.JumpDiffusion(drift=0, variance=variance, ruin_level=-1)
    terms = {"reward": 1, "penalty": lambda before, deficit: 3 * deficit, "target": 1, "prize": lambda u: 5 * u}
    simulation = simulate(model, 0, 20, 5000, discount=discount, **terms)
    holds(simulation.expected_value(), 2 + 2 / math.cosh(1), 0.3)
    holds(simulation.expected_reward(), 2 * (1 - math.exp(-1)), 0.3)


def test_a_prize_beyond_the_target_and_a_penalty():
    """One jump ends the path: up at the rate 1 by 1 + an exponential amount, or down at the rate 2 by 5."""
    down = rf.Jumps(rate=lambda u: u, sizes=ONE, scale=lambda u: -2.5 * u)
    model = rf.JumpDiffusion(drift=0, gain_rate=1, gains=stats.expon(1), jumps=[down])
    terms = {"penalty": lambda before, deficit: before * deficit, "target": 3, "prize": lambda u: u, "payoff": 7}
    exact = (4 + 2 * 6) / 3.5 * (1 - math.exp(-1.75)) + 7 * math.exp(-1.75)
    holds(simulate(model, 2, 0.5, discount=0.5, **terms).expected_value(), exact, 0.06)


def test_inflation_leaves_jumps_alone():
    line = rf.Jumps(rate=2, sizes=EXPONENTIAL)
    model = rf.RiskModel(premium=0, claim_rate=lambda t: 1 + t, claims=EXPONENTIAL, inflation=1, jumps=[line])
    holds(simulate(model, 200, 1, payoff=lambda u: 200 - u).expected_value(), 2 + math.e, 0.6)


def test_drawn_waits_keep_a_second_line():
    model = rf.RiskModel(premium=0, waits=ONE, claims=ONE, jumps=[rf.Jumps(rate=2, sizes=GAMMA, scale=-0.5)])
    holds(simulate(model, 100, 2.5, payoff=lambda u: 100 - u).expected_value(), 2 + 2.5, 0.1)


def test_each_regime_has_its_own_jumps():
    up, down = rf.Jumps(rate=1, sizes=ONE, scale=2), rf.Jumps(rate=lambda u: 3 + 0 * u, sizes=GAMMA)
    regimes = {
        "calm": rf.JumpDiffusion(drift=0, waits=GAMMA, claims=rf.claims.Discrete([1e-9], [1])),
        "mixed": rf.JumpDiffusion(drift=0, variance=1, jumps=[up, down]),
        "good": rf.JumpDiffusion(drift=0, jumps=[up]),
    }
    model = rf.RegimeSwitching(regimes=regimes, rates=[[-2, 1, 1], [1, -2, 1], [1, 1, -2]])
    holds(simulate(model, 100, 3, payoff=lambda u: u - 100).expected_value(), 1, 0.3)


@pytest.mark.parametrize(("rate", "hazard"), [(lambda u: 1.0 * (u >= 0.7), 1.4), (lambda u: 1.0 * (u > 0.7), 0)])
def test_a_rate_that_jumps_at_the_barrier(rate, hazard):
    jumps = [rf.Jumps(rate=rate, sizes=ONE, scale=-5)]
    model = rf.JumpDiffusion(drift=1, ruin_level=-0.1, dividend_barrier=0.7, jumps=jumps)
    holds(ruin(simulate(model, 0.1, 2)), 1 - math.exp(-hazard), 0.03)


def test_dividends_under_a_discount_function():
    model = rf.JumpDiffusion(drift=1, dividend_barrier=2)
    holds(simulate(model, 1, 20, discount=lambda u: u / 2).dividends(), math.exp(-0.75), 0.05)


def test_a_start_at_an_end():
    model = rf.JumpDiffusion(drift=1, variance=1)
    terms = {"penalty": lambda before, deficit: deficit, "target": 2, "prize": lambda u: u, "reward": 1}
    assert [simulate(model, u, 1, 10, **terms).expected_value().value for u in (-4, 3)] == [4, 3]


def test_periods_against_the_recursion():
    model = rf.DiscreteTimeModel(premium=0.2, claims=rf.claims.Discrete([0, 0.1, 0.5], [0.4, 0.3, 0.3]))

    def value(tenths, left, target):
        if tenths >= target:
            return tenths
        if not left:
            return 3.0 * (tenths <= 3)
        ends = [(tenths + 2 - claim, chance) for claim, chance in [(0, 0.4), (1, 0.3), (5, 0.3)]]
        later = sum(p * (value(end, left - 1, target) if end >= 0 else tenths - 2 * end) for end, p in ends)
        return tenths / 10 + math.exp(-tenths / 20) * later

    terms = {"reward": lambda u: u, "discount": lambda u: u / 2, "payoff": lambda u: 3.0 * (u <= 0.3)}
    terms |= {"penalty": lambda before, deficit: 10 * before + 20 * deficit}
    holds(simulate(model, 0.3, 6, 100_000, **terms).expected_value(), value(3, 6, 99), 0.05)
    simulation = simulate(model, 0.3, 6, 100_000, target=0.8, prize=lambda u: 10 * u, **terms)
    holds(simulation.expected_value(), value(3, 6, 8), 0.05)
    holds(simulate(model, 0.3, 3, target=0.8).reach_probability(), 0.4**3 + 3 * 0.4**2 * 0.3, 0.03)


def test_a_path_of_more_periods_than_one_draw():
    model = rf.DiscreteTimeModel(premium=1, claims=ONE)
    estimate = simulate(model, 1, 100_000, 2, payoff=1, discount=1e-5).expected_value()
    assert estimate.value == pytest.approx(math.exp(-1), rel=1e-9)


@pytest.mark.parametrize(
    ("jumps", "counted", "message"),
    [
        ({"rate": lambda u: 2 - u}, {}, "rate is -"),
        ({"rate": 1, "scale": lambda u: np.sqrt(2 - u)}, {}, "scale is NaN"),
        ({"rate": 100, "scale": lambda u: 9 * u}, {}, "too large"),
        ({"rate": 1}, {"discount": lambda u: -u, "payoff": 1}, "discount is -"),
        ({"rate": 1}, {"prize": 1}, "give target"),
        ({"rate": 1}, {"payoff": lambda u: np.exp(1000 * u)}, "payoff is infinite"),
        ({"rate": 1}, {"target": 3}, "something to collect"),
    ],
)
def test_bad_input(jumps, counted, message):
    model = rf.JumpDiffusion(drift=1, jumps=[rf.Jumps(sizes=EXPONENTIAL, **jumps)])
    with pytest.raises(ValueError, match=message):
        simulate(model, 1, 5, 100, **counted).expected_value()
