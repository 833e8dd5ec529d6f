"""A problem's operator on the nodes x[i] = i·h, for i from 0 to `cells`. A function is its values there.

Derivatives and claims both act on the differences v[i + 1] − v[i]. So a constant gives no rounding error, which
weights of the size 1/h² would otherwise magnify.
"""

import numpy as np
from scipy import fft, sparse

from ..._base.types import Array
from ..._problem.coefficients import Boundary
from ..._problem.ends import Robin
from ..._problem.features import Features
from ..._problem.problem import Problem
from ..._problem.terms import Claims, Local


def check_problem(problem: Problem) -> None:
    """Refuse what this scheme has no form for."""
    unknown = [type(term).__name__ for term in problem.terms if not isinstance(term, Local | Claims)]
    if problem.period:
        fault = "is for continuous time, and this model is in discrete time"
    elif problem.states > 1:
        fault = f"solves for one state, and this model has {problem.states}"
    elif problem.schedule:
        fault = "is for terms that do not change, and this model depends on time"
    elif unknown:
        fault = f"knows drift, diffusion and claims, and this model has the term {unknown[0]}"
    else:
        return
    raise ValueError(f'the finite-difference scheme {fault}; use scheme="galerkin", or a tolerance in place of a grid')


class Operator:
    """The equation (killing − L) v = f holds at the nodes that are `free`. At the others an end's condition does.

    `local` is sparse, and takes the differences of v to D·v″ + μ·v′. `left`, `width` and `ruin_rate` describe the
    cells between the nodes, for a `RightSide` to project on.
    """

    date = 0.0  # Its terms do not change.

    def __init__(self, features: Features, length: float, cells: int) -> None:
        problem, (coefficients,), h = features.problem, features.local, length / cells
        self.x = np.linspace(0, length, cells + 1)
        self.left, self.width = self.x[:-1], np.full(cells, h)
        self.upper = problem.upper if isinstance(problem.upper, Robin) else Robin.value(length, 0.0)
        self.free = np.ones(cells + 1, bool)
        self.free[[0, -1]] = coefficients.boundary is not Boundary.CREEPS, False

        self.claim_terms, self.ruin_rate = features.claims, np.zeros((1, cells, 2))
        for claims in features.claims:
            self.ruin_rate[0] += claims.rate * features.survival(claims.law).project(self.left, self.width, 2)
        self.kernel = self.ruin_rate[0, :, 0]  # rate·F̄, averaged over each cell
        self.tail = at_nodes(self.ruin_rate[0])
        self._padded = fft.next_fast_len(2 * cells, real=True)  # so that the convolution does not wrap around
        self._spectrum = fft.rfft(self.kernel, self._padded)

        inside = np.maximum(self.x, coefficients.nearest(features.scale))
        self.killing = np.full(cells + 1, problem.killing.rate)
        if problem.killing.function:
            self.killing += problem.killing.function(inside)
        drift, diffusion = (values * self.free for values in coefficients(inside))
        drift[0] *= coefficients.boundary is Boundary.LEAVES  # A sticky surplus waits there for a claim.
        diffusion[0] = 0.0
        self.local = _differences(drift, diffusion, self.killing + self.kernel[0], h, problem.is_reflected)

    def jumps(self, v: Array) -> Array:
        """The claims' part of L v:  −rate·(v(0)·F̄(x) + ∫₀ˣ v′(y)·F̄(x − y) dy),  for v linear between the nodes.

        This is the trapezoidal rule with the law's own weights, so it needs no density.
        """
        out = v[0] * self.tail
        out[1:] += fft.irfft(self._spectrum * fft.rfft(np.diff(v), self._padded), self._padded)[: v.size - 1]
        return -out * self.free

    def conditions(self) -> sparse.csr_array:
        """The left sides of the ends' conditions, in the rows that are not free."""
        last = self.x.size - 1
        upper = self.upper.of_slope * np.array([0.5, -2.0, 1.5]) / self.width[0] + [0.0, 0.0, self.upper.of_value]
        places = [0, last, last, last], [0, last - 2, last - 1, last]
        return sparse.csr_array((np.append(not self.free[0], upper), places), shape=(last + 1, last + 1))

    def right_side(self, f: Array, creeping: float) -> Array:
        """f at the free nodes, and the right sides of the conditions at the others."""
        return np.concatenate(([f[0] if self.free[0] else creeping], f[1:-1], [self.upper.equals]))

    def local_matrix(self) -> sparse.csr_array:
        """`local`, acting on the values themselves."""
        return self.local @ sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=self.local.shape[::-1], format="csr")


def _differences(drift: Array, diffusion: Array, rate: Array, h: float, is_reflected: bool) -> sparse.csr_array:
    """Row i holds the weights of d[i − 2], …, d[i + 1], where d[i] = v[i + 1] − v[i].

    v″ is (d[i] − d[i − 1])/h². v′ is the central (d[i − 1] + d[i])/2h, unless the drift dominates, when that would
    oscillate. Then it looks the way the surplus moves: (3·d[i] − d[i + 1])/2h, or its mirror image. Next to an end it
    may have only one difference to look at, and first order at one node leaves the whole of second order.

    That formula oscillates too, if claims and killing come at a `rate` above |μ|/2h. There it is blended with d[i]/h,
    just enough. On a fine grid this happens only where μ is of the size h, so the order is still 2.
    """
    dominates = np.abs(drift) * h > 2 * diffusion
    if (
        is_reflected and drift[-2] > 0
    ):  # The slope there sets the size of the whole solution, so first order would show.
        dominates[-2] = False
    central = np.where(dominates, 0.0, drift) / (2 * h)
    up, down = np.maximum(drift, 0.0) * dominates / h, np.minimum(drift, 0.0) * dominates / h
    blend = np.divide(up - down, 2 * rate, out=np.ones(drift.size), where=up - down < 2 * rate)
    far_up, far_down = blend * up / 2, blend * down / 2
    far_up[-2:] = far_down[:2] = 0.0
    behind = central - diffusion / h / h + down + far_down
    ahead = central + diffusion / h / h + up + far_up
    diagonals = [-far_down[2:], behind[1:], ahead[:-1], -far_up[:-2]]
    return sparse.diags_array(diagonals, offsets=[-2, -1, 0, 1], shape=(drift.size, drift.size - 1), format="csr")


def at_nodes(lines: Array) -> Array:
    """Values from a function's two Legendre coefficients on each cell.

    Each is the function's average against the node's hat function, so a jump between two nodes counts for its share.
    """
    mean, rise = lines.T
    inner = (mean[:-1] + rise[:-1] / 3 + mean[1:] - rise[1:] / 3) / 2
    return np.concatenate(([mean[0] - rise[0]], inner, [mean[-1] + rise[-1]]))


def between_nodes(v: Array) -> Array:
    """The Legendre coefficients of the straight lines between values, along a new last axis."""
    return np.stack((v[1:] + v[:-1], v[1:] - v[:-1]), axis=-1) / 2
