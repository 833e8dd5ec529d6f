"""The one way into the solvers: a table of routes, each with the traits of the problems that it is right for."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from .._base.errors import OutOfReach
from .._problem.far_field import FarField
from .._problem.features import Features
from .._problem.problem import Problem
from .._problem.thinning import thinned
from .._problem.tolerance import DEFAULT_ATOL, Tolerance
from .._problem.traits import traits
from .adaptivity.loosening import concluded, ratio_to
from .solution import Solution, Status
from .task import Task


class Route(NamedTuple):
    """It is tried for a problem that has the traits that it `needs`, and no others than it `accepts`.

    `function`, in the package of that name here, gives a solution, or None if it declines.
    """

    package: str
    function: str
    needs: frozenset[str]
    accepts: frozenset[str]

    def takes(self, found: frozenset[str]) -> bool:
        return self.needs <= found <= self.needs | self.accepts

    def __call__(self, task: Task) -> Solution | None:
        # Each solver is loaded when it is first needed, so that the command starts quickly.
        function: Callable[[Task], Solution | None] = getattr(
            import_module(f"..{self.package}", __name__), self.function
        )
        return function(task)


def _names(text: str) -> frozenset[str]:
    return frozenset(name.strip() for name in text.split(","))


_RUIN = _names("Ruin, Problem.ruin_level")
_AT_RUIN = _RUIN | _names("Ruin.penalty, Ruin.by_claim, Ruin.by_creeping")
_MOMENTS = _names("Accrued, Accrued.factor, several sources")
_TIMES = _names("Times.earliest, Times.is_kept")
_SCHEDULE = _names("Schedule, Schedule.unwatched, Schedule.inflation")
_BARRIER = _names("Robin, Robin.surplus")
_CLASSICAL = _names("Local, Claims")
_ONE_STATE = _CLASSICAL | _names("Local.breakpoints, Local.functions")
_STATES = _names("Problem.start, Problem.regimes, Switch, Claims.after")
_STATES |= {f"{term}.state" for term in ("Local", "Claims", "Gains", "Switch")}
_VALUES = _names("Killing.rate, Reward, Reward.rate, Robin.of_value, Robin.of_slope, Robin.equals, Total, Prize")
_BY_PERIOD = _AT_RUIN | _VALUES | _names("Period.returns, Killing.function, Robin")
_NO_VARIANCE = _AT_RUIN | _ONE_STATE | _STATES | _BARRIER | _VALUES | _names("Gains, several Claims, Jump, Jump.state")
_GENERAL = _NO_VARIANCE | _names("Killing.function, Claims.stretches")
_BY_A_HORIZON = _TIMES | _SCHEDULE | _names("Payoff, Ruin.power")
_ON_A_MESH = _GENERAL | _BY_A_HORIZON | _names("Times.runs_below, Times.points")

# In order. docs/architecture.md gives the measured reason for each.
ROUTES = (
    Route("discrete", "by_periods", _names("Period, Times"), _BY_PERIOD | _TIMES | _names("Ruin.power, Payoff")),
    Route("discrete", "ultimately", _names("Period"), _BY_PERIOD | _MOMENTS),
    Route("stationary", "ultimately", _names("Local"), _GENERAL | _MOMENTS),
    Route(
        "transient",
        "by_horizons",
        _names("Times, Schedule.is_calendar"),
        _GENERAL | _TIMES | _SCHEDULE | _names("Payoff"),
    ),
    Route("transient", "without_ruin", _names("Times"), _ON_A_MESH),
    Route(
        "transient", "on_own_clock", _names("Times, Schedule"), _AT_RUIN | _ONE_STATE | _BARRIER | _TIMES | _SCHEDULE
    ),
    Route("transient", "in_moving_frame", _names("Times"), _RUIN | _ONE_STATE | _BARRIER | _TIMES | _SCHEDULE),
    Route("transient", "on_short_lattice", _names("Times, Claims"), _RUIN | _CLASSICAL | _TIMES),
    Route("transient", "on_mesh_briefly", _names("Times"), _NO_VARIANCE | _BY_A_HORIZON),
    Route("transient", "on_long_lattice", _names("Times, Claims"), _RUIN | _CLASSICAL | _TIMES),
    Route("transient", "on_moving_nodes", _names("Times"), _NO_VARIANCE | _BY_A_HORIZON),
    Route("transient", "on_mesh", _names("Times"), _ON_A_MESH),
)


def solve(problem: Problem, tolerance: Tolerance, on_one_mesh: bool = False) -> Solution:
    """The first solution that meets the tolerance, or else the best. Its status says which.

    With `on_one_mesh`, a method is chosen that a fixed grid can repeat. Raises `OutOfReach` if nothing is found, and
    `ValueError` for a problem that no route takes.
    """
    if problem.times:
        problem = thinned(problem if problem.times.is_kept else problem.by(problem.times))
    task, found = Task(problem, tolerance, on_one_mesh, solve), traits(problem)
    earliest, missed, obstacle = problem.times.earliest if problem.times else 0.0, list[Solution](), None
    for route in ROUTES:
        try:
            solution = route(task) if route.takes(found) else None
        except OutOfReach as failure:
            solution, obstacle = None, failure
        if solution and solution.status is not Status.MISSED:
            return concluded(solution, tolerance, earliest)
        missed += [solution] if solution else []
    if len(missed) > 1:
        missed.sort(key=lambda each: ratio_to(tolerance.rough() if tolerance.is_default else tolerance, each, earliest))
    if missed:
        return concluded(missed[0], tolerance, earliest)
    raise obstacle or _refusal(found)


def _refusal(found: frozenset[str]) -> ValueError:
    """The error that names what the nearest route does not accept."""
    extra = [found - route.needs - route.accepts for route in ROUTES if route.needs <= found]
    names = min(filter(None, extra), key=lambda each: ("Period" in each, len(each)), default=found)
    return ValueError(f"no solver takes this problem, because of its {', '.join(sorted(names))}")


def ruin_is_certain(problem: Problem) -> bool:
    """Whether a problem has no horizon and no discount, and ruin is certain in it. It takes no solve."""
    if problem.times or problem.killing:
        return False
    if problem.period:
        from .discrete.period import PeriodMap  # Each solver is loaded when it is first needed.

        return bool(PeriodMap(problem.period, problem.ruin_level).certain_ruin())
    return bool(FarField(Features(problem, DEFAULT_ATOL)).certain_ruin())
