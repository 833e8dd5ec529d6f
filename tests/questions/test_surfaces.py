import closed_forms
import numpy as np
import pytest
from scipy import stats
from support import SMOOTH, assert_honest, classical, log_uniform, random_model

import ruinfd as rf
from ruinfd import claims


@pytest.mark.parametrize("seed", range(12))
def test_exponential_claims_off_the_grid(seed):
    random = np.random.default_rng(seed)
    mean, rate, horizon = log_uniform(random, 1e-6, 1e12), log_uniform(random, 0.1, 1e3), log_uniform(random, 0.1, 30)
    premium = rate * mean * [1.3, 1.01, 1, 0.9, 0.5, 3][seed % 6]
    surface = rf.ruin_surface(rf.RiskModel(premium=premium, claim_rate=rate, claims=stats.expon(scale=mean)), horizon)
    t = horizon * np.append(log_uniform(random, 1e-9, 1, 8), random.random(12))
    u = np.abs(np.maximum(rate * mean - premium, 0) * t + mean * np.sqrt(1 + rate * t) * random.normal(0, 3, 20))
    exact = np.array(
        [closed_forms.exponential_in_finite_time(*at, premium, rate, mean) for at in zip(u, t, strict=True)]
    )
    assert_honest(surface, (u, t), exact, known_to=1e-11 * exact)
    density = closed_forms.exponential_ruin_time_density(u, t, premium, rate, mean)
    assert np.all(np.abs(surface.ruin_time_density(u, t) - density) <= surface.ruin_time_density_error(u, t))
    np.testing.assert_allclose(surface.ruin_time_density(u, t), density, rtol=1e-4, atol=1e-8 * rate)


@pytest.mark.parametrize("drift", [0.5, 0, -2])
def test_the_corner_under_diffusion(drift):
    surface = rf.ruin_surface(rf.JumpDiffusion(drift=drift, variance=1.69), 20)
    random = np.random.default_rng(1)
    t = log_uniform(random, 1e-30, 20, 3000)
    u = np.sqrt(t) * random.uniform(0, 10, 3000) + max(-drift, 0) * t * random.random(3000)
    assert_honest(surface, (u, t), closed_forms.brownian_in_finite_time(u, t, drift, 1.3))
    assert (surface(0, 0), surface(0, 1e-200), surface(1e-9, 0), surface(-1, 0)) == (0, 1, 0, 1)
    for time in (1e-25, 1e-3):
        u = np.linspace(0, 9, 50) * np.sqrt(time)
        assert_honest(surface.at(time), u, closed_forms.brownian_in_finite_time(u, time, drift, 1.3))


def test_a_front_with_many_claims():
    surface = rf.ruin_surface(classical(premium=9e4, claim_rate=1e5), 10)
    u, t = np.array([3100, 97e3, 1e5, 104e3]), np.array([0.3, 10, 10, 10])
    exact = [closed_forms.exponential_in_finite_time(*at, 9e4, 1e5, 1) for at in zip(u, t, strict=True)]
    assert_honest(surface, (u, t), np.array(exact), known_to=1e-10)


def test_no_premium_is_the_law_of_total_claims():
    u, t = np.array([[0], [0.5], [1], [2.99], [3], [12.2]]), np.array([0.01, 1, 7])
    surface = rf.ruin_surface(classical(premium=0, claims=claims.Discrete([1], [1])), 7)
    assert_honest(surface, (u, t), stats.poisson.sf(np.floor(u), t), atol=1e-4)


@pytest.mark.parametrize(("values", "probabilities"), [([1], [1]), ([1, 2, 5], [0.5, 0.3, 0.2])])
def test_the_kinks_of_atoms(values, probabilities, tmp_path):
    premium = 1.25 * np.dot(values, probabilities)
    surface = rf.ruin_surface(classical(premium=premium, claims=claims.Discrete(values, probabilities)), 20)
    assert surface.info.atol == 1e-4
    random = np.random.default_rng(2)
    t = log_uniform(random, 0.005, 19.9, 150)
    # On the lines where the income is a whole number, and near them.
    u = np.abs(np.ceil(premium * t) + random.integers(0, 4, 150) - premium * t + random.choice([0, 1e-3, 0.3], 150))
    exact, later = (
        np.array(
            [
                closed_forms.whole_claims_in_finite_time(x, time + delay, premium, 1, values, probabilities)
                for x, time in zip(u, t, strict=True)
            ]
        )
        for delay in (0, 1e-6)
    )
    assert_honest(surface, (u, t), exact, atol=1e-4)
    assert np.all(
        np.abs(surface.ruin_time_density(u, t) - (later - exact) / 1e-6) <= surface.ruin_time_density_error(u, t)
    )
    first = [closed_forms.whole_claims_in_finite_time(x, t[0], premium, 1, values, probabilities) for x in u]
    assert_honest(surface.at(t[0]), u, np.array(first), atol=1e-4)
    surface.save(tmp_path / "atoms.h5")
    np.testing.assert_array_equal(rf.load(tmp_path / "atoms.h5")(u, t), surface(u, t))


