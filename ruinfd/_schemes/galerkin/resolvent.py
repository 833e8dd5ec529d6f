"""The linear solver: (shift + killing − L) v = f with a condition at each end, for any number of right sides.

Elimination is exact for the local terms and one stream of claims, while its sums are short. Otherwise it
preconditions GMRES.
"""

from collections.abc import Callable

import numpy as np

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.linalg.elimination import Elimination
from ..._numerics.linalg.gmres import gmres
from ..._numerics.polynomials import legendre
from ..._problem.coefficients import Boundary
from .operator import Operator, UpperCondition, identity

_TO_ROUNDING = 1e-13  # of the solution's norm: where GMRES stops, unless it is told what error is allowed
_OF_ALLOWED = 1e-3  # Otherwise it stops at this share of that, which leaves the error budget untouched.
_STEPS, _RESTARTS = 30, 8  # Each step keeps a vector, and those are a third of the memory of a large solve.
# Measured at order 12: a solve and each of its cells; an operator and the weights of each cut cell.
_CALL_SECONDS, _CELL_SECONDS = 2e-5, 1.5e-6
_ASSEMBLY_SECONDS, _CUT_SECONDS = 1e-3, 3e-4


class Resolvent:
    """Factorises once. `unsolved` bounds, on each cell, what GMRES has left in the last solution."""

    def __init__(self, operator: Operator, shift: float = 0.0, upper: UpperCondition | None = None) -> None:
        self.operator, self.upper = operator, upper or operator.upper
        self._left = legendre.left_end(operator.order)
        self._killing = operator.killing + shift * operator.mass if shift else operator.killing
        rate, convolution = 0.0, operator.convolution
        if operator.claims:
            rate, convolution = operator.claims[0][0].rate, operator.claims[0][1]
        killing = self._killing
        if operator.others:
            killing = killing + sum(term.rate for _, term in operator.others) * identity(operator.order)
        (boundary,) = operator.boundaries
        self._waiting = 0.0  # the rate at which a sticky surplus leaves the ruin level or is killed
        if boundary is Boundary.STICKY:
            self._waiting = float((operator.ruin_rate[0, 0] + self._killing[0, :, 0]) @ self._left)
        pinned = boundary is Boundary.CREEPS or self._waiting > 0
        self._elimination = Elimination(operator.stencils[0], convolution, rate, killing, pinned)
        self.is_exact = self._elimination.is_exact and len(operator.claims) <= 1 and not operator.others
        self._is_unkilled = self.is_exact and not self._killing.any()
        self.unsolved: Array | float = 0.0
        self.steps = 0  # of GMRES, in all

    def solve(
        self, f: Array, creeping: float = 0.0, datum: float = 0.0, allowed: Callable[[Array], Array] | None = None
    ) -> Array:
        """v, given its value where the surplus is `creeping` through 0 and the `datum` of the upper condition.

        `allowed` gives the error that is allowed for each size of v.
        """
        boundary = self._boundary(f, creeping)
        if f is self.operator.ruin_rate and self._is_unkilled and (boundary == 1 or not self._elimination.pinned):
            v = self._closed(self._elimination.complement.copy(), datum)  # Factorising has solved this very system.
        else:
            v = self._eliminated(f, boundary, datum)
        return v if self.is_exact else self._corrected(v, f, boundary, datum, allowed)

    def estimate(self, f: Array, datum: float = 0.0) -> Array:
        """The solution by elimination alone: exact if `is_exact`, and close otherwise."""
        return self._eliminated(f, self._boundary(f, 0.0), datum)

    def arrival(self) -> Array:
        """The estimate for no right side and a datum of 1: for a value at the upper end, the chance to get there."""
        return self._closed(np.zeros(self.operator.ruin_rate.shape[1:]), 1.0)

    def apply(self, v: Array, datum: float = 0.0) -> Array:
        """(shift + killing − L) v."""
        operator, (of_value, row) = self.operator, self.upper
        beyond = (datum - v[:, -1] @ row) / (of_value - row[0])
        killed = self._killing[0, 0, 0] * v if len(self._killing) == 1 else (self._killing @ v[..., None])[..., 0]
        out = killed - operator.local(v, beyond) - operator.jumps(v)
        return out - operator.rest(v) if operator.others else out

    def _boundary(self, f: Array, creeping: float) -> float:
        """v(0), as far as f tells it."""
        return float(f[0, 0] @ self._left) / self._waiting if self._waiting else creeping

    def _boundary_of(self, v: Array) -> float:
        """What `_boundary` would be for the right side that v solves."""
        value = float(v[0, 0] @ self._left)
        if self._waiting and self.operator.others:
            value -= float(self.operator.rest(v)[0, 0] @ self._left) / self._waiting
        return value

    def _eliminated(self, f: Array, boundary: float, datum: float) -> Array:
        return self._closed(self._elimination.forward(f[0], boundary), datum)

    def _closed(self, a: Array, datum: float) -> Array:
        # On the last cell, v − t = a − complement·t.
        of_value, row = self.upper
        beyond = (
            (datum - a[-1] @ row) / (of_value - self._elimination.complement[-1] @ row) if row[0] else datum / of_value
        )
        return self._elimination.backward(a, beyond)[None]

    def _corrected(
        self, v: Array, f: Array, boundary: float, datum: float, allowed: Callable[[Array], Array] | None
    ) -> Array:
        """By GMRES, with each cell measured against the error allowed there, so that a far tail keeps its digits."""
        previous = np.inf
        for _ in range(_RESTARTS):
            defect = self._eliminated(f - self.apply(v, datum), boundary - self._boundary_of(v), 0.0)
            scale = np.array(_TO_ROUNDING * np.linalg.norm(v) + 1e-300)
            if allowed:
                size = np.abs(v).sum(axis=2, keepdims=True)
                scale = _OF_ALLOWED * allowed(size) + _TO_ROUNDING * size

            def preconditioned(w: Array, scale: Array = scale) -> Array:
                self.steps += 1
                w = w * scale
                return self._eliminated(self.apply(w), self._boundary_of(w), 0.0) / scale

            correction, residual = gmres(preconditioned, defect / scale, 1.0, _STEPS)
            v = v + correction * scale
            if residual <= 1 or residual > previous / 2:
                break
            previous = residual
        self.unsolved = residual * (scale[..., 0] if scale.ndim else float(scale))
        return v


def describe_method(resolvent: Resolvent) -> str:
    """What has run, for a result's `info`."""
    if resolvent.is_exact:
        return "discontinuous Galerkin, solved by elimination with direct sums"
    sums = "FFT convolution" if resolvent.operator.uses_fft else "direct sums"
    return f"discontinuous Galerkin, solved by GMRES with {sums}"


def seconds_to_assemble(mesh: Mesh) -> float:
    """A model of the time that operators on this mesh take to build, for counting effort."""
    return _ASSEMBLY_SECONDS + _CUT_SECONDS * np.count_nonzero(mesh.is_cut) + 10 * _CELL_SECONDS * mesh.size


def seconds_to_solve(resolvent: Resolvent, solves: int) -> float:
    """The same for so many solves, with the steps of GMRES since this was last asked."""
    operator = resolvent.operator
    cells = (operator.mesh.size + 3 * np.count_nonzero(operator.mesh.is_cut)) * len(operator.stencils)
    steps, resolvent.steps = resolvent.steps, 0
    return (solves + 3 * steps) * (_CALL_SECONDS + _CELL_SECONDS * cells)
