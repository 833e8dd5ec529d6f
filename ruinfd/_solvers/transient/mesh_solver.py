"""∂v/∂t = (L − killing) v + f  from t = 0 to the horizon, on one mesh and in a few long steps.

The tolerance holds from the earliest time wanted. Just after t = 0 each atom's kink is sharp and moving, and diffusion
has a corner. Those die away, and the errors made at them are smoothed away with them, so the mesh and the steps are
refined only by what is left when it counts. If all times count, both are graded towards the corner.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._base import limits
from ..._base.errors import OutOfReach
from ..._base.types import EPSILON, NOTHING, Array, Indices
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.polynomials import legendre
from ..._problem.far_field import FarField
from ..._problem.problem import Times
from ..._problem.sides import RightSide
from ..._problem.tolerance import ROUGH_ATOL, Tolerance
from ..._schemes.galerkin.meshes import first_block, first_mesh, halvings_at_origin
from ..._schemes.galerkin.operator import Galerkin, Operator, UpperCondition
from ..._schemes.galerkin.resolvent import seconds_to_assemble
from ..adaptivity.atom_kinks import AtomKinks, kink_slopes
from ..adaptivity.budget import measure
from ..adaptivity.loop import Effort, adapt
from ..adaptivity.marking import Marks, MeshRefiner
from ..adaptivity.waves import ON_A_LATTICE, Needs
from ..solution import Solution, Verdict
from .controller import Controller
from .estimator import ErrorEstimator, Slab
from .fronts import Front
from .on_grid import on_grid
from .radau import StepTooLong
from .saving import Record, Recorder
from .start import Start, corner_start
from .stepper import Stepper, stepper_for
from .truncation import Truncation

ORDERS = (10, 14)  # Higher than for a stationary problem: a mesh serves many solves, so fewer and wider cells pay.
_TIME_SHARE = 0.35  # of the tolerance, for the error that one step adds
# What diffuses has time scales in proportion to its age. At first, a step ends at up to this multiple of its start.
_AGEING, _AGEING_FROM_0 = 6.0, 12.0
# Cells in each octave, if the solution decays in each at some time: like exp(−x), or like exp(−x²) from a corner.
_FOR_ALL_TIMES, _FOR_CORNER = 3, 4
_AT_LEVEL = 0.6  # of its size: a guess at the solution next to the ruin level
_FIRST_JUMPS, _FIRST_ROUGH_JUMPS = 14.0, 2.0  # expected in a first step from t = 0, if it is smooth or not
_CLAIMS_IN_RADAU_STEP, _FIRST_RADAU_STEPS = 4.0, 3  # Beyond so many steps, the claims average out.
_EARLY_STEPS = 8.0 ** np.arange(-3, 0)  # Before the earliest time, these shares of the first step are further stops.
_JUST_BEFORE = 1 - 2.0**-20  # A time belongs to the step that ends there, so the steps that count start a little early.
_FAR_TOO_LONG = 1e3  # A step with this many tolerances of error is split in four, and not in two.
_MOST_FOR_WAVES = 4000  # cells, which take some seconds
_MOST_STEPS, _SHORTEST = 4096, 1e-9  # the second as a share of the horizon, for a step whose stages do not converge
_ROUNDING = 3e3 * EPSILON  # of a step's largest value: 30 times what its budget allows for
_NEGLIGIBLE = 10.0  # Of the errors in space and in time, one that is this many times smaller is left for later.
_STRICTER = 4.0  # the factor on each step's share, if their errors add up
_BESIDE_KINKS = 0.15  # the bias towards finer blocks for the first kinks, which are sharp over a short way only
_CARRIED = 0.3  # The share of an error that is blamed on the cell where it is found.


class Resolution(NamedTuple):
    """The `stops` are the start and the end of every time step. Each step may add this `share` of the tolerance."""

    mesh: Mesh
    stops: Array
    share: float


class _Pair(NamedTuple):
    """What steps both orders on one mesh. The `operator` is that of the higher."""

    operator: Operator
    lower: Stepper
    higher: Stepper
    kinks: AtomKinks | None


class _Errors(NamedTuple):
    """Of one step that counts, in units of the tolerance."""

    verdict: Verdict
    arising: Array  # on each cell, for want of terms in x
    found: Array  # on each cell, from any cause and any place
    in_time: float  # what the step's length adds
    missing_octaves: int
    waves: Needs


class _Sweep(NamedTuple):
    """One pass to the horizon. The `errors` are of its last steps, which count, and `first` is the first of those."""

    resolution: Resolution
    seconds: float
    pair: _Pair
    stops: Array
    first: Slab
    errors: list[_Errors]
    records: list[Record]
    functions: list[Any]

    @property
    def verdict(self) -> Verdict:
        return max((each.verdict for each in self.errors), key=lambda each: each.ratio)


class MeshSolver:
    """The `Method` for any problem with times. If it `is_plain`, a surface holds nothing but polynomials."""

    def __init__(
        self,
        far: FarField,
        side: RightSide,
        times: Times,
        tolerance: Tolerance,
        is_plain: bool = False,
    ) -> None:
        features, problem = far.features, far.features.problem
        self.far, self.features, self.side, self.times = far, features, side, times
        self.tolerance, self.scheme, self.effort = tolerance, Galerkin(features), Effort()
        self._report: Callable[[float], None] = lambda _: None
        # A polygon takes out the kinks that stand still. At first there are as many that move, and it gains nothing.
        is_plain = times.is_kept and (is_plain or problem.schedule is not None or not times.earliest)
        is_plain |= side.steps is None
        self._slopes = None if is_plain else kink_slopes(features, problem.terms_at(times.horizon))
        self._truncation = Truncation(far, side, times.horizon, tolerance.floor)
        self._start = Start.at_zero(problem.states, tolerance, side.payoff)
        if not times.earliest:
            source = float(self._truncation.highest_source(self._truncation.promised))
            self._start = corner_start(features, side, source, tolerance, times.horizon)
        self._estimator = ErrorEstimator(
            self.scheme, far, side, times, tolerance, self._truncation, self._start.inherited, bool(self._slopes)
        )
        self._recorder = Recorder(features, side, tolerance, self._truncation)
        self._from = times.earliest * _JUST_BEFORE if times.is_kept else times.horizon  # The steps after it count.
        self._refiner: MeshRefiner | None = None
        self._strictness: tuple[Array, Array] | None = None  # at each x, atol over the error last allowed there
        self._best: _Sweep | None = None
        self._pace = 0.0  # the last sweep's work for each cell and step

    def solution(self, effort: Effort, report: Callable[[float], None]) -> Solution:
        """Return the best curves, or surfaces from t = 0, that are found. A further call goes on from those."""
        self.effort, self._report = effort, report
        solution, best = adapt(self), self._best
        if best is None or not (self.times.is_kept and self.times.earliest):
            return solution
        # Short steps suit the times before the earliest, but their ripples would spoil what follows.
        self.effort, stops = Effort(), np.union1d(_EARLY_STEPS * best.stops[1], best.stops[best.stops <= self._from])
        slabs = self._slabs(best.pair, stops.tolist(), 0.0, _TIME_SHARE)
        early = [self._recorder.record(slab, self._estimator.estimate(slab), is_early=True) for slab in slabs]
        return replace(
            solution, functions=[self._recorder.surfaces(self._start, early + best.records, best.pair.kinks)]
        )

    def first(self) -> Resolution:
        if self._best:
            return self._best.resolution
        features, times, schedule = self.features, self.times, self.features.problem.schedule
        youngest = self._from or self._start.time or self._first_duration()
        block, upper = first_block(features, 1 / youngest), self._truncation.first_upper()
        if front := Front.of(self.far, times, self.tolerance.is_default):
            upper = min(max(upper, front.upper), self._truncation.farthest)
        while block > self._start.first_block:
            block /= 2
        skips_faint = bool(self._slopes) or self.tolerance.atol >= ROUGH_ATOL
        per_octave = 0 if times.earliest else _FOR_CORNER if self._start.time else _FOR_ALL_TIMES
        size = _AT_LEVEL * self.side.size
        mesh = first_mesh(features, block, upper, self.side.cuts, self.tolerance, size, skips_faint, per_octave)
        mesh = self._truncation.fitted(mesh)
        ageing = _AGEING if times.earliest else _AGEING_FROM_0
        later = np.geomspace(youngest, times.horizon, math.ceil(math.log(times.horizon / youngest, ageing)) + 1)
        dates = schedule.breakpoints if schedule else NOTHING
        stops = np.unique([self._start.time, *later[:-1], *dates, times.horizon])
        if (schedule or self.side.creeping_at) and not dates.size:
            parts = math.ceil(features.jump_rate * times.horizon / _CLAIMS_IN_RADAU_STEP + 1e-9)
            stops = _split(stops, np.full(stops.size - 1, min(parts, _FIRST_RADAU_STEPS)))
        if front:
            mesh = front.fitted(mesh, times.earliest)
            count, stops = stops.size, front.stops(stops, mesh)
            # A front takes its errors along, so that those of its steps add up.
            return Resolution(mesh, stops, _TIME_SHARE / (1 + stops.size - count))
        return Resolution(mesh, stops, _TIME_SHARE)

    def _first_duration(self) -> float:
        features = self.features
        near = features.x.searchsorted(features.scale) - 1
        speed = features.jump_rate + np.abs(features.drift[:, near]).max() / features.scale
        # What is rough in x next to the ruin level is rough in t at the start, since the drift carries it there.
        is_rough = features.is_rough or halvings_at_origin(features, features.scale, 1e-6)
        jumps = _FIRST_ROUGH_JUMPS if is_rough else _FIRST_JUMPS
        # A polynomial in t is rounded as its largest value is, and at t = 0 that must be well below atol.
        rounding = _ROUNDING * self._truncation.highest_source(self._truncation.promised) / self.tolerance.floor
        return 1 / float(max((speed + features.problem.killing.rate) / jumps, rounding, 1 / self.times.horizon))

    def solve(self, resolution: Resolution) -> _Sweep:
        if self._best and resolution is self._best.resolution:
            self.effort.spend(self._best.seconds)
            return self._best
        spent, size = self.effort.spent, resolution.mesh.size * (resolution.stops.size - 1)
        self.effort.expect(self._pace * size)
        mesh, stops, pair = resolution.mesh, resolution.stops.tolist(), self._pair(resolution.mesh)
        errors, records, numbers = list[_Errors](), list[Record](), 0
        for slab in self._slabs(pair, stops, self._from, resolution.share):
            estimate = self._estimator.estimate(slab)
            budget = estimate.budget
            if not errors:
                first, self._strictness = slab, (mesh.left, self.tolerance.floor / budget.allowed.min(axis=0))
            found, in_time = (budget.discretization * budget.required).max(axis=0), float(slab.taken.error.max())
            errors.append(_Errors(budget.verdict(mesh.left), budget.indicator, found, in_time, *estimate[2:]))
            if self.times.is_kept:
                records.append(self._recorder.record(slab, estimate))
            if (numbers := numbers + slab.taken.path.size) > limits.SURFACE_NUMBERS:
                raise OutOfReach(f"the surface would need more than {limits.SURFACE_NUMBERS:,} numbers")
        start = replace(self._start, time=max(self._start.time, self._from))
        functions = (
            self._recorder.surfaces(start, records, pair.kinks) if records else self._recorder.curves(slab, estimate)
        )
        self._pace = (self.effort.spent - spent) / size
        return _Sweep(resolution, self.effort.spent - spent, pair, np.array(stops), first, errors, records, functions)

    def _pair(self, mesh: Mesh) -> _Pair:
        operators = self.scheme.operators(mesh, ORDERS)
        self.effort.spend(seconds_to_assemble(operators[1]))
        weights = np.interp(mesh.left, *self._strictness)[:, None] if self._strictness else None
        if self._truncation.lasts:  # The solution grows as its source does, and its far values must not swamp the rest.
            weights = self._truncation.weights(mesh)[:, None]
            # A surplus that is held at the end sends back only a kink, where one that is stopped would send a jump.
            held = (UpperCondition.robin(0.0, 1.0, mesh, each.order) for each in operators)
            operators = [
                replace(each, weights=weights, upper=upper) for each, upper in zip(operators, held, strict=True)
            ]
        lower, higher = (stepper_for(self.scheme, each, self.side, self.tolerance, weights) for each in operators)
        kinks = AtomKinks(self._slopes, mesh, ORDERS, self.side.steps or 0.0) if self._slopes else None
        return _Pair(operators[1], lower, higher, kinks)

    def _slabs(self, pair: _Pair, stops: list[float], wanted: float, share: float) -> Iterator[Slab]:
        """Yield the steps from the time `wanted` on, or the last one. A step that fails is halved, also in `stops`."""
        mesh, k, longest = pair.operator.mesh, 0, 0.0
        judged = self._estimator.judged_cells(mesh)
        controller = Controller(pair.higher, self.tolerance, share, judged, ORDERS[0], pair.kinks)
        low, high = (self._start.on(mesh, order) for order in ORDERS)
        while k + 1 < len(stops):
            time, stop = stops[k : k + 2]
            throughout, counts = time >= wanted, time >= wanted or stop == stops[-1]
            try:
                take = partial(controller.measured, throughout=throughout) if counts else controller.unmeasured
                taken = take(high, time, stop - time)
                step = pair.lower.begin(low, time, stop - time, taken.level - 1)
                lower = (step.path if throughout else step.end)(taken.level - 1)
            except StepTooLong as failure:
                self.effort.spend(failure.seconds)
                if stop - time < _SHORTEST * self.times.horizon:
                    raise
                stops.insert(k + 1, (time + stop) / 2)
                continue
            self.effort.spend(taken.step.seconds() + step.seconds())
            low, high, k, longest = lower.sum(axis=-1), taken.end, k + 1, max(longest, taken.duration)
            self._report(stop / self.times.horizon)
            if counts:
                yield Slab(pair.operator, pair.kinks, stop, taken, lower, longest)

    def estimate(self, resolution: Resolution, sweep: _Sweep) -> tuple[Solution, _Sweep]:
        verdict, upper = sweep.verdict, resolution.mesh.upper
        if self._best is None or verdict.ratio < self._best.verdict.ratio:
            self._best = sweep
        solution = Solution(
            functions=[sweep.functions],
            method=sweep.pair.higher.method,
            tolerance=self.tolerance,
            verdict=verdict._replace(obstacle="") if any(each.missing_octaves for each in sweep.errors) else verdict,
            steps=[(end, each.verdict.ratio) for (end, _), each in zip(sweep.records, sweep.errors, strict=False)],
            on_grid=partial(on_grid, self.features, self.side, self._start, sweep.stops, upper, self.tolerance),
        )
        return solution, sweep

    def refine(self, resolution: Resolution, sweep: _Sweep) -> Resolution:
        """Return finer cells, shorter steps or a longer mesh, whichever are to blame."""
        (mesh, _, share), ratio = resolution, sweep.verdict.ratio
        arising, found, own, missing, needs = map(np.array, zip(*(each[1:] for each in sweep.errors), strict=True))
        reach, widest, _ = needs.T
        if (reach / widest).max() > _MOST_FOR_WAVES:
            raise OutOfReach(ON_A_LATTICE)
        if missing.any() or reach.any():  # Those have their own remedies, and hide what else is wrong.
            ratio = min(ratio, float(arising.max() if reach.any() else found.max()))
        in_time, indicator, handed_on = own.max(), arising.max(axis=0), 0.0
        if max(in_time, indicator.max(), 0.5) < ratio / 2:  # No one step explains the error.
            try:
                handed_on = self._handed_on(sweep)
            except StepTooLong:
                handed_on = ratio
            in_time = handed_on + own.sum()
            share /= _STRICTER if own.sum() > ratio / 2 else 1.0
        if in_time < ratio / 2:  # An error that arose earlier shows only where it has been carried to.
            indicator = np.maximum(indicator, _CARRIED * found.max(axis=0))
        if self._refiner is None:
            bias = _BESIDE_KINKS if self.features.is_rough and not self.times.earliest else None
            self._refiner = MeshRefiner(self.features.finest, mesh.cuts, self.features.atoms, bias)
        if ratio > 1 and in_time < max(ratio / 2, _NEGLIGIBLE * indicator.max()):
            mesh = self._refiner.refine(mesh, Marks(ratio, indicator))
        if reach.any():
            mesh = mesh.fitted(np.zeros(1), reach.max(keepdims=True), widest.min(keepdims=True))
        if missing.any():
            mesh = self._refiner.refine(mesh, Marks(ratio, indicator, int(missing.max())))
        return Resolution(mesh, self._shorter_steps(sweep, share if ratio > 1 else _TIME_SHARE, handed_on), share)

    def _shorter_steps(self, sweep: _Sweep, share: float, handed_on: float) -> Array:
        """Return the stops with those steps split that add too much, or are too long for a wave."""
        stops, errors = sweep.stops, sweep.errors
        # The steps that do not count are not measured, and are taken to be as bad as the first that does.
        padded = [errors[0]] * (stops.size - 1 - len(errors)) + errors
        in_time = np.array([each.in_time for each in padded])
        in_time[stops[1:] <= self._from] = max(in_time[0], handed_on)
        is_long = in_time > np.array([max(share, each.arising.max() / _NEGLIGIBLE) for each in padded])
        parts, graded = np.where(is_long, np.where(in_time < _FAR_TOO_LONG, 2, 4), 1), NOTHING
        if is_long[0] and not (self._from or stops[0]):  # A singular start leaves an error in proportion to the step.
            count = math.ceil(math.log(max(in_time[0] / share, 2.0), _AGEING_FROM_0))
            parts[0], graded = 1, stops[1] / _AGEING_FROM_0 ** np.arange(1, count + 1)
        longest = np.minimum.accumulate([each.waves.longest for each in padded[::-1]])[::-1]
        parts = np.maximum(parts, np.minimum(np.ceil(np.diff(stops) / longest), _MOST_STEPS).astype(np.int64))
        if parts.sum() > _MOST_STEPS:
            raise OutOfReach("shorter time steps have stopped helping")
        return np.union1d(_split(stops, parts), graded)

    def _handed_on(self, sweep: _Sweep) -> float:
        """Return the error in time that the unmeasured steps leave: one can blur what the next cannot see."""
        stops, stepper, slab = sweep.stops[sweep.stops <= self._from], sweep.pair.lower, sweep.first
        if sweep.stops.size == len(sweep.errors) + 1:
            return 0.0
        v, top = self._start.on(slab.operator.mesh, ORDERS[0]), len(stepper.degrees) - 1
        for time, stop in pairwise(stops.tolist()):
            step = stepper.begin(v, time, stop - time, top)
            v = step.end(top)[..., 0]
            self.effort.spend(step.seconds())
        low = slab.lower @ legendre.left_end(slab.lower.shape[3])  # at the step's start, or its end if that is all
        errors = measure(low[..., None], v[..., None], self.tolerance, ORDERS[0]).error
        return float((errors * self._estimator.judged_cells(slab.operator.mesh)).max())


def _split(stops: Array, parts: Indices) -> Array:
    """Return the stops with each step in so many parts.

    They are equal in √t, as suits what diffuses. But from t = 0 they are equal in t: a shorter first step would leave
    ripples from the first kinks, which a long one damps.
    """
    inner = [
        np.linspace(math.sqrt(a), math.sqrt(b), count + 1) ** 2 if a else np.linspace(a, b, count + 1)
        for (a, b), count in zip(pairwise(stops.tolist()), parts, strict=True)
    ]
    return np.unique(np.concatenate((stops, *(each[1:-1] for each in inner))))
