"""Finite time on nodes that move with the drift, for any problem with no variance.

It serves where atoms leave kinks, or a negative drift a jump, that are still sharp at the times that are wanted.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...._base import limits
from ...._base.errors import OutOfReach
from ...._base.types import NOTHING, Array
from ...._numerics.interpolants.arcs import Arcs, distinct
from ...._numerics.interpolants.paths import Errors, Level, Paths, curve_through
from ...._numerics.interpolants.piecewise import Piecewise, Tail
from ...._problem.ends import Robin
from ...._problem.far_field import FarField
from ...._problem.features import Features
from ...._problem.problem import Times
from ...._problem.sides import RightSide
from ...._problem.tolerance import Tolerance
from ...adaptivity.loop import MOST_SECONDS, OPTIONAL_SECONDS, TOO_COSTLY, Effort
from ...adaptivity.loosening import samples_of
from ...solution import Solution, Verdict
from ..truncation import Truncation
from .equation import PathEquation, heaviest
from .errors import errors_of
from .stepping import MovingNodes, State, forecast_work

METHOD = "nodes that move with the drift"
_BEND_SHARE = 0.08  # of the tolerance. The coarser solution bends four times as much, and that counts as error too.
# The bends are known to be within their share, so a miss is mostly that of the steps. Bends shrink only with this power
# of the strictness, and the work then grows with the second.
_NODES_FOLLOW, _WORK_FOLLOWS = 0.5, 0.65
_BODY = 3.0  # An atol is as hard to meet as an rtol of so many times it, for a solution of size 1.
_COARSEST = 0.05  # fineness: below some twenty steps the order of the method does not show
_STEPS, _STEPS_PER_JUMP = 0.5, 0.3  # times the fineness: for any horizon, and for each jump expected before it
_NARROWEST = 1e-3  # of the relative tolerance: the share of x within which a jump's place is sought
_LEAST_WIDTH = 1e-7  # but no less than this share, which leaves room for the two nodes that hold a front
_ROOM = 8  # The nodes reach so many times further than a mesh would. Far nodes are few, and a second attempt is dear.
_LASTING_OCTAVES = 9  # beyond its own lengths, for a solution that does not vanish. Each may take hundreds of nodes.
_TOP_SHARE = 0.1  # of atol, for what is left of the solution in the last octave
# A surface is extrapolated from one level, and corrected by what that misses at the next. A kink on the way leaves a
# sixteenth of the most that it can miss, and a jump in the rate a quarter.
_BETWEEN_LEVELS = 0.25
_NODES = 60.0  # of a typical solution, times the fineness
_SECONDS_TO_MEND = 0.5  # A result that misses a default but is of use is worth no more than this.
_FAR_MISS, _FOR_FAR_MISS = 5.0, 3.0  # It is worth so many times more if it misses by more than the first factor.
_MOST_FOR_DEFAULT = 15.0  # seconds, however many nodes the solution turns out to need
_TELLING_STEPS = 12  # The first are often repeated, and say little of the cost of the rest.
_LEAST_FACTOR = 0.03  # on the strictness, so that the work is never much more than ten times larger in one go
_SECONDS = 1e-8  # for one unit of `PathEquation.work`


class Resolution(NamedTuple):
    """Errors are in proportion to the `strictness`, which is 1 for the tolerance. The nodes reach to `top`."""

    strictness: float
    top: float


class _Solved(NamedTuple):
    functions: list[Any]
    verdict: Verdict
    at_top: float  # the most that the solution is in the last octave


class _Marks(NamedTuple):
    solution: Solution
    ratio: float  # of the error to the tolerance, but for that of the upper end
    is_short: bool  # The nodes do not reach far enough.


class NodeSolver:
    """The `Method` for moving nodes."""

    def __init__(
        self, far: FarField, side: RightSide, times: Times, tolerance: Tolerance, report: Callable[[float], None]
    ) -> None:
        self.far, self.features, self.side, self.times = far, far.features, side, times
        self.tolerance, self.effort, self._report = tolerance, Effort(), report
        self._last_cost = 0.0
        self._accuracy = tolerance.rtol + _BODY * tolerance.floor / side.size
        self._truncation = Truncation(far, side, times.horizon, tolerance.floor, _LASTING_OCTAVES)

    @staticmethod
    def suits(features: Features, side: RightSide) -> bool:
        """Whether there is no variance, the surplus rests nowhere but at an end, and the source keeps its shape."""
        upper = features.problem.upper
        if side.creeping_at and not side.power:
            return False
        if isinstance(upper, Robin):
            is_plain = (upper.of_value, upper.of_slope) in ((0, 1), (1, 0))
            # What passes the end is worth as much as the end, if the drift takes the surplus there to a target.
            arrives = upper.of_value and features.drift[:, -1].min() > 0 and not features.problem.schedule
            if not is_plain or (features.others and (upper.of_value or upper.equals) and not arrives):
                return False
        if features.jumps and (features.problem.schedule or side.power or features.breakpoints.size):
            return False
        if any(term.law.has_atoms for term in features.jumps):  # Those make K jump at places that are not followed.
            return False
        return not (features.diffusion.any() or any(features.traps))

    def seconds(self) -> float:
        """A forecast of the first attempt's work."""
        strictness, laws = self.first().strictness, self.features.laws
        nodes = _NODES / self._fineness(strictness)
        shifts = max((heaviest(law).size for law in laws), default=0)
        return _SECONDS * self.features.problem.states * self.steps(strictness) * forecast_work(nodes, shifts)

    def first(self) -> Resolution:
        features, top = self.features, self.features.end
        if top == math.inf:
            truncation = self._truncation
            extent = truncation.promised if truncation.lasts else max(truncation.first_upper(), features.scale)
            top = min(_ROOM * extent, truncation.farthest)
        return Resolution(min(1.0, _COARSEST**2 / self._accuracy), top)

    def _fineness(self, strictness: float) -> float:
        return math.sqrt(strictness * self._accuracy)

    def _nodes(self, resolution: Resolution, coarseness: float, narrowest: float) -> MovingNodes:
        """A solution whose steps, tables and spacing are so many times those of the finer one."""
        (strictness, top), tolerance = resolution, self.tolerance
        share = _BEND_SHARE * coarseness**2 * strictness**_NODES_FOLLOW
        equation = PathEquation(self.features, self.side, top, coarseness * self._fineness(strictness))
        bend = Tolerance(share * tolerance.rtol, share * tolerance.floor)
        return MovingNodes(equation, self.times.horizon, bend, narrowest)

    def steps(self, strictness: float = 1.0) -> float:
        """About how many steps the finer solution takes."""
        features, horizon = self.features, self.times.horizon
        rate = features.jump_rate + features.problem.killing.rate
        # With a large drift, what a path meets changes faster than jumps come.
        near = min(int(features.x.searchsorted(features.scale)), features.x.size - 1)
        crossings = float(np.abs(features.drift[:, near]).max()) / features.scale
        jumps = horizon * math.sqrt(rate * max(rate, crossings))
        return (_STEPS + _STEPS_PER_JUMP * jumps) / self._fineness(strictness)

    def _stops(self, strictness: float) -> tuple[Array, Array]:
        """The ends of the coarser solution's steps, and the times from which it starts afresh."""
        horizon, schedule = self.times.horizon, self.features.problem.schedule
        ends = np.concatenate(([0.0], schedule.breakpoints if schedule else NOTHING, [horizon]))
        stops = []
        for start, end in pairwise(ends.tolist()):
            # A stretch may be a short season in which much happens, or in which the terms swing.
            share = math.sqrt((end - start) / horizon / (ends.size - 1))
            count = math.ceil(self.steps(strictness) / 2 * max(share, (end - start) / horizon))
            if count > limits.PERIODS:
                raise OutOfReach("moving nodes would need too many time steps")
            # The first steps know no earlier rates, so they are shorter.
            stops.append(np.append(start + (end - start) / count * np.array([0.25, 0.5, *range(1, count)]), end))
        return np.concatenate(stops), ends[:-1]

    def solve(self, resolution: Resolution) -> _Solved:
        strictness, times = resolution.strictness, self.times
        narrowest = max(_NARROWEST * self._accuracy, _LEAST_WIDTH)
        coarse, fine = (self._nodes(resolution, coarseness, narrowest) for coarseness in (2, 1))
        stops, fresh = self._stops(strictness)
        record, verdict, at_top, spent = _Record(fine), Verdict(), 0.0, self.effort.spent
        # A surface takes the errors at both ends of a step, so those just before the earliest time count too.
        judged = float(stops[max(int(stops.searchsorted(times.earliest)) - 1, 0)]) if times.is_kept else times.horizon
        for done, stop in enumerate(stops.tolist(), 1):
            start, is_fresh = fine.time, fine.time in fresh
            coarse.advance(stop, is_fresh)
            fine.advance((start + stop) / 2, is_fresh)
            first_levels = fine.levels
            fine.advance(stop)
            self.effort.spend(_SECONDS * (coarse.equation.work + fine.equation.work))
            # Nodes are added as kinks multiply, so the steps to come cost no less than those so far.
            expected = spent + (self.effort.spent - spent) * (stops.size / done if done > _TELLING_STEPS else 1.0)
            if self.tolerance.is_default and expected > _MOST_FOR_DEFAULT:
                raise OutOfReach(TOO_COSTLY)
            coarse.equation.work = fine.equation.work = 0.0
            self._report(stop / times.horizon)
            if not times.is_kept and stop < times.horizon:
                continue
            if self.features.end == math.inf:
                at_top = max(at_top, self._from_top(fine, stop))
            states = range(len(fine.states))
            errors, verdicts = zip(*(self._errors(coarse, fine, k, stop - start, at_top) for k in states), strict=True)
            if stop >= judged:
                verdict = max(verdict, *verdicts, key=lambda each: each.ratio)
            if times.is_kept:
                record.keep({(start + stop) / 2: first_levels, stop: fine.levels}, errors)
        self._last_cost = self.effort.spent - spent
        if times.is_kept:
            return _Solved(record.surfaces(self.tolerance.relative), verdict, at_top)
        return _Solved([self._curve(*each) for each in zip(fine.states, errors, strict=True)], verdict, at_top)

    def _from_top(self, nodes: MovingNodes, time: float) -> float:
        """Return a bound on the error that comes of holding the surplus at the top."""
        truncation, top = self._truncation, nodes.equation.top
        highest = max(float(np.abs(each.values[each.x >= top / 2]).max()) for each in nodes.states)
        if not truncation.lasts:
            return highest
        far, start = self.far, np.array([truncation.promised])
        if max(float(route.flow.carried(start, time)[0][0]) for route in nodes.routes) > top / 4:
            return highest
        # One gain must then take the surplus there, and the source further out is what it misses.
        x = far.x[(far.x >= top / 4) & (far.x <= truncation.farthest)]
        tails = sum(gains.rate * gains.law.survival()(x / 2) for gains in self.features.gains)
        return float(np.sum(tails * truncation.highest_source(2 * x)) * time * self.times.horizon)

    def _errors(
        self, coarse: MovingNodes, fine: MovingNodes, state: int, long_step: float, truncation: float
    ) -> tuple[Errors, Verdict]:
        own, other = fine.states[state], coarse.states[state]
        others = [(other.x, other.values)]
        if self.times.is_kept:
            missed = fine.levels[state].after(fine.routes[state], own.x, long_step / 2) - own.values
            others.append((own.x, own.values + _BETWEEN_LEVELS * missed))
        return errors_of(fine, own, others, self.tolerance, truncation, self._truncation.known_until)

    def _curve(self, state: State, errors: Errors) -> Piecewise:
        x = distinct(np.append(state.x, errors.edges))
        curve = curve_through(x, Arcs.through(state.x, state.values)(x), errors.at, self.tolerance.relative)
        if self._truncation.lasts:
            return curve.known_until(float(errors.edges[-2]))
        return replace(curve, tail=Tail(error=abs(curve.tail.value) + curve.tail.error))

    def estimate(self, resolution: Resolution, solved: _Solved) -> tuple[Solution, _Marks]:
        solution = Solution(
            functions=[solved.functions], method=METHOD, tolerance=self.tolerance, verdict=solved.verdict
        )
        truncation = solved.at_top / self.tolerance.floor
        return solution, _Marks(solution, solved.verdict.ratio - truncation, truncation > _TOP_SHARE)

    def refine(self, resolution: Resolution, marks: _Marks) -> Resolution:
        (strictness, top), (solution, ratio, is_short) = resolution, marks
        if is_short and top >= self._truncation.farthest:
            raise OutOfReach("the solution falls too slowly with the surplus for any grid")
        if is_short:
            top = min(_ROOM**2 * top, self._truncation.farthest)
        follows = _WORK_FOLLOWS + 0.5 * bool(self.features.jumps)  # Their bins shrink as the steps do.
        factor = min(0.5, max(0.5 / ratio, _LEAST_FACTOR)) if ratio > 1 - _TOP_SHARE else 1.0
        cost, most = self._last_cost * max(ratio, 1 / factor) ** follows, MOST_SECONDS
        if self.tolerance.is_default:  # Any gain counts, until the result is of use.
            is_useful = all(each.is_useful for each in samples_of(solution, self.times.earliest))
            # A whole surface has no relative accuracy to fall back on, so its atol is worth more.
            is_enough = is_useful and not is_short and self.times.earliest > 0
            most = _SECONDS_TO_MEND * (_FOR_FAR_MISS if ratio > _FAR_MISS else 1.0) if is_enough else OPTIONAL_SECONDS
            affordable = (self._last_cost / (0.9 * most)) ** (1 / follows)
            factor = max(factor, min(affordable, 0.25))
            cost, most = self._last_cost / factor**follows, most if is_useful else _MOST_FOR_DEFAULT / 2
        if cost > most:
            raise OutOfReach(TOO_COSTLY)
        return Resolution(strictness * factor, top)


