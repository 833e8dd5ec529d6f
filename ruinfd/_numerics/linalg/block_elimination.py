"""The elimination of `elimination.py` for several states, which switching and claims couple.

t is now the value of every state at an edge. A function on the finished cells has a *column* for each of those values,
and a last one for its part without t. Factorising fills the first columns, and a solve fills the last.

A *channel* is a convolution of a mixture of the states with one law's survival function.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Mask
from ..compiled import inline_in_place, kernel_in_place
from ..galerkin.convolution import Convolution, add_product
from ..galerkin.lags import Lags, joined_lags
from ..galerkin.stencils import Stencils
from ..galerkin.tree import INDEX, IS_LAST, LEVEL, NEAR, NEAR_START, NODE, PARENT, SOURCE, TRANSFER, WEIGHT
from .dense import factorise_lu, solve_lu
from .walk import needs_far_sum, own_lags, plan_walk, widest_node


class Channel(NamedTuple):
    convolution: Convolution
    mixture: Array  # the weight of each state in what is convolved
    rates: Array  # (cells, states): its factor in each equation


class System(NamedTuple):
    """(killing − generator − local + Σ rates·J mixture) v = f."""

    stencils: list[Stencils]
    killing: Array  # (states, cells or 1, p, p)
    generator: Array
    stationary: Array  # its stationary law
    pinned: Mask  # the states whose v(0) is given in place of one equation
    channels: list[Channel]


class _Jumps(NamedTuple):
    offsets: Indices
    cells: Indices
    nodes: Indices
    near: Indices
    depth: Indices
    lags: Lags
    pairs: Array  # (channels, weights, p, p)
    correction: Array  # (channels, transfers, 2, p)
    down: Array
    up: Array
    mixtures: Array  # (channels, states)
    rates: Array  # (channels, cells, states)


class _Terms(NamedTuple):
    own: Array  # (states, cells, p, p)
    before: Array
    lift: Array
    killing: Array
    generator: Array
    stationary: Array
    pinned: Mask
    # On a cell far wider than the surplus moves between switches, their rates would drown all else in rounding. There
    # the likeliest state's equation gives way to the stationary mean of all, from which switching drops out.
    is_averaged: Mask
    likeliest: int


class _Memory(NamedTuple):
    """With c channels, m states and m + 1 columns."""

    values: Array  # (nodes, m + 1, c, p)
    left: Array  # (nodes, m + 1, m): each state's value at the left edge
    earlier_values: Array  # those of the parent, before this node joined it
    earlier_left: Array
    far: Array  # like `values`, where t is the value at the seam between the far cells and the near ones
    factors: Array  # (cells, m·p, m·p): of each cell's pivot
    swaps: Indices
    scales: Array
    steps: Array  # (cells, m + 1, m·p): v − t on each cell
    t: Array  # (m + 1, m + 1): at the edge reached so far, by columns
    crossed: Array  # (m,): room for one row of it
    work: Array  # (1, m + 1, c, p)
    history: Array  # the same: the convolutions on the present cell


class BlockElimination:
    """Factorises once. Functions have the shape (states, cells, order). `any_convolution` is on the same mesh."""

    def __init__(self, system: System, any_convolution: Convolution, is_iterated: bool = False) -> None:
        self.is_exact, self._jumps = _jumps_of(system, any_convolution, is_iterated)
        own = np.array([each.own for each in system.stencils])
        (states, cells, order, _), channels = own.shape, len(system.channels)
        leaving, is_recurrent = -system.generator.diagonal(), system.stationary > 0
        is_averaged = (leaving[:, None] > np.abs(own[:, :, -1]).max(axis=2))[is_recurrent].all(axis=0)
        is_averaged[0] = False
        before, lift = np.array([each.before for each in system.stencils]), system.stencils[0].lift
        likeliest = int(system.stationary.argmax())
        self._terms = _Terms(
            own,
            before,
            lift,
            system.killing,
            system.generator,
            system.stationary,
            system.pinned,
            is_averaged,
            likeliest,
        )
        nodes, size, columns = len(self._jumps.nodes), states * order, states + 1
        self._memory = _Memory(
            values=np.zeros((nodes, columns, channels, order)),
            left=np.tile(np.eye(columns, states), (nodes, 1, 1)),
            earlier_values=np.empty((nodes, columns, channels, order)),
            earlier_left=np.empty((nodes, columns, states)),
            far=np.zeros((nodes, columns, channels, order)),
            factors=np.empty((cells, size, size)),
            swaps=np.empty((cells, size), np.int64),
            scales=np.empty((cells, size)),
            steps=np.zeros((cells, columns, size)),
            t=np.empty((columns, columns)),
            crossed=np.empty(states),
            work=np.empty((1, columns, channels, order)),
            history=np.empty((1, columns, channels, order)),
        )
        _eliminate(self._jumps, self._terms, self._memory, np.empty((0, 0, 0)), np.empty(0), 0, states)

    @property
    def last_steps(self) -> Array:
        """Shape (columns, states, order): v − t on the last cell. The last column is that of the last `forward`."""
        return self._memory.steps[-1].reshape(len(self._memory.t), len(self._memory.crossed), -1)

    def forward(self, right_side: Array, boundary: Array) -> None:
        """`boundary` holds v(0) of the pinned states."""
        memory, states = self._memory, len(right_side)
        memory.values[:, states], memory.left[:, states] = 0.0, 0.0
        _eliminate(self._jumps, self._terms, memory, right_side, boundary, states, states + 1)

    def backward(self, beyond: Array) -> Array:
        """v, given each state's value `beyond` the last cell."""
        v = np.empty(self._terms.before.shape)
        _substitute(self._memory.steps, np.append(beyond, 1.0), self._memory.crossed, v)
        return v


