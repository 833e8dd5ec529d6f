"""The walk over the tree, against the geometry of its nodes."""

import itertools

import numpy as np

from ruinfd._numerics.compiled import kernel
from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.galerkin.tree import build_tree
from ruinfd._numerics.linalg.walk import widest_node


@kernel
def widest(offsets, start, end):
    return widest_node(offsets, 0, start, end)


def test_the_widest_node_is_the_widest_that_fits():
    tree = build_tree(Mesh(1.0, np.array([70]), np.empty(0)))
    left, right = tree.spans.T
    for start, end in itertools.combinations(range(71), 2):
        node, first = widest(tree.offsets, start, end)
        assert first == left[node] == left[(left >= start) & (right == end)].min()
        assert right[node] == end
