"""The grid on 0 ≤ x ≤ upper: uniform blocks whose spacing doubles, and a few cuts inside their cells."""

import math
from functools import cached_property

import numpy as np

from ..._base.types import Array, Indices, Mask

# A cut cell has its own quadrature against every neighbour, and costs as much as this many whole cells,
_CUT_COST = 12.0
# and this many more for each cell that shares its whole cell, since all of those are its neighbours.
_SIBLING_COST = 3.0
# Widths and places that agree to this share of a cell count as equal, so that rounding causes no further halving.
_SLACK = 1e-3
# Cuts closer than this to an edge, relative to their place, would leave a cell of a few dozen rounding errors.
_LEAST_GAP = 1e-14
# A cell counts as halved once its middle lies in a part of at most this share: three quarters, and rounding.
_HALVED = 0.76
# The count of each level that is added towards 0. A block of four cells resolves a power of x at the usual orders.
_DEEP_COUNT = 8


def runs(first: Indices, count: Indices) -> Indices:
    """first[0], first[0] + 1, … for count[0] numbers, then the same for first[1], and so on."""
    return np.arange(count.sum()) + (first + count - count.cumsum()).repeat(count)


class Mesh:
    """Level l has spacing `spacing`·2^l and `counts[l]` cells from 0.

    Those beyond the end of level l − 1 are its block: cells of the grid. Those before it hold the coarsened solution
    for the convolution. Every count but the last is even. `cuts` divide whole cells of the blocks into cut cells.
    """

    def __init__(self, spacing: float, counts: Indices, cuts: Array) -> None:
        self.spacing, self.counts = spacing, counts
        self.starts = np.concatenate(([0], counts[:-1] // 2))  # the index of each block's first cell
        sizes = counts - self.starts
        self.whole_level, self.whole_index = np.arange(sizes.size).repeat(sizes), runs(self.starts, sizes)
        self.whole_width = np.ldexp(spacing, self.whole_level)
        self.upper = math.ldexp(spacing, counts.size - 1) * int(counts[-1])
        self.whole_edges = np.concatenate((self.whole_index * self.whole_width, [self.upper]))
        self.cuts = cuts
        self.edges, self.width, self.whole = self.whole_edges, self.whole_width, np.arange(self.whole_level.size)
        self.is_cut = np.zeros(self.whole.size, bool)
        if cuts.size:
            self._cut()
        self.size = self.width.size

    def _cut(self) -> None:
        cuts = np.unique(self.cuts[(self.cuts > 0) & (self.cuts < self.upper)])
        cell = self.whole_edges.searchsorted(cuts) - 1
        gap = np.minimum(cuts - self.whole_edges[cell], self.whole_edges[cell + 1] - cuts)
        apart = np.minimum(gap, np.diff(cuts, prepend=0.0)) > _LEAST_GAP * cuts
        self.edges = np.union1d(self.whole_edges, cuts[apart])
        self.whole = self.whole_edges.searchsorted(self.edges[:-1], side="right") - 1
        self.is_cut = np.bincount(self.whole)[self.whole] > 1
        self.width = np.where(self.is_cut, np.diff(self.edges), self.whole_width[self.whole])

    @classmethod
    def graded(cls, first: float, doublings: int, per_block: int, cuts: Array) -> "Mesh":
        """2·per_block cells on [0, first], then per_block cells for each doubling of x."""
        return cls(first / (2 * per_block), np.full(doublings + 1, 2 * per_block), cuts)

    @cached_property
    def left(self) -> Array:
        return self.edges[:-1]

    def points(self, inside: Array) -> Array:
        """Shape (cells, inside.size): the same relative positions in every cell."""
        return self.left[:, None] + self.width[:, None] * inside

    def extended(self, doublings: int) -> "Mesh":
        """With the upper end doubled so many times."""
        return Mesh(self.spacing, np.append(self.counts, np.full(doublings, self.counts[-1])), self.cuts)

    def deepened(self, halvings: int) -> "Mesh":
        """With the first cells halved so many times."""
        count = min(_DEEP_COUNT, 2 * (int(self.counts[0]) - 2))
        return Mesh(self.spacing / 2**halvings, np.concatenate((np.full(halvings, count), self.counts)), self.cuts)

    def refined(self, halvings: Indices, block_bias: float = 1.0) -> "Mesh":
        """With up to halvings[i] rounds of halving in cell i. `block_bias` favours finer blocks over cuts.

        A round halves a whole cell. A cut cell may be divided off its middle by the edge of a finer block instead, and
        then shrinks only to 0.76 of its width or less. `fitted` guarantees a width.
        """
        mesh, wanted = self, np.ldexp(self.width, -halvings) * (1 + _SLACK)
        for _ in range(halvings.max()):
            middle = mesh.left + mesh.width / 2
            mesh = mesh._halved(mesh.width > wanted[self.edges.searchsorted(middle) - 1], block_bias)
        return mesh

    def fitted(self, start: Array, end: Array, width: Array, block_bias: float = 1.0) -> "Mesh":
        """With no cell wider than width[i] between start[i] and end[i]."""
        mesh = self
        while True:
            first = np.clip(mesh.edges.searchsorted(start + _SLACK * width, side="right") - 1, 0, mesh.size)
            count = np.maximum(np.minimum(mesh.edges.searchsorted(end - _SLACK * width), mesh.size) - first, 0)
            cell = runs(first, count)
            marked = np.zeros(mesh.size, bool)
            marked[cell[mesh.width[cell] > np.repeat(width, count) * (1 + _SLACK)]] = True
            if not marked.any():
                return mesh
            mesh = mesh._halved(marked, block_bias)

    def _halved(self, marked: Mask, block_bias: float) -> "Mesh":
        # Spacing must not shrink with x, so a block can only hand its first cells to the finer level. Each block
        # hands over as many as pay; marked cells beyond them are cut instead.
        demand = np.bincount(self.whole, marked) * (_CUT_COST + _SIBLING_COST * np.bincount(self.whole)) * block_bias
        saving = np.concatenate(([0.0], np.cumsum(demand - 1.0)))
        ends = np.cumsum(self.counts - self.starts).tolist()
        counts = [0, *self.counts.tolist()]
        for level, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
            counts[level] += 2 * int(saving[start : end + 1].argmax())
        spacing = self.spacing / 2
        if counts[0] == 0:
            spacing, counts = self.spacing, counts[1:]
        # Two cells or more in each block keep neighbours within a factor of 2.
        for level in range(len(counts) - 1):
            start = counts[level - 1] // 2 if level else 2
            to_upper = counts[-1] << (len(counts) - 1 - level)
            counts[level] = min(max(counts[level], (start + 3) // 2 * 2), to_upper)
        while len(counts) > 1 and counts[-2] == 2 * counts[-1]:
            counts.pop()
        middles = self.left[marked] + self.width[marked] / 2
        mesh = Mesh(spacing, np.array(counts), self.cuts)
        # A marked cell that the finer block has already divided needs no cut of its own.
        uncut = mesh.width[mesh.edges.searchsorted(middles) - 1] > _HALVED * self.width[marked]
        return Mesh(spacing, mesh.counts, np.concatenate((self.cuts, middles[uncut]))) if uncut.any() else mesh
