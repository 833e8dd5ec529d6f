"""A model whose rates all follow one clock is the constant model at the time which that clock shows."""

import closed_forms
import numpy as np
import pytest
from support import assert_honest, classical

import ruinfd as rf
from ruinfd._command.cases import read_case
from ruinfd._models import problem_until

U = np.array([0.0, 1.0, 4.0])


def speed(t):
    return 1 + 0.5 * np.sin(2 * t)


def clock(t):
    return t + (1 - np.cos(2 * t)) / 4


def seasonal(loading=0.2):
    return classical(premium=None, loading=loading, claim_rate=speed)


def exact(u, t, premium=1.2):
    return np.vectorize(closed_forms.exponential_in_finite_time)(u, clock(t), premium, 1, 1)


@pytest.mark.parametrize("seed", range(6))
def test_seasons_on_undeclared_dates(seed):
    random = np.random.default_rng(seed)
    horizon, unit, premium = random.uniform(0.5, 3), 10 ** random.uniform(-2, 5), random.uniform(0.8, 1.5)
    dates, speeds = np.sort(random.uniform(0, horizon, 3)), random.uniform(0.2, 6, 4)
    elapsed = speeds @ np.diff([0, *dates, horizon])

    def pace(t):
        return speeds[np.searchsorted(dates, t)]

    if seed % 2:
        model = rf.JumpDiffusion(
            drift=lambda u, t: (premium - 1) * unit * pace(t),
            variance=lambda u, t: unit**2 * pace(t),
            time_dependent=True,
        )
        known = closed_forms.brownian_in_finite_time(U, elapsed, premium - 1, 1)
    else:
        law = rf.claims.Exponential(mean=unit)
        model = rf.RiskModel(premium=lambda t: premium * unit * pace(t), claim_rate=pace, claims=law)
        known = np.array([closed_forms.exponential_in_finite_time(u, elapsed, premium, 1, 1) for u in U])
    assert_honest(rf.ruin_probability(model, horizon=horizon), unit * U, known, known_to=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("earliest", [0.4, 0.0])
def test_surface(earliest, tmp_path):
    solved = rf.ruin_surface(seasonal(), 0.5, earliest=earliest)
    solved.save(tmp_path / "surface.h5")
    u, t, early = U[:, None], np.array([0.4, 0.437, 0.5]), np.array([0.003, 0.11, 0.39])
    density = speed(t) * closed_forms.exponential_ruin_time_density(u, clock(t), 1.2, 1, 1)
    for surface in (solved, rf.load(tmp_path / "surface.h5")):
        assert_honest(surface, (u, t), exact(u, t), known_to=1e-11)
        assert_honest(surface.at(0.437), U, exact(U, 0.437), known_to=1e-11)
        assert (np.abs(surface(u, early) - exact(u, early)) <= surface.error(u, early) + 1e-11).all()
        assert (np.abs(surface.ruin_time_density(u, t) - density) <= surface.ruin_time_density_error(u, t)).all()
        assert surface.ruin_time_density(u, t) == pytest.approx(density, rel=1e-3)
        if not earliest:
            assert_honest(surface, (u, early), exact(u, early), known_to=1e-11)


@pytest.mark.parametrize("t", [[1.0, 0.3], pytest.param([0.3, 0.0, 0.3], marks=pytest.mark.slow)])
def test_sweep(t):
    result = rf.sweep(seasonal(), {"loading": [0.3]}, u=U, t=t, workers=1)
    known = np.transpose([exact(U, each, 1.3) if each else 0 * U for each in t])
    assert (np.abs(result.values[0] - known) <= result.errors[0] + 1e-11).all()
    assert result.errors.max() < 1e-6


@pytest.mark.slow
def test_solve_for():
    found = rf.solve_for(seasonal, (0.1, 0.5), u=1, target=float(exact(1.0, 0.5)), horizon=0.5)
    assert abs(found.value - 0.2) <= found.error < 1e-4


def test_convergence_study():
    study = rf.convergence_study(seasonal(), 1.0, t=1, cells=[2, 4, 8], order=3, exact=exact)
    assert study.observed_order == pytest.approx(3, abs=0.5)
    assert study.t.tolist() == [1]


def case(tmp_path, model, solve="[solve]\nhorizon = 1\nearliest = 1"):
    (tmp_path / "case.toml").write_text(f"[model]\n{model}\n{solve}")
    return read_case(tmp_path / "case.toml")


def test_formulas_in_time(tmp_path):
    model = 'drift = "0.3*(1 + sin(2*t)/2)"\nvariance = "1 + sin(2*t)/2"'
    curve = case(tmp_path, model + "\ntime_dependent = true").solve()
    assert_honest(curve, U, closed_forms.brownian_in_finite_time(U, clock(1), 0.3, 1))
    with pytest.raises(ValueError, match="time_dependent = true"):
        case(tmp_path, model)
    with pytest.raises(ValueError, match="needs a horizon"):
        case(tmp_path, model + "\ntime_dependent = true", "").solve()


@pytest.mark.parametrize("model", [seasonal(), classical(inflation=0.03)], ids=["season", "inflation"])
@pytest.mark.parametrize(
    "ask",
    [
        rf.ruin_probability,
        rf.gerber_shiu,
        rf.asymptotics.adjustment_coefficient,
        lambda model: rf.asymptotics.lundberg_bound(model, 1),
        lambda model: rf.asymptotics.heavy_tail(model, 1, t=1),
        lambda model: rf.discretize(model, rf.Grid(cells=4)),
        lambda model: rf.sweep(model, {"interest": [0, 0.1]}, u=1),
        lambda model: rf.solve_for(lambda _: model, (0, 1), u=1, target=0.1),
        lambda model: rf.convergence_study(model, 1),
        lambda model: rf.convergence_study(model, 1, t=[1, 2]),
        lambda model: rf.convergence_study(model, 1, t=1, steps=[2, 4]),
    ],
)
def test_refusals(model, ask):
    with pytest.raises(ValueError, match="depends on time"):
        ask(model)


def bump(centre, deviation):
    """A Gaussian season with an area of 1."""
    return lambda t: np.exp(-(((t - centre) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))


@pytest.mark.parametrize("regimes", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_smooth_and_narrow_season_is_not_stepped_over(seed, regimes):
    """With no premium and no surplus, the first claim ruins."""
    random = np.random.default_rng(seed)
    horizon, area = random.uniform(0.5, 3), 10 ** random.uniform(-3, 0)
    season = bump(random.uniform(0.2, 0.8) * horizon, np.geomspace(0.002, 0.02, 6)[seed] * horizon)
    usual, usual_claims = [(np.zeros_like, 0), (np.ones_like, horizon), (speed, clock(horizon))][seed % 3]
    model = classical(premium=0, claim_rate=lambda t: 0.2 * usual(t) + area * season(t))
    if regimes:
        model = rf.RegimeSwitching(regimes={"a": model, "b": model}, rates=[[-1, 1], [2, -2]])
    known = -np.expm1(-0.2 * usual_claims - area)
    assert_honest(rf.ruin_probability(model, horizon=horizon), np.zeros(1), np.array([known]))


@pytest.mark.parametrize(("horizon", "dates"), [(0.5, 0), (1, 0), (2, 0), (10, 10)])
def test_a_gentle_season_has_no_dates_but_its_many_peaks(horizon, dates):
    model = classical(claim_rate=lambda t: 1 + 0.5 * np.sin(2 * np.pi * t))
    assert problem_until(model, horizon).schedule.breakpoints.size == dates
