"""Parabolas through nodes, flows and nested grids, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ruinfd as rf
from ruinfd._numerics.interpolants.arcs import Arcs
from ruinfd._numerics.interpolants.flows import Flow
from ruinfd._numerics.nested_grids import NestedGrids
from ruinfd.claims._law import table_of

X = np.linspace(1, 2, 33) ** 2
AT = np.random.default_rng(0).uniform(X[1], X[-2], 50)


def test_a_parabola_is_kept_and_so_are_its_means():
    arcs, other = Arcs.through(X, X**2), AT[::-1].copy()
    assert_allclose(arcs(AT), AT**2, rtol=1e-13)
    assert_allclose(arcs.means(AT, other), (AT**2 + AT * other + other**2) / 3, rtol=1e-13)


def test_a_kink_on_a_node_does_not_spread():
    assert_allclose(Arcs.through(X, np.abs(X - X[9]))(AT), np.abs(AT - X[9]), rtol=0, atol=1e-14)


def test_outside_its_nodes_a_function_stays_as_it_ends():
    arcs = Arcs.through(X, X)
    assert_allclose(arcs(np.array([-5.0, 9])), [1, 4])
    assert_allclose(arcs.means(np.array([0.0, -2]), np.array([5.0, -1])), [(1 + 7.5 + 4) / 5, 1])


def test_a_mean_far_in_the_tail_keeps_its_digits():
    x = np.linspace(0, 60, 6001)
    mean = Arcs.through(x, np.exp(-x)).means(np.array([40.0]), np.array([41.0]))
    assert_allclose(mean, np.exp(-40) - np.exp(-41), rtol=1e-6)


def test_a_flow_crosses_cells_and_stops_where_the_drift_turns():
    flow = Flow(np.array([0.0, 1, 3, 9]), np.array([1.0, 2, -1]), np.array([2.0, 2, -1]))
    places, rests = flow.carried(np.array([0.0, 0, 0, 5, 1]), np.array([0.5, 1, 3, 3, -1]))
    assert_allclose(places, [np.expm1(0.5), 1 + 2 * (1 - np.log(2)), 3, 3, 0])
    assert_allclose(rests, [0, 0, 2 - np.log(2), 1, 1 - np.log(2)])


@pytest.mark.parametrize("is_gain", [False, True])
def test_nested_grids_give_the_mean_after_a_jump(is_gain):
    x, at = np.geomspace(1, 1001, 5000) - 1, np.geomspace(1e-3, 30, 60)
    grids = NestedGrids(table_of(rf.claims.Exponential(mean=2)).survival(), is_gain, 1000.0, 4.0, 1000)
    exact = np.exp(-at / 5) / 1.4 if is_gain else np.exp(-at / 2) + (np.exp(-at / 5) - np.exp(-at / 2)) / 0.6
    assert_allclose(grids.sums(Arcs.through(x, np.exp(-x / 5)))(at), exact, rtol=2e-5)
