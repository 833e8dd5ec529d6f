"""Jumps whose rate or scale depends on the surplus, on a mesh. Those up are the mirror image of those down."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.galerkin.varying import VaryingConvolution
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.projection import Profile
from ..._problem.crossings import DOWN, UP, Crossing
from ..._problem.features import Features
from ..._problem.terms import Jump
from ...claims._table import NEGLIGIBLE_TAIL, LawTable
from .terms import GalerkinTerm, Steps

_LAYERS = 4.0 * 8.0 ** np.arange(10)  # in typical sizes: the parts of a layer that get rows of their own
_FAINT_LAYER = 1e-4  # What lies beyond this share of a typical size needs none.
_LAYER_ATOMS = 3  # So many of the heaviest atoms also end a part.


def jump_terms(term: Jump, features: Features, mesh: Mesh, orders: Sequence[int], is_paid: bool) -> list[GalerkinTerm]:
    """Return the term at each order. If what passes the upper end `is_paid`, its mean is needed too."""
    ways = [each for each in features.crossings_of(term) if each(mesh.points(legendre.gauss(max(orders))[0]))[0].any()]
    highest, survival = max(orders), features.survival(term.law)
    ruin, beyond, excess = np.zeros((3, mesh.size, highest))
    for way in ways:
        if way.direction == DOWN:
            ruin = way.table(mesh.edges).project(mesh.left, mesh.width, highest)
        elif way.end < math.inf:
            beyond = way.table(mesh.edges).project(mesh.left, mesh.width, highest)
            if is_paid and term.law.mean() == math.inf:
                raise ValueError("the expectation is infinite, since the jumps that are paid out have an infinite mean")
            if is_paid:
                excess = way.table(mesh.edges, is_excess=True).project(mesh.left, mesh.width, highest)
    rate = sum((way(mesh.points(legendre.gauss(highest)[0]))[0] for way in ways), np.zeros((mesh.size, highest)))
    rate = (rate @ legendre.gauss(highest)[1])[:, None, None]
    steps = [_steps(way, mesh, features.scale) for way in ways]
    layers, negligible = _layers(term.law, survival), 1e-300 if features.is_deep else NEGLIGIBLE_TAIL

    def at_order(order: int) -> GalerkinTerm:
        sums = {way.direction: _sum(way, mesh, layers, negligible, order) for way in ways}
        left, leaves, falls = legendre.left_end(order), beyond[:, :order], ruin[:, :order]
        if UP in sums and features.end == math.inf:  # There x may be too large to tell a layer from the mesh's end.
            leaves = sums[UP].at_start[::-1] * left

        def apply(v: Array) -> Array:
            out = -(v[0] @ left) * falls
            if DOWN in sums:
                out -= sums[DOWN](v)
            if UP in sums:
                out -= sums[UP](v[::-1] * left)[::-1] * left + v[-1].sum() * leaves
            return np.asarray(out)

        return GalerkinTerm(apply, rate, leaves, excess[:, :order], ruin=falls, steps=steps)

    return [at_order(order) for order in orders]


def _sum(way: Crossing, mesh: Mesh, layers: Array, negligible: float, order: int) -> VaryingConvolution:
    if way.direction == DOWN:
        return VaryingConvolution(mesh.edges, mesh.width, way, way.survival, layers, negligible, order)
    edges, width = -mesh.edges[::-1], mesh.width[::-1]
    return VaryingConvolution(edges, width, lambda x: way(-x), way.survival, layers, negligible, order)


def _layers(law: LawTable, survival: Profile) -> Array:
    ends = law.scale * _LAYERS
    count = 1 + np.count_nonzero(survival(ends) * _LAYERS > _FAINT_LAYER)
    return np.union1d(ends[:count], law.heavy_atoms[-_LAYER_ATOMS:])


def _steps(way: Crossing, mesh: Mesh, scale: float) -> Steps:
    """Return the moves that stay on the mesh as a diffusion, at the ends and the middle of each cell."""
    x = mesh.points(np.array([1e-9, 0.5, 1 - 1e-9])).ravel()
    (drift, diffusion), leaving = way.within(x, x if way.direction == DOWN else mesh.upper - x, scale)
    return Steps(drift.reshape(-1, 3), diffusion.reshape(-1, 3), leaving.reshape(-1, 3) @ np.array([1, 4, 1]) / 6)
