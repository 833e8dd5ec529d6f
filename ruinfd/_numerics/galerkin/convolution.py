"""The convolution (J v)(x) = ∫ K(x − y) dv(y) on a mesh: by FFT, but with weights of their own near cut cells.

Each level reaches down to 0 at its own spacing, with v projected from the finer levels. On a level the weights depend
on the lag alone, so the sum over the far cells is a plain discrete convolution.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..._base.types import Array, Indices, Mask
from ..compiled import inline_in_place, kernel, kernel_in_place
from ..polynomials import legendre
from ..polynomials.projection import Profile
from .lags import Lags, far_lags
from .mesh import Mesh
from .tree import INDEX, LEVEL, NEAR, NEAR_START, NODE, PARENT, SOURCE, TARGET, TRANSFER, WEIGHT, CellTree, build_tree
from .weights import PairWeights, uniform_weights

# J is applied term by term on a level with up to this many far lags. The FFT draws level at about 60 lags at order 4,
# 45 at order 8 and 35 at order 12. Solves have a rule of their own.
LONGEST_DIRECT_SUM = 48


class Weights(NamedTuple):
    """What compiled code needs of a convolution, at one order p."""

    pairs: Array  # (weights, p, p), numbered as in CellTree
    down: Array  # (transfers, p, p): from a parent's coefficients to a child's
    up: Array
    # A cut cell takes the far sum from its whole cell, as a polynomial. But that sum contains K itself, times the
    # jumps of v at 0 and at the seam with the near cells, and K may step. Two vectors for each put that right.
    correction: Array  # (transfers, 2, p)


class Assembly:
    """The weights of K on `mesh`, for every order up to that of `weights`.

    A level is long, and summed by FFT, if more than `longest_direct` of its far lags have a weight.
    """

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
            self._add_cut_cells(profile)
        self.pairs = self._pairs(weights)
        self.lags = far_lags(self.tree, profile)
        self.is_long = self.lags.counts > longest_direct
        self.is_long[mesh.counts.size :] = False  # The levels above the mesh have no cells to sum for.

    def _add_cut_cells(self, profile: Profile) -> None:
        mesh, is_cut = self.mesh, self.mesh.is_cut
        whole = mesh.whole[is_cut]
        share = mesh.width[is_cut] / mesh.whole_width[whole]
        down = legendre.to_parts(
            (mesh.left[is_cut] - mesh.whole_edges[whole]) / mesh.whole_width[whole], share, self.order
        )
        self.down = np.concatenate((self.down, down))
        self.up = np.concatenate((self.up, legendre.from_parts(down, share)))
        self.kernel[is_cut] = profile.project(mesh.left[is_cut], mesh.width[is_cut], self.order)
        inside = mesh.left[is_cut] - mesh.whole_edges[whole]
        self.kernel_at_seam = profile.project(NEAR * mesh.whole_width[whole] + inside, mesh.width[is_cut], self.order)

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
        pairs, (down, up) = np.ascontiguousarray(self.pairs[:, :order, :order]), legendre.halves(order)
        if len(self.down) > 2:
            down, up = (np.ascontiguousarray(part[:, :order, :order]) for part in (self.down, self.up))
        correction = np.zeros((len(down), 2, order))
        if len(down) > 2:
            cells = self.tree.cells[:-1][self.mesh.is_cut]
            has_far, first = cells[:, INDEX] > NEAR, self.tree.offsets[cells[:, LEVEL]]
            exact = np.stack((self.kernel[self.mesh.is_cut], -self.kernel_at_seam), axis=1)[..., :order]
            seam = first + np.minimum(NEAR, cells[:, INDEX])
            smooth = np.stack((self.moments[first + cells[:, INDEX]], -self.moments[seam]), axis=1)[..., :order]
            correction[2:] = (exact - smooth @ down[2:].transpose(0, 2, 1)) * has_far[:, None, None]
        return Weights(pairs, down, up, correction)


class Convolution:
    """J at one order. Functions are arrays of Legendre coefficients, shape (cells, order)."""

    def __init__(self, assembly: Assembly, order: int) -> None:
        self.mesh, self.tree, self.order = assembly.mesh, assembly.tree, order
        self.lags, self.is_long = assembly.lags, assembly.is_long
        self.weights = assembly.weights(order)
        self.kernel = np.ascontiguousarray(assembly.kernel[:, :order])  # K on each cell, which is J 1

    @property
    def uses_fft(self) -> bool:
        """Whether applying J takes an FFT. A solve that is exact never applies J."""
        return bool(self.is_long.any())

    @cached_property
    def spectra(self) -> list[tuple[int, int, Array]]:
        """For each long level: the level, its FFT length, and the weights' transform."""
        spectra = []
        for level in np.flatnonzero(self.is_long):
            start, count, offset = self.mesh.starts[level], self.mesh.counts[level], self.tree.offsets[level]
            last = self.lags.weights[self.lags.starts[level] + self.lags.counts[level] - 1]
            weights = self.weights.pairs[offset : last + 1]
            # Wrapping around may spoil the cells before the block, whose sums are not used.
            length = scipy.fft.next_fast_len(int(max(count, count + len(weights) - start)), real=True)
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
            far[offset + start : offset + count] = scipy.fft.irfft(transform, length, axis=0, overwrite_x=True)[
                start:count
            ]
        out = np.zeros(v.shape)
        _sum_on_cells(tree, self.lags, self.is_long, self.weights, values, far, out)
        return out


