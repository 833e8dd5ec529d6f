"""From error indicators to a finer mesh."""

import math
from typing import NamedTuple

import numpy as np

from ..._base import limits
from ..._base.errors import OutOfReach
from ..._base.types import NOTHING, Array, Indices
from ..._numerics.galerkin.mesh import Mesh

_BAR = 0.3  # A cell is marked if its indicator takes this share of the tolerance.
_WIDEST_RANGE = 1000  # However the bar drops, a cell this far below the worst is left alone.
_TWICE = 3000  # A cell this far above the bar is halved twice: one halving gains at most 2^8 at the lower order.
_STANDS_OUT = 8  # An indicator this many times its neighbours' shows a singular point.
_MOST_CUT_CELLS = 6000  # Their weights then take about a second.
_FEW_KNOTS = 24  # Only so few get a grading of their own.
_SLIVER = 1e-13  # relative to its place, a cell too narrow to halve


class Marks(NamedTuple):
    """The worst ratio of error to tolerance, each cell's indicator in that unit, and the octaves that are missing."""

    ratio: float
    indicator: Array
    missing_octaves: int = 0


def mark(indicator: Array, ratio: float) -> Array:
    """Each cell's indicator over the bar. An error that is carried in exceeds them all, and the bar drops to match."""
    worst = indicator.max()
    return indicator / min(_BAR, max(_BAR * worst / ratio, worst / _WIDEST_RANGE))


