"""Discrete time where a law has a continuous part: Nyström's method, refined to a tolerance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base import limits
from ..._base.errors import OutOfReach
from ..._base.types import EPSILON, NOTHING, Array, joined
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.polynomials import legendre
from ..._problem.far_field import is_plateau
from ..._problem.penalties import infinite
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.meshes import block_counts, fixed_mesh, graded_mesh
from ..._schemes.grid import Grid
from ..adaptivity.budget import ORDERS, ROUNDING, SAFETY, Budget, measure
from ..adaptivity.loop import Effort
from ..adaptivity.marking import Marks, MeshRefiner
from ..adaptivity.shared_errors import LOST_MASS, TopOctave, mean_claim_effect, too_slow
from ..solution import Solution
from .fredholm import PRECONDITIONER_MARGIN, FredholmSolver, PeriodKernel, PeriodOperator, PeriodWeights, share
from .penalty import Blend, period_penalty
from .period import TIE, PeriodMap, Wanted
from .ties import Points, Ties
from .values import Survey, Values

METHOD = "Nyström's method"
_TRUNCATION_SHARE = 1 / 3  # of atol
# A solution that does not vanish is followed for so many octaves, and held to the tolerance for the first of them.
_PLATEAU_OCTAVES, _PROMISED_OCTAVES = 34, 19
_CELL_SECONDS = 3e-4  # of an attempt
_PERIOD_SECONDS, _CELL_PERIOD_SECONDS = 1e-4, 1e-6  # of one period at both orders: for its calls, and for each cell
_FIRST_END_MARGIN = 300  # The first mesh ends where the far field is this far below atol, as that is only a guess.
_NARROWEST_CELL = 2.0**-60  # of a typical claim: below the rounding of any surplus that it is added to
_CELLS_A_PREMIUM = 8  # Cells this many times narrower than a typical premium are felt in full.
_RETURNS_RTOL = 3e-14  # of a mean over the returns: their table, and the rounding of the weights
_SLOW_TAIL = 0.06  # `TopOctave` allows for a tail as slow as x to the minus this.
_SLOWEST_TAIL = 0.01  # A slower one has hardly begun to fall where floats end.
_UNFELT = 1e-13  # the chance of a rise that a mesh need not hold
_GRID_ATOL = 1e-14  # at which GMRES stops on a fixed grid: rounding, so that only the grid makes an error
_MISFIT_MARGIN = 2.0  # A few points find the peak of a table's wiggle to within this factor.
_TOP_PARTS = 16  # The top of a source is its last four octaves.
_LARGEST_MEAN = 1e3  # typical claims: stands for a mean that is larger, or infinite
_SPARE_NODES = 6  # Gauss nodes beyond the order, so that a smooth function is projected to rounding
_FADED = 1e-4  # of atol: a reward or a payoff that stays below this has vanished
# Rewards that add up too slowly for any mesh are summed as a geometric series from here on, in typical claims. The
# lower order does so from the first.
_GEOMETRIC_FROM = (2.0**56, 2.0**76)
_BEYOND_REACH = 2.0**16  # A mesh ends this far beyond where a path from the promised range may still collect.


class _RightSide(NamedTuple):
    """What ruin in one period gives: a `multiple` of its probability, or a `table`. One that `accrues` has neither."""

    on_log_grid: Array
    multiple: float = 0.0
    table: Blend | None = None
    error: Blend | None = None
    cuts: Array = NOTHING
    accrues: bool = False
    points: Points = Points()


class _Given(NamedTuple):
    """The user's functions on a mesh: the coefficients of two, and the matrices that multiply by the third."""

    start: Array | None = None
    collected: Array | None = None
    killed: Array | None = None


class _Solved(NamedTuple):
    """Arrays hold one function after another. `middle` is each as seen just before the claims."""

    operator: PeriodOperator
    low: Array
    high: Array
    middle: Array
    shared_error: Array
    points: Sequence[Points] = ()

    def part(self, rows: slice) -> "_Solved":
        arrays = (self.low[rows], self.high[rows], self.middle[rows], self.shared_error[rows])
        return _Solved(self.operator, *arrays, self.points[rows])


