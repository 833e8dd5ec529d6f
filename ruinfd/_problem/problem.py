"""Every model and every question becomes a `Problem`. Solvers see nothing else."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from .._base.types import Array
from .ends import Infinite, Robin, UpperEnd
from .sources import Accrued, Ruin, Source, parts_of
from .surplus_function import SurplusFunction
from .terms import Period, Term


@dataclass(frozen=True)
class Killing:
    """The rate at which value is discounted away: `rate`, plus a `function` of the surplus that is 0 or more."""

    rate: float = 0.0
    function: SurplusFunction | None = None

    def __bool__(self) -> bool:
        return self.rate > 0 or self.function is not None


@dataclass(frozen=True)
class Times:
    """The solution is wanted from t = 0 to the `horizon`, and to the tolerance from `earliest` on.

    Without `is_kept`, only that at the horizon is returned. Time passes only where x is below `runs_below`. If there
    are `points`, the tolerance holds at those x alone.
    """

    horizon: float
    earliest: float = 0.0
    is_kept: bool = True
    runs_below: float = math.inf
    points: tuple[float, ...] = ()


@dataclass(frozen=True)
class Schedule:
    """Terms that change with the problem's time. They match its typical terms one by one, and have the same laws.

    They are smooth in time between the `breakpoints`, which lie inside the horizon. If it `is_calendar`, its time runs
    from the start, and the problem's runs back from a horizon: see `Problem.by`.

    With `inflation`, x is in the money of time 0. The terms are too, but the sources and the killing are not.
    """

    terms_at: Callable[[float], tuple[Term, ...]]
    breakpoints: Array
    is_calendar: bool = False
    unwatched: tuple[str, ...] = ()  # remarks on functions in which the search may have missed a breakpoint
    inflation: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Problem:
    """For each source f, the function v of x = u − `ruin_level` ≥ 0 and of the state with

        (killing − L) v = f,      or with `times`:   ∂v/∂t + (killing − L) v = f,   v = any payoff at t = 0.

    L is the sum of the `terms`. Below the ruin level a path has ended, and where it can creep through that level, v
    there is what the source says. In discrete time, exp(killing) − 1 stands for the killing, and t counts periods.
    With a `schedule`, the `terms` are only typical ones, by which grids are laid out.

    `start` is the law of the first state, and `regimes` are other such laws, for which results are wanted by name.
    """

    terms: tuple[Term, ...]
    ruin_level: float = 0.0
    upper: UpperEnd = field(default_factory=Infinite)
    killing: Killing = field(default_factory=Killing)
    sources: tuple[Source, ...] = (Ruin(),)
    times: Times | None = None
    schedule: Schedule | None = None
    start: tuple[float, ...] = (1.0,)
    regimes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    @property
    def states(self) -> int:
        return len(self.start)

    def by(self, times: Times) -> "Problem":
        """For one horizon, with a calendar turned into the time that is left until then."""
        if not (self.schedule and self.schedule.is_calendar):
            return replace(self, times=times)
        (terms_at, dates), horizon = (self.schedule.terms_at, self.schedule.breakpoints), times.horizon
        left = horizon - dates[dates < horizon * (1 - 1e-12)][::-1]
        # What holds at the very instant 0 may differ from what follows, and has no effect.
        schedule = Schedule(
            lambda time: terms_at(max(horizon - time, 1e-12 * horizon)), left, inflation=self.schedule.inflation
        )
        return replace(self, times=times, schedule=schedule)

    def terms_at(self, time: float) -> tuple[Term, ...]:
        return self.schedule.terms_at(time) if self.schedule else self.terms

    def date_at(self, time: float) -> float:
        """The time from the start of a path, when this much is left until the horizon."""
        return self.times.horizon - time if self.times else 0.0

    @property
    def inflation(self) -> float:
        return self.schedule.inflation if self.schedule else 0.0

    @property
    def is_about_ruin(self) -> bool:
        """Whether nothing is collected but at ruin, so that without ruin the solution is 0."""
        sources = parts_of(self.sources)
        while any(isinstance(source, Accrued) for source in sources):
            sources = [
                part for each in sources for part in (parts_of([each.of]) if isinstance(each, Accrued) else [each])
            ]
        is_free = not (isinstance(self.upper, Robin) and self.upper.equals)
        return is_free and all(isinstance(source, Ruin) for source in sources)

    @property
    def is_reflected(self) -> bool:
        """Whether the surplus is held at the upper end."""
        return isinstance(self.upper, Robin) and not self.upper.of_value

    @property
    def unwatched(self) -> tuple[str, ...]:
        """The remarks from searches that were made before the solve."""
        return self.schedule.unwatched if self.schedule else ()

    @property
    def runs_below(self) -> float:
        return self.times.runs_below if self.times else math.inf

    @property
    def period(self) -> Period | None:
        """The one term of a problem in discrete time."""
        return self.terms[0] if isinstance(self.terms[0], Period) else None
