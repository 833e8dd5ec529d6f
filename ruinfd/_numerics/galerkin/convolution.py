"""The convolution (J v)(x) = ∫ K(x − y) dv(y) on a mesh: by FFT, but with weights of their own near cut cells.

Each level reaches down to 0 at its own spacing, with v projected from the finer levels. On a level the weights depend
on the lag alone, so the sum over the far cells is a plain discrete convolution.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._base.types import Array, Indices, Mask
from ..compiled import inline, kernel
from ..polynomials import legendre
from ..polynomials.projection import Profile
from .mesh import Mesh
from .tree import INDEX, LEVEL, NEAR, NEAR_START, NODE, PARENT, SOURCE, TARGET, TRANSFER, WEIGHT, build_tree
from .weights import PairWeights, uniform_weights

# Sums over fewer cells than this are done term by term, which is faster than FFT and keeps relative accuracy.
LONGEST_DIRECT_SUM = 160


class Weights(NamedTuple):
    """What the kernels need of a convolution, at one order p."""

    pairs: Array  # (weights, p, p), numbered as in Tree
    down: Array  # (transfers, p, p): from a parent's coefficients to a child's
    up: Array
    # A piece takes the far sum from its whole cell, as a polynomial. But that sum contains K itself, times the jumps
    # of v at 0 and at the seam with the near cells, and K may step. These two vectors of each piece put that right.
    mend: Array  # (transfers, 2, p)


class Assembly:
    """The weights of a kernel on `mesh`, for every order up to that of `weights`."""

    def __init__(self, mesh: Mesh, weights: PairWeights, longest_direct: int = LONGEST_DIRECT_SUM) -> None:
        profile, order = weights.profile, weights.order
        self.mesh, self.order, self.tree = mesh, order, build_tree(mesh)
        offsets = self.tree.offsets
        self.moments = np.zeros((offsets[-1], 2 * order))
        own = profile.project(mesh.whole_edges[:-1], mesh.whole_width, 2 * order)
        self.moments[offsets[mesh.whole_level] + mesh.whole_index] = own
        _coarsen(self.tree.nodes, legendre.halves(2 * order)[1], self.moments)
        self.kernel = own[mesh.whole, :order]
        self.down, self.up = legendre.halves(order)
        if mesh.is_cut.any():
            self._add_pieces(profile)
        self.pairs = self._pairs(weights)
        # How many lags of each level have a weight at all, and which levels are too long for direct sums.
        spacings = np.ldexp(mesh.spacing, np.arange(self.tree.counts.size))
        self.reach = np.minimum(self.tree.counts, np.minimum(profile.end / spacings, 1e15) + 2).astype(np.int64)
        self.is_long = self.reach > longest_direct

    def _add_pieces(self, profile: Profile) -> None:
        mesh, piece = self.mesh, self.mesh.is_cut
        whole = mesh.whole[piece]
        share = mesh.width[piece] / mesh.whole_width[whole]
        down = legendre.to_parts(
            (mesh.left[piece] - mesh.whole_edges[whole]) / mesh.whole_width[whole], share, self.order
        )
        self.down = np.concatenate((self.down, down))
        self.up = np.concatenate((self.up, legendre.from_parts(down, share)))
        self.kernel[piece] = profile.project(mesh.left[piece], mesh.width[piece], self.order)
        inside = mesh.left[piece] - mesh.whole_edges[whole]
        self.kernel_at_seam = profile.project(NEAR * mesh.whole_width[whole] + inside, mesh.width[piece], self.order)

    def _pairs(self, weights: PairWeights) -> Array:
        tree, order, regular = self.tree, self.order, self.tree.offsets[-1]
        pairs = np.empty((max(regular, tree.near[:, WEIGHT].max() + 1), order, order))
        both = np.empty((regular, 4 * order))
        both[1:, : 2 * order], both[:, 2 * order :] = self.moments[:-1], self.moments
        both[tree.offsets[:-1], : 2 * order] = 0.0
        np.matmul(both, uniform_weights(order).reshape(4 * order, -1), out=pairs[:regular].reshape(regular, -1))
        is_left = np.zeros(len(tree.near), bool)
        if _from_halves(tree.near, tree.nodes, tree.offsets, self.up, pairs, is_left):
            rest = tree.near[is_left]
            source, target = tree.spans[rest[:, SOURCE]], tree.spans[rest[:, TARGET]]
            pairs[rest[:, WEIGHT]] = weights(target[:, 0] - source[:, 1], np.diff(target)[:, 0], np.diff(source)[:, 0])
        return pairs

    def weights(self, order: int) -> Weights:
        """The Legendre basis is nested, so a lower order's weights are a corner of the higher one's."""
        pairs, down, up = (np.ascontiguousarray(part[:, :order, :order]) for part in (self.pairs, self.down, self.up))
        mend = np.zeros((len(down), 2, order))
        if len(down) > 2:
            cells = self.tree.cells[:-1][self.mesh.is_cut]
            has_far, first = cells[:, INDEX] > NEAR, self.tree.offsets[cells[:, LEVEL]]
            exact = np.stack((self.kernel[self.mesh.is_cut], -self.kernel_at_seam), axis=1)[..., :order]
            seam = first + np.minimum(NEAR, cells[:, INDEX])
            smooth = np.stack((self.moments[first + cells[:, INDEX]], -self.moments[seam]), axis=1)[..., :order]
            mend[2:] = (exact - smooth @ down[2:].transpose(0, 2, 1)) * has_far[:, None, None]
        return Weights(pairs, down, up, mend)


class Convolution:
    """J at one order. Functions are arrays of Legendre coefficients, shape (cells, order)."""

    def __init__(self, assembly: Assembly, order: int) -> None:
        self.mesh, self.tree, self.order = assembly.mesh, assembly.tree, order
        self.reach, self.is_long = assembly.reach, assembly.is_long
        self.direct_reach = self.reach * ~self.is_long
        self.weights = assembly.weights(order)
        self.kernel = np.ascontiguousarray(assembly.kernel[:, :order])  # K on each cell, which is J 1

    @cached_property
    def spectra(self) -> list[tuple[int, int, Array]]:
        """For each long level: the level, its FFT length, and the weights' transform."""
        spectra = []
        for level in np.flatnonzero(self.is_long[: self.mesh.counts.size]):
            start, count, reach = self.mesh.starts[level], self.mesh.counts[level], self.reach[level]
            # Wrapping around may spoil the cells before the block, whose sums are not used.
            length = scipy.fft.next_fast_len(int(max(count, count + reach - start)), real=True)
            weights = self.weights.pairs[self.tree.offsets[level] :][:reach]
            spectra.append((int(level), length, scipy.fft.rfft(weights, length, axis=0)))
        return spectra

    def __call__(self, v: Array) -> Array:
        tree = self.tree
        values, far = np.zeros((2, len(tree.nodes), self.order))
        _place(tree.cells, v, values)
        _coarsen(tree.nodes, self.weights.up, values)
        for level, length, spectrum in self.spectra:
            offset, start, count = tree.offsets[level], self.mesh.starts[level], self.mesh.counts[level]
            transform = scipy.fft.rfft(values[offset : offset + count], length, axis=0)
            _multiply_each(spectrum.view(float), transform.view(float))
            far[offset + start : offset + count] = scipy.fft.irfft(transform, length, axis=0)[start:count]
        out = np.zeros(v.shape)
        _add_near(tree.offsets, tree.cells, tree.nodes, tree.near, self.direct_reach, self.weights, values, far, out)
        return out


