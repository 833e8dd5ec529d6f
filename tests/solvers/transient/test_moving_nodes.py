"""Few claims, and jumps in ψ, against formulas that share nothing with the solver."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from seal import ACCURACY, seal
from support import log_uniform

import ruinfd as rf
from ruinfd._solvers.transient.nodes import METHOD

C = rf.claims


def assert_covered(result, at, exact, known_to=ACCURACY, within=1e-3):
    at = at if isinstance(at, tuple) else (at,)
    assert METHOD in result.info.method
    np.testing.assert_array_less(np.abs(result(*at) - exact), result.error(*at) + known_to)
    assert result.error(*at).max() < within * np.max(exact)


def fine_lattice(seed):
    """Claims on a lattice that the model cannot see, since it gives its drift as a function."""
    random = np.random.default_rng(seed)
    sizes = np.unique(np.ceil(random.lognormal(3, 0.8, random.choice([2, 6, 300]))).astype(int))
    chances, step = random.dirichlet(np.ones(sizes.size)), log_uniform(random, 1e-2, 1e4)
    rate = log_uniform(random, 0.1, 3)
    premium = random.uniform(0.8, 1.5) * rate * step * (sizes @ chances)
    law = C.Discrete(sizes * step, chances)
    u = step * np.append(sizes[:3], random.uniform(0, 2.5 * sizes.max(), 30))
    lattice = {"premium": premium, "claim_rate": rate, "step": step, "masses": np.bincount(sizes, chances)}
    return {"drift": lambda u: premium + 0 * u, "claim_rate": rate, "claims": law}, u, lattice


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 20))])
def test_a_surface_from_the_start_is_within_its_error(seed):
    model, u, lattice = fine_lattice(seed)
    surface = rf.ruin_surface(rf.JumpDiffusion(**model), 1)
    for t in (0.003, 0.41, 1.0):
        exact = seal(u, t, **lattice)
        assert_covered(surface, (u, t), exact, within=3e-4 / exact.max())
        assert_covered(surface.at(t), u, exact, within=3e-4 / exact.max())


@pytest.mark.parametrize("deductible", [0, 2])
def test_waits_spelled_in_two_phases_are_poisson(deductible):
    """The deductible makes most claims cost nothing, and each of those still ends a wait."""
    waits = C.PhaseType(initial=[1, 0], generator=[[-3, 2], [0, -1]])
    claims = C.Layer(C.Discrete([1, 3, 7], [0.6, 0.3, 0.1]), deductible=deductible)
    masses = np.bincount(np.maximum(np.array([1, 3, 7]) - deductible, 0), [0.6, 0.3, 0.1])
    u, rate = np.linspace(0, 14, 57), 1 - masses[0]
    exact = seal(u, 1.5, premium=2.6, claim_rate=rate, step=1, masses=np.append(0, masses[1:]) / rate)
    assert_covered(rf.ruin_probability(rf.RiskModel(premium=2.6, waits=waits, claims=claims), horizon=1.5), u, exact)


def test_interest_with_a_claim_that_always_ruins_the_second_time():
    """A claim of 10 ruins until the surplus has grown to 10. After one that it survives, it is far below that again."""
    rate, premium, interest, u = 0.7, 1.0, 0.2, np.linspace(0, 11, 45)
    model = rf.RiskModel(premium=premium, claim_rate=rate, claims=C.Discrete([10], [1]), interest=interest)
    safe_from = np.clip(np.log((10 + premium / interest) / (u + premium / interest)) / interest, 0, 1)
    exact = 1 - np.exp(-rate) * (1 + rate * (1 - safe_from))
    assert_covered(rf.ruin_probability(model, horizon=1), u, exact)


def test_a_barrier_with_a_season_and_a_claim_that_always_ruins_the_second_time():
    u, expected = np.linspace(0, 10.5, 43), lambda t: t + (1 - np.cos(2 * np.pi * t)) / (4 * np.pi)
    model = rf.RiskModel(
        premium=2,
        claim_rate=lambda t: 1 + np.sin(2 * np.pi * t) / 2,
        claims=C.Discrete([10], [1]),
        dividend_barrier=10.5,
    )
    exact = 1 - np.exp(-1) * (2 - expected(np.clip((10 - u) / 2, 0, 1)))
    assert_covered(rf.ruin_probability(model, horizon=1), u, exact)


def kendall(u, horizon):
    """Ruin in the dual model with the drift −1, and gains of mean 2 at the rate 1."""
    n = np.arange(1, 40)

    def density(t):
        return u / t * stats.poisson.pmf(n, t) @ stats.gamma.pdf(t - u, n, scale=2)

    return np.exp(-u) + integrate.quad(density, u, horizon)[0] if u <= horizon else 0.0


def test_the_dual_model_keeps_its_jump(tmp_path):
    model, u = (
        rf.JumpDiffusion(drift=-1, gain_rate=1, gains=C.Exponential(mean=2)),
        np.array([0.1, 0.69, 0.71, 1.49, 1.51]),
    )
    curve = rf.ruin_probability(model, horizon=1.5)
    assert_covered(curve, u, np.array([kendall(each, 1.5) for each in u]))
    assert abs(curve.capital(0.1) - 1.5) <= curve.capital_error(0.1) < 1e-4
    rf.ruin_surface(model, 1.5).save(tmp_path / "dual.h5")
    assert_covered(rf.load(tmp_path / "dual.h5"), (u, 0.7), np.array([kendall(each, 0.7) for each in u]))


def test_a_surplus_that_rises_and_falls_at_one_speed():
    """The telegraph process, started downwards: its first passage has the density q·u·exp(−qt)·I₁(qr)/r."""
    rate, horizon, u = 1.5, 2.0, np.array([0.05, 0.5, 1.3, 1.99, 2.01])
    regimes = {"down": rf.JumpDiffusion(drift=-1), "up": rf.JumpDiffusion(drift=1)}
    model = rf.RegimeSwitching(regimes=regimes, rates=[[-rate, rate], [rate, -rate]])

    def exact(u):
        def density(t):
            r = np.sqrt(t * t - u * u)
            return rate * u * np.exp(-rate * t) * special.i1(rate * r) / r

        return np.exp(-rate * u) + integrate.quad(density, u, horizon)[0] if u < horizon else 0.0

    assert_covered(rf.ruin_probability(model, horizon=horizon).given("down"), u, np.array([exact(each) for each in u]))
