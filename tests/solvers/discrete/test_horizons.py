"""One horizon, and surfaces from an earliest period on, by each method of discrete time."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import assert_honest

import ruinfd as rf

VALUES, CHANCES = np.array([0.5, 2.2, 5.0]), np.array([0.5, 0.4, 0.1])
U = np.array([0, 0.337, 1.51, 4.03, 7.77])
EXPONENTIAL = rf.DiscreteTimeModel(premium=1.2, claims=rf.claims.Exponential(mean=1))


def with_atoms(interest):
    return rf.DiscreteTimeModel(premium=2, claims=rf.claims.Discrete(VALUES, CHANCES), interest=interest)


def over_all_paths(interest, periods):
    paths = np.array(list(itertools.product(range(VALUES.size), repeat=periods)))
    surplus, ruined = U[:, None], False
    for claims in VALUES[paths].T:
        surplus = (surplus + 2) * (1 + interest) - claims
        ruined = ruined | (surplus < -1e-12)
    return ruined @ CHANCES[paths].prod(axis=1)


def exponential(u, periods):
    """Ruin in period n has the probability (u + c)/(u + nc) times that of n − 1 Poisson events in u + nc."""
    n = np.arange(1, periods + 1)[:, None]
    return ((u + 1.2) / (u + 1.2 * n) * stats.poisson.pmf(n - 1, u + 1.2 * n)).sum(axis=0)


CASES = {
    "lattice": (with_atoms(0), lambda n: over_all_paths(0, n), 1e-10),
    "bounds": (with_atoms(0.04), lambda n: over_all_paths(0.04, n), 1e-4),
    "nystrom": (EXPONENTIAL, lambda n: exponential(U, n), 1e-10),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("periods", [1, 8])
def test_one_horizon(name, periods):
    model, exact, atol = CASES[name]
    curve = rf.ruin_probability(model, horizon=periods)
    assert isinstance(curve, rf.Curve)
    assert_honest(curve, U, exact(periods), atol=atol, known_to=1e-14)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("earliest", [4.5, 8])
def test_from_an_earliest_period(name, earliest):
    model, exact, atol = CASES[name]
    surface = rf.ruin_surface(model, 8, earliest=earliest)
    for n in range(1, 9):
        assert_honest(surface, (U, n), exact(n), atol=atol if n >= earliest else np.inf, known_to=1e-14)


def test_on_a_fixed_grid():
    grid = rf.Grid(cells=4, order=4)
    assert_honest(rf.ruin_probability(EXPONENTIAL, horizon=8, grid=grid), U, exponential(U, 8), atol=1e-3)
    surface = rf.ruin_surface(EXPONENTIAL, 8, earliest=5, grid=grid)
    for n in (1, 5, 8):
        assert_honest(surface, (U, n), exponential(U, n), atol=1e-3)


def test_early_periods_are_not_paid_for():
    """The claims exceed the premium, so a front moves out and flattens. It is steepest in the first periods."""
    model = rf.DiscreteTimeModel(premium=0.5, claims=stats.gamma(400, scale=1 / 400))
    whole, late = (rf.ruin_surface(model, 40, earliest=first) for first in (0, 40))
    assert late.info.cells < whole.info.cells
    u, n = np.linspace(0, 22, 2001)[:, None], np.arange(1, 41)
    # A claim is all but never below the premium, so the surplus only falls, and ruin is decided by the total.
    exact = stats.gamma.sf(u + 0.5 * n, 400 * n, scale=1 / 400)
    assert_honest(late, (u, n), exact, atol=np.inf, known_to=1e-13)
    assert_honest(late, (u, 40), exact[:, -1:], known_to=1e-13)


@pytest.mark.parametrize("name", CASES)
def test_one_horizon_stores_no_other_period(name, monkeypatch):
    model, limit = CASES[name][0], "ruinfd._base.limits.SURFACE_NUMBERS"
    curve = rf.ruin_probability(model, horizon=200, atol=1e-3)
    monkeypatch.setattr(limit, 100 * curve.info.cells * curve.info.order)
    assert rf.ruin_probability(model, horizon=200, atol=1e-3)(1) == curve(1)
    cause = "too many steps" if name == "bounds" else f"limit of {100 * curve.info.cells * curve.info.order:,} numbers"
    with pytest.raises(ValueError, match=f"{cause}.*shorten the horizon"):
        rf.ruin_surface(model, 200, atol=1e-3)


def test_no_ruin_by_a_horizon():
    model = rf.DiscreteTimeModel(premium=6, claims=rf.claims.Discrete(VALUES, CHANCES))
    assert rf.ruin_probability(model, horizon=5)(0) == 0
