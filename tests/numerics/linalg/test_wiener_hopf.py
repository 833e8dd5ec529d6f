"""Equations on the half line, against a long truncated system and the gambler's ruin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from ruinfd._numerics.linalg.wiener_hopf import WienerHopf, adjustment, recurrence

LENGTH = 400
WALKS = [([-1, 1], [0.7, 0.3]), ([-3, -1, 0, 2, 5], [0.4, 0.3, 0.1, 0.15, 0.05]), ([-2, 3], [0.8, 0.2])]


def truncated(steps, chances, discount):
    return np.eye(LENGTH) - np.exp(-discount) * sum(
        p * np.eye(LENGTH, k=-z) for z, p in zip(steps, chances, strict=True)
    )


@pytest.mark.parametrize(
    ("walk", "discount"), [(w, d) for w in WALKS for d in (0, 0.1)] + [(([0, 2, 3], [0.5, 0.3, 0.2]), 0.1)]
)
def test_agrees_with_a_truncated_system(walk, discount):
    f = np.pad(np.random.default_rng(0).random(10), (0, LENGTH - 10))
    found = WienerHopf(*map(np.array, walk), discount).solve(f[:60])
    assert_allclose(found, np.linalg.solve(truncated(*walk, discount), f)[:60], rtol=0, atol=1e-12)


@pytest.mark.parametrize("walk", WALKS)
def test_a_constant_right_side(walk):
    expected = np.linalg.solve(truncated(*walk, 0.3), np.ones(LENGTH))[:40]
    assert_allclose(WienerHopf(*map(np.array, walk), 0.3).solve_constant(40), expected, rtol=1e-12)


@pytest.mark.parametrize("p", [0.25, 0.5 - 2.0**-20])
def test_gamblers_ruin_lies_within_the_stated_error(p):
    steps, chances, decay = np.array([-1, 1]), np.array([1 - p, p]), np.log1p((1 - 2 * p) / p)
    assert_allclose(adjustment(steps.astype(float), chances), decay, rtol=1e-12)
    solver, exact = WienerHopf(steps, chances, 0.0), np.exp(-decay * np.arange(1, 301))
    error = np.abs(solver.solve(p * np.eye(1, 300)[0]) / exact - 1)
    assert (error <= solver.relative_errors(300)).all()
    assert solver.relative_errors(300).max() < 1e-10


def test_recurrence_is_a_recursive_filter():
    f = np.random.default_rng(0).normal(size=30)
    assert_allclose(recurrence(np.array([0.2, 0.5]), f), lfilter([1], [1, -0.5, -0.2], f), rtol=0, atol=1e-14)