def _jumps_of(system: System, any_convolution: Convolution, is_iterated: bool) -> tuple[bool, _Jumps]:
    convolutions, states = [each.convolution for each in system.channels], len(system.stencils)
    longest = max(convolutions, key=lambda each: each.lags.weights.size, default=any_convolution)
    (is_exact, depth), tree, weights = plan_walk(longest, len(convolutions), is_iterated), longest.tree, longest.weights
    return is_exact, _Jumps(
        tree.offsets,
        tree.cells,
        tree.nodes,
        tree.near,
        depth,
        joined_lags(tree, [each.lags for each in (longest, *convolutions)]),
        np.array([each.weights.pairs for each in convolutions]).reshape(-1, *weights.pairs.shape),
        np.array([each.weights.correction for each in convolutions]).reshape(-1, *weights.correction.shape),
        weights.down,
        weights.up,
        np.array([each.mixture for each in system.channels]).reshape(-1, states),
        np.array([each.rates for each in system.channels]).reshape(-1, longest.mesh.size, states),
    )


@kernel_in_place
def _eliminate(
    jumps: _Jumps, terms: _Terms, memory: _Memory, right_side: Array, boundary: Array, first: int, end: int
) -> None:
    """Fill in the columns from `first` to `end` of `memory.steps`. From 0, that also factorises."""
    cells, has_jumps = jumps.cells, jumps.rates.shape[0] > 0
    for i in range(memory.steps.shape[0]):
        if has_jumps:
            level = cells[i, LEVEL]
            for rise in range(jumps.depth[level], -1, -1):
                if needs_far_sum(cells, i, rise):
                    index = cells[i, INDEX] >> rise
                    _far_sum(jumps, memory, level + rise, index, own_lags(index, rise < jumps.depth[level]), first, end)
            _history(jumps, memory, i, first, end)
        _given(jumps, terms, memory, right_side, i, first, end)
        if first == 0:
            _pivot(jumps, terms, memory, i)
        _arrange(terms, memory, boundary, i, first, end)
        if first == 0:
            factorise_lu(memory.factors, i, memory.swaps, memory.scales)
        for column in range(first, end):
            solve_lu(memory.factors, i, memory.swaps, memory.scales, memory.steps, column)
        if has_jumps:
            _record(jumps, memory, i, first, end)
            _merge_into_ancestors(jumps, memory, cells[i, NODE], first, end)


@inline_in_place
def _start_at_edge(t: Array, first: int, end: int) -> None:
    for column in range(first, end):
        for j in range(t.shape[1]):
            t[column, j] = 1.0 if j == column else 0.0


