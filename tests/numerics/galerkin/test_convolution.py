"""The jump term, against quadrature of ∫ K(x − y) dv(y)."""

from unittest import mock

import numpy as np
import pytest
import scipy.fft
from cell_quadrature import convolve, project
from jump_kernels import convolution, kernel
from numpy.testing import assert_allclose

from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.polynomials.panels import NO_PANELS
from ruinfd._numerics.polynomials.projection import Profile

CUTS = np.array([0.3, 0.33, 0.9, 1.1, 2.7, 3.9])
NO_CUTS = np.empty(0)
either_sum = pytest.mark.parametrize("longest_direct", [1000, 4], ids=["direct", "fft"])


def rough(mesh, order):
    return np.random.default_rng(0).normal(size=(mesh.size, order))


def assert_matches_quadrature(mesh, v, steps, longest_direct):
    heights, order = [0.4] * len(steps), v.shape[1]
    found = convolution(mesh, kernel(0.8, steps, heights), order, longest_direct=longest_direct)(v)
    assert_allclose(found, convolve(mesh.edges, v, 0.8, steps, heights, order), rtol=0, atol=1e-11)


@either_sum
def test_exact_for_any_function_on_equal_cells(longest_direct):
    mesh = Mesh.graded(4.0, 0, 10, NO_CUTS)
    assert_matches_quadrature(mesh, rough(mesh, 3), [0.13, 1.77], longest_direct)


@either_sum
def test_exact_for_a_polynomial_on_graded_cells(longest_direct):
    mesh = Mesh.graded(1.0, 2, 6, NO_CUTS)
    assert_matches_quadrature(mesh, project(lambda x: 1 + x - x**3 / 9, mesh.edges, 4), [0.13, 1.77], longest_direct)


@either_sum
@pytest.mark.parametrize("steps", [[], [0.02, 0.07]], ids=["smooth", "near steps"])
def test_cut_cells_where_the_far_kernel_is_smooth(steps, longest_direct):
    mesh = Mesh.graded(1.0, 2, 6, CUTS)
    assert_matches_quadrature(mesh, rough(mesh, 9), steps, longest_direct)


@either_sum
def test_a_constant_gives_the_kernel_with_its_steps_inside_cut_cells(longest_direct):
    mesh = Mesh.graded(1.0, 2, 6, CUTS)
    assert_matches_quadrature(mesh, np.tile(np.eye(1, 4), (mesh.size, 1)), [0.9, 2.7, 3.8], longest_direct)


def test_long_levels_go_through_the_fft_and_agree_with_direct_sums():
    mesh, profile = Mesh.graded(2.0, 1, 150, CUTS), kernel(0.8, [1.77], [0.4])
    v = rough(mesh, 3)
    with mock.patch.object(scipy.fft, "irfft", wraps=scipy.fft.irfft) as spy:
        direct = convolution(mesh, profile, 3, longest_direct=1000)(v)
        assert spy.call_count == 0
        by_default = convolution(mesh, profile, 3)(v)
        assert spy.call_count == 2  # one for each level
    assert_allclose(by_default, direct, rtol=0, atol=1e-12)


@either_sum
@pytest.mark.parametrize("steps", [[0.13, 1.77, 3.95], [1.0, 3 * 0.7, 3.0]], ids=["inside cells", "on edges"])
def test_lags_between_atoms_are_skipped_at_no_cost_in_accuracy(steps, longest_direct):
    mesh, heights = Mesh.graded(4.0, 0, 20, NO_CUTS), [0.5, 0.3, 0.2]
    profile, v = Profile.of(NO_PANELS, np.array(steps), np.array(heights)), rough(mesh, 3)
    jumps = convolution(mesh, profile, 3, longest_direct=longest_direct)
    assert jumps.lags.counts[0] <= 3 * len(steps)
    assert jumps.uses_fft == (jumps.lags.counts[0] > longest_direct)
    expected = convolve(mesh.edges, v, 0.8, steps, heights, 3) - convolve(mesh.edges, v, 0.8, [], [], 3)
    assert_allclose(jumps(v), expected, rtol=0, atol=1e-11)
