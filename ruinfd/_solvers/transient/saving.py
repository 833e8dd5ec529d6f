"""The errors of a time step, and what is kept of it.

Two solutions run side by side, the second of lower order in space and time. Their difference holds both errors, and
all that earlier steps have handed on.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base import limits
from ..._base.errors import OutOfReach
from ..._base.types import Array, Mask
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.adjusted import Kinked
from ..._numerics.interpolants.piecewise import Piecewise, Tail, cell_of
from ..._numerics.interpolants.sheets import Sheet
from ..._numerics.polynomials import legendre
from ..._problem.coefficients import Boundary
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.operator import Operator
from ..._schemes.galerkin.resolvent import Resolvent
from ..adaptivity.atom_kinks import AtomKinks
from ..adaptivity.budget import ROUNDING, SAFETY, Budget
from ..adaptivity.ripples import Ripples
from ..adaptivity.shared_errors import LOST_MASS, TopOctave, gap_effect, lost_mass, mean_claim_effect, too_slow
from .controller import Taken, at_times, time_samples
from .radau import UNSOLVED_SHARE
from .start import Start

# Higher than for a stationary problem: a mesh serves many solves, so fewer and wider cells pay.
ORDERS = (10, 14)
TRUNCATION_SHARE = 0.1  # of atol
_NOISE = 4e-15  # A Krylov space is accurate relative to its largest vector, which is about 1.
_EARLY = 4.0  # the further margin on the difference of two solutions that are both far from converged
_PROMISED_OCTAVES = 100  # of scales. A tail too slow for any grid is held to the tolerance this far.


class Slab(NamedTuple):
    """One step of both solutions, up to `end_time`. `operator` is that of the higher order."""

    operator: Operator
    end_time: float
    taken: Taken
    lower: Array


def required_cells(features: Features, mesh: Mesh) -> Mask:
    """All but those that cannot be halved."""
    finest = features.finest if Boundary.STICKY in features.boundaries else 0.0
    return mesh.width > np.maximum(finest, 1e-11 * mesh.left)


def judged_cells(features: Features, mesh: Mesh) -> Mask:
    """Those of them that must meet the tolerance."""
    times, required = features.problem.times, required_cells(features, mesh)
    if not (times and times.points):
        return required
    # Each point takes the last cell that starts at or before it and is more than a sliver.
    cells = np.flatnonzero(required)
    return np.isin(np.arange(mesh.size), cells[cell_of(np.append(mesh.left[cells], np.inf), np.array(times.points))])


class Accounts:
    """Draws up the budget of one step after another. `inherited` tolerances of error were there from the start."""

    def __init__(
        self, far: FarField, tolerance: Tolerance, inherited: float = 0.0, kinks: AtomKinks | None = None
    ) -> None:
        self._far, self._tolerance, self._inherited, self._kinks = far, tolerance, inherited, kinks
        self._ripples = Ripples(far.features, has_polygon=kinks is not None)
        self.top = TopOctave(np.zeros(1), 0.5, True)  # at the time when it was largest

    @property
    def truncation(self) -> float:
        return float(self.top.bounds.max())

    def budget(self, slab: Slab) -> Budget:
        features, mesh, count = self._far.features, slab.operator.mesh, time_samples(slab.taken.path)
        required = required_cells(features, mesh)
        low, high = at_times(slab.lower, count), at_times(slab.taken.path, count)
        high = self._kinks.comparable(high, 1.0) if self._kinks else high
        budget = Budget(low, high, self._tolerance, judged_cells(features, mesh))
        budget.indicator = (budget.indicators * required).max(axis=0)  # Errors are carried from all of them.
        budget.add(ROUNDING, _NOISE + self._shift_by_rounding(slab))
        if features.rests:
            budget.add(ROUNDING, gap_effect(features, budget.magnitude))
        if features.problem.schedule:
            budget.add(ROUNDING, UNSOLVED_SHARE * budget.allowed)
        budget.add(LOST_MASS, lost_mass(slab.taken.step.resolvent) * budget.magnitude)
        if self._ripples:
            at_level = at_times(slab.taken.path[:, 0], 2).transpose(0, 2, 1) @ legendre.left_end(slab.operator.order)
            budget.add_hidden(self._ripples.errors(mesh, np.abs(1 - at_level).max(axis=1)))
        if self._inherited:  # The equation keeps an error of so many tolerances within as many, since ψ only rises.
            budget.add("", self._inherited * budget.allowed)
        if not required[0]:  # a cusp
            budget.add(ROUNDING, SAFETY * np.abs(slab.taken.end[:, :, 1:]).sum(axis=2) * ~required)
        if features.end == math.inf:
            self.top = max(
                self.top,
                TopOctave.of(mesh, budget.magnitude, budget.discretization * budget.allowed),
                key=lambda top: top.bounds.max(),
            )
            self._add_truncation(budget, slab)
        return budget

    def _add_truncation(self, budget: Budget, slab: Slab) -> None:
        mesh = slab.operator.mesh
        if 2 * mesh.upper <= self._far.x[-1]:
            budget.add(too_slow(mesh), self.truncation)
            return
        # No grid is longer. The chance to reach its end by the time t is at most e·E exp(−T/t).
        chance = math.e * np.abs(Resolvent(slab.operator, 1 / slab.end_time).arrival()).sum(axis=2)
        chance = np.where(mesh.left > mesh.upper / 256, 1.0, np.minimum(chance, 1.0))
        budget.add(
            too_slow(mesh), self.truncation * chance, mesh.left < self._far.features.scale * 2.0**_PROMISED_OCTAVES
        )

    def _shift_by_rounding(self, slab: Slab) -> Array:
        """The rounding of the mean claim shifts ψ along x as time goes by."""
        far, mesh = self._far, slab.operator.mesh
        x = mesh.edges[1:] + far.features.scale
        drift = np.abs(far.drift[np.minimum(far.x.searchsorted(x), far.x.size - 1)])
        # Paths that are ruined take about x/|net drift| over it, however long the horizon.
        exposure = np.minimum(slab.end_time, 4 * x / np.maximum(drift, x / slab.end_time))
        return mean_claim_effect(far, mesh, slab.taken.end) * exposure


def curves(
    features: Features, slab: Slab, budget: Budget, truncation: float, kinks: AtomKinks | None
) -> list[Piecewise]:
    """The solution of each state at the end of the step."""
    tail = Tail(error=max(truncation, float(budget.reported()[:, -1].max()) * budget.tolerance.floor))
    points = [
        np.array([[0.0], [1.0], [0.0]])
        if boundary is Boundary.CREEPS and not features.problem.schedule
        else np.empty((3, 0))
        for boundary in slab.operator.boundaries
    ]
    edges = features.as_typed(slab.operator.mesh.edges)
    functions = budget.functions(edges, slab.taken.end, [tail] * len(points), points)
    return kinks.restored(functions, 1.0) if kinks else functions


class Keeper:
    """Keeps every step from the `start` on, as a polynomial in time."""

    def __init__(self, features: Features, tolerance: Tolerance, start: Start, kinks: AtomKinks | None = None) -> None:
        self._features, self._tolerance, self._start, self._kinks = features, tolerance, start, kinks
        self._times, self._sheets, self._numbers = [start.time], list[list[Sheet]](), 0

    def keep(self, slab: Slab, budget: Budget, truncation: float, is_early: bool = False) -> None:
        """If the step `is_early`, nothing was refined for it, and both orders may be wrong alike."""
        errors, slope_errors = budget.reported() * self._tolerance.floor, self._slope_errors(slab, budget)
        if is_early:  # In the first step all that is known is that ψ rises with t.
            errors, slope_errors = _EARLY * errors + budget.magnitude * (not self._sheets), slope_errors + np.inf
        edges = self._features.as_typed(slab.operator.mesh.edges)
        path = self._kinks.smooth_part(slab.taken.path, 1.0) if self._kinks else slab.taken.path
        states = zip(path, errors, slope_errors, strict=True)
        self._sheets.append(
            [Sheet(edges, v, _padded(own, truncation), _padded(slope, 0.0)) for v, own, slope in states]
        )
        self._times.append(slab.end_time)
        self._numbers += slab.taken.path.size
        if self._numbers > limits.SURFACE_NUMBERS:
            raise OutOfReach(f"the surface would need more than {limits.SURFACE_NUMBERS:,} numbers")

    def _slope_errors(self, slab: Slab, budget: Budget) -> Array:
        change, lower = slab.taken.path.copy(), slab.lower
        change[:, :, : lower.shape[2], : lower.shape[3]] -= lower
        terms = change.shape[3]
        slopes = change.reshape(-1, terms) @ (legendre.derivative(terms).T @ legendre.sampler(terms, terms))
        errors = SAFETY * np.abs(slopes).reshape(*change.shape[:3], -1).sum(axis=2).max(axis=2)
        # The two can agree by chance on one cell, so each takes a third of the error of its neighbours.
        errors[:, 1:] = np.maximum(errors[:, 1:], errors[:, :-1] / 3)
        errors[:, :-1] = np.maximum(errors[:, :-1], errors[:, 1:] / 3)
        rounding = _NOISE * terms**2 * budget.magnitude
        return (errors + rounding) / slab.taken.duration + self._tolerance.floor * self._features.jump_rate

    def surfaces(self, earlier: "Keeper | None" = None) -> list[Any]:
        """With the steps of an `earlier` keeper before these."""
        if earlier:
            earlier._times += self._times[1:]
            earlier._sheets += self._sheets
            return earlier.surfaces()
        surfaces = [
            replace(self._start.early(state, self._tolerance), times=np.array(self._times), sheets=sheets)
            for state, sheets in enumerate(zip(*self._sheets, strict=True))
        ]
        if not self._kinks:
            return surfaces
        return [Kinked(surface, self._kinks.polygon(state)) for state, surface in enumerate(surfaces)]


def _padded(errors: Array, beyond: float) -> Array:
    """With an entry for before the first cell, and one for after the last."""
    return np.concatenate((errors[:1], errors, [max(beyond, errors[-1])]))
