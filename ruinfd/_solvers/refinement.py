"""Errors from two orders on one mesh, and a better mesh from those errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base import limits as _limits
from .._base.errors import ConvergenceError, OutOfReach, number
from .._base.types import EPSILON, NOTHING, Array, Indices
from .._models import Model
from .._numerics.galerkin.mesh import Mesh
from .._numerics.interpolants.piecewise import Piecewise, Tail
from .._numerics.polynomials import legendre
from .._results.base import Info
from .._results.curve import Curve

# Each problem is solved at both orders. The higher is returned with the lower one's error, which is far larger where
# the solution is smooth. At a kink errors fall only like 1/order, and the safety factor covers that.
ORDERS = (8, 12)
SAFETY = 3.0
_MOST_PASSES = 60
_MOST_PIECES = 6000
_MOST_GRADED = 24

NO_POINTS = np.empty((3, 0))

DEFAULT_RTOL = 1e-6
DEFAULT_ATOL = 1e-10
ROUGH_ATOL = 1e-4  # the default where atoms leave the solution with countless kinks or steps


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float
    is_default: bool = False  # neither was given, so a rough solution may loosen atol

    @classmethod
    def of(cls, rtol: float | None, atol: float | None) -> "Tolerance":
        if rtol is None and atol is None:
            return cls(DEFAULT_RTOL, DEFAULT_ATOL, True)
        rtol = DEFAULT_RTOL if rtol is None else number("rtol", rtol, at_least=0)
        atol = DEFAULT_ATOL if atol is None else number("atol", atol, at_least=0)
        if rtol == atol == 0:
            raise ValueError("rtol and atol are both 0; make at least one of them positive")
        return cls(rtol, atol)

    @property
    def floor(self) -> float:
        """atol, but never 0: values below this are lost to underflow in any case."""
        return max(self.atol, 1e-280)

    @property
    def remark(self) -> str:
        """What a result says if the default was loosened for it."""
        if not (self.is_default and self.atol > DEFAULT_ATOL):
            return ""
        return f"the default atol was loosened to {self.atol:g} for the kinks or steps of this model"

    @property
    def relative(self) -> float:
        """`allowed` is `floor` times 1 + this × the size."""
        return self.rtol / self.floor

    def allowed(self, size: Array) -> Array:
        return self.floor + self.rtol * size

    def failure(self, excess: float, error: float, where: str, cause: str, result: Any) -> ConvergenceError:
        return ConvergenceError(
            f"the tolerance (rtol={self.rtol:g}, atol={self.atol:g}) was not met: the error is {error:.2g} at {where}, "
            f"{excess:.2g} times too large, because {cause}. Loosen rtol or atol by that factor, or use the result "
            "as it is, from this exception's .result",
            result,
            cause,
        )


class Curves(NamedTuple):
    """The best curves found. If they miss their tolerance, `failure` is for the caller to raise or to overrule."""

    curves: list[Curve]
    failure: ConvergenceError | None = None

    def only(self) -> Curve:
        if self.failure:
            raise self.failure
        return self.curves[0]

    def after(self, first: Curve) -> "Curves":
        return Curves([first, *self.curves], self.failure)


def describe(
    model: Model, quantity: str, method: str, tolerance: Tolerance, is_adaptive: bool, is_probability: bool = True
) -> Info:
    return Info(
        quantity=quantity,
        model=repr(model),
        method=method,
        ruin_level=model.ruin_level,
        rtol=tolerance.rtol if is_adaptive else None,
        atol=tolerance.atol if is_adaptive else None,
        is_probability=is_probability,
        note=tolerance.remark if is_adaptive else "",
    )


def smallest_size(v: Array) -> Array:
    """The least |v| on each cell, from a few samples; 0 where v changes sign. The last axis holds coefficients."""
    values = v @ legendre.sampler(v.shape[-1], 5)
    return np.maximum(np.maximum(values.min(axis=-1), -values.max(axis=-1)), 0.0)


def compare(low: Array, high: Array) -> tuple[Array, Array]:
    """The error on each cell, and its roughness: the part that arises in the cell rather than being carried there."""
    difference = np.abs(high)
    order = low.shape[-1]
    difference[..., :order] = np.abs(high[..., :order] - low)
    # |P_k| ≤ 1, so the sum bounds the difference anywhere in the cell.
    return SAFETY * difference.sum(axis=-1), SAFETY * difference[..., order - 1 :].sum(axis=-1)


def spread(error: Array, size: Array) -> Array:
    """Two orders can agree by chance on one cell, so each takes part of its neighbours' error, scaled to its size."""
    ratio = size[..., 1:] / np.maximum(size[..., :-1], 1e-300)
    result = error.copy()
    result[..., 1:] = np.maximum(result[..., 1:], 0.3 * error[..., :-1] * np.minimum(ratio, 1.0))
    result[..., :-1] = np.maximum(result[..., :-1], 0.3 * error[..., 1:] / np.maximum(ratio, 1.0))
    return result


