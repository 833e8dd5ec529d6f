"""The value of a band policy, by the stationary solver with v′ = 1 in place of its equation wherever the policy pays.

A policy is an array of `ends`, a₀ < b₀ < a₁ < b₁ < …. The surplus is kept on each [a, b], and elsewhere it is paid out
down to the next b, or to the ruin level.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, Mask, joined
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.galerkin.stencils import upwind_slope
from ..._numerics.interpolants.piecewise import Piecewise, cell_of
from ..._numerics.polynomials import legendre
from ..._problem.coefficients import Boundary
from ..._problem.ends import Robin
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.problem import Problem
from ..._problem.sides import nothing
from ..._problem.terms import Claims
from ..._problem.tolerance import DEFAULT_ATOL, Tolerance
from ..._schemes.galerkin.operator import Galerkin, Operator
from ..adaptivity.atom_kinks import kink_slopes
from ..adaptivity.loop import adapt
from ..adaptivity.marking import Marks
from ..solution import Solution
from ..stationary.solver import Solved, Stationary

HAIR = 1e-11  # relative: a barrier at the ruin level or at an atom stands so far above it, and has a cell of its own
_AT_ONCE = 1e20  # times the speed of all else: the drift that pays, beside which the other terms are rounding
# Of b. A diffusion meets the band below it with v(a+) − v(a−) = this·(v′(a+) − 1). At the best a both sides are 0.
_CONTACT = 1e-7
_NEAR_ATOMS = 4  # So many below each barrier get a cell edge, since the slope there decides the whole solution.
_MOST_SHIFTS = 12  # of each end by the claims
_AT_LEVEL = 1e-6  # of a typical claim: an end below this adds no kinks to those of the ruin level
_INSIDE = (np.arange(64) + 0.5) / 64  # where on a cell a policy is judged


def is_kept(ends: Array, x: Array) -> Mask:
    """Whether the policy pays nothing at each x."""
    return ends.searchsorted(x, side="right") % 2 == 1


def slopes(function: Piecewise, x: Array) -> Array:
    """Return the derivative from the right."""
    terms = function.coefficients @ legendre.derivative(function.coefficients.shape[1]).T
    values = _on_cells(function.edges, terms / np.diff(function.edges)[:, None], x)
    if function.polygon.size:
        places, heights = function.polygon
        values += (np.diff(heights) / np.diff(places))[cell_of(places, x)]
    return values


def _on_cells(edges: Array, coefficients: Array, x: Array) -> Array:
    return Piecewise(edges, coefficients, np.zeros(edges.size - 1))(np.minimum(x, np.nextafter(edges[-1], 0)))


class _Paying(Galerkin):
    """Operators under the policy `ends`. `sides` holds their right sides, by order."""

    ends: Array
    sides: dict[int, Array]

    def operators(self, mesh: Mesh, orders: Sequence[int]) -> list[Operator]:
        features, width, self.sides = self.features, mesh.width, {}
        pays = ~is_kept(self.ends, mesh.left + width / 2)
        speed = _AT_ONCE * (features.jump_rate + features.problem.killing.rate) * mesh.upper
        above_b, above_a = (np.flatnonzero(each[1:] & ~each[:-1]) + 1 for each in (pays, ~pays))
        above_b = above_b[[features.local[0].rises_at(x) for x in mesh.left[above_b]]] if above_b.size else above_b
        drift, diffusion = (each[above_a] / width[above_a] for each in features.local[0](mesh.left + HAIR * width))
        contact = _CONTACT * self.ends[self.ends.searchsorted(mesh.left[above_a] + width[above_a] / 2)]

        def paying(operator: Operator) -> Operator:
            ((own, before, lift),), order = operator.stencils, operator.order
            f = np.zeros((mesh.size, order))
            own[pays] = -speed / width[pays, None, None] * legendre.derivative(order)
            own[pays, :, -1] += speed / width[pays, None] * lift  # 0 for a line. Without it the cell would seem slow.
            before[pays], f[pays, 0] = speed / width[pays, None], speed
            # The last of a cell's equations ties it to the one below: by v′(b) = 1, if the surplus can rise to b.
            before[above_b] = -speed / width[above_b - 1, None] * upwind_slope(order).sum(axis=0)
            f[above_b] += speed * lift
            before[above_a] = (np.maximum(-drift, 0.0) + diffusion / contact)[:, None]
            f[above_a] -= diffusion[:, None] * lift
            self.sides[order] = f[None]
            if not pays[0]:
                return operator
            killing = operator.killing.repeat(mesh.size, axis=0)  # Paying out the last of the surplus ends the path.
            killing[0] += speed / width[0] * np.outer(lift, legendre.left_end(order))
            return replace(operator, boundaries=[Boundary.LEAVES], killing=killing)

        return [paying(each) for each in super().operators(mesh, orders)]


class _Solver(Stationary):
    """Keeps its last attempt."""

    def __init__(self, far: FarField, scheme: _Paying, tolerance: Tolerance) -> None:
        def project(cells: Any, _: Sequence[Array]) -> Array:
            return scheme.sides[cells.order]

        features, ends = far.features, scheme.ends
        near = [features.atoms[features.atoms < b][-_NEAR_ATOMS:] for b in ends[1::2] if b < features.end]
        shifted = np.add.outer(ends[ends > _AT_LEVEL * features.scale], features.strong_kinks[:_MOST_SHIFTS]).ravel()
        cuts = joined([ends, *near, shifted[is_kept(ends, shifted)]])  # The claims repeat the kink at each end.
        side = replace(nothing(far), project=project, cuts=cuts, steps=0.0, datum=1.0)
        super().__init__(far, [side], tolerance)
        self.scheme, scheme.is_thorough, kept = scheme, False, tuple(ends.tolist())
        terms = [replace(term, stretches=kept) if isinstance(term, Claims) else term for term in features.problem.terms]
        self._slopes = kink_slopes(features, terms)  # Atoms leave no kinks where the policy pays.

    def estimate(self, mesh: Mesh, solved: Solved) -> tuple[Solution, Marks]:
        self.last = solved
        return super().estimate(mesh, solved)


class Value(NamedTuple):
    """Of the policy `ends`, with the last attempt that was `solved` for it."""

    ends: Array
    solution: Solution
    solved: Solved
    features: Features

    @property
    def function(self) -> Piecewise:
        return self.solution.curves[0]

    def points(self) -> Array:
        """Return the x at which to judge the policy: all over each cell, and just past each atom."""
        mesh, atoms = self.solved[1].resolvent.operator.mesh, self.features.atoms * (1 + HAIR)
        x = mesh.points(_INSIDE)[mesh.width > 100 * HAIR * np.maximum(mesh.left, self.features.scale)]
        return np.union1d(x, atoms[(atoms > 0) & (atoms < mesh.upper)])

    def slope_error(self, x: Array) -> Array:
        """Return the most that the slopes at the two orders may differ on the cell of each x."""
        edges, low, difference = self.function.edges, self.solved[0][0][0], self.solved[1].solutions[0][0].copy()
        difference[:, : low.shape[1]] -= low
        errors = np.abs(difference @ legendre.derivative(difference.shape[1]).T).sum(axis=1) / np.diff(edges)
        return np.asarray(errors[cell_of(edges, x)])

    def homogeneous(self) -> Piecewise:
        """Return what a unit of slope at the upper end adds. Without upward jumps it is the last scale function."""
        if not self.ends[:-1].any():
            return self.function
        resolvent = self.solved[1].resolvent
        w, mesh = resolvent.solve(0 * resolvent.operator.ruin_rate, 0.0, 1.0)[0], resolvent.operator.mesh
        return Piecewise(mesh.edges, w, np.zeros(mesh.size))

    def waiting(self, x: Array) -> Array:
        """Return L v − discount·v at x where the policy pays: the rate at which it would gain by waiting."""
        features, operator, v = self.features, self.solved[1].resolvent.operator, self.solved[1].solutions[0]
        at_level, discount = v[0, 0] @ legendre.left_end(operator.order), features.problem.killing.rate
        terms = operator.jumps(v) + operator.rest(v, v[:, -1].sum(axis=1), 1.0) - discount * v
        rates = features.local[0](x)[0]
        for claims, convolution in operator.claims:  # The rate of ruin has steps, which no polynomial follows.
            terms += at_level * claims.rate * convolution.kernel
            rates = rates - at_level * claims.rate * features.survival(claims.law)(x)
        return np.asarray(rates + _on_cells(operator.mesh.edges, terms[0], x))


class Policies:
    """Values on the range from 0 to `top`, above which all is paid."""

    def __init__(self, problem: Problem, top: float) -> None:
        self.features = Features(replace(problem, upper=Robin.slope(top, 1.0)), DEFAULT_ATOL)
        self._far, self._scheme = FarField(self.features), _Paying(self.features)

    def value(self, ends: Array, tolerance: Tolerance) -> Value:
        """Return that of one policy."""
        self._scheme.ends = ends
        solver = _Solver(self._far, self._scheme, tolerance)
        return Value(ends, adapt(solver), solver.last, self.features)
