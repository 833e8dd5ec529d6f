"""A problem's operator on the nodes x[i] = i·h, for i from 0 to `cells`. A function is its values there.

Derivatives and jumps both act on the differences v[i + 1] − v[i]. So a constant gives no rounding error, which
weights of the size 1/h² would otherwise magnify.
"""

import numpy as np
from scipy import sparse

from ..._base.types import EPSILON, Array
from ..._problem.coefficients import Boundary
from ..._problem.crossings import DOWN, UP
from ..._problem.ends import Robin
from ..._problem.features import Features
from ..._problem.problem import Problem
from ..._problem.terms import Claims, Gains, Jump, Local
from .jumps import all_sums
from .nodes import at_nodes, rate_at_nodes


def check_problem(problem: Problem) -> None:
    """Refuse what this scheme has no form for."""
    unknown = [type(term).__name__ for term in problem.terms if not isinstance(term, Local | Claims | Gains | Jump)]
    if problem.period:
        fault = "is for continuous time, and this model is in discrete time"
    elif problem.states > 1:
        fault = f"solves for one state, and this model has {problem.states}"
    elif problem.schedule:
        fault = "is for terms that do not change, and this model depends on time"
    elif unknown:
        fault = f"knows drift, diffusion, claims, gains and jumps, and this model has the term {unknown[0]}"
    else:
        return
    raise ValueError(f'the finite-difference scheme {fault}; use scheme="galerkin", or a tolerance in place of a grid')


class Operator:
    """The equation (killing − L) v = f holds at the nodes that are `free`. At the others an end's condition does.

    `local` is sparse, and takes the differences of v to D·v″ + μ·v′. `left`, `width` and `ruin_rate` describe the
    cells between the nodes, for a `RightSide` to project on. `sums` are those of the claims, gains and jumps.
    """

    date = 0.0  # for which a right side is projected. The terms do not change.

    def __init__(self, features: Features, length: float, cells: int) -> None:
        problem, (coefficients,), h = features.problem, features.local, length / cells
        self.x = np.linspace(0, length, cells + 1)
        self.left, self.width = self.x[:-1], np.full(cells, h)
        self.upper = problem.upper if isinstance(problem.upper, Robin) else Robin.value(length, 0.0)
        self.free = np.ones(cells + 1, bool)
        # A target or a barrier that only a jump can take the surplus to sets no condition just below it.
        is_reached = not isinstance(problem.upper, Robin) or features.rises_at_end[0]
        self.free[[0, -1]] = coefficients.boundary is not Boundary.CREEPS, not is_reached

        self.sums, self.claim_terms = all_sums(features, self.x), features.claims
        self.ruin_rate = self._leaving(DOWN)[None]
        self.tail = at_nodes(self.ruin_rate[0])
        self._passing = at_nodes(self._leaving(UP)) * bool(self.upper.of_value)  # the rate of jumps past a target
        self._from_end = self.upper.equals * (self._paid() if problem.is_reflected else self._passing)

        inside = np.maximum(self.x, coefficients.nearest(features.scale))
        inside[-1] -= min(4 * EPSILON * (length + abs(problem.ruin_level)), h / 2)
        self.killing = np.full(cells + 1, problem.killing.rate)
        if problem.killing.function:
            self.killing += rate_at_nodes(problem.killing.function, self.x)
        drift, diffusion = (values * self.free for values in coefficients(inside))
        drift[0] *= coefficients.boundary is Boundary.LEAVES  # A sticky surplus waits there for a claim.
        diffusion[0] = 0.0
        diffusion[-1] = 0.0
        rate = self.killing + sum(each.first for each in self.sums)
        self.local = _differences(drift, diffusion, rate, h, problem.is_reflected)

    def _leaving(self, direction: int) -> Array:
        return sum((each.leaving for each in self.sums if each.direction == direction), np.zeros((self.left.size, 2)))

    def _paid(self) -> Array:
        """What jumps take past a barrier in a unit of time, if that counts: their mean, less what stays below it."""
        rises = [each for each in self.sums if each.direction == UP and self.upper.equals]
        return sum((each.mean - each.apply(self.width) for each in rises), np.zeros(self.x.size))

    def jumps(self, v: Array) -> Array:
        """The part of L v from claims, gains and jumps, with v taken as 0 below the ruin level and beyond a target."""
        out, d = -v[0] * self.tail - v[-1] * self._passing, np.diff(v)
        for each in self.sums:
            out += each.direction * each.apply(d)
        return out * self.free

    def conditions(self) -> sparse.csr_array:
        """The left sides of the ends' conditions, in the rows that are not free."""
        last = self.x.size - 1
        upper = self.upper.of_slope * np.array([0.5, -2.0, 1.5]) / self.width[0] + [0.0, 0.0, self.upper.of_value]
        places = [0, last, last, last], [0, last - 2, last - 1, last]
        return sparse.csr_array(
            (np.append(not self.free[0], upper * (not self.free[-1])), places), shape=(last + 1, last + 1)
        )

    def right_side(self, f: Array, creeping: float) -> Array:
        """f and what jumps collect at the upper end at the free nodes, and the conditions' right sides elsewhere."""
        conditions = np.zeros(f.size)
        conditions[[0, -1]] = creeping, self.upper.equals
        return np.where(self.free, f + self._from_end, conditions)

    def local_matrix(self) -> sparse.csr_array:
        """`local`, acting on the values themselves."""
        return self.local @ sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=self.local.shape[::-1], format="csr")


def _differences(drift: Array, diffusion: Array, rate: Array, h: float, is_reflected: bool) -> sparse.csr_array:
    """Row i holds the weights of d[i − 2], …, d[i + 1], where d[i] = v[i + 1] − v[i].

    v″ is (d[i] − d[i − 1])/h². v′ is the central (d[i − 1] + d[i])/2h, unless the drift dominates, when that would
    oscillate. Then it looks the way the surplus moves: (3·d[i] − d[i + 1])/2h, or its mirror image. Next to an end it
    may have only one difference to look at, and first order at one node leaves the whole of second order.

    That formula oscillates too, if jumps and killing come at a `rate` above |μ|/2h. There it is blended with d[i]/h,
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
