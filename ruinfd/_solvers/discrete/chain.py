"""A step function v(x) as the measure of its jumps, carried through periods with every rounding in one direction.

A jump of v at j becomes, one period earlier, a jump at (j + Z)/g, and the jump at 0 makes up the rest. Large jumps
keep their exact places, in a tree that grows from 0 and from the source's jumps. The countless small ones are rounded
to a fine lattice. For a probability of ruin, rounding them up gives an upper bound and rounding down a lower one.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ..._base.types import Array, Indices
from ..._numerics.compiled import kernel
from ..._numerics.galerkin.mesh import runs

_MOST_NODES = 1_500_000
# Lattice arithmetic that is off by less than this many steps is exact, and was only rounded as a float.
_FUZZ = 1e-8
_SAME_PLACE = 1e-13  # of the top: places that differ by rounding alone
_MERGING_PATHS = 30  # so many paths below the least size may add up to one jump above it
_NEAR_MISS = 1e-3  # of the top: four steps of the first lattice
_DIRECT_SHIFTS = 200  # With more distinct amounts, the convolution goes by FFT.
_STRETCH = 2048  # sums that stay in the fastest cache


class JumpTree(NamedTuple):
    """Node 0 is the jump at 0, and the source's jumps follow. Link k takes `parent[k]` to `child[k]` by `atom[k]`."""

    places: Array
    parent: Indices
    child: Indices
    atom: Indices


def grow_tree(
    roots: Array, sizes: Array, values: Array, probabilities: Array, growth: float, least: float, depth: int, top: float
) -> JumpTree:
    """The jumps of size `least` or more that lie below `top`, within `depth` periods of the roots."""
    by_weight = np.argsort(-probabilities)
    places, links = [roots], [(np.empty(0, np.int64),) * 3]
    first, resolution = 0, _SAME_PLACE * top
    # Without interest, the same claims in any order lead to one place, so unlikely paths can add up to a large jump.
    slack = _MERGING_PATHS if growth == 1 else 1
    for _ in range(depth):
        count = (-probabilities[by_weight]).searchsorted(-least / slack / np.maximum(sizes, 1e-300), side="right")
        if not 0 < count.sum() <= 4 * _MOST_NODES or first > _MOST_NODES:
            break
        parent, atom = np.repeat(np.arange(sizes.size), count), by_weight[runs(0 * count, count)]
        landed = (places[-1][parent] + values[atom]) / growth
        # A jump that just fails to survive is linked to node 0, which is reset. Rounded up, it might have survived.
        fails = (landed <= 0) & (landed > -_NEAR_MISS * top)
        links.append((first + parent[fails], 0 * parent[fails], atom[fails]))
        inside = (landed > 0) & (landed < top)
        parent, atom, landed = parent[inside], atom[inside], landed[inside]
        _, example, child = np.unique(np.rint(landed / resolution), return_index=True, return_inverse=True)
        weights = np.bincount(child, sizes[parent] * probabilities[atom])
        large = weights >= least
        kept, after = large[child], first + sizes.size
        links.append((first + parent[kept], after + (large.cumsum() - 1)[child[kept]], atom[kept]))
        places.append(landed[example[large]])
        first, sizes = after, weights[large]
    return JumpTree(np.concatenate(places), *map(np.concatenate, zip(*links, strict=True)))


