"""(J v)(x) = weight(x) ∫ K((x − y)/stretch(x)) dv(y), over the y between a mesh's first edge and x.

It is no convolution, so the Galerkin integral over x is a quadrature, whose points are the *rows*. That over y is
exact. J acts on dv, which on each cell is a step at the left edge and a slope, so a constant gives exactly 0.

Cells are joined in a binary tree. Where a row sees K as a polynomial on a whole node, that node counts by its moments.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base import limits
from ..._base.errors import OutOfReach
from ..._base.types import Array, Indices
from ..compiled import kernel_in_place
from ..polynomials import legendre
from ..polynomials.projection import Profile
from .mesh import runs

_SPARE_ROWS = 2  # Gauss nodes beyond the order. Each order has rows of its own, so that their errors differ.
_LEAST_LEVEL = 3  # Nodes of fewer than 2³ cells would save less than their trial costs.
_MOMENTS, _SMOOTH = 20, 1e-12  # K is a polynomial if the last of so many coefficients are this share of the first.
_ROUNDING = 4e-14  # of a panel's mean: about the accuracy to which it was tabulated
_THIN = 0.25  # of a cell: a layer that is wider needs no rows of its own
_BATCH = 1024  # rows at a time, to bound the memory

Factors = Callable[[Array], tuple[Array, Array]]  # the weight and the stretch at an array of x


class _Rows(NamedTuple):
    cell: Indices
    offset: Array  # from the cell's left edge, so that a layer far thinner than x keeps its digits
    stretch: Array
    test: Array  # (rows, order): what a unit there adds to the cell's coefficients


class _Blocks(NamedTuple):
    """Matrices from the `sources` to the cells that are their `targets`."""

    targets: Indices
    sources: Indices
    matrices: Array

    @classmethod
    def of(cls, rows: _Rows, row: Indices, source: Indices, weights: Array) -> "_Blocks":
        """Return the sums over each cell's rows, from the `weights` of each `source` in each `row`."""
        size = int(source.max()) + 1
        pairs, pair = np.unique(rows.cell[row] * size + source, return_inverse=True)
        cells, most = pairs // size, int(np.bincount(rows.cell - rows.cell[0]).max())
        first = rows.cell.searchsorted(cells)
        padded = np.zeros((pairs.size, most, weights.shape[1]))
        padded[pair, row - first[pair]] = weights
        test = rows.test[np.minimum(first[:, None] + np.arange(most), rows.cell.size - 1)]
        return cls(cells, pairs % size, test.transpose(0, 2, 1) @ padded)


@kernel_in_place
def _add_blocks(targets: Indices, sources: Indices, matrices: Array, values: Array, out: Array) -> None:
    for k in range(targets.size):
        source, target = sources[k], targets[k]
        for m in range(matrices.shape[1]):
            total = 0.0
            for n in range(matrices.shape[2]):
                total += matrices[k, m, n] * values[source, n]
            out[target, m] += total


@kernel_in_place
def _differentiate(v: Array, out: Array) -> None:
    """For each cell, the step of v at its left edge, and the coefficients of its slope in ξ."""
    order = v.shape[1]
    for i in range(v.shape[0]):
        odd = even = 0.0
        for k in range(order - 1, 0, -1):
            odd, even = even, odd + v[i, k]
            out[i, k] = 2.0 * (2 * k - 1) * even
        step = 0.0
        for k in range(1, order if i else 0):
            step += (-v[i, k] if k % 2 else v[i, k]) - v[i - 1, k]
        # The means are apart, so that the rounding of a large constant stays out of the step.
        out[i, 0] = step + (v[i, 0] - v[i - 1, 0]) if i else 0.0


