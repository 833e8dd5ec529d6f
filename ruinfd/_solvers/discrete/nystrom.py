"""Discrete time where a law has a continuous part: Nyström's method, refined to a tolerance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base import limits
from ..._base.errors import OutOfReach
from ..._base.types import NOTHING, Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.polynomials.projection import Profile
from ..._problem.far_field import is_plateau
from ..._problem.penalties import infinite
from ..._problem.ruin_sides import penalty_table
from ..._problem.sources import Accrued, Ruin, Source
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.meshes import block_counts, fixed_mesh, graded_mesh
from ..._schemes.grid import Grid
from ...claims._law import table_of
from ..adaptivity.budget import ORDERS, ROUNDING, SAFETY, Budget, measure
from ..adaptivity.loop import Effort
from ..adaptivity.marking import Marks, MeshRefiner
from ..adaptivity.shared_errors import TopOctave, mean_claim_effect, too_slow
from ..solution import Solution
from .fredholm import PRECONDITIONER_MARGIN, FredholmSolver, PeriodKernel, PeriodOperator, PeriodWeights
from .period import MOST_DISCOUNT, TIE, NetLoss, PeriodMap, Wanted

METHOD = "Nyström's method"
_TRUNCATION_SHARE = 1 / 3  # of atol
# A solution that does not vanish is followed for so many octaves, and held to the tolerance for the first of them.
_PLATEAU_OCTAVES, _PROMISED_OCTAVES = 34, 19
_CELL_SECONDS = 3e-4  # of an attempt
_PERIOD_SECONDS, _CELL_PERIOD_SECONDS = 1e-4, 1e-6  # of one period at both orders: for its calls, and for each cell
_FIRST_END_MARGIN = 300  # The first mesh ends where the far field is this far below atol, as that is only a guess.
_NARROWEST_CELL = 2.0**-60  # of a typical claim: below the rounding of any surplus that it is added to
_CELLS_A_PREMIUM = 8  # Cells this many times narrower than a typical premium are felt in full.
_NO_LOADING = 1e-12  # relative: the rounding of the means
_GRID_ATOL = 1e-14  # at which GMRES stops on a fixed grid: rounding, so that only the grid makes an error
_MISFIT_MARGIN = 2.0  # A few points find the peak of a table's wiggle to within this factor.
_TOP_PARTS = 16  # The top of a source is its last four octaves.
_LARGEST_MEAN = 1e3  # typical claims: stands for a mean that is larger, or infinite


class _RightSide(NamedTuple):
    source: Source
    on_log_grid: Array
    table: Profile | None = None
    error: Profile | None = None
    cuts: Array = NOTHING


class _Solved(NamedTuple):
    """Arrays hold one function after another. `middle` is each as seen just before the claims."""

    operator: PeriodOperator
    low: Array
    high: Array
    middle: Array
    shared_error: Array

    def part(self, rows: slice) -> "_Solved":
        return _Solved(self.operator, self.low[rows], self.high[rows], self.middle[rows], self.shared_error[rows])


class _Nystrom(ABC):
    """What the `Method`s for ultimate ruin and for finite time share. If it `extends`, v keeps its last value."""

    def __init__(self, period: PeriodMap, tolerance: Tolerance) -> None:
        self.period, self.tolerance, self.kernel = period, tolerance, PeriodKernel(period, tolerance)
        self.far, self.scale, self.effort = self.kernel.far, self.kernel.features.scale, Effort()
        self.cuts, self.extends = NOTHING, False
        self.upper = self.farthest = float(self.far.x[-1])
        self._refiner: MeshRefiner | None = None

    @abstractmethod
    def solve(self, mesh: Mesh) -> _Solved: ...

    @abstractmethod
    def _on_mesh(self, operator: PeriodOperator) -> Array: ...

    def _upper_for(self, sizes: Array) -> float:
        negligible = self.far.x[np.append(sizes[:-1] < self.tolerance.floor / _FIRST_END_MARGIN, True).argmax()]
        return min(self.farthest, 2 * self.period.growth * (negligible + self.period.premium.mean()))

    def _misfit(self, mesh: Mesh) -> Array:
        """On each cell, what the table of the claims may add to one period's ruin. Both orders share that table."""
        period = self.period
        least = period.income.atoms[0][0] if period.income.continuous_mass <= 0 else 0.0
        return _MISFIT_MARGIN * period.claims.misfit(self.kernel.survival, period.growth * mesh.left + least)

    def first(self) -> Mesh:
        first = 2 * self.scale
        doublings = max(3, math.floor(math.log2(min(2 * self.upper, self.farthest) / first) + 0.6))
        return graded_mesh(first, block_counts(doublings, self.tolerance), self.kernel.cuts(self.cuts))

    def refine(self, mesh: Mesh, marks: Marks) -> Mesh:
        self._refiner = self._refiner or MeshRefiner(_NARROWEST_CELL * self.scale, mesh.cuts)
        return self._refiner.refine(mesh, marks)

    def estimate(self, mesh: Mesh, solved: _Solved) -> tuple[Solution, Marks]:
        self.effort.spend(_CELL_SECONDS * mesh.size)
        return self._with_errors(mesh, solved)

    def _with_errors(self, mesh: Mesh, solved: _Solved) -> tuple[Solution, Marks]:
        required = mesh.left < (self.scale * 2.0**_PROMISED_OCTAVES if self.extends else math.inf)
        budget = Budget(solved.low, solved.high, self.tolerance, required, may_vanish=True)
        budget.add(ROUNDING, solved.shared_error)
        tails, missing, is_short = [Tail(float(v[-1].sum()), 0.0, math.inf) for v in solved.high], 0, False
        if not self.extends:
            magnitude = budget.magnitude + np.abs(solved.middle).sum(axis=-1)
            top = TopOctave.of(mesh, magnitude, budget.discretization * budget.allowed)
            budget.add(too_slow(mesh), top.bounds[:, None])
            tails = [Tail(error=bound) for bound in top.bounds.tolist()]
            missing = top.missing_octaves(mesh, self.farthest, _TRUNCATION_SHARE * self.tolerance.floor)
            is_short = top.can_shrink(mesh, self.farthest, _TRUNCATION_SHARE * self.tolerance.floor)
        verdict = budget.verdict(mesh.left)
        # ψ takes its lower value at a jump, so a surplus typed as the jump's place must fall in the cell after it.
        functions = budget.functions(mesh.edges * (1 - TIE * self.kernel.moves_atoms), solved.high, tails)
        solution = Solution(
            functions=[[function] for function in functions],
            method=METHOD,
            tolerance=self.tolerance,
            verdict=verdict._replace(obstacle="") if is_short else verdict,
            on_grid=lambda grid: self._on_grid(grid, mesh.upper),
        )
        return solution, Marks(
            verdict.ratio, np.maximum(budget.indicator, self._within_period(solved) * required), missing
        )

    def _within_period(self, solved: _Solved) -> Array:
        """An indicator for the functions within a period, whose kinks stand at other places than those of v."""

        def lacking(functions: Array) -> Array:
            functions = functions[..., None]
            return measure(functions, functions, self.tolerance, ORDERS[0]).indicator.max(axis=0) / SAFETY

        operator, income = solved.operator, self.period.income
        # A continuous premium averages over what the middle function lacks on cells narrower than its own spread.
        felt = (
            1.0 if income.atoms[0].size else np.minimum(1.0, operator.mesh.width / income.scale / _CELLS_A_PREMIUM) ** 2
        )
        indicator = lacking(solved.middle) * felt
        if operator.interest and operator.premium and self.kernel.features.kinks.size:
            indicator = np.maximum(indicator, lacking(np.array([operator.before_income(h) for h in solved.middle])))
        return indicator

    def _on_grid(self, grid: Grid, upper: float) -> Solution:
        mesh = fixed_mesh(grid, self.period.ruin_level, 4 * self.scale, upper, self.kernel.cuts(self.cuts))
        try:
            weights = PeriodWeights(self.kernel, mesh, grid.order + 2, self.extends)
        except OutOfReach as obstacle:
            raise ValueError(f"{obstacle}; lower cells") from None
        # At the grid's own order, the error would scatter with the place in a cell that the premium shifts it to.
        solutions = self._on_mesh(PeriodOperator(weights, grid.order + 2, kept=grid.order))
        functions = [[Piecewise(mesh.edges, v[:, : grid.order].copy(), np.zeros(mesh.size))] for v in solutions]
        return Solution(functions=functions, method=METHOD, tolerance=self.tolerance)