@kernel_in_place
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


@kernel_in_place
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


@inline_in_place
def add_product(matrices: Array, matrix: int, vectors: Array, vector: int, out: Array, row: int) -> None:
    """out[row] += matrices[matrix] @ vectors[vector], by index because slices are slow in kernels."""
    order = matrices.shape[1]
    # One row is too short to keep the processor busy, so two go together.
    for pair in range((order + 1) // 2):
        m, other = 2 * pair, min(2 * pair + 1, order - 1)  # At an odd order, the last row is taken twice.
        first, second = out[row, m], out[row, other]
        for n in range(order):
            first += matrices[matrix, m, n] * vectors[vector, n]
            second += matrices[matrix, other, n] * vectors[vector, n]
        out[row, m], out[row, other] = first, second


@inline_in_place
def left_value(vectors: Array, row: int) -> float:
    total = 0.0
    for n in range(vectors.shape[1]):
        total += vectors[row, n] if n % 2 == 0 else -vectors[row, n]
    return total


@kernel_in_place
def _coarsen(nodes: Indices, up: Array, values: Array) -> None:
    """Add each node's projection to its parent: cut cells first, then level by level."""
    for of_cut_cells in range(1, -1, -1):
        for node in range(values.shape[0]):
            if nodes[node, PARENT] >= 0 and (nodes[node, TRANSFER] >= 2) == (of_cut_cells == 1):
                add_product(up, nodes[node, TRANSFER], values, node, values, nodes[node, PARENT])


@inline_in_place
def add_correction(correction: Array, transfer: int, origin: float, seam: float, out: Array, row: int) -> None:
    """Correct a cut cell's share of the far sum, given v at 0 and at the seam with the near cells."""
    for m in range(out.shape[1]):
        out[row, m] += correction[transfer, 0, m] * origin + correction[transfer, 1, m] * seam


@inline_in_place
def _add_far(lags: Lags, pairs: Array, level: int, offset: int, node: int, values: Array, far: Array) -> None:
    """The far sum of one node, term by term."""
    entry = lags.starts[level]
    while lags.weights[entry] <= node:
        add_product(pairs, lags.weights[entry], values, node - (lags.weights[entry] - offset), far, node)
        entry += 1


@inline_in_place
def _remove_near(pairs: Array, offset: int, node: int, values: Array, far: Array) -> None:
    """Turn a node's sum over all lags into its far sum."""
    for lag in range(min(NEAR, node - offset) + 1):
        for m in range(far.shape[1]):
            for n in range(far.shape[1]):
                far[node, m] -= pairs[offset + lag, m, n] * values[node - lag, n]


@kernel_in_place
def _sum_on_cells(
    tree: CellTree, lags: Lags, is_long: Mask, weights: Weights, values: Array, far: Array, out: Array
) -> None:
    """Add J v to `out`. On long levels, `far` comes with the FFT's sum over all lags."""
    _, offsets, cells, nodes, near, _ = tree
    for i in range(out.shape[0]):
        level, node = cells[i, LEVEL], cells[i, NODE]
        whole, first, end = offsets[level] + cells[i, INDEX], cells[i, NEAR_START], cells[i + 1, NEAR_START]
        # The FFT's sum is the answer unless this cell or its neighbour is cut, or of another width.
        if not (is_long[level] and node == whole and end - first == NEAR + 1 <= cells[i, INDEX]):
            if i == 0 or nodes[cells[i - 1, NODE], PARENT] != whole:  # once for all cuts of a whole cell
                if is_long[level]:
                    _remove_near(weights.pairs, offsets[level], whole, values, far)
                else:
                    _add_far(lags, weights.pairs, level, offsets[level], whole, values, far)
            for entry in range(first, end):
                add_product(weights.pairs, near[entry, WEIGHT], values, near[entry, SOURCE], out, i)
        if node == whole:
            for m in range(out.shape[1]):
                out[i, m] += far[whole, m]
        else:
            transfer, seam = nodes[node, TRANSFER], left_value(values, near[end - 1, SOURCE])
            add_product(weights.down, transfer, far, whole, out, i)
            add_correction(weights.correction, transfer, left_value(values, offsets[level]), seam, out, i)
