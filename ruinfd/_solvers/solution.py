"""What a solver returns."""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._numerics.interpolants.in_time import InTime
from .._numerics.interpolants.piecewise import Piecewise
from .._problem.tolerance import Tolerance
from .._schemes.grid import Grid

NO_RUIN = "ruin is impossible: there are no claims, and the surplus cannot pass the ruin level by itself"

# An interpolant for each of the problem's sources, and within that for each state.
Functions = Sequence[Sequence[Piecewise | InTime]]


class Status(enum.Enum):
    """How a solution stands to the tolerance that was asked for."""

    EXACT = "it is known without a solve"
    MET = "it meets the tolerance"
    LOOSENED = "it misses a default, and its own tolerance says what it reached"
    MISSED = "it misses the tolerance, and its verdict says why"


class Verdict(NamedTuple):
    """The worst `ratio` of error to tolerance, that error, its distance above the ruin level, and its obstacle."""

    ratio: float = 0.0
    error: float = 0.0
    where: float | None = None
    obstacle: str = ""


@dataclass(frozen=True, kw_only=True)
class Solution:
    """`method` says what ran, `reason` why nothing had to, and `note` what else a user should know.

    The tolerance holds from the time `earliest` on, if that is later than was asked for. `on_grid` solves the same
    problem on a fixed grid, with no error estimate.
    """

    functions: Functions
    method: str
    tolerance: Tolerance
    verdict: Verdict = field(default_factory=Verdict)
    reason: str = ""
    note: str = ""
    is_loosened: bool = False
    earliest: float = 0.0
    steps: Sequence[tuple[float, float]] = ()  # of a surface: the end of each, and its ratio of error to tolerance
    on_grid: Callable[[Grid], "Solution"] | None = None

    @property
    def status(self) -> Status:
        if self.reason:
            return Status.EXACT
        if not self.verdict.ratio <= 1:
            return Status.MISSED
        return Status.LOOSENED if self.is_loosened else Status.MET

    @property
    def curves(self) -> list[Piecewise]:
        """The first source's function for each state, of a problem whose result is no surface."""
        return [each for each in self.functions[0] if isinstance(each, Piecewise)]

    @property
    def all_curves(self) -> list[Piecewise]:
        """The same for every source in turn."""
        return [each for states in self.functions for each in states if isinstance(each, Piecewise)]

    def hindered(self, obstacle: str) -> "Solution":
        """The solution with this obstacle in its verdict."""
        return replace(self, verdict=self.verdict._replace(obstacle=obstacle))

    def arranged(self, arrange: Callable[[Functions], Functions]) -> "Solution":
        """The solution with its functions in another arrangement, on any fixed grid too."""
        on_grid = self.on_grid
        return replace(
            self, functions=arrange(self.functions), on_grid=on_grid and (lambda grid: on_grid(grid).arranged(arrange))
        )

    def judged_by(self, tolerance: Tolerance) -> "Solution":
        """The solution against another tolerance. The ratio is a bound, and exact if the two are proportional."""
        tighter = max(self.tolerance.floor / tolerance.floor, self.tolerance.rtol / max(tolerance.rtol, 1e-300))
        verdict = self.verdict._replace(ratio=self.verdict.ratio * tighter)
        steps = [(end, ratio * tighter) for end, ratio in self.steps]
        return replace(self, tolerance=tolerance, verdict=verdict, steps=steps)
