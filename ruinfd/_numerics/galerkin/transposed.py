"""The transpose of the convolution, which looks right:  −(Jᵀ v)(x) = E v(x + X) − v(x),  with v = 0 beyond the mesh.

A far cell acts through a polynomial on a cell of its own width. That suits a K which is smooth at such distances.
"""

import numpy as np

from ..._base.types import Array
from ..compiled import inline_in_place, kernel_in_place
from .convolution import Convolution, Weights
from .lags import Lags
from .tree import INDEX, LEVEL, NEAR_START, NODE, PARENT, SOURCE, TRANSFER, WEIGHT, CellTree


class Transposed:
    def __init__(self, convolution: Convolution) -> None:
        self._convolution = convolution
        self._squares = convolution.mesh.width[:, None] / (2 * np.arange(convolution.order) + 1)  # of the basis

    def __call__(self, v: Array) -> Array:
        convolution = self._convolution
        tree = convolution.tree
        wholes, sums = np.zeros((2, len(tree.nodes), convolution.order))
        _spread(tree, convolution.lags, convolution.weights, v * self._squares, wholes, sums)
        return np.asarray(sums[tree.cells[:-1, NODE]] / self._squares)


@inline_in_place
def _add_transposed(matrices: Array, matrix: int, vectors: Array, vector: int, out: Array, row: int) -> None:
    order = matrices.shape[1]
    for pair in range((order + 1) // 2):  # two columns together, as in `add_product`
        n, other = 2 * pair, min(2 * pair + 1, order - 1)
        first, second = out[row, n], out[row, other]
        for m in range(order):
            first += matrices[matrix, m, n] * vectors[vector, m]
            second += matrices[matrix, m, other] * vectors[vector, m]
        out[row, n], out[row, other] = first, second


@kernel_in_place
def _spread(tree: CellTree, lags: Lags, weights: Weights, moments: Array, wholes: Array, sums: Array) -> None:
    """Each step of `Convolution.__call__`, transposed and in the reverse order."""
    _, offsets, cells, nodes, near, _ = tree
    for i in range(moments.shape[0]):
        level, node = cells[i, LEVEL], cells[i, NODE]
        whole, end = offsets[level] + cells[i, INDEX], cells[i + 1, NEAR_START]
        for entry in range(cells[i, NEAR_START], end):
            _add_transposed(weights.pairs, near[entry, WEIGHT], moments, i, sums, near[entry, SOURCE])
        if node == whole:
            for m in range(moments.shape[1]):
                wholes[whole, m] = moments[i, m]
        else:
            _add_transposed(weights.down, nodes[node, TRANSFER], moments, i, wholes, whole)
            for which in range(2):
                jump, source = 0.0, near[end - 1, SOURCE] if which else offsets[level]
                for m in range(moments.shape[1]):
                    jump += weights.correction[nodes[node, TRANSFER], which, m] * moments[i, m]
                for m in range(moments.shape[1]):
                    sums[source, m] += -jump if m % 2 else jump
        if node == whole or i + 1 == moments.shape[0] or nodes[cells[i + 1, NODE], PARENT] != whole:
            entry = lags.starts[level]
            while lags.weights[entry] <= whole:
                weight = lags.weights[entry]
                _add_transposed(weights.pairs, weight, wholes, whole, sums, whole - (weight - offsets[level]))
                entry += 1
    for of_cut_cells in range(2):
        for node in range(sums.shape[0] - 1, -1, -1):
            if nodes[node, PARENT] >= 0 and (nodes[node, TRANSFER] >= 2) == (of_cut_cells == 1):
                _add_transposed(weights.up, nodes[node, TRANSFER], sums, nodes[node, PARENT], sums, node)