@inline_in_place
def _evaluate(functions: Array, node: int, t: Array, work: Array, first: int, end: int) -> None:
    size = work.shape[2] * work.shape[3]  # All channels in one long loop.
    columns, out = functions[node].reshape(t.shape[1], size), work.reshape(t.shape[1], size)
    for column in range(first, end):
        for k in range(size):
            out[column, k] = 0.0
        for j in range(t.shape[1]):
            weight = t[column, j]
            for k in range(size if weight else 0):
                out[column, k] += weight * columns[j, k]


@inline_in_place
def _cross(left: Array, node: int, t: Array, crossed: Array, first: int, end: int) -> None:
    """Move t from the node's right edge to its left."""
    for column in range(first, end):
        for s in range(crossed.size):
            crossed[s] = 0.0
        for j in range(t.shape[1]):
            for s in range(crossed.size):
                crossed[s] += t[column, j] * left[node, j, s]
        for s in range(crossed.size):
            t[column, s] = crossed[s]


@inline_in_place
def _cross_all(offsets: Indices, memory: _Memory, level: int, start: int, stop: int, first: int, end: int) -> None:
    while stop > start:
        node, stop = widest_node(offsets, level, start, stop)
        _cross(memory.left, node, memory.t, memory.crossed, first, end)


@inline_in_place
def _add_convolved(pairs: Array, weight: int, work: Array, out: Array, row: int, first: int, end: int) -> None:
    for c in range(work.shape[2]):
        for column in range(first, end):
            add_product(pairs[c], weight, work[0, column], c, out[row, column], c)


@kernel_in_place
def _add_moved(moves: Array, move: int, values: Array, node: int, out: Array, row: int, first: int, end: int) -> None:
    """From a cell's coefficients to those of its parent, or of a part."""
    for column in range(first, end):
        for c in range(values.shape[2]):
            add_product(moves, move, values[node, column], c, out[row, column], c)


@kernel_in_place
def _clear(values: Array, row: int, first: int, end: int) -> None:
    for c in range(values.shape[2]):
        for column in range(first, end):
            for k in range(values.shape[3]):
                values[row, column, c, k] = 0.0


@inline_in_place
def _far_sum(jumps: _Jumps, memory: _Memory, level: int, index: int, last: int, first: int, end: int) -> None:
    """J on one node from the cells beyond its near ones: lag by lag up to `last`, then from its parent's far sum."""
    offset, t, work = jumps.offsets[level], memory.t, memory.work
    node, entry, reached = offset + index, jumps.lags.starts[level], index - NEAR
    _clear(memory.far, node, first, end)
    _start_at_edge(t, first, end)
    while True:
        lag = min(jumps.lags.weights[entry] - offset, last + 1)
        if lag > index:
            return
        _cross_all(jumps.offsets, memory, level, index - lag + 1, reached, first, end)
        if lag > last:
            _evaluate(memory.far, jumps.nodes[node, PARENT], t, work, first, end)
            _add_moved(jumps.down, index % 2, work, 0, memory.far, node, first, end)
            return
        _evaluate(memory.values, node - lag, t, work, first, end)
        _add_convolved(jumps.pairs, offset + lag, work, memory.far, node, first, end)
        _cross(memory.left, node - lag, t, memory.crossed, first, end)
        entry, reached = entry + 1, index - lag


