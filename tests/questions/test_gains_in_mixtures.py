"""Gains together with far barriers, inflation, samples and fronts, against formulas that use no mesh."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import stats

import ruinfd as rf
from ruinfd import claims

PREMIUM, GAIN_RATE, GAIN_PHASE = 1.2, 0.1, 1.0  # with one claim a year. Claims and gains have two phases each.


def erlang_model(barrier, money):
    return rf.RiskModel(
        premium=PREMIUM * money,
        claim_rate=1,
        claims=claims.Gamma(shape=2, mean=money),
        gain_rate=GAIN_RATE,
        gains=claims.Gamma(shape=2, mean=2 * money / GAIN_PHASE),
        dividend_barrier=barrier * money,
    )


def erlang_exact(u, barrier, reward, of_deficit):
    """A line and Σ a·exp(r·u), over the roots of Lundberg's equation, which is a polynomial one.

    Below 0 it stands for the penalty, and above the barrier for its value there, against both phases of each jump.
    """
    s = Polynomial([0, 1])
    down, up = (1 + s / 2) ** 2, (1 - s / GAIN_PHASE) ** 2
    r = (((PREMIUM * s - 1 - GAIN_RATE) * down * up + up + GAIN_RATE * down) // s).roots()
    slope = -reward / (PREMIUM - 1 + 2 * GAIN_RATE / GAIN_PHASE)
    start = np.where(r.real > 0, barrier, 0.0)
    at_0, at_b = np.exp(-r * start), np.exp(r * (barrier - start))
    rows = [[1, *(at_0 * (1 + r / 2) ** -k)] for k in (1, 2)]
    rows += [[0, *(at_b * ((1 - r / GAIN_PHASE) ** -k - 1))] for k in (1, 2)] + [[0, *(at_b * r)]]
    sides = [(of_deficit + slope) * k / 2 for k in (1, 2)] + [-slope * k / GAIN_PHASE for k in (1, 2)] + [-slope]
    # The three conditions at the barrier are far smaller in the falling terms, so those are eliminated last.
    order = np.append(1 + np.argsort(-r.real), 0)
    matrix = np.array(rows)[::-1][:, order]
    amounts = np.empty(5, complex)
    amounts[order] = np.linalg.solve(matrix, sides[::-1])
    return (amounts[0] + slope * u + np.exp(r * (u[:, None] - start)) @ amounts[1:]).real


@pytest.mark.parametrize("money", [1, 3e4])
@pytest.mark.parametrize("barrier", [8, 100, 600])
def test_deficit_under_a_far_barrier_without_discount(barrier, money):
    u = np.array([0, 0.7, 5, barrier])
    found = rf.gerber_shiu(erlang_model(barrier, money), penalty=lambda before, deficit: deficit / money)
    assert (abs(found(u * money) - erlang_exact(u, barrier, 0, 1)) <= found.error(u * money)).all()
    assert found.error(u * money).max() < 1e-6


@pytest.mark.parametrize("barrier", [8, 120])
def test_lifetime_under_a_far_barrier(barrier):
    u = np.array([0, 0.7, 5, barrier])
    found, exact = rf.expected_reward(erlang_model(barrier, 1), reward=1), erlang_exact(u, barrier, 1, 0)
    assert (abs(found(u) - exact) <= found.error(u)).all()
    assert (found.error(u) < 2e-6 * exact).all()


def test_exponential_deficit_with_phases_and_volatile_assets_under_a_far_barrier():
    """Exponential claims leave an exponential deficit, whatever else the surplus does."""
    model = rf.RiskModel(
        premium=2.6e5,
        waits=claims.Gamma(shape=2, mean=0.01),
        claims=claims.Exponential(mean=2500),
        gain_rate=5,
        gains=claims.Lognormal(cv=2, mean=2500),
        investment=rf.RiskyAsset(drift=0.07, volatility=0.1, fraction=0.2),
        dividend_barrier=2e7,
    )
    found, u = rf.gerber_shiu(model, penalty=lambda before, deficit: deficit**2), np.array([0, 1e4, 2e7])
    assert (abs(found(u) - 2 * 2500**2) <= found.error(u)).all()
    assert found.error(u).max() < 20


def test_a_limit_under_a_barrier_is_no_band_of_the_penalty():
    """By Dynkin's formula, dividends = u + earnings + deficit, and the deficit is what a penalty gives."""
    law = claims.Layer(claims.Lognormal(cv=2, mean=1.3), deductible=0.2, limit=8)
    model, u = rf.RiskModel(premium=1.2, claim_rate=1, claims=law, dividend_barrier=8), np.array([0, 3, 8])
    found = rf.gerber_shiu(model, discount=0.1, penalty=lambda before, deficit: 1 + np.minimum(deficit / 8, 1))
    ruin, paid = rf.gerber_shiu(model, discount=0.1), rf.dividends(model, discount=0.1)
    earned = rf.expected_reward(model, reward=lambda x: 1.2 - law.mean() - 0.1 * x, discount=0.1)
    error = found.error(u) + ruin.error(u) + (paid.error(u) + earned.error(u)) / 8
    assert (abs(found(u) - ruin(u) - (paid(u) - u - earned(u)) / 8) <= error).all()


def test_gains_with_inflation_against_simulated_paths():
    """Gains keep their nominal law while claims grow. With no premium, ruin is read from the partial sums."""
    model = rf.RiskModel(
        premium=0,
        claim_rate=2,
        claims=claims.Exponential(mean=1000),
        gain_rate=2,
        gains=claims.Gamma(shape=2, mean=1500),
        inflation=0.2,
    )
    rng, shape = np.random.default_rng(22), (200_000, 30)
    times = rng.exponential(1 / 4, shape).cumsum(axis=1)
    losses = rng.exponential(1000, shape) * np.exp(0.2 * times)
    jumps = np.where(rng.random(shape) < 0.5, losses, -rng.gamma(2, 750, shape)) * (times < 2)
    u = np.array([500.0, 3000.0, 8000.0])
    share = (jumps.cumsum(axis=1).max(axis=1)[:, None] > u).mean(axis=0)
    found = rf.ruin_probability(model, horizon=2)
    assert (abs(found(u) - share) < 4 * np.sqrt(share * (1 - share) / shape[0])).all()


@pytest.mark.slow
def test_a_long_front_with_gains_has_an_error_that_covers():
    """In run-off, ruin by t is at least the chance of ending below 0, and only a late recovery adds to that."""
    rate, gain_rate, gain = 3000, 30, 1e-3
    model = rf.RiskModel(
        premium=0,
        claim_rate=rate,
        claims=claims.Exponential(mean=1),
        gain_rate=gain_rate,
        gains=claims.Gamma(shape=2, mean=gain),
    )
    found, counts = rf.ruin_probability(model, horizon=1), np.arange(2400, 3700)

    def ends_below(u):
        return stats.poisson.pmf(counts, rate) @ stats.gamma.sf(u, counts)

    for u in (2850.0, 3000.0, 3200.0):
        # The gains total 0.03 with a variance of 4.5e-5, which is felt only in the ninth digit.
        exact = ends_below(u + gain_rate * gain)
        # A recovery needs a gain after the last claim, 1 in 100, and a deficit below that gain.
        recovery = 2 * gain_rate / rate * (exact - ends_below(u + gain_rate * gain + gain))
        assert abs(found(u) - exact) <= found.error(u) + recovery + 1e-8
        assert found.error(u) < 1e-4