class _Nystrom(ABC):
    """What the `Method`s with and without a horizon share. If it `extends`, v keeps its last value.

    The tolerance then holds up to the x that is `promised`.
    """

    def __init__(self, period: PeriodMap, values: Values, tolerance: Tolerance, horizon: float = math.inf) -> None:
        self.period, self.tolerance, self.kernel = period, tolerance, PeriodKernel(period, tolerance)
        self.far, self.scale, self.effort = self.kernel.far, self.kernel.features.scale, Effort()
        self.values, self.horizon, self.shift = values, horizon, math.expm1(values.rate)
        self.cuts, self.extends, self.promised, self.far_ratio = NOTHING, False, math.inf, 0.0
        self.upper = self.farthest = float(self.far.x[-1])
        self._refiner: MeshRefiner | None = None
        self.survey = Survey(period, values, horizon) if values.functions else None
        self.steps: Array = self.survey.steps if self.survey else NOTHING
        self.turns: Array = self.survey.turns if self.survey else NOTHING
        self.ties: Ties | None = None
        self.slowness = 1.0  # by which the mesh's end pulls the solution down more than usual

    def _heed(self, sides: Sequence[_RightSide]) -> None:
        """Take note of their cuts, and of all ties."""
        self.cuts, places = joined(side.cuts for side in sides), joined(side.points.places for side in sides)
        if self.survey or places.size:
            ties = Ties(self.period, self.survey or Survey(self.period, self.values), places)
            self.ties = ties if ties.places.size else None
        if self.period.atoms[0].size:
            self.steps = np.union1d(self.steps, places)

    def _right_side(self, values: Values) -> _RightSide:
        far, period, tolerance = self.far, self.period, self.tolerance
        if values.penalty is None:
            return _RightSide(abs(values.at_ruin) * self.kernel.claims_tail, values.at_ruin)
        tolerance = replace(tolerance, atol=tolerance.atol / self.horizon**values.power)
        table = period_penalty(period, far, values.penalty, self.shift + 1 / self.horizon, tolerance)
        if not table.values.parts:
            return _RightSide(0 * far.x)
        return _RightSide(table.on_log_grid, 0.0, table.values, table.errors, table.cuts, points=table.points)

    def _set_extent(self, sizes: Array, lasts: bool) -> None:
        """From the `sizes` of what ruin gives, whether that `lasts` however large the surplus, and the functions."""
        period, survey, self.upper = self.period, self.survey, self._upper_for(sizes)
        if self.values.prize:  # The mesh holds the prize as far as one period can go.
            self.extends, self.promised = True, period.farthest_from(self.values.target)
            self.upper = self.farthest = max(2 * self.promised, 16 * self.scale)
            return
        promised, top = self.scale * 2.0**_PROMISED_OCTAVES, self.scale * 2.0**_PLATEAU_OCTAVES
        if survey:
            last = survey.last_above(_FADED * self.tolerance.floor)
            # Without a discount, the rewards of a path that escapes add up to ever less.
            lasts |= last > top and bool(self.horizon < math.inf or survey.discount[-1] or survey.returns)
            self.upper = max(self.upper, 4 * period.growth * min(last, promised))
            promised = max(promised, 4 * survey.cuts[survey.cuts < top].max(initial=0.0))
            if lasts:
                top = max(top, _BEYOND_REACH * survey.reach(promised))
                first, last = (self.scale * each for each in _GEOMETRIC_FROM)
                if top > _TOP_PARTS * last and (ratio := survey.far_ratio(first)):
                    self.far_ratio, top = ratio, _TOP_PARTS * last
                top = min(top, survey.known_until / 2, self.farthest)
        if lasts and period.returns:  # The mesh ends where a path from the promised range hardly ever gets.
            octaves = self.far.x[self.far.x > promised]
            chances = period.returns.log_chance_to_rise(np.log(octaves / promised), self.values.rate, self.horizon)
            if self.horizon < math.inf or not survey:
                top = max(top, _TOP_PARTS * octaves[chances > math.log(_UNFELT)].max(initial=0.0))
            top = min(top, self.farthest, survey.known_until / 2 if survey else math.inf)
        if lasts:
            self.extends, self.promised = True, min(promised, top / _TOP_PARTS / 4)
            self.upper = self.farthest = top

    def _given(self, operator: PeriodOperator, is_damped: bool) -> _Given:
        """If it `is_damped`, the functions stop changing on the mesh's top, to show the weight of what lies beyond."""
        values, mesh, order = self.values, operator.mesh, operator.order
        if not values.functions:
            return _Given()
        nodes, weights = legendre.gauss(order + _SPARE_NODES)
        x, basis = mesh.points(nodes), legendre.basis(nodes, order)
        if is_damped and self.extends and not (values.prize or self.far_ratio):
            x = np.minimum(x, mesh.upper / _TOP_PARTS)
        test = weights[:, None] * basis * (2 * np.arange(order) + 1)

        def projected(function: Callable[[Array], Array]) -> Array:
            samples = function(x)  # Less their first, so that a constant stays one exactly.
            return operator.projected((samples - samples[:, :1]) @ test + samples[:, :1] * np.eye(1, order))

        killed, collected = None, projected(values.collected)
        if is_damped and self.period.returns and self.survey and self.survey.returns and not values.prize:
            collected[mesh.left > mesh.upper / _TOP_PARTS] = (
                0.0  # A path that got beyond would collect on its way back.
            )
        if values.stops or self.far_ratio:
            lost = values.killed(x)
            if self.far_ratio:
                is_summed = mesh.left >= self.scale * _GEOMETRIC_FROM[not is_damped]
                lost[is_summed], collected[is_summed] = 1.0, collected[is_summed] / (1 - self.far_ratio)
            killed = (test.T * (lost - lost[:, :1])[:, None, :]) @ basis + lost[:, :1, None] * np.eye(order)
            killed *= operator.projected(np.ones(order))[:, None]
        return _Given(projected(values.start), collected, killed)

    def _at_ties(self, mesh: Mesh, v: Array) -> Array:
        assert self.ties is not None
        return Piecewise(mesh.edges, v, NOTHING)(self.ties.above(self.ties.places))

    def _edges(self, mesh: Mesh) -> Array:
        """A surplus that is typed as a jump's place must fall in the cell after it."""
        if not self.steps.size:
            return mesh.edges * (1 - TIE * self.kernel.moves_atoms)
        length = abs(self.period.ruin_level) + min(self.steps[-1], 100 * self.scale)
        return mesh.edges - np.minimum(TIE * (mesh.edges + length), 1e-9 * mesh.edges)

    def _finished(self, functions: list[Piecewise], points: Sequence[Points]) -> list[list[Piecewise]]:
        """Up to any target, and with their ties."""
        if prize := self.values.prize:
            edges, tail = functions[0].edges, Tail(prize.at(prize.ruin_level + self.values.target))
            count = int(np.count_nonzero((edges[:-1] + edges[1:]) / 2 < self.values.target))
            functions = [
                replace(
                    f, edges=edges[: count + 1], coefficients=f.coefficients[:count], errors=f.errors[:count], tail=tail
                )
                for f in functions
            ]
        if self.ties:
            functions = [self.ties.marked(*pair) for pair in zip(functions, points, strict=True)]
        return [[function] for function in functions]

    def _all_cuts(self) -> Array:
        return np.append(self.kernel.cuts(self.cuts, self.steps, self.horizon), self.turns)

    @abstractmethod
    def solve(self, mesh: Mesh) -> _Solved: ...

    @abstractmethod
    def _on_mesh(self, operator: PeriodOperator) -> tuple[Array, Sequence[Points]]: ...

    def _upper_for(self, sizes: Array) -> float:
        negligible = self.far.x[np.append(sizes[:-1] < self.tolerance.floor / _FIRST_END_MARGIN, True).argmax()]
        return min(self.farthest, 2 * self.period.growth * (negligible + self.period.premium.mean()))

    def _misfit(self, mesh: Mesh) -> Array:
        """On each cell, what the table of the claims may add to one period's ruin. Both orders share that table."""
        period = self.period
        least = period.income.atoms[0][0] if period.income.continuous_mass <= 0 else 0.0
        grown = (period.growth * mesh.left + least) * (period.returns.ends[0] if period.returns else 1.0)
        return _MISFIT_MARGIN * period.claims.misfit(self.kernel.survival, grown)

    def _returns_error(self, mesh: Mesh, v: Array, at_ruin: float) -> Array:
        """On each cell, what the table of the returns may add in one period. Both orders share it."""
        if not (returns := self.period.returns):
            return np.zeros(v.shape[:-1])
        own = np.abs(v[..., 0])
        return _RETURNS_RTOL * own + (returns.below + returns.above) * (own + self._size_near(mesh, v) + at_ruin)

    def _size_near(self, mesh: Mesh, v: Array) -> float:
        """Of the functions v next to the ruin level, where the table's misfit acts."""
        return float(np.abs(v[..., mesh.left < 4 * self.scale, 0]).max())

    def first(self) -> Mesh:
        first = 2 * self.scale
        doublings = max(3, math.floor(math.log2(min(2 * self.upper, self.farthest) / first) + 0.6))
        return graded_mesh(first, block_counts(doublings, self.tolerance), self._all_cuts())

    def refine(self, mesh: Mesh, marks: Marks) -> Mesh:
        self._refiner = self._refiner or MeshRefiner(_NARROWEST_CELL * self.scale, mesh.cuts)
        return self._refiner.refine(mesh, marks)

    def estimate(self, mesh: Mesh, solved: _Solved) -> tuple[Solution, Marks]:
        self.effort.spend(_CELL_SECONDS * mesh.size)
        return self._with_errors(mesh, solved)

    def _with_errors(self, mesh: Mesh, solved: _Solved) -> tuple[Solution, Marks]:
        required = mesh.left < min(self.promised, self.values.target * (1 - 1e-12))
        budget = Budget(solved.low, solved.high, self.tolerance, required, may_vanish=True)
        budget.add(ROUNDING, solved.shared_error)
        if self.ties:
            budget.add(
                "too many surpluses lead exactly to a step", np.array([[each.dropped] for each in solved.points])
            )
        tails, missing, is_short = [Tail(float(v[-1].sum()), 0.0, math.inf) for v in solved.high], 0, False
        if not self.extends:
            magnitude = budget.magnitude + np.abs(solved.middle).sum(axis=-1)
            top = TopOctave.of(mesh, magnitude, budget.discretization * budget.allowed)
            top = top._replace(bounds=top.bounds * self.slowness)
            budget.add(too_slow(mesh), top.bounds[:, None])
            tails = [Tail(error=bound) for bound in top.bounds.tolist()]
            missing = top.missing_octaves(mesh, self.farthest, _TRUNCATION_SHARE * self.tolerance.floor)
            is_short = top.can_shrink(mesh, self.farthest, _TRUNCATION_SHARE * self.tolerance.floor)
        verdict = budget.verdict(mesh.left)
        solution = Solution(
            functions=self._finished(budget.functions(self._edges(mesh), solved.high, tails), solved.points),
            method=METHOD,
            tolerance=self.tolerance,
            verdict=verdict._replace(obstacle="") if is_short else verdict,
            on_grid=lambda grid: self._on_grid(grid, mesh.upper),
        )
        # The prize and the functions within a period matter beyond the target too.
        indicator = np.maximum(budget.indicators.max(axis=0) * ~required, self._within_period(solved))
        return solution, Marks(
            verdict.ratio, np.maximum(budget.indicator, indicator * (mesh.left < self.promised)), missing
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
        if (returns := self.period.returns) and operator.returns:
            invested = lacking(np.array([operator.returns(h) for h in solved.middle])) * felt
            spread = 0.0 if returns.factors.size else math.sqrt(returns.log_moments[1]) * _CELLS_A_PREMIUM
            blurred = (operator.mesh.width / np.maximum(spread * operator.mesh.left, operator.mesh.width)) ** 2
            return np.maximum(invested, lacking(solved.middle) * np.minimum(felt, blurred))
        indicator = lacking(solved.middle) * felt
        if operator.interest and operator.premium and self.kernel.features.kinks.size:
            indicator = np.maximum(indicator, lacking(np.array([operator.before_income(h) for h in solved.middle])))
        return indicator

    def _on_grid(self, grid: Grid, upper: float) -> Solution:
        mesh = fixed_mesh(grid, self.period.ruin_level, 4 * self.scale, upper, self._all_cuts())
        try:
            weights = PeriodWeights(self.kernel, mesh, grid.order + 2, self.extends)
        except OutOfReach as obstacle:
            raise ValueError(f"{obstacle}; lower cells") from None
        # At the grid's own order, the error would scatter with the place in a cell that the premium shifts it to.
        solutions, points = self._on_mesh(PeriodOperator(weights, grid.order + 2, kept=grid.order))
        edges = self._edges(mesh) if self.steps.size else mesh.edges
        functions = [Piecewise(edges, v[:, : grid.order].copy(), np.zeros(mesh.size)) for v in solutions]
        return Solution(functions=self._finished(functions, points), method=METHOD, tolerance=self.tolerance)


class Ultimate(_Nystrom):
    """v = collected + kept·(K v + the expected penalty of ruin in the first period), for each of the `sources`.

    Several share their functions. None stands for the solution before it, accrued, or for 1 if ruin is certain.
    """

    def __init__(self, period: PeriodMap, sources: Sequence[Values | None], rate: float, tolerance: Tolerance) -> None:
        super().__init__(period, next(filter(None, sources), Values(rate=rate)), tolerance)
        far, is_local = self.far, self.survey and not self.values.prize
        discount = (
            np.interp(far.x, self.survey.x, np.expm1(self.survey.discount)) if self.survey and is_local else self.shift
        )
        is_discounted = bool(np.ravel(discount)[-1] or self.values.prize)
        self.is_certain = not is_discounted and bool(period.certain_ruin())
        if period.returns and not (self.is_certain or self.values.stops or period.is_ruinless):
            # Ruin from far up takes a run of losses, whose chance falls like x to the minus this power.
            power = period.returns.exponent(rate, -1)
            if power < _SLOWEST_TAIL and period.returns.typical > 0:
                raise ValueError(
                    f"the returns barely make a large surplus grow: ruin falls like u^−{power:.2g}, too slowly to be "
                    "followed; give a horizon or a discount"
                )
            self.slowness = max(1.0, _SLOW_TAIL / max(power, _SLOWEST_TAIL))
        self.sides = [self._right_side(source) if source else self._accrued() for source in sources]
        self._heed(self.sides)
        sizes = far.sizes(discount, np.max([side.on_log_grid for side in self.sides], axis=0))
        lasts = self.is_certain or is_plateau(sizes)
        no_loading = self.is_certain and period.is_balanced
        if lasts and not is_discounted and (not self.is_certain or (no_loading and None in sources)):
            raise infinite("its contributions from ever larger surpluses do not add up")
        self._set_extent(sizes, lasts)

    def _accrued(self) -> _RightSide:
        far = self.far
        return _RightSide(
            np.ones(far.x.size) if self.is_certain else far.sizes(0.0, self.kernel.claims_tail), accrues=True
        )

    def solve(self, mesh: Mesh) -> _Solved:
        weights = PeriodWeights(self.kernel, mesh, ORDERS[1], self.extends)
        low = self._solutions(PeriodOperator(weights, ORDERS[0]), None, self.tolerance, is_damped=True)[0]
        starts = np.pad(low, ((0, 0), (0, 0), (0, ORDERS[1] - ORDERS[0])))
        operator = PeriodOperator(weights, ORDERS[1])
        return _Solved(operator, low, *self._solutions(operator, starts, self.tolerance))

    def _on_mesh(self, operator: PeriodOperator) -> tuple[Array, Sequence[Points]]:
        solutions, _, _, points = self._solutions(operator, None, Tolerance(0.0, _GRID_ATOL))
        return solutions, points

    def _solutions(
        self, operator: PeriodOperator, starts: Array | None, tolerance: Tolerance, is_damped: bool = False
    ) -> tuple[Array, Array, Array, list[Points]]:
        """For each source: the solution, the same just before the claims, the orders' shared error, and its ties."""
        given, mesh = self._given(operator, is_damped), operator.mesh
        solver = FredholmSolver(operator, self.shift, given.killed)
        solutions: list[Array] = []
        middles, errors, points = [], [], []
        leak: Array | float = 0.0
        if self.period.returns and self.is_certain and not is_damped:
            # A surplus may hover for ages before its ruin. What is then lost of a probability of 1 is lost of anything.
            one = solver.solve(operator.before_claims(operator.survival), None, tolerance)[0]
            leak = SAFETY * np.abs(one - np.eye(1, operator.order)).sum(axis=1)
            if not np.max(leak) < 1:
                raise OutOfReach(LOST_MASS)
        for k, side in enumerate(self.sides):
            if side.table:
                ruin = side.table.project(mesh.left, mesh.width, operator.order)
                # Where the solution does not vanish, one order leaves out the top of the source, to show its weight.
                ruin[mesh.left > mesh.upper / _TOP_PARTS] *= not (is_damped and self.extends and not self.values.prize)
            elif side.accrues:
                ruin = np.eye(1, operator.order).repeat(mesh.size, axis=0) if self.is_certain else solutions[-1]
                if is_damped and self.is_certain and self.period.returns:
                    ruin[mesh.left > mesh.upper / _TOP_PARTS] = 0.0
            else:
                ruin = side.multiple * operator.before_claims(operator.survival)
            f = ruin if given.killed is None else ruin - share(given.killed, ruin)
            if given.collected is not None:
                f = f + (1 + self.shift) * given.collected
            v, error = solver.solve(f, None if starts is None else starts[k], tolerance)
            push = np.zeros(v.shape)
            push[:, 0] = mean_claim_effect(self.far, mesh, v) / self.kernel.features.claim_rate
            size = self._size_near(mesh, v) + abs(side.multiple) if self.survey else np.abs(v[:, 0]).max()
            push[:, 0] += self._misfit(mesh) * size * bool(side.table is None or self.survey)
            push[:, 0] += self._returns_error(mesh, v, abs(side.multiple))
            error += 2 * np.abs(solver.estimate(push)).sum(axis=1) + leak * np.abs(v).sum(axis=1)
            if side.error:
                source_error = side.error.project(mesh.left, mesh.width, operator.order)
                error += PRECONDITIONER_MARGIN * np.abs(solver.estimate(source_error)).sum(axis=1)
            solutions.append(v)
            middles.append(v - operator.lost(v) + operator.survival * side.multiple)
            errors.append(error)
            if self.ties and not is_damped:
                points.append(self.ties.settled(self._at_ties(mesh, v - operator.complement(v) + ruin), side.points))
        return np.array(solutions), np.array(middles), np.array(errors), points


class FiniteTime(_Nystrom):
    """v with n + 1 periods left from v with n. The mesh is refined for the periods that are held to the tolerance."""

    def __init__(self, period: PeriodMap, values: Values, wanted: Wanted, tolerance: Tolerance) -> None:
        super().__init__(period, values, tolerance, wanted.horizon)
        self.wanted, horizon, self.side = wanted, wanted.horizon, self._right_side(values)
        self._heed([self.side])
        far, tail = self.far, self.side.on_log_grid
        drift = far.drift[far.x.searchsorted(self.scale)]
        with np.errstate(all="ignore"):
            bulk = np.exp(-(np.maximum(far.x + min(drift, 0.0) * horizon, 0.0) ** 2) / (4 * far.diffusion * horizon))
        if period.returns:  # Losses take a share of the surplus, so the spread is that of its logarithm.
            bulk = 1.0 * (far.x < far.extent_by(horizon, tolerance.floor) / _TOP_PARTS)
        lasts = bool(self.side.table and tail[-1] > _FADED * tolerance.floor)
        self._set_extent(np.fmin(far.sizes(0.0, tail), np.nan_to_num(bulk) + horizon * tail), lasts)

    def solve(self, mesh: Mesh) -> _Solved:
        self.effort.spend(self.wanted.horizon * (_PERIOD_SECONDS + _CELL_PERIOD_SECONDS * mesh.size))
        weights = PeriodWeights(self.kernel, mesh, ORDERS[1], self.extends)
        low = self._recursion(PeriodOperator(weights, ORDERS[0]), is_damped=True)[0]
        operator = PeriodOperator(weights, ORDERS[1])
        high, middle, points = self._recursion(operator)
        # The uncertainty of the mean claim shifts v along x, a little in each period.
        slope = 2 * np.abs(high[..., 1]) / np.maximum(mesh.width, self.scale)
        shift = self.period.claims.uncertainty() * min(self.period.claims.mean(), _LARGEST_MEAN * self.scale)
        periods = np.arange(self.wanted.first, self.wanted.horizon + 1)
        step = abs(self.side.multiple) * self.horizon**self.values.power  # of v at the ruin level
        error = shift * slope + self._misfit(mesh) * (step + (self._size_near(mesh, high) if self.survey else 0.0))
        error += self._returns_error(mesh, high, step)
        if self.survey:
            error += 4 * EPSILON * np.abs(high[..., 0])
        return _Solved(operator, low, high, middle, error * periods[:, None], points)

    def estimate(self, mesh: Mesh, solved: _Solved) -> tuple[Solution, Marks]:
        """The early periods get their errors in the same way, but have no say in the verdict or the marks."""
        early = self.wanted.early
        solution, marks = super().estimate(mesh, solved.part(slice(early, None)))
        before = self._with_errors(mesh, solved.part(slice(early)))[0].functions if early else []
        return replace(solution, functions=[*before, *solution.functions]), marks

    def _on_mesh(self, operator: PeriodOperator) -> tuple[Array, Sequence[Points]]:
        values, _, points = self._recursion(operator)
        return values, points

    def _recursion(self, operator: PeriodOperator, is_damped: bool = False) -> tuple[Array, Array, list[Points]]:
        mesh, side, horizon = operator.mesh, self.side, self.wanted.horizon
        shape = (horizon - self.wanted.first + 1, *operator.survival.shape)
        if math.prod(shape) > limits.SURFACE_NUMBERS / 3:
            raise ValueError(
                f"{shape[0]:,} periods on {mesh.size:,} cells exceed the limit of "
                f"{limits.SURFACE_NUMBERS:,} numbers, at three to a value; shorten the horizon or loosen the tolerance"
            )
        given, ruin, factor = self._given(operator, is_damped), side.multiple * operator.survival, 1 / (1 + self.shift)
        penalty = side.table.project(mesh.left, mesh.width, operator.order) if side.table else None
        if penalty is not None and side.error and is_damped:  # The table's error then shows between the orders.
            penalty += side.error.project(mesh.left, mesh.width, operator.order)
        values, middle, v = (
            np.empty(shape),
            np.empty(shape),
            np.zeros(shape[1:]) if given.start is None else given.start,
        )
        ties = None if is_damped else self.ties
        points = [ties.start()] * shape[0] if ties else []
        for n in range(1, horizon + 1):
            row, weight = max(n - self.wanted.first, 0), self.values.weight(horizon, n)
            middle[row] = v - operator.lost(v) + (ruin if weight == 1 else weight * ruin)
            v = operator.before_claims(middle[row])
            if penalty is not None:
                v = v + weight * operator.projected(penalty)
            if ties:
                points[row] = ties.earlier(points[max(row - 1, 0)], self._at_ties(mesh, v), side.points, weight)
            if self.shift:
                v = factor * v
            if given.killed is not None:
                v = v - share(given.killed, v)
            v = values[row] = v if given.collected is None else v + given.collected
        return values, middle, points
