"""The linear solver: (shift − local + rate·J) v = f, for as many right sides as needed."""

import numpy as np

from ..._base.types import Array
from ..galerkin.convolution import Convolution
from ..galerkin.stencils import Stencils
from ..polynomials import legendre
from .elimination import Elimination
from .gmres import gmres


class Resolvent:
    """Factorises once. `pinned` says whether v(0) is given, in place of one equation of the first cell."""

    def __init__(self, stencils: Stencils, jumps: Convolution, rate: float, shift: float, pinned: bool) -> None:
        self.stencils, self.jumps, self.rate, self.shift, self.pinned = stencils, jumps, rate, shift, pinned
        self.elimination = Elimination(stencils, jumps, rate, shift * np.eye(jumps.order)[None], pinned)
        self.is_direct, self.killing, self.eliminate = (
            self.elimination.is_exact,
            self.elimination.of_one,
            self.elimination.forward,
        )
        self.unsolved = 0.0  # the largest error that GMRES has left in any solution

    def estimate(self, right_side: Array, boundary: float = 0.0, beyond: float = 0.0) -> Array:
        """The solution by the sweep alone: exact if `is_direct`, and close otherwise."""
        return self.elimination.backward(self.eliminate(right_side, boundary), beyond)

    def solve(self, right_side: Array, boundary: float = 0.0, beyond: float = 0.0, rtol: float = 1e-13) -> Array:
        """v, given v(0) = `boundary` if pinned, and the value `beyond` the upper end."""
        v = self.estimate(right_side, boundary, beyond)
        if self.is_direct:
            return v
        left = legendre.left_end(self.jumps.order)

        def preconditioned(w: Array) -> Array:
            return self.estimate(self.apply(w, 0.0), w[0] @ left)

        defect = self.estimate(right_side - self.apply(v, beyond), boundary - v[0] @ left)
        correction, unsolved = gmres(preconditioned, defect, rtol * float(np.linalg.norm(v)), 30)
        self.unsolved = max(self.unsolved, unsolved)
        return v + correction

    def apply(self, v: Array, beyond: float) -> Array:
        return self.shift * v - self.stencils(v, beyond) + self.rate * self.jumps(v)
