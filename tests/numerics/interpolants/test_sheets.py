"""A function of x and time, against the closed form it was made from."""

import numpy as np
import pytest
from cell_quadrature import project
from numpy.testing import assert_allclose
from scipy.stats import levy

from ruinfd._numerics.interpolants.sheets import Sheet, Sheets


def sheet(edges, times, error):
    """exp(−x)·sin(t)."""
    coefficients = project(lambda x: np.exp(-x), edges, 14)[:, :, None] * project(np.sin, times, 14)[0]
    errors = error * np.arange(1.0, len(edges) + 2)
    return Sheet(np.array(edges), coefficients, errors, 10 * errors)


SHEETS = Sheets(np.array([0, 1, 2.5]), (sheet([0, 1, 3.0], [0, 1], 1e-3), sheet([0.2, 2, 3.0], [1, 2.5], 1e-2)))
X, T = np.array([0.3, 2.9, 1, 2.2]), np.array([2.5, 0.4, 1, 1.7])


@pytest.mark.parametrize("x", [X, X[:, None]], ids=["pairs", "table"])
def test_values_and_slopes(x):
    assert_allclose(SHEETS(x, T), np.exp(-x) * np.sin(T), rtol=0, atol=1e-12)
    assert_allclose(SHEETS.slope(x, T), np.exp(-x) * np.cos(T), rtol=0, atol=1e-10)


def test_one_before_the_first_edge_and_zero_after_the_last():
    x, expected = np.array([0.1, 1, 3.5]), [1, np.exp(-1) * np.sin(2), 0]
    assert_allclose(SHEETS(x, np.array(2.0)), expected, rtol=0, atol=1e-12)
    assert_allclose(SHEETS.at(2.0)(x), expected, rtol=0, atol=1e-12)
    assert_allclose(SHEETS.at(2.0).error(x), [0.01, 0.02, 0.04])


def test_errors_are_those_of_the_cell_and_stretch():
    assert_allclose(SHEETS.error(X, T), [0.02, 0.003, 0.003, 0.03])
    assert_allclose(SHEETS.slope_error(X, T), [0.2, 0.03, 0.03, 0.3])


def test_the_corner_is_brownian_first_passage():
    sheets = Sheets(np.array([1e-4, 1]), SHEETS.sheets[:1], diffusion=0.5)
    x, t = np.array([0.002, 0.01, 0.03]), np.array(5e-5)
    assert_allclose(sheets(x, t), levy.cdf(t, scale=x**2), rtol=1e-12)
    assert_allclose(sheets.slope(x, t), levy.pdf(t, scale=x**2), rtol=1e-12)
    assert_allclose(sheets.at(5e-5)(x), levy.cdf(t, scale=x**2), rtol=0, atol=1e-13)