@inline_in_place
def _history(jumps: _Jumps, memory: _Memory, i: int, first: int, end: int) -> None:
    """What the finished cells give to each channel on cell i, by the values at its left edge."""
    cells, near, t, work, history = jumps.cells, jumps.near, memory.t, memory.work, memory.history
    _clear(history, 0, first, end)
    _start_at_edge(t, first, end)
    for entry in range(cells[i, NEAR_START] + 1, cells[i + 1, NEAR_START]):
        _evaluate(memory.values, near[entry, SOURCE], t, work, first, end)
        _add_convolved(jumps.pairs, near[entry, WEIGHT], work, history, 0, first, end)
        _cross(memory.left, near[entry, SOURCE], t, memory.crossed, first, end)
    level, index = cells[i, LEVEL], cells[i, INDEX]
    whole, transfer = jumps.offsets[level] + index, jumps.nodes[cells[i, NODE], TRANSFER]
    if index > NEAR and cells[i, NODE] == whole:
        _evaluate(memory.far, whole, t, work, first, end)
        for c in range(work.shape[2]):
            for column in range(first, end):
                for k in range(work.shape[3]):
                    history[0, column, c, k] += work[0, column, c, k]
    elif index > NEAR:  # A cut cell's share of the far sum is corrected for the jumps of v at the seam and at 0.
        _add_correction(jumps.correction, transfer, 1, work, history, first, end)
        _evaluate(memory.far, whole, t, work, first, end)
        _add_moved(jumps.down, transfer, work, 0, history, 0, first, end)
        _cross_all(jumps.offsets, memory, level, 1, index - NEAR, first, end)
        _evaluate(memory.values, jumps.offsets[level], t, work, first, end)
        _add_correction(jumps.correction, transfer, 0, work, history, first, end)


@kernel_in_place
def _add_correction(
    correction: Array, transfer: int, which: int, work: Array, out: Array, first: int, end: int
) -> None:
    for c in range(work.shape[2]):
        for column in range(first, end):
            value = 0.0
            for k in range(work.shape[3]):
                value += -work[0, column, c, k] if k % 2 else work[0, column, c, k]
            for k in range(work.shape[3]):
                out[0, column, c, k] += correction[c, transfer, which, k] * value


@inline_in_place
def _given(jumps: _Jumps, terms: _Terms, memory: _Memory, right_side: Array, i: int, first: int, end: int) -> None:
    """Put in cell i's steps its right side, less what the finished cells give."""
    steps, order = memory.steps, terms.lift.size
    for column in range(first, end):
        for s in range(terms.pinned.size):
            inflow = 0.0
            for k in range(order if i > 0 else 0):
                inflow += terms.before[s, i, k] * steps[i - 1, column, s * order + k]
            for k in range(order):
                steps[i, column, s * order + k] = terms.lift[k] * inflow + (right_side[s, i, k] if first else 0.0)
            for c in range(jumps.rates.shape[0]):
                for k in range(order if jumps.rates[c, i, s] else 0):
                    steps[i, column, s * order + k] -= jumps.rates[c, i, s] * memory.history[0, column, c, k]


@inline_in_place
def _pivot(jumps: _Jumps, terms: _Terms, memory: _Memory, i: int) -> None:
    """Cell i's matrix, without switching. The value at the left edge, and v itself, are t plus a part of v − t."""
    matrix, steps, order, states = memory.factors, memory.steps, terms.lift.size, terms.pinned.size
    weight, block = jumps.near[jumps.cells[i, NEAR_START], WEIGHT], min(i, terms.killing.shape[1] - 1)
    for s in range(states):
        for m in range(order):
            row = s * order + m
            for j in range(states):
                for n in range(order):
                    matrix[i, row, j * order + n] = steps[i, j, row] if n % 2 else -steps[i, j, row]
            for n in range(order):
                matrix[i, row, s * order + n] += terms.killing[s, block, m, n] - terms.own[s, i, m, n]
            steps[i, s, row] -= terms.killing[s, block, m, 0]
            for c in range(jumps.rates.shape[0]):
                for j in range(states if jumps.rates[c, i, s] else 0):
                    factor = jumps.rates[c, i, s] * jumps.mixtures[c, j]
                    for n in range(order if factor else 0):
                        matrix[i, row, j * order + n] += factor * jumps.pairs[c, weight, m, n]
                    steps[i, j, row] -= factor * jumps.pairs[c, weight, m, 0]


