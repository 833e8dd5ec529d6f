"""Discrete time where a law has a continuous part: Nyström's method, refined to a tolerance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base import limits as _limits
from ..._base.errors import OutOfReach
from ..._base.types import NOTHING, Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.piecewise import Tail
from ..._numerics.polynomials.projection import Profile
from ..far_field import is_plateau, mean_sensitivity
from ..grid import Grid, fixed_mesh
from ..penalties import Penalty, Special, Wanted, infinite
from ..refinement import (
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
from ..sources import tabulated_penalty
from .fredholm import Kernel, Operator, Solver, Stencil
from .period import NetLoss, Period

METHOD = "Nyström's method"


class _Source(NamedTuple):
    wanted: Wanted
    survey: Array
    table: Profile | None = None
    uncertainty: Profile | None = None
    cuts: Array = NOTHING


class _Problem:
    """What the ultimate and the finite-time problem share: the first mesh, and the judgement of a pair of solutions."""

    def __init__(self, period: Period, tolerance: Tolerance) -> None:
        self.period, self.tolerance, self.kernel = period, tolerance, Kernel(period, tolerance)
        self.far, self.scale = self.kernel.far, self.kernel.equation.scale
        self.cuts, self.extends = NOTHING, False
        self.reach = self.farthest = float(self.far.x[-1])

    def _reach_for(self, sizes: Array) -> float:
        negligible = self.far.x[np.append(sizes[:-1] < self.tolerance.floor / 300, True).argmax()]
        return min(self.farthest, 2 * self.period.growth * (negligible + self.period.premium.mean()))

    def first_mesh(self) -> Mesh:
        first = 2 * self.scale
        return first_mesh(
            first,
            max(3, math.floor(math.log2(min(2 * self.reach, self.farthest) / first) + 0.6)),
            self.kernel.cuts(self.cuts),
            self.tolerance,
        )

    def fixed_mesh(self, grid: Grid, reach: float) -> Mesh:
        return fixed_mesh(grid, self.period.model.ruin_level, 4 * self.scale, reach, self.kernel.cuts(self.cuts))

    def fixed_operator(self, mesh: Mesh, order: int) -> Operator:
        """At the grid's own order, the error would scatter with the place in a cell that the premium shifts it to."""
        try:
            return Operator(Stencil(self.kernel, mesh, order + 2, self.extends), order + 2, order)
        except OutOfReach as obstacle:
            raise ValueError(f"{obstacle}; lower cells") from None

    def solve(self) -> Outcome:
        return refine(self.first_mesh(), self._attempt, 2.0**-60 * self.scale)

    def _attempt(self, mesh: Mesh) -> tuple[Outcome, Array, int]:
        raise NotImplementedError

    def _lacking(self, functions: Array, felt: Array | float) -> Array:
        """What the lower order leaves out of each function, in units of the tolerance."""
        lacking = np.abs(functions[..., ORDERS[0] :]).sum(axis=-1) * felt
        return np.where(lacking > rounding(functions), lacking, 0.0) / self.tolerance.allowed(smallest_size(functions))

    def _judge(
        self, operator: Operator, low: Array, high: Array, middle: Array, least: Array
    ) -> tuple[Outcome, Array, int]:
        """Arrays hold one function after another. `middle` is each as seen just before the claims."""
        mesh, tolerance, size = operator.mesh, self.tolerance, smallest_size(high)
        required = mesh.left < (self.scale * 2.0**19 if self.extends else math.inf)
        noise = rounding(high)
        allowed = np.maximum(tolerance.allowed(size), 30 * noise * (size < 1e-3 * np.abs(high[..., 0])))
        error, rough = compare(low, high)
        # A continuous premium averages over what the middle function lacks on cells narrower than its own spread.
        income = self.period.income
        felt = 1.0 if income._table.atoms[0].size else np.minimum(1.0, mesh.width / income._table.scale / 8) ** 2
        lacking = self._lacking(middle, felt)
        if operator.interest and operator.premium and self.kernel.equation.kinks.size:
            # Between the premium and the interest, the claims' kinks stand at yet other places.
            lacking = np.maximum(lacking, self._lacking(np.array([operator.before_income(h) for h in middle]), 1.0))
        roughness = np.maximum(np.where(rough > noise, rough, 0.0) / allowed, lacking).max(axis=0) * required
        error = spread(error, size)
        error = np.maximum(error, carried(float((error * required / allowed).max())) * allowed)
        # The factor allows for a tail that falls as slowly as x^−0.05.
        top = slice(mesh.edges.searchsorted(mesh.upper * 0.4999), None)
        beyond = 30 * (np.abs(high[:, top]) + np.abs(middle[:, top])).sum(axis=-1).max(axis=1) * (not self.extends)
        total = error + least + noise + beyond[:, None]
        excess = np.where(required, np.fmin(total / allowed, 1e300), 0.0)
        function, cell = np.unravel_index(excess.argmax(), excess.shape)
        room = math.floor(math.log2(self.farthest / mesh.upper) + 1e-9)
        is_short, cause = beyond.max() > tolerance.floor / 3, ""
        if is_short and not room:
            cause = f"the tail is too slow to be followed beyond {mesh.upper:.3g}"
        elif (least + noise)[function, cell] > max(error[function, cell], allowed[function, cell] / 2):
            cause = "rounding, which a small loading magnifies, allows no better"
        # ψ takes its lower value at a jump, so a surplus typed as the jump's place must fall in the cell after it.
        edges = mesh.edges * (1 - 1e-13 * self.kernel.moves_atoms)
        functions = [
            with_errors(
                edges,
                v,
                errors,
                tolerance,
                Tail(float(v[-1].sum()), 0.0, math.inf) if self.extends else Tail(error=bound),
            )
            for v, errors, bound in zip(high, total, beyond.tolist(), strict=True)
        ]
        outcome = Outcome(functions, mesh, excess[function, cell], total[function, cell], mesh.left[cell], cause)
        # Noise from an unresolved solution also shows in the top octave, and a longer grid would not cure that.
        return outcome, roughness, room * (is_short and beyond.max() > 1e-3 * error[:, top].max() * 30 * 1e2)


