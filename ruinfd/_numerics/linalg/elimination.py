"""Gaussian elimination for (killing − local + rate·J) v = f, in one sweep from left to right.

The convolution looks left only, and the stencils look right through one number. So once the cells up to an edge are
eliminated, v on each of them is  a + b·t,  with t the value at that edge. The tree keeps a and b for every finished
node, relative to the node's own right edge, together with its left value  τ + ρ·t.  Nothing N×N is formed.

b is found as 1 − g, where g solves the equation with the right side that the constant 1 gives. As in the
Grassmann–Taksar–Heyman algorithm for Markov chains, no large terms cancel, so tiny cells and tiny values keep their
digits.

On a long level the far sum is taken on ever coarser levels as the lag grows, as in the fast multipole method. The
sweep is then an approximate inverse, for GMRES.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..compiled import inline, kernel
from ..galerkin.convolution import Convolution, Weights, add_product, left_value
from ..galerkin.stencils import Stencils
from ..galerkin.tree import (
    INDEX,
    IS_LAST,
    LEVEL,
    NEAR,
    NEAR_START,
    NODE,
    PARENT,
    SOURCE,
    TOP_COUNT,
    TRANSFER,
    WEIGHT,
    Tree,
)


class Factors(NamedTuple):
    """What the elimination keeps for every right side. Column p of a node's row is its left value."""

    inverse: Array  # (cells, p, p): each cell's pivot, inverted
    loss: Array  # (cells, p): g
    gain: Array  # (nodes, p + 1): b and ρ
    earlier_gain: Array  # (nodes, p + 1): the parent's b and ρ before this node joined it
    far_gain: Array  # (nodes, p): the far sum's part in t


def empty_factors(tree: Tree, order: int) -> Factors:
    cells, nodes = len(tree.cells) - 1, len(tree.nodes)
    gain = np.zeros((nodes, order + 1))
    gain[:, order] = 1.0
    return Factors(
        np.empty((cells, order, order)), np.empty((cells, order)), gain, np.empty_like(gain), np.zeros((nodes, order))
    )


def coarse_depths(jumps: Convolution) -> Indices:
    """For each level, on how many coarser ones it takes its far sum: up to the first that is short."""
    depth = np.zeros(jumps.reach.size, np.int64)
    short, long = np.flatnonzero(jumps.reach <= TOP_COUNT), np.flatnonzero(jumps.is_long)
    depth[long] = short[short.searchsorted(long)] - long
    return depth


class Elimination:
    """Factorises once, for any number of right sides. Functions have the shape (cells, order).

    `killing` holds a matrix for each cell, or one for all. If `pinned`, v(0) is given in place of one equation.
    """

    def __init__(self, stencils: Stencils, jumps: Convolution, rate: float, killing: Array, pinned: bool) -> None:
        self.pinned, self.is_exact = pinned, rate == 0 or not jumps.is_long.any()
        depth = np.zeros(jumps.reach.size, np.int64) if self.is_exact else coarse_depths(jumps)
        factors = empty_factors(jumps.tree, jumps.order)
        self._system = (jumps.tree, jumps.reach, depth, jumps.weights, stencils, factors, killing, float(rate))
        self.of_one = rate * jumps.kernel + killing[:, :, 0]  # the right side that the constant 1 gives
        self.complement = factors.loss  # on each cell, 1 − v for no right side and v = 1 at the cell's right edge
        _eliminate(*self._system, self.of_one, 1.0 if pinned else np.nan, True, self.complement)

    def forward(self, right_side: Array, boundary: float) -> Array:
        """On each cell, the solution if v were 0 at the cell's right edge."""
        a = np.empty(right_side.shape)
        _eliminate(*self._system, right_side, float(boundary) if self.pinned else np.nan, False, a)
        return a

    def backward(self, a: Array, beyond: float) -> Array:
        """Turns the result of `forward` into v, in place, given the value `beyond` the last cell."""
        _substitute(self.complement, float(beyond), a)
        return a


