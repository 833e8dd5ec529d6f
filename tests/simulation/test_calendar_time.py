"""Models that depend on time, against closed forms, lattice recursions and the solver."""

import numpy as np
import pytest

import ruinfd as rf

GAMMA = rf.claims.Gamma(mean=1, cv=0.5**0.5)
FORCE = 0.05578588782855244


def season(t):
    return 10 * (1 + 0.8 * np.sin(2 * np.pi * t))


def storms(t):
    return np.where((t > 0.5) & (t < 0.75), 22, 2)


def clock(u, t):
    return 1 + 0.5 * np.sin(2 * t) + 0 * u


LOGNORMAL = rf.claims.Lognormal(mean=1, cv=np.expm1(0.64) ** 0.5)
INFLATED = rf.RiskModel(premium=13.388613078852586, claim_rate=10, claims=GAMMA, interest=FORCE, inflation=FORCE)


@pytest.mark.parametrize(
    ("model", "u", "horizon", "value", "is_exact"),
    [
        (rf.RiskModel(premium=12, claim_rate=season, claims=GAMMA), 4, 2, 0.4260213503, False),
        (rf.RiskModel(premium=9, claim_rate=storms, claims=LOGNORMAL), 4, 1, 0.1408502194, True),
        (rf.RiskModel(premium=lambda t: 8 + 2 * t, claim_rate=10, claims=GAMMA), 4, 3, 0.5173648045, False),
        (INFLATED, 4, 4, 0.2413634524, True),
        (
            rf.JumpDiffusion(drift=lambda u, t: 0.3 * clock(u, t), variance=clock, time_dependent=True),
            1,
            2,
            0.36926685,
            False,
        ),
    ],
)
def test_references(model, u, horizon, value, is_exact):
    simulation = rf.simulate(model, u, horizon, paths=20_000)
    low, high = simulation.interval()
    assert low < value < high < low + 0.08
    assert ("no time steps" in repr(simulation)) == is_exact


def test_regimes_and_gains_agree_with_the_solver():
    calm = rf.RiskModel(premium=4, claim_rate=2, claims=GAMMA, gain_rate=1, gains=GAMMA)
    stormy = rf.RiskModel(premium=5, claim_rate=storms, claims=GAMMA)
    model = rf.RegimeSwitching(regimes={"calm": calm, "stormy": stormy}, rates=[[-1, 1], [2, -2]])
    low, high = rf.simulate(model, 2, 1, paths=50_000).interval()
    assert low < rf.ruin_probability(model, horizon=1, rtol=1e-3)(2) < high


def test_barrier_target_and_reward():
    """The surplus is 0.5 + t² until it rests at the barrier."""
    model = rf.JumpDiffusion(drift=lambda u, t: 2 * t + 0 * u, variance=0, time_dependent=True, dividend_barrier=1.5)
    simulation = rf.simulate(model, 0.5, 2, paths=2000, target=1.2, reward=lambda u: u - 0.5)
    assert simulation.dividends().value == pytest.approx(3, rel=1e-6)
    assert simulation.reach_probability().value == 1
    assert simulation.expected_reward().low < 4 / 3 < simulation.expected_reward().high
