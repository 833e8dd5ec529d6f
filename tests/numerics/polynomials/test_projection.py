"""Legendre coefficients of panels and steps, against quadrature."""

import numpy as np
import pytest
from cell_quadrature import project, values
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose

from ruinfd._numerics.polynomials.panels import NO_PANELS, Panels
from ruinfd._numerics.polynomials.projection import Profile


@pytest.mark.parametrize("count", [0, 3, 1500])
def test_panels_and_steps_on_cells_in_any_order(count):
    random = np.random.default_rng(count)
    edges, coefficients = np.array([0, 0.7, 1.1, 3]), random.normal(size=(3, 6))
    steps, heights = np.sort(random.uniform(0, 4, count)), random.random(count) / max(count, 1)
    profile = Profile.of(Panels(edges[:-1], edges[1:], coefficients), steps, heights)

    def function(x):
        return values(edges, coefficients, x) + np.append(np.cumsum(heights[::-1])[::-1], 0)[steps.searchsorted(x)]

    left, width = np.array([2.5, 0, 0.6, 0.8, 5]), np.array([1, 4.5, 0.6, 0.1, 1])
    expected = [project(function, [a, a + w], 8, [*edges, *steps])[0] for a, w in zip(left, width, strict=True)]
    assert_allclose(profile.project(left, width, 8), expected, rtol=0, atol=1e-12)
    assert_allclose(profile(left + 0.01), function(left + 0.01), rtol=0, atol=1e-13)


def test_overlapping_panels_add():
    profile = Profile(Panels(np.array([0.0, 1.0]), np.array([4.0, 2.0]), np.array([[1.0, 0.0], [2.0, 0.0]])))
    assert_allclose(profile.project(np.array([0.0, 3.0]), np.array([4.0, 1.0]), 1), [[1.5], [1.0]], rtol=1e-14)


def test_a_step_beside_the_end_of_a_cell_keeps_its_digits():
    profile = Profile.of(NO_PANELS, np.array([1e-20]), np.ones(1))
    expected = [1e-20 * (2 * k + 1) * Legendre.basis(k)(-1) for k in range(6)]
    assert_allclose(profile.project(np.zeros(1), np.ones(1), 6)[0], expected, rtol=1e-14)
