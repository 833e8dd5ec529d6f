"""The linear solver: (shift + killing − L) v = f with a condition at each end, for any number of right sides.

Elimination is exact for the local terms, switching and claims, while its sums are short. Otherwise it preconditions
GMRES.
"""

from collections.abc import Callable

import numpy as np

from ..._base.types import Array
from ..._numerics.linalg.gmres import gmres
from .accelerated import Accelerated
from .direct import OneState, direct_solver
from .operator import Operator, UpperCondition

_TO_ROUNDING = 1e-13  # of the solution's norm: where GMRES stops, unless it is told what error is allowed
_OF_ALLOWED = 1e-3  # Otherwise it stops at this share of that, which leaves the error budget untouched.
_STEPS, _RESTARTS = 30, 8  # Each step keeps a vector, and those are a third of the memory of a large solve.
# For a surplus that is held: the share of a defect at which GMRES stops, and beyond which it has failed. A correction
# of so many times the usual goal ends the search.
_IN_FULL, _STALLED, _SETTLED = 1e-11, 1e-4, 30.0
# Measured at order 12: a solve and each of its cells; an operator and the weights of each cut cell.
_CALL_SECONDS, _CELL_SECONDS = 2e-5, 1.5e-6
_ASSEMBLY_SECONDS, _CUT_SECONDS = 1e-3, 3e-4
_STEP_SECONDS, _STEP_CELL_SECONDS = 1e-4, 4e-6  # With gains: a step of GMRES, and each cell of each state in it.
_OF_STATES = 1.5  # the power of their number with which a solve grows, as measured up to 13
_PAIR_SECONDS, _PRODUCT_SECONDS = 1.5e-5, 1e-7  # to weigh a pair of cells for gains, and to use that weight