class VaryingConvolution:
    """J at one order, on the cells between `edges`. K is the `kernel`, and is `negligible` below that value.

    Where K is far narrower than a cell, all that joins the cell to the one before lies in a layer at its left edge.
    Rows are graded there, with breaks at the rising `layers` times the stretch. `at_start` is what a unit step at the
    first edge would give.
    """

    def __init__(
        self,
        edges: Array,
        width: Array,
        factors: Factors,
        kernel: Profile,
        layers: Array,
        negligible: float,
        order: int,
    ) -> None:
        self._edges, self._width, self._negligible, self._order = edges, width, negligible, order
        self._kernel = _trimmed(kernel)
        self._top = max((width.size - 1).bit_length() - 1, _LEAST_LEVEL)
        # The nodes of all levels are numbered in one run, the finest first.
        self._firsts = np.cumsum([0] + [width.size >> level for level in range(_LEAST_LEVEL, self._top + 1)])
        self._of_cells, self._of_nodes = list[_Blocks](), list[_Blocks]()
        self.at_start = np.zeros((width.size, order))
        for rows in self._batches(factors, layers):
            self._assemble(rows)
            if self.size > limits.JUMP_WEIGHTS:
                raise OutOfReach(f"the jumps would need more than {limits.JUMP_WEIGHTS:,} weights")
        self._upward = list(self._transfers()) if self._of_nodes else []

    @property
    def size(self) -> int:
        """The count of its weights."""
        return sum(blocks.matrices.size for blocks in (*self._of_cells, *self._of_nodes))

    def __call__(self, v: Array) -> Array:
        dv, out = np.empty(v.shape), np.zeros(v.shape)
        _differentiate(v, dv)
        for blocks in self._of_cells:
            _add_blocks(*blocks, dv, out)
        if self._upward:
            levels = [dv]
            for matrices in self._upward:
                children = levels[-1].ravel()[: len(matrices) * matrices.shape[2]]
                levels.append((matrices @ children.reshape(len(matrices), -1, 1))[..., 0])
            moments = np.concatenate(levels[1:])
            for blocks in self._of_nodes:
                _add_blocks(*blocks, moments, out)
        return out

    def _batches(self, factors: Factors, layers: Array) -> Iterator[_Rows]:
        """Yield the rows that have a weight, for whole cells at a time."""
        left, width = self._edges[:-1], self._width
        nodes, weights = legendre.gauss(self._order + _SPARE_ROWS)
        breaks = factors(left + nodes[0] * width)[1][:, None] * layers / width[:, None]
        breaks = np.hstack((np.zeros((left.size, 1)), np.where(breaks < _THIN, breaks, 1.0), np.ones((left.size, 1))))
        cell, part = np.nonzero(breaks[:, 1:] > breaks[:, :-1])
        start, share = breaks[cell, part][:, None], np.diff(breaks)[cell, part][:, None]
        cell, inside, share = cell.repeat(nodes.size), (start + share * nodes).ravel(), (share * weights).ravel()
        weight, stretch = factors(left[cell] + inside * width[cell])
        used = np.flatnonzero((weight > 0) & (stretch > 0))
        for some in np.split(used, np.unique(cell[used].searchsorted(cell[used[_BATCH::_BATCH]]))):
            if some.size:
                test = legendre.basis(inside[some], self._order) * (2 * np.arange(self._order) + 1)
                test = test * (share[some] * weight[some])[:, None]
                yield _Rows(cell[some], inside[some] * width[cell[some]], stretch[some], test)

    def _assemble(self, rows: _Rows) -> None:
        """Add the blocks of these rows."""
        edges, order, everyone = self._edges, self._order, np.arange(rows.cell.size)
        with np.errstate(over="ignore"):
            farthest = edges[rows.cell] - np.maximum(self._kernel.end * rows.stretch - rows.offset, 0.0)
        lowest = np.maximum(edges.searchsorted(farthest) - 1, 0)  # of the cells that each row can see
        row, source = self._beside_nodes(rows, lowest)
        near = self._distance(rows, row, source + 1)
        slopes = self._kernel.project(near, self._width[source] / rows.stretch[row], order - 1) * _mirrored(order - 1)
        row, source = np.append(row, everyone), np.append(source, rows.cell)
        steps = self._kernel(self._distance(rows, row, source))
        weights = np.column_stack((steps, np.vstack((slopes, self._own_slopes(rows)))))
        self._of_cells.append(_Blocks.of(rows, row, source, weights))
        np.add.at(self.at_start, rows.cell, rows.test * self._kernel(self._distance(rows, everyone, 0))[:, None])

    def _distance(self, rows: _Rows, row: Indices, edge: Indices | int) -> Array:
        """Return K's argument at an edge."""
        with np.errstate(over="ignore"):
            return (self._edges[rows.cell[row]] - self._edges[edge] + rows.offset[row]) / rows.stretch[row]

    def _own_slopes(self, rows: _Rows) -> Array:
        """Return the weights of the slope between each row and its cell's left edge."""
        terms, share = self._order - 1, rows.offset / self._width[rows.cell]
        nodes, weights = legendre.gauss(terms)
        values = self._kernel.project(0 * share, rows.offset / rows.stretch, terms) @ legendre.to_values(terms)
        basis = legendre.basis(share[:, None] * (1 - nodes), terms)
        return np.asarray(np.einsum("rq,rqk->rk", values * weights * share[:, None], basis))

    def _beside_nodes(self, rows: _Rows, lowest: Indices) -> tuple[Indices, Indices]:
        """Add the blocks of whole nodes, and return the pairs of a row and an earlier cell that are left."""
        everyone, counts = np.arange(lowest.size), rows.cell - lowest
        if counts.max() < 2 << _LEAST_LEVEL:
            return everyone.repeat(counts), runs(lowest, counts)
        counts = (rows.cell >> self._top) - (lowest >> self._top) + 1
        row, node, taken = everyone.repeat(counts), runs(lowest >> self._top, counts), []
        for level in range(self._top, _LEAST_LEVEL - 1, -1):
            start, end = node << level, (node + 1) << level
            tried = np.flatnonzero((start >= lowest[row]) & (end <= rows.cell[row]))
            width = (self._edges[end[tried]] - self._edges[start[tried]]) / rows.stretch[row[tried]]
            kernel = self._kernel.project(self._distance(rows, row[tried], end[tried]), width, _MOMENTS)
            is_smooth = np.abs(kernel[:, -2:]).max(axis=1) <= _SMOOTH * kernel[:, 0] + self._negligible
            whole = tried[is_smooth]
            weights = kernel[is_smooth] * legendre.left_end(_MOMENTS)
            taken.append((row[whole], self._firsts[level - _LEAST_LEVEL] + node[whole], weights))
            is_left = (end > lowest[row]) & (start < rows.cell[row])
            is_left[whole] = False
            parts = 2 if level > _LEAST_LEVEL else 1 << level
            row, node = row[is_left].repeat(parts), (parts * node[is_left, None] + np.arange(parts)).ravel()
        if any(each[0].size for each in taken):
            self._of_nodes.append(_Blocks.of(rows, *map(np.concatenate, zip(*taken, strict=True))))
        is_seen = (node >= lowest[row]) & (node < rows.cell[row])
        return row[is_seen], node[is_seen]

    def _transfers(self) -> Iterator[Array]:
        """Yield for each level the matrices from all of a node's children to its moments ∫ P_k dv."""
        for level in range(_LEAST_LEVEL, self._top + 1):
            count, parts = self._width.size >> level, 2 if level > _LEAST_LEVEL else 1 << level
            edges = self._edges[:: (1 << level) // parts][: count * parts + 1]
            start, width = edges[:-1:parts].repeat(parts), np.diff(edges[::parts]).repeat(parts)
            matrices = legendre.to_parts((edges[:-1] - start) / width, np.diff(edges) / width, _MOMENTS)
            if level == _LEAST_LEVEL:
                terms = min(self._order - 1, _MOMENTS)
                of_cell = np.zeros((self._order, _MOMENTS))
                of_cell[0] = legendre.left_end(_MOMENTS)
                of_cell[1 : terms + 1, :terms] = np.diag(1 / (2 * np.arange(terms) + 1))
                matrices = of_cell @ matrices
            yield np.ascontiguousarray(matrices.reshape(count, -1, _MOMENTS).transpose(0, 2, 1))


def _mirrored(terms: int) -> Array:
    """Return ∫ P_k(ξ)·P_k(1 − ξ) dξ, since K's argument falls as y rises."""
    return legendre.left_end(terms) / (2 * np.arange(terms) + 1)


def _trimmed(kernel: Profile) -> Profile:
    """Return it without the last terms of its panels, where those hold only rounding."""
    sizes = np.abs(kernel.panels.coefficients)
    terms = 1 + int(np.flatnonzero((sizes > _ROUNDING * sizes[:, :1]).any(axis=0)).max(initial=0))
    return kernel._replace(panels=kernel.panels._replace(coefficients=kernel.panels.coefficients[:, :terms].copy()))
