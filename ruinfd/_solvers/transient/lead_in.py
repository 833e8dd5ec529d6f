"""From t = 0 to the horizon on one mesh, with the tolerance held from the earliest time wanted.

Just after t = 0 each atom's kink is sharp and moving, and diffusion has a corner. Those die away, and the errors made
at them are smoothed away with them. So one mesh and a few steps do, refined by what is left when it counts.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import NOTHING, Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.polynomials import legendre
from ..._problem.far_field import FarField
from ..._problem.problem import Times
from ..._problem.right_sides import RightSide
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.meshes import first_block, first_mesh
from ..._schemes.galerkin.operator import Galerkin, Operator
from ..._schemes.galerkin.resolvent import seconds_to_assemble
from ..adaptivity.atom_kinks import AtomKinks, kink_slopes
from ..adaptivity.budget import Budget, measure
from ..adaptivity.loop import Effort, adapt
from ..adaptivity.marking import Marks, MeshRefiner
from ..adaptivity.waves import ON_A_LATTICE, Waves
from ..solution import Solution, Verdict
from .controller import TIME_SHARE, Controller
from .on_grid import on_grid
from .saving import ORDERS, TRUNCATION_SHARE, Accounts, Keeper, Slab, curves, judged_cells
from .start import Start
from .stepper import Stepper, stepper_for

_EARLY_STEPS = 8.0 ** np.arange(-3, 0)  # A surface that is kept gets these shares of its first step as further steps.
_AGEING = 6.0  # From the earliest time on, a first step ends at up to this multiple of the time at which it starts.
_JUST_BEFORE = 1 - 2.0**-20  # A time belongs to the step that ends there, so the steps that count start a little early.
_MOST_STEPS = 4096
_STEPS_FOR_WAVES = 32  # More would take several seconds.
_CARRIED = 0.3  # The share of an error that is blamed on the cell where it is found.


class Resolution(NamedTuple):
    """Each stretch of time is taken in so many equal steps."""

    mesh: Mesh
    steps: int = 1


class _Errors(NamedTuple):
    """The worst over the steps that count, in units of the tolerance."""

    verdict: Verdict
    arising: Array  # on each cell, for want of terms in x
    found: Array  # on each cell, from any cause and any place
    in_time: float  # of one step

    def worst(self, other: "_Errors") -> "_Errors":
        verdict = max(self.verdict, other.verdict, key=lambda each: each.ratio)
        arising, found = np.maximum(self.arising, other.arising), np.maximum(self.found, other.found)
        return _Errors(verdict, arising, found, max(self.in_time, other.in_time))


class _Pair(NamedTuple):
    """What steps both orders on one mesh. The `operator` is that of the higher."""

    operator: Operator
    lower: Stepper
    higher: Stepper
    kinks: AtomKinks | None


class _Solved(NamedTuple):
    functions: Callable[[], list[Any]]  # They take further steps, so they are made only for the attempt that is used.
    errors: _Errors
    accounts: Accounts
    pair: _Pair
    first: Slab  # that counts


class LeadIn:
    """The `Method` for times that begin after 0. If it `is_plain`, the result holds nothing but polynomials."""

    def __init__(
        self,
        far: FarField,
        side: RightSide,
        times: Times,
        tolerance: Tolerance,
        effort: Effort,
        report: Callable[[float], None],
        is_plain: bool = False,
    ) -> None:
        self.far, self.features, self.side, self.times = far, far.features, side, times
        self.tolerance, self.scheme, self.effort, self._report = tolerance, Galerkin(far.features), effort, report
        problem = self.features.problem
        is_plain = times.is_kept and (is_plain or problem.schedule is not None)
        self._slopes = None if is_plain else kink_slopes(self.features, problem.terms_at(times.horizon))
        self._from = times.earliest * _JUST_BEFORE if times.is_kept else times.horizon
        self._waves = Waves(self.features, times.earliest)
        self._steps_for_waves = self._waves.steps_to_follow(times.horizon)
        self._refiner: MeshRefiner | None = None
        self._weights: tuple[Array, Array] | None = None  # at each x, by how strict the tolerance has been found there

    def solution(self) -> Solution:
        best = adapt(self)
        return replace(best, functions=[best.functions[0][0]()])

    def first(self) -> Resolution:
        features = self.features
        upper = self.far.extent_by(self.times.horizon, TRUNCATION_SHARE * self.tolerance.floor)
        first = first_block(features, 1 / self.times.earliest)
        mesh = first_mesh(features, first, upper, NOTHING, self.tolerance, 0.6, has_polygon=bool(self._slopes))
        schedule, steps = features.problem.schedule, 1
        if schedule and not schedule.breakpoints.size:  # A Radau step serves about four claims, until many average out.
            steps = min(math.ceil(features.jump_rate * self.times.horizon / 4 + 1e-9), 3)
        return Resolution(mesh, steps)

    def _stops(self, steps: int) -> Array:
        horizon, schedule = self.times.horizon, self.features.problem.schedule
        later = np.geomspace(self._from, horizon, math.ceil(math.log(horizon / self._from, _AGEING)) + 1)
        ends = np.unique(np.concatenate(([0.0, horizon], later[:-1], schedule.breakpoints if schedule else NOTHING)))
        counts = np.full(ends.size - 1, steps)
        if schedule:  # A short season needs fewer steps than a long one, but two at least once steps are doubled.
            counts = np.ceil(steps * np.sqrt(np.diff(ends) / np.diff(ends).max())).astype(int)
        parts = [np.linspace(*pair, count + 1)[1:] for pair, count in zip(pairwise(ends), counts, strict=True)]
        return np.concatenate(([0.0], *parts))

    def solve(self, resolution: Resolution) -> _Solved:
        features, mesh, times = self.features, resolution.mesh, self.times
        operators = self.scheme.operators(mesh, ORDERS)
        self.effort.spend(seconds_to_assemble(mesh))
        kinks = AtomKinks(self._slopes, mesh, ORDERS) if self._slopes else None
        weights = np.interp(mesh.left, *self._weights)[:, None] if self._weights else None
        lower, higher = (stepper_for(self.scheme, each, self.side, self.tolerance, weights) for each in operators)
        pair, stops = _Pair(operators[1], lower, higher, kinks), self._stops(resolution.steps)
        accounts, errors = (
            Accounts(self.far, self.tolerance, kinks=kinks),
            _Errors(Verdict(), np.zeros(1), np.zeros(1), 0.0),
        )
        keeper = Keeper(features, self.tolerance, replace(Start.at_zero(len(features.local)), time=self._from), kinks)
        slabs = self._slabs(pair, stops, self._from)
        first = next(slabs)
        for slab in chain([first], slabs):
            budget = self._budget(accounts, slab)
            found = (budget.discretization * budget.required).max(axis=0)
            errors = errors.worst(_Errors(budget.verdict(mesh.left), budget.indicator, found, slab.taken.error.max()))
            if slab is first:
                self._weights = mesh.left, self.tolerance.floor / budget.allowed.min(axis=0)
            if times.is_kept:
                keeper.keep(slab, budget, accounts.truncation)

        def functions() -> list[Any]:
            if times.is_kept:
                return keeper.surfaces(self._early(pair, stops))
            return curves(features, slab, budget, accounts.truncation, kinks)

        return _Solved(functions, errors, accounts, pair, first)

    def _slabs(self, pair: _Pair, stops: Array, wanted: float) -> Iterator[Slab]:
        """The steps from the time `wanted` on, or the last one. Those before it are only taken."""
        mesh, start = pair.operator.mesh, Start.at_zero(len(self.features.local))
        controller = Controller(self.tolerance, self.effort, rough_from=ORDERS[0], kinks=pair.kinks)
        low, high, required = start.on(mesh, ORDERS[0]), start.on(mesh, ORDERS[1]), judged_cells(self.features, mesh)
        for time, stop in pairwise(stops.tolist()):
            throughout, counts = time >= wanted, time >= wanted or stop == stops[-1]
            taken = controller.fixed_step(pair.higher, required, high, time, stop - time, counts, throughout)
            step = controller.shadow(pair.lower, low, time, taken)
            slab = Slab(pair.operator, stop, taken, (step.path if throughout else step.end)(taken.level - 1))
            self.effort.spend(step.seconds())
            low, high = slab.lower.sum(axis=-1), taken.end
            self._report(stop / self.times.horizon)
            if counts:
                yield slab

    def _early(self, pair: _Pair, stops: Array) -> Keeper:
        """The surface before the earliest time. Short steps suit it, but their ripples would spoil what follows."""
        features, self.effort = self.features, Effort()
        keeper = Keeper(features, self.tolerance, Start.at_zero(len(features.local)), pair.kinks)
        accounts = Accounts(self.far, self.tolerance, kinks=pair.kinks)
        for slab in self._slabs(pair, np.union1d(_EARLY_STEPS * stops[1], stops[stops <= self._from]), 0.0):
            keeper.keep(slab, self._budget(accounts, slab), accounts.truncation, is_early=True)
        return keeper

    def _budget(self, accounts: Accounts, slab: Slab) -> Budget:
        budget = accounts.budget(slab)
        budget.at_least(slab.taken.error)  # The two solutions can agree by chance where a step has not converged.
        if self._waves:
            time, duration, path = slab.end_time, slab.taken.duration, slab.taken.path
            shares = self._waves.shares(slab.operator, slab.taken.end, time, duration)
            if path.shape[3] > 1 and time > duration:  # Relative to ψ, they are higher at the step's start.
                start = path @ legendre.left_end(path.shape[3])
                shares = np.maximum(shares, self._waves.shares(slab.operator, start, time - duration, duration))
            errors = shares * budget.magnitude * budget.allowed / self.tolerance.allowed(budget.magnitude)
            if self._steps_for_waves <= _STEPS_FOR_WAVES:
                budget.add_hidden(errors)
            else:
                budget.add(ON_A_LATTICE, errors)
        return budget

    def estimate(self, resolution: Resolution, solved: _Solved) -> tuple[Solution, tuple[_Solved, int]]:
        mesh, top, verdict, missing = resolution.mesh, solved.accounts.top, solved.errors.verdict, 0
        room = (mesh, self.far.x[-1], TRUNCATION_SHARE * self.tolerance.floor)
        if self.features.end == math.inf and top.can_shrink(*room):
            verdict, missing = verdict._replace(obstacle=""), top.missing_octaves(*room)
        start, stops = Start.at_zero(len(self.features.local)), self._stops(resolution.steps)
        solution = Solution(
            functions=[[solved.functions]],
            method=solved.pair.higher.method,
            tolerance=self.tolerance,
            verdict=verdict,
            on_grid=partial(on_grid, self.features, self.side, start, stops, mesh.upper, self.tolerance),
        )
        return solution, (solved, missing)

    def refine(self, resolution: Resolution, errors: tuple[_Solved, int]) -> Resolution:
        """In space or in time, whichever is to blame."""
        (mesh, steps), (solved, missing_octaves) = resolution, errors
        (ratio, *_), arising, found, in_time = solved.errors
        self._refiner = self._refiner or MeshRefiner(self.features.finest, mesh.cuts, self.features.atoms)
        if in_time < ratio / 2 and arising.max() < ratio / 2:
            in_time = max(in_time, self._handed_on(resolution, solved))
        if in_time > max(TIME_SHARE, arising.max() / 10) or steps < self._steps_for_waves <= _STEPS_FOR_WAVES:
            steps *= 2 if in_time < 1e3 else 4
        if in_time < ratio / 2 or in_time < 10 * arising.max():
            # An error that arose before the times that count shows only where it has been carried to.
            indicator = np.maximum(arising, _CARRIED * found) if in_time < ratio / 2 else arising
            mesh = self._refiner.refine(mesh, Marks(ratio, indicator))
        if missing_octaves:
            mesh = self._refiner.refine(mesh, Marks(ratio, arising, missing_octaves))
        if steps > _MOST_STEPS:
            raise OutOfReach("shorter time steps have stopped helping")
        return Resolution(mesh, steps)

    def _handed_on(self, resolution: Resolution, solved: _Solved) -> float:
        """The error that the time steps together leave in the lower order: one can blur what the next cannot see."""
        stops, stepper, slab = self._stops(resolution.steps), solved.pair.lower, solved.first
        if stops.size == 2:
            return 0.0
        v, top = 0 * slab.lower[..., 0], len(stepper.degrees) - 1
        for time, stop in pairwise(stops[stops <= max(self._from, stops[1])].tolist()):
            step = stepper.begin(v, time, stop - time, top)
            v = step.end(top)[..., 0]
            self.effort.spend(step.seconds())
        low = slab.lower @ legendre.left_end(slab.lower.shape[3])  # at the step's start, or its end if that is all
        errors = measure(low[..., None], v[..., None], self.tolerance, ORDERS[0]).error
        return float((errors * judged_cells(self.features, resolution.mesh)).max())
