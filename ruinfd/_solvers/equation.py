"""A continuous-time model as the coefficients of its generator, in x = u − u₀:

    L v = D v″ + μ v′ − λ J v,     D = σ²/2,     (J v)(x) = v(0) F̄(x) + ∫₀ˣ v′(y) F̄(x − y) dy.

This form needs no density, so atoms and unbounded densities cost nothing extra.
"""

import enum
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.branches import branch_points, mentioned_numbers, with_edges_around
from .._base.types import EPSILON, NOTHING, Array
from .._models import ContinuousModel, JumpDiffusion
from .._numerics.galerkin.convolution import LONGEST_DIRECT_SUM, Assembly, Convolution
from .._numerics.galerkin.mesh import Mesh
from .._numerics.galerkin.stencils import Stencils, build_stencils, coefficient_points
from .._numerics.galerkin.weights import PairWeights
from .._numerics.linalg.resolvent import Resolvent
from .._numerics.polynomials import panels
from .._numerics.polynomials.projection import Profile
from ..claims._law import Law
from ..claims._table import FARTHEST_OCTAVE, NEGLIGIBLE_TAIL

_NEAREST_OCTAVE = -40
_OCTAVES = np.ldexp(1.0, np.arange(_NEAREST_OCTAVE, FARTHEST_OCTAVE + 1))
_HALVINGS = 0.5 ** np.arange(12)
# Below this absolute tolerance the noise of an FFT would show, and the claims' tail must keep its relative accuracy.
DEEP_TAIL = 1e-14
# A trap is given this width, relative to its position.
_TRAP_WIDTH = 1e-12


class Boundary(enum.Enum):
    """What the surplus does at the ruin level."""

    CREEPS = "it passes through by diffusion or a negative drift, so v(0) is the penalty"
    LEAVES = "a positive drift carries it away, so the equation holds there"
    RESTS = "drift and variance vanish, so it waits for a claim: (discount + λ) v(0) = source"


