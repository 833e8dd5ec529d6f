"""What is collected along a path: the right side f of the equation, and the value at the ruin level."""

from dataclasses import dataclass

from .penalties import Penalty
from .surplus_function import SurplusFunction


@dataclass(frozen=True)
class Ruin:
    """The `penalty` at ruin, or 1. Ruin comes by a claim, or by creeping through the ruin level."""

    penalty: Penalty | None = None
    by_claim: bool = True
    by_creeping: bool = True

    @property
    def is_plain(self) -> bool:
        """Whether, undiscounted, it gives the probability of ruin."""
        return self.penalty is None and self.by_claim and self.by_creeping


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


Source = Ruin | Accrued | Reward
