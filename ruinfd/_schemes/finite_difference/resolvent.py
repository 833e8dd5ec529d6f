"""The linear solver: (shift + killing − L) v = f by GMRES, with one convolution by FFT in each step.

The preconditioner solves the same problem for exponential claims of the same rate and mean. It is right both for
short waves, which feel only the rate, and for long ones, which feel only the mean. So the number of steps depends on
the shape of the law, and hardly on the grid or the loading.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._base.errors import ConvergenceError
from ..._base.types import Array
from ..._numerics.linalg.gmres import gmres
from .operator import Operator

# Of the solution's norm: where GMRES stops, and what is accepted if rounding or the restarts end it sooner.
_AIM, _ACCEPTED = 1e-13, 1e-9
_MOST_STEPS, _RESTARTS = 200, 20
_BASIS_NUMBERS = 2**24  # On a large grid GMRES restarts sooner, so that its basis takes about 130 MB.
_FEWEST_STEPS = 15
_BAND = 4  # A stencil reaches two nodes to each side, and the preconditioner has two unknowns at each.


class Resolvent:
    """Factorises the preconditioner once. `steps` counts those of GMRES."""

    def __init__(self, operator: Operator, shift: float = 0.0) -> None:
        self.operator, self.steps = operator, 0
        self._diagonal = sparse.diags_array((operator.killing + shift) * operator.free) + operator.conditions()
        self._preconditioner = _ExponentialClaims(operator, self._diagonal - operator.local_matrix())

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


class _ExponentialClaims:
    """With the kernel first·ratioᵏ, the convolution is first·w, where  w[i] = ratio·w[i − 1] + v[i] − v[i − 1].

    So the system for v[0], w[0], v[1], w[1], … is banded. `rest` is the matrix without the claims.
    """

    def __init__(self, operator: Operator, rest: sparse.csr_array) -> None:
        first = operator.kernel[0]
        ratio = 1 - first / operator.kernel.sum() if first else 0.0
        sizes = np.abs(rest.diagonal()) + first * operator.free
        self._scale = 1 / np.where(sizes > 0, sizes, 1.0)  # of each row, or pivoting would depend on the unit of time

        # LAPACK keeps the entry (i, j) at [middle + i − j, j], with room above for what pivoting fills in.
        band, middle = np.zeros((3 * _BAND + 1, 2 * sizes.size), order="F"), 2 * _BAND
        of_v, of_w = band[:, ::2], band[:, 1::2]
        for k in range(-2, 3):
            rows = np.arange(max(-k, 0), sizes.size - max(k, 0))
            of_v[middle - 2 * k, rows + k] = rest.diagonal(k) * self._scale[rows]
        of_w[middle - 1] = first * operator.free * self._scale
        of_w[middle], of_w[middle + 2, :-1] = 1.0, -ratio
        of_v[middle + 1], of_v[middle + 3, :-1] = -1.0, 1.0
        self._factors, self._pivots, _ = lapack.dgbtrf(band, _BAND, _BAND, overwrite_ab=True)

    def __call__(self, f: Array) -> Array:
        both = np.zeros(2 * f.size)
        both[::2] = f * self._scale
        return lapack.dgbtrs(self._factors, _BAND, _BAND, both, self._pivots, overwrite_b=True)[0][::2].copy()
