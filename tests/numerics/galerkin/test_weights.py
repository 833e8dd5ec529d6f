"""The weight of one cell on another, against quadrature of ∫ K(x − y) dv(y)."""

import numpy as np
import pytest
from cell_quadrature import convolve, project
from jump_kernels import kernel
from numpy.testing import assert_allclose

from ruinfd._numerics.galerkin.weights import PairWeights, pair_weights, uniform_weights

ORDER, DECAY, STEPS, HEIGHTS = 4, 0.8, [0.23, 1.37], [0.5, 0.25]
PROFILE = kernel(DECAY, STEPS, HEIGHTS)


def by_quadrature(gap, target, source):
    edges = np.unique([0, source, source + gap, source + gap + target])
    units = np.zeros((ORDER, edges.size - 1, ORDER))
    units[:, 0] = np.eye(ORDER)
    return np.transpose([convolve(edges, v, DECAY, STEPS, HEIGHTS, ORDER)[-1] for v in units])


@pytest.mark.parametrize("pair", [(-0.5, 0.5, 0.5), (0, 0.5, 0.5), (0, 1, 0.3), (0, 0.3, 1), (0.9, 0.2, 0.7)])
def test_pair_weights(pair):
    found = pair_weights(PROFILE, *np.array(pair, float)[:, None], ORDER)[0]
    assert_allclose(found, by_quadrature(*pair), rtol=0, atol=1e-12)


@pytest.mark.parametrize("lag", [1, 3])
def test_weights_of_equal_cells(lag):
    def function(x):
        return np.exp(-DECAY * x) + (x[:, None] < STEPS) @ HEIGHTS

    moments = project(function, 0.5 * np.arange(lag - 1, lag + 2), 2 * ORDER, STEPS)
    found = np.tensordot(moments, uniform_weights(ORDER)).reshape(ORDER, ORDER)
    assert_allclose(found, by_quadrature(0.5 * (lag - 1), 0.5, 0.5), rtol=0, atol=1e-12)


def test_remembered_weights_belong_to_their_pairs():
    pairs = np.array([(0, 1, 0.3), (0, 0.3, 1), (0.9, 0.2, 0.7)])
    expected, weights = np.array([by_quadrature(*pair) for pair in pairs]), PairWeights(PROFILE, ORDER)
    for rows in ([1, 1], [2, 1, 0, 2], [0]):
        assert_allclose(weights(*pairs[rows].T), expected[rows], rtol=0, atol=1e-12)
