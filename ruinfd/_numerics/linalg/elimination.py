"""Gaussian elimination for (killing − local + rate·J) v = f, in one pass from left to right.

The convolution looks left only, and the stencils look right through one number. So once the cells up to an edge are
eliminated, v on each of them is  a + b·t,  with t the value at that edge: a particular solution and a homogeneous
one. The tree keeps a and b for every finished node, relative to the node's own right edge, together with its left
value  τ + ρ·t.  Nothing N×N is formed.

b is found from its complement g = 1 − b, which solves the equation with the right side that the constant 1 gives. As
in the Grassmann–Taksar–Heyman algorithm for Markov chains, no large terms cancel, so tiny cells and tiny values keep
their digits.

Lags with no weight are skipped, and t crosses them on the coarsest nodes that fit. Where too many lags are left, the
far sum is taken on ever coarser levels as the lag grows, as in the fast multipole method. The elimination is then an
approximate inverse, for GMRES.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..compiled import inline_in_place, kernel_in_place, spliced
from ..galerkin.convolution import Convolution, Weights, add_correction, add_product, left_value
from ..galerkin.lags import Lags
from ..galerkin.stencils import Stencils
from ..galerkin.tree import INDEX, IS_LAST, LEVEL, NEAR, NEAR_START, NODE, PARENT, SOURCE, TRANSFER, WEIGHT
from .walk import needs_far_sum, own_lags, plan_walk, widest_node

# The least scale of the row that pins v(0), for a first cell whose other rows are zero.
_LEAST_SCALE = 1e-100


class _Jumps(NamedTuple):
    """The links of the tree, and the weights of J."""

    offsets: Indices
    cells: Indices
    nodes: Indices
    near: Indices
    depth: Indices
    lags: Lags
    weights: Weights


class _Terms(NamedTuple):
    """The rest of the equation."""

    stencils: Stencils
    killing: Array
    rate: float
    pinned: bool


class _Factors(NamedTuple):
    """What is kept for every right side."""

    inverse: Array  # (cells, p, p): each cell's pivot, inverted
    earlier: Array  # (nodes, p + 1): the parent's b and ρ before this node joined it
    swaps: Indices  # (p,): room for the row exchanges of one inversion


class _Finished(NamedTuple):
    """v and the far sums on the nodes so far, each as a part without t and a part in t."""

    particular: Array  # (nodes, p + 1): a and τ
    homogeneous: Array  # (nodes, p + 1): b and ρ
    far: Array  # (nodes, p), where t is the value at the seam between the far cells and the near ones
    far_homogeneous: Array
    work: Array  # (1, p): room for one cell's coefficients


class Elimination:
    """Factorises once, for any number of right sides. Functions have the shape (cells, order).

    `killing` holds a matrix for each cell, or one for all. If `pinned`, v(0) is given in place of one equation.
    Unless `is_exact`, solutions are approximate and need GMRES.
    """

    def __init__(self, stencils: Stencils, jumps: Convolution, rate: float, killing: Array, pinned: bool) -> None:
        tree, order, nodes = jumps.tree, jumps.order, len(jumps.tree.nodes)
        self.pinned = pinned
        self.is_exact, depth = plan_walk(jumps, rate)
        self._jumps = _Jumps(tree.offsets, tree.cells, tree.nodes, tree.near, depth, jumps.lags, jumps.weights)
        self._terms = _Terms(stencils, killing, float(rate), bool(pinned))
        self._factors = _Factors(np.empty(stencils.own.shape), np.empty((nodes, order + 1)), np.empty(order, np.int64))
        particular, homogeneous = np.zeros((2, nodes, order + 1))
        homogeneous[:, order] = 1.0
        far, far_homogeneous = np.zeros((2, nodes, order))
        self._finished = _Finished(particular, homogeneous, far, far_homogeneous, np.empty((1, order)))
        self.of_one = rate * jumps.kernel + killing[:, :, 0]  # the right side that the constant 1 gives
        # On each cell, 1 − v for no right side and v = 1 at the cell's right edge.
        self.complement = self._run(self.of_one, 1.0, factorise=True)

    def forward(self, right_side: Array, boundary: float) -> Array:
        """On each cell, the solution if v were 0 at the cell's right edge."""
        return self._run(right_side, float(boundary), factorise=False)

    def backward(self, a: Array, beyond: float) -> Array:
        """Turns the result of `forward` into v, in place, given the value `beyond` the last cell."""
        _substitute(self.complement, float(beyond), a)
        return a

    def _run(self, right_side: Array, boundary: float, factorise: bool) -> Array:
        a = np.zeros(right_side.shape)
        self._finished.particular.fill(0.0)
        _eliminate(self._jumps, self._terms, self._factors, self._finished, right_side, boundary, factorise, a)
        return a


