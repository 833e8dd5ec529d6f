"""What is decided before a solve, and what both orders of a solve share: no error estimate would show these faults."""

import math
from dataclasses import replace

import numpy as np
import pytest
from problems import classical_problem
from scipy import integrate, stats
from support import Fixed, assert_honest, classical

import ruinfd as rf
from ruinfd._problem.features import Features
from ruinfd._problem.problem import Killing
from ruinfd._schemes.galerkin.meshes import fixed_mesh
from ruinfd._schemes.galerkin.operator import Galerkin, Operator
from ruinfd._schemes.galerkin.resolvent import Resolvent
from ruinfd._solvers.adaptivity.shared_errors import lost_mass

U = np.array([0, 2, 5.0])


def in_two_regimes(model):
    return rf.RegimeSwitching(regimes={"one": model, "other": model}, rates=[[-2, 2], [0.5, -0.5]])


def closing(book, afterwards, rate):
    regimes = {"open": book, "closed": afterwards}
    return rf.RegimeSwitching(regimes=regimes, rates=[[-rate, rate], [0, 0]], start="open")


def discounted_ruin(u, discount, barrier=None):
    """Of the classical book: a sum of two exponentials, which decays or is flat at the barrier."""
    roots = np.sort(np.roots([1.2, 0.2 - discount, -discount]))
    upper = [0, 1] if barrier is None else roots * np.exp(roots * barrier)
    return np.exp(np.multiply.outer(u, roots)) @ np.linalg.solve([1 / (1 + roots), upper], [1, 0])


# Far barriers. Ruin is certain but takes very long, and an exponential claim leaves a deficit of its own mean.

IN_MONEY = rf.RiskModel(premium=2.3e6, claim_rate=500, claims=rf.claims.Exponential(mean=4000), dividend_barrier=4e6)
WAITS = {"claim_rate": 0, "waits": rf.claims.Gamma(shape=3, mean=1)}
GAINS = {"gain_rate": 0.3, "gains": rf.claims.Exponential(mean=0.5)}
FAR = {
    "money": (IN_MONEY, 4000),
    "regimes": (in_two_regimes(classical(dividend_barrier=300)), 1),
    "regimes in money": (in_two_regimes(IN_MONEY), 4000),
    "waits": (classical(dividend_barrier=200, **WAITS), 1),
    "gains": (classical(dividend_barrier=50, **GAINS), 1),
    "gains and regimes": (in_two_regimes(classical(dividend_barrier=50, **GAINS)), 1),
}


@pytest.mark.parametrize(("model", "mean"), FAR.values(), ids=FAR)
def test_the_deficit_under_a_far_barrier(model, mean):
    assert_honest(Fixed(rf.at_ruin.mean_deficit(model, 10 * mean, rtol=1e-6)), 10 * mean, mean)


def test_with_gains_a_lifetime_beyond_rounding_is_refused_but_a_penalty_is_solved():
    model = classical(dividend_barrier=200, **GAINS)
    assert_honest(rf.gerber_shiu(model, penalty=lambda deficit: deficit), 10, 1.0)
    with pytest.raises(rf.ConvergenceError, match="rounding"):
        rf.expected_reward(classical(dividend_barrier=2000, **GAINS), reward=1)
    transform = rf.gerber_shiu(model, discount=0.01)
    assert_honest(
        rf.gerber_shiu(model, penalty=lambda deficit: deficit, discount=0.01), 10, transform(10), known_to=1e-9
    )


# States that last


@pytest.mark.parametrize("barrier", [None, 5])
@pytest.mark.parametrize("afterwards", [{"premium": 0.3}, {"premium": 0}, {"premium": 0, "interest": 0.05}], ids=str)
def test_a_book_that_closes_is_safe_from_then_on(afterwards, barrier):
    model = closing(classical(dividend_barrier=barrier), rf.RiskModel(dividend_barrier=barrier, **afterwards), 0.2)
    assert_honest(rf.ruin_probability(model), U, discounted_ruin(U, 0.2, barrier))


def test_a_losing_book_that_closes_is_not_certain_of_ruin():
    root = min(np.roots([0.5, 0.5 - 1.2, -0.2]))
    model = closing(classical(premium=0.5), rf.RiskModel(premium=0), 0.2)
    assert_honest(rf.ruin_probability(model), U, (1 + root) * np.exp(root * U))


def test_a_sound_book_that_turns_to_losses_is_certain_of_ruin():
    assert_honest(rf.ruin_probability(closing(classical(), classical(premium=0.9), 0.01)), U, np.ones(3))


def test_a_probability_is_never_called_infinite():
    """The asset's volatility outweighs its drift, so ruin is certain. Near 0 only a claim can cause it."""
    asset = rf.RiskyAsset(drift=0.03, volatility=0.3)
    model = replace(IN_MONEY, dividend_barrier=None, investment=asset)
    assert_honest(Fixed(rf.at_ruin.by_claim(model, 1e5)), 1e5, 1.0)