class Ultimate(_Problem):
    """v = exp(−discount)·(K v + the expected penalty of ruin in the first period)."""

    def __init__(self, period: Period, discount: float, penalties: Sequence[Wanted], tolerance: Tolerance) -> None:
        super().__init__(period, tolerance)
        self.shift = math.expm1(min(discount, 600))
        self.is_certain = not discount and bool(period.certain_ruin())
        self._net_loss: NetLoss | None = None
        self.sources = [self._source(wanted) for wanted in penalties]
        self.cuts = np.concatenate([source.cuts for source in self.sources])
        sizes = self.far.sizes(self.shift, np.max([source.survey for source in self.sources], axis=0))
        self.extends = self.is_certain or is_plateau(sizes)
        no_loading = self.is_certain and period.premium.mean() > period.claims.mean() * (1 - 1e-12)
        if self.extends and not discount and (not self.is_certain or (no_loading and Special.TIME in penalties)):
            raise infinite("its contributions from ever larger surpluses do not add up")
        self.reach = self._reach_for(sizes)
        if self.extends:
            self.reach = self.farthest = self.scale * 2.0**34

    def _source(self, wanted: Wanted) -> _Source:
        if wanted is Special.TIME:
            return _Source(
                wanted, np.ones(self.far.x.size) if self.is_certain else self.far.sizes(0.0, self.far.survival)
            )
        if not isinstance(wanted, Penalty):
            return _Source(wanted, self.far.survival)
        law = self._net_loss = self._net_loss or NetLoss(self.period)
        if law._table.continuous_mass <= 0 and not law._table.has_atoms:
            return _Source(wanted, 0 * self.far.x, Profile())
        model = self.period.model
        table = tabulated_penalty(
            self.far, law, 1.0, wanted, model.ruin_level, self.shift, self.tolerance, 1 + model.interest
        )
        return _Source(wanted, table.survey, table.values, table.errors, table.cuts)

    def _solutions(
        self, operator: Operator, starts: Sequence[Array | None], damped: bool = False
    ) -> list[tuple[Array, Array, Array]]:
        """For each source: the solution, the same just before the claims, and the error that both orders share."""
        solver, mesh = Solver(operator, self.shift), operator.mesh
        solved: list[tuple[Array, Array, Array]] = []
        for source, start in zip(self.sources, starts, strict=True):
            if source.table:
                f = source.table.project(mesh.left, mesh.width, operator.order)
                # Where the solution does not vanish, one order leaves out the top of the source, to show its weight.
                f[mesh.left > mesh.upper / 16] *= not (damped and self.extends)
            elif source.wanted is Special.TIME:
                f = np.eye(1, operator.order).repeat(mesh.size, axis=0) if self.is_certain else solved[-1][0]
            else:
                f = operator.before_claims(operator.survival)
            v, left = solver.solve(f, start, self.tolerance)
            left += mean_sensitivity(self.far, solver.resolvent, v) / self.kernel.equation.rate
            if source.uncertainty:
                doubt = source.uncertainty.project(mesh.left, mesh.width, operator.order)
                left += 10 * np.abs(solver.estimate(doubt)).sum(axis=1)
            solved.append((v, v - operator.lost(v) + operator.survival * (source.wanted is None), left))
        return solved

    def _attempt(self, mesh: Mesh) -> tuple[Outcome, Array, int]:
        stencil = Stencil(self.kernel, mesh, ORDERS[1], self.extends)
        low = np.array(
            [v for v, _, _ in self._solutions(Operator(stencil, ORDERS[0]), [None] * len(self.sources), True)]
        )
        starts = np.pad(low, ((0, 0), (0, 0), (0, ORDERS[1] - ORDERS[0])))
        operator = Operator(stencil, ORDERS[1])
        return self._judge(operator, low, *map(np.array, zip(*self._solutions(operator, list(starts)), strict=True)))

    def on_mesh(self, mesh: Mesh, order: int) -> list[Array]:
        solutions = self._solutions(self.fixed_operator(mesh, order), [None] * len(self.sources))
        return [v[:, :order].copy() for v, _, _ in solutions]


