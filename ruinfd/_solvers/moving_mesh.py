"""The mesh for the next time step, from what the last one needed."""

import math

import numpy as np

from .._base.types import Array
from .._numerics.galerkin.mesh import Mesh
from .._numerics.interpolants.piecewise import Piecewise, cell_of
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import Panels
from .._numerics.polynomials.projection import Profile
from .equation import Equation
from .far_field import FarField
from .refinement import SAFETY, Tolerance, smallest_size
from .time_step import State

# In one step a kink or a front crosses at most about this many of the cells that it needs.
_CELLS_CROSSED = 8


class MovingMesh:
    def __init__(self, far: FarField, tolerance: Tolerance, horizon: float) -> None:
        self.far, self.tolerance = far, tolerance
        self.equation: Equation = far.equation
        equation, kinks = far.equation, far.equation.kinks
        # An atom far lighter than the tolerance needs no edge of its own.
        mass = equation.survival(kinks * (1 - 1e-14)) - equation.survival(kinks)
        self.kinks = kinks[(mass < 1e-13) | (mass > 30 * tolerance.floor)]
        self.has_moving_kinks = bool(kinks.size or equation.breakpoints.size)
        # Around a moving kink a few cuts are cheaper than a finer block, whose sums are paid for at every solve.
        self.block_bias = 0.15 if self.has_moving_kinks else 1.0
        # The grid always holds the first claim's effect, so that the earliest density of the ruin time is right too.
        struck = far.x[far.survival * min(1.0, equation.rate * horizon) > tolerance.floor / 300]
        self.least_upper = 4 * struck[-1] if struck.size else 0.0
        # Where ψ is this close to 1, ruin is as good as done, and the grid may start further up.
        self.as_good_as_ruin = 0.02 * min(tolerance.floor + tolerance.rtol, 1e-6)

    def _graded(self, origin: float, first: float, upper: float, per_block: int) -> Mesh:
        scale = self.equation.scale
        first = math.ldexp(scale, math.floor(math.log2(first / scale) + 1e-9))
        doublings = max(2, math.ceil(math.log2(min(upper, self.far.x[-1]) / first) - 1e-9))
        cuts = self.equation.cuts(origin + upper, self.kinks[: 0 if origin else None])
        return Mesh.graded(first, doublings, per_block, cuts - origin)

    def first(self, duration: float, diffusion: float) -> Mesh:
        spread = math.sqrt(diffusion) * math.sqrt(duration)
        if diffusion == 0:
            scale = self.equation.scale
            halvings = self.equation.halvings_at_origin(scale, 30 * self.tolerance.allowed(np.array(0.01)))
            upper = max(self.least_upper, 16 * scale if self.has_moving_kinks else 128 * scale)
            return self._graded(
                0.0, 4 * scale / 2**halvings, upper, 2 if self.tolerance.atol > 1e-7 or upper > 4e3 * scale else 4
            )
        mesh = self._graded(0.0, 4 * spread, max(self.least_upper, 64 * spread), 2)
        return mesh.fitted(np.zeros(1), np.array([12 * spread]), np.array([spread / 2]))

    def taken_over(self, function: Piecewise, order: int) -> tuple[State, float]:
        """`function` on a mesh, and its error there in units of the tolerance."""
        atol, edges = self.tolerance.floor, function.edges
        profile = Profile(Panels(edges[:-1], edges[1:], function.coefficients))
        mesh = self._graded(0.0, 4 * self.equation.scale, max(edges[-1], self.least_upper), 2)
        for _ in range(20):
            state = State(0.0, mesh, profile.project(mesh.left, mesh.width, order))
            x = np.union1d(edges, mesh.points(np.array([1e-9, 1 - 1e-9])))
            missed = np.abs(state.profile(0.0)(x) - function(x)) / atol
            if missed.max() < 0.02:
                break
            mesh = mesh.refined(np.minimum(np.bincount(cell_of(mesh.edges, x), missed > 0.02), 1).astype(np.int64))
        return state, float(missed.max() + function.errors.max() / atol)

    def next(self, state: State, order: int, target: float, time: float, duration: float) -> tuple[float, Mesh]:
        """The origin and the mesh for the step from `time`, on which `order` terms leave the roughness `target`."""
        mesh, v = state.mesh, state.coefficients
        variation = np.abs(v[:, 1:]).sum(axis=1)
        done = int(np.argmin(np.abs(1 - v[:, 0]) + variation < self.as_good_as_ruin))
        moved = mesh.edges[done] if done >= 3 else 0.0
        origin = state.origin + moved
        alive = np.flatnonzero(np.abs(v[:, 0]) + variation > self.tolerance.floor / 300)
        extent = mesh.edges[alive[-1] + 1 if alive.size else 1] - moved
        # A projection overlooks a layer far thinner than its cell, so the first cells grow by a factor of 8 at most.
        coarsest = self._graded(origin, min(extent / 2, 32 * mesh.width[done if moved else 0]), extent, 2)
        left, width = self._needed_cells(state, moved, coarsest, order, target)

        # Features spread like √t, kinks move down with the drift, and fronts move up against the net drift.
        growth = 1.0 if origin else min(math.sqrt(1 + duration / time), 4.0)
        surveyed = np.minimum(self.far.x.searchsorted(origin + left + width), self.far.x.size - 1)
        up = np.clip(-self.far.drift[surveyed] * duration, 0.0, _CELLS_CROSSED * width)
        down = np.zeros(up.size)
        if self.has_moving_kinks and self.equation.rate * time < 1000:
            down = np.clip(self.equation.drift[surveyed] * duration, 0.0, _CELLS_CROSSED * width)
        spreads = growth > 1.2 and (self.equation.diffusion.any() or not down.any())
        stretches = np.array([[1.0], [math.sqrt(growth)], [growth]] if spreads else [[1.0]])
        start, end = ((left - down) * stretches).ravel(), ((left + width + up) * stretches).ravel()
        upper = max(self.least_upper, 2 * growth * extent, 2 * end.max(initial=0.0))
        first = 4 * min(width[left == 0].min(initial=coarsest.spacing * growth), upper / 16)
        return origin, self._graded(origin, first, upper, 2).fitted(
            start, end, (width * stretches).ravel(), self.block_bias
        )

    def _needed_cells(self, state: State, moved: float, mesh: Mesh, order: int, target: float) -> tuple[Array, Array]:
        """The left ends and widths of the cells that come of halving those of `mesh` until they hold the state."""
        profile, left, width = state.profile(state.origin + moved), mesh.left, mesh.width
        needed = [(left[:0], width[:0])]
        narrowest = state.mesh.width.min()
        while left.size:
            v = profile.project(left, width, state.coefficients.shape[1])
            # A kink next to an edge leaves little trace in the coefficients, but it shows in the value at the edge.
            ends = profile.panels(left[:, None] + width[:, None] * np.array([1e-9, 1 - 1e-9]))
            missed = np.abs(v @ legendre.sampler(v.shape[1], 2) - ends).max(axis=1)
            error = SAFETY * np.maximum(np.abs(v[:, order:]).sum(axis=1), missed)
            rough = error > target * self.tolerance.allowed(smallest_size(v))
            rough &= width > 0.75 * narrowest
            if left is not mesh.left:
                needed.append((left[~rough], width[~rough]))
            left, width = np.concatenate((left[rough], left[rough] + width[rough] / 2)), np.tile(width[rough] / 2, 2)
        left, width = map(np.concatenate, zip(*needed, strict=True))
        return left, width


def rounding_shift(far: FarField, state: State, time: float, tolerance: Tolerance) -> Array:
    """In units of the tolerance, what the uncertainty of the mean claim does: it shifts ψ along x as time goes by."""
    equation, mesh, v = far.equation, state.mesh, state.coefficients
    if equation.law is None:
        return np.zeros(mesh.size)
    x = state.origin + mesh.edges[1:] + equation.scale
    surveyed = np.minimum(far.x.searchsorted(x), far.x.size - 1)
    # Paths that are ruined take about x/|net drift| over it, however long the horizon.
    exposure = np.minimum(time, 4 * x / np.maximum(np.abs(far.drift[surveyed]), x / time))
    slope = 2 * np.abs(v[:, 1]) / np.maximum(mesh.width, equation.scale)
    shift = equation.law._table.uncertainty() * far.outgo[surveyed] * exposure
    return shift * slope / tolerance.allowed(np.maximum(smallest_size(v), np.abs(v[:, 0]) / 4))
