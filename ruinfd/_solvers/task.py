"""What a route is asked to do."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._problem.far_field import FarField
from .._problem.features import Features
from .._problem.frame import has_front
from .._problem.problem import Problem, Times
from .._problem.right_sides import right_sides
from .._problem.sides import RightSide
from .._problem.tolerance import DEFAULT_ATOL, Tolerance
from .solution import Solution


@dataclass(frozen=True)
class Task:
    """With `on_one_mesh`, only a method will do that a fixed grid can repeat.

    `solve` is the way in, for a route that restates the problem. The properties serve continuous finite time.
    """

    problem: Problem
    tolerance: Tolerance
    on_one_mesh: bool
    solve: Callable[[Problem, Tolerance, bool], Solution]
    begun: dict[tuple[Times, Tolerance], Any] = field(default_factory=dict)  # a solver that a later route may resume

    @property
    def times(self) -> Times:
        assert self.problem.times is not None
        return self.problem.times

    @cached_property
    def features(self) -> Features:
        return Features(self.problem, DEFAULT_ATOL)

    @cached_property
    def far(self) -> FarField:
        return FarField(self.features)

    @cached_property
    def side(self) -> RightSide:
        (side,), _ = right_sides(self.far, self.tolerance, is_certain=False)
        return side

    @cached_property
    def has_front(self) -> bool:
        return has_front(self.features, self.times.horizon)
