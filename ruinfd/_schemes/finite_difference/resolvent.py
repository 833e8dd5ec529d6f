"""The linear solver: (shift + killing − L) v = f by GMRES, with one sum for each kind of jump in each step.

The preconditioner solves the same problem for exponential jumps of the same rate and mean, down and up. It is right
both for short waves, which feel only the rate, and for long ones, which feel only the mean. So the number of steps
depends on the shape of the law, and hardly on the grid or the loading.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._base.errors import ConvergenceError
from ..._base.types import Array
from ..._numerics.linalg.gmres import gmres
from ..._problem.crossings import DOWN, UP
from .operator import Operator

# Of the solution's norm: where GMRES stops, and what is accepted if rounding or the restarts end it sooner.
_AIM, _ACCEPTED = 1e-13, 1e-9
_MOST_STEPS, _RESTARTS = 200, 20
_BASIS_NUMBERS = 2**24  # On a large grid GMRES restarts sooner, so that its basis takes about 130 MB.
_FEWEST_STEPS = 15


class Resolvent:
    """Factorises the preconditioner once. `steps` counts those of GMRES."""

    def __init__(self, operator: Operator, shift: float = 0.0) -> None:
        self.operator, self.steps = operator, 0
        self._diagonal = sparse.diags_array((operator.killing + shift) * operator.free) + operator.conditions()
        self._preconditioner = _ExponentialJumps(operator, self._diagonal - operator.local_matrix())

    def apply(self, v: Array) -> Array:
        return self._diagonal @ v - self.operator.local @ np.diff(v) - self.operator.jumps(v)

    def solve(self, f: Array, creeping: float) -> Array:
        """v, given its value where the surplus is `creeping` through 0."""
        right_side = self.operator.right_side(f, creeping)
        steps = int(np.clip(_BASIS_NUMBERS // f.size, _FEWEST_STEPS, _MOST_STEPS))
        v, previous = self._preconditioner(right_side), np.inf
        for _ in range(_RESTARTS):
            defect = self._preconditioner(right_side - self.apply(v))
            size, residual = float(np.linalg.norm(v)), float(np.linalg.norm(defect))
            if residual <= 10 * _AIM * size or previous / 2 < residual <= _ACCEPTED * size:
                break
            v, previous = v + gmres(self._step, defect, _AIM * size, steps)[0], residual
        if not residual <= _ACCEPTED * size:
            raise ConvergenceError(
                f"GMRES left a relative residual of {residual / size:.1e} on this finite-difference grid; "
                'use fewer cells, or scheme="galerkin"'
            )
        return v

    def _step(self, v: Array) -> Array:
        self.steps += 1
        return self._preconditioner(self.apply(v))


class _ExponentialJumps:
    """With the kernel first·ratioᵏ, a sum down is first·w, where  w[i] = ratio·w[i − 1] + v[i] − v[i − 1].

    A sum up is its mirror image. So the system for v and each direction's w, node after node, is banded. `rest` is the
    matrix without the jumps.
    """

    def __init__(self, operator: Operator, rest: sparse.csr_array) -> None:
        nodes, kernels = operator.x.size, {}
        for way in (DOWN, UP):
            if sums := [each for each in operator.sums if each.direction == way]:
                zeros = np.zeros(nodes)
                kernels[way] = sum((each.first for each in sums), zeros), sum((each.total for each in sums), zeros)
        sizes = np.abs(rest.diagonal()) + operator.free * sum(first for first, _ in kernels.values())
        self._scale = 1 / np.where(sizes > 0, sizes, 1.0)  # of each row, or pivoting would depend on the unit of time
        self._unknowns = n = 1 + len(kernels)  # at each node
        self._band = 2 * n  # A stencil reaches two nodes to each side.
        band = np.zeros((3 * self._band + 1, n * nodes), order="F")

        def put(row: int, column: int, offset: int, values: Array) -> None:
            """For each node that has one so far off, its `row` gets a value in the `column` of that other node."""
            # LAPACK keeps the entry (i, j) at [2·band + i − j, j], with room above for what pivoting fills in.
            others = slice(max(offset, 0), nodes + min(offset, 0))
            band[2 * self._band + row - column - n * offset, column::n][others] = values

        def inner(values: Array, offset: int) -> Array:
            return values[max(-offset, 0) : nodes - max(offset, 0)]

        for k in range(-2, 3):
            put(0, 0, k, rest.diagonal(k) * inner(self._scale, k))
        for w, (way, (first, total)) in enumerate(kernels.items(), 1):
            ratio = 1 - np.divide(first, total, out=np.ones(nodes), where=total > 0)
            own = -np.ones(nodes)
            own[-1] *= way == DOWN or bool(operator.upper.of_value)  # A jump past a barrier ends on it.
            put(0, w, 0, first * operator.free * self._scale)
            put(w, w, 0, np.ones(nodes))
            put(w, w, way, -inner(ratio, way))
            put(w, 0, 0, own)
            put(w, 0, way, np.ones(nodes - 1))
        self._factors, self._pivots, _ = lapack.dgbtrf(band, self._band, self._band, overwrite_ab=True)

    def __call__(self, f: Array) -> Array:
        n, every = self._unknowns, np.zeros(self._unknowns * f.size)
        every[::n] = f * self._scale
        return lapack.dgbtrs(self._factors, self._band, self._band, every, self._pivots, overwrite_b=True)[0][
            ::n
        ].copy()
