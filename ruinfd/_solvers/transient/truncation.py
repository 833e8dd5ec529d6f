"""Where the mesh of a problem with times ends, and the error that comes of taking the solution as 0 there."""

import math

import numpy as np

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._problem.far_field import FarField
from ..._problem.sides import RightSide
from ..._schemes.galerkin.operator import Operator, UpperCondition
from ..._schemes.galerkin.resolvent import Resolvent
from ..adaptivity.budget import Budget
from ..adaptivity.shared_errors import TopOctave, too_slow

TRUNCATION_SHARE = 0.1  # of atol
# A solution is held to the tolerance for so many octaves beyond the problem's own lengths: if its source does not
# vanish far out; and if it has a tail too slow for any grid.
_LASTING_OCTAVES, _SLOW_OCTAVES = 24, 100
# Between those and the mesh's end, which paths must hardly ever reach, lie these; or the second number if the source
# grows fast. More are added as needed.
_SPARE_OCTAVES, _FEWEST_SPARE = 6, 2
_STEEPEST = 2.0**40  # A source that grows by more in an octave would need too many cells, and swamp the rest.
_CELLS_FOR_STEEP = 96  # A cell that is far wider than the layer at the end still passes on up to a tenth of it.
_SHIFTS = (1.0, 30.0)  # times 1/t, in Chernoff's bound. The second serves a surplus that grows exponentially.


class Truncation:
    """The tolerance holds below the x that is `promised`, and no mesh passes `farthest`.

    A source that `lasts` does not vanish far out.
    """

    def __init__(
        self, far: FarField, side: RightSide, horizon: float, floor: float, octaves: int = _LASTING_OCTAVES
    ) -> None:
        features, source = far.features, np.abs(side.on_log_grid)
        self._far, self._side, self._horizon, self._allowed = far, side, horizon, TRUNCATION_SHARE * floor
        self._is_infinite, self.farthest = features.end == math.inf, min(far.x[-1], side.known_until)
        self._highest = np.maximum.accumulate(source)
        last = int(far.x.searchsorted(self.farthest))
        self.lasts = self._is_infinite and bool(source[last] > source[last // 2] / 2)
        self._own_length = max([features.scale, *features.breakpoints.tolist(), *side.cuts.tolist()])
        self.promised = min(features.scale * 2.0**_SLOW_OCTAVES, self.farthest / 2**_SPARE_OCTAVES)
        if self.lasts:
            is_gentle = self._highest[1 : last + 1] <= _STEEPEST * self._highest[:last]
            self.farthest = float(far.x[np.flatnonzero(is_gentle).max(initial=0) + 1])
            reach = max(self._own_length, horizon * abs(far.drift[far.x <= self._own_length][-1]))
            self.promised = min(reach * 2.0**octaves, self.farthest / 2**_FEWEST_SPARE)

    @property
    def known_until(self) -> float:
        """The x beyond which nothing is said of the solution."""
        return self.promised if self.lasts else math.inf

    def first_upper(self) -> float:
        """Return about where a mesh must end. Its last octave lies beyond all that the source adds noticeably."""
        far, side = self._far, self._side
        if self.lasts:
            return min(self.promised * 2**_SPARE_OCTAVES, self.farthest)
        collected = np.abs(side.on_log_grid) / np.maximum(far.leaving(0.0), 1 / self._horizon)
        felt = far.x[collected > self._allowed].max(initial=0.0)
        return float(min(max(far.extent_by(self._horizon, self._allowed / side.size), 4 * felt), self.farthest))

    def fitted(self, mesh: Mesh) -> Mesh:
        """Return the mesh with cells enough to keep its end from the rest, if a steep source leaves few octaves."""
        if not self.lasts or mesh.upper > 2 * 2**_FEWEST_SPARE * self.promised:
            return mesh
        return mesh.fitted(np.zeros(1), np.array([mesh.upper]), np.array([mesh.upper / _CELLS_FOR_STEEP]), 1e3)

    def highest_source(self, x: Array | float) -> Array:
        """Return about the most that |f| is up to each x."""
        return np.asarray(self._highest[np.minimum(self._far.x.searchsorted(x), self._highest.size - 1)])

    def weights(self, mesh: Mesh) -> Array:
        """Return, for a source that lasts, a weight on each cell under which the solution is about as large on all."""
        least = max(float(self.highest_source(2 * self._own_length)), self._allowed / self._horizon)
        source = np.maximum(self.highest_source(mesh.edges[1:]), least)
        return np.asarray(source[0] / source)

    def add_to(self, budget: Budget, operator: Operator, time: float) -> tuple[float, int]:
        """Add the error by this time. Return the error beyond the mesh, and the octaves by which it should grow."""
        if not self._is_infinite:
            return 0.0, 0
        mesh = operator.mesh
        top = TopOctave.of(mesh, budget.magnitude, budget.discretization * budget.allowed)
        bound, can_grow = float(top.bounds.max()), 2 * mesh.upper <= self.farthest
        if can_grow and not self.lasts:
            if top.is_resolved or bound <= self._allowed:
                budget.add(too_slow(mesh), bound)
            else:  # The noise of an unresolved solution, which finer cells remove.
                budget.add("", bound)
            return bound, top.missing_octaves(mesh, self.farthest, self._allowed)
        is_held = mesh.left < self.promised
        if self.lasts:  # However far down the end has pulled it, the solution grows about as its source does.
            growth = self.highest_source(mesh.upper) / self.highest_source(self.promised)
            bound = max(bound, float(2 * growth * budget.magnitude[:, is_held].max()))
        error = bound * np.where(is_held, _chance_to_reach_end(operator, time), 1.0)
        budget.add(too_slow(mesh), error, is_held)
        is_short = can_grow and (error > TRUNCATION_SHARE * budget.allowed)[:, is_held].any()
        return math.inf if self.lasts else bound, math.floor(math.log2(self.farthest / mesh.upper)) if is_short else 0


def _chance_to_reach_end(operator: Operator, time: float) -> Array:
    """Return a bound on P(T ≤ t) on each cell, for the time T at which the mesh ends: exp(st)·E exp(−sT), for any s."""
    stopped = UpperCondition.robin(1.0, 0.0, operator.mesh, operator.order)
    bounds = [
        math.exp(shift) * np.abs(Resolvent(operator, shift / time, stopped).arrival()).sum(axis=2) for shift in _SHIFTS
    ]
    return np.asarray(np.minimum(np.min(bounds, axis=0), 1.0))
