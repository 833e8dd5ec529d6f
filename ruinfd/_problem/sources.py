"""What is collected along a path: the right side f of the equation, and the value at the ruin level."""

from collections.abc import Iterable
from dataclasses import dataclass

from .penalties import Penalty
from .surplus_function import SurplusFunction


@dataclass(frozen=True)
class Ruin:
    """The `penalty` at ruin, or 1. Ruin comes by a claim, or by creeping through the ruin level.

    With a horizon, it is multiplied by the time of ruin to this `power`.
    """

    penalty: Penalty | None = None
    by_claim: bool = True
    by_creeping: bool = True
    power: int = 0

    @property
    def is_plain(self) -> bool:
        """Whether, undiscounted, it gives the probability of ruin."""
        return self.penalty is None and self.by_claim and self.by_creeping and not self.power


@dataclass(frozen=True)
class Accrued:
    """`factor` times the solution for another source, for each unit of time.

    The Laplace transform of T solves (δ − L) v = f. So E[Tⁿ; T < ∞], its n-th derivative in −δ at 0, has n times the
    moment before it as its source.
    """

    of: "Source"
    factor: float = 1.0


@dataclass(frozen=True)
class Reward:
    """A `rate` for each unit of time, by the surplus. Without one, only what the upper end gives is collected."""

    rate: SurplusFunction | None = None


@dataclass(frozen=True)
class Payoff:
    """A `function` of the surplus at the horizon, which is the solution at t = 0."""

    function: SurplusFunction


@dataclass(frozen=True)
class Prize:
    """A `function` of the surplus at or beyond the upper end, whose condition holds its value at the end itself."""

    function: SurplusFunction


Part = Ruin | Reward | Payoff | Prize


@dataclass(frozen=True)
class Total:
    """The sum of some `parts`, at most one of each kind."""

    parts: tuple[Part, ...]


Source = Ruin | Accrued | Reward | Total


def parts_of(sources: Iterable[Source]) -> list[Part | Accrued]:
    """Return the sources, with its parts in place of each total."""
    return [part for source in sources for part in (source.parts if isinstance(source, Total) else (source,))]
