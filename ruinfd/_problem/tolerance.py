"""How accurate a solution must be."""

import math
from dataclasses import dataclass, replace

from .._base.errors import number
from .._base.types import Array

DEFAULT_RTOL = 1e-6
DEFAULT_ATOL = 1e-10
ROUGH_ATOL = 1e-4  # what bounds on a step function, or nodes that follow kinks, reach in about a second


@dataclass(frozen=True)
class Tolerance:
    """An error of atol + rtol·|value|. If it `is_optional`, a looser one would do, and it is worth less work."""

    rtol: float
    atol: float
    is_default: bool = False  # The user gave neither rtol nor atol.
    is_optional: bool = False

    @classmethod
    def of(cls, rtol: float | None, atol: float | None) -> "Tolerance":
        if rtol is None and atol is None:
            return cls(DEFAULT_RTOL, DEFAULT_ATOL, True)
        rtol = DEFAULT_RTOL if rtol is None else number("rtol", rtol, at_least=0)
        atol = DEFAULT_ATOL if atol is None else number("atol", atol, at_least=0)
        if rtol == atol == 0:
            raise ValueError("rtol and atol are both 0; make at least one of them positive")
        return cls(rtol, atol)

    @property
    def floor(self) -> float:
        """atol, but never 0: values below this are lost to underflow in any case."""
        return max(self.atol, 1e-280)

    @property
    def relative(self) -> float:
        """`allowed` is `floor` times 1 + this × the size."""
        return self.rtol / self.floor

    def allowed(self, size: Array) -> Array:
        return self.floor + self.rtol * size

    def rough(self, size: float = 1.0) -> "Tolerance":
        """The aim in place of a default, for a solution of about this `size` that has steps."""
        return replace(self, atol=ROUGH_ATOL * 10 ** max(0, math.ceil(math.log10(size) - 1e-9)))

    def widened(self, ratio: float) -> "Tolerance":
        """The tolerance times at least this `ratio`, in round numbers."""
        return replace(self, rtol=rounded_up(self.rtol * ratio), atol=rounded_up(self.atol * ratio))


def rounded_up(value: float) -> float:
    """The least number of one digit that is at least the value, but for rounding."""
    if not 0 < value < math.inf:
        return value
    exponent = math.floor(math.log10(value))
    return float(f"{math.ceil(value / 10.0**exponent * (1 - 1e-12))}e{exponent}")
