"""The cells of all levels of a mesh as one tree, and which of them are near each other."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..compiled import kernel_in_place
from .mesh import Mesh

# Cells up to this lag act through weights of their own. Beyond it K is smooth on the scale of a cell, so a
# cut cell can take its share of the whole cell's result.
NEAR = 4
# Levels are added above the mesh until one is this short, for the linear solver's coarse sums.
TOP_COUNT = 16
# Trees are remembered up to this many cells, where building one is a noticeable part of a solve.
_SMALL_TREE = 500

# Columns of CellTree.cells, CellTree.nodes and CellTree.near.
LEVEL, INDEX, NODE, NEAR_START = range(4)
PARENT, TRANSFER, IS_LAST = range(3)
SOURCE, WEIGHT, TARGET = range(3)


class CellTree(NamedTuple):
    """Cell k of level l is node offsets[l] + k. Cut cells are the nodes after those.

    A node's TRANSFER is 0 or 1 for a half of its parent, and 2 + j for cut cell j. Cell i's near sources are the
    rows cells[i, NEAR_START] up to cells[i + 1, NEAR_START] of `near`: itself, then leftwards without a gap.
    WEIGHT numbers the weight of lag k on level l like the node (l, k); irregular pairs are numbered after those.
    """

    counts: Indices
    offsets: Indices
    cells: Indices
    nodes: Indices
    near: Indices
    spans: Array  # the left and right end of each node


def build_tree(mesh: Mesh) -> CellTree:
    if mesh.cuts.size or mesh.size > _SMALL_TREE:
        return _build(mesh)
    # Without cuts the tree depends on the counts alone, and a few patterns of those serve nearly all models.
    tree = _of_unit_spacing(tuple(mesh.counts.tolist()))
    return CellTree(*tree[:-1], tree.spans * mesh.spacing)


@lru_cache(maxsize=128)
def _of_unit_spacing(counts: tuple[int, ...]) -> CellTree:
    return _build(Mesh(1.0, np.array(counts), np.empty(0)))


def _build(mesh: Mesh) -> CellTree:
    counts = mesh.counts.tolist()
    while counts[-1] > TOP_COUNT:
        counts.append((counts[-1] + 1) // 2)
    offsets = np.array([0, *counts]).cumsum()
    cells = np.empty((mesh.size + 1, 4), np.int64)
    cells[:-1, LEVEL], cells[:-1, INDEX] = mesh.whole_level[mesh.whole], mesh.whole_index[mesh.whole]
    node_count = offsets[-1] + np.count_nonzero(mesh.is_cut)
    nodes, spans = np.empty((node_count, 3), np.int64), np.empty((node_count, 2))
    # The first cell that lies in or after each cell's left neighbour on its own level.
    first = mesh.edges.searchsorted((cells[:-1, INDEX] - 1) * mesh.whole_width[mesh.whole])
    near = np.empty((int((np.arange(mesh.size) - first).sum()) + NEAR * mesh.size, 3), np.int64)
    _link(mesh.spacing, mesh.edges, mesh.is_cut, first, offsets, cells, nodes, spans, near)
    return CellTree(np.array(counts), offsets, cells, nodes, near[: cells[-1, NEAR_START]], spans)


@kernel_in_place
def _link(
    spacing: float,
    edges: Array,
    is_cut: Array,
    first: Indices,
    offsets: Indices,
    cells: Indices,
    nodes: Indices,
    spans: Array,
    near: Indices,
) -> None:
    for level in range(offsets.size - 1):
        for k in range(offsets[level + 1] - offsets[level]):
            node = offsets[level] + k
            nodes[node, PARENT] = offsets[level + 1] + k // 2 if level + 2 < offsets.size else -1
            nodes[node, TRANSFER] = nodes[node, IS_LAST] = k % 2
            spans[node, 0], spans[node, 1] = k * spacing, (k + 1) * spacing
        spacing *= 2.0
    cut_cells, entry, irregular = 0, 0, offsets[-1]
    for i in range(is_cut.size):
        level, k = cells[i, LEVEL], cells[i, INDEX]
        whole = offsets[level] + k
        cells[i, NODE], cells[i, NEAR_START] = whole, entry
        if is_cut[i]:
            node = cells[i, NODE] = offsets[-1] + cut_cells
            nodes[node, PARENT], nodes[node, TRANSFER] = whole, 2 + cut_cells
            nodes[node, IS_LAST] = edges[i + 1] == spans[whole, 1]
            spans[node, 0], spans[node, 1] = edges[i], edges[i + 1]
            cut_cells += 1
        adjacent = i - first[i] + 1
        for step in range(adjacent + max(0, min(NEAR, k) - 1)):
            source = cells[i - step, NODE] if step < adjacent else whole - (step - adjacent + 2)
            near[entry, SOURCE], near[entry, TARGET] = source, cells[i, NODE]
            if not is_cut[i] and offsets[level] <= source <= whole:
                near[entry, WEIGHT] = offsets[level] + whole - source
            else:
                near[entry, WEIGHT] = irregular
                irregular += 1
            entry += 1
    cells[-1, NEAR_START] = entry