class Resolvent:
    """Factorises once. `unsolved` bounds, on each cell, what GMRES has left in the last solution.

    `held_at` is an x to which the surplus keeps coming back, perhaps very often before its path ends.
    """

    def __init__(
        self, operator: Operator, shift: float = 0.0, upper: UpperCondition | None = None, held_at: float = np.inf
    ) -> None:
        self.operator = operator
        self._killing = operator.killing + shift * operator.mass if shift else operator.killing
        self._upper = upper or operator.upper
        has_jumps = any(form.ruin is not None for _, form in operator.others)
        self._is_held = has_jumps and held_at < np.inf
        self._direct = (
            Accelerated(operator, self._killing, self._upper, held_at)
            if has_jumps
            else direct_solver(operator, self._killing, self._upper)
        )
        self.is_exact = self._direct.is_exact
        self.unsolved: Array | float = 0.0
        self.steps = 0  # of GMRES, in all

    def solve(
        self, f: Array, creeping: float = 0.0, datum: float = 0.0, allowed: Callable[[Array], Array] | None = None
    ) -> Array:
        """v, given its value where the surplus is `creeping` through 0 and the `datum` of the upper condition.

        `allowed` gives the error that is allowed for each size of v.
        """
        boundary = self._direct.boundary(f, creeping)
        v = self._direct.solve(f, boundary, datum)
        return v if self.is_exact else self._corrected(v, f, boundary, datum, allowed)

    def improved(self, v: Array, f: Array, creeping: float = 0.0, datum: float = 0.0) -> Array:
        """A guess v after one correction by elimination, for a caller that iterates itself."""
        boundary = self._direct.boundary(f, creeping)
        if self.is_exact:
            return self._direct.solve(f, boundary, datum)
        self.steps += 1
        return v + self._direct.solve(f - self.apply(v, datum), boundary - self._direct.boundary_of(v), 0.0)

    def constant(self, value: float) -> Array:
        """The solution for the right side and the conditions that a constant `value` has.

        In place of GMRES, one correction is made to the constant itself. It shows what the residual's rounding does.
        """
        f, datum = value * (self.operator.ruin_rate + self._killing[:, :, 0]), value * self._upper.of_value
        if self.is_exact:
            return self.solve(f, value, datum)
        v = np.zeros(f.shape)
        v[..., 0] = value
        return v + self.estimate(f - self.apply(v, datum))

    def homogeneous(self) -> Callable[[Array], Array]:
        """From v to the solution for v as a derivative in time, with conditions of 0. Time steps call it often."""
        direct, operator = self._direct, self.operator
        if self.is_exact and len(operator.mass) == 1 and isinstance(direct, OneState):
            return direct.homogeneous
        return lambda v: self.solve(operator.timed(v))

    def estimate(self, f: Array, datum: float = 0.0) -> Array:
        """The solution by elimination alone: exact if `is_exact`, and close otherwise."""
        return self._direct.solve(f, self._direct.boundary(f, 0.0), datum)

    def arrival(self) -> Array:
        """The estimate for no right side and a datum of 1: for a value at the upper end, the chance to get there."""
        return self._direct.arrival()

    def apply(self, v: Array, datum: float = 0.0) -> Array:
        """(shift + killing − L) v."""
        operator, step = self.operator, self._direct.last_step(v, datum)
        beyond = v[:, -1, 0] - step
        killed = self._killing[0, 0, 0] * v if len(self._killing) == 1 else (self._killing @ v[..., None])[..., 0]
        out = killed - operator.local(v, beyond) - operator.jumps(v)
        for state, lost in enumerate(step - (v[:, -1, 0] - beyond)):  # what rounding `beyond` took from the step
            out[state, -1] -= operator.stencils[state].own[-1, :, 0] * lost
        return out - operator.rest(v, beyond, datum) if operator.others or len(v) > 1 else out

    def _corrected(
        self, v: Array, f: Array, boundary: Array | float, datum: float, allowed: Callable[[Array], Array] | None
    ) -> Array:
        """By GMRES, with each cell measured against the error allowed there, so that a far tail keeps its digits."""
        previous = np.inf
        for _ in range(_RESTARTS):
            defect = self._direct.solve(f - self.apply(v, datum), boundary - self._direct.boundary_of(v), 0.0)
            weights = self.operator.weights
            scale = np.array(_TO_ROUNDING * np.linalg.norm(v * weights) / weights + 1e-300)
            if allowed:
                size = np.abs(v).sum(axis=2, keepdims=True)
                scale = _OF_ALLOWED * allowed(size) + _TO_ROUNDING * size

            def preconditioned(w: Array, scale: Array = scale) -> Array:
                self.steps += 1
                w = w * scale
                if isinstance(self._direct, Accelerated) and self._direct.is_split:
                    return (w - self._direct.through_jumps(w)) / scale
                return self._direct.solve(self.apply(w), self._direct.boundary_of(w), 0.0) / scale

            if self._is_held:
                # Each return magnifies a residual, so only a correction that is found in full measures the error.
                first = float(np.linalg.norm(defect / scale))
                correction, residual = gmres(preconditioned, defect / scale, _IN_FULL * first, 2 * _STEPS)
                v, change = v + correction * scale, np.abs(correction).sum(axis=2)
                self.unsolved = 2 * change * (scale[..., 0] if scale.ndim else scale)
                if residual > _STALLED * first:
                    self.unsolved = self.unsolved + np.abs(v).sum(axis=2)
                elif change.max() <= _SETTLED:
                    return v
                continue
            correction, residual = gmres(preconditioned, defect / scale, 1.0, _STEPS)
            v = v + correction * scale
            if residual <= 1 or residual > previous / 2:
                break
            previous = residual
        if not self._is_held:
            self.unsolved = residual * (scale[..., 0] if scale.ndim else float(scale))
        return v


def describe_method(resolvent: Resolvent) -> str:
    """What has run, for a result's `info`."""
    if resolvent.is_exact:
        return "discontinuous Galerkin, solved by elimination with direct sums"
    sums = "FFT convolution" if resolvent.operator.uses_fft else "direct sums"
    return f"discontinuous Galerkin, solved by GMRES with {sums}"


def seconds_to_assemble(operator: Operator) -> float:
    """A model of the time that operators on this one's mesh take to build, for counting effort."""
    mesh, pairs = operator.mesh, max((form.own_weights for _, form in operator.others), default=0)
    cells = _CUT_SECONDS * np.count_nonzero(mesh.is_cut) + 10 * _CELL_SECONDS * mesh.size
    return _ASSEMBLY_SECONDS + cells + _PAIR_SECONDS * pairs


def seconds_to_solve(resolvent: Resolvent, solves: int) -> float:
    """The same for so many solves, with the steps of GMRES since this was last asked."""
    operator = resolvent.operator
    steps, resolvent.steps = resolvent.steps, 0
    if operator.others:  # The first guess and its defect cost as much as a step and a half.
        size = operator.mesh.size * (len(operator.stencils) + len(operator.others))
        products = sum(form.products for _, form in operator.others)
        return (1.5 * solves + steps) * (_STEP_SECONDS + _STEP_CELL_SECONDS * size + _PRODUCT_SECONDS * products)
    cells = (operator.mesh.size + 3 * np.count_nonzero(operator.mesh.is_cut)) * len(operator.stencils) ** _OF_STATES
    return (solves + 3 * steps) * (_CALL_SECONDS + _CELL_SECONDS * cells)
