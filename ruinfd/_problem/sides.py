"""A source made ready for a grid: it can be projected onto any cells, and knows its size and its kinks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from .._base.types import NOTHING, Array
from .far_field import FarField
from .features import Features
from .rests import Rest
from .surplus_function import SurplusFunction
from .terms import Claims


class Cells(Protocol):
    """Where a right side is wanted, as Legendre coefficients of the shape (states, cells, order)."""

    @property
    def left(self) -> Array: ...
    @property
    def width(self) -> Array: ...
    @property
    def ruin_rate(self) -> Array:
        """The rate of claims that exceed x, in that shape."""

    @property
    def claim_terms(self) -> Sequence[Claims]:
        """The claims, with the rates that hold at the time for which the right side is wanted."""

    @property
    def date(self) -> float:
        """That time, counted from the start of a path."""


class Sampled(NamedTuple):
    """A user's `function` of the surplus, with its `sizes` on the log grid and its `size` nearby.

    It jumps or turns at the `cuts`, and is too large for a grid beyond the x `known_until`.
    """

    function: SurplusFunction
    project: Callable[[Array, Array, int], Array]  # from cells' left ends, their widths and an order
    sizes: Array
    size: float
    cuts: Array
    known_until: float


@dataclass(frozen=True)
class RightSide:
    """`project` gives the coefficients of f, from the cells and from the solutions for the right sides before it."""

    project: Callable[[Cells, Sequence[Array]], Array]
    on_log_grid: Array  # about |f|
    creeping: float = 0.0  # v(0), where the surplus creeps through the ruin level
    size: float = 1.0  # a guess at the solution's size
    cuts: Array = field(default_factory=lambda: NOTHING)
    shifts: Array = field(default_factory=lambda: NOTHING)  # It also bends this far below each atom of the claims.
    error: Callable[[Cells], Array] | None = None  # the coefficients of a bound on the error of f
    known_until: float = math.inf
    is_probability: bool = False
    is_bounded: bool = False  # It is declared to give a number between 0 and 1.
    steps: float | None = None  # It jumps at the claims' atoms as this multiple of the ruin rate does, if that is so.
    datum: float = 0.0  # what the condition at a finite upper end equals
    payoff: Sampled | None = None  # the solution at t = 0
    power: int = 0  # It is a fixed source, times the date to this power.
    creeping_at: Callable[[float], float] | None = None  # `creeping` by the date. Only a source that changes has it.

    def ends_at(self, date: float) -> tuple[float, float]:
        """Return the value for creeping, and the datum."""
        return self.creeping_at(date) if self.creeping_at else self.creeping, self.datum


def nothing(far: FarField) -> RightSide:
    """Return the right side 0."""
    return RightSide(lambda cells, _: np.zeros(cells.ruin_rate.shape), 0 * far.x, steps=0.0)


def at_rests(f: Array, features: Features, middles: Array, value: Callable[[Rest], Array | float]) -> Array:
    """Return f, with each state's `value` at a point of rest on that point's own cell. Cells have these `middles`."""
    for rest in features.rests:
        if (is_own := rest.is_cell(middles)).any():
            f[:, is_own] = 0.0
            f[:, is_own, 0] = np.reshape(value(rest), (-1, 1))
    return f
