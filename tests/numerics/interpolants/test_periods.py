"""A function of x and a number of periods, against the closed form it was made from."""

import numpy as np
from numpy.testing import assert_allclose

from ruinfd._numerics.interpolants.periods import Periods
from ruinfd._numerics.interpolants.piecewise import Piecewise

# n²·x on [0, 2], with the error n/100.
PERIODS = Periods(tuple(Piecewise(np.array([0, 2.0]), np.full((1, 2), n**2.0), np.array([n / 100])) for n in (1, 2, 3)))
X = np.array([[0.5], [1.9], [0.1]])


def test_periods_in_any_order():
    n = np.array([3.0, 0, 1, 3, 2])
    assert PERIODS.times.tolist() == [0, 1, 2, 3]
    assert_allclose(PERIODS(X, n), n**2 * X, rtol=1e-14)
    assert_allclose(PERIODS.error(X, n), n / 100 + 0 * X)


def test_the_slope_is_the_increase_in_a_period():
    n = np.array([3.0, 1, 2])
    assert_allclose(PERIODS.slope(X, n), (2 * n - 1) * X, rtol=1e-14)
    assert_allclose(PERIODS.slope_error(X, n), (2 * n - 1) / 100 + 0 * X)
