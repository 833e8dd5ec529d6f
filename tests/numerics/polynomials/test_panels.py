"""Functions tabulated on panels, against their closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ruinfd._numerics.polynomials.panels import octaves, singular_points, tabulate, with_knots

X = np.random.default_rng(0).uniform(0, 4, 300)


@pytest.mark.parametrize(
    ("function", "integral"),
    [
        (lambda x: np.cos(20 * x), np.sin(80) / 20),
        (np.sqrt, 16 / 3),
        (lambda x: np.abs(x - 1.3), (1.3**2 + 2.7**2) / 2),
        (lambda x: 1.0 * (x < 1.3), 1.3),
    ],
    ids=["waves", "root", "kink", "jump"],
)
def test_values_and_integral_reach_rounding(function, integral):
    panels, _ = tabulate(function, np.array([0.0, 1.0, 4.0]))
    assert_allclose(panels(X), function(X), rtol=0, atol=1e-12)
    assert panels.integrals().sum() == pytest.approx(integral, abs=1e-12)
    assert panels(np.array([-0.1, 4.1])).tolist() == [0, 0]


def test_slope():
    panels, _ = tabulate(np.sin, np.array([0.0, 1.0, 4.0]))
    assert_allclose(panels.slope()(X), np.cos(X), rtol=0, atol=1e-11)


def test_a_decaying_function_keeps_its_relative_accuracy():
    panels, _ = tabulate(lambda x: np.exp(-50 * x), np.array([0.0, 4.0]), steepest=100.0)
    assert_allclose(panels(X), np.exp(-50 * X), rtol=1e-11)


def test_a_jump_and_a_kink_are_located():
    panels, _ = tabulate(lambda x: (x < 1.3) + np.abs(x - 2.9), np.array([0.0, 4.0]))
    assert_allclose(singular_points(panels), [1.3, 2.9], rtol=1e-9)


def test_edges_double_and_give_way_to_knots():
    edges = octaves(0.5, 5.0)
    assert edges.tolist() == [0, 0.5, 1, 2, 4, 5]
    assert with_knots(edges, np.array([3, 2 + 1e-12, 7])).tolist() == [0, 0.5, 1, 2 + 1e-12, 3, 4, 5]
