"""The level at which each time step is taken."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Mask
from ..._numerics.polynomials import legendre
from ..._problem.tolerance import Tolerance
from ..adaptivity.atom_kinks import AtomKinks
from ..adaptivity.budget import measure
from .stepper import Step, Stepper

# Time need not be more accurate than space: on a cell, this share of its own indicator or of the worst will do.
_OF_OWN_INDICATOR, _OF_WORST_INDICATOR = 0.3, 0.01
_GAIN = 300.0  # A level gains at most about this factor, so a step with as much to spare lets the next start lower.


class Taken(NamedTuple):
    """A step that was made. `error` is what it adds on each cell, in units of the tolerance, or 0 if not measured."""

    step: Step
    duration: float
    level: int
    path: Array
    error: Array

    @property
    def end(self) -> Array:
        return self.path.sum(axis=-1)


def at_times(path: Array, count: int) -> Array:
    """Return the values at Chebyshev points in time, from the coefficients along the last axis."""
    terms = path.shape[-1]
    if terms == 1:
        return path
    return (path.reshape(-1, terms) @ legendre.sampler(terms, count)).reshape(*path.shape[:-1], count)


def time_samples(path: Array) -> int:
    """Return how many times find the peak of a polynomial of that degree within a factor of 2, as `SAFETY` allows."""
    return 3 * path.shape[-1] // 2 + 2


class Controller:
    """Takes one step after another, each at the lowest level that adds at most this `share` of the tolerance.

    Only the `required` cells count. Terms in x from `rough_from` on show how well the mesh holds the solution, less
    any `kinks`.
    """

    def __init__(
        self,
        stepper: Stepper,
        tolerance: Tolerance,
        share: float,
        required: Mask,
        rough_from: int,
        kinks: AtomKinks | None = None,
    ) -> None:
        self._stepper, self._tolerance, self._share, self._required = stepper, tolerance, share, required
        self._rough_from, self._kinks = rough_from, kinks
        self._level, self._top = stepper.first_level, len(stepper.degrees) - 1

    def unmeasured(self, start: Array, time: float, duration: float) -> Taken:
        """Return the end of a step at the top level."""
        step = self._stepper.begin(start, time, duration, self._top)
        return Taken(step, duration, self._top, step.end(self._top), np.zeros(start.shape[:2]))

    def measured(self, start: Array, time: float, duration: float, throughout: bool) -> Taken:
        """Return a step at whose end, or `throughout` which, the level below would do; or else one at the top level."""
        step = self._stepper.begin(start, time, duration, self._level)
        solution = step.path if throughout else step.end
        lower = solution(self._level - 1)
        for level in range(self._level, self._top + 1):
            higher = solution(level)
            error, ratio = self._compared(lower, higher)
            if ratio <= 1:
                break
            lower = higher
        self._level = max(1, level - int(-math.log(min(ratio, 1.0) + 1e-300, _GAIN)))
        return Taken(step, duration, level, higher, error)

    def _compared(self, lower: Array, higher: Array) -> tuple[Array, float]:
        """Return the error of the lower level on each cell, and its worst ratio to what a step may add."""
        count = time_samples(higher)
        lower, higher = at_times(lower, count), at_times(higher, count)
        if self._kinks:
            lower, higher = self._kinks.comparable(lower), self._kinks.comparable(higher)
        measures = measure(lower, higher, self._tolerance, self._rough_from)
        error, indicator = measures.error * self._required, measures.indicator * self._required
        least = max(self._share, _OF_WORST_INDICATOR * indicator.max())
        return error, float((error / np.maximum(_OF_OWN_INDICATOR * indicator, least)).max())
