"""Errors that no comparison of two orders shows, for any solver on a mesh."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._schemes.galerkin.resolvent import Resolvent

# A solution at the grid's end is at most this many times its largest value on the last octave, where the end has
# pulled it down. That allows for a tail as slow as x^−0.05.
_PULLED_DOWN = 30
_CONSTANT = 0.7  # Not 1, from which the eliminations find their factors, and which they would give back exactly.
_CHECK_MARGIN = 2.0  # Another right side has rounding of its own.
# A solution changes by a factor of e over a typical claim at most, and by e to this power in all before it underflows.
_MOST_DECAY = 700
_GAP_MARGIN = 10.0  # The cell ends two gaps up, and the surplus may come back to it several times.
LOST_MASS = "rounding swamps the chance of ruin, which is tiny from most of the range; give a discount or a horizon"


def mean_claim_effect(far: FarField, mesh: Mesh, v: Array, noise: Array | float = 0.0) -> Array:
    """On each cell, the source that the rounding of the expected claims amounts to: that error times the slope.

    A change over a cell of up to the share `noise` is no slope.
    """
    outgo = far.outgo[np.minimum(far.x.searchsorted(mesh.edges[1:]), far.x.size - 1)]
    # A claim averages the slope over its own size, so a layer that is thinner than that counts only by its height.
    change = np.maximum(np.abs(v[..., 1:2]).sum(axis=-1) - noise * np.abs(v[..., 0]), 0.0)
    slope = np.minimum(2 * change / mesh.width, np.abs(v[..., 0]) / far.features.scale)
    return far.uncertainty * outgo * slope


def gap_effect(features: Features, magnitude: Array) -> Array:
    """The error from giving each point of rest a cell just above it, for a solution of this `magnitude`."""
    gaps = [rest.gap / max(min(features.scale, rest.x), rest.x / _MOST_DECAY) for rest in features.rests]
    return _GAP_MARGIN * max(gaps, default=0.0) * magnitude


def lost_mass(resolvent: Resolvent) -> Array:
    """On each cell, the relative error with which the resolvent gives back a constant.

    A constant solves the equation whose penalty it is, and whose reward is the discount on it. That holds on any mesh
    and at any order, so what is lost is rounding or a leak, which the two orders share.
    """
    v = resolvent.constant(_CONSTANT) / _CONSTANT
    v[..., 0] -= 1.0
    return np.asarray(_CHECK_MARGIN * np.abs(v).sum(axis=2))


class TopOctave(NamedTuple):
    """What falling functions show on a mesh's last octave, beyond which they were taken as 0."""

    bounds: Array  # on each function at the upper end
    fall: float  # the factor by which they change in an octave
    is_resolved: bool  # Noise from an unresolved solution also shows there, and a longer mesh would not cure that.

    @classmethod
    def of(cls, mesh: Mesh, magnitude: Array, error: Array) -> "TopOctave":
        """`magnitude` bounds each function on each cell, and `error` its discretisation error."""
        last, before = mesh.edges.searchsorted(mesh.upper * np.array([0.4999, 0.2499]))
        sizes, noise = magnitude[:, last:].max(axis=1), error[:, last:].max()
        fall = sizes.max() / (magnitude[:, before:].max() or 1.0)
        return cls(_PULLED_DOWN * sizes, float(fall), bool(sizes.max() > noise))

    def can_shrink(self, mesh: Mesh, farthest: float, allowed: float) -> bool:
        """Whether the bounds are too large, and the mesh may be longer."""
        return bool(self.bounds.max() > allowed and 2 * mesh.upper <= farthest * (1 + 1e-9))

    def missing_octaves(self, mesh: Mesh, farthest: float, allowed: float) -> int:
        if not (self.is_resolved and self.can_shrink(mesh, farthest, allowed)):
            return 0
        return octaves_to_add(mesh, farthest, 3 * self.bounds.max() / allowed, self.fall)


def octaves_to_add(mesh: Mesh, farthest: float, excess: float, fall: float) -> int:
    """For a truncation error that is `excess` times too large, and changes by the factor `fall` in each octave."""
    wanted = math.ceil(math.log(min(excess, 1e300)) / -math.log(min(max(fall, 0.01), 0.99)))
    return min(max(wanted, 1), math.floor(math.log2(farthest / mesh.upper) + 1e-9))


def too_slow(mesh: Mesh) -> str:
    return f"the tail is too slow to be followed beyond {mesh.upper:.3g}"