class Chain:
    """The jumps' sizes: `large` on the tree and `small` on the lattice k·step − nudge, which begins at k = `first`.

    `direction` is 1 to round up and −1 to round down. Jumps beyond `top` are moved down to it. Beyond them all, v is
    `level`.
    """

    def __init__(
        self,
        tree: JumpTree,
        values: Array,
        probabilities: Array,
        growth: float,
        top: float,
        nudge: float,
        step: float,
        direction: int,
    ) -> None:
        self.tree, self.growth, self.nudge, self.step, self.direction = tree, growth, nudge, step, direction
        self.last = math.ceil(top / step)
        # `small` is a window on one of two arrays that take turns, since fresh memory costs more than the sums do.
        self._store, self._spare = np.zeros((2, self.last + 1))
        self.large, self.small, self.first = np.zeros(tree.places.size), self._store[:1], 0
        shifts = self.rounded(values / step)
        self.lowest = int(shifts.min())
        self.shifts, index = np.unique(shifts - self.lowest, return_inverse=True)
        self.masses = np.bincount(index, probabilities)
        self.node_cells = self.cells(tree.places)
        landed, self.link_masses = self.node_cells[tree.parent] + shifts[tree.atom], probabilities[tree.atom]
        self.link_cells = np.where(landed > 0, self._divided(landed), -1)
        self._spectrum = np.empty(0, complex)
        self.level = 0.0
        self.dropped = 0.0  # the total size of the tiny jumps left out at either end

    def rounded(self, steps: Array) -> Indices:
        return (self.direction * np.ceil(self.direction * steps - _FUZZ)).astype(np.int64)

    def cells(self, places: Array) -> Indices:
        return np.minimum(self.rounded((places + self.nudge) / self.step), self.last)

    def add(self, first: int, small: Array) -> None:
        low, high = min(first, self.first), max(first + small.size, self.first + self.small.size)
        self._store[low : self.first] = self._store[self.first + self.small.size : high] = 0.0
        self._store[first : first + small.size] += small
        self.first, self.small = low, self._store[low:high]

    def deposit(self, cells: Indices, sizes: Array) -> None:
        used = cells[sizes != 0]
        if used.size:
            self.add(int(used.min()), np.zeros(1))
            self.add(int(used.max()), np.zeros(1))
            _scatter(self.small, cells - self.first, sizes)

    def _by_fft(self) -> Array:
        size = self.small.size + int(self.shifts[-1])
        if 2 * (self._spectrum.size - 1) < size:
            length = 2 * scipy.fft.next_fast_len(int(0.6 * size) + 1, real=True)
            self._spectrum = scipy.fft.rfft(np.bincount(self.shifts, self.masses), length)
        length = 2 * (self._spectrum.size - 1)
        return scipy.fft.irfft(scipy.fft.rfft(self.small, length) * self._spectrum, length)[:size]

    def _divided(self, cells: Indices) -> Indices:
        return np.minimum(self.rounded(cells / self.growth), self.last)

    def advance(self, below_zero: float, factor: float, tiny: float) -> None:
        """One period back: v(x) becomes factor·E v(g·x − Z), with v = `below_zero` for x < 0.

        Jumps that add up to less than `tiny` are dropped at either end, and counted.
        """
        tree, large = self.tree, self.large
        large[0] = below_zero - self.level - large[1:].sum() - self.small.sum()
        self.level *= factor
        if abs(large[0]) < tiny:
            self.dropped, large[0] = self.dropped + abs(large[0]), 0.0
        # All jumps go through the lattice, and then those that have a place in the tree are taken out again.
        self.deposit(self.node_cells, large)
        small, shifts, masses = self.small, self.shifts, factor * self.masses
        if shifts.size > _DIRECT_SHIFTS:
            small, shifts, masses = self._by_fft(), np.zeros(1, np.int64), np.array([factor])
        first = self.first + self.lowest
        low, high = self._divided(np.array([max(first, 1), max(first + small.size + shifts[-1], 1)])).tolist()
        self._store, self._spare = self._spare, self._store
        moved = self._store[low : high + 1]
        _move(small, shifts, masses, first, 1 / self.growth, 1 - _FUZZ if self.direction > 0 else _FUZZ, low, moved)
        linked = factor * large[tree.parent] * self.link_masses
        _scatter(moved, self.link_cells - low, -linked)
        self.large = np.bincount(tree.child, linked, large.size).astype(float)
        moved[0] *= low > 0
        start, end, dropped = _trimmed(moved, tiny)
        self.first, self.small, self.dropped = low + start, moved[start:end], self.dropped + dropped

    def stop_at(self, node: int) -> None:
        """v becomes 0 from this node's place on."""
        place = self.tree.places[node]
        is_beyond = self.tree.places >= place
        beyond = self.small[max(math.ceil((place + self.nudge) / self.step - _FUZZ) - self.first, 0) :]
        total = self.level + self.large[is_beyond].sum() + beyond.sum()
        self.level = self.large[is_beyond] = beyond[:] = 0.0
        self.large[node] = total

    def tails(self, cells: Indices) -> Array:
        """The sum of the small jumps from each of the rising `cells` on."""
        return _tails(self.small, cells - self.first)

    def marks(self, quantum: float) -> Indices:
        """Cells with small jumps of no more than `quantum` between any two, the last cell included."""
        return self.first + _marks(self.small, quantum)


@kernel
def _scatter(small: Array, cells: Indices, sizes: Array) -> None:
    for k in range(cells.size):
        if 0 <= cells[k] < small.size:
            small[cells[k]] += sizes[k]


@kernel
def _tails(small: Array, cells: Indices) -> Array:
    out, total, end = np.empty(cells.size), 0.0, small.size
    for k in range(cells.size - 1, -1, -1):
        start = min(end, max(0, cells[k]))
        for i in range(start, end):
            total += small[np.uint64(i)]
        out[k], end = total, start
    return out


@kernel
def _marks(small: Array, quantum: float) -> Indices:
    out, count, total = np.empty(small.size, np.int64), 0, 0.0
    for i in range(small.size):
        total += abs(small[i])
        if total > quantum or i == small.size - 1:
            out[count], count, total = i, count + 1, 0.0
    return out[:count]


@kernel
def _move(
    small: Array, shifts: Indices, masses: Array, first: int, shrink: float, offset: float, low: int, out: Array
) -> None:
    """Convolve, then add the sum for each cell k > 0 to the cell floor(k·shrink + offset). `out` begins at `low`."""
    for i in range(out.size):
        out[i] = 0.0
    sums, total = np.empty(_STRETCH), small.size + shifts[-1]
    for start in range(max(0, 1 - first), total, sums.size):  # in stretches that stay in the cache
        count = min(sums.size, total - start)
        for i in range(count):
            sums[i] = 0.0
        for k in range(shifts.size):
            skipped = max(0, shifts[k] - start)
            source = small[start + skipped - shifts[k] : max(0, start + count - shifts[k])]
            target, mass = sums[skipped:], masses[k]
            for i in range(source.size):
                target[i] += mass * source[i]
        for i in range(count):
            out[np.uint64(min(out.size - 1, int((first + start + i) * shrink + offset) - low))] += sums[i]


@kernel
def _trimmed(small: Array, tiny: float) -> tuple[int, int, float]:
    start, end, low, high = 0, small.size, 0.0, 0.0
    while start < end - 1 and low + abs(small[start]) < tiny:
        low += abs(small[start])
        start += 1
    while start < end - 1 and high + abs(small[end - 1]) < tiny:
        end -= 1
        high += abs(small[end])
    return start, end, low + high
