"""The general equation in continuous time, against manufactured solutions and closed forms."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats
from support import assert_honest, classical

import ruinfd as rf
from ruinfd import at_ruin, claims
from ruinfd._command.main import main

U = np.array([0.0, 0.37, 1.0, 2.9, 6.1, 17.0])


def assert_covered(result, at, exact, largest=1e-3):
    """For results whose default may have been loosened."""
    value, error = result(*at), result.error(*at)
    np.testing.assert_array_less(np.abs(value - exact), error + 1e-12 * np.abs(exact) + 1e-300)
    assert error.max() <= largest * np.abs(exact).max()


class Manufactured:
    """A seeded model, and the terms for which v = w + exp(−decay·t)·φ, with w = a + exp(−r·u) and φ = b + exp(−s·u).

    Each exponential is known under the generator in closed form. With variance, φ is 0, as it must be at u = 0.
    """

    def __init__(self, seed):
        random = np.random.default_rng([23, seed])
        self.money = 10.0 ** random.choice([0, 0, 4])
        self.rate, self.loading = random.choice([0.5, 2, 30]), random.uniform(-0.1, 0.5)
        self.interest, self.variance = random.choice([0, 0.05]), random.choice([0, 0, 0.6]) * self.rate
        self.gain_rate, self.atom = random.choice([0, 0, 0.4]), random.choice([0, 0, 0.3])
        self.r, self.s = random.uniform(0.1, 0.8, 2)
        self.horizon, self.decay = random.choice([0.5, 3]), 2.5 * self.rate + 1
        self.premium = (1 + self.loading) * self.rate
        law = claims.Exponential(mean=self.money)
        if self.atom:
            law = claims.Mixture([law, claims.Discrete([1.3 * self.money], [1])], [1 - self.atom, self.atom])
        self.model = rf.RiskModel(
            premium=self.premium * self.money,
            claim_rate=self.rate,
            claims=law,
            interest=self.interest,
            volatility=math.sqrt(self.variance) * self.money,
            gain_rate=self.gain_rate,
            gains=claims.Exponential(mean=2 * self.money),
        )
        if random.random() < 0.3:
            self.model = rf.RegimeSwitching(regimes={"a": self.model, "b": self.model}, rates=[[-1, 1], [2, -2]])

    def generated(self, r, x):
        """L exp(−r·x), with 0 below the ruin level."""
        here = np.exp(-r * x)
        after = (1 - self.atom) * (here - np.exp(-x)) / (1 - r) + self.atom * np.exp(-r * (x - 1.3)) * (x >= 1.3)
        local = -r * (self.premium + self.interest * x) + r * r * self.variance / 2
        return here * (local + self.gain_rate * (1 / (1 + 2 * r) - 1)) + self.rate * (after - here)

    def terms(self, has_horizon):
        has_wave = has_horizon and not self.variance

        def phi(x):
            return has_wave * (1 + np.exp(-self.s * x))

        def discount(u):
            x = u / self.money
            if not has_wave:
                return 0.1 + 0.3 / (1 + x)
            return self.decay + (self.generated(0, x) + self.generated(self.s, x)) / phi(x)

        def reward(u):
            # The penalty is 1.5 plus the deficit, whose mean is known.
            x = u / self.money
            ruin = self.rate * (2.5 * (1 - self.atom) * np.exp(-x) + self.atom * np.maximum(2.8 - x, 0) * (x < 1.3))
            return (
                discount(u) * (0.5 + np.exp(-self.r * x))
                - 0.5 * self.generated(0, x)
                - self.generated(self.r, x)
                - ruin
            )

        def exact(x, t=0.0):
            return 0.5 + np.exp(-self.r * x) + np.exp(-self.decay * t) * phi(x)

        terms = {"discount": discount, "reward": reward, "penalty": lambda deficit: 1.5 + deficit / self.money}
        return terms | ({"payoff": lambda u: exact(u / self.money)} if has_horizon else {}), exact


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(k, marks=pytest.mark.slow) for k in range(6, 30))])
@pytest.mark.parametrize("question", ["ever", "horizon", "surface"])
def test_manufactured_solutions(question, seed):
    case = Manufactured(seed)
    terms, exact = case.terms(question != "ever")
    u, horizon = U * case.money, case.horizon / case.decay
    if question == "surface":
        t = horizon * np.array([0, 0.01, 0.3, 1])
        surface = rf.value_surface(case.model, horizon, **terms)
        assert_covered(surface, (u[:, None], t), exact(U[:, None], t))
    else:
        curve = rf.expected_value(case.model, horizon=horizon if question == "horizon" else None, **terms)
        assert_covered(curve, (u,), exact(U, horizon))


@pytest.mark.parametrize("horizon", [None, 2])
@pytest.mark.parametrize("volatility", [0, 0.4])
@pytest.mark.parametrize("law", [claims.Gamma(shape=2, mean=1), claims.Discrete([0.5, 2], [2 / 3, 1 / 3])])
def test_a_martingale_stopped_at_either_end(law, volatility, horizon):
    """U − 0.2·t is one, and u is its mean at ruin, at a target or at the horizon."""
    model = classical(claims=law, volatility=volatility)
    payoff = {"payoff": lambda u: u} if horizon else {}
    terms = {"penalty": lambda deficit: -deficit, "reward": -0.2, "target": 5, "prize": lambda u: u, **payoff}
    assert_covered(rf.expected_value(model, horizon=horizon, **terms), (U,), U)


def black_scholes_call(spot, strike, rate, volatility, t):
    d = (np.log(spot / strike) + (rate + volatility**2 / 2) * t) / (volatility * np.sqrt(t))
    return spot * stats.norm.cdf(d) - strike * np.exp(-rate * t) * stats.norm.cdf(d - volatility * np.sqrt(t))


@pytest.mark.parametrize(("volatility", "horizon"), [(0.25, 0.5), (0.6, 5)])
def test_a_payoff_that_grows_exponentially(volatility, horizon):
    """A down-and-out call, by reflection, with u the logarithm of the price."""
    model = rf.JumpDiffusion(drift=0.05 - volatility**2 / 2, variance=volatility**2, ruin_level=math.log(80))
    spot = np.array([81.0, 100, 150, 1000])
    reflected = (80 / spot) ** (0.1 / volatility**2 - 1) * black_scholes_call(
        6400 / spot, 100, 0.05, volatility, horizon
    )
    exact = black_scholes_call(spot, 100, 0.05, volatility, horizon) - reflected
    curve = rf.expected_value(model, horizon=horizon, discount=0.05, payoff=lambda u: np.maximum(np.exp(u) - 100, 0))
    assert_honest(curve, np.log(spot), exact)


@pytest.mark.parametrize("money", [1, 1e5])
@pytest.mark.parametrize("rate", [1, 10])
def test_the_law_of_the_surplus_far_from_ruin(rate, money):
    """Only the claims are random, and their total is a Poisson mixture of gamma laws. It jumps where there are none."""
    model = classical(premium=1.2 * rate * money, claim_rate=rate, claims=claims.Exponential(mean=money))
    u = 100 + np.array([-3.0, -1.3, -1.1, 0.5, 4]) * rate**0.5
    counts, needed = np.arange(1, 80)[:, None], u + 1.2 * rate - 100
    exact = (stats.poisson.pmf(counts, rate) * stats.gamma.sf(needed, counts)).sum(axis=0) + math.exp(-rate) * (
        needed <= 0
    )
    curve = rf.expected_value(model, horizon=1, payoff=lambda x: x <= 100 * money)
    assert_covered(curve, (u * money,), exact)


@pytest.mark.parametrize("money", [1, 1e6])
def test_a_payoff_that_grows_with_few_sizes(money):
    law = claims.Discrete(money * np.array([0.5, 2.1]), [0.7, 0.3])
    model, u = classical(premium=1.2 * money, claims=law), np.array([60.0, 100, 200])
    exact = (u + 2 * (1.2 - 0.98)) ** 2 + 2 * (0.7 * 0.25 + 0.3 * 2.1**2)
    assert_covered(rf.expected_value(model, horizon=2, payoff=lambda x: x**2), (u * money,), exact * money**2)


def test_reaching_a_target_by_a_date_without_variance():
    """Just in time only with no claim: the chance jumps from 0 to exp(−1) at 5 − 1.2."""
    curve = rf.reach_probability(classical(), target=5, horizon=1)
    assert_covered(
        curve, (np.array([1, 3.79, 3.8001, 5, 7]),), np.array([0, 0, math.exp(-1), 1, 1]) + np.eye(5)[2] * 3.07e-5, 1e-3
    )


def test_dividends_by_a_date_at_a_barrier_of_0(tmp_path):
    """The premium is paid out until the first claim."""
    model = classical(dividend_barrier=0)
    assert_honest(rf.dividends(model, discount=0.1, horizon=2), U, U + 1.2 * -math.expm1(-2.2) / 1.1)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("drift", [0.5, -1])
def test_moments_of_the_time_of_ruin_by_a_date(drift, order):
    def density(t):
        return 1.5 / math.sqrt(2 * math.pi * t**3) * math.exp(-((1.5 + drift * t) ** 2) / (2 * t))

    chance, moment = (integrate.quad(lambda t, n=n: t**n * density(t), 0, 4, epsabs=1e-13)[0] for n in (0, order))
    value, error = at_ruin.time_moment(rf.JumpDiffusion(drift=drift, variance=1), 1.5, order, horizon=4)
    assert abs(value - moment / chance) <= error + 1e-12 <= 2e-6 * value


def test_the_mean_time_with_a_negative_drift_and_one_size():
    """From 0.5, ruin comes with the first claim or at t = 0.5."""
    model = rf.JumpDiffusion(drift=-1, claim_rate=2, claims=claims.Discrete([1], [1]))
    value, error = at_ruin.mean_time(model, 0.5, horizon=0.8)
    assert abs(value + math.expm1(-1) / 2) <= error <= 1e-3


@pytest.mark.parametrize(
    "changes",
    [{}, {"claim_rate": lambda t: 1 + np.sin(3 * t) / 2}, {"waits": claims.Gamma(shape=2, mean=1), "claim_rate": 0}],
)
def test_an_exponential_deficit_by_a_date(changes):
    model, u = classical(**changes), np.array([0, 3])
    value, error = at_ruin.mean_deficit(model, u, horizon=2)
    assert (np.abs(value - 1) <= error).all() and error.max() <= 2e-6
    value, error = at_ruin.deficit_distribution(model, u, [0.5, 2], horizon=2)
    assert (np.abs(value - stats.expon.cdf([0.5, 2])) <= error).all() and error.max() <= 2e-6


NOMINAL = classical(premium=lambda t: 1.2 * np.exp(0.1 * t), inflation=0.1, interest=0.1)


@pytest.mark.parametrize(
    "terms", [{"penalty": lambda deficit: deficit}, {"reward": lambda u: u}, {"payoff": lambda u: u}]
)
def test_amounts_are_in_the_money_of_their_date(terms):
    """Discounted at the inflation, they are those of the model in real terms."""
    nominal = rf.expected_value(NOMINAL, horizon=3, discount=0.1, **terms)
    real = rf.expected_value(classical(), horizon=3, **terms)
    assert (np.abs(nominal(U) - real(U)) <= nominal.error(U) + real.error(U)).all()
    assert (nominal.error(U) <= 1e-10 + 1.01e-6 * np.abs(real(U))).all()


def test_a_discount_and_a_deficit_under_inflation():
    """Without claims or premium the surplus stands still in the money of each date."""
    model = rf.RiskModel(premium=0, inflation=0.2)
    assert_honest(
        rf.expected_value(model, horizon=2, payoff=1, discount=lambda u: 1 / (1 + u)), U[1:], np.exp(-2 / (1 + U[1:]))
    )
    # From no surplus, the first claim is the deficit.
    model = rf.RiskModel(premium=0, claim_rate=1, claims=claims.Exponential(mean=1), inflation=0.2)
    exact = integrate.quad(lambda t: math.exp(-t) * -math.expm1(-math.exp(-0.2 * t)), 0, 2, epsabs=1e-13)[0]
    value, error = at_ruin.deficit_distribution(model, 0, 1, given_ruin=False, horizon=2)
    assert abs(value - exact) <= error <= 1e-6


def test_a_surface_under_a_season():
    """With no ruin in reach, the mean surplus follows the premium less the claims."""
    model, t = classical(claim_rate=lambda t: 1 + t), np.array([0, 0.2, 1])
    surface = rf.value_surface(model, 1, payoff=lambda u: u, earliest=0.2)
    assert_covered(surface, (np.array(100.0), t), 100 + 0.2 * t - t**2 / 2, 2e-6)
    assert surface.error(1e30, 1) == surface.at(1).error(1e30) == np.inf


@pytest.mark.parametrize("prize", [2, np.sqrt])
def test_a_surface_with_both_ends_is_stored_and_drawn(prize, tmp_path):
    terms = {"penalty": -3, "payoff": lambda u: u > 2, "target": 4, "prize": prize}
    rf.value_surface(classical(volatility=0.5), 2, **terms).save(tmp_path / "value.h5")
    surface, curve = rf.load(tmp_path / "value.h5"), rf.expected_value(classical(volatility=0.5), horizon=2, **terms)
    u, far = np.array([-1, 1, 3, 4, 9]), 2 if prize == 2 else 3
    np.testing.assert_allclose(surface(u, 0), [-3, 0, 1, 2, far], atol=1e-11)
    assert (np.abs(surface(u, 2) - curve(u)) <= surface.error(u, 2) + curve.error(u)).all()
    np.testing.assert_allclose(surface.at(1.1)(u), surface(u, 1.1), atol=1e-11)
    assert surface.at(1.1).info.quantity == "expected value by t = 1.1"
    assert surface.plot(Figure().subplots()).get_legend() is None
    with pytest.raises(ValueError, match="needs a ruin_surface"):
        surface.ruin_time_density(1, 1)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"payoff": 1}, "payoff is paid at the horizon"),
        ({"prize": 1}, "prize is paid at the target"),
        ({"reward": 1, "discount": -0.1}, "discount must be 0 or more"),
        ({"reward": 1, "discount": lambda u: 1 - u}, r"discount is -.* it must be 0 or more"),
        ({"reward": 1, "discount": lambda u: 1 - u, "horizon": 1}, r"discount is -.* it must be 0 or more"),
        ({"reward": 1}, "the expectation is infinite"),
        ({"reward": 1, "discount": lambda u: u < 1}, "the expectation is infinite"),
        ({"payoff": lambda u: np.sqrt(3 - u), "horizon": 1}, "payoff is NaN at u = "),
        ({"payoff": "u", "horizon": 1}, "payoff, unless it is a function, must be a number"),
        ({"target": -1, "prize": 1}, "target must lie above the ruin level"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rf.expected_value(classical(), **terms)


def test_what_is_infinite_or_not_solved_by_a_horizon():
    model = classical(gain_rate=1, gains=claims.Lomax(shape=1.5, scale=1))
    with pytest.raises(ValueError, match="infinite: payoff grows as fast"):
        rf.expected_value(model, horizon=1, payoff=lambda u: u**2)
    with pytest.raises(ValueError, match="the expectation is infinite"):
        rf.gerber_shiu(classical(claims=claims.Lomax(shape=0.9, scale=1)), horizon=1, penalty=lambda deficit: deficit)
    with pytest.raises(ValueError, match="a target is not solved with inflation"):
        rf.reach_probability(NOMINAL, target=5, horizon=1)
    with pytest.raises(ValueError, match="two clocks"):
        at_ruin.debt_time_distribution(classical(debit_interest=0.1), 0, 1, horizon=2)


@pytest.mark.parametrize("times", ["", "[report]\nt = [1, 2]"])
@pytest.mark.parametrize("solve", ['payoff = "u"\ndiscount = "0 * u"', 'reward = 0.2\npayoff = "100"'])
def test_a_case_file(solve, times, tmp_path):
    """Far from ruin the surplus gains 0.2 a year."""
    model = 'premium = 1.2\nclaim_rate = 1\nclaims = { law = "Exponential", mean = 1 }'
    (tmp_path / "case.toml").write_text(f"[model]\n{model}\n[solve]\nhorizon = 2\n{solve}\n{times}")
    files = ["-o", str(tmp_path / "value.h5"), "--plot", str(tmp_path / "value.png")]
    assert main(["solve", str(tmp_path / "case.toml"), *files]) == 0
    assert_honest(rf.load(tmp_path / "value.h5"), (np.array(100.0), *[2] * bool(times)), 100.4)


def test_ties_in_a_prize_and_a_payoff_are_kept():
    terms = {"target": 8, "prize": lambda u: u <= 9, "payoff": lambda u: u <= 5.1}
    surface, u = rf.value_surface(classical(volatility=1), 1, **terms), np.array([5.1, 5.1001, 9, 9.001])
    assert_honest(surface, (u, 0), np.array([1, 0, 1, 0]))
    assert_honest(surface.at(1), u[2:], np.array([1, 0]))


def test_gains_keep_their_digits_beside_a_payoff_that_grows():
    model = classical(gain_rate=0.3, gains=claims.Exponential(mean=1), volatility=0.5)
    terms = {"penalty": lambda deficit: -deficit, "reward": -0.5, "payoff": lambda u: u}
    assert_honest(rf.expected_value(model, horizon=5, **terms), U[1:], U[1:])
