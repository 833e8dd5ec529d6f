"""(killing − L) v = f for several right sides on one mesh: ultimate ruin, Gerber–Shiu functions and their like."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.errors import ConvergenceError, OutOfReach
from ..._base.types import EPSILON, Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.polynomials import legendre
from ..._problem.coefficients import Boundary
from ..._problem.ends import Robin
from ..._problem.far_field import FarField
from ..._problem.sides import RightSide
from ..._problem.tolerance import Tolerance, rounded_up
from ..._schemes.galerkin.deflated import Deflated, resolvent_for
from ..._schemes.galerkin.meshes import first_block, first_mesh, fixed_mesh
from ..._schemes.galerkin.operator import Galerkin, Operator, UpperCondition
from ..._schemes.galerkin.resolvent import Resolvent, describe_method, seconds_to_assemble, seconds_to_solve
from ..._schemes.grid import Grid, grid_length
from ..adaptivity.atom_kinks import AtomKinks, kink_slopes
from ..adaptivity.budget import ORDERS, ROUNDING, Budget
from ..adaptivity.loop import Effort
from ..adaptivity.marking import Marks, MeshRefiner
from ..adaptivity.ripples import Ripples
from ..adaptivity.shared_errors import LOST_MASS, gap_effect, lost_mass, mean_claim_effect, octaves_to_add, too_slow
from ..solution import Solution, Verdict
from .closure import Closure, Octaves, at_octaves, clear_depth, negligible_closure, outflow_closure, power_closure
from .extent import Extent

_TRUNCATION_SHARE = 1 / 3  # of the tolerance. Beyond it the mesh is lengthened, for a third of this.
_UNEXPLAINED = 1e-3  # Indicators below this share of the error do not explain it.
_USUAL_REFINEMENTS = 2  # More suggest that a term's quick form is to blame.
_SLOPE_NOISE = 100 * EPSILON  # of a solution: a smaller change over a cell is rounding
_COARSE_CELLS = 400  # Four times as many as a fall to underflow needs.
_SWAMPED = 1e-3  # GMRES that loses this share of a constant does so on every mesh.
_DEAR_CELLS = 1500  # With gains under a barrier, the work for each cell is twice as much on so many, as measured.
_ABOVE_NOISE = 100.0  # times what GMRES leaves: a smaller error is not aimed at
_OF_CONSTANT = 0.1  # of the error that rtol allows in the largest value: the atol that is then aimed at
_MOST_SHIFTS = 20  # of a source; each makes a faint kink of every atom


class _AtOrder(NamedTuple):
    resolvent: Resolvent
    arrival: Array  # the weight of the value at the upper end
    solutions: list[Array]
    closures: list[Closure]
    unsolved: list[Array | float]
    lost: Array | float  # the relative error that the constant solution shows

    @property
    def arrival_bound(self) -> Array:
        return np.abs(self.arrival).sum(axis=2)


Solved = tuple[list[Array], _AtOrder]  # Of the lower order only the solutions are kept.


class Stationary:
    """The `Method` for a problem without times."""

    def __init__(self, far: FarField, sides: Sequence[RightSide], tolerance: Tolerance) -> None:
        self.far, self.features, self.sides, self.tolerance = far, far.features, sides, tolerance
        self.scheme, self.extent, self.effort = Galerkin(far.features), Extent(far, sides), Effort()
        problem = self.features.problem
        self.first_block = first_block(self.features, problem.killing.rate)
        self.datum = problem.upper.equals if isinstance(problem.upper, Robin) else 0.0
        # A source that is an earlier solution takes its polynomials alone, which must then resolve the kinks.
        is_known = all(side.steps is not None for side in sides) and len(sides) == 1
        self._slopes = kink_slopes(self.features, problem.terms) if is_known else None
        self._ripples = Ripples(far.features, has_polygon=bool(self._slopes))
        self._refiner: MeshRefiner | None = None
        self._refinements = 0

    def first(self) -> Mesh:
        first, size = self.first_block, min(side.size for side in self.sides)
        while 8 * first > self.extent.farthest:  # The closure needs three octaves.
            first /= 2
        upper = self.extent.enough(self.tolerance.floor)
        return first_mesh(self.features, first, upper, self.extent.cuts, self.tolerance, size, bool(self._slopes))

    def solve(self, mesh: Mesh) -> Solved:
        low, high = self.scheme.operators(mesh, ORDERS)
        # Short of the farthest grid the upper value is 0, and only the higher order need say how wrong that is.
        lower = self._at_order(low, with_closure=self._is_farthest(mesh)).solutions
        higher = self._at_order(high, with_closure=True, is_checked=True)
        seconds = seconds_to_assemble(high) + seconds_to_solve(higher.resolvent, 4 * len(self.sides))
        is_dear = bool(high.others) and self.features.problem.is_reflected
        self.effort.spend(seconds * (1 + is_dear * mesh.size / _DEAR_CELLS))
        return lower, higher

    def estimate(self, mesh: Mesh, solved: Solved) -> tuple[Solution, Marks]:
        functions, verdict, indicator, missing = [], Verdict(), np.zeros(mesh.size), 0
        tolerances = [self._reachable(solved[1], k) for k in range(len(self.sides))]
        kinks = AtomKinks(self._slopes, mesh, ORDERS, self.sides[0].steps or 0.0) if self._slopes else None
        for k in range(len(self.sides)):
            budget = self._budget(mesh, solved, k, kinks, tolerances[k])
            states = self._functions(mesh, solved, k, budget)
            functions.append(kinks.restored(states) if kinks else states)
            verdict, indicator = (
                max(verdict, budget.verdict(mesh.left), key=lambda each: each.ratio),
                np.maximum(indicator, budget.indicator),
            )
            if self.features.problem.is_reflected and budget.indicator.max() < _UNEXPLAINED * verdict.ratio:
                # The solution hangs on the tiny chance of ruin from the barrier, which its own shape does not show.
                indicator = np.maximum(indicator, verdict.ratio * mesh.width / mesh.width.max())
            missing = max(missing, self._missing_octaves(mesh, solved[1], k, budget))
        if (
            self.features.problem.is_reflected
            and not solved[1].resolvent.is_exact
            and np.max(solved[1].lost) > _SWAMPED
        ):
            verdict = verdict._replace(obstacle=LOST_MASS)
        solution = Solution(
            functions=functions,
            method=describe_method(solved[1].resolvent),
            tolerance=max(tolerances, key=lambda each: each.atol),
            verdict=verdict._replace(obstacle="") if missing else verdict,
            on_grid=lambda grid: self._on_grid(grid, mesh.upper),
        )
        return solution, Marks(verdict.ratio, indicator, missing)

    def refine(self, mesh: Mesh, marks: Marks) -> Mesh:
        if self._refiner is None:
            faint, shifts = self.features.atoms, np.concatenate([side.shifts for side in self.sides])[:_MOST_SHIFTS]
            faint = np.union1d(faint, np.subtract.outer(faint, shifts))
            self._refiner = MeshRefiner(self.features.finest, mesh.cuts, faint)
        self._refinements += not marks.missing_octaves
        self.scheme.is_thorough = self._refinements > _USUAL_REFINEMENTS
        return self._refiner.refine(mesh, marks)

    def fixed_mesh(self, grid: Grid, upper: float) -> Mesh:
        upper = grid_length(grid, self.features.ruin_level, upper)
        cuts = np.concatenate((self.features.cuts(upper), self.extent.cuts))
        return fixed_mesh(grid, self.features.ruin_level, self.first_block, upper, cuts)

    def _on_grid(self, grid: Grid, upper: float) -> Solution:
        mesh, solutions = self.fixed_mesh(grid, upper), list[Array]()
        resolvent = Resolvent(Galerkin(self.features).operators(mesh, [grid.order])[0], held_at=self.far.held_at)
        for side in self.sides:
            solutions.append(resolvent.solve(side.project(resolvent.operator, solutions), side.creeping, self.datum))
        functions = [[Piecewise(mesh.edges, v, np.zeros(mesh.size)) for v in states] for states in solutions]
        return Solution(functions=functions, method=describe_method(resolvent), tolerance=self.tolerance)

    def _is_farthest(self, mesh: Mesh) -> bool:
        return bool(2 * mesh.upper > self.extent.farthest * (1 + 1e-9))

    def _at_order(self, operator: Operator, with_closure: bool, is_checked: bool = False) -> _AtOrder:
        flows_out = (self.extent.flows_down or self.extent.returns) and self._is_farthest(operator.mesh)
        resolvent = resolvent_for(operator, self._far_condition(operator) if flows_out else None, self.far.held_at)
        is_open = with_closure and self.extent.is_infinite and not flows_out
        arrival = resolvent.arrival() if is_open else 0 * operator.ruin_rate
        if is_open and operator.others and self._is_farthest(operator.mesh):  # The value there is found from it.
            arrival = resolvent.solve(0 * arrival, 0.0, 1.0)
        solved = _AtOrder(resolvent, arrival, [], [], [], lost_mass(resolvent) if is_checked else 0.0)
        for side in self.sides:
            f = side.project(operator, solved.solutions)
            v = resolvent.solve(f, side.creeping, self.datum, self.tolerance.allowed)
            closure = outflow_closure(operator.mesh, v) if flows_out else Closure(0.0, 0.0, 1.0)
            if is_open:
                closure = self._closure(operator.mesh, side, v, solved.arrival)
            if is_open and closure.value:
                v = resolvent.solve(f, side.creeping, closure.value, self.tolerance.allowed)
            solved.solutions.append(v)
            solved.closures.append(closure)
            solved.unsolved.append(resolvent.unsolved)
        return solved

    def _far_condition(self, operator: Operator) -> UpperCondition:
        """For a surplus that always comes back from the end of the farthest mesh."""
        if self.extent.flows_down:
            return UpperCondition.outflow(operator.order)
        return UpperCondition.robin(0.0, 1.0, operator.mesh, operator.order)

    def _depth(self, mesh: Mesh, arrival: Array) -> int:
        """The octaves at the top of the farthest mesh in which states, or jumps across its end, feel that end."""
        is_coupled = len(arrival) > 1 or bool(self.features.others)
        return clear_depth(mesh, arrival) if is_coupled and self._is_farthest(mesh) else 0

    def _closure(self, mesh: Mesh, side: RightSide, stopped: Array, arrival: Array) -> Closure:
        closure = negligible_closure(Octaves.of(mesh, stopped, arrival), self.extent.size_at(mesh.upper))
        if not self._is_farthest(mesh) or closure.error < self.tolerance.floor / 4:
            return closure
        octaves = Octaves.of(mesh, stopped, arrival, depth := self._depth(mesh, arrival))
        if power := power_closure(octaves, side.is_probability and not self.features.problem.killing):
            there, chance = at_octaves(mesh, stopped, 0.0, depth)[0], at_octaves(mesh, arrival, 1.0, depth)[0]
            return Closure((power.value - there) / chance, power.error / chance, power.ratio)
        if not self.extent.is_plateau:  # The solution decays, and a coarse grid's noise has hidden that.
            return Closure(0.0, 1000 * max(map(abs, octaves.taus)), 1.0)
        if side.is_probability:
            raise ConvergenceError(
                f"the probability of ruin shows no decay up to a surplus of {self.extent.farthest:.3g}, so ruin is "
                "certain or too nearly so to tell; give a horizon"
            )
        if side.is_bounded or not octaves.is_settled:
            raise OutOfReach(f"{too_slow(mesh)}; give a horizon or a discount")
        raise ValueError(
            "the expectation is infinite: its contributions from ever larger surpluses do not add up; "
            "use a function that grows more slowly, or a positive discount"
        )

    def _is_in_cusp(self, mesh: Mesh) -> bool:
        """Whether the first cell is as small as the rounding of u allows, and still holds a cusp."""
        return Boundary.STICKY in self.features.boundaries and mesh.width[0] <= self.features.finest

    def _reachable(self, high: _AtOrder, k: int) -> Tolerance:
        """The tolerance, with a larger atol where gains under a barrier make the solution a huge constant less a rest.

        Where the two cancel, rounding may leave no digits, and a default does not pay for them in thorough solves.
        """
        tolerance, sizes, resolvent = self.tolerance, np.abs(high.solutions[k]).sum(axis=2), high.resolvent
        is_lost = tolerance.allowed(sizes.min()) < _ABOVE_NOISE * np.max(high.unsolved[k])
        is_dear = tolerance.is_default and self.scheme.is_thorough and sizes.min() < tolerance.rtol * sizes.max()
        is_dear = is_dear and bool(resolvent.operator.others) and self.features.problem.is_reflected
        if not ((is_lost and isinstance(resolvent, Deflated)) or (is_dear and not self.features.problem.killing)):
            return tolerance
        return replace(tolerance, atol=max(tolerance.atol, rounded_up(_OF_CONSTANT * tolerance.rtol * sizes.max())))

    def _budget(self, mesh: Mesh, solved: Solved, k: int, kinks: AtomKinks | None, tolerance: Tolerance) -> Budget:
        side, extent, high = self.sides[k], self.extent, solved[1]
        v, resolvent = high.solutions[k], high.resolvent
        required = mesh.left < (extent.promised if extent.is_plateau else math.inf)
        required[0] = not self._is_in_cusp(mesh)
        pinned = [
            state
            for state, each in enumerate(self.features.boundaries)
            if each is Boundary.CREEPS and not side.creeping
        ]
        compared = kinks.comparable(v) if kinks else v
        budget = Budget(solved[0][k], compared, tolerance, required, not side.is_probability, pinned)

        if self._ripples:
            at_level = v[:, 0] @ legendre.left_end(v.shape[2])
            budget.add_hidden(
                self._ripples.errors(
                    mesh, np.abs(1 - at_level) if side.is_probability else np.abs(at_level) + side.size
                )
            )

        if kinks and self.features.problem.is_reflected:
            per_slope = np.abs(resolvent.solve(np.zeros(v.shape), 0.0, 1.0)).sum(axis=2)
            error = kinks.slope_error(v, float(mesh.whole_width[-1])) * per_slope
            budget.add_hidden(error, arises=mesh.whole == mesh.whole[-1])

        def effect_of(source: Array) -> Array:
            return 2 * np.abs(resolvent.estimate(source)).sum(axis=2)

        push = np.zeros(v.shape)
        push[..., 0] = mean_claim_effect(self.far, mesh, v, noise=high.lost + _SLOPE_NOISE)
        if self.features.ruin_level:  # It is itself rounded, which shifts the whole curve.
            level = 4 * EPSILON * abs(self.features.ruin_level) * np.abs(v[..., 1]) / mesh.width
            budget.add(ROUNDING, level, held=np.zeros(mesh.size, bool))
        held = mesh.left <= extent.promised / 256 if extent.is_plateau else None
        budget.add(ROUNDING, effect_of(push) + high.unsolved[k], held)
        if self.features.rests:
            budget.add(ROUNDING, gap_effect(self.features, budget.magnitude))
        if self.features.problem.is_reflected and resolvent.is_exact and mesh.size < _COARSE_CELLS:
            budget.add_hidden(high.lost * budget.magnitude)  # It goes once the fall of the chance of ruin is resolved.
        else:
            budget.add(LOST_MASS, high.lost * budget.magnitude, held)
        if side.error:
            budget.add(
                "the function that is summed along the path is too rough to integrate",
                effect_of(side.error(resolvent.operator)),
                held,
            )
        # Where even the farthest grid cannot make truncation small, the error says so without failing.
        truncation = high.closures[k].error * high.arrival_bound
        budget.add(too_slow(mesh), truncation, mesh.left <= extent.promised if self._is_farthest(mesh) else None)
        if high.closures[k].value and (depth := self._depth(mesh, high.arrival)):
            budget.add(
                too_slow(mesh), budget.magnitude * (mesh.left >= mesh.upper / 2**depth), np.zeros(mesh.size, bool)
            )
        if self._is_in_cusp(mesh):
            cusp = np.zeros(v.shape[:2])
            cusp[:, 0] = 2 * np.abs(v[:, 0, 1:]).sum(axis=1) + np.abs(v[:, 0, 0] - v[:, 1, 0])
            budget.add(ROUNDING, cusp)
        return budget

    def _missing_octaves(self, mesh: Mesh, high: _AtOrder, k: int, budget: Budget) -> int:
        closure, share = high.closures[k], _TRUNCATION_SHARE
        if self._is_farthest(mesh) or closure.error <= share * self.tolerance.floor:
            return 0
        if not (closure.error * high.arrival_bound > share * budget.allowed).any():
            return 0
        return octaves_to_add(
            mesh, self.extent.farthest, closure.error / (share**2 * self.tolerance.floor), closure.ratio
        )

    def _functions(self, mesh: Mesh, solved: Solved, k: int, budget: Budget) -> list[Piecewise]:
        side, closure = self.sides[k], solved[1].closures[k]
        low, v = solved[0][k], solved[1].solutions[k]
        exponent = math.log2(closure.ratio)
        tail = Tail(closure.value, min(exponent, 0.0), abs(closure.value) + closure.error)
        if self.extent.is_plateau and not side.is_probability:
            tail = Tail(closure.value, exponent if abs(exponent) > 1e-6 else 0.0, math.inf)
        points = [self._at_level(mesh, side, *each) for each in zip(self.features.boundaries, low, v, strict=True)]
        return budget.functions(self.features.as_typed(mesh.edges), v, [tail] * len(v), points)

    def _at_level(self, mesh: Mesh, side: RightSide, boundary: Boundary, low: Array, v: Array) -> Array:
        """The place 0, the value and the error, where those are known better than on the first cell."""
        if boundary is Boundary.CREEPS:
            return np.array([[0.0], [side.creeping], [0.0]])
        if boundary is not Boundary.STICKY or not self._is_in_cusp(mesh):
            return np.empty((3, 0))
        value = v[0] @ legendre.left_end(v.shape[1])
        # A cusp in the source makes this value converge slowly with the order.
        error = 20 * abs(value - low[0] @ legendre.left_end(low.shape[1])) + (1e-9 if side.error else 1e-12) * abs(
            value
        )
        return np.array([[0.0], [value], [error]])