@pytest.mark.parametrize("seed", range(24))
def test_surfaces_are_monotone_and_tend_to_ultimate_ruin(seed):
    families = [*SMOOTH, "empirical", "layer", "discrete"]
    model = random_model(seed, families, loadings=(0.05, 2), noise=(0.1, 10), rates=(0.1, 300))
    horizon = 1e4 / model.claim_rate + 300
    surface, ultimate = rf.ruin_surface(model, horizon), rf.ruin_probability(model)
    u = np.append(model.ruin_level * np.linspace(1, 0.01, 20), np.geomspace(1e-3, 1e3, 60) * model.claims.mean())[
        :, None
    ]
    t = np.geomspace(1e-9, 1, 70) * horizon
    value, error = surface(u, t), surface.error(u, t)
    assert np.all(np.diff(value, axis=1) >= -error[:, 1:] - error[:, :-1])
    assert np.all(np.diff(value, axis=0) <= error[1:] + error[:-1])
    assert np.all(value - error <= ultimate(u) + ultimate.error(u))
    assert np.all(error <= 1.001 * (surface.info.atol + 1e-6 * value))
    # Its Laplace transform in time is a Gerber–Shiu function, which another solver gives.
    discount = 40 / horizon
    edges = np.append(0, np.geomspace(1e-12, 1, 100)) * horizon
    nodes, weights = np.polynomial.legendre.leggauss(12)
    t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(edges), weights / 2).ravel() * discount * np.exp(-discount * t)
    transform = rf.gerber_shiu(model, discount=discount)
    assert np.all(
        np.abs(surface(u, t) @ weights - transform(u[:, 0])) <= surface.error(u, t) @ weights + transform.error(u[:, 0])
    )


def test_a_long_horizon_gives_ultimate_ruin_at_little_cost():
    short, long = (rf.ruin_surface(classical(), horizon) for horizon in (1e4, 1e12))
    u = np.linspace(0, 100, 23)
    assert_honest(long, (u, 1e12), np.exp(-u / 6) / 1.2)
    sizes = [sum(sheet.coefficients.size for sheet in surface._function.sheets) for surface in (short, long)]
    assert sizes[1] < 1.5 * sizes[0]


@pytest.fixture(scope="module")
def surface():
    return rf.ruin_surface(classical(volatility=0.3, interest=0.02), 10)


def test_capital_and_slices(surface):
    capital = surface.capital(0.005, [1, 10])
    np.testing.assert_allclose(surface(capital, [1, 10]), 0.005, rtol=1e-9)
    assert np.all(surface.capital_error(0.005, [1, 10]) < 1e-5)
    assert surface.at(3.3)(2.5) == pytest.approx(surface(2.5, 3.3), abs=1e-14)


def test_surfaces_load_to_the_same_bits(surface, tmp_path):
    surface.save(tmp_path / "surface.h5")
    loaded, at = rf.load(tmp_path / "surface.h5"), (np.geomspace(1e-12, 99, 40)[:, None], np.geomspace(1e-30, 10, 40))
    assert loaded.info == surface.info
    for method in ("__call__", "error", "ruin_time_density", "ruin_time_density_error"):
        np.testing.assert_array_equal(getattr(loaded, method)(*at), getattr(surface, method)(*at))


def test_plots(surface):
    ax = surface.plot()
    assert ax.lines[0].get_ydata()[-1] == surface.capital(0.005, 10)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time t", "initial surplus u")
    assert [line.get_label() for line in surface.plot(horizons=[1, 10]).lines] == ["t = 1", "t = 10"]


@pytest.mark.parametrize("grid", [rf.Grid(cells=4, order=4), rf.Grid(steps=5), rf.Grid(upper=6)])
def test_errors_on_a_fixed_grid(grid):
    surface, u, t = rf.ruin_surface(classical(), 8, grid=grid), np.array([0, 1.1, 5, 9]), np.array([0.3, 8, 4.4, 8])
    exact = [closed_forms.exponential_in_finite_time(*at, 1.2, 1, 1) for at in zip(u, t, strict=True)]
    assert_honest(surface, (u, t), np.array(exact), atol=0.3)


def test_bad_arguments(surface):
    with pytest.raises(ValueError, match="longer horizon"):
        surface(1, 11)
    with pytest.raises(ValueError, match=r"u\[:, None\]"):
        surface([1, 2, 3], [1, 2])
    with pytest.raises(ValueError, match="horizon must be"):
        rf.ruin_surface(classical(), -1)
    with pytest.raises(rf.ConvergenceError, match="rounding") as caught:
        rf.ruin_surface(classical(), 1, atol=1e-30)
    assert caught.value.result(0, 1) == pytest.approx(closed_forms.exponential_in_finite_time(0, 1, 1.2, 1, 1))


@pytest.mark.parametrize("level", [0, -0.7])
def test_ties_without_drift_are_decided_as_typed(level):
    model = rf.JumpDiffusion(drift=0, claim_rate=1, claims=claims.Discrete([0.1], [1]), ruin_level=level)
    count = np.arange(13)
    u = np.round(level + count / 10, 1)
    assert_honest(rf.ruin_surface(model, 3), (u, 3), stats.poisson.sf(count, 3), atol=1e-4)
    assert_honest(rf.gerber_shiu(model, discount=1), u, 0.5 ** (count + 1.0))
