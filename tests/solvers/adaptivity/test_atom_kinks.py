"""A sample's kinks, added by formula."""

import numpy as np
import pytest
from support import assert_honest

import ruinfd as rf

SAMPLE = np.random.default_rng(3).uniform(1, 2, 200)  # synthetic
MODEL = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Empirical(SAMPLE))


def test_ultimate_ruin_below_twice_the_least_claim():
    """There no two claims fit, and the delay equation is solved by steps."""
    u, rate = np.append(np.sort(SAMPLE)[::7], [0, 0.5, 1.999]), 0.5
    past = np.maximum(u[:, None] - SAMPLE, 0)
    survival = (1 - rate * SAMPLE.mean()) * (np.exp(rate * u) - rate * (past * np.exp(rate * past)).mean(axis=1))
    curve = rf.ruin_probability(MODEL)
    assert curve.info.cells < SAMPLE.size
    assert_honest(curve, u, 1 - survival)


@pytest.mark.parametrize("times", [{}, {"horizon": 40}])
def test_a_curve_keeps_its_kinks_in_a_file(times, tmp_path):
    curve = rf.ruin_probability(MODEL, **times)
    curve.save(tmp_path / "curve.h5")
    assert np.array_equal(rf.load(tmp_path / "curve.h5")(SAMPLE), curve(SAMPLE))


def test_a_surface_keeps_them_too(tmp_path):
    rf.ruin_surface(MODEL, 60, earliest=40).save(tmp_path / "surface.h5")
    surface, curve = rf.load(tmp_path / "surface.h5"), rf.ruin_probability(MODEL, horizon=50, rtol=1e-7)
    assert_honest(surface, (SAMPLE, 50), curve(SAMPLE), known_to=curve.error(SAMPLE))
    np.testing.assert_allclose(surface.at(50)(SAMPLE), surface(SAMPLE, 50), rtol=1e-13)
    assert not surface(SAMPLE, 0).any()
