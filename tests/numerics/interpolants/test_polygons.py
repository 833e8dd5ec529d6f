"""Polygons, against linear interpolation and the parabola."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ruinfd._numerics.interpolants.polygons import adapted, bends, polygon, thinned

S = np.linspace(1, 2, 33)


def test_polygon_interpolates_linearly():
    x = np.random.default_rng(0).uniform(1, 4, 50)
    assert_allclose(polygon(S**2, np.sin(S))(x), np.interp(x, S**2, np.sin(S)), rtol=1e-14)


def test_the_bend_of_a_parabola_is_its_distance_from_the_chord():
    assert_allclose(bends(S, S**2), np.diff(S) ** 2 / 4, rtol=1e-10)


def test_halved_cells_follow_a_parabola():
    s, g = adapted(S, S**2, np.diff(S) ** 2 / 4, 1e-4, 0.0, 0.0)
    assert_allclose(s, np.linspace(1, 2, 65))
    assert_allclose(g[2:-2], s[2:-2] ** 2, rtol=1e-14)


def test_straight_cells_join_in_pairs():
    s, g = adapted(S, 3 * S, np.zeros(32), 1e-4, 1e-6, 0.0)
    assert s.tolist() == S[::2].tolist()
    assert g.tolist() == (3 * s).tolist()


@pytest.mark.parametrize("error", [1e-2, 1e-4])
def test_thinning_keeps_its_error_with_few_nodes(error):
    s = np.linspace(0, 1, 2001)
    g = s**2 + np.abs(s - 0.4)
    kept = thinned(s, g, np.full(s.size, error))
    assert np.abs(np.interp(s, *kept) - g).max() <= error * (1 + 1e-9)
    # A chord of length 2·√error strays from the parabola by `error`.
    assert kept[0].size <= 1 / np.sqrt(error)
