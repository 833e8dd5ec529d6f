"""Barriers, targets and rewards."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate
from support import Fixed, assert_honest, classical, log_uniform, random_model

import ruinfd as rf


def scale_function(premium, rate, mean, volatility, discount):
    """For exponential claims, the solution h of (L − discount) h = 0, as exponents and their weights."""
    roots = np.roots(np.polyadd(np.polymul([volatility**2 / 2, premium, -rate - discount], [mean, 1]), [rate])).real
    slopes = volatility**2 * roots + premium - rate * mean / (mean * roots + 1) ** 2
    return roots, 1 / slopes


@pytest.mark.parametrize("seed", range(30))
def test_dividends_and_the_time_of_ruin_for_exponential_claims(seed):
    random = np.random.default_rng(seed)
    mean, rate = log_uniform(random, 1e-4, 1e8), log_uniform(random, 0.1, 1e3)
    premium, discount = rate * mean * log_uniform(random, 0.5, 3), rate * log_uniform(random, 1e-4, 1)
    volatility = mean * np.sqrt(rate) * log_uniform(random, 1e-2, 3) * (seed % 2)
    barrier = mean * log_uniform(random, 0.01, 60)
    claims = rf.claims.Exponential(mean=mean)
    model = rf.RiskModel(
        premium=premium, claim_rate=rate, claims=claims, volatility=volatility, dividend_barrier=barrier
    )
    roots, weights = scale_function(premium, rate, mean, volatility, discount)
    u = barrier * np.array([0.01, 0.3, 0.999, 1, 3])
    h = np.exp(np.outer(np.minimum(u, barrier), roots)) @ weights
    exact = h / (roots * np.exp(roots * barrier) @ weights) + np.maximum(u - barrier, 0)
    assert_honest(rf.dividends(model, discount=discount), u, exact, known_to=1e-9 * exact)


@pytest.mark.parametrize("seed", range(26))
def test_a_target_is_reached_on_the_way_to_survival(seed):
    model = random_model(seed, loadings=(0.05, 2))
    psi = rf.ruin_probability(model, rtol=1e-7)
    if psi.info.note:
        model = replace(model, investment=None)
        psi = rf.ruin_probability(model, rtol=1e-7)
    target = max(psi.capital(0.05), model.claims.mean())
    u = model.ruin_level + (target - model.ruin_level) * np.array([0.01, 0.2, 0.7, 0.9999])
    exact, known_to = (1 - psi(u)) / (1 - psi(target)), 1.2 * (psi.error(u) + psi.error(target))
    assert_honest(rf.reach_probability(model, target=target), u, exact, known_to=known_to)


@pytest.mark.parametrize("seed", range(26))
def test_a_constant_reward_is_an_annuity_until_ruin(seed):
    model = random_model(seed, loadings=(0.05, 2))
    u, discount = model.claims.mean() * np.array([0.5, 3, 40]), 0.01 * model.claim_rate
    model = replace(model, dividend_barrier=8 * model.claims.mean()) if seed % 3 else model
    transform = rf.gerber_shiu(model, discount=discount, rtol=1e-7)
    reward = rf.expected_reward(model, reward=discount, discount=discount)
    assert_honest(reward, u, 1 - transform(u), known_to=transform.error(u))


def test_the_expected_time_in_debt():
    """With exponential claims, v is exp(−u/6) above 0, and one derivative turns the equation below 0 into an ODE."""

    def slope(x):  # of v at x = u + 12, where 0.1·x·v″ + (0.1·x − 0.9)·v′ + 1 = 0, and v′(12) is given
        gain = integrate.quad(lambda y: 10 * y**-10 * np.exp(y), x, 12, epsrel=1e-13)[0]
        return x**9 * np.exp(-x) * gain, x**9 * np.exp(12 - x) / 12**9

    def rise(part, upper):
        return integrate.quad(lambda x: slope(x)[part], 0, upper, epsrel=1e-12)[0]

    # v = 1 at the ruin level. At u = 0 the reward steps, so 1.2·v′ does too: v′(0−) = −v(0)/6 − 1/1.2.
    at_zero = (1 + rise(0, 12) - rise(1, 12) / 1.2) / (1 + rise(1, 12) / 6)
    exact = [1 + rise(0, 6) - rise(1, 6) * (at_zero / 6 + 1 / 1.2), at_zero, at_zero * np.exp(-5 / 6)]
    curve = rf.expected_reward(classical(debit_interest=0.1), reward=lambda u: u < 0)
    assert_honest(curve, np.array([-6, 0, 5]), np.array(exact), known_to=1e-10)


def test_undiscounted_dividends_at_a_high_barrier():
    exact = 6 * (1.2 * np.exp(50) - np.exp(50 - np.array([0, 10]) / 6))
    assert_honest(rf.dividends(classical(dividend_barrier=300), discount=0), np.array([0, 10]), exact)


def test_a_growing_reward():
    model = rf.JumpDiffusion(drift=1)
    u = np.array([0, 5, 100])
    assert_honest(rf.expected_reward(model, reward=lambda u: np.exp(0.05 * u), discount=0.1), u, 20 * np.exp(0.05 * u))


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (classical(), {"reward": 1}),
        (classical(premium=1), {"reward": 1}),
        (classical(), {"reward": lambda u: 1 / (1 + u)}),
        (classical(), {"reward": lambda u: np.exp(u / 2), "discount": 0.1}),
        (classical(interest=0.2), {"reward": lambda u: u, "discount": 0.1}),
        (rf.JumpDiffusion(drift=0), {"reward": 1}),
        (rf.JumpDiffusion(drift=1, dividend_barrier=3), {"reward": 1}),
    ],
)
def test_an_infinite_reward_raises(model, arguments):
    with pytest.raises(ValueError, match="infinite"):
        rf.expected_reward(model, **arguments)


def test_a_surplus_that_comes_to_rest_never_reaches_the_target():
    assert rf.reach_probability(rf.JumpDiffusion(drift=lambda u: 2 - u), target=3)([-1, 1, 2.5, 3]).tolist() == [
        0,
        0,
        0,
        1,
    ]


def test_ruin_under_a_barrier_is_certain_and_says_why():
    curve = rf.ruin_probability(classical(dividend_barrier=50))
    assert curve(1e6) == 1
    assert "barrier" in curve.info.note


def test_a_barrier_at_zero_waits_for_the_first_claim():
    curve = rf.ruin_probability(classical(dividend_barrier=0), horizon=2)
    assert_honest(curve, np.array([0, 7]), np.full(2, 1 - np.exp(-2)))


def test_a_barrier_that_is_never_reached_only_caps_the_start():
    model = rf.JumpDiffusion(drift=-1, claim_rate=1, claims=rf.claims.Discrete([1], [1]), dividend_barrier=4.5)
    exact = 1 - np.exp(-2) * np.array([0, 1, 5, 5])
    assert_honest(rf.ruin_probability(model, horizon=2), np.array([1.9, 2.5, 4.5, 9]), exact)


def test_amounts_are_stored_as_such(tmp_path):
    rf.dividends(classical(dividend_barrier=4), discount=0.03).save(tmp_path / "dividends.h5")
    curve = rf.load(tmp_path / "dividends.h5")
    assert curve(-1) == 0
    assert curve(10) == pytest.approx(curve(4) + 6, rel=1e-14)
    with pytest.raises(ValueError, match="capital needs a probability of ruin"):
        curve.capital(0.005)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: classical(dividend_barrier=-1, debit_interest=0.1), "dividend_barrier"),
        (lambda: rf.JumpDiffusion(drift=1, ruin_level=5, dividend_barrier=3), "dividend_barrier"),
        (lambda: rf.dividends(classical(), discount=0.1), "needs a model with a dividend_barrier"),
        (lambda: rf.reach_probability(classical(), target=-1), "above the ruin level"),
        (lambda: rf.reach_probability(classical(dividend_barrier=2), target=3), "never gets there"),
        (lambda: rf.expected_reward(classical(), reward=lambda u: np.where(u > 3, np.nan, 1)), "NaN"),
        (
            lambda: rf.ruin_probability(classical(dividend_barrier=2), horizon=1, grid=rf.Grid(cells=4, upper=9)),
            "ends at",
        ),
        (lambda: rf.at_ruin.time_moment(classical(), 0, 1.5), "order"),
        (lambda: rf.at_ruin.time_moment(classical(claims=rf.claims.Lomax(shape=2.5, mean=1)), 0, 2), "infinite"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_moments_of_a_brownian_passage():
    """The time is inverse Gaussian, with the mean m = u/|drift| and the shape s = u²/variance."""
    u = np.array([0.5, 4])
    m, s = u / 2, u**2 / 3
    for order, exact in ((2, m**2 + m**3 / s), (3, m**3 + 3 * m**4 / s + 3 * m**5 / s**2)):
        for drift in (-2, 2):  # Given ruin, the sign makes no difference.
            moment = rf.at_ruin.time_moment(rf.JumpDiffusion(drift=drift, variance=3), u, order)
            assert_honest(Fixed(moment), u, exact)


@pytest.mark.parametrize("changes", [{"claims": rf.claims.Lomax(shape=2, mean=1)}, {"volatility": 1}, {"premium": 0.9}])
def test_the_law_of_the_time_in_debt_has_the_right_mean(changes):
    """A barrier makes ruin certain, so the mean is also an expected reward."""
    model = classical(debit_interest=0.3, dividend_barrier=None if "premium" in changes else 2, **changes)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    roots = 6 * (nodes + 1)  # The law may go like the root of the level.
    law = rf.at_ruin.debt_time_distribution(model, 1, np.append(roots**2, [-1, np.inf]), rtol=1e-5)
    mean = rf.expected_reward(model, reward=lambda u: u < 0)(1)
    assert (1 - law.value[:-2]) @ (12 * roots * weights) == pytest.approx(mean, rel=1e-4)
    assert law.value[-2:].tolist() == [0, 1]


def test_no_time_in_debt_means_ruin_by_one_claim():
    estimate = rf.at_ruin.debt_time_distribution(classical(debit_interest=0.4), [-1, 6], 0, given_ruin=False)
    assert_honest(Fixed(estimate), 0, np.array([0, np.exp(-1 - 3) / 1.2]))


def test_resting_at_a_barrier_of_zero_is_not_debt():
    at_zero, above = (classical(debit_interest=0.5, dividend_barrier=b) for b in (0, 1e-9))
    rewards = [rf.expected_reward(model, reward=lambda u: u < 0)(0) for model in (at_zero, above)]
    laws = [rf.at_ruin.debt_time_distribution(model, 0, 1, rtol=1e-4).value for model in (at_zero, above)]
    assert rewards == pytest.approx([2.2964] * 2, abs=1e-4)  # Simulation gives 2.278 to 2.321,
    assert laws == pytest.approx([0.3745] * 2, abs=2e-4)  # and 0.368 to 0.376.


def test_a_reward_at_the_barrier_alone_measures_the_dividends():
    model, u = classical(dividend_barrier=3), np.array([0, 2, 3])
    paid = rf.dividends(model, discount=0.1)
    resting = rf.expected_reward(model, reward=lambda u: 1.2 * (u >= 3), discount=0.1)
    assert_honest(resting, u, paid(u), known_to=paid.error(u) + 1e-11)


def dividends_by_march(amounts, premium, discount, barrier, nodes=8001):
    """V(0) = 1/W′(b) for a claim rate of 1. Heun's rule marches the scale function W, to about 2e-7."""
    amounts, x, w = np.sort(amounts), np.linspace(0, barrier, nodes), np.ones(nodes)
    below = amounts.searchsorted(x, "right")
    stepped = np.diff(below * x - np.append(0, amounts.cumsum())[below]) / (amounts.size * premium)

    def smooth_slope(i):
        lower = np.interp(x[i] - amounts[: below[i]], x[: i + 1], w[: i + 1]) - 1
        return ((1 + discount) * w[i] - lower.sum() / amounts.size) / premium

    for i in range(nodes - 1):
        first = smooth_slope(i)
        w[i + 1] = w[i] + x[1] * first - stepped[i]
        w[i + 1] = w[i] + x[1] * (first + smooth_slope(i + 1)) / 2 - stepped[i]
    return 1 / (smooth_slope(nodes - 1) - below[-1] / (amounts.size * premium))


@pytest.mark.parametrize(
    ("seed", "barrier"), [(15, 4.983735509162523), (16, 3.5174684127223563), (17, 6.931826682826259)]
)
def test_a_chance_agreement_of_two_orders_at_a_barrier_hides_no_error(seed, barrier):
    rng = np.random.default_rng(seed)
    amounts = rng.lognormal(0, 0.8, rng.choice([40, 100, 400]))
    model = rf.RiskModel(loading=0.25, claim_rate=1, claims=rf.claims.Empirical(amounts), dividend_barrier=barrier)
    paid = rf.dividends(model, discount=0.035)
    exact = dividends_by_march(amounts, 1.25 * amounts.mean(), 0.035, barrier)
    assert abs(paid(0) - exact) < paid.error(0) + 2e-7 * exact < 2e-6 * exact