def earning_by_regime():
    regimes = {"idle": rf.RiskModel(premium=0), "earning": rf.RiskModel(premium=0, interest=0.12)}
    return rf.RegimeSwitching(regimes=regimes, rates=[[-0.03, 0.03], [0.03, -0.03]], start="idle")


def test_interest_above_the_discount_in_one_regime_leaves_a_finite_value():
    """The value is a·u, where (discount − interest − generator)·a = 1."""
    slope = np.linalg.solve([[0.11 + 0.03, -0.03], [-0.03, 0.11 - 0.12 + 0.03]], [1, 1])[0]
    assert_honest(rf.expected_reward(earning_by_regime(), reward=lambda u: u, discount=0.11), 10, 10 * slope)


def test_growth_above_the_discount_is_infinite_though_the_mean_interest_is_below():
    """The mean surplus grows at the rate 0.03 + √0.0045 = 0.097."""
    with pytest.raises(ValueError, match="infinite"):
        rf.expected_reward(earning_by_regime(), reward=lambda u: u, discount=0.08)


def test_a_large_total_far_below_the_premium_does_not_ruin():
    """The premium is 18 standard deviations above the mean."""
    size = rf.claims.Layer(rf.claims.Lognormal(mean=0.9, cv=2), deductible=0.15, limit=5.5)
    total = rf.claims.Compound(count=stats.poisson(90_000), size=size)
    model = rf.DiscreteTimeModel(premium=1.2 * total.mean(), claims=total)
    assert_honest(rf.ruin_probability(model, horizon=3), 0, 0.0, atol=1e-6)


# Drifts that samples misjudge


def test_a_barrier_holds_regimes_back_while_the_drift_points_up():
    """Until t = 1 the surplus climbs to the barrier 3 or rests there, and then it sinks. Any claim above it ruins."""

    def surplus(t):
        return min(2 + 2 * t, 3) if t < 1 else 1 + 2 * math.exp(1 - t)

    model = rf.JumpDiffusion(drift=lambda u, t: np.where(t < 1, 2.0, 1 - u), time_dependent=True, dividend_barrier=3)
    rare = replace(model, claim_rate=1e-3, claims=rf.claims.Exponential(mean=1))
    by_one_claim = 1e-3 * integrate.quad(lambda t: math.exp(-surplus(t) - 1e-3 * t), 0, 3, points=[0.5, 1])[0]
    result = rf.ruin_probability(in_two_regimes(rare), horizon=3, rtol=1e-2, atol=1e-6)
    assert_honest(result, 2, by_one_claim, rtol=1e-2, atol=1e-6, known_to=stats.poisson.sf(1, 3e-3))


def test_a_narrow_dip_in_the_drift_is_not_taken_for_a_constant():
    """A claim of size 1 ruins until the surplus has climbed to 1. The dip puts that off until after the horizon."""

    def drift(u):
        return 1.2 - 1.19 * np.exp(-(((u - 0.83) / 0.005) ** 2))

    def time_to(u):
        return integrate.quad(lambda v: 1 / drift(v), 0.5, u, points=[0.81, 0.83, 0.85])[0]

    assert 0.5 / 1.2 < 0.5 < time_to(1)
    model = rf.JumpDiffusion(drift=drift, claim_rate=1, claims=rf.claims.Discrete([1], [1]))
    result = rf.ruin_probability(model, horizon=0.5, rtol=1e-2, atol=1e-4)
    assert_honest(result, 0.5, -math.expm1(-0.5), rtol=1e-2, atol=1e-4)


# The check by a constant


def leak(monkeypatch, share):
    """Claims that ruin are counted short by this share, at both orders alike."""
    whole = Operator.ruin_rate.func
    monkeypatch.setattr(Operator, "ruin_rate", property(lambda self: (1 - share) * whole(self)))


def test_the_check_by_a_constant_measures_a_leak(monkeypatch):
    def measured():
        features = Features(classical_problem(killing=Killing(0.2)), 1e-10)
        mesh = fixed_mesh(rf.Grid(cells=64), 0.0, 1.0, 128.0, np.empty(0))
        return lost_mass(Resolvent(Galerkin(features).operators(mesh, [8])[0])).max()

    assert measured() < 1e-12
    leak(monkeypatch, 1e-4)
    lost_from_zero = 1e-4 * discounted_ruin(0, 0.2)
    assert lost_from_zero < measured() < 3 * lost_from_zero


def test_a_small_leak_enters_the_error(monkeypatch):
    leak(monkeypatch, 1e-8)
    result = rf.gerber_shiu(classical(dividend_barrier=5), penalty=lambda before, deficit: deficit)
    assert (result.error(U) > 1e-8).all()


def test_a_large_leak_raises(monkeypatch):
    leak(monkeypatch, 1e-3)
    with pytest.raises(rf.ConvergenceError, match="rounding swamps"):
        rf.gerber_shiu(classical(dividend_barrier=5), discount=0.2)
