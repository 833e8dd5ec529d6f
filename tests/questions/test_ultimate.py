import math

import closed_forms
import numpy as np
import pytest
from scipy import stats
from support import assert_honest, classical, log_uniform

import ruinfd as rf
from ruinfd import claims


def units(seed):
    random = np.random.default_rng(seed)
    return random, log_uniform(random, 1e-6, 1e12), log_uniform(random, 1e-2, 1e5)


@pytest.mark.parametrize("seed", range(40))
def test_exponential_mixtures_with_any_loading_and_volatility(seed):
    random, money, rate = units(seed)
    weights, means = random.dirichlet([0.5] * 3), money * log_uniform(random, 1e-2, 1e2, 3)
    mean = weights @ means
    premium = rate * mean * (1 + log_uniform(random, 1e-5, 30))
    volatility = (seed % 2) * mean * rate**0.5 * log_uniform(random, 1e-5, 1e3)
    law = claims.Mixture([stats.expon(scale=scale) for scale in means], weights)
    curve = rf.ruin_probability(rf.RiskModel(premium=premium, claim_rate=rate, claims=law, volatility=volatility))
    u = np.append(0, mean * log_uniform(random, 1e-11, 1e14, 500))
    assert_honest(curve, u, closed_forms.exponential_mixture(u, premium, rate, weights, means, volatility))


@pytest.mark.parametrize("seed", range(30))
def test_interest_and_absolute_ruin(seed):
    random, money, rate = units(seed)
    premium, (interest, debit) = rate * money * log_uniform(random, 0.3, 4), rate * log_uniform(random, 2e-3, 30, 2)
    debit = debit if seed % 3 else None
    law = claims.Exponential(mean=money)
    model = rf.RiskModel(premium=premium, claim_rate=rate, claims=law, interest=interest, debit_interest=debit)
    u = np.append(money * log_uniform(random, 1e-4, 1e3, 20), model.ruin_level * (1 - log_uniform(random, 1e-6, 1, 20)))
    exact = closed_forms.exponential_with_interest(u, premium, rate, money, interest, debit)
    assert_honest(rf.ruin_probability(model), u, exact)


@pytest.mark.parametrize("seed", range(16))
def test_stepped_premium_with_or_without_declared_breakpoints(seed):
    random, money, rate = units(seed)
    levels = [0, *np.sort(money * log_uniform(random, 0.05, 50, 3))]
    premiums = rate * money * np.append(random.uniform(0.8, 2, 3), 1.1)
    model = rf.JumpDiffusion(
        drift=lambda u: premiums[np.searchsorted(levels, u, side="right") - 1],
        claim_rate=rate,
        claims=claims.Exponential(mean=money),
        breakpoints=levels if seed % 2 else (),
    )
    u = np.append(levels, money * log_uniform(random, 0.01, 1000, 300))
    exact = closed_forms.exponential_with_stepped_premium(u, levels, premiums, rate, money)
    assert_honest(rf.ruin_probability(model), u, exact)


@pytest.mark.parametrize("seed", range(8))
def test_claims_with_atoms(seed):
    random, money, rate = units(seed)
    values, probabilities = money * log_uniform(random, 1, 7, 3), random.dirichlet([1] * 3)
    premium = rate * (values @ probabilities) * (1 + log_uniform(random, 0.01, 3))
    model = rf.RiskModel(premium=premium, claim_rate=rate, claims=claims.Discrete(values, probabilities))
    u = np.append(values, money * random.uniform(0, 12, 25))
    assert_honest(rf.ruin_probability(model), u, closed_forms.atoms(u, premium, rate, values, probabilities))


