"""One step of  ∂v/∂t = (L − killing) v + f  on one mesh, as accurately as asked. It knows nothing of step sizes."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._base.types import Array
from ..._numerics.linalg.krylov import Krylov
from ..._problem.sides import RightSide
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.operator import Galerkin, Operator
from ..._schemes.galerkin.resolvent import Resolvent, describe_method, seconds_to_solve
from .laguerre import LaguerreStepper
from .radau import RadauStepper

# Ahead of a front a solution underflows, and such numbers slow the processor tenfold. This share of its largest change
# is added everywhere to keep it clear of them, far below what a Krylov space resolves.
_AFLOAT = 1e-100


class Step(Protocol):
    """From one start, over one duration. Each level is more accurate than the last, which therefore measures it."""

    resolvent: Resolvent  # the last that was used

    def path(self, level: int) -> Array:
        """Legendre coefficients in time, along a new last axis."""

    def end(self, level: int) -> Array:
        """The same for the step's end alone, with one term in time. The path need not be resolved for it."""

    def seconds(self) -> float:
        """The work done since this was last asked."""


class Stepper(Protocol):
    degrees: tuple[int, ...]  # in time, of each level
    first_level: int  # the one to try first
    resolvent: Resolvent  # the last that was used

    @property
    def method(self) -> str:
        """What has run, for a result's `info`."""

    def begin(self, start: Array, time: float, duration: float, level: int) -> Step:
        """`level` is the one that will probably be needed."""


def stepper_for(
    scheme: Galerkin, operator: Operator, side: RightSide, tolerance: Tolerance, weights: Array | None = None
) -> Stepper:
    problem = scheme.features.problem
    if side.creeping_at or (problem.inflation and problem.killing.function):  # These change at every instant.
        return RadauStepper(scheme, operator, side, tolerance.allowed)
    if problem.schedule:
        return ScheduledStepper(scheme, operator, side, tolerance.allowed, weights)
    if (times := problem.times) and times.points:
        return LaguerreStepper(operator, side)
    return KrylovStepper(operator, side, weights)


class KrylovStepper:
    """For an operator and a source that do not change. A step may be long however stiff L is.

    A Krylov space spreads its error evenly, in the norm with these `weights` on the cells.
    """

    # Each space is a third larger than the last, which gains about two digits. Beyond 46, two steps are cheaper.
    degrees: tuple[int, ...] = (4, 6, 9, 13, 18, 25, 34, 46)
    first_level = 5
    _SHIFT = 0.7  # times degree/duration: the shift for which a space of that size converges fastest, as measured

    def __init__(self, operator: Operator, side: RightSide, weights: Array | None = None) -> None:
        self._operator, self._side, self._source = operator, side, side.project(operator, [])
        self._shift, self._weights = 0.0, weights

    @property
    def method(self) -> str:
        return f"{describe_method(self.resolvent)}, with Krylov time steps"

    def begin(self, start: Array, time: float, duration: float, level: int) -> "KrylovStep":
        return self.begin_with(start, duration, self.degrees[level])

    def begin_with(self, start: Array, duration: float, size: int) -> "KrylovStep":
        shift = self._SHIFT * size / duration
        if not 0.8 < self._shift / shift < 1.25:  # Any shift nearby will do, and its factors are there.
            self._shift, self.resolvent = shift, Resolvent(self._operator, shift)
        source = self._source + self._shift * self._operator.timed(start)
        change = self.resolvent.solve(source, self._side.creeping, self._side.datum) - start
        change[..., 0] += _AFLOAT * np.abs(change).max()
        space = Krylov(self.resolvent.homogeneous(), change, self.degrees[-1], self._weights)
        return KrylovStep(self.resolvent, self._shift, start, space, duration)


class ScheduledStepper(RadauStepper):
    """Radau steps, but for a Krylov step wherever the terms stand still, as within a season."""

    _MOMENTS = (0.4873, 1e-9, 0.2291, 0.7159, 1 - 1e-9)  # of a step, at which that is tested; no simple fractions

    def __init__(
        self,
        scheme: Galerkin,
        operator: Operator,
        side: RightSide,
        allowed: Callable[[Array], Array],
        weights: Array | None,
    ) -> None:
        super().__init__(scheme, operator, side, allowed)
        self._weights = weights

    def begin(self, start: Array, time: float, duration: float, level: int) -> Step:
        first, *others = (time + duration * share for share in self._MOMENTS)
        operator = self.scheme.at(self.operator, first)
        if not all(_are_alike(operator, self.scheme.at(self.operator, other)) for other in others):
            return super().begin(start, time, duration, level)
        krylov = KrylovStepper(operator, self.side, self._weights)
        step = krylov.begin_with(start, duration, krylov.degrees[level - len(self.degrees)])
        self.resolvent, step.offset = krylov.resolvent, len(krylov.degrees) - len(self.degrees)
        return step


def _are_alike(one: Operator, other: Operator) -> bool:
    terms = zip((*one.claims, *one.others), (*other.claims, *other.others), strict=True)
    stencils = zip(one.stencils, other.stencils, strict=True)
    return all(a[0] == b[0] for a, b in terms) and all(np.allclose(a.own, b.own, 1e-13, 0.0) for a, b in stencils)


class KrylovStep:
    offset = 0  # The levels that are asked for are so many below the stepper's own.

    def __init__(self, resolvent: Resolvent, shift: float, start: Array, space: Krylov, duration: float) -> None:
        self.resolvent, self._shift, self._start, self._duration = resolvent, shift, start, duration
        self._space = space
        self._counted = -3  # for the factors and the first solve

    def path(self, level: int) -> Array:
        size = KrylovStepper.degrees[level + self.offset]
        return self.collocated(size, size)

    def collocated(self, size: int, stages: int) -> Array:
        path = self._space.evolve(self._shift, self._duration, size, stages)
        path[..., 0] += self._start
        return path

    def end(self, level: int) -> Array:
        return (
            self._start + self._space.advance(self._shift, self._duration, KrylovStepper.degrees[level + self.offset])
        )[..., None]

    def seconds(self) -> float:
        solves, self._counted = self._space.size - self._counted, self._space.size
        return seconds_to_solve(self.resolvent, solves)