@inline
def _invert(matrices: Array, i: int, swaps: Indices) -> None:
    """Gauss–Jordan in place, with row pivoting."""
    order = swaps.size
    for k in range(order):
        best = k
        for m in range(k + 1, order):
            if abs(matrices[i, m, k]) > abs(matrices[i, best, k]):
                best = m
        swaps[k] = best
        for n in range(order):
            matrices[i, k, n], matrices[i, best, n] = matrices[i, best, n], matrices[i, k, n]
        pivot = 1.0 / matrices[i, k, k]
        matrices[i, k, k] = 1.0
        for n in range(order):
            matrices[i, k, n] *= pivot
        for m in range(order):
            if m != k:
                factor = matrices[i, m, k]
                matrices[i, m, k] = 0.0
                for n in range(order):
                    matrices[i, m, n] -= factor * matrices[i, k, n]
    for k in range(order - 1, -1, -1):
        for m in range(order):
            matrices[i, m, k], matrices[i, m, swaps[k]] = matrices[i, m, swaps[k]], matrices[i, m, k]


@inline
def _add_source(
    pairs: Array, weight: int, state: Array, gain: Array, source: int, t: float, work: Array, out: Array, row: int
) -> float:
    """Add the action of a finished node whose right value is t; return its left value."""
    order = out.shape[1]
    for n in range(order):
        work[0, n] = state[source, n] + gain[source, n] * t
    add_product(pairs, weight, work, 0, out, row)
    return state[source, order] + gain[source, order] * t


