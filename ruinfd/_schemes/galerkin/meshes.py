"""The first mesh of an adaptive solve, and the mesh of a fixed grid."""

import math

import numpy as np

from ..._base import limits
from ..._base.types import Array, joined
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.polynomials.projection import Profile
from ..._problem.coefficients import Boundary
from ..._problem.features import Features
from ..._problem.tolerance import Tolerance
from ..grid import Grid, grid_length

# Cells in each octave. At the default tolerance an exponential decay needs five, over the ten octaves in which it
# ends; a power, which may last for many more, needs three. At a loose tolerance two will do.
_FOR_DECAY, _FOR_POWER, _FOR_LOOSE = 5, 3, 2
_DECAY_OCTAVES = 10
_MANY_OCTAVES = 50  # Beyond these, spare cells cost more than a second attempt.
_CROWDED = 24  # cuts; every two parts of a cut cell need a weight of their own, so crowded cuts get finer blocks
_HALVINGS = 0.5 ** np.arange(12)


def first_block(features: Features, shift: float) -> float:
    """The shortest length on which a solution changes next to the ruin level, as a power of 2 times the scale."""
    near, rate = features.x.searchsorted(features.scale * 2.0**-30), features.jump_rate + shift
    length = 4 * features.scale
    for state, boundary in enumerate(features.boundaries):
        drift, diffusion = abs(features.drift[state, near]), features.diffusion[state, near]
        if diffusion and features.drift[state, near] < 0 and features.local[state].creeps_by_drift(features.scale):
            diffusion = 0.0  # It vanishes at the ruin level, and makes no layer there.
        speed = drift + math.sqrt(diffusion) * math.sqrt(rate)
        # The layer in which the boundary value is forgotten. A block holds eight times its width.
        if boundary is Boundary.CREEPS and diffusion > 0 and speed > 0:
            length = min(length, 8 * diffusion / speed)
        elif boundary is Boundary.CREEPS and rate > 0:
            length = min(length, 8 * drift / rate)
    return math.ldexp(features.scale, max(-60, math.floor(math.log2(length / features.scale))))


def halvings_at_origin(features: Features, width: float, allowed: float) -> int:
    """How often to halve a first cell of this width, for a solution whose slope follows the claims' F̄."""
    if Boundary.LEAVES not in features.boundaries or allowed > 3e-5:
        return 0
    widths, halvings = width * _HALVINGS, 0
    for law in features.laws:
        if (panels := features.survival(law).panels).left.size:
            lacking = np.abs(Profile(panels).project(0 * widths, widths, 10)[:, 7:]).sum(axis=1)
            is_enough = lacking * widths / features.scale < 2 * allowed
            halvings = max(halvings, int(is_enough.argmax()) if is_enough.any() else widths.size)
    return halvings


def _is_loose(tolerance: Tolerance) -> bool:
    return tolerance.atol >= 1e-7 or tolerance.rtol >= 1e-4


def block_counts(doublings: int, tolerance: Tolerance) -> Array:
    """Those that are usually enough, since spare cells cost far less than a second attempt."""
    if _is_loose(tolerance) or doublings >= _MANY_OCTAVES:
        return np.full(doublings + 1, 2 * _FOR_LOOSE)
    if tolerance.rtol <= 100 * tolerance.atol and tolerance.atol >= 1e-9:  # The decay needs no relative accuracy.
        return np.full(doublings + 1, 2 * _FOR_POWER)
    return 2 * np.array(([_FOR_DECAY] * _DECAY_OCTAVES + [_FOR_DECAY - 1] + [_FOR_POWER] * doublings)[: doublings + 1])


def graded_mesh(first: float, counts: Array, cuts: Array, halvings: int = 0) -> Mesh:
    """With a first block of the length `first`, whose first cells are halved so many times."""
    spacing = first / int(counts[0]) / 2**halvings
    mesh = Mesh(spacing, np.array([2 * _FOR_LOOSE] * halvings + counts.tolist()) if halvings else counts, cuts)
    if cuts.size < _CROWDED:
        return mesh
    cuts = np.sort(cuts)
    return mesh.fitted(cuts[:-4], cuts[4:], np.maximum(cuts[4:] - cuts[:-4], cuts[4:] / 64), block_bias=1e3)


def first_mesh(
    features: Features,
    first: float,
    upper: float,
    cuts: Array,
    tolerance: Tolerance,
    size: float,
    skips_faint: bool = False,
    per_octave: int = 0,
) -> Mesh:
    """Return one for a solution of about this `size`, up to the problem's end or to within an octave below `upper`.

    If it `skips_faint` atoms of the claims, their kinks get no cuts. `per_octave` replaces the usual counts of cells.
    """
    if features.end < math.inf:
        doublings = max(1, math.ceil(math.log2(features.end / first) - 1e-9))
    else:
        if (
            rests := features.rests
        ):  # A whole cell starts at the first trap, since far claims are summed by whole cells.
            first = math.ldexp(rests[0].x, min(0, math.floor(math.log2(first / rests[0].x))))
        doublings = max(3, math.floor(math.log2(upper / first) + 1e-9))
    counts = block_counts(doublings, tolerance)
    if per_octave and not _is_loose(tolerance):
        counts[:] = 2 * per_octave
    if features.end < math.inf:  # The last block's own count decides where a mesh ends.
        first = math.ldexp(features.end, -doublings) * int(counts[0]) / int(counts[-1])
    halvings = halvings_at_origin(features, first / int(counts[0]), tolerance.floor + tolerance.rtol * size / 2)
    own = features.cuts(first * 2.0**doublings, features.strong_kinks if skips_faint else None)
    return graded_mesh(first, counts, joined((own, cuts)), halvings)


def fixed_mesh(grid: Grid, ruin_level: float, first: float, upper: float, cuts: Array) -> Mesh:
    """`first` and `upper` stand in for the lengths that the grid leaves open."""
    length = grid_length(grid, ruin_level, upper)
    doublings = max(0, math.ceil(math.log2(length / (grid.first_block or first)) - 1e-9))
    nodes = (doublings + 2) * grid.cells * grid.order
    if nodes > limits.NODES:
        raise ValueError(
            f"the grid would have {nodes:,} nodes in {doublings + 1} blocks, and the limit is {limits.NODES:,}; "
            "lower cells, or give a tolerance instead of a grid"
        )
    return Mesh.graded(math.ldexp(length, -doublings), doublings, grid.cells, cuts)