@pytest.mark.parametrize("exponent", [0.02, 0.2, 3])
def test_slow_tails_of_a_risky_asset(exponent):
    growth = (1 + exponent) * 0.3**2 / 2
    model = rf.RiskModel(
        premium=1, volatility=3, investment=rf.RiskyAsset(drift=growth, volatility=0.3, correlation=0.4)
    )
    curve, u = rf.ruin_probability(model), np.array([0.1, 10, 1e4, 1e8, 1e200])
    exact = closed_forms.invested_diffusion(u, 1, 3, growth, 0.3, 0.4)
    assert_honest(curve, u[:-1], exact[:-1])
    assert curve.info.upper < u[-1]
    assert abs(curve(u[-1]) - exact[-1]) <= curve.error(u[-1])


def test_error_covers_a_cusp_that_no_grid_can_follow():
    model = classical(claim_rate=0.01, premium=0.3, interest=0.03, debit_interest=0.2)
    curve, u = rf.ruin_probability(model), model.ruin_level * (1 - np.geomspace(1e-14, 1e-7, 30))
    exact = closed_forms.exponential_with_interest(u, 0.3, 0.01, 1, 0.03, 0.2)
    assert np.all(np.abs(curve(u) - exact) <= curve.error(u))
    assert_honest(curve, model.ruin_level, 1.0)


def test_units_of_money_and_time_do_not_matter():
    def solve(money, time):
        law = claims.Lognormal(mean=money, cv=2)
        model = classical(premium=1.2 * money * time, claim_rate=time, claims=law, interest=0.03 * time)
        return rf.ruin_probability(model)(money * np.array([0, 3, 50]))

    np.testing.assert_allclose(solve(3.7e9, 365), solve(1, 1), rtol=1e-11)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (classical(premium=None, loading=0, claims=stats.lognorm(1.3, scale=7e5)), "loading"),
        (classical(premium=0), "loading"),
        (classical(claims=claims.Lomax(shape=1, scale=0.01)), "infinite"),
        (classical(investment=rf.RiskyAsset(drift=0.045, volatility=0.3)), "volatile"),
        (rf.RiskModel(premium=0, volatility=1), "drift"),
        (rf.JumpDiffusion(drift=lambda u: np.where(u < 1e5, 2, 0.9), claim_rate=1, claims=stats.expon()), "loading"),
    ],
)
def test_certain_ruin_is_explained(model, reason):
    curve = rf.ruin_probability(model)
    assert curve([0, 1e30]).tolist() == [1, 1]
    assert curve.capital(0.005) == math.inf
    assert "certain" in curve.info.note
    assert reason in curve.info.note


def test_ruin_can_be_impossible():
    curve = rf.ruin_probability(rf.RiskModel(premium=1, investment=rf.RiskyAsset(drift=0.01, volatility=0.5)))
    assert curve([-1, 0, 5]).tolist() == [1, 0, 0]


def test_functions_of_single_numbers_and_formulas_that_overflow():
    u = np.array([0, 2, 20])
    for drift in (lambda u: 1.2 if u > -1 else 0, lambda u: 1.2 + 0 * math.exp(u / 10), lambda u: np.max([1.2, 0 * u])):
        curve = rf.ruin_probability(rf.JumpDiffusion(drift=drift, claim_rate=1, claims=stats.expon()))
        assert_honest(curve, u, np.exp(-u / 6) / 1.2)


def test_capital():
    curve, p = rf.ruin_probability(classical()), np.array([0.9, 0.05, 1e-6])
    exact = np.maximum(-6 * np.log(1.2 * p), 0)
    assert np.all(np.abs(curve.capital(p) - exact) <= curve.capital_error(p))
    assert curve.capital_error(0.05) < 1e-5
    with pytest.raises(ValueError, match="atol"):
        curve.capital(1e-15)
    with pytest.raises(ValueError, match="probability"):
        curve.capital(5)


def test_an_impossible_tolerance_raises_with_the_best_result():
    with pytest.raises(rf.ConvergenceError, match=r"rtol=1e-15.*rounding.*Loosen") as raised:
        rf.ruin_probability(classical(), rtol=1e-15, atol=1e-16)
    assert_honest(raised.value.result, 3.0, math.exp(-0.5) / 1.2)


