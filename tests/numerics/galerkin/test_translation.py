"""Operators that move a function along the mesh, against quadrature of the moved function."""

import numpy as np
import pytest
from cell_quadrature import project, values
from numpy.testing import assert_allclose

from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.galerkin.translation import dilation, increment
from ruinfd._numerics.galerkin.weights import PairWeights
from ruinfd._numerics.polynomials.panels import NO_PANELS, Panels
from ruinfd._numerics.polynomials.projection import Profile

MESH, ORDER = Mesh.graded(1.0, 2, 2, np.array([0.3, 2.7])), 4
V = np.random.default_rng(0).normal(size=(MESH.size, ORDER))


def v(x):
    return values(MESH.edges, V, x)


@pytest.mark.parametrize("extends", [False, True])
@pytest.mark.parametrize("factor", [1.0, 1.07, 2.5])
def test_dilation(factor, extends):
    def moved(x):
        return v(factor * x) + extends * (factor * x >= MESH.upper) * V[-1].sum()

    expected = project(moved, MESH.edges, ORDER, MESH.edges / factor)
    assert_allclose(dilation(MESH, factor, ORDER, extends)(V), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("direction", [-1, 1])
def test_increment_by_atoms(direction):
    sizes, chances = np.array([0.11, 1.6]), np.array([0.7, 0.3])
    moves = direction * sizes

    def change(x):
        return chances @ [v(x + move) for move in moves] - v(x)

    found = increment(MESH, PairWeights(Profile.of(NO_PANELS, sizes, chances), ORDER), direction)(V)
    assert_allclose(found, project(change, MESH.edges, ORDER, MESH.edges[:, None] - moves), rtol=0, atol=1e-12)


@pytest.mark.parametrize("direction", [-1, 1])
def test_increment_by_a_uniform_law(direction):
    survival = Profile(Panels(np.zeros(1), np.ones(1), np.array([[0.5, -0.5]])))

    def change(x):
        return np.array([project(v, sorted([a, a + direction]), 1, MESH.edges)[0, 0] for a in x]) - v(x)

    found = increment(MESH, PairWeights(survival, ORDER), direction)(V)
    assert_allclose(found, project(change, MESH.edges, ORDER, MESH.edges - direction), rtol=0, atol=1e-12)
