"""GMRES and its Gram–Schmidt step, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ruinfd._numerics.linalg.gmres import gmres, orthogonalise

MATRIX = np.eye(24) + np.random.default_rng(0).normal(size=(24, 24)) / 10
RIGHT_SIDE = np.random.default_rng(1).normal(size=(8, 3))


def operator(v):
    return (MATRIX @ v.ravel()).reshape(v.shape)


def test_converges_to_the_dense_solution():
    found, residual = gmres(operator, RIGHT_SIDE, 1e-13, 30)
    assert residual <= 1e-13
    assert_allclose(found.ravel(), np.linalg.solve(MATRIX, RIGHT_SIDE.ravel()), rtol=0, atol=1e-12)


@pytest.mark.parametrize("steps", [1, 4])
def test_cut_short_it_gives_the_least_residual_of_the_krylov_space(steps):
    b = RIGHT_SIDE.ravel()
    space = np.transpose([np.linalg.matrix_power(MATRIX, k) @ b for k in range(steps)])
    best = space @ np.linalg.lstsq(MATRIX @ space, b, rcond=None)[0]
    found, residual = gmres(operator, RIGHT_SIDE, 0.0, steps)
    assert_allclose(found.ravel(), best, rtol=0, atol=1e-11)
    assert residual == pytest.approx(np.linalg.norm(b - MATRIX @ best), rel=1e-10)


def test_a_zero_right_side_gives_zero():
    found, residual = gmres(operator, 0 * RIGHT_SIDE, 0.0, 5)
    assert not found.any()
    assert residual == 0


def test_a_vector_almost_in_the_span_is_left_orthogonal_to_it():
    rows = np.ascontiguousarray(np.linalg.qr(MATRIX)[0].T)
    w = np.array([1, 2, 3, 1e-10]) @ rows[:4]
    amounts, length = orthogonalise(rows[:3], w)
    assert_allclose(amounts, [1, 2, 3], rtol=1e-14)
    assert_allclose(length, 1e-10, rtol=1e-4)
    assert np.abs(rows[:3] @ w).max() < 1e-14 * length
