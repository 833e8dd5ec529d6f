"""The solution from t = 0 for as long as atoms keep sharp kinks moving through it.

Two sets of moving nodes go side by side, one with twice the step and twice the spacing. The method is of second order,
so their difference is three times the error.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._base import limits
from ..._base.errors import OutOfReach
from ..._base.types import Array
from ..._numerics.interpolants.characteristics import Characteristics, Level, between
from ..._numerics.interpolants.polygons import thinned
from ..._problem.far_field import FarField
from ..._problem.problem import Times
from ..._problem.tolerance import ROUGH_ATOL, Tolerance
from ..adaptivity.loop import Effort
from ..solution import Solution, Verdict
from .moving_nodes import MovingNodes, moved_atoms, track_of

METHOD = "nodes that move with the drift"
THINNING = 0.15  # the share of the tolerance spent on storing fewer nodes
HANDED_OVER = 0.65  # the share that may be spent if a mesh is to go on
_FINENESS = 1.1  # The step, in claims, is this times the root of the error, as measured.
_TAIL_ERROR = 10  # A relative error in the tail is at least so many times the absolute one in the body.
_FADED = 15  # A mesh takes over when the jumps of ∂ψ/∂t are below so many atols per claim.
_MOST_CLAIMS = 3000  # It takes over by then in any case.
_SECONDS = 2e-8  # for one unit of `MovingNodes.work`


class FollowedKinks:
    """The `Method` whose resolution is the fineness of the moving nodes.

    If all times are wanted, only atol counts, and the surface may end before the horizon for a mesh to go on.
    """

    def __init__(self, far: FarField, times: Times, tolerance: Tolerance, report: Callable[[float], None]) -> None:
        self.features, self.times, self.horizon, self.tolerance = far.features, times, times.horizon, tolerance
        self._relative = tolerance.relative if times.earliest else 0.0
        self._report, self.effort, features = report, Effort(), far.features
        claims = min(features.claim_rate * times.horizon, _MOST_CLAIMS)
        # The nodes reach far beyond the largest claim that can matter, and the mean of all claims together.
        matters = far.ruin_rate * max(claims, 1.0) > features.claim_rate * tolerance.floor / 3000
        largest = far.x[matters].max(initial=features.scale)
        self._top = 32 * (largest + claims * min(far.outgo[-1] / features.claim_rate, largest))
        self._is_in_range = self._top < far.x[-1]

    @classmethod
    def if_suited(
        cls, far: FarField, times: Times, tolerance: Tolerance, report: Callable[[float], None]
    ) -> "FollowedKinks | None":
        features = far.features
        if not features.is_classical or features.may_creep:
            return None
        if not moved_atoms(features.survival(features.laws[0]))[0].size:
            return None
        method = cls(far, times, tolerance, report)
        return method if method._is_in_range and track_of(features, method._top, method.first()) else None

    def first(self) -> float:
        error = self.tolerance.floor * (1 + self._relative / _TAIL_ERROR)
        return _FINENESS * math.sqrt(min(max(error, ROUGH_ATOL), 1e-3))

    def solve(self, fineness: float) -> Characteristics:
        coarse, fine = (self._nodes(each) for each in (2 * fineness, fineness))
        # Never less than what this fineness can reach.
        atol = max(self.tolerance.floor, (fineness / _FINENESS) ** 2 / (1 + self._relative))
        levels, errors, numbers, kink, time = [fine.level], [0.0], 0, 0.0, 0.0
        while time < self.horizon:
            time = self._next_time(fine, time, fineness)
            previous, start = coarse.level, fine.level
            middle, end, following = fine.advance((start.time + time) / 2), fine.advance(time), coarse.advance(time)
            self.effort.spend(_SECONDS * (coarse.work + fine.work))
            coarse.work = fine.work = 0
            self._report(time / self.horizon)
            if not self.times.is_kept and time < self.horizon:
                continue
            levels += [self._thinned(fine, level, THINNING * atol) for level in (middle, end)]
            s = _with_middles(levels[-2].s)
            values, position = middle(fine.track, s), coarse.track.position(fine.track.distance(s))
            # The gap is three times the error, and counts 2.4 times that.
            gap = np.abs(between(coarse.track, previous, following, position, middle.time) - values)
            error = ((0.8 * gap + fine.straying(values)) / (1 + self._relative * np.abs(values))).max()
            error += THINNING * atol + 30 * abs(end(fine.track, fine.track.position(fine.track.x[-1:] / 2))[0])
            errors += 2 * [error if self._relative else max(error, 0.99 * errors[-1])]  # They fade only slowly.
            if (numbers := numbers + 4 * levels[-1].s.size) > limits.SURFACE_NUMBERS:
                raise OutOfReach("the kinks that the claims' atoms make travel too far")
            second_difference = np.abs(start(fine.track, s) - 2 * values + end(fine.track, s)).max()
            kink = max(second_difference / (fineness * atol), 0.9 * kink)
            if self._may_hand_over(kink, time, time * fine.rate * fine.mass):
                levels[-1] = end  # in full, since a mesh would chase the corners of a thinned one
                break
        times = np.array([level.time for level in levels])
        return Characteristics(fine.track, tuple(levels), times, np.array(errors[1:]), relative=self._relative)

    def _thinned(self, nodes: MovingNodes, level: Level, error: float) -> Level:
        allowed = error * (1 + self._relative * np.abs(level(nodes.track, level.s)))
        return Level(level.time, level.weight, *thinned(level.s, level.g, allowed))

    def estimate(self, fineness: float, surface: Characteristics) -> tuple[Solution, float]:
        error = float(surface.errors[surface.level_times[1:] >= self.times.earliest].max())
        if surface.level_times[-1] < self.horizon:
            error = max(error, surface.errors[-1] / HANDED_OVER)
        verdict = Verdict(error / self.tolerance.floor, error)
        function = surface if self.times.is_kept else surface.at(self.horizon)
        return Solution(functions=[[function]], method=METHOD, tolerance=self.tolerance, verdict=verdict), verdict.ratio

    def refine(self, fineness: float, ratio: float) -> float:
        """The work grows like fineness⁻², so it is never more than tripled in one go."""
        return fineness * min(0.7, max(0.8 / math.sqrt(ratio), 1 / 3))

    def _nodes(self, fineness: float) -> MovingNodes:
        if (track := track_of(self.features, self._top, fineness)) is None:
            raise OutOfReach("the drift is not positive everywhere")
        return MovingNodes(self.features, track, fineness, self._relative)

    def _next_time(self, nodes: MovingNodes, time: float, fineness: float) -> float:
        rate = nodes.rate * nodes.mass
        # The time for a claim, or, with a large loading, for the drift to make up for the smallest atom that moves.
        crossing = float(nodes.track.position(nodes.sizes[:1])[0])
        unit = 1 / (rate * max(1.0, 1 / math.sqrt(rate * crossing)))
        early = min(1.0, 0.6 + 0.2 * rate * time)  # The first kinks are sharpest.
        step = min(2 * fineness * unit * early, self.horizon / 2)
        return self.horizon if time + step >= self.horizon else min(time + step, (time + self.horizon) / 2)

    def _may_hand_over(self, kink: float, time: float, claims: float) -> bool:
        """Not before one claim is expected, nor if the horizon is near anyway."""
        if self.times.earliest:
            return False
        return (kink < _FADED and claims > 1 and self.horizon > 1.3 * time) or (
            claims > _MOST_CLAIMS and time < self.horizon
        )


def _with_middles(s: Array) -> Array:
    s = s[s > 0]
    return np.concatenate(([0.0], s, s[:-1] + np.diff(s) / 2))
