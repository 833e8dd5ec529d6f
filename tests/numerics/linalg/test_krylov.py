"""One step of y′ = L y + r from y(0) = 0, against the matrix exponential."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ruinfd._numerics.linalg.krylov import Krylov

SHIFT, DURATION = 5.0, 0.7


def evolved(matrix, r, size, stages, t):
    inverse = np.linalg.inv(SHIFT * np.eye(r.size) - matrix)
    path = Krylov(lambda v: inverse @ v, inverse @ r, size).evolve(SHIFT, DURATION, size, stages)
    return legval(2 * t / DURATION - 1, path.T)


def exact(matrix, r, t):
    return expm(t * np.block([[matrix, r[:, None]], [np.zeros((1, r.size + 1))]]))[:-1, -1]


@pytest.mark.parametrize("t", [0.0, 0.2, DURATION])
def test_the_whole_path_of_a_mild_equation(t):
    random = np.random.default_rng(0)
    matrix, r = random.normal(size=(40, 40)) / 6 - np.eye(40), random.normal(size=40)
    assert_allclose(evolved(matrix, r, 24, 14, t), exact(matrix, r, t), rtol=0, atol=1e-11)


def test_the_end_of_a_stiff_step_needs_a_small_space():
    matrix = 1e3 * (np.eye(100, k=1) - 2 * np.eye(100) + np.eye(100, k=-1)) + 20 * (np.eye(100, k=1) - np.eye(100))
    r = np.ones(100)
    # The layer at t = 0 makes convergence in the number of stages algebraic, so many are needed.
    assert_allclose(evolved(matrix, r, 20, 64, DURATION), exact(matrix, r, DURATION), rtol=0, atol=1e-7)


@pytest.mark.parametrize("r", [np.zeros(3), np.array([0.0, 1.0, 0.0])], ids=["zero", "eigenvector"])
def test_a_space_that_stops_growing(r):
    found = evolved(np.diag([-1.0, -2.0, -3.0]), r, 3, 12, DURATION)
    assert_allclose(found, r * -np.expm1(-2 * DURATION) / 2, rtol=0, atol=1e-13)
