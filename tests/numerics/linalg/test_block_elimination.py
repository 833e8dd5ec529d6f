"""Several states, and the transposed convolution, against dense linear algebra."""

import numba
import numpy as np
import pytest
from support import classical

import ruinfd as rf
from ruinfd._models import problem_of
from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.galerkin.transposed import Transposed
from ruinfd._numerics.galerkin.tree import INDEX
from ruinfd._numerics.linalg.dense import factorise_lu, solve_lu
from ruinfd._numerics.linalg.walk import needs_far_sum
from ruinfd._problem.chains import stationary_law
from ruinfd._problem.features import Features
from ruinfd._schemes.galerkin.operator import Galerkin
from ruinfd._schemes.galerkin.resolvent import Resolvent

MESH = Mesh(0.25, np.array([12, 10, 8, 8]), np.array([0.3, 2.6, 2.65, 9.1]))


def operator_of(model, order=5):
    return Galerkin(Features(problem_of(model), 1e-10)).operators(MESH, [order])[0]


@pytest.mark.parametrize("size", [1, 4, 7, 30])
def test_a_small_dense_system(size):
    random = np.random.default_rng(size)
    matrix, side = random.normal(size=(size, size)) * 10.0 ** random.uniform(-9, 9, (size, 1)), random.normal(size=size)
    factors, swaps, scales, x = matrix[None].copy(), np.empty((1, size), int), np.empty((1, size)), matrix @ side
    factorise_lu(factors, 0, swaps, scales)
    solve_lu(factors, 0, swaps, scales, x.reshape(1, 1, -1), 0)
    np.testing.assert_allclose(x, side, atol=1e-11)


@pytest.mark.parametrize("speed", [1e-3, 1, 1e3])
def test_the_elimination_inverts_the_operator(speed):
    regimes = {
        "a": classical(claims=rf.claims.Lomax(shape=2, mean=1), interest=0.1),
        "b": classical(claim_rate=0, waits=rf.claims.Gamma(shape=2, mean=1), claims=rf.claims.Discrete([2.6], [1])),
    }
    operator = operator_of(rf.RegimeSwitching(regimes=regimes, rates=speed * np.array([[-1, 1], [3, -3]])))
    resolvent, f = Resolvent(operator, 0.01), np.random.default_rng(0).normal(size=(3, MESH.size, 5))
    assert resolvent.is_exact
    np.testing.assert_allclose(resolvent.apply(resolvent.solve(f, datum=2.0), 2.0), f, atol=1e-9)


def test_the_transpose():
    convolution = operator_of(classical(claims=rf.claims.Lomax(shape=2, mean=1))).convolution
    v, w = np.random.default_rng(1).normal(size=(2, MESH.size, 5))
    squares = MESH.width[:, None] / (2 * np.arange(5) + 1)
    assert (convolution(v) * w * squares).sum() == pytest.approx(
        (v * Transposed(convolution)(w) * squares).sum(), rel=1e-12
    )


def test_the_stationary_law_keeps_small_chances():
    generator = np.array([[-1, 1, 0, 0], [0, -1e-20, 1e-20, 0], [0, 2, -3, 1], [0, 0, 1, -1]], float)
    np.testing.assert_allclose(stationary_law(generator), [0, 1, 5e-21, 5e-21], rtol=1e-14)


@pytest.mark.parametrize("rise", [10, 63, 64, 65, 79])
def test_far_above_a_cell_there_is_one_node_and_no_far_sum(rise):
    cells = np.zeros((1, 4), np.int64)
    cells[0, INDEX] = 900
    assert numba.njit(lambda cells, rise: needs_far_sum(cells, 0, rise))(cells, rise) is False
