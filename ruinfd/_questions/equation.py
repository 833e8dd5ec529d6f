"""The general equation as a problem. Every question is a case of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base import limits
from .._base.errors import number, whole_number
from .._models import Model, depends_on_time, problem_at, problem_of, problem_until
from .._problem.ends import Robin
from .._problem.penalties import Constant, Penalty, as_penalty
from .._problem.problem import Killing, Problem, Times
from .._problem.sources import Part, Payoff, Prize, Reward, Ruin, Source, Total
from .._problem.surplus_function import SurplusFunction
from .._results.curve import Curve
from ..claims._density import function_name
from .answers import Accuracy
from .asking import ask

Given = Callable[..., Any] | float  # a number, or a user's function

_ROUNDING = 1e-13  # relative: a target this near the barrier is the barrier, computed in another way


@dataclass(frozen=True, kw_only=True)
class Equation:
    """The arguments of `expected_value`. Each unit that is paid at a barrier counts as `dividend`."""

    penalty: Given | Penalty = 0.0
    reward: Given = 0.0
    discount: Given = 0.0
    payoff: Given = 0.0
    target: float | None = None
    prize: Given = 0.0
    dividend: float = 0.0
    breakpoints: Sequence[float] = ()

    def problem(self, model: Model, horizon: Any = None, earliest: Any = None) -> Problem:
        """Return the problem for a curve, or with an `earliest` time for a surface."""
        problem = timed_problem(model, horizon, earliest)
        if _is_given("payoff", self.payoff) and not problem.times:
            raise ValueError("a payoff is paid at the horizon, so it needs one; give horizon, or leave payoff out")
        if _is_given("prize", self.prize) and self.target is None:
            raise ValueError("a prize is paid at the target, so it needs one; give target, or leave prize out")
        parts: list[Part] = []
        if _is_given("penalty", self.penalty):
            parts.append(Ruin(self._penalty()))
        if _is_given("reward", self.reward):
            parts.append(Reward(self._function("reward", problem)))
        if _is_given("payoff", self.payoff):
            parts.append(Payoff(self._function("payoff", problem)))
        if self.dividend:
            assert isinstance(problem.upper, Robin)
            problem = replace(problem, upper=replace(problem.upper, equals=self.dividend))
        if self.target is not None:
            prize, x = self._prize(problem), target_distance(problem, self.target)
            if problem.inflation:
                raise ValueError(
                    "a target is not solved with inflation; for a target that rises with the claims, state the model "
                    "in the money of time 0, with the inflation taken off the interest, or else use simulate"
                )
            parts += [Prize(prize)] * callable(self.prize)
            problem = replace(problem, upper=Robin.value(x, _finite(prize, float(self.target))))
        return replace(problem, killing=self._killing(problem), sources=(_source(parts),))

    def curve(self, model: Model, what: str, horizon: Any, accuracy: Accuracy) -> Curve:
        """Return the solution at one horizon or at none, which gives `what`."""
        quantity = self.words(what, horizon)
        curve: Curve = ask(model, partial(self.problem, horizon=horizon), [quantity], accuracy).only()
        return curve

    def _function(self, name: str, problem: Problem) -> SurplusFunction:
        return SurplusFunction.of(name, getattr(self, name), problem.ruin_level, self.breakpoints)

    def _penalty(self) -> Penalty | None:
        if isinstance(self.penalty, Penalty):
            return self.penalty
        if callable(self.penalty):
            return as_penalty(self.penalty, self.breakpoints)
        return None if self.penalty == 1 else Constant(float(self.penalty))

    def _prize(self, problem: Problem) -> SurplusFunction:
        prize, upper = self._function("prize", problem), problem.upper
        if not (isinstance(upper, Robin) and callable(self.prize)):
            return prize
        given, barrier = self.prize, problem.ruin_level + upper.x if upper.surplus is None else upper.surplus
        # What would take the surplus above a barrier is paid out first.
        return SurplusFunction.of(
            "prize", lambda u: given(np.minimum(u, barrier)), prize.ruin_level, [*self.breakpoints, barrier]
        )

    def _killing(self, problem: Problem) -> Killing:
        if callable(self.discount):
            return Killing(function=replace(self._function("discount", problem), is_rate=True))
        return Killing(number("discount", self.discount, at_least=0))

    def words(self, what: str, horizon: Any = None) -> str:
        """Return `what` is expected, with its horizon and its discount."""
        if is_finite(horizon):
            what += f" by t = {number('horizon', horizon):g}"
        if callable(self.discount):
            return f"{what}, discounted"
        number("discount", self.discount, at_least=0)
        return what + (f", discounted at {self.discount:g}" if self.discount else "")


def name_of(given: Given) -> str:
    """Return a space and the name of a function or the number, or nothing for a lambda."""
    return (f" {function_name(given)}" if callable(given) else f" {given:g}").removesuffix(" <lambda>")


def _is_given(name: str, value: Any) -> bool:
    return callable(value) or bool(number(f"{name}, unless it is a function,", value))


def _finite(prize: SurplusFunction, target: float) -> float:
    if not math.isfinite(value := prize.at(target)):
        raise ValueError(f"prize is {value:g} at the target {target:g}; it must be a finite number")
    return value


def _source(parts: list[Part]) -> Source:
    if not parts:
        return Reward()
    return parts[0] if len(parts) == 1 and isinstance(parts[0], Ruin | Reward) else Total(tuple(parts))


def target_distance(problem: Problem, target: Any) -> float:
    """Return how far a target is above the ruin level, if the surplus can get there."""
    target = number("target", target)
    x = target - problem.ruin_level
    if not x > 0:
        raise ValueError(f"target must lie above the ruin level {problem.ruin_level:g}, got {target:g}")
    if isinstance(problem.upper, Robin) and x > problem.upper.x + _ROUNDING * (x + abs(target)):
        raise ValueError(
            f"target {target:g} lies above the dividend_barrier {problem.ruin_level + problem.upper.x:g}, "
            "so the surplus never gets there; lower the target, or leave the barrier out"
        )
    return x


def is_finite(horizon: Any) -> bool:
    """Whether a user's `horizon` is one."""
    if isinstance(horizon, list | tuple | range) or getattr(horizon, "ndim", 0) > 0:
        raise TypeError(
            f"horizon must be a number, got {horizon!r:.60}; for several horizons, use ruin_surface or value_surface"
        )
    return horizon is not None and horizon != math.inf


def timed_problem(model: Model, horizon: Any, earliest: Any = None) -> Problem:
    """Return the problem of ruin: ever, for a curve at the `horizon`, or with an `earliest` time for a surface."""
    if earliest is None and not is_finite(horizon):
        return problem_of(model)
    problem = problem_at(model, 0.0)
    time = checked_horizon(problem, horizon)
    first = time if earliest is None else number("earliest", earliest, at_least=0, at_most=time)
    problem = problem_until(model, time) if depends_on_time(model) else problem
    return replace(problem, times=Times(time, first, is_kept=earliest is not None))


def checked_horizon(problem: Problem, horizon: Any, name: str = "horizon") -> float:
    """Return a horizon as a time, or as a whole number of periods."""
    if problem.period:
        return whole_number(f"{name}, which counts periods,", horizon, at_least=1, at_most=limits.PERIODS)
    return number(name, horizon, at_least=1e-100, at_most=1e100)
