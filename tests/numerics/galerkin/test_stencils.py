"""The stencils of D v″ + μ v′, against the derivatives of polynomials."""

import numpy as np
import pytest
from cell_quadrature import project
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.galerkin.stencils import build_stencils, coefficient_points

MESH = Mesh.graded(1.0, 1, 2, np.array([0.3, 1.7]))


def stencils(mesh, drift, diffusion, order):
    x = mesh.points(coefficient_points(order))
    return build_stencils(mesh, drift(x), diffusion(x), order)


@pytest.mark.parametrize("order", [2, 4, 7])
@pytest.mark.parametrize("drift", [Polynomial([1, 0.5]), Polynomial([1, -1.2])], ids=["rightwards", "turning"])
@pytest.mark.parametrize("diffusion", [Polynomial([0]), Polynomial([0.3, 0, 0.1])], ids=["drift", "diffusion"])
def test_exact_on_polynomials(order, drift, diffusion):
    v = Polynomial(np.random.default_rng(order).normal(size=order), domain=[0, 2])
    expected = project(lambda x: diffusion(x) * v.deriv(2)(x) + drift(x) * v.deriv()(x), MESH.edges, order)
    coefficients = [v.convert(kind=np.polynomial.Legendre, domain=MESH.edges[i : i + 2]).coef for i in range(MESH.size)]
    found = stencils(MESH, drift, diffusion, order)(np.array(coefficients), v(2.0))
    # The first cell has no neighbour to give it a slope: the boundary condition takes the place of that equation.
    assert_allclose(found[1:], expected[1:], rtol=0, atol=1e-8)
    if not diffusion.coef.any():
        assert_allclose(found[0], expected[0], rtol=0, atol=1e-10)


def test_a_constant_gives_exactly_zero_on_tiny_cells():
    mesh = MESH.deepened(40)
    constant = np.tile([0.7, 0, 0, 0], (mesh.size, 1))
    assert not stencils(mesh, np.cos, np.exp, 4)(constant, 0.7).any()


@pytest.mark.parametrize("speed", [2.0, -2.0])
def test_cell_means_follow_the_upwind_difference(speed):
    v = np.random.default_rng(0).normal(size=MESH.size)
    found = stencils(MESH, Polynomial([speed]), np.zeros_like, 2)(np.column_stack((v, 0 * v)), 0.5)
    rise = np.diff(v, append=0.5) if speed > 0 else np.diff(v, prepend=v[0])
    assert_allclose(found[:, 0], speed * rise / MESH.width, rtol=0, atol=1e-12)
