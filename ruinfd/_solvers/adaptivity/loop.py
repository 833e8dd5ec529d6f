"""Solve, estimate, mark and refine, until the tolerance holds or is known to be out of reach."""

import math
from typing import Protocol, TypeVar

from ..._base.errors import OutOfReach
from ..._problem.tolerance import Tolerance
from ..solution import Solution, Status
from .loosening import if_useful

Resolution = TypeVar("Resolution")
Solved = TypeVar("Solved")
Marks = TypeVar("Marks")

# Work is counted, and then stated in seconds of an ordinary core. So the same call always stops at the same place.
MOST_SECONDS = 60.0  # for a tolerance that the convergence so far promises to meet
PATIENCE = 8.0  # for one that it does not
OPTIONAL_SECONDS = 5.0  # for a default, once a looser one would do
_OPTIONAL_PATIENCE = 2.5  # Before this the attempts are too coarse to tell the rate of convergence.
_USEFUL_SECONDS = 8.0  # for any other default, once there is a result of use
_NEAR = 4.0  # A default that is missed by less than this factor is worth no more than that patience.
_WORTH_A_LOOK = 0.5  # seconds, beside which it costs little to sample a result for that
_OVERRUN = 1.25  # A forecast may be far out, so an attempt is broken off at this multiple of what was allowed.
_LEAST_SHARE = 0.6  # of the work expected: shorter time steps may each cost less.
_MOST_ATTEMPTS = 60
TOO_COSTLY = "a finer solve would take too long: the solution has kinks or steep fronts"


class Effort:
    """The work done so far, and a forecast of the rest from how the last two attempts differed.

    If that comes to more than `most` seconds, a method gives up once it has used its `patience`. One that `settles`
    does so sooner if it has a result that is of use.
    """

    def __init__(self, most: float = MOST_SECONDS, patience: float = PATIENCE, settles: bool = True) -> None:
        self.spent, self._most, self._patience, self._settles = 0.0, most, patience, settles
        self._limit = MOST_SECONDS
        self._ends: list[tuple[float, float]] = [(0.0, math.inf)]  # the work spent and the ratio, after each attempt

    def spend(self, seconds: float) -> None:
        self.spent += seconds
        self.expect(0.0)

    def expect(self, seconds: float) -> None:
        """Raises `OutOfReach` if work of about this size would pass the limit."""
        if self.spent + _LEAST_SHARE * seconds > self._limit:
            raise OutOfReach(TOO_COSTLY)

    def review(self, ratio: float, best: Solution, is_optional: bool) -> None:
        """After an attempt that missed by this `ratio`. Raises `OutOfReach` if another is not worth its cost."""
        self._ends.append((self.spent, ratio))
        if len(self._ends) > _MOST_ATTEMPTS:
            raise OutOfReach("finer grids have stopped helping")
        most, patience = self._most, self._patience
        if is_optional:
            most, patience = min(most, OPTIONAL_SECONDS), min(patience, _OPTIONAL_PATIENCE)
        if self._settles and self.spent > _WORTH_A_LOOK and if_useful(best, 0.0).status is not Status.MISSED:
            worth = _OPTIONAL_PATIENCE if best.verdict.ratio < _NEAR else _USEFUL_SECONDS
            most, patience = min(most, worth), min(patience, worth, _USEFUL_SECONDS / 2)
        self._limit = min(max(_OVERRUN * most, _OPTIONAL_PATIENCE), MOST_SECONDS)
        if len(self._ends) < 3:
            if 2 * self.spent > self._limit:
                raise OutOfReach(TOO_COSTLY)
            return
        (start, _), (middle, earlier), _ = self._ends[-3:]
        cost = self.spent - middle
        growth = min(max(cost / max(middle - start, 1e-9), 1.5), 8.0)
        gain = math.log(max(earlier / ratio, 1.1))  # Less than that is no progress, and the forecast is huge.
        attempts = min(max(math.log(ratio) / gain, 1.0), 100.0)
        if self.spent + cost * growth > patience and self.spent + cost * growth**attempts > most:
            raise OutOfReach(TOO_COSTLY)


class Method(Protocol[Resolution, Solved, Marks]):
    """A way to solve one problem. A resolution is what can be refined: a mesh, a lattice's step, time steps."""

    tolerance: Tolerance
    effort: Effort

    def first(self) -> Resolution: ...

    def solve(self, resolution: Resolution, /) -> Solved: ...

    def estimate(self, resolution: Resolution, solved: Solved, /) -> tuple[Solution, Marks]:
        """The solution with its errors, and what `refine` needs to know of where they arise."""

    def refine(self, resolution: Resolution, marks: Marks, /) -> Resolution:
        """Raises `OutOfReach` if there is nothing finer to try."""


def adapt(method: Method[Resolution, Solved, Marks]) -> Solution:
    """The first solution that meets the tolerance, or else the best, with what was in the way.

    Raises `OutOfReach` only if not even the first attempt can be made.
    """
    resolution, best = method.first(), None
    try:
        while True:
            solution, marks = method.estimate(resolution, method.solve(resolution))
            if solution.verdict.ratio <= 1:
                return solution
            if best is None or solution.verdict.ratio < best.verdict.ratio:
                best = solution
            if solution.verdict.obstacle:
                raise OutOfReach(solution.verdict.obstacle)
            method.effort.review(solution.verdict.ratio, best, method.tolerance.is_optional)
            resolution = method.refine(resolution, marks)
    except OutOfReach as obstacle:
        if best is None:
            raise
        return best.hindered(str(obstacle))