class FiniteTime(_Problem):
    """Sun and Yang's recursion (4): ψ after n + 1 periods from ψ after n."""

    def __init__(self, period: Period, horizon: int, tolerance: Tolerance) -> None:
        super().__init__(period, tolerance)
        self.horizon = horizon
        far = self.far
        drift, diffusion = far.drift[far.x.searchsorted(self.scale)], far.diffusion
        with np.errstate(all="ignore"):
            bulk = np.exp(-(np.maximum(far.x + min(drift, 0.0) * horizon, 0.0) ** 2) / (4 * diffusion * horizon))
        self.reach = self._reach_for(
            np.fmin(far.sizes(0.0, far.survival), np.nan_to_num(bulk) + horizon * far.survival)
        )

    def _recursion(self, operator: Operator) -> tuple[Array, Array]:
        shape = (self.horizon, *operator.survival.shape)
        if math.prod(shape) > _limits.SURFACE_NUMBERS / 3:
            raise ValueError(
                f"{self.horizon:,} periods on {operator.mesh.size:,} cells exceed the limit of "
                f"{_limits.SURFACE_NUMBERS // 3:,} numbers; shorten the horizon or loosen the tolerance"
            )
        values, middle, v = np.empty(shape), np.empty(shape), np.zeros(shape[1:])
        for n in range(self.horizon):
            middle[n] = v - operator.lost(v) + operator.survival
            v = values[n] = operator.before_claims(middle[n])
        return values, middle

    def _attempt(self, mesh: Mesh) -> tuple[Outcome, Array, int]:
        stencil = Stencil(self.kernel, mesh, ORDERS[1])
        low = self._recursion(Operator(stencil, ORDERS[0]))[0]
        operator = Operator(stencil, ORDERS[1])
        high, middle = self._recursion(operator)
        # The uncertainty of the mean claim shifts ψ along x, a little in each period.
        slope = 2 * np.abs(high[..., 1]) / np.maximum(mesh.width, self.scale)
        shift = self.period.claims._table.uncertainty() * min(self.period.claims.mean(), 1e3 * self.scale)
        return self._judge(operator, low, high, middle, shift * slope * np.arange(1, self.horizon + 1)[:, None])

    def on_mesh(self, mesh: Mesh, order: int) -> list[Array]:
        return list(self._recursion(self.fixed_operator(mesh, order))[0][..., :order].copy())