def carried(excess: float) -> float:
    """The least error to report anywhere, in units of the tolerance, if the worst is `excess`.

    A kink sends a small part of its error through the whole grid, and that part can be alike at both orders.
    """
    return 0.5 * min(excess, 1.0)


def with_errors(
    edges: Array, v: Array, errors: Array, tolerance: Tolerance, tail: Tail, points: Array = NO_POINTS
) -> Piecewise:
    """`errors` hold where |v| is least on each cell. Elsewhere they rise as the tolerance does.

    An error that is carried in from a kink is a multiple of the solution, which may fall steeply across a cell.
    """
    allowed, points = tolerance.allowed(smallest_size(v)), points.copy()
    if (allowed < 30 * rounding(v)).any():  # At a zero of v, the error is no multiple of the tolerance.
        return Piecewise(edges, v, errors, tail, points)
    points[2] /= 1 + tolerance.relative * np.abs(points[1])
    return Piecewise(edges, v, errors / allowed * tolerance.floor, tail, points, tolerance.relative)


def rounding(v: Array) -> Array:
    return 100 * EPSILON * np.abs(v).sum(axis=-1)


class _Refiner:
    """Proposes finer meshes, until that stops being possible or useful."""

    def __init__(self, finest: float, knots: Array, faint: Array) -> None:
        self.finest, self.faint = finest, faint
        knots = np.unique(knots) if knots.size else knots
        self.knots = knots if knots.size <= _MOST_GRADED else knots[:0]
        self.beside: tuple[Array, Array] | None = None  # width and roughness on both sides of each knot, a pass ago
        self.excesses: list[float] = []
        self.block_bias = 1.0
        self.obstacle = ""

    def finer(self, mesh: Mesh, excess: float, roughness: Array) -> Mesh | None:
        """`excess` is the worst ratio of error to tolerance; `roughness` is in units of each cell's tolerance."""
        self.excesses.append(excess)
        roughness = np.where(mesh.width > np.maximum(self.finest, 1e-13 * mesh.left), roughness, 0.0)
        grading = self._grading(mesh, roughness)
        if len(self.excesses) > 1 and excess > self.excesses[-2] / 2 and not grading.size:
            self.block_bias = min(4 * self.block_bias, 1e3)  # Cuts have not helped, so refine the blocks themselves.
        worst = roughness.max()
        stalled = len(self.excesses) > 8 and excess < 1e3 and min(self.excesses[-5:]) > 0.7 * min(self.excesses[:-5])
        if not worst > 0 or stalled or len(self.excesses) > _MOST_PASSES:
            self.obstacle = "finer grids have stopped helping"
            return None
        # If the error is carried in from elsewhere, it exceeds every cell's roughness and the bar drops to match.
        over = roughness / min(0.3, max(0.3 * worst / excess, worst / 1000))
        halvings = (over > 1).astype(np.int64) + (over > 3000)
        at_origin = over[0] > max(1.0, 8 * over[1:4].max(initial=0.0))
        halvings[0] *= not at_origin
        if self.block_bias > (1 if worst < 1 else 4) and self.knots.size and not at_origin:
            # Pieces take far claims from their whole cell, so beside a knot they look smooth even if that is too wide.
            after = np.minimum(mesh.edges.searchsorted(self.knots * (1 - 1e-14)), mesh.size - 1)
            halvings[np.isin(mesh.whole, mesh.whole[after]) & (mesh.width > mesh.whole_width[mesh.whole] / 8)] = 1
        found = self._faint_kinks(mesh, halvings)
        finer = mesh.refined(halvings, self.block_bias)
        if (
            self.faint.size
            and mesh.cuts.size > _MOST_GRADED
            and len(self.excesses) > 1
            and excess > self.excesses[-2] / 2
        ):
            # Among many atoms the far sums have kinks in every whole cell, and no cut reaches those.
            finer, found = Mesh(mesh.spacing / 2, 2 * mesh.counts, mesh.cuts), NOTHING
        grading = np.concatenate((grading, found))
        if grading.size:
            finer = Mesh(finer.spacing, finer.counts, np.concatenate((finer.cuts, grading)))
        if at_origin:
            # A cusp or a thin layer: take several steps towards it at once.
            room = np.ceil(np.log2(finer.spacing / self.finest))
            steps = min(np.log2(over[0]), 16) + np.log2(max(finer.spacing / mesh.width[0], 1.0))
            finer = finer.deepened(int(max(0, min(np.ceil(steps), room))))
        if finer.size > _limits.ADAPTIVE_CELLS or np.count_nonzero(finer.is_cut) > _MOST_PIECES:
            self.obstacle = f"the solution is too rough or too steep for a grid of {mesh.size:,} cells"
            return None
        return finer

    def _faint_kinks(self, mesh: Mesh, halvings: Indices) -> Array:
        """Those that a rough cell holds just one or two of. A cut removes such a kink, and halving only weakens it."""
        kinks = self.faint[(self.faint > 0) & (self.faint < mesh.upper)]
        cell = mesh.edges.searchsorted(kinks) - 1
        is_inside = np.minimum(kinks - mesh.edges[cell], mesh.edges[cell + 1] - kinks) > 1e-9 * kinks
        kinks, cell = kinks[is_inside], cell[is_inside]
        chosen = (halvings[cell] > 0) & (np.bincount(cell)[cell] <= 2)
        if 4 * np.count_nonzero(chosen) > mesh.size or np.count_nonzero(mesh.is_cut) > _MOST_PIECES / 3:
            return kinks[:0]  # As yet, finer blocks are cheaper.
        halvings[cell[chosen]] = 0
        return kinks[chosen]

    def _grading(self, mesh: Mesh, roughness: Array) -> Array:
        """Cuts that close in on each knot where the solution goes like a low power of the distance."""
        knots = self.knots[(self.knots > 0) & (self.knots < mesh.upper * 0.999)]
        if not knots.size:
            return knots
        cells = mesh.edges.searchsorted(knots * (1 - 1e-14)) - np.array([[1], [0]])
        width, rough = mesh.width[cells], roughness[cells]
        earlier, self.beside = self.beside, (width, rough)
        if earlier is None or earlier[0].shape != width.shape:
            return knots[:0]
        with np.errstate(all="ignore"):
            power = np.log(earlier[1] / rough) / np.log(earlier[0] / width)
            outer = roughness[np.clip(cells + np.array([[-1], [1]]), 0, mesh.size - 1)]
            is_singular = (width < 0.7 * earlier[0]) & (power > 0.2) & (power < 4) & (rough > np.maximum(1, 8 * outer))
            halvings = np.where(is_singular, np.minimum(np.log2(4 * rough) / power + 1, 12), 0)
        # All knots follow the sharpest. In discrete time they are images of one another.
        narrowest = np.where(is_singular, width / 2.0**halvings, np.inf).min(axis=1, keepdims=True)
        distance = width / 2.0 ** np.arange(1, 30)[:, None, None]
        return (knots + np.array([[-1], [1]]) * distance)[distance >= np.maximum(narrowest, 1e-13 * knots)]


