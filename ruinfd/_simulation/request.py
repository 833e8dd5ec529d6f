"""What a simulation counts beside ruin, checked."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import number
from .._models import Model, problem_at
from .._problem.penalties import Constant, Penalty, as_penalty
from .._problem.surplus_function import SurplusFunction
from .._questions.equation import Given, target_distance


@dataclass(frozen=True)
class Request:
    """Levels are values of the surplus u, infinite if there is none. Functions are of u too."""

    barrier: float
    target: float
    discount: float
    discount_function: SurplusFunction | None  # in its place
    reward: SurplusFunction | None
    penalty: Penalty | None
    payoff: SurplusFunction | None
    prize: SurplusFunction | None
    debt_time: bool

    @classmethod
    def of(
        cls,
        model: Model,
        *,
        discount: Given,
        reward: Given | None,
        penalty: Given | None,
        payoff: Given | None,
        target: float | None,
        prize: Given | None,
        debt_time: bool,
    ) -> "Request":
        if not isinstance(debt_time, bool | np.bool_):
            raise TypeError(f"debt_time must be True or False, got {debt_time!r:.60}")
        if debt_time and problem_at(model, 0.0).period:
            raise ValueError("debt_time is for continuous time; use a RiskModel or a JumpDiffusion")
        if target is not None:
            target_distance(problem_at(model, 0.0), target)
        barrier = getattr(model, "dividend_barrier", None)
        request = cls(
            barrier=math.inf if barrier is None else barrier,
            target=math.inf if target is None else float(target),
            discount=0.0 if callable(discount) else number("discount", discount, at_least=0),
            discount_function=(
                replace(SurplusFunction.of("discount", discount, 0.0), is_rate=True) if callable(discount) else None
            ),
            reward=_function("reward", reward),
            penalty=_penalty(penalty),
            payoff=_function("payoff", payoff),
            prize=_function("prize", prize),
            debt_time=bool(debt_time),
        )
        if target is None and request.prize and request.prize.level != 0:
            raise ValueError("a prize is paid at the target, so it needs one; give target, or leave prize out")
        if discount and barrier is None and not request.is_valued:
            raise ValueError(
                "discount applies to dividends and rewards; give a reward, a penalty, a payoff or a prize, "
                "or a model with a dividend_barrier"
            )
        return request

    @property
    def is_valued(self) -> bool:
        """Whether anything adds to the expected value."""
        return bool(self.reward or self.penalty or self.payoff or self.prize)

    @property
    def is_empty(self) -> bool:
        return self.barrier == self.target == math.inf and not (self.is_valued or self.debt_time)


def _function(name: str, given: Given | None) -> SurplusFunction | None:
    return None if given is None else SurplusFunction.of(name, given, 0.0)


def _penalty(given: Given | None) -> Penalty | None:
    if given is None:
        return None
    return as_penalty(given) if callable(given) else Constant(number("penalty, unless it is a function,", given))
