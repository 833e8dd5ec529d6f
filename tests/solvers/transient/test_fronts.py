"""Smooth fronts that travel many times their width, and Radau steps that are too long."""

import closed_forms
import numpy as np
import pytest
from scipy import special, stats
from support import assert_honest, classical

import ruinfd as rf
from ruinfd._solvers.transient import radau


def test_a_negative_loading_over_a_long_horizon():
    u = np.array([10, 2000, 3000, 3500, 4200])
    exact = [closed_forms.exponential_in_finite_time(x, 30, 900, 1000, 1) for x in u]
    curve = rf.ruin_probability(classical(premium=900, claim_rate=1000), horizon=30)
    assert_honest(curve, u, np.array(exact), known_to=1e-11)


def test_a_fund_that_is_spent_down():
    """It is ruined once ∫ exp(−(r − σ²/2)s − σW) ds reaches u, so ∫ n·uⁿ⁻¹·ψ du is the n-th moment of that integral."""
    rate, variance, horizon = 0.03, 0.08**2, 25
    model = rf.JumpDiffusion(drift=lambda u: rate * u - 1, variance=lambda u: variance * u**2)
    curve = rf.ruin_probability(model, horizon=horizon)
    first, second = variance - rate, 3 * variance - 2 * rate  # the rates at which the integrand's moments grow
    mean, later = horizon * special.exprel(np.array([first, second]) * horizon)
    nodes, weights = np.polynomial.legendre.leggauss(400)
    u, weights = 100 * (nodes + 1), 100 * weights
    assert curve.info.atol == 1e-10
    assert weights @ curve(u) == pytest.approx(mean, rel=1e-8)
    assert weights @ (2 * u * curve(u)) == pytest.approx(2 * (later - mean) / (second - first), rel=1e-8)


@pytest.mark.slow
def test_absolute_ruin_with_many_claims():
    """Deep in debt, ruin comes once the discounted claims exceed the distance to the ruin level.

    With exponential claims, their total is a gamma law whose shape is binomial with λ/δ trials.
    """
    rate, force = 25_000, 0.1
    curve = rf.ruin_probability(classical(premium=1.1 * rate, claim_rate=rate, debit_interest=force), horizon=1)
    x, shape = np.array([23_000, 23_800, 24_300, 24_900]), np.arange(21_000, 27_000)
    exact = stats.gamma.sf(x[:, None], shape) @ stats.binom.pmf(shape, round(rate / force), -np.expm1(-force))
    assert_honest(curve, x + curve.ruin_level, exact, known_to=1e-11)


@pytest.mark.slow
def test_a_corner_that_is_far_thinner_than_any_claim():
    surface, u = rf.ruin_surface(classical(volatility=0.5), 1e-60), 1e-30 * np.array([0.1, 1, 3])
    assert_honest(surface, (u, 1e-60), closed_forms.brownian_in_finite_time(u, 1e-60, 0.0, 0.5))


def test_a_step_whose_stages_do_not_converge_is_halved(monkeypatch):
    collocated = radau.RadauStep._collocated

    def fussy(step, rule):
        if step._duration > 0.3:
            raise radau.StepTooLong(0.0)
        return collocated(step, rule)

    model = classical(claim_rate=lambda t: 1 + t)
    expected, u = rf.ruin_probability(model, horizon=1), np.array([0.0, 1, 5])
    monkeypatch.setattr(radau.RadauStep, "_collocated", fussy)
    assert_honest(rf.ruin_probability(model, horizon=1), u, expected(u), known_to=expected.error(u))
