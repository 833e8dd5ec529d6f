"""What a simulation counts beside ruin, checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import number
from .._models import Model, problem_at
from .._problem.surplus_function import SurplusFunction
from .._questions.equation import target_distance


@dataclass(frozen=True)
class Request:
    """Levels are values of the surplus u, infinite if there is none."""

    barrier: float
    target: float
    discount: float
    reward: SurplusFunction | None  # of u
    debt_time: bool

    @classmethod
    def of(
        cls,
        model: Model,
        discount: float,
        reward: Callable[..., Any] | float | None,
        target: float | None,
        debt_time: bool,
    ) -> "Request":
        discount = number("discount", discount, at_least=0)
        if not isinstance(debt_time, bool | np.bool_):
            raise TypeError(f"debt_time must be True or False, got {debt_time!r:.60}")
        if problem_at(model, 0.0).period and (discount or reward is not None or target is not None or debt_time):
            raise ValueError(
                "discount, reward, target and debt_time are for continuous time; use a RiskModel or a JumpDiffusion"
            )
        barrier = getattr(model, "dividend_barrier", None)
        if discount and barrier is None and reward is None:
            raise ValueError(
                "discount applies to dividends and rewards; give a reward, or a model with a dividend_barrier"
            )
        if target is not None:
            target_distance(problem_at(model, 0.0), target)
        return cls(
            barrier=math.inf if barrier is None else barrier,
            target=math.inf if target is None else float(target),
            discount=discount,
            reward=None if reward is None else _reward_function(reward),
            debt_time=bool(debt_time),
        )

    @property
    def is_empty(self) -> bool:
        return self.barrier == self.target == math.inf and self.reward is None and not self.debt_time


def _reward_function(reward: Callable[..., Any] | float) -> SurplusFunction:
    if callable(reward):
        return SurplusFunction(reward, "reward", 0.0)
    amount = number("reward, unless it is a function of the surplus,", reward)
    return SurplusFunction(lambda u: np.full(np.shape(u), amount), "reward", 0.0)