class MeshRefiner:
    """Proposes finer meshes, and learns from one attempt to the next whether cuts help.

    No cell is made narrower than `finest`. `knots` are the cuts of the first mesh. `faint` are the places of kinks too
    many or too weak for those. A `block_bias` that is given stays as it is.
    """

    def __init__(self, finest: float, knots: Array, faint: Array = NOTHING, block_bias: float | None = None) -> None:
        self._finest, self._faint = finest, faint
        self._knots = np.unique(knots) if 0 < knots.size <= 2 * _FEW_KNOTS else NOTHING
        self._knots = self._knots if self._knots.size <= _FEW_KNOTS else NOTHING
        self._beside_knots: tuple[Array, Array] | None = None  # width and indicator on both sides, an attempt ago
        self._ratios: list[float] = []
        self._block_bias, self._is_learning, self._stride = block_bias or 1.0, block_bias is None, 1

    def refine(self, mesh: Mesh, marks: Marks) -> Mesh:
        if marks.missing_octaves:
            self._stride *= 2  # The forecast may rest on noise, so trust it a little more each time.
            return mesh.extended(min(marks.missing_octaves, self._stride))
        self._ratios.append(marks.ratio)
        indicator = np.where(mesh.width > np.maximum(self._finest, _SLIVER * mesh.left), marks.indicator, 0.0)
        if not indicator.max() > 0 or self._has_stalled():
            raise OutOfReach("finer grids have stopped helping")
        finer = self._finer(mesh, mark(indicator, marks.ratio), indicator)
        if finer.size > limits.ADAPTIVE_CELLS or np.count_nonzero(finer.is_cut) > _MOST_CUT_CELLS:
            raise OutOfReach(f"the solution is too rough or too steep for a grid of {mesh.size:,} cells")
        return finer

    def _has_stalled(self) -> bool:
        """Five attempts have gained little. Far from the tolerance that may still be the search for a feature."""
        ratios = self._ratios
        return len(ratios) > 8 and ratios[-1] < 1e3 and min(ratios[-5:]) > 0.7 * min(ratios[:-5])

    def _finer(self, mesh: Mesh, over: Array, indicator: Array) -> Mesh:
        grading = self._grading(mesh, indicator)
        is_slow = self._is_learning and len(self._ratios) > 1 and self._ratios[-1] > self._ratios[-2] / 2
        if is_slow and not grading.size:
            self._block_bias = min(4 * self._block_bias, 1e3)  # Cuts have not helped, so refine the blocks themselves.
        at_origin = over[0] > max(1.0, _STANDS_OUT * over[1:4].max(initial=0.0))
        if is_slow and self._faint.size and mesh.cuts.size > _FEW_KNOTS:
            # Among many atoms the far sums have kinks in every whole cell, and no cut reaches those.
            finer, cuts = Mesh(mesh.spacing / 2, 2 * mesh.counts, mesh.cuts), grading
        else:
            halvings = (over > 1).astype(np.int64) + (over > _TWICE)
            halvings[0] *= not at_origin
            if self._block_bias > (1 if indicator.max() < 1 else 4) and not at_origin:
                halvings[self._wide_beside_knots(mesh)] = 1
            cuts = np.concatenate((grading, self._faint_kinks(mesh, halvings)))
            finer = mesh.refined(halvings, self._block_bias)
        if cuts.size:
            finer = Mesh(finer.spacing, finer.counts, np.concatenate((finer.cuts, cuts)))
        if at_origin:  # A cusp or a thin layer: take several steps towards it at once.
            steps = min(math.log2(over[0]), 16) + math.log2(max(finer.spacing / mesh.width[0], 1.0))
            finer = finer.deepened(max(0, math.ceil(min(steps, math.log2(finer.spacing / self._finest)))))
        return finer

    def _wide_beside_knots(self, mesh: Mesh) -> Array:
        """The parts of a cut cell take far claims from the whole, so they look smooth even if that is too wide."""
        after = np.minimum(mesh.edges.searchsorted(self._knots * (1 - 1e-14)), mesh.size - 1)
        return np.isin(mesh.whole, mesh.whole[after]) & (mesh.width > mesh.whole_width[mesh.whole] / 8)

    def _faint_kinks(self, mesh: Mesh, halvings: Indices) -> Array:
        """Those that a marked cell holds just one or two of. A cut removes such a kink; halving only weakens it."""
        kinks = self._faint[(self._faint > 0) & (self._faint < mesh.upper)]
        cell = mesh.edges.searchsorted(kinks) - 1
        is_inside = np.minimum(kinks - mesh.edges[cell], mesh.edges[cell + 1] - kinks) > 1e-9 * kinks
        kinks, cell = kinks[is_inside], cell[is_inside]
        chosen = (halvings[cell] > 0) & (np.bincount(cell)[cell] <= 2)
        if 4 * np.count_nonzero(chosen) > mesh.size or np.count_nonzero(mesh.is_cut) > _MOST_CUT_CELLS / 3:
            return NOTHING  # As yet, finer blocks are cheaper.
        halvings[cell[chosen]] = 0
        return kinks[chosen]

    def _grading(self, mesh: Mesh, indicator: Array) -> Array:
        """Cuts that close in on each knot where the solution goes like a low power of the distance."""
        knots = self._knots[(self._knots > 0) & (self._knots < mesh.upper * 0.999)]
        if not knots.size:
            return knots
        cells = mesh.edges.searchsorted(knots * (1 - 1e-14)) - np.array([[1], [0]])
        width, beside = mesh.width[cells], indicator[cells]
        earlier, self._beside_knots = self._beside_knots, (width, beside)
        if earlier is None or earlier[0].shape != width.shape:
            return NOTHING
        with np.errstate(all="ignore"):
            power = np.log(earlier[1] / beside) / np.log(earlier[0] / width)
            outer = indicator[np.clip(cells + np.array([[-1], [1]]), 0, mesh.size - 1)]
            is_singular = (width < 0.7 * earlier[0]) & (power > 0.2) & (power < 4)
            is_singular &= beside > np.maximum(1, _STANDS_OUT * outer)
            halvings = np.where(is_singular, np.minimum(np.log2(4 * beside) / power + 1, 12), 0)
        # All knots follow the sharpest. In discrete time they are images of one another.
        narrowest = np.where(is_singular, width / 2.0**halvings, np.inf).min(axis=1, keepdims=True)
        distance = width / 2.0 ** np.arange(1, 30)[:, None, None]
        return (knots + np.array([[-1], [1]]) * distance)[distance >= np.maximum(narrowest, _SLIVER * knots)]
