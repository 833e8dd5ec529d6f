"""A negative drift with no variance sends a jump out of the corner."""

import numpy as np
import pytest
from scipy import stats
from support import assert_honest

import ruinfd as rf

RATE, OUTGO, MEAN = 0.25, 2.0, 3.0
U = np.array([0, 1, 2.5, 4.1, 6, 10, 30, 60])


def fund():
    """With claims as frequent as the rate of interest, their discounted total is 0 or exponential."""
    claims = rf.claims.Exponential(mean=MEAN)
    return rf.JumpDiffusion(drift=lambda u: RATE * u - OUTGO, claim_rate=RATE, claims=claims)


def exact(u, t):
    struck = -np.expm1(-RATE * t)
    ahead = u - OUTGO / RATE * struck
    return np.where(ahead < 0, 1.0, struck * np.exp(-np.abs(ahead) / MEAN))


def test_one_horizon():
    assert_honest(rf.ruin_probability(fund(), horizon=3), U, exact(U, 3))


@pytest.mark.parametrize("earliest", [0, 1])
def test_a_surface_its_density_and_its_file(earliest, tmp_path):
    rf.ruin_surface(fund(), 3, earliest=earliest).save(tmp_path / "fund.h5")
    surface, u, t = rf.load(tmp_path / "fund.h5"), U[:, None], np.array([1, 2.2, 3])
    assert_honest(surface, (u, t), exact(u, t))
    assert_honest(surface.at(2.2), U, exact(U, 2.2))
    slope = (exact(u, t + 1e-6) - exact(u, t - 1e-6)) / 2e-6
    assert np.all(np.abs(surface.ruin_time_density(u, t) - slope) <= surface.ruin_time_density_error(u, t) + 1e-9)
    assert surface.ruin_time_density_error(u, t).max() < 1e-3


def test_a_surplus_that_reaches_zero_just_at_the_horizon_is_not_ruined():
    curve = rf.ruin_probability(rf.JumpDiffusion(drift=-0.1), horizon=3)
    assert curve([0.2999, 0.3, 1]).tolist() == [1, 0, 0]
    assert curve.capital(0.005) == pytest.approx(0.3, rel=1e-12)


def test_a_run_off_of_equal_claims_is_a_poisson_tail():
    model = rf.JumpDiffusion(drift=-1, claim_rate=150, claims=rf.claims.Discrete([0.1], [1]))
    u = np.array([28.05, 32, 32.01, 37.3])
    assert_honest(rf.ruin_probability(model, horizon=2), u, stats.poisson.sf([260, 300, 300, 353], 300))


@pytest.mark.slow
def test_a_thin_diffusion_with_a_negative_drift():
    u, sigma = np.array([0.5, 2.9, 2.97, 3, 3.03, 3.08]), 0.01
    spread = sigma * np.sqrt(3)
    passage = stats.norm.cdf((3 - u) / spread) + np.exp(2 * u / sigma**2 + stats.norm.logcdf(-(3 + u) / spread))
    assert_honest(rf.ruin_probability(rf.JumpDiffusion(drift=-1, variance=sigma**2), horizon=3), u, passage)


def test_a_fixed_grid_moves_with_the_front():
    curve = rf.ruin_probability(fund(), horizon=3, grid=rf.Grid(cells=4, order=4))
    assert_honest(curve, U, exact(U, 3), atol=1e-3)


def test_a_short_season_that_acts_on_a_narrow_range_of_the_surplus():
    def drift(u, t):
        return 1 - 30 * ((u > 2) & (u < 4) & (t > 0.011) & (t < 0.021))

    def ruin(**dates):
        model = rf.JumpDiffusion(drift=drift, variance=2, breakpoints=[2, 4], time_dependent=True, **dates)
        return rf.ruin_probability(model, horizon=1, rtol=1e-3, atol=1e-6)(3)

    calm = stats.norm.cdf(-4 / np.sqrt(2)) + np.exp(-3) * stats.norm.cdf(-2 / np.sqrt(2))
    assert ruin() == pytest.approx(ruin(time_breakpoints=[0.011, 0.021]), rel=2e-3)
    assert ruin() > 1.5 * calm
