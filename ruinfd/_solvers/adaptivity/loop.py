"""Solve, estimate, mark and refine, until the tolerance holds or is known to be out of reach."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, TypeVar

from ..._base.errors import OutOfReach
from ..._problem.tolerance import ROUGH_ATOL, Regularity, Tolerance
from ..solution import Solution

Resolution = TypeVar("Resolution")
Solved = TypeVar("Solved")
Marks = TypeVar("Marks")

# Work is counted, and then stated in seconds of an ordinary core. So the same call always stops at the same place.
_MOST_SECONDS = 60.0  # for a tolerance that the convergence so far promises to meet
_PATIENCE = 8.0  # for one that it does not
_OPTIONAL_SECONDS = 5.0  # for a default, once a looser one would do
_OPTIONAL_PATIENCE = 2.5  # Before this the attempts are too coarse to tell the rate of convergence.
_QUICKENING = 30  # Time steps grow as kinks fade.
_MOST_ATTEMPTS = 60
_TOO_COSTLY = "a finer solve would take too long: the solution has kinks or steep fronts"


class Effort:
    """The work done so far, and a forecast of the rest from how the last two attempts differed.

    If that comes to more than `most` seconds, a method gives up once it has used its `patience`.
    """

    def __init__(self, most: float = _MOST_SECONDS, patience: float = _PATIENCE) -> None:
        self.spent, self._most, self._patience = 0.0, most, patience
        self._ends: list[tuple[float, float]] = [(0.0, math.inf)]  # the work spent and the ratio, after each attempt

    def spend(self, seconds: float) -> None:
        self.spent += seconds
        if self.spent > _MOST_SECONDS:
            raise OutOfReach(_TOO_COSTLY)

    def foresee(self, seconds: float, slack: float) -> None:
        """Within an attempt, the rest of which would take so long at its present pace. That pace tends to quicken."""
        is_hopeless = self.spent + seconds / _QUICKENING > _MOST_SECONDS
        if self.spent > _PATIENCE and (is_hopeless or slack == math.inf):
            raise OutOfReach(_TOO_COSTLY)

    def review(self, ratio: float, slack: float) -> None:
        """After an attempt that missed by this `ratio`. Raises `OutOfReach` if another is not worth its cost."""
        self._ends.append((self.spent, ratio))
        if len(self._ends) > _MOST_ATTEMPTS:
            raise OutOfReach("finer grids have stopped helping")
        if len(self._ends) < 3:
            return
        (start, _), (middle, earlier), _ = self._ends[-3:]
        cost = self.spent - middle
        growth = min(max(cost / max(middle - start, 1e-9), 1.5), 8.0)
        gain = math.log(max(earlier / ratio, 1.1))  # Less than that is no progress, and the forecast is huge.
        goal, most, patience = slack, self._most, self._patience
        if ratio <= slack:
            goal, most, patience = 1.0, _OPTIONAL_SECONDS, _OPTIONAL_PATIENCE
        attempts = min(max(math.log(ratio / goal) / gain, 1.0), 100.0)
        if self.spent + cost * growth > patience and self.spent + cost * growth**attempts > most:
            raise OutOfReach(_TOO_COSTLY)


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
            method.effort.review(solution.verdict.ratio, method.tolerance.slack)
            resolution = method.refine(resolution, marks)
    except OutOfReach as obstacle:
        if best is None:
            raise
        return best.hindered(str(obstacle))


def within(
    tolerance: Tolerance, regularity: Regularity, solve: Callable[[Tolerance], Solution], size: float = 1.0
) -> Solution:
    """The solution for the first of the tolerance's aims that is met. Its `tolerance` is that aim."""
    *optional, last = tolerance.aims(regularity, size)
    for aim in optional:
        try:
            solution = solve(aim)
        except OutOfReach:
            continue
        if solution.verdict.ratio <= 1:
            return solution
    try:
        solution = solve(last)
    except OutOfReach as obstacle:
        return _second_best(last, solve, obstacle)
    if 1 < solution.verdict.ratio <= last.slack:
        return solution.judged_by(last.widened(solution.verdict.ratio))
    return solution


def _second_best(tolerance: Tolerance, solve: Callable[[Tolerance], Solution], obstacle: OutOfReach) -> Solution:
    """A solution that misses the tolerance, in place of an attempt that could not be finished."""
    for atol in (ROUGH_ATOL, 100 * ROUGH_ATOL):
        if atol > 3 * tolerance.atol:
            with suppress(OutOfReach):
                return solve(replace(tolerance, atol=atol)).judged_by(tolerance).hindered(str(obstacle))
    raise obstacle