class Outcome(NamedTuple):
    """The solutions on one mesh. `excess` is the worst ratio of error to tolerance, found at the distance `where`."""

    functions: list[Piecewise]
    mesh: Mesh
    excess: float
    error: float
    where: float
    cause: str = ""


def first_mesh(
    first: float, doublings: int, cuts: Array, tolerance: Tolerance, halvings: Callable[[float], int] = lambda _: 0
) -> Mesh:
    """A mesh that is usually enough, since spare cells cost far less than a second attempt.

    `halvings` says how often a first cell of a given width should be halved.
    """
    counts = np.full(doublings + 1, 4)
    if tolerance.atol < 1e-7 and tolerance.rtol < 1e-4 and doublings < 50:
        # An exponential decay needs five cells an octave. A power, which lasts for many more octaves, needs three.
        counts = np.array(([10] * 10 + [8] + [6] * doublings)[: doublings + 1])
    spacing = first / int(counts[0])
    deeper = halvings(spacing)
    mesh = Mesh(spacing / 2**deeper, np.concatenate((np.full(deeper, 4), counts)), cuts)
    if cuts.size < 24:
        return mesh
    # Every two pieces of a cell need a weight of their own, so crowded cuts get finer blocks.
    cuts = np.sort(cuts)
    return mesh.fitted(cuts[:-4], cuts[4:], np.maximum(cuts[4:] - cuts[:-4], cuts[4:] / 64), block_bias=1e3)


def refine(
    mesh: Mesh, attempt: Callable[[Mesh], tuple[Outcome, Array, int]], finest: float, faint: Array = NOTHING
) -> Outcome:
    """Refine until the tolerance holds. If it never does, the best outcome says why.

    `attempt` gives the outcome on a mesh, each cell's roughness, and how many octaves the mesh lacks. `faint` are
    places of kinks too many or too weak for a cut in the first mesh.
    """
    refiner, best, stride = _Refiner(finest, mesh.cuts, faint), None, 2
    while True:
        try:
            outcome, roughness, doublings = attempt(mesh)
        except OutOfReach as obstacle:
            if best is None:
                raise ConvergenceError(f"no grid can be tried, because {obstacle}") from None
            return best._replace(cause=str(obstacle))
        if best is None or outcome.excess < best.excess:
            best = outcome
        if outcome.excess <= 1:
            return outcome
        if doublings:
            mesh, stride = mesh.extended(min(doublings, stride)), 2 * stride
            continue
        finer = None if outcome.cause else refiner.finer(mesh, outcome.excess, roughness)
        if finer is None:
            return best._replace(cause=outcome.cause or refiner.obstacle)
        mesh = finer
