from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import ruinfd as rf
from ruinfd.asymptotics import perpetuity_bounds

U = np.array([0.0, 1.0, 5.0, 20.0])
CLASSICAL = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))


def assert_bounds(model, exact, rtol=1e-6):
    for bound, truth in zip(perpetuity_bounds(model, U), (exact, exact / exact[0]), strict=True):
        assert np.all(np.abs(bound.value - truth) <= bound.error + 1e-13 * truth)
        assert np.all(bound.error <= 1e-10 + rtol * truth)


@pytest.mark.parametrize("interest", [0.1, 0.001])
def test_discounted_exponential_claims_have_a_gamma_law(interest):
    assert_bounds(replace(CLASSICAL, interest=interest), stats.gamma.sf(U + 1.2 / interest, 1 / interest))


def test_diffusion_adds_a_normal_law():
    def tail(u):
        def integrand(x):
            return stats.norm.sf(u + 12 - x, scale=5**0.5) * stats.gamma.pdf(x, 10)

        return integrate.quad(integrand, 0, 100, epsabs=0, epsrel=1e-12)[0]

    assert_bounds(replace(CLASSICAL, interest=0.1, volatility=1), np.array([tail(u) for u in U]))


@pytest.mark.parametrize(("drift", "correlation", "rtol"), [(0.08, 0, 1e-6), (0.08, -0.5, 1e-6), (0.03, 0, 1e-2)])
def test_without_claims_the_law_is_that_of_the_scale_function(drift, correlation, rtol):
    """With 0.2·u + correlation = b·cot(angle), the scale density is a power of the sine times an exponential."""
    b, premium = np.sqrt(1 - correlation**2), 0.1 - drift * correlation / 0.2

    def mass(angle):
        def density(a):
            return np.sin(a) ** (2 * drift / 0.04 - 2) * np.exp(2 * premium / (0.2 * b) * a)

        return integrate.quad(density, 0, angle, epsabs=0, epsrel=1e-10)[0]

    asset = rf.RiskyAsset(drift=drift, volatility=0.2, correlation=correlation)
    exact = np.array([mass(np.arctan2(b, 0.2 * u + correlation)) for u in U]) / mass(np.pi)
    assert_bounds(rf.RiskModel(premium=0.1, volatility=1, investment=asset), exact, rtol)


def test_claims_and_investment_against_a_simulated_perpetuity():
    random, paths, step = np.random.default_rng(0), 20_000, 0.25
    total, factor = np.zeros(paths), np.ones(paths)
    for _ in range(320):  # Each step's flow is discounted to its middle.
        before, factor = factor, factor * np.exp(-0.13 * step + 0.2 * step**0.5 * random.standard_normal(paths))
        total += (before + factor) / 2 * (1.2 * step - random.gamma(random.poisson(step, paths)))
    model = replace(CLASSICAL, investment=rf.RiskyAsset(drift=0.15, volatility=0.2))
    lower, upper = perpetuity_bounds(model, U)
    spread = np.sqrt(lower.value * (1 - lower.value) / paths)
    assert np.all(np.abs((total[:, None] < -U).mean(axis=0) - lower.value) < 4 * spread + 1 / paths)
    psi = rf.ruin_probability(model)(U)
    assert np.all((lower.value < psi) & (psi < upper.value) & (upper.error < 1e-6))


def test_a_tolerance_out_of_reach_raises():
    model = rf.RiskModel(premium=0.1, volatility=1, investment=rf.RiskyAsset(drift=0.03, volatility=0.2))
    with pytest.raises(rf.ConvergenceError, match="not met"):
        perpetuity_bounds(model, 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "u", "words"),
    [
        ({}, 1, "positive return"),
        ({"interest": 0.1}, -1, "0 or more"),
        ({"interest": 0.1, "debit_interest": 0.1}, 1, "debit_interest"),
        ({"investment": rf.RiskyAsset(drift=0.01, volatility=0.2)}, 1, "certain"),
    ],
)
def test_refusals(changes, u, words):
    with pytest.raises(ValueError, match=words):
        perpetuity_bounds(replace(CLASSICAL, **changes), u)


@pytest.mark.parametrize("name", rf.asymptotics.__all__)
def test_no_formula_ignores_a_barrier(name):
    at = [] if name in ("adjustment_coefficient", "absolute_ruin_ratio", "investment_exponent") else [1.0]
    for model in replace(CLASSICAL, dividend_barrier=5), rf.JumpDiffusion(drift=1, variance=1, dividend_barrier=5):
        with pytest.raises(ValueError, match="dividend_barrier"):
            getattr(rf.asymptotics, name)(model, *at)
