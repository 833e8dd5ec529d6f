"""Which far lags have a weight. Where K is constant the rise and the fall of a source cancel, so most may have none."""

from typing import NamedTuple

import numpy as np

from ..._base.types import EPSILON, Indices
from ..polynomials.projection import Profile
from .mesh import Mesh
from .tree import NEAR, CellTree

# A step this close to the end of a cell, relative to its place, may be rounded into either neighbour.
_ROUNDING = 4 * EPSILON


class Lags(NamedTuple):
    """The lags beyond NEAR that have a weight. Those of level l are the `counts[l]` entries from `starts[l]` on."""

    weights: Indices  # ascending, numbered as in CellTree, and closed by a number beyond all levels
    starts: Indices
    counts: Indices


def far_lags(tree: CellTree, profile: Profile) -> Lags:
    """Cells k apart meet K between k − 1 and k + 1 widths. They have a weight if K varies there."""
    offsets = tree.offsets
    # Row j stands for the weight j + 1. At lag 0 it mixes two levels, but that lag is near.
    nearest, farthest = tree.spans[: offsets[-1] - 1, 0], tree.spans[1 : offsets[-1], 1]
    varies = nearest < profile.panels.right.max(initial=0.0)
    if profile.steps.size:
        steps = profile.steps
        varies |= steps.searchsorted(nearest * (1 - _ROUNDING)) < steps.searchsorted(farthest * (1 + _ROUNDING))
    return _by_level(offsets, np.concatenate((varies.nonzero()[0] + 1, offsets[-1:])))


def mean_lags(mesh: Mesh, tree: CellTree, lags: Lags) -> float:
    """How many terms the far sum of the average cell has."""
    level = mesh.whole_level
    ends = lags.weights.searchsorted(tree.offsets[level] + mesh.whole_index, side="right")
    return float(np.maximum(ends - lags.starts[level], 0).sum() / mesh.size)


def joined_lags(tree: CellTree, each: list[Lags]) -> Lags:
    """Those at which any of several kernels has a weight."""
    return _by_level(tree.offsets, np.unique(np.concatenate([lags.weights for lags in each])))


def _by_level(offsets: Indices, weights: Indices) -> Lags:
    starts = weights.searchsorted(np.minimum(offsets[:-1] + (NEAR + 1), offsets[1:]))
    return Lags(weights, starts, weights.searchsorted(offsets[1:]) - starts)
