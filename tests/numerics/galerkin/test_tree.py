"""The tree's links, against the geometry of the cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.galerkin.tree import IS_LAST, NEAR, NEAR_START, NODE, PARENT, SOURCE, TARGET, build_tree


@pytest.fixture(params=[(3, 4, []), (3, 4, [0.3, 0.31, 1.1, 2.7]), (1, 25, [0.333])], ids=["whole", "cut", "long"])
def mesh(request):
    doublings, per_block, cuts = request.param
    return Mesh.graded(1.0, doublings, per_block, np.array(cuts))


def test_each_cell_has_a_node_of_its_own_span(mesh):
    tree = build_tree(mesh)
    assert_allclose(tree.spans[tree.cells[:-1, NODE]], np.column_stack((mesh.left, mesh.edges[1:])), rtol=1e-14)


def test_children_lie_in_their_parents(mesh):
    tree = build_tree(mesh)
    has_parent = tree.nodes[:, PARENT] >= 0
    child, parent = tree.spans[has_parent], tree.spans[tree.nodes[has_parent, PARENT]]
    assert (parent[:, 0] <= child[:, 0]).all()
    assert (child[:, 1] <= parent[:, 1]).all()
    assert (tree.nodes[has_parent, IS_LAST] == (child[:, 1] == parent[:, 1])).all()


def test_near_sources_run_leftwards_without_a_gap(mesh):
    tree = build_tree(mesh)
    for i, whole in enumerate(mesh.whole):
        near = tree.near[tree.cells[i, NEAR_START] : tree.cells[i + 1, NEAR_START]]
        spans = tree.spans[near[:, SOURCE]]
        assert set(near[:, TARGET]) == {near[0, SOURCE]} == {tree.cells[i, NODE]}
        assert_allclose(spans[1:, 1], spans[:-1, 0], rtol=1e-14)
        assert spans[-1, 0] == pytest.approx(max(0, mesh.whole_edges[whole] - NEAR * mesh.whole_width[whole]))