class Ultimate(_Nystrom):
    """v = exp(−discount)·(K v + the expected penalty of ruin in the first period).

    A source that is `Accrued` takes the solution before it, or 1 if ruin is certain.
    """

    def __init__(self, period: PeriodMap, discount: float, sources: Sequence[Source], tolerance: Tolerance) -> None:
        super().__init__(period, tolerance)
        self.shift = math.expm1(min(discount, MOST_DISCOUNT))
        self.is_certain = not discount and bool(period.certain_ruin())
        self._net_loss = table_of(NetLoss(period)) if any(isinstance(s, Ruin) and s.penalty for s in sources) else None
        self.sides = [self._right_side(source) for source in sources]
        self.cuts = np.concatenate([side.cuts for side in self.sides])
        sizes = self.far.sizes(self.shift, np.max([side.on_log_grid for side in self.sides], axis=0))
        self.extends = self.is_certain or is_plateau(sizes)
        no_loading = self.is_certain and period.premium.mean() > period.claims.mean() * (1 - _NO_LOADING)
        is_timed = any(isinstance(source, Accrued) for source in sources)
        if self.extends and not discount and (not self.is_certain or (no_loading and is_timed)):
            raise infinite("its contributions from ever larger surpluses do not add up")
        self.upper = self._upper_for(sizes)
        if self.extends:
            self.upper = self.farthest = self.scale * 2.0**_PLATEAU_OCTAVES

    def _right_side(self, source: Source) -> _RightSide:
        far, law, period = self.far, self._net_loss, self.period
        if not isinstance(source, Ruin):
            return _RightSide(
                source, np.ones(far.x.size) if self.is_certain else far.sizes(0.0, self.kernel.claims_tail)
            )
        if source.penalty is None or law is None:
            return _RightSide(source, self.kernel.claims_tail)
        if law.continuous_mass <= 0 and not law.has_atoms:
            return _RightSide(source, 0 * far.x, Profile())
        table = penalty_table(
            far, law, 1.0, source.penalty, period.ruin_level, self.shift, self.tolerance, period.growth
        )
        return _RightSide(source, table.on_log_grid, table.values, table.errors, table.cuts)

    def solve(self, mesh: Mesh) -> _Solved:
        weights = PeriodWeights(self.kernel, mesh, ORDERS[1], self.extends)
        low = self._solutions(PeriodOperator(weights, ORDERS[0]), None, self.tolerance, is_damped=True)[0]
        starts = np.pad(low, ((0, 0), (0, 0), (0, ORDERS[1] - ORDERS[0])))
        operator = PeriodOperator(weights, ORDERS[1])
        return _Solved(operator, low, *self._solutions(operator, starts, self.tolerance))

    def _on_mesh(self, operator: PeriodOperator) -> Array:
        return self._solutions(operator, None, Tolerance(0.0, _GRID_ATOL))[0]

    def _solutions(
        self, operator: PeriodOperator, starts: Array | None, tolerance: Tolerance, is_damped: bool = False
    ) -> tuple[Array, Array, Array]:
        """For each source: the solution, the same just before the claims, and the error that both orders share."""
        solver, mesh = FredholmSolver(operator, self.shift), operator.mesh
        solutions: list[Array] = []
        middles, errors = [], []
        for k, side in enumerate(self.sides):
            is_plain = isinstance(side.source, Ruin) and not side.table
            if side.table:
                f = side.table.project(mesh.left, mesh.width, operator.order)
                # Where the solution does not vanish, one order leaves out the top of the source, to show its weight.
                f[mesh.left > mesh.upper / _TOP_PARTS] *= not (is_damped and self.extends)
            elif is_plain:
                f = operator.before_claims(operator.survival)
            else:
                f = np.eye(1, operator.order).repeat(mesh.size, axis=0) if self.is_certain else solutions[-1]
            v, error = solver.solve(f, None if starts is None else starts[k], tolerance)
            push = np.zeros(v.shape)
            push[:, 0] = mean_claim_effect(self.far, mesh, v) / self.kernel.features.claim_rate
            push[:, 0] += self._misfit(mesh) * np.abs(v[:, 0]).max() * (side.table is None)
            error += 2 * np.abs(solver.estimate(push)).sum(axis=1)
            if side.error:
                source_error = side.error.project(mesh.left, mesh.width, operator.order)
                error += PRECONDITIONER_MARGIN * np.abs(solver.estimate(source_error)).sum(axis=1)
            solutions.append(v)
            middles.append(v - operator.lost(v) + operator.survival * is_plain)
            errors.append(error)
        return np.array(solutions), np.array(middles), np.array(errors)


