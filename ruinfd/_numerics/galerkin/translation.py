"""Sparse operators that move a function along the mesh, as exact projections onto each cell's polynomials."""

from typing import NamedTuple

import numpy as np

from ..._base import limits as _limits
from ..._base.errors import OutOfReach
from ..._base.types import Array, Indices
from ..compiled import kernel
from ..polynomials import legendre
from .convolution import add_product
from .mesh import Mesh, runs
from .weights import PairWeights

# Up to this many steps, the pairs of cells are listed step by step. With more, nearly every pair meets one.
_FEW_STEPS = 50


class Blocks(NamedTuple):
    """A sparse matrix of blocks, from the coefficients of the cells `source` to those of the cells `target`."""

    target: Indices
    source: Indices
    weights: Array

    def of_order(self, order: int) -> "Blocks":
        return self._replace(weights=np.ascontiguousarray(self.weights[:, :order, :order]))

    def __call__(self, v: Array) -> Array:
        return _multiply(self.target, self.source, self.weights, v)


@kernel
def _multiply(target: Indices, source: Indices, weights: Array, v: Array) -> Array:
    out = np.zeros(v.shape)
    for k in range(target.size):
        add_product(weights, k, v, source[k], out, target[k])
    return out


def dilation(mesh: Mesh, factor: float, order: int, extends: bool) -> Blocks:
    """v(factor·x). Beyond the upper end v is 0, or keeps its last value if it `extends`."""
    ends = np.union1d(mesh.edges, mesh.edges / factor)
    ends = ends[ends <= mesh.upper / (1.0 if extends else max(factor, 1.0))]
    middle, (nodes, weights) = (ends[:-1] + ends[1:]) / 2, legendre.gauss(order)
    target, source = (mesh.edges[1:-1].searchsorted(x) for x in (middle, factor * middle))
    length = np.diff(ends)[:, None]
    on_target = ((ends[:-1] - mesh.left[target])[:, None] + length * nodes) / mesh.width[target, None]
    on_source = ((factor * ends[:-1] - mesh.left[source])[:, None] + factor * length * nodes) / mesh.width[source, None]
    test, trial = legendre.basis(np.clip([on_target, on_source], 0.0, 1.0), order)
    test *= (weights * length / mesh.width[target, None])[:, :, None] * (2.0 * np.arange(order) + 1)
    return Blocks(target, source, test.transpose(0, 2, 1) @ trial)


def increment(mesh: Mesh, weights: PairWeights, direction: int) -> Blocks:
    """E v(x + direction·X) − v(x), for the law of X that `weights` hold, with v = 0 off the mesh.

    It is found as the integral of dv against P(X > ·), so it keeps its digits on cells far wider than X.
    """
    profile, edges = weights.profile, mesh.edges if direction < 0 else -mesh.edges[::-1]
    width, cells = mesh.width[::-direction], np.arange(mesh.size)
    if profile.panels.left.size or profile.steps.size > _FEW_STEPS:
        nearest, farthest = np.zeros((1, 1)), np.full((1, 1), profile.end)
    else:  # Between its steps P(X > ·) is constant, and has no effect.
        nearest = farthest = np.append(0.0, profile.steps)[:, None]
    first = np.maximum(edges.searchsorted(edges[:-1] - farthest, side="left") - 1, 0)
    count = np.minimum(edges.searchsorted(edges[1:] - nearest, side="right"), cells + 1) - first
    count = np.maximum(count, 0).ravel()
    if count.sum() * weights.order**2 > _limits.SURFACE_NUMBERS:
        raise OutOfReach(f"a grid of {mesh.size:,} cells is too fine for a random premium, or for gains with atoms")
    pairs = np.unique(np.repeat(np.tile(cells, len(first)), count) * mesh.size + runs(first.ravel(), count))
    target, source = np.divmod(pairs, mesh.size)
    gap = np.where(target == source, -width[target], edges[target] - edges[source + 1])
    blocks = -weights(gap, width[target], width[source])
    used = blocks.any(axis=(1, 2))
    target, source, blocks = target[used], source[used], blocks[used]
    if direction < 0:
        return Blocks(target, source, blocks)
    signs = legendre.left_end(weights.order)
    return Blocks(mesh.size - 1 - target, mesh.size - 1 - source, blocks * np.outer(signs, signs))
