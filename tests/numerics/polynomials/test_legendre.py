"""Legendre polynomials on the unit cell, against NumPy's."""

import numpy as np
import pytest
from cell_quadrature import project
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose

from ruinfd._numerics.polynomials import legendre

pytestmark = pytest.mark.parametrize("order", [2, 5, 12])


def polynomial(order):
    return Legendre(np.random.default_rng(order).normal(size=order), domain=[0, 1])


def test_basis_gives_the_values(order):
    p, x = polynomial(order), np.linspace(0, 1, 12).reshape(3, 4)
    assert_allclose(legendre.basis(x, order) @ p.coef, p(x), rtol=0, atol=1e-13)
    assert legendre.left_end(order) @ p.coef == pytest.approx(p(0), abs=1e-13)


@pytest.mark.parametrize("gauss", [legendre.gauss, legendre.precise_gauss])
def test_gauss_rule_is_exact_below_twice_its_count(order, gauss):
    (nodes, weights), powers = gauss(order), np.arange(2 * order)
    assert_allclose(weights @ nodes[:, None] ** powers, 1 / (powers + 1), rtol=1e-13)


def test_interpolation_recovers_a_polynomial(order):
    p = polynomial(order)
    assert_allclose(p(legendre.gauss(order)[0]) @ legendre.to_coefficients(order), p.coef, rtol=0, atol=1e-13)
    assert_allclose(legendre.fit(p(legendre.chebyshev_points(order))), p.coef, rtol=0, atol=1e-13)


def test_fit_of_a_constant_has_no_rounding(order):
    assert legendre.fit(np.full(order, 0.3)).tolist() == [0.3] + [0.0] * (order - 1)


def test_derivative(order):
    p = polynomial(order)
    assert_allclose(legendre.derivative(order) @ p.coef, np.append(p.deriv().coef, 0), rtol=0, atol=1e-12)


def test_transfers_are_projections(order):
    p, edges = polynomial(order), np.array([0, 0.1, 0.65, 1])
    down = legendre.to_parts(edges[:-1], np.diff(edges), order)
    for ends, (to_parts, from_parts) in [
        (edges, (down, legendre.from_parts(down, np.diff(edges)))),
        ([0, 0.5, 1], legendre.halves(order)),
    ]:
        parts = project(p, ends, order)
        assert_allclose(to_parts @ p.coef, parts, rtol=0, atol=1e-12)
        assert_allclose(np.einsum("imn,in->m", from_parts, parts), p.coef, rtol=0, atol=1e-12)
