"""Features that are hard together: lattices with interest, first instants, and targets with no variance."""

import numpy as np
import pytest
from scipy import stats
from seal import ACCURACY, seal
from support import assert_honest

import ruinfd as rf
from ruinfd import claims


def assert_as_it_says(result, at, exact, known_to=0.0):
    assert_honest(result, at, exact, rtol=result.info.rtol, atol=result.info.atol, known_to=known_to)


def assert_agree(one, other, u):
    assert (np.abs(one(u) - other(u)) <= one.error(u) + other.error(u)).all()


def test_a_whole_surface_says_from_when_its_default_holds(tmp_path):
    """The thin diffusion keeps nodes out, and moves ψ by far less than the error, away from its kinks."""
    masses, step = np.array([0, 5, 4, 0, 0, 0, 0, 1]) / 10, 315.0
    rates = {"premium": 120_000, "claim_rate": 150}
    sizes = claims.Discrete(step * np.flatnonzero(masses), masses[masses > 0])
    asset = rf.RiskyAsset(drift=0, volatility=1e-4, fraction=1)
    rf.ruin_surface(rf.RiskModel(claims=sizes, investment=asset, **rates), 1).save(tmp_path / "late.h5")
    surface, u = rf.load(tmp_path / "late.h5"), step * np.array([0.13, 0.5, 0.9, 1.4, 2.7, 6.2, 20.1])
    earliest = surface.info.earliest
    assert 0 < earliest <= 0.25 and f"holds from t = {earliest:g} on" in surface.info.note
    for t in earliest * np.array([0.003, 0.03, 0.1, 0.3, 0.7]):
        exact = seal(u, t, step=step, masses=masses, **rates)
        assert (np.abs(surface(u, t) - exact) <= surface.error(u, t)).all()
    for t in (earliest, 0.5):
        assert_as_it_says(surface, (u, t), seal(u, t, step=step, masses=masses, **rates), ACCURACY)


def test_interest_blurs_the_ripple_of_a_lattice():
    """Moving nodes follow the ripple that a mesh only estimates."""
    model = rf.RiskModel(premium=21, claim_rate=20, claims=claims.Discrete([1], [1]), interest=0.3)
    curve, u = rf.ruin_probability(model, horizon=2), np.linspace(0, 16, 131)
    on_nodes = rf.ruin_surface(model, 2, atol=1e-4)
    assert "Galerkin" in curve.info.method
    assert_agree(curve, on_nodes.at(2), u)


@pytest.mark.slow
def test_a_lattice_with_gains_waits_and_absolute_ruin():
    waits = claims.Mixture([claims.Exponential(mean=0.5 / 97), claims.Exponential(mean=3 / 97)], [0.8, 0.2])
    model = rf.RiskModel(
        premium=9_777_600,
        claims=claims.Discrete([48_000, 96_000, 336_000], [0.5, 0.4, 0.1]),
        waits=waits,
        debit_interest=0.25,
        gain_rate=0.97,
        gains=claims.Lognormal(cv=4, mean=480_000),
    )
    curve, paths = rf.ruin_probability(model, horizon=1), rf.simulate(model, -3.1e7, 1, paths=40_000)
    assert abs(curve(-3.1e7) - paths.probability()) < 0.01 and curve.error(-3.1e7) < 1e-3


def test_a_lattice_with_a_season_is_a_lattice_on_another_clock():
    """As two equal regimes, so that the solver does not change the clock itself."""
    masses = np.array([0, 0.6, 0.4])

    def season(t):
        return 1 + 0.5 * np.sin(2 * np.pi * t)

    sizes = claims.Discrete([1000, 2000], masses[1:])
    one = rf.RiskModel(premium=lambda t: 290_000 * season(t), claim_rate=lambda t: 200 * season(t), claims=sizes)
    curve = rf.ruin_probability(rf.RegimeSwitching(regimes={"a": one, "b": one}, rates=[[-1, 1], [1, -1]]), horizon=1)
    u = np.add.outer([3e3, 2e4, 6e4], 125 * np.arange(8)).ravel()
    assert_as_it_says(curve, u, seal(u, 1, premium=290_000, claim_rate=200, step=1000, masses=masses), ACCURACY)


