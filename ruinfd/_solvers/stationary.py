"""The integro-differential equation (discount − L) v = source: ultimate ruin and Gerber–Shiu functions."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.errors import ConvergenceError
from .._base.types import EPSILON, NOTHING, Array
from .._numerics.galerkin.mesh import Mesh
from .._numerics.interpolants.piecewise import Piecewise, Tail
from .._numerics.linalg.elimination import _substitute as substitute
from .._numerics.linalg.resolvent import Resolvent
from .._numerics.polynomials import legendre
from .._numerics.polynomials.projection import Profile
from .equation import Boundary, Operator
from .far_field import (
    PLATEAU_OCTAVES,
    Closure,
    FarField,
    is_plateau,
    last_octaves,
    mean_sensitivity,
    negligible_closure,
    outflow_closure,
    power_closure,
)
from .refinement import (
    ORDERS,
    Outcome,
    Tolerance,
    carried,
    compare,
    first_mesh,
    refine,
    rounding,
    smallest_size,
    spread,
    with_errors,
)

# A solution that does not vanish far out is held to the tolerance for this many octaves beyond the model's own
# lengths. With a loading of exactly zero, rounding shows a little sooner.
_PROMISED_OCTAVES = 27


@dataclass(frozen=True)
class Source:
    """One right side. `project` gives its coefficients from the operator and the solutions for the earlier sources."""

    project: Callable[[Operator, list[Array]], Array]
    survey: Array  # its size at the equation's survey points
    creeping: float  # v(0) if the surplus creeps through the ruin level
    size: float = 1.0  # a guess at the solution's size
    cuts: tuple[float, ...] = ()
    uncertainty: Profile | None = None  # a bound on its error
    known_until: float = math.inf
    is_probability: bool = False
    shifts: tuple[float, ...] = ()  # it also bends this far below each atom of the claims


def ruin_source(far: FarField) -> Source:
    rate = far.equation.rate
    return Source(lambda operator, _: rate * operator.jumps.kernel, rate * far.survival, 1.0, is_probability=True)


class Stationary:
    """Solves for several sources on one mesh."""

    def __init__(self, far: FarField, discount: float, sources: Sequence[Source], tolerance: Tolerance) -> None:
        self.far, self.equation = far, far.equation
        self.discount, self.sources, self.tolerance = discount, sources, tolerance
        survey = functools.reduce(np.maximum, (np.abs(source.survey) for source in sources))
        self.sizes = far.sizes(discount, survey, max(source.size for source in sources))
        self.cuts = (
            np.concatenate([source.cuts for source in sources]) if len(sources) > 1 else np.array(sources[0].cuts)
        )
        own_lengths = max(self.equation.scale, self.equation.breakpoints.max(initial=0.0), self.cuts.max(initial=0.0))
        self.promised = own_lengths * 2.0**_PROMISED_OCTAVES
        self.farthest = min(far.x[-1], *(source.known_until for source in sources))
        self.is_plateau = is_plateau(self.sizes)
        self.flows_down = self.is_plateau and -far.drift[-1] * far.x[-1] > 1e6 * far.diffusion[-1]
        if self.is_plateau:
            # Rounding at the upper end is felt all the way down if there is no loading, or a slightly negative one.
            octaves = 34 if self.flows_down else PLATEAU_OCTAVES if far.drift[-1] else 40
            self.farthest = min(self.farthest, own_lengths * 2.0**octaves)

    def reach(self) -> float:
        """Where the solution is expected to be negligible, or else as far as the grid may go."""
        negligible = self.far.x[self.sizes < self.tolerance.floor / 20]
        return min(2 * negligible[0], self.farthest) if negligible.size else self.farthest

    def first_mesh(self) -> Mesh:
        upper = self.reach()
        first = self.equation.first_block(self.discount)
        while 8 * first > self.farthest:
            first /= 2
        doublings = max(3, math.floor(math.log2(min(2 * upper, self.farthest) / first) + 1e-9))
        cuts = np.concatenate((self.equation.cuts(first * 2.0**doublings), self.cuts))
        allowed = float(self.tolerance.allowed(np.array(min(source.size for source in self.sources) / 2)))
        return first_mesh(
            first, doublings, cuts, self.tolerance, lambda h: self.equation.halvings_at_origin(h, allowed)
        )

    def solve(self) -> Outcome:
        faint = self.equation.survival.steps
        if faint.size and (shifts := [shift for source in self.sources for shift in source.shifts][:20]):
            faint = np.union1d(faint, np.subtract.outer(faint, shifts))
        return refine(self.first_mesh(), self._attempt, self.equation.finest, faint)

    def on_mesh(self, mesh: Mesh, order: int) -> list[Array]:
        """The solutions that are 0 at the upper end, with no error estimate."""
        operator = self.equation.operator(self.equation.assemble(mesh, order), order)
        resolvent = operator.resolvent(self.discount)
        solutions: list[Array] = []
        for source in self.sources:
            right_side = source.project(operator, solutions)
            boundary = operator.boundary_value(resolvent, right_side, source.creeping)
            solutions.append(resolvent.solve(right_side, boundary))
        return solutions

    def _closed(self, operator: Operator, at_farthest: bool) -> tuple[Resolvent, list[Array], list[Closure]]:
        resolvent, mesh = operator.resolvent(self.discount), operator.jumps.mesh
        solutions: list[Array] = []
        closures = []
        for source in self.sources:
            right_side = source.project(operator, solutions)
            boundary = operator.boundary_value(resolvent, right_side, source.creeping)
            # For a probability of ruin, the factorisation has already solved this very system.
            is_known = source.is_probability and self.discount == 0
            v = resolvent.elimination.complement.copy() if is_known else resolvent.eliminate(right_side, boundary)
            taus, rhos = last_octaves(mesh, v, resolvent.elimination.complement)
            plain = negligible_closure(taus, self.sizes[self.far.x.searchsorted(mesh.upper * 0.99)])
            closure: Closure | None = plain
            if at_farthest and self.flows_down:
                closure = outflow_closure(v[-1], resolvent.elimination.complement[-1], taus)
            elif at_farthest and not plain.error < self.tolerance.floor / 4:
                closure = power_closure(taus, rhos, is_known)
            if closure is None:
                self._refuse_divergence(source)
                closure = Closure(0.0, 1000 * max(map(abs, taus)), 1.0)
            if resolvent.is_direct:
                substitute(resolvent.elimination.complement, closure.value, v)
            else:
                v = resolvent.solve(right_side, boundary, closure.value)
            solutions.append(v)
            closures.append(closure)
        return resolvent, solutions, closures

    def _refuse_divergence(self, source: Source) -> None:
        if not self.is_plateau:  # The model decays, and a coarse grid's noise has hidden that.
            return
        if source.is_probability:
            raise ConvergenceError(
                f"the probability of ruin shows no decay up to a surplus of {self.farthest:.3g}, so ruin is certain "
                "or too nearly so to tell; use ruin_surface for a finite horizon"
            )
        raise ValueError(
            "the expectation is infinite: its contributions from ever larger surpluses do not add up; "
            "use a penalty that grows more slowly, or a positive discount"
        )

    def _attempt(self, mesh: Mesh) -> tuple[Outcome, Array, int]:
        """The outcome on `mesh`, each cell's roughness, and how many octaves the mesh lacks."""
        equation, tolerance = self.equation, self.tolerance
        at_farthest = 2 * mesh.upper > self.farthest * (1 + 1e-9)
        operators = equation.operators(equation.assemble(mesh, ORDERS[1]), ORDERS)
        _, lows, _ = self._closed(operators[0], at_farthest)
        resolvent, highs, closures = self._closed(operators[1], at_farthest)
        # The weight of the value at the upper end: the chance of getting there before ruin.
        arrival = np.zeros(highs[0].shape)
        substitute(resolvent.elimination.complement, 1.0, arrival)
        arrival = np.abs(arrival).sum(axis=1)
        required = mesh.left < (self.promised if self.is_plateau else math.inf)
        in_cusp = equation.boundary is Boundary.RESTS and mesh.width[0] <= equation.finest
        required[0] = not in_cusp

        outcome = Outcome([], mesh, 0.0, 0.0, 0.0)
        roughness, doublings = np.zeros(mesh.size), 0
        for source, low, high, closure in zip(self.sources, lows, highs, closures, strict=True):
            size = smallest_size(high)
            allowed = tolerance.allowed(size)
            error, rough = compare(low, high)
            least = rounding(high)
            if not source.is_probability:
                # Where the function passes through 0, no tolerance can go below the rounding of its neighbourhood.
                allowed = np.where(size < 1e-3 * np.abs(high[:, 0]), np.maximum(allowed, 30 * least), allowed)
            roughness = np.maximum(roughness, np.where(rough > least, rough, 0.0) * required / allowed)
            error[0] *= not in_cusp
            error = spread(error, size)
            least += mean_sensitivity(self.far, resolvent, high) + resolvent.unsolved
            if source.uncertainty:
                push = source.uncertainty.project(mesh.left, mesh.width, ORDERS[1])
                least += 2 * np.abs(resolvent.estimate(push)).sum(axis=1)
            truncation = closure.error * arrival
            if not at_farthest and closure.error > tolerance.floor / 3 and (truncation > allowed / 3).any():
                doublings = max(doublings, self._missing_octaves(mesh, closure))
            total = error + least + truncation
            # Where even the farthest grid cannot make truncation small, the error says so without failing.
            if at_farthest:
                truncation = np.where(mesh.left > self.promised, 0.0, truncation)
            if self.is_plateau:
                least = np.where(mesh.left > self.promised / 256, 0.0, least)
            excess = np.where(required, np.fmin((error + least + truncation) / allowed, 1e300), 0.0)
            total = np.maximum(total, carried(float((error * required / allowed).max())) * allowed)
            if in_cusp:
                total[0] += 2 * np.abs(high[0, 1:]).sum() + np.abs(high[0, 0] - high[1, 0])
            worst = int(excess.argmax())
            functions = [*outcome.functions, self._function(mesh, source, low, high, total, closure, in_cusp)]
            if excess[worst] > outcome.excess:
                cause = ""
                if error[worst] < least[worst] and least[worst] > allowed[worst] / 2:
                    cause = "rounding, which a small loading magnifies, allows no better"
                    cause += ", or the penalty is too rough to integrate" if source.uncertainty else ""
                elif at_farthest and error[worst] < truncation[worst] and truncation[worst] > allowed[worst] / 2:
                    cause = f"the tail is too slow to be followed beyond {mesh.upper:.3g}"
                outcome = Outcome(functions, mesh, excess[worst], total[worst], mesh.left[worst], cause)
            outcome = outcome._replace(functions=functions)
        return outcome, roughness, doublings

    def _missing_octaves(self, mesh: Mesh, closure: Closure) -> int:
        wanted = math.log(self.tolerance.floor / 10 / min(closure.error, 1e300)) / math.log(closure.ratio)
        return int(np.clip(math.ceil(wanted), 1, math.floor(math.log2(self.farthest / mesh.upper) + 1e-9)))

    def _function(
        self,
        mesh: Mesh,
        source: Source,
        low: Array,
        v: Array,
        error: Array,
        closure: Closure,
        in_cusp: bool,
    ) -> Piecewise:
        # The ruin level is itself rounded, which shifts the whole curve.
        error = error + 4 * EPSILON * abs(self.equation.model.ruin_level) * np.abs(v[:, 1]) / mesh.width
        exponent = math.log2(closure.ratio)
        if self.is_plateau and not source.is_probability:
            tail = Tail(closure.value, exponent if abs(exponent) > 1e-9 else 0.0, math.inf)
        else:
            tail = Tail(closure.value, min(exponent, 0.0), abs(closure.value) + closure.error)
        points = NOTHING.reshape(3, 0)
        if self.equation.boundary is Boundary.CREEPS:
            points = np.array([[0.0], [source.creeping], [0.0]])
        elif in_cusp:
            value = v[0] @ legendre.left_end(v.shape[1])
            # A cusp in the source makes this value converge slowly with the order.
            doubt = 20 * abs(value - low[0] @ legendre.left_end(low.shape[1]))
            points = np.array([[0.0], [value], [doubt + (1e-9 if source.uncertainty else 1e-12) * abs(value)]])
        return with_errors(self.equation.as_typed(mesh.edges), v, error, self.tolerance, tail, points)