@kernel_in_place
def _eliminate(
    jumps: _Jumps,
    terms: _Terms,
    factors: _Factors,
    finished: _Finished,
    right_side: Array,
    boundary: float,
    factorise: bool,
    a: Array,
) -> None:
    """Fill in `a`, which starts as zeros. To `factorise`, pass the right side and boundary value of the constant 1."""
    cells, pairs, work = jumps.cells, jumps.weights.pairs, finished.work
    for i in range(a.shape[0]):
        if terms.rate != 0.0:
            level = cells[i, LEVEL]
            for rise in range(jumps.depth[level], -1, -1):
                if needs_far_sum(cells, i, rise):
                    index = cells[i, INDEX] >> rise
                    last = own_lags(index, rise < jumps.depth[level])
                    _far_sum(jumps, finished, level + rise, index, last, factorise)
            _history(jumps, finished, i, a)
        _reduced_right_side(terms, right_side, a, i, work)
        scale, is_pinned = 1.0, terms.pinned and i == 0
        if factorise:
            _pivot(terms, pairs, jumps.near[cells[i, NEAR_START], WEIGHT], work, i, factors.inverse)
            if is_pinned:
                scale = _pin_pivot(terms.stencils.lift, factors.inverse)
            invert(factors.inverse, i, factors.swaps)
        if is_pinned:
            _pin_right_side(terms.stencils.lift, boundary, work)
            for m in range(a.shape[1]):
                factors.inverse[0, m, 0] *= scale
        add_product(factors.inverse, i, work, 0, a, i)
        if terms.rate != 0.0:
            _record(a, i, finished, cells[i, NODE], factorise)
            _merge_into_ancestors(jumps.nodes, jumps.weights.up, factors.earlier, finished, cells[i, NODE], factorise)


@inline_in_place
def _evaluate(constant: Array, slope: Array, node: int, t: float, work: Array) -> None:
    for n in range(work.shape[1]):
        work[0, n] = constant[node, n] + slope[node, n] * t


@inline_in_place
def _cross(offsets: Indices, a: Array, b: Array, level: int, start: int, end: int) -> tuple[float, float]:
    """τ and ρ of the cells from `start` up to `end` of a level, taken together."""
    tau, rho, left = 0.0, 1.0, a.shape[1] - 1
    while end > start:
        node, end = widest_node(offsets, level, start, end)
        tau, rho = a[node, left] + b[node, left] * tau, b[node, left] * rho
    return tau, rho


@spliced
def _far_sum(jumps: _Jumps, finished: _Finished, level: int, index: int, last: int, factorise: bool) -> None:
    """J on one node from the cells beyond its near ones: lag by lag up to `last`, then from its parent's far sum."""
    a, b, far, far_homogeneous, work = finished
    offset, order = jumps.offsets[level], work.shape[1]
    node, entry = offset + index, jumps.lags.starts[level]
    for m in range(order):
        far[node, m] = 0.0
        if factorise:
            far_homogeneous[node, m] = 0.0
    # v is t + t_slope·(its value at the seam) at the left edge of the cell `crossed`.
    t, t_slope, crossed = 0.0, 1.0, index - NEAR
    while True:
        lag = min(jumps.lags.weights[entry] - offset, last + 1)
        if lag > index:
            return
        if index - lag + 1 < crossed:
            tau, rho = _cross(jumps.offsets, a, b, level, index - lag + 1, crossed)
            t, t_slope = tau + rho * t, rho * t_slope
        if lag > last:
            break
        source = node - lag
        _evaluate(a, b, source, t, work)
        add_product(jumps.weights.pairs, offset + lag, work, 0, far, node)
        if factorise:
            _add_scaled(jumps.weights.pairs, offset + lag, b, source, t_slope, far_homogeneous, node)
        t, t_slope = a[source, order] + b[source, order] * t, b[source, order] * t_slope
        entry, crossed = entry + 1, index - lag
    parent = jumps.nodes[node, PARENT]
    _evaluate(far, far_homogeneous, parent, t, work)
    add_product(jumps.weights.down, index % 2, work, 0, far, node)
    if factorise:
        _add_scaled(jumps.weights.down, index % 2, far_homogeneous, parent, t_slope, far_homogeneous, node)


@inline_in_place
def _add_scaled(matrices: Array, matrix: int, vectors: Array, vector: int, factor: float, out: Array, row: int) -> None:
    """out[row] += factor · matrices[matrix] @ vectors[vector], on the coefficients alone."""
    for m in range(matrices.shape[1]):
        total = 0.0
        for n in range(matrices.shape[1]):
            total += matrices[matrix, m, n] * vectors[vector, n]
        out[row, m] += factor * total


