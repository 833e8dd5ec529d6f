"""What holds of every mesh, and what each change to one promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ruinfd._numerics.galerkin.mesh import Mesh


def graded():
    return Mesh.graded(1.0, 3, 4, np.array([0.3, 2.7]))


def assert_valid(mesh, coarser):
    assert (mesh.edges[0], mesh.edges[-1]) == (0, mesh.upper)
    assert (mesh.width > 0).all()
    assert_allclose(mesh.width, np.diff(mesh.edges), rtol=1e-12)
    assert_allclose(np.bincount(mesh.whole, mesh.width), mesh.whole_width, rtol=1e-12)
    assert set(mesh.whole_width[1:] / mesh.whole_width[:-1]) <= {1, 2}
    assert not (mesh.counts[:-1] % 2).any()
    assert np.abs(coarser.edges[:, None] - mesh.edges).min(axis=1).max() < 1e-13


def test_graded_spacing_doubles_with_x():
    assert Mesh.graded(1.0, 2, 2, np.empty(0)).edges.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4]


def test_only_cuts_inside_cells_make_pieces():
    mesh = Mesh.graded(1.0, 0, 2, np.array([0.3, 0.3, np.nextafter(0.5, 1), -1, 0, 1, 9]))
    assert mesh.edges.tolist() == [0, 0.25, 0.3, 0.5, 0.75, 1]
    assert mesh.is_cut.tolist() == [False, True, True, False, False]


def test_extended_adds_cells_beyond_the_end_only():
    mesh = graded().extended(2)
    assert_valid(mesh, graded())
    assert mesh.edges[graded().size :].tolist() == [8, 10, 12, 14, 16, 20, 24, 28, 32]


def test_deepened_halves_the_first_cell():
    mesh = graded().deepened(5)
    assert_valid(mesh, graded())
    assert (mesh.width[0], mesh.upper) == (1 / 8 / 32, 8)


@pytest.mark.parametrize("block_bias", [0.05, 1.0])
@pytest.mark.parametrize("seed", range(5))
def test_refined_halves_whole_cells_as_asked_and_divides_pieces(seed, block_bias):
    random, mesh = np.random.default_rng(seed), graded()
    for _ in range(2):
        halvings = random.integers(1, 4, mesh.size) * (random.random(mesh.size) < 0.2)
        finer = mesh.refined(halvings, block_bias)
        assert_valid(finer, mesh)
        assert finer.upper == 8
        parent = mesh.edges.searchsorted(finer.left + finer.width / 2) - 1
        # An edge of a finer block may divide a piece off its middle, and that counts as one halving.
        share = np.where(mesh.is_cut, 0.76, 0.5) ** halvings
        assert (finer.width <= 1.001 * (mesh.width * share)[parent]).all()
        mesh = finer


def test_fitted_meets_each_width():
    start, end, width = np.array([0.2, 5.1]), np.array([0.5, 5.4]), np.array([0.01, 0.05])
    mesh = graded().fitted(start, end, width)
    assert_valid(mesh, graded())
    for a, b, widest in zip(start, end, width, strict=True):
        assert widest / 4 < mesh.width[(mesh.edges[1:] > a) & (mesh.left < b)].max() <= widest
