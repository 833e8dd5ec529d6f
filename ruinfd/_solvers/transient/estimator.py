"""The errors of a time step.

Two solutions run side by side, the second of lower order in space and time. Their difference holds both errors, and
all that earlier steps have handed on.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Mask
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.piecewise import cell_of
from ..._numerics.polynomials import legendre
from ..._problem.coefficients import Boundary
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.problem import Times
from ..._problem.sides import RightSide
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.operator import Galerkin, Operator
from ..._schemes.galerkin.resolvent import Resolvent
from ..adaptivity.atom_kinks import AtomKinks
from ..adaptivity.budget import ROUNDING, SAFETY, Budget
from ..adaptivity.ripples import Ripples
from ..adaptivity.shared_errors import LOST_MASS, gap_effect, lost_mass, mean_claim_effect
from ..adaptivity.waves import ON_A_LATTICE, Needs, Waves
from .controller import Taken, at_times, time_samples
from .radau import UNSOLVED_SHARE
from .truncation import Truncation

NOISE = 4e-15  # A Krylov space is accurate relative to its largest vector.
_STEPS_FOR_WAVES = 32  # More until the earliest time would take seconds, so a wave that needs them is only reported.
_WAVE_SHARE = 0.5  # of the tolerance. A higher wave is followed.
_ROUGH_SOURCE = "the function that is summed along the path is too rough to integrate"


class Slab(NamedTuple):
    """One step of both solutions, up to `end_time`. `operator` is that of the higher order."""

    operator: Operator
    kinks: AtomKinks | None
    end_time: float
    taken: Taken
    lower: Array
    longest: float  # the duration of the longest step so far


class Estimate(NamedTuple):
    """The errors of a slab on its mesh, the error `beyond` that, and the octaves by which the mesh should grow."""

    budget: Budget
    beyond: float
    missing_octaves: int
    waves: Needs


class ErrorEstimator:
    """`inherited` tolerances of error were there from the start. A solution may have a polygon of `AtomKinks`."""

    def __init__(
        self,
        scheme: Galerkin,
        far: FarField,
        side: RightSide,
        times: Times,
        tolerance: Tolerance,
        truncation: Truncation,
        inherited: float,
        has_polygon: bool,
    ) -> None:
        self._far, self._side, self._times, self._tolerance, self._inherited = far, side, times, tolerance, inherited
        self._scheme, self._truncation = scheme, truncation
        self._ripples, self._waves = Ripples(far.features, has_polygon), Waves(far.features, side, times.earliest)
        self._follows_waves = self._waves.steps_to_follow(times.earliest) <= _STEPS_FOR_WAVES

    def required_cells(self, mesh: Mesh) -> Mask:
        """Return those that refinement serves: all that can be halved, but for the spare ones at the mesh's end."""
        features, truncation = self._far.features, self._truncation
        finest = features.finest if Boundary.STICKY in features.boundaries else 0.0
        return (mesh.width > np.maximum(finest, 1e-11 * mesh.left)) & (mesh.left < truncation.known_until)

    def judged_cells(self, mesh: Mesh) -> Mask:
        """Return those of the required cells that must meet the tolerance."""
        points, required = self._times.points, self.required_cells(mesh)
        if not points:
            return required
        # Each point takes the last cell that starts at or before it and is more than a sliver.
        cells = np.flatnonzero(required)
        return np.isin(np.arange(mesh.size), cells[cell_of(np.append(mesh.left[cells], np.inf), np.array(points))])

    def estimate(self, slab: Slab) -> Estimate:
        """Return all the errors of the higher order, throughout as much of the step as the slab holds."""
        features, side, mesh, taken = self._far.features, self._side, slab.operator.mesh, slab.taken
        required, count = self.required_cells(mesh), time_samples(taken.path)
        low, high = at_times(slab.lower, count), at_times(taken.path, count)
        high = slab.kinks.comparable(high) if slab.kinks else high
        # A curve's tolerance can give way at a zero. A surface keeps one error for a whole step, and cannot.
        may_vanish = not (side.is_probability or self._times.is_kept)
        pinned = creeping_states(features) if may_vanish and not side.creeping else []
        budget = Budget(low, high, self._tolerance, self.judged_cells(mesh), may_vanish, pinned)
        budget.indicator = (budget.indicators * required).max(axis=0)  # Errors are carried from all of them.
        self._add_rounding(budget, slab)
        if not required[0]:  # a cusp
            budget.add(ROUNDING, SAFETY * np.abs(taken.end[:, :, 1:]).sum(axis=2) * ~required)
        if self._inherited:  # The equation never magnifies an error, and that of the corner fades with the corner.
            budget.add("", self._inherited * budget.allowed)
        if side.error:  # Over a time t, a source adds at most e times what it adds for ever at the discount 1/t.
            effect = Resolvent(slab.operator, 1 / slab.end_time).estimate(side.error(slab.operator))
            budget.add(_ROUGH_SOURCE, math.e * np.abs(effect).sum(axis=2))
        if self._ripples:
            at_level = at_times(taken.path[:, 0], 2).transpose(0, 2, 1) @ legendre.left_end(slab.operator.order)
            step = np.abs(at_level) + side.size if side.steps is None else np.abs(side.steps - at_level)
            budget.add_hidden(self._ripples.errors(mesh, step.max(axis=1)))
        beyond, missing_octaves = self._truncation.add_to(budget, slab.operator, slab.end_time)
        budget.at_least(taken.error)  # The two solutions can agree by chance where a step has not converged.
        return Estimate(budget, beyond, missing_octaves, self._add_waves(budget, slab) if self._waves else Needs())

    def _add_rounding(self, budget: Budget, slab: Slab) -> None:
        far, features, mesh = self._far, self._far.features, slab.operator.mesh
        # Where a solution grows with x, so do the weights' units, and the larger values further out do no harm.
        budget.add(ROUNDING, NOISE * np.maximum.accumulate(budget.magnitude.max(axis=0)))
        # The rounding of the mean claim shifts the solution along x as time goes by. Paths that are ruined take about
        # x/|net drift| over it, however long the horizon.
        x = mesh.edges[1:] + features.scale
        drift = np.abs(far.drift[np.minimum(far.x.searchsorted(x), far.x.size - 1)])
        exposure = np.minimum(slab.end_time, 4 * x / np.maximum(drift, x / slab.end_time))
        budget.add(ROUNDING, mean_claim_effect(far, mesh, slab.taken.end) * exposure)
        if features.rests:
            budget.add(ROUNDING, gap_effect(features, budget.magnitude))
        if features.problem.schedule or self._side.creeping_at:
            budget.add(ROUNDING, UNSOLVED_SHARE * budget.allowed)
        budget.add(LOST_MASS, lost_mass(slab.taken.step.resolvent) * budget.magnitude)

    def _add_waves(self, budget: Budget, slab: Slab) -> Needs:
        """Return what the waves need, if they matter and can be followed."""
        time, duration, path = slab.end_time, slab.taken.duration, slab.taken.path
        shares = self._waves.shares(self._scheme, slab.operator, slab.taken.end, time, slab.longest)
        if path.shape[3] > 1 and time > duration:  # Relative to the solution, they are higher at the step's start.
            start, time = path @ legendre.left_end(path.shape[3]), time - duration
            shares = np.maximum(shares, self._waves.shares(self._scheme, slab.operator, start, time, slab.longest))
        errors = shares * budget.magnitude * budget.allowed / self._tolerance.allowed(budget.magnitude)
        if not self._follows_waves:
            budget.add(ON_A_LATTICE, errors)
            return Needs()
        budget.at_least(ratios := errors / budget.allowed)
        ends = slab.operator.mesh.edges[1:][(ratios * budget.required).max(axis=0) > _WAVE_SHARE]
        return self._waves.needs(float(ends[-1]), time) if ends.size else Needs()


def creeping_states(features: Features) -> list[int]:
    """Return the states in which the value at x = 0 is given at all times."""
    if features.problem.schedule:
        return []
    return [state for state, boundary in enumerate(features.boundaries) if boundary is Boundary.CREEPS]