@inline_in_place
def _arrange(terms: _Terms, memory: _Memory, boundary: Array, i: int, first: int, end: int) -> None:
    """Average, add the switching and pin, on the right sides and, if `first` is 0, on the matrix."""
    order, states = terms.lift.size, terms.pinned.size
    for m in range(order if terms.is_averaged[i] else 0):
        row = terms.likeliest * order + m
        _add_row(memory, i, row, row, terms.stationary[terms.likeliest] - 1.0, first, end)
        for s in range(states):
            if s != terms.likeliest:
                _add_row(memory, i, s * order + m, row, terms.stationary[s], first, end)
    for s in range(states if first == 0 else 0):
        for j in range(0 if terms.is_averaged[i] and s == terms.likeliest else states):
            memory.steps[i, j, s * order] += terms.generator[s, j]
            for m in range(order):
                memory.factors[i, s * order + m, j * order + m] -= terms.generator[s, j]
    for s in range(states if i == 0 else 0):
        if terms.pinned[s]:  # Keep the equations against polynomials that vanish at 0, and let row 0 give v(0).
            row = s * order
            for m in range(1, order):
                _add_row(memory, i, row, row + m, -terms.lift[m], first, end)
            for column in range(first, end):
                memory.steps[i, column, row] = boundary[s] if first else -1.0 * (column == s)
            for n in range(states * order if first == 0 else 0):
                memory.factors[i, row, n] = (1.0 - 2.0 * ((n - row) % 2)) * (row <= n < row + order)


@inline_in_place
def _add_row(memory: _Memory, i: int, source: int, target: int, factor: float, first: int, end: int) -> None:
    for column in range(first, end):
        memory.steps[i, column, target] += factor * memory.steps[i, column, source]
    for n in range(memory.factors.shape[2] if first == 0 else 0):
        memory.factors[i, target, n] += factor * memory.factors[i, source, n]


@inline_in_place
def _record(jumps: _Jumps, memory: _Memory, i: int, first: int, end: int) -> None:
    """Enter cell i as its node."""
    node, order = jumps.cells[i, NODE], memory.values.shape[3]
    _clear(memory.values, node, first, end)
    for column in range(first, end):
        for s in range(memory.crossed.size):
            t = value = 1.0 * (column == s)
            for k in range(order):
                value += -memory.steps[i, column, s * order + k] if k % 2 else memory.steps[i, column, s * order + k]
            memory.left[node, column, s] = value
            for c in range(jumps.rates.shape[0]):
                for k in range(order if jumps.mixtures[c, s] else 0):
                    memory.values[node, column, c, k] += jumps.mixtures[c, s] * memory.steps[i, column, s * order + k]
                memory.values[node, column, c, 0] += jumps.mixtures[c, s] * t


@inline_in_place
def _merge_into_ancestors(jumps: _Jumps, memory: _Memory, node: int, first: int, end: int) -> None:
    """Add a finished node to its parent, whose t moves to the node's right edge. Go on up while that finishes one."""
    values, left, t = memory.values, memory.left, memory.t
    while jumps.nodes[node, PARENT] >= 0:
        parent = jumps.nodes[node, PARENT]
        for column in range(first, t.shape[0]):
            for s in range(memory.crossed.size):
                memory.earlier_left[node, column, s] = left[parent, column, s]
            for c in range(values.shape[2]):
                for k in range(values.shape[3]):
                    memory.earlier_values[node, column, c, k] = values[parent, column, c, k]
        _start_at_edge(t, first, end)
        _cross(left, node, t, memory.crossed, first, end)
        _evaluate(memory.earlier_values, node, t, memory.work, first, end)
        _cross(memory.earlier_left, node, t, memory.crossed, first, end)
        for column in range(first, end):
            for s in range(memory.crossed.size):
                left[parent, column, s] = t[column, s]
            for c in range(values.shape[2]):
                for k in range(values.shape[3]):
                    values[parent, column, c, k] = memory.work[0, column, c, k]
        _add_moved(jumps.up, jumps.nodes[node, TRANSFER], values, node, values, parent, first, end)
        if not jumps.nodes[node, IS_LAST]:
            break
        node = parent


@kernel_in_place
def _substitute(steps: Array, t: Array, left: Array, v: Array) -> None:
    """From right to left. `t` holds the values beyond the last cell, and then 1."""
    order = v.shape[2]
    for i in range(v.shape[1] - 1, -1, -1):
        for s in range(v.shape[0]):
            left[s] = 0.0
            for k in range(order):
                step = 0.0
                for column in range(t.size):
                    step += t[column] * steps[i, column, s * order + k]
                v[s, i, k] = step
                left[s] += -step if k % 2 else step
        for s in range(v.shape[0]):
            v[s, i, 0] += t[s]
            t[s] += left[s]