@spliced
def _history(jumps: _Jumps, finished: _Finished, i: int, out: Array) -> None:
    """Add to out[i] what the finished cells give to J v on cell i, if v is 0 at its left edge."""
    a, b, far, far_homogeneous, work = finished
    cells, near, order = jumps.cells, jumps.near, out.shape[1]
    t = 0.0
    for entry in range(cells[i, NEAR_START] + 1, cells[i + 1, NEAR_START]):
        source = near[entry, SOURCE]
        _evaluate(a, b, source, t, work)
        add_product(jumps.weights.pairs, near[entry, WEIGHT], work, 0, out, i)
        t = a[source, order] + b[source, order] * t
    level, index = cells[i, LEVEL], cells[i, INDEX]
    if index <= NEAR:
        return
    whole = jumps.offsets[level] + index
    if cells[i, NODE] == whole:
        for m in range(order):
            out[i, m] += far[whole, m] + far_homogeneous[whole, m] * t
        return
    # A cut cell takes its share of the whole cell's far sum, corrected for the jumps of v at the seam and at 0.
    transfer, seam = jumps.nodes[cells[i, NODE], TRANSFER], left_value(work, 0)
    _evaluate(far, far_homogeneous, whole, t, work)
    add_product(jumps.weights.down, transfer, work, 0, out, i)
    tau, rho = _cross(jumps.offsets, a, b, level, 1, index - NEAR)
    _evaluate(a, b, jumps.offsets[level], tau + rho * t, work)
    add_correction(jumps.weights.correction, transfer, left_value(work, 0), seam, out, i)


@inline_in_place
def _reduced_right_side(terms: _Terms, right_side: Array, a: Array, i: int, work: Array) -> None:
    """Put in `work` the right side of cell i less what the finished cells give. Takes the history out of a[i]."""
    inflow = 0.0
    if i > 0:
        for n in range(a.shape[1]):
            inflow += terms.stencils.before[i, n] * a[i - 1, n]
    for m in range(a.shape[1]):
        work[0, m] = right_side[i, m] - terms.rate * a[i, m] + terms.stencils.lift[m] * inflow
        a[i, m] = 0.0


@inline_in_place
def _pivot(terms: _Terms, pairs: Array, weight: int, of_one: Array, i: int, out: Array) -> None:
    """Cell i's own block, plus what the finished cells give back for the value at its left edge.

    That feedback follows from `of_one`, the reduced right side of the constant solution.
    """
    killing, rate, block = terms.killing, terms.rate, min(i, terms.killing.shape[0] - 1)
    for m in range(out.shape[1]):
        feedback = of_one[0, m] - rate * pairs[weight, m, 0] - killing[block, m, 0]
        for n in range(out.shape[1]):
            out[i, m, n] = rate * pairs[weight, m, n] - terms.stencils.own[i, m, n] + (-feedback if n % 2 else feedback)
            out[i, m, n] += killing[block, m, n]


@inline_in_place
def _pin_pivot(lift: Array, pivots: Array) -> float:
    """Keep the first cell's equations against polynomials that vanish at 0, and let row 0 give v(0).

    That row is scaled like the others, or pivoting would depend on the unit of time. Returns its scale.
    """
    scale = abs(pivots[0, lift.size - 1, lift.size - 1]) + _LEAST_SCALE
    for n in range(lift.size):
        for m in range(1, lift.size):
            pivots[0, m, n] -= lift[m] * pivots[0, 0, n]
        pivots[0, 0, n] = -scale if n % 2 else scale
    return scale


@inline_in_place
def _pin_right_side(lift: Array, boundary: float, work: Array) -> None:
    for m in range(1, lift.size):
        work[0, m] -= lift[m] * work[0, 0]
    work[0, 0] = boundary


@inline_in_place
def invert(matrices: Array, i: int, swaps: Indices) -> None:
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


@inline_in_place
def _record(a: Array, i: int, finished: _Finished, node: int, factorise: bool) -> None:
    """Enter cell i as its node. When factorising, a[i] is the complement."""
    order = a.shape[1]
    for m in range(order):
        finished.particular[node, m] = a[i, m]
    finished.particular[node, order] = left_value(a, i)
    if factorise:
        for m in range(order + 1):
            finished.homogeneous[node, m] = (1.0 if m == 0 or m == order else 0.0) - finished.particular[node, m]


@spliced
def _merge_into_ancestors(
    nodes: Indices, up: Array, earlier: Array, finished: _Finished, node: int, factorise: bool
) -> None:
    """Add a finished node to its parent, whose t moves to the node's right edge. Go on up while that finishes one."""
    a, b, order = finished.particular, finished.homogeneous, up.shape[1]
    while nodes[node, PARENT] >= 0:
        parent, transfer = nodes[node, PARENT], nodes[node, TRANSFER]
        if factorise:
            for m in range(order + 1):
                earlier[node, m] = b[parent, m]
                b[parent, m] *= b[node, order]
            add_product(up, transfer, b, node, b, parent)
        for m in range(order + 1):
            a[parent, m] += earlier[node, m] * a[node, order]
        add_product(up, transfer, a, node, a, parent)
        if not nodes[node, IS_LAST]:
            break
        node = parent


@kernel_in_place
def _substitute(complement: Array, beyond: float, a: Array) -> None:
    """Turn each cell's `a` into v, from right to left, given the value `beyond` the last cell."""
    t = beyond
    for i in range(a.shape[0] - 1, -1, -1):
        for m in range(a.shape[1]):
            a[i, m] -= complement[i, m] * t
        step = left_value(a, i)
        a[i, 0] += t
        t += step