@kernel
def _from_halves(near: Indices, nodes: Indices, offsets: Indices, up: Array, pairs: Array, is_left: Mask) -> int:
    """For a whole cell after one of half its width, add up the weights of its two halves on the finer level.

    Marks and counts the irregular pairs that are left.
    """
    level = count = 0
    for entry in range(near.shape[0]):
        source, weight, target = near[entry, SOURCE], near[entry, WEIGHT], near[entry, TARGET]
        if weight < offsets[-1]:
            continue
        if target >= offsets[-1] or source >= offsets[-1] or nodes[source, PARENT] != target - 1:
            is_left[entry] = True
            count += 1
            continue
        while offsets[level + 1] <= source:
            level += 1
        lag = offsets[level] + 2 - nodes[source, TRANSFER]
        for m in range(up.shape[1]):
            for n in range(up.shape[1]):
                pairs[weight, m, n] = 0.0
            for k in range(up.shape[1]):
                for n in range(up.shape[1]):
                    pairs[weight, m, n] += up[0, m, k] * pairs[lag, k, n] + up[1, m, k] * pairs[lag + 1, k, n]
    return count


@kernel
def _place(cells: Indices, v: Array, values: Array) -> None:
    for i in range(v.shape[0]):
        for m in range(v.shape[1]):
            values[cells[i, NODE], m] = v[i, m]


