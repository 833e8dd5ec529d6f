"""Studies that ask for some horizons get the full default tolerance there, even for claims with atoms."""

import numpy as np
import pytest
from seal import seal

import ruinfd as rf

SAMPLE = np.random.default_rng(0).integers(1, 200, 300)
MASSES, CLAIMS = np.bincount(SAMPLE) / SAMPLE.size, rf.claims.Empirical(SAMPLE)
U = np.array([0, 500, 2500])


def book(premium):
    return rf.RiskModel(premium=premium, claim_rate=100, claims=CLAIMS)


def exact(u, t, premium=12_000):
    return seal(u, t, premium=premium, claim_rate=100, step=1, masses=MASSES) if t else 0.0 * u


@pytest.mark.parametrize("t", [1, [1], [1, 1], [2, 0, 1]], ids=str)
def test_a_sweep(t):
    result = rf.sweep(book, {"premium": [12_000]}, u=U, t=t, workers=1)
    known = np.transpose([exact(U, time) for time in np.ravel(t)]).reshape(1, U.size, *np.shape(t))
    assert result.values.shape == known.shape
    assert np.all(np.abs(result.values - known) <= result.errors + 1e-12)
    assert np.all(result.errors <= 1.01 * (1e-10 + 1e-6 * known))


def test_a_sweep_of_capitals():
    result = rf.sweep(book, {"premium": [12_000]}, p=0.005, t=[1], workers=1)
    assert exact(result.values[0], 1) == pytest.approx(0.005, rel=2e-6)


@pytest.mark.slow
def test_solving_for_a_premium():
    found = rf.solve_for(book, (11_000, 13_000), u=2000, target=exact([2000], 1)[0], horizon=1)
    assert abs(found.value - 12_000) <= found.error < 0.01
