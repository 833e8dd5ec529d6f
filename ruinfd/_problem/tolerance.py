"""How accurate a solution must be, and the one rule for when a default gives way."""

import enum
import math
from dataclasses import dataclass, replace

from .._base.errors import number
from .._base.types import Array

DEFAULT_RTOL = 1e-6
DEFAULT_ATOL = 1e-10
ROUGH_ATOL = 1e-4  # what bounds on a step function, or nodes that follow kinks, reach in about a second
_HORIZON_SLACK = 1e3  # Three digits, rtol 1e-3 and atol 1e-7, take seconds where a few claims leave sharp kinks.


class Regularity(enum.Enum):
    """What is known beforehand of a solution."""

    SMOOTH = "the default is met, or the solve fails"
    FADING_KINKS = "the default is tried; if that costs too much, rtol and atol grow together"
    KINKS = "the default is tried; if that costs too much, atol becomes ROUGH_ATOL"
    STEPS = "the default is hopeless, so atol is ROUGH_ATOL at once"


@dataclass(frozen=True)
class Tolerance:
    """An error of atol + rtol·|value|. A solver may stop `slack` times above that, if going on would cost too much."""

    rtol: float
    atol: float
    is_default: bool = False  # The user gave neither rtol nor atol.
    slack: float = 1.0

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

    def aims(self, regularity: Regularity, size: float = 1.0) -> list["Tolerance"]:
        """What to try in turn, for a solution of about this `size`. A tolerance that the user gave is the only aim."""
        if not self.is_default or regularity is Regularity.SMOOTH:
            return [self]
        if regularity is Regularity.FADING_KINKS:
            return [replace(self, slack=_HORIZON_SLACK)]
        rough = replace(self, atol=ROUGH_ATOL * 10 ** max(0, math.ceil(math.log10(size) - 1e-9)))
        return [rough] if regularity is Regularity.STEPS else [replace(self, slack=math.inf), rough]

    def widened(self, ratio: float) -> "Tolerance":
        """By the least power of 10 that is at least `ratio`."""
        factor = 10 ** math.ceil(math.log10(ratio))
        return replace(self, rtol=float(f"{self.rtol * factor:.12g}"), atol=float(f"{self.atol * factor:.12g}"))

    @property
    def remark(self) -> str:
        """What a result says if the default was loosened for it."""
        if not (self.is_default and self.atol > DEFAULT_ATOL):
            return ""
        return f"the default tolerance was loosened to atol {self.atol:g}, for the kinks or steps of this model"
