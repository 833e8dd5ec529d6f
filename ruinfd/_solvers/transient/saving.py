"""What is kept of the time steps: a curve at the horizon, or a sheet for every step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.types import Array
from ..._numerics.interpolants.adjusted import Kinked
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.interpolants.sheets import Sheet, Sheets
from ..._numerics.polynomials import legendre
from ..._problem.features import Features
from ..._problem.sides import RightSide
from ..._problem.tolerance import Tolerance
from ..adaptivity.atom_kinks import AtomKinks
from ..adaptivity.budget import SAFETY, Budget
from .estimator import NOISE, Estimate, Slab, creeping_states
from .start import Start
from .truncation import Truncation

_EARLY = 4.0  # the further margin on the difference of two solutions that are both far from converged

Record = tuple[float, list[Sheet]]  # the end of a step, and its sheet for each state


class Recorder:
    """Turns slabs and their errors into the interpolants of a result."""

    def __init__(self, features: Features, side: RightSide, tolerance: Tolerance, truncation: Truncation) -> None:
        self._features, self._side, self._tolerance = features, side, tolerance
        self._known_until = truncation.known_until

    def curves(self, slab: Slab, estimate: Estimate) -> list[Piecewise]:
        """Return the solution of each state at the end of the step."""
        features, budget, states = self._features, estimate.budget, range(len(slab.lower))
        tail = Tail(error=max(estimate.beyond, float(budget.reported()[:, -1].max()) * self._tolerance.floor))
        known, creeping = np.array([[0.0], [self._side.creeping], [0.0]]), creeping_states(features)
        points = [known if state in creeping else np.empty((3, 0)) for state in states]
        edges = features.as_typed(slab.operator.mesh.edges)
        functions = budget.functions(edges, slab.taken.end, [tail] * len(states), points)
        functions = slab.kinks.restored(functions) if slab.kinks else functions
        return (
            [each.known_until(float(edges[self._cells(slab)])) for each in functions]
            if tail.error == np.inf
            else functions
        )

    def _cells(self, slab: Slab) -> int:
        """Return how many cells are kept."""
        return int(slab.operator.mesh.left.searchsorted(self._known_until))

    def record(self, slab: Slab, estimate: Estimate, is_early: bool = False) -> Record:
        """Return the step as polynomials in time. If it `is_early`, nothing was refined for it."""
        budget, taken = estimate.budget, slab.taken
        errors, slope_errors = budget.reported() * self._tolerance.floor, self._slope_errors(slab, budget)
        if is_early:  # Both orders may be wrong alike. The step from t = 0 holds the corner, and no digit of it counts.
            errors = _EARLY * errors + budget.magnitude * (slab.end_time == taken.duration)
            slope_errors = slope_errors + np.inf
        edges = self._features.as_typed(slab.operator.mesh.edges)
        path = slab.kinks.smooth_part(taken.path) if slab.kinks else taken.path
        # Once a solution has settled, its higher terms in time are within the noise that the errors allow for.
        noise = NOISE * np.maximum.accumulate(budget.magnitude.max(axis=0))[:, None] / path.shape[3]
        is_felt = (np.abs(path).sum(axis=2) > noise).any(axis=(0, 1))
        path = path[..., : np.flatnonzero(is_felt).max(initial=1) + 1]
        count, beyond = self._cells(slab), estimate.beyond
        states = zip(np.ascontiguousarray(path[:, :count]), errors[:, :count], slope_errors[:, :count], strict=True)
        sheets = [
            Sheet(edges[: count + 1], v, _padded(own, beyond), _padded(slope, beyond / taken.duration))
            for v, own, slope in states
        ]
        return slab.end_time, sheets

    def surfaces(self, start: Start, records: Sequence[Record], kinks: AtomKinks | None) -> list[Sheets] | list[Kinked]:
        """Return the surface of each state, from the `start` through the recorded steps."""
        times = np.array([start.time, *(time for time, _ in records)])
        surfaces = [
            replace(start.corners[state], times=times, sheets=sheets)
            for state, sheets in enumerate(zip(*(sheets for _, sheets in records), strict=True))
        ]
        if not kinks:
            return surfaces
        return [Kinked(surface, kinks.polygon(state), kinks.source) for state, surface in enumerate(surfaces)]

    def _slope_errors(self, slab: Slab, budget: Budget) -> Array:
        change, lower = slab.taken.path.copy(), slab.lower
        change[:, :, : lower.shape[2], : lower.shape[3]] -= lower
        terms = change.shape[3]
        slopes = change.reshape(-1, terms) @ (legendre.derivative(terms).T @ legendre.sampler(terms, terms))
        errors = SAFETY * np.abs(slopes).reshape(*change.shape[:3], -1).sum(axis=2).max(axis=2)
        # The two can agree by chance on one cell, so each takes a third of the error of its neighbours.
        errors[:, 1:] = np.maximum(errors[:, 1:], errors[:, :-1] / 3)
        errors[:, :-1] = np.maximum(errors[:, :-1], errors[:, 1:] / 3)
        rounding = NOISE * terms**2 * budget.magnitude
        return (errors + rounding) / slab.taken.duration + self._tolerance.floor * self._features.jump_rate


def _padded(errors: Array, beyond: float) -> Array:
    """Return the errors with an entry for before the first cell, and one for after the last."""
    return np.concatenate((errors[:1], errors, [max(beyond, errors[-1])]))