def solved(**arguments):
    return rf.ruin_probability(rf.JumpDiffusion(**{"drift": 1, "variance": 1, **arguments}))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: classical(claim_rate=-1), "claim_rate must be 0 or more"),
        (lambda: classical(interest=float("nan")), "interest must be"),
        (lambda: classical(premium="1"), "premium must be a number"),
        (lambda: classical(loading=0.1), "premium or loading, not both"),
        (lambda: classical(claims=None), "claims is missing"),
        (lambda: classical(claims=[1, 2]), "Empirical"),
        (lambda: classical(claims=stats.norm(5, 1)), "claims.*below zero"),
        (lambda: classical(claims=stats.gamma), "needs its parameters"),
        (lambda: classical(claims=stats.gamma(-1)), "rejects the parameters"),
        (lambda: classical(premium=None, loading=0.1, claims=stats.lomax(1)), "finite mean.*give premium"),
        (lambda: solved(variance=-1), "variance must be 0 or more"),
        (lambda: solved(variance=lambda u: 1 - u), "variance is -.* at u"),
        (lambda: solved(drift=lambda u: np.sqrt(500 - u)), "drift is NaN at u"),
        (lambda: solved(drift=lambda u: np.where(abs(u - 3) < 0.1, np.nan, 1)), "drift is NaN at u"),
        (lambda: solved(drift=lambda: 1), "drift.*failed"),
        (lambda: rf.ruin_probability(classical(), rtol=0, atol=0), "both 0"),
        (lambda: rf.ruin_probability(classical(), rtol=1e-3, grid=rf.Grid()), "not both"),
        (lambda: rf.ruin_probability(classical())(math.nan), "u contains NaN"),
    ],
)
def test_bad_input_is_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def test_repr_shows_what_is_most_often_wrong():
    text = repr(classical(premium=3, claims=stats.gamma(4, scale=0.5), debit_interest=0.1))
    assert text.endswith("[mean claim 2, loading 0.5, ruin level -30]")


def test_a_large_sample_against_the_first_claims():
    # Below the smallest claim, 1 − ψ(u) = (1 − ψ(0))·exp(λu/c); and ψ integrates to E X²/(2·loading·E X).
    sample = 1 + np.random.default_rng(0).lognormal(0, 0.7, 50_000)
    model = rf.RiskModel(loading=0.2, claim_rate=1, claims=claims.Empirical(sample))
    curve, u = rf.ruin_probability(model), np.linspace(0, 1, 9)
    assert_honest(curve, u, 1 - np.exp(u / model.premium_rate) / 6)
    u = np.linspace(0, 300, 300_001)
    assert np.trapezoid(curve(u), u) == pytest.approx((sample**2).mean() / 0.4 / sample.mean(), rel=1e-6)


def test_a_narrow_band_in_the_drift_is_found():
    # With variance 2, 1 − ψ grows with the slope exp(−∫ drift).
    curve = rf.ruin_probability(rf.JumpDiffusion(drift=lambda u: 1000 if 2 < u < 2.0005 else 1, variance=2))
    total = 1 - np.exp(-2) + np.exp(-2) * -np.expm1(-0.5) / 1000 + np.exp(-2.5)
    assert_honest(curve, np.array(1.0), np.array(1 + np.expm1(-1) / total))


def test_claims_without_a_rate_are_refused():
    with pytest.raises(ValueError, match="claim_rate is missing"):
        rf.RiskModel(premium=2, claims=stats.expon())
    assert rf.ruin_probability(rf.RiskModel(premium=2, claim_rate=0, claims=stats.expon()))(0) == 0


def test_waits_do_not_make_time_discrete():
    law = rf.claims.Exponential(mean=1)
    waiting = rf.RiskModel(premium=1.5, waits=rf.claims.Lognormal(mean=1, cv=1), claims=law)
    assert not rf.ruin_probability(waiting).info.discrete_time
    assert rf.ruin_probability(rf.DiscreteTimeModel(premium=1.5, claims=law)).info.discrete_time
