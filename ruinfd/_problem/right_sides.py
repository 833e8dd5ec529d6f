"""The right sides for the sources of a problem."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.types import joined
from .dated_sides import dated_ruin_side
from .ends import Robin
from .far_field import FarField
from .penalties import AtMost, Severe
from .reward_sides import accrued_side, payoff_side, reward_side
from .ruin_sides import prize_side
from .sides import RightSide
from .sources import Accrued, Part, Payoff, Prize, Reward, Ruin, Source, parts_of
from .tolerance import Tolerance


class RightSides(NamedTuple):
    """Those to solve for, in order, and for each source its place among them: None if the solution is 1."""

    all: list[RightSide]
    places: list[int | None]


def right_sides(far: FarField, tolerance: Tolerance, is_certain: bool) -> RightSides:
    """For the sources of the problem. If ruin `is_certain`, its probability needs no solve."""
    prepared: list[RightSide] = []
    known: dict[int, int] = {}

    def place(source: Source) -> int | None:
        if is_certain and isinstance(source, Ruin) and source.is_plain:
            return None
        if id(source) not in known:
            if isinstance(source, Accrued):
                earlier = place(source.of)
                prepared.append(accrued_side(far, source.factor, earlier, prepared))
            else:
                prepared.append(_total([_part(far, part, tolerance) for part in parts_of([source])]))
            known[id(source)] = len(prepared) - 1
        return known[id(source)]

    problem = far.features.problem
    places = [place(source) for source in problem.sources]
    if isinstance(problem.upper, Robin):
        prepared = [_with_datum(far, side, problem.upper) for side in prepared]
    return RightSides(prepared, places)


def _part(far: FarField, part: Part | Accrued, tolerance: Tolerance) -> RightSide:
    if isinstance(part, Reward):
        return reward_side(far, part)
    if isinstance(part, Payoff):
        return payoff_side(far, part)
    if isinstance(part, Prize):
        return prize_side(far, part, tolerance)
    assert isinstance(part, Ruin)
    side = dated_ruin_side(far, part, tolerance)
    return replace(side, is_bounded=isinstance(part.penalty, AtMost | Severe | None) and not part.power)


def _total(sides: list[RightSide]) -> RightSide:
    if len(sides) == 1:
        return sides[0]
    errors, steps = [side.error for side in sides if side.error], [side.steps for side in sides]

    def creeping_at(date: float) -> float:
        return sum(side.creeping_at(date) if side.creeping_at else side.creeping for side in sides)

    return RightSide(
        project=lambda cells, earlier: np.sum([side.project(cells, earlier) for side in sides], axis=0),
        on_log_grid=np.sum([np.abs(side.on_log_grid) for side in sides], axis=0),
        creeping=sum(side.creeping for side in sides),
        size=max((side.size for side in sides if side.creeping or side.on_log_grid.any()), default=1.0),
        cuts=joined(side.cuts for side in sides),
        shifts=joined(side.shifts for side in sides),
        error=(lambda cells: np.sum([error(cells) for error in errors], axis=0)) if errors else None,
        known_until=min(side.known_until for side in sides),
        steps=None if None in steps else sum(filter(None, steps)),
        payoff=next((side.payoff for side in sides if side.payoff), None),
        creeping_at=creeping_at if any(side.creeping_at for side in sides) else None,
    )


def _with_datum(far: FarField, side: RightSide, upper: Robin) -> RightSide:
    """Return the side with what the upper end gives. By a horizon, that also sets the size of the solution."""
    times = far.features.problem.times
    if not (times and upper.equals):
        return replace(side, datum=upper.equals)
    # In that time, drift and spread bring about so much to the barrier.
    paid = abs(far.drift[-1]) * times.horizon + math.sqrt(far.diffusion[-1] * times.horizon) or far.features.scale
    size = abs(upper.equals) * (1.0 if upper.of_value else float(paid))
    return replace(side, datum=upper.equals, size=max(size, side.size * bool(side.creeping or side.on_log_grid.any())))