@kernel
def _multiply_each(matrices: Array, vectors: Array) -> None:
    """Complex matrices times vectors, in place. Real and imaginary parts alternate, so that the sums vectorise."""
    conjugate, swapped = np.empty(vectors.shape[1]), np.empty(vectors.shape[1])
    for k in range(vectors.shape[0]):
        for n in range(0, vectors.shape[1], 2):
            conjugate[n], conjugate[n + 1] = vectors[k, n], -vectors[k, n + 1]
            swapped[n], swapped[n + 1] = vectors[k, n + 1], vectors[k, n]
        for m in range(matrices.shape[1]):
            real = imaginary = 0.0
            for n in range(vectors.shape[1]):
                real += matrices[k, m, n] * conjugate[n]
                imaginary += matrices[k, m, n] * swapped[n]
            vectors[k, 2 * m], vectors[k, 2 * m + 1] = real, imaginary


@inline
def add_product(matrices: Array, matrix: int, vectors: Array, vector: int, out: Array, row: int) -> None:
    """out[row] += matrices[matrix] @ vectors[vector], by index because slices are slow in kernels."""
    for m in range(out.shape[1]):
        total = 0.0
        for n in range(out.shape[1]):
            total += matrices[matrix, m, n] * vectors[vector, n]
        out[row, m] += total


@inline
def left_value(vectors: Array, row: int) -> float:
    total = 0.0
    for n in range(vectors.shape[1]):
        total += vectors[row, n] if n % 2 == 0 else -vectors[row, n]
    return total


@kernel
def _coarsen(nodes: Indices, up: Array, values: Array) -> None:
    """Add each node's projection to its parent: pieces first, then level by level."""
    for of_pieces in range(1, -1, -1):
        for node in range(values.shape[0]):
            if nodes[node, PARENT] >= 0 and (nodes[node, TRANSFER] >= 2) == (of_pieces == 1):
                add_product(up, nodes[node, TRANSFER], values, node, values, nodes[node, PARENT])


@kernel
def _add_near(
    offsets: Indices,
    cells: Indices,
    nodes: Indices,
    near: Indices,
    direct_reach: Indices,
    weights: Weights,
    values: Array,
    far: Array,
    out: Array,
) -> None:
    pairs, down, _, mend = weights
    for i in range(out.shape[0]):
        level, node = cells[i, LEVEL], cells[i, NODE]
        whole = offsets[level] + cells[i, INDEX]
        by_fft = direct_reach[level] == 0
        # The FFT has summed all lags. That is the answer unless this cell or its neighbour is cut, or of another width.
        if by_fft and node == whole and cells[i + 1, NEAR_START] - cells[i, NEAR_START] == NEAR + 1 <= cells[i, INDEX]:
            for m in range(out.shape[1]):
                out[i, m] = far[whole, m]
            continue
        if i == 0 or nodes[cells[i - 1, NODE], PARENT] != whole:  # once for all pieces of a cell
            for lag in range(min(NEAR, cells[i, INDEX]) + 1 if by_fft else 0):
                for m in range(out.shape[1]):
                    for n in range(out.shape[1]):
                        far[whole, m] -= pairs[offsets[level] + lag, m, n] * values[whole - lag, n]
            for lag in range(NEAR + 1, min(cells[i, INDEX] + 1, direct_reach[level])):
                add_product(pairs, offsets[level] + lag, values, whole - lag, far, whole)
        for entry in range(cells[i, NEAR_START], cells[i + 1, NEAR_START]):
            add_product(pairs, near[entry, WEIGHT], values, near[entry, SOURCE], out, i)
        if node == whole:
            for m in range(out.shape[1]):
                out[i, m] += far[whole, m]
        else:
            transfer, seam = nodes[node, TRANSFER], left_value(values, near[cells[i + 1, NEAR_START] - 1, SOURCE])
            origin = left_value(values, offsets[level])
            add_product(down, transfer, far, whole, out, i)
            for m in range(out.shape[1]):
                out[i, m] += mend[transfer, 0, m] * origin + mend[transfer, 1, m] * seam
