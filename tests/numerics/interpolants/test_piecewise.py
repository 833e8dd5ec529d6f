"""A function of x with its error, against the polynomials it was made from."""

import numpy as np
from cell_quadrature import values
from numpy.testing import assert_allclose

from ruinfd._numerics.interpolants.piecewise import Piecewise, Tail

EDGES, ERRORS = np.array([0, 0.5, 2, 4.0]), np.array([1e-3, 2e-3, 3e-3])
COEFFICIENTS = np.random.default_rng(0).normal(size=(3, 5))


def test_an_edge_belongs_to_the_cell_on_its_right():
    function, x = Piecewise(EDGES, COEFFICIENTS, ERRORS), np.arange(0, 4, 1 / 32)
    assert_allclose(function(x), values(EDGES, COEFFICIENTS, x), rtol=0, atol=1e-14)
    assert function.error(EDGES[:-1]).tolist() == ERRORS.tolist()


def test_the_tail_is_a_power_and_errors_grow_with_the_value():
    function, x = Piecewise(EDGES, COEFFICIENTS, ERRORS, Tail(0.8, -2.0, 0.01), relative=5.0), np.array([4, 8, np.inf])
    assert_allclose(function(x), [0.8, 0.2, 0])
    assert_allclose(function.error(x), [0.05, 0.02, 0.01])


def test_a_special_point_is_met_up_to_rounding():
    function = Piecewise(EDGES, np.ones((3, 1)), ERRORS, points=np.array([[0.3], [7.0], [0.5]]))
    x = np.array([0.3, 0.1 + 0.2, 0.3 + 1e-9, 0.3 - 1e-9])
    assert function(x).tolist() == [7, 7, 1, 1]
    assert function.error(x).tolist() == [0.5, 0.5, 1e-3, 1e-3]
