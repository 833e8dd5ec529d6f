"""Derivatives against those of closed forms, which a complex step gives to rounding."""

import numpy as np
import pytest
from scipy import special

import ruinfd as rf
from ruinfd._studies import sensitivity as module


def classical(premium=1.25, claim_rate=1.0, mean=1.0, **more):
    return rf.RiskModel(premium=premium, claim_rate=claim_rate, claims=rf.claims.Exponential(mean=mean), **more)


def psi(u, premium=1.25, claim_rate=1.0, mean=1.0):
    return claim_rate * mean / premium * np.exp(-(1 / mean - claim_rate / premium) * u)


def capital(p, premium, claim_rate, mean):
    return np.log(claim_rate * mean / premium / p) / (1 / mean - claim_rate / premium)


def slope(function, x):
    return np.imag(function(x + 1e-30j)) / 1e-30


def assert_covers(result, exact, within=0.03):
    assert np.all(np.abs(result.value - exact) <= result.error)
    assert np.all(result.error <= within * np.abs(exact))


@pytest.mark.parametrize("seed", range(12))
def test_seeded_classical_models(seed):
    random = np.random.default_rng(seed)
    rate, mean, loading = 10 ** random.uniform([-2, -3, -2], [3, 5, 0])
    given = {"premium": rate * mean * (1 + loading), "claim_rate": rate, "mean": mean}
    name = ["premium", "claim_rate", "claims.mean"][seed % 3]
    key, u = name.split(".")[-1], mean / loading * np.array([0.1, 1, 5])
    for closed_form, at, asked in ((psi, u, "u"), (capital, 0.005, "p")):
        exact = slope(lambda x, f=closed_form, at=at: f(at, **{**given, key: x}), given[key])
        assert_covers(rf.sensitivity(classical(**given), name, **{asked: at}), exact)


def test_four_solves(monkeypatch):
    calls = []
    monkeypatch.setattr(module, "ruin_probability", lambda *a, **k: calls.append(a) or rf.ruin_probability(*a, **k))
    rf.sensitivity(classical(), "premium", p=0.005)
    assert len(calls) == 4


def test_a_given_tolerance_is_met():
    exact = slope(lambda c: psi(5, c), 1.25)
    assert_covers(rf.sensitivity(classical(), "premium", u=5, rtol=1e-5), exact, 1.01e-5)


@pytest.mark.parametrize("interest", [0, 1e-12])
def test_the_edge_of_a_range(interest):
    # To first order in the interest, Segerdahl's formula is 1/ψ(0) = c + interest·c/(c − 1), for unit claims and rate.
    assert_covers(rf.sensitivity(classical(2.0, interest=interest), "interest", u=0), -0.5)


def test_a_horizon_and_a_number_of_zero():
    def exact(drift):
        return special.ndtr(-(1 + 2 * drift) / 2**0.5) + np.exp(-2 * drift) * special.ndtr((2 * drift - 1) / 2**0.5)

    result = rf.sensitivity(rf.JumpDiffusion(drift=0, variance=1), "drift", u=1, horizon=2)
    assert_covers(result, (exact(1e-5) - exact(-1e-5)) / 2e-5)


def test_discrete_time():
    model = rf.DiscreteTimeModel(premium=1.5, claims=rf.claims.Exponential(mean=1))
    assert_covers(rf.sensitivity(model, "interest", u=1, horizon=1), -2.5 * np.exp(-2.5))


@pytest.mark.parametrize("place", np.linspace(-0.003, 0.009, 13))
def test_a_kink_nearby(place):
    result = rf.sensitivity(lambda x: classical(2 + max(x - place, 0)), 0, u=0)
    slopes = [0, -0.25] if abs(place) < 1e-12 else [0] if place > 0 else [-1 / (2 - place) ** 2]
    assert np.all(np.abs(result.value - np.array(slopes)) <= result.error)


def test_no_derivative():
    assert rf.sensitivity(lambda x: classical(2 + (x > 1)), 1, u=0).error == np.inf
    with pytest.raises(rf.ConvergenceError, match="kink"):
        rf.sensitivity(lambda x: classical(2 + abs(x)), 0, u=0, atol=1e-3)


def test_a_dotted_name():
    def model(fraction):
        return classical(investment=rf.RiskyAsset(drift=0.08, volatility=0.2, fraction=fraction))

    assert rf.sensitivity(model(0.5), "investment.fraction", u=3) == rf.sensitivity(model, 0.5, u=3)


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("premum", {"u": 1}, "premium"),
        ("loading", {"u": 1}, "not a finite"),
        ("premium", {}, "either u"),
        ("premium", {"p": 0.01}, "infinite"),
    ],
)
def test_bad_input(name, asked, message):
    with pytest.raises(ValueError, match=message):
        rf.sensitivity(classical(0.9), name, **asked)


def test_the_limit_of_a_layer():
    # ψ(0) is the mean payment, 1 − exp(−limit), over the premium.
    model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Layer(rf.claims.Exponential(mean=1), limit=2))
    assert_covers(rf.sensitivity(model, "claims.limit", u=0), np.exp(-2) / 2)