class FiniteTime(_Nystrom):
    """ψ after n + 1 periods from ψ after n. The mesh is refined for the periods that are held to the tolerance."""

    def __init__(self, period: PeriodMap, wanted: Wanted, tolerance: Tolerance) -> None:
        super().__init__(period, tolerance)
        self.wanted, horizon = wanted, wanted.horizon
        far, tail = self.far, self.kernel.claims_tail
        drift = far.drift[far.x.searchsorted(self.scale)]
        with np.errstate(all="ignore"):
            bulk = np.exp(-(np.maximum(far.x + min(drift, 0.0) * horizon, 0.0) ** 2) / (4 * far.diffusion * horizon))
        self.upper = self._upper_for(np.fmin(far.sizes(0.0, tail), np.nan_to_num(bulk) + horizon * tail))

    def solve(self, mesh: Mesh) -> _Solved:
        self.effort.spend(self.wanted.horizon * (_PERIOD_SECONDS + _CELL_PERIOD_SECONDS * mesh.size))
        weights = PeriodWeights(self.kernel, mesh, ORDERS[1])
        low = self._on_mesh(PeriodOperator(weights, ORDERS[0]))
        operator = PeriodOperator(weights, ORDERS[1])
        high, middle = self._recursion(operator)
        # The uncertainty of the mean claim shifts ψ along x, a little in each period.
        slope = 2 * np.abs(high[..., 1]) / np.maximum(mesh.width, self.scale)
        shift = self.period.claims.uncertainty() * min(self.period.claims.mean(), _LARGEST_MEAN * self.scale)
        periods = np.arange(self.wanted.first, self.wanted.horizon + 1)
        return _Solved(operator, low, high, middle, (shift * slope + self._misfit(mesh)) * periods[:, None])

    def estimate(self, mesh: Mesh, solved: _Solved) -> tuple[Solution, Marks]:
        """The early periods get their errors in the same way, but have no say in the verdict or the marks."""
        early = self.wanted.early
        solution, marks = super().estimate(mesh, solved.part(slice(early, None)))
        before = self._with_errors(mesh, solved.part(slice(early)))[0].functions if early else []
        return replace(solution, functions=[*before, *solution.functions]), marks

    def _on_mesh(self, operator: PeriodOperator) -> Array:
        return self._recursion(operator)[0]

    def _recursion(self, operator: PeriodOperator) -> tuple[Array, Array]:
        shape = (self.wanted.horizon - self.wanted.first + 1, *operator.survival.shape)
        if math.prod(shape) > limits.SURFACE_NUMBERS / 3:
            raise ValueError(
                f"{shape[0]:,} periods on {operator.mesh.size:,} cells exceed the limit of "
                f"{limits.SURFACE_NUMBERS:,} numbers, at three to a value; shorten the horizon or loosen the tolerance"
            )
        values, middle, v = np.empty(shape), np.empty(shape), np.zeros(shape[1:])
        for n in range(1, self.wanted.horizon + 1):
            row = max(n - self.wanted.first, 0)
            middle[row] = v - operator.lost(v) + operator.survival
            v = values[row] = operator.before_claims(middle[row])
        return values, middle