class Equation:
    """`atol` decides how far the claims' tail is followed; `length` is the scale for a model that has none."""

    def __init__(self, model: ContinuousModel, atol: float, length: float = 1.0) -> None:
        self.model, self.is_deep = model, atol < DEEP_TAIL
        has_claims = model.claim_rate > 0 and model.claims.mean() > 0
        self.law: Law | None = model.claims if has_claims else None
        self.rate = model.claim_rate if has_claims else 0.0
        self.survival = self.law._table.survival(1e-300 if self.is_deep else NEGLIGIBLE_TAIL) if self.law else Profile()
        self.breakpoints = model._breakpoints
        self.breakpoints = self.breakpoints[self.breakpoints > 0]
        self.scale = self.law._table.scale if self.law else self._diffusion_length(length)
        self._survey()
        self.details, self.traps = NOTHING, NOTHING
        self.has_functions = isinstance(model, JumpDiffusion) and (callable(model.drift) or callable(model.variance))
        if self.has_functions:
            self._inspect_functions()
        self.boundary = self._boundary()
        self._pair_weights: dict[int, PairWeights] = {}

    def _diffusion_length(self, fallback: float) -> float:
        """Where drift first outweighs diffusion."""
        x = np.ldexp(1.0, np.arange(-100, 200))
        with np.errstate(all="ignore"):
            drift, variance = self.model._coefficients(x)
            found = np.flatnonzero((np.abs(drift) * x >= variance) & (variance > 0) & np.isfinite(drift * variance))
        if found.size and found[0] > 0:
            return float(np.clip(variance[found[0]] / abs(drift[found[0]]), x[found[0]] / 4, x[found[0]]))
        return abs(self.model.ruin_level) or fallback

    def _survey(self) -> None:
        """Drift and diffusion at each octave of x, as far as floating point can follow them."""
        x = self.scale * _OCTAVES
        x = x[(x > 8 * EPSILON * abs(self.model.ruin_level)) & (x < 1e150)]
        with np.errstate(all="ignore"):
            drift, variance = self.model._coefficients(x)
            usable = (np.abs(drift) < 1e290) & (variance < 1e290)
        end = x.size if usable.all() else int(usable.argmin())
        if end < x.size and (end == 0 or (x[end] < 1e15 * self.scale and not self._overflows(x[end]))):
            self.coefficients(x[end : end + 1])
        self.x = x[:end]
        self.drift, self.diffusion = self._checked(self.x, drift[:end], variance[:end])

    def _overflows(self, x: float) -> bool:
        """Whether a formula such as exp(u)/(1 + exp(u)) fails at x for lack of range, rather than by a mistake."""
        for function in (getattr(self.model, "drift", None), getattr(self.model, "variance", None)):
            try:
                with np.errstate(all="ignore", over="raise"):
                    if callable(function):
                        function(np.float64(self.model.ruin_level + x))
            except (OverflowError, FloatingPointError):
                return True
            except Exception:
                continue
        return False

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """μ and D."""
        with np.errstate(over="ignore"):
            return self._checked(x, *self.model._coefficients(x))

    def _checked(self, x: Array, drift: Array, variance: Array) -> tuple[Array, Array]:
        if not (variance.min() >= 0 and variance.max() < math.inf and np.isfinite(drift).all()):
            for name, values, faulty in (
                ("drift", drift, ~np.isfinite(drift)),
                ("variance", variance, ~np.isfinite(variance) | (variance < 0)),
            ):
                if faulty.any():
                    raise ValueError(
                        f"{name} is {str(values[faulty][0]).replace('nan', 'NaN')} at u = "
                        f"{self.model.ruin_level + x[faulty][0]:.9g}; it must be a finite number"
                        f"{', 0 or more,' if name == 'variance' else ''} at every surplus above the ruin level"
                    )
        return drift, variance / 2

    def _inspect_functions(self) -> None:
        """Find the jumps, kinks and sharp turns of a user's coefficients, declared or not."""
        level = abs(self.model.ruin_level)
        end = min(self.x[-1], 2.0**50 * max(self.scale, level, self.breakpoints.max(initial=0.0)))
        edges = panels.octaves(max(self.scale / 259_789, 1e-6 * level), end, 4)[1:]
        if edges.size < 2:
            return
        details = []
        for which, surveyed in enumerate((self.drift, self.diffusion)):
            if not callable(function := getattr(self.model, ("drift", "variance")[which])):
                continue
            origin = self.model.ruin_level
            branches = branch_points(function, lambda _, x, origin=origin: (origin + x,), 1, edges[::4])[0]  # type: ignore[misc]
            closer = with_edges_around(edges, np.append(branches, mentioned_numbers(function) - origin))
            size = np.abs(surveyed[self.x <= 16 * max(self.scale, level)]).max(initial=0.0)

            def table(edges: Array, rtol: float, which: int = which, size: float = size) -> panels.Panels:
                return panels.tabulate(
                    lambda x: self.coefficients(x)[which],
                    panels.with_knots(edges, self.breakpoints),
                    rtol=rtol,
                    floor=lambda left, right: np.full(left.size, rtol * size),
                )[0]

            # Adding the ruin level to x rounds it, so look for jumps next to the declared ones too, then drop those.
            found = panels.singular_points(table(closer, 1e-13))
            known = np.abs(found[:, None] - self.breakpoints) < 1e-12 * (found[:, None] + level)
            self.breakpoints = np.union1d(self.breakpoints, found[~known.any(axis=1)][:500])
            smooth = table(edges, 1e-9)
            width = smooth.right - smooth.left
            details.append(smooth.left[(width < 0.1 * smooth.left) & (width > 1e-7 * smooth.left)])
        self.details = np.unique(np.concatenate(details))
        self._find_traps()

    def _find_traps(self) -> None:
        """Breakpoints where the drift points inwards from both sides. The surplus waits there for a claim."""
        if not self.breakpoints.size:
            return
        margin = 1e-12 * (self.breakpoints + abs(self.model.ruin_level))
        (drift_below, below), (drift_above, above) = (self.coefficients(self.breakpoints + s * margin) for s in (-1, 1))
        returns = (above == 0) & (drift_above < 0)
        if (returns & (below > 0)).any():
            u = self.model.ruin_level + self.breakpoints[returns & (below > 0)][0]
            raise ValueError(
                f"variance drops to 0 at u = {u:g}, where drift turns negative; "
                "keep a small positive variance above that point"
            )
        self.traps = self.breakpoints[returns & (drift_below > 0)]

    def _boundary(self) -> Boundary:
        # A coefficient vanishes at the ruin level if it shrinks markedly on the way there.
        near = max(8 * EPSILON * abs(self.model.ruin_level), 1e-30 * self.scale) * np.array([1.0, 2.0**16])
        drift, diffusion = self.coefficients(near)
        if diffusion[0] > diffusion[1] / 2 or drift[0] < min(0.0, drift[1] / 2):
            return Boundary.CREEPS
        # A drift like √x still lets the surplus leave in finite time.
        return Boundary.LEAVES if drift[0] > max(0.0, drift[1] * 2.0**-14) else Boundary.RESTS

    @property
    def finest(self) -> float:
        """No cell next to the ruin level need be smaller: rounding u hides what a cusp does below this."""
        level = abs(self.model.ruin_level)
        return max(2.0**-80 * self.scale, level * (2.0**-32 if self.boundary is Boundary.RESTS else 2.0**-50))

    @cached_property
    def kinks(self) -> Array:
        """Where the claim law puts a kink in the solution: at heavy atoms, at jumps of the density, at their sums."""
        if self.law is None:
            return NOTHING
        heavy = self.law._table.heavy_atoms
        points = np.concatenate((heavy, self.law._table.kinks(self.survival)[:32]))
        # Each further claim smooths the kink by one order, unless there is no drift to do the smoothing.
        depth, most = (1, 24) if self.drift.any() or self.diffusion.any() else (64, 200)
        for _ in range(depth if 0 < heavy.size <= most else 0):
            more = np.union1d(points, np.concatenate((points, self.breakpoints))[:, None] + heavy)
            more = more[np.diff(more, prepend=0.0) > 1e-12 * more]
            if more.size > most:
                break
            points = more
        return points

    def as_typed(self, edges: Array) -> Array:
        """The edges for a result. Where the surplus stands still, atoms make the solution jump.

        A surplus of exactly the ruin level is not ruin, so u = 0.3 must fall after the jump at 0.1 + 0.1 + 0.1.
        """
        if not (self.law and self.law._table.has_atoms and ((self.drift == 0) & (self.diffusion == 0)).any()):
            return edges
        return edges - np.minimum(1e-13 * (edges + abs(self.model.ruin_level)), 1e-9 * edges)

    def cuts(self, upper: float, kinks: Array | None = None) -> Array:
        """The points that belong on cell edges. `kinks` replaces the law's own."""
        kinks = self.kinks if kinks is None else kinks
        if not self.has_functions:
            return np.concatenate((self.breakpoints, kinks))
        details = self.details[self.details < upper]
        traps = self.traps * (1 + _TRAP_WIDTH)
        return np.concatenate((self.breakpoints, traps, kinks, details if details.size <= 200 else NOTHING))

    def first_block(self, shift: float = 0.0) -> float:
        """The shortest length on which a solution changes next to the ruin level, as a power of 2 times the scale."""
        near = self.x.searchsorted(self.scale * 2.0**-30)
        drift, diffusion = abs(self.drift[near]), self.diffusion[near]
        length = 4 * self.scale
        if self.boundary is Boundary.CREEPS:
            speed = drift + math.sqrt(diffusion) * math.sqrt(self.rate + shift)
            if diffusion > 0 and speed > 0:
                length = min(length, 8 * diffusion / speed)
            elif self.rate + shift > 0:
                length = min(length, 8 * drift / (self.rate + shift))
        return math.ldexp(self.scale, max(-60, math.floor(math.log2(length / self.scale))))

    def halvings_at_origin(self, width: float, allowed: Array | float) -> int:
        """How often to halve a first cell of this width, for a solution whose slope follows the claims' F̄."""
        if self.boundary is not Boundary.LEAVES or not self.survival.panels.left.size or allowed > 3e-5:
            return 0
        widths = width * _HALVINGS
        lacking = np.abs(Profile(self.survival.panels).project(0 * widths, widths, 10)[:, 7:]).sum(axis=1)
        is_enough = lacking * widths / self.scale < 2 * allowed
        return int(is_enough.argmax()) if is_enough.any() else widths.size

    def _sampled(self, mesh: Mesh, order: int, origin: float) -> tuple[Array, Array]:
        x = origin + mesh.points(coefficient_points(order))
        if not self.has_functions and not self.breakpoints.size:  # Polynomials, which the survey has checked.
            drift, variance = self.model._coefficients(x)
            return drift, variance / 2
        # The ends are sampled from inside, far enough for u₀ + x to fall on the right side of a breakpoint.
        margin = np.minimum(4 * EPSILON * (x[:, -1] + abs(self.model.ruin_level)), mesh.width / 4)
        x[:, -2] += margin
        x[:, -1] -= margin
        drift, diffusion = self.coefficients(x)
        for trap in self.traps:
            drift[np.abs(x.mean(axis=1) - trap) < _TRAP_WIDTH * trap] = 0.0
        return drift, diffusion

    def assemble(self, mesh: Mesh, order: int) -> Assembly:
        weights = self._pair_weights.setdefault(order, PairWeights(self.survival, order))
        return Assembly(mesh, weights, 4096 if self.is_deep else LONGEST_DIRECT_SUM)

    def operator(self, assembly: Assembly, order: int, origin: float = 0.0) -> "Operator":
        return self.operators(assembly, (order,), origin)[0]

    def operators(self, assembly: Assembly, orders: tuple[int, ...], origin: float = 0.0) -> list["Operator"]:
        """With an `origin`, the mesh starts there, and falling below it counts as ruin."""
        mesh, boundary = assembly.mesh, self.boundary
        if origin:
            drift, diffusion = self.coefficients(origin + mesh.width[:1] * 1e-6)
            boundary = Boundary.CREEPS if diffusion[0] > 0 or drift[0] < 0 else Boundary.LEAVES
        # Each order samples a user's function at points of its own, so that their errors differ.
        shared = None if self.has_functions else self._sampled(mesh, max(orders), origin)
        return [
            Operator(
                self.rate,
                boundary,
                build_stencils(mesh, *(shared or self._sampled(mesh, order, origin)), order),
                Convolution(assembly, order),
            )
            for order in orders
        ]


class Operator(NamedTuple):
    """L on one mesh, at one order."""

    rate: float
    boundary: Boundary
    stencils: Stencils
    jumps: Convolution

    def resolvent(self, shift: float) -> Resolvent:
        """Solves (shift − L) v = f."""
        return Resolvent(self.stencils, self.jumps, self.rate, shift, self.boundary is not Boundary.LEAVES)

    def boundary_value(self, resolvent: Resolvent, right_side: Array, creeping: float) -> float:
        """v(0), where the resolvent needs it. `creeping` is its value if the surplus creeps through the level."""
        if self.boundary is not Boundary.RESTS:
            return creeping
        first, killing = right_side[0], resolvent.killing[0]
        return float((first[::2].sum() - first[1::2].sum()) / (killing[::2].sum() - killing[1::2].sum()))
