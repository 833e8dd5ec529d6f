"""Solves with gains under a barrier and with no killing, where ruin is certain but may take all but for ever.

The solution is a constant c and a rest w that falls like the chance p of ruin before the barrier. L c is known exactly,
so GMRES works on w alone, measured against p. Rounding c + w would drown the tiny flow at the barrier that decides c.
"""

from collections.abc import Callable

import numpy as np

from ..._base.types import Array
from ..._numerics.linalg.gmres import gmres
from .direct import ManyStates
from .operator import Operator, UpperCondition
from .resolvent import Resolvent

_RELATIVE = 1e-11  # of the rest on each cell: where GMRES stops
_MARGIN = 100.0  # on what that leaves in the constant, which gathers it from all cells
_CONSTANT, _LOST = 0.7, 1e-8  # The plain solve is quicker, and serves while it loses less than this of a constant.
_STEPS, _RESTARTS = 40, 8


def resolvent_for(operator: Operator, upper: UpperCondition | None = None, held_at: float = np.inf) -> Resolvent:
    """The resolvent for a problem without times."""
    plain = Resolvent(operator, upper=upper, held_at=held_at)
    is_unkilled = not (upper or operator.upper.of_value or operator.killing.any())
    if not (is_unkilled and operator.others and all(form.mean is not None for _, form in operator.others)):
        return plain
    v = plain.constant(_CONSTANT)
    v[..., 0] -= _CONSTANT
    return plain if np.abs(v).max() < _LOST else Deflated(operator)


class Deflated(Resolvent):
    _direct: ManyStates

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator)
        stopped = Resolvent(operator, upper=UpperCondition(1.0, np.zeros(operator.order)))
        chance = stopped.solve(operator.ruin_rate, 1.0, 0.0, lambda size: 1e-3 * size + 1e-290)
        self._chance, self._escape = _sizes(chance), _sizes(chance - np.eye(1, operator.order))
        self._doubt = float(np.max(stopped.unsolved / self._chance[..., 0]))  # relative
        self.steps = stopped.steps

    def constant(self, value: float) -> Array:
        return self.solve(value * self.operator.ruin_rate, value)

    def solve(
        self, f: Array, creeping: float = 0.0, datum: float = 0.0, allowed: Callable[[Array], Array] | None = None
    ) -> Array:
        direct, residual = self._direct, np.inf
        constant, rest = direct.split(f, creeping, datum)

        def defect() -> tuple[float, Array]:
            left = f - constant * self.operator.ruin_rate - self.apply(rest, datum)
            return direct.split(left, creeping - constant - direct.boundary_of(rest), 0.0)

        def preconditioned(w: Array) -> Array:
            self.steps += 2
            return direct.split(self.apply(w * scale), direct.boundary_of(w * scale), 0.0)[1] / scale

        for _ in range(_RESTARTS):
            shift, change = defect()
            constant += shift
            scale = _RELATIVE * (_sizes(rest) + abs(constant) * self._chance)
            residual = float(np.linalg.norm(change / scale)) + abs(shift) / scale.max()
            if not residual > _MARGIN:
                break
            rest = rest + scale * gmres(preconditioned, change / scale, 1.0, _STEPS)[0]
        rest[..., 0] += constant
        # An error in the constant is felt with the chance of getting to the barrier.
        doubt = _MARGIN + residual if self._doubt < 1 else 1 / _RELATIVE
        self.unsolved = (doubt * scale.max() * self._escape + residual * scale)[..., 0]
        return rest


def _sizes(v: Array) -> Array:
    """On each cell, over all states."""
    return np.asarray(np.abs(v).sum(axis=2, keepdims=True).max(axis=0, keepdims=True) + 1e-280)
