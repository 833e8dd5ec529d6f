"""A function with one travelling kink and one standing kink, against its closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ruinfd._numerics.interpolants.characteristics import Characteristics, Level, Track
from ruinfd._numerics.interpolants.sheets import Sheet, Sheets

TIMES = np.linspace(0, 1, 11)
TRACK = Track(np.array([-4, 0, 1, 10.0]), np.array([-2, 0, 0.5, 5]), np.array([2.5, 0.5, 0, 0]))  # speed 2
X = np.random.default_rng(0).uniform(0, 6, 40)


def exact(x, t):
    return t * np.maximum(2 - x / 2 - t, 0) - t / 3 * np.maximum(0.5 - x / 2, 0)


def function(later=None):
    levels = tuple(Level(t, t / 3, np.array([-2, 2 - t, 5]), t * np.array([4 - t, 0, 0])) for t in TIMES)
    return Characteristics(TRACK, levels, TIMES, 1e-9 * np.arange(1, 11), later)


@pytest.mark.parametrize("t", [0.0, 0.03, 0.5, 0.77, 1.0])
def test_kinks_stay_sharp_between_levels(t):
    assert_allclose(function()(X, np.array(t)), exact(X, t), rtol=0, atol=1e-14)
    assert_allclose(function().at(t)(X), exact(X, t), rtol=0, atol=1e-14)


def test_the_slope_lies_within_its_error():
    x, t = X[:, None], np.array([0.25, 0.5, 0.77, 1.0])
    slope = (2 - x / 2 - 2 * t) * (x / 2 + t < 2) - np.maximum(0.5 - x / 2, 0) / 3
    assert (np.abs(function().slope(x, t) - slope) <= function().slope_error(x, t)).all()
    # Away from the travelling kink a central difference is exact for this quadratic.
    assert_allclose(function().slope(np.array([1.2]), np.array([0.5])), 0.4, rtol=1e-13)


def test_later_times_come_from_the_sheets():
    sheet = Sheet(np.array([0, 10.0]), np.full((1, 1, 1), 0.25), np.full(3, 1e-3), np.zeros(3))
    spliced = function(Sheets(np.array([1, 2.0]), (sheet,)))
    x, t = np.array(1.0), np.array([0, 0.15, 1, 1.5])
    assert_allclose(spliced(x, t), [*exact(x, t[:3]), 0.25], rtol=0, atol=1e-14)
    assert_allclose(spliced.error(x, t), [0, 2e-9, 1e-8, 1e-3])