class _Record:
    """Every step of each state, for a surface."""

    def __init__(self, nodes: MovingNodes) -> None:
        self._nodes, self._times, self._numbers = nodes, [0.0], 0
        self._levels: list[list[Level]] = []
        self._errors: list[Sequence[Errors]] = [
            [Errors(np.array([0.0, nodes.equation.top]), np.zeros((2, 1)))] * len(nodes.states)
        ]

    def keep(self, steps: dict[float, list[Level]], errors: Sequence[Errors]) -> None:
        """Add two `steps`, each by its end and the levels at its start, and the `errors` after them."""
        self._times += steps
        self._levels += steps.values()
        self._errors.append(errors)
        self._numbers += sum(level.x.size + level.values.size for levels in steps.values() for level in levels)
        if self._numbers > limits.SURFACE_NUMBERS:
            raise OutOfReach(f"the surface would need more than {limits.SURFACE_NUMBERS:,} numbers")

    def surfaces(self, relative: float) -> list[Paths]:
        last = [
            level._replace(x=state.x, values=state.values * np.eye(3, 1))
            for level, state in zip(self._levels[-1], self._nodes.states, strict=True)
        ]
        levels = zip(*self._levels, last, strict=True)
        parts = zip(self._nodes.routes, levels, zip(*self._errors, strict=True), strict=True)
        return [Paths(route, levels, np.array(self._times), errors, relative) for route, levels, errors in parts]