def chance_to_rise(distance, mean, count):
    """That a Poisson number of exponential gains add up to the distance."""
    n = np.arange(1, 40)[:, None]
    return np.where(distance > 0, (stats.poisson.pmf(n, count) * stats.gamma.sf(distance, n, scale=mean)).sum(0), 1.0)


@pytest.mark.parametrize("scale", [700.0, lambda u: 700 + 0 * u])
def test_a_target_with_gains_and_no_variance(scale):
    model = rf.RiskModel(premium=1500, jumps=[rf.Jumps(rate=0.5, sizes=claims.Exponential(mean=1), scale=scale)])
    curve, u = rf.reach_probability(model, target=6000, horizon=2), np.linspace(10, 5990, 40)
    assert_as_it_says(curve, u, chance_to_rise(3000 - u, 700, 1))


def test_a_target_with_losses_that_have_a_scale_function():
    sizes, u = claims.Gamma(shape=2, mean=1), np.linspace(0.01, 5.99, 40)
    as_jumps = rf.RiskModel(premium=1.5, jumps=[rf.Jumps(rate=1, sizes=sizes, scale=lambda u: -1 + 0 * u)])
    question = {"target": 6, "prize": 1, "horizon": 2, "reward": 0.1, "penalty": lambda deficit: deficit}
    as_claims = rf.RiskModel(premium=1.5, claim_rate=1, claims=sizes)
    assert_agree(rf.expected_value(as_jumps, **question), rf.expected_value(as_claims, **question), u)


def test_a_target_with_losses_in_proportion_is_one_with_claims_in_logarithms():
    losses = rf.Jumps(rate=1, sizes=stats.uniform(), scale=lambda u: -u)  # −log(1 − X) is exponential.
    shares = rf.JumpDiffusion(drift=lambda u: 0.8 * u, variance=0, ruin_level=1, jumps=[losses])
    logs = rf.RiskModel(premium=0.8, claim_rate=1, claims=claims.Exponential(mean=1))
    question, x = {"horizon": 1.5, "prize": 1, "penalty": 0.5}, np.linspace(0.01, 1.99, 30)
    one, other = rf.expected_value(shares, target=np.exp(2), **question), rf.expected_value(logs, target=2, **question)
    assert (np.abs(one(np.exp(x)) - other(x)) <= one.error(np.exp(x)) + other.error(x)).all()


@pytest.mark.slow
def test_the_time_of_ruin_under_a_far_barrier_with_gains_and_debt():
    """Ruin is so rare that its time is all but exponential, and E T² = 2·(E T)²."""
    sample = np.random.default_rng(2).lognormal(size=60)
    model = rf.RiskModel(
        premium=3.65e6,
        claim_rate=40,
        claims=claims.Empirical(83_000 * sample / sample.mean()),
        gain_rate=2,
        gains=claims.Exponential(mean=83_000),
        debit_interest=0.05,
        dividend_barrier=7e6,
    )
    first, second = (rf.at_ruin.time_moment(model, 1e6, power) for power in (1, 2))
    assert first.value > 1e6
    assert second.value == pytest.approx(2 * first.value**2, rel=1e-4)


@pytest.mark.slow
def test_years_of_sampled_claims():
    sample = np.random.default_rng(1).lognormal(size=400)
    year = claims.Compound(count=stats.poisson(1), size=claims.Empirical(sample / sample.mean()))
    model = rf.DiscreteTimeModel(premium=1.1, claims=year)
    surface, u = rf.ruin_surface(model, 3), np.linspace(0, 4, 333)
    assert surface.info.atol <= 3e-4
    assert_as_it_says(surface, (u, 1), year.sf(u + 1.1), 1e-9)