@kernel
def _eliminate(
    tree: Tree,
    reach: Indices,
    depth: Indices,
    weights: Weights,
    stencils: Stencils,
    factors: Factors,
    killing: Array,
    rate: float,
    right_side: Array,
    boundary: float,
    factorise: bool,
    out: Array,
) -> None:
    """Write each cell's `a` to `out`. To `factorise`, pass the right side and boundary value of the constant 1.

    `boundary` is v(0), or NaN if the equation holds there too. Level l takes its far sum on depth[l] coarser levels.
    """
    _, offsets, cells, nodes, near, _ = tree
    pairs, down, up, mend = weights
    own, before, lift = stencils
    inverse, _, gain, earlier_gain, far_gain = factors
    order = out.shape[1]
    state, far = np.zeros((nodes.shape[0], order + 1)), np.zeros((nodes.shape[0], order))
    work, history, swaps = np.empty((1, order)), np.empty((1, order)), np.empty(order, np.int64)
    for i in range(out.shape[0]):
        level, k, node = cells[i, LEVEL], cells[i, INDEX], cells[i, NODE]
        whole = offsets[level] + k
        for m in range(order):
            history[0, m] = 0.0

        # The sum over finished cells, with the value at this cell's left edge taken as 0.
        if rate != 0.0:
            new_level = i == 0 or cells[i - 1, LEVEL] != level
            if new_level or cells[i - 1, INDEX] != k:
                for rise in range(depth[level], -1, -1):
                    index, offset = k >> rise, offsets[level + rise]
                    if index <= NEAR or not (new_level or index << rise == k):
                        continue
                    at, inherits = offset + index, rise < depth[level] and index // 2 > NEAR
                    last = 2 * NEAR + index % 2 if inherits else min(index, reach[level + rise] - 1)
                    for m in range(order):
                        far[at, m] = 0.0
                        if factorise:
                            far_gain[at, m] = 0.0
                    t, t_gain = 0.0, 1.0
                    for lag in range(NEAR + 1, last + 1):
                        t = _add_source(pairs, offset + lag, state, gain, at - lag, t, work, far, at)
                        if factorise:
                            for n in range(order):
                                work[0, n] = gain[at - lag, n] * t_gain
                            add_product(pairs, offset + lag, work, 0, far_gain, at)
                            t_gain *= gain[at - lag, order]
                    if inherits:
                        parent = nodes[at, PARENT]
                        for n in range(order):
                            work[0, n] = far[parent, n] + far_gain[parent, n] * t
                        add_product(down, index % 2, work, 0, far, at)
                        if factorise:
                            for n in range(order):
                                work[0, n] = far_gain[parent, n] * t_gain
                            add_product(down, index % 2, work, 0, far_gain, at)
            t = seam = 0.0
            for entry in range(cells[i, NEAR_START] + 1, cells[i + 1, NEAR_START]):
                t = _add_source(pairs, near[entry, WEIGHT], state, gain, near[entry, SOURCE], t, work, history, 0)
                seam = left_value(work, 0)
            if node == whole:
                for m in range(order):
                    history[0, m] += far[whole, m] + far_gain[whole, m] * t
            else:
                transfer = nodes[node, TRANSFER]
                for m in range(order):
                    work[0, m] = far[whole, m] + far_gain[whole, m] * t
                add_product(down, transfer, work, 0, history, 0)
                for source in range(whole - NEAR - 1, offsets[level], -1):
                    t = state[source, order] + gain[source, order] * t
                for m in range(order):
                    work[0, m] = state[offsets[level], m] + gain[offsets[level], m] * t
                origin = left_value(work, 0)
                for m in range(order):
                    history[0, m] += mend[transfer, 0, m] * origin + mend[transfer, 1, m] * seam
        inflow = 0.0
        if i > 0:
            for n in range(order):
                inflow += before[i, n] * out[i - 1, n]
        for m in range(order):
            work[0, m] = right_side[i, m] - rate * history[0, m] + lift[m] * inflow

        if factorise:
            weight, block = near[cells[i, NEAR_START], WEIGHT], min(i, len(killing) - 1)
            for m in range(order):
                # What the finished cells add for a unit value at the left edge follows from the constant solution.
                feedback = work[0, m] - rate * pairs[weight, m, 0] - killing[block, m, 0]
                for n in range(order):
                    inverse[i, m, n] = rate * pairs[weight, m, n] - own[i, m, n] + (-feedback if n % 2 else feedback)
                    inverse[i, m, n] += killing[block, m, n]
        scale = 1.0
        if i == 0 and boundary == boundary:
            # Keep the equations against polynomials that vanish at 0, and put the boundary value in place of the last.
            # That row is scaled like the others, or pivoting would depend on the unit of time.
            scale = abs(inverse[0, order - 1, order - 1]) + 1e-100 if factorise else 1.0
            for m in range(order - 1, -1, -1):
                work[0, m] = work[0, m] - lift[m] * work[0, 0] if m else boundary
                for n in range(order if factorise else 0):
                    inverse[0, m, n] = inverse[0, m, n] - lift[m] * inverse[0, 0, n] if m else scale * (1 - 2 * (n % 2))
        if factorise:
            _invert(inverse, i, swaps)
            for m in range(order):
                inverse[i, m, 0] *= scale
        for m in range(order):
            out[i, m] = 0.0
        add_product(inverse, i, work, 0, out, i)

        # Record the cell, and merge it into its ancestors as far as it finishes them.
        for m in range(order):
            state[node, m] = out[i, m]
        state[node, order] = left_value(out, i)
        if factorise:
            for m in range(order + 1):
                gain[node, m] = (1.0 if m == 0 or m == order else 0.0) - state[node, m]
        while rate != 0.0 and nodes[node, PARENT] >= 0:
            parent, transfer = nodes[node, PARENT], nodes[node, TRANSFER]
            if factorise:
                for m in range(order + 1):
                    earlier_gain[node, m] = gain[parent, m]
                    gain[parent, m] *= gain[node, order]
                for m in range(order):
                    for n in range(order):
                        gain[parent, m] += up[transfer, m, n] * gain[node, n]
            for m in range(order + 1):
                state[parent, m] += earlier_gain[node, m] * state[node, order]
            for m in range(order):
                total = 0.0
                for n in range(order):
                    total += up[transfer, m, n] * state[node, n]
                state[parent, m] += total
            if not nodes[node, IS_LAST]:
                break
            node = parent


@kernel
def _substitute(loss: Array, beyond: float, a: Array) -> None:
    """Turn each cell's `a` into v, from right to left, given the value `beyond` the last cell."""
    t = beyond
    for i in range(a.shape[0] - 1, -1, -1):
        for m in range(a.shape[1]):
            a[i, m] -= loss[i, m] * t
        step = left_value(a, i)
        a[i, 0] += t
        t += step
