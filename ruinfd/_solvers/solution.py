"""What a solver returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .._problem.tolerance import Tolerance
from .._schemes.grid import Grid

# An interpolant for each of the problem's sources, and within that for each state.
Functions = list[list[Any]]


class Verdict(NamedTuple):
    """The worst `ratio` of error to tolerance, that error, its distance above the ruin level, and its obstacle."""

    ratio: float = 0.0
    error: float = 0.0
    where: float | None = None
    obstacle: str = ""


@dataclass(frozen=True, kw_only=True)
class Solution:
    """`method` says what ran. `on_grid` solves the same problem on a fixed grid, with no error estimate."""

    functions: Functions
    method: str
    tolerance: Tolerance
    verdict: Verdict = field(default_factory=Verdict)
    note: str = ""
    on_grid: Callable[[Grid], "Solution"] | None = None

    def hindered(self, obstacle: str) -> "Solution":
        return replace(self, verdict=self.verdict._replace(obstacle=obstacle))

    def arranged(self, arrange: Callable[[Functions], Functions]) -> "Solution":
        """With the functions in another arrangement, on any fixed grid too."""
        on_grid = self.on_grid
        return replace(
            self, functions=arrange(self.functions), on_grid=on_grid and (lambda grid: on_grid(grid).arranged(arrange))
        )

    def judged_by(self, tolerance: Tolerance) -> "Solution":
        """Against another tolerance. The ratio is a bound, and exact if the two are proportional."""
        tighter = max(self.tolerance.floor / tolerance.floor, self.tolerance.rtol / max(tolerance.rtol, 1e-300))
        return replace(self, tolerance=tolerance, verdict=self.verdict._replace(ratio=self.verdict.ratio * tighter))


NO_RUIN = "ruin is impossible: there are no claims, and the surplus cannot pass the ruin level by itself"
