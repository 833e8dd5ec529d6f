"""The mesh for the next time step, from what the solution needs now and where that will move."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.panels import Panels
from ..._numerics.polynomials.projection import Profile
from ..._problem.far_field import FarField
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.meshes import halvings_at_origin
from ..adaptivity.budget import SAFETY
from .start import Start

_CELLS_CROSSED = 8  # In one step a kink or a front crosses at most about this many of the cells that it needs.
_NEGLIGIBLE = 1 / 300  # of atol: a solution that the truncation's bound does not count
_KINK_SIZE = 30  # An atom lighter than so many atols needs no edge of its own.
_KINKS_FADE = 1000  # After so many claims, no kink is left to move.
_BESIDE_KINKS = 0.15  # the bias towards finer blocks there: a few cuts are cheaper than sums paid for at every solve
_TAKE_OVER = 0.02  # of the tolerance, for putting a given function on the first mesh
_INSIDE_ENDS = np.array([1e-9, 1 - 1e-9])


class State(NamedTuple):
    """The solution at one time, as coefficients of the shape (states, cells, order)."""

    mesh: Mesh
    coefficients: Array

    def profiles(self) -> list[Profile]:
        return [Profile(Panels(self.mesh.left, self.mesh.edges[1:], v)) for v in self.coefficients]

    def on(self, mesh: Mesh) -> Array:
        if np.array_equal(mesh.edges, self.mesh.edges):
            return self.coefficients
        return np.array([each.project(mesh.left, mesh.width, self.coefficients.shape[2]) for each in self.profiles()])


class Remesher:
    def __init__(self, far: FarField, tolerance: Tolerance, horizon: float) -> None:
        self.far, self.features, self.tolerance = far, far.features, tolerance
        features, kinks = far.features, far.features.kinks
        mass = np.zeros(kinks.size)
        for survival in map(features.survival, features.laws if kinks.size else ()):
            mass += survival(kinks * (1 - 1e-14)) - survival(kinks)
        self._kinks = kinks[(mass < 1e-13) | (mass > _KINK_SIZE * tolerance.floor)]
        self.block_bias = _BESIDE_KINKS if features.is_rough else 1.0
        # The grid always holds the first claim's effect, so that the earliest density of the ruin time is right too.
        struck = far.x[far.ruin_rate * min(1 / (features.claim_rate or 1.0), horizon) > _NEGLIGIBLE * tolerance.floor]
        self._least_upper = 4 * struck[-1] if struck.size else 0.0

    def _graded(self, first: float, upper: float, per_block: int) -> Mesh:
        """Its cells are halves and doubles of those of every other one."""
        features = self.features
        unit = features.end if features.end < math.inf else features.scale
        first = min(math.ldexp(unit, math.floor(math.log2(first / unit) + 1e-9)), features.end / 4)
        upper = features.end if features.end < math.inf else min(upper, self.far.x[-1])
        doublings = max(2, math.ceil(math.log2(upper / first) - 1e-9))
        return Mesh.graded(first, doublings, per_block, features.cuts(upper, self._kinks))

    def first(self, start: Start, order: int) -> Mesh:
        scale = self.features.scale
        if (thinnest := start.thinnest) < math.inf:  # erfc is spent after 12 widths.
            mesh = self._graded(4 * thinnest, max(self._least_upper, 64 * start.widest), 2)
            return mesh.fitted(np.zeros(1), np.array([12 * thinnest]), np.array([thinnest / 2]))
        if start.time:
            return self._holding(start, order)
        halvings = halvings_at_origin(self.features, scale, 30 * (self.tolerance.floor + self.tolerance.rtol / 100))
        upper = max(self._least_upper, (16 if self.features.is_rough else 128) * scale)
        return self._graded(
            4 * scale / 2**halvings, upper, 2 if self.tolerance.atol > 1e-7 or upper > 4e3 * scale else 4
        )

    def _holding(self, start: Start, order: int) -> Mesh:
        edges = [function.edges for function in start.functions if function is not None]
        profiles = [
            Profile(Panels(f.edges[:-1], f.edges[1:], f.coefficients)) for f in start.functions if f is not None
        ]
        mesh = self._graded(4 * self.features.scale, max(self._least_upper, *(each[-1] for each in edges)), 2)
        narrowest = min(np.diff(each).min() for each in edges) / 4
        left, width = self._needed_cells(
            profiles, mesh, order, order, _TAKE_OVER * SAFETY, max(narrowest, 2.0**-20 * mesh.spacing)
        )
        return mesh.fitted(left, left + width, width, self.block_bias)

    def next(self, state: State, order: int, target: float, time: float, duration: float) -> Mesh:
        """For the step from `time`. On it, `order` terms should leave an indicator of `target`."""
        far, features, mesh = self.far, self.features, state.mesh
        magnitude = np.abs(state.coefficients).sum(axis=2).max(axis=0)
        alive = np.flatnonzero(magnitude > _NEGLIGIBLE * self.tolerance.floor)
        extent = mesh.edges[alive[-1] + 1 if alive.size else 1]
        # A projection overlooks a layer far thinner than its cell, so the first cells grow by a factor of 8 at most.
        coarsest = self._graded(min(extent / 2, 32 * mesh.width[0]), extent, 2)
        terms = state.coefficients.shape[2]
        left, width = self._needed_cells(state.profiles(), coarsest, terms, order, target, mesh.width.min())

        # Features spread like √t, kinks move down with the drift, and fronts move up against the net drift.
        growth = min(math.sqrt(1 + duration / time), 4.0)
        place, most = np.minimum(far.x.searchsorted(left + width), far.x.size - 1), _CELLS_CROSSED * width
        up, down = np.clip(-far.drift[place] * duration, 0.0, most), np.zeros(left.size)
        if features.is_rough and features.claim_rate * time < _KINKS_FADE:
            down = np.clip(features.drift[:, place].max(axis=0) * duration, 0.0, most)
        spreads = growth > 1.2 and (features.diffusion.any() or not down.any())
        stretches = np.array([[1.0], [math.sqrt(growth)], [growth]] if spreads else [[1.0]])
        start, end = ((left - down) * stretches).ravel(), ((left + width + up) * stretches).ravel()
        upper = max(self._least_upper, 2 * growth * extent, 2 * end.max(initial=0.0))
        first = 4 * min(width[left == 0].min(initial=coarsest.spacing), upper / 16)
        return self._graded(first, upper, 2).fitted(start, end, (width * stretches).ravel(), self.block_bias)

    def _needed_cells(
        self, profiles: list[Profile], mesh: Mesh, terms: int, order: int, target: float, narrowest: float
    ) -> tuple[Array, Array]:
        """The left ends and widths of the cells that come of halving those of `mesh` until `order` terms do."""
        left, width, needed = mesh.left, mesh.width, [(mesh.left[:0], mesh.width[:0])]
        while left.size:
            is_rough = np.zeros(left.size, bool)
            for profile in profiles:
                v = profile.project(left, width, terms)
                values = v @ legendre.sampler(terms, 5)
                # A kink next to an edge leaves little trace in the coefficients, but it shows in the value there.
                at_ends = np.abs(values[:, ::4] - profile.panels(left[:, None] + width[:, None] * _INSIDE_ENDS)).max(
                    axis=1
                )
                error = SAFETY * np.maximum(np.abs(v[:, order:]).sum(axis=1), at_ends)
                is_rough |= error > target * self.tolerance.allowed(np.maximum(values.min(axis=1), 0.0))
            is_rough &= width > 0.75 * narrowest
            if left is not mesh.left:
                needed.append((left[~is_rough], width[~is_rough]))
            left, width = (
                np.append(left[is_rough], left[is_rough] + width[is_rough] / 2),
                np.tile(width[is_rough] / 2, 2),
            )
        left, width = map(np.concatenate, zip(*needed, strict=True))
        return left, width
