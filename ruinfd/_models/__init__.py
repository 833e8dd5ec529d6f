"""The models of an insurer's surplus. Code outside this package knows them by their public arguments and by these."""

from dataclasses import replace
from typing import Any

from .._problem.problem import Problem
from ..claims import Layer
from .calendar import scheduled
from .continuous import JumpDiffusion, RiskModel, RiskyAsset
from .discrete import DiscreteTimeModel
from .jumps import Jumps
from .regimes import RegimeSwitching

__all__ = [
    "ContinuousModel",
    "DiscreteTimeModel",
    "JumpDiffusion",
    "Jumps",
    "Model",
    "RegimeSwitching",
    "RiskModel",
    "RiskyAsset",
]

ContinuousModel = JumpDiffusion | RiskModel
Model = ContinuousModel | RegimeSwitching | DiscreteTimeModel


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be a RiskModel, a JumpDiffusion, a RegimeSwitching or a DiscreteTimeModel, got {model!r:.60}"
        )
    return model


def problem_of(model: Any) -> Problem:
    """The model's ultimate ruin. Other questions replace the problem's sources, killing or times."""
    if depends_on_time(model):
        raise ValueError(
            "this model depends on time, so it needs a horizon: give one, as in "
            "ruin_probability(model, horizon=), or use ruin_surface or simulate"
        )
    problem: Problem = model._problem()
    return problem


def depends_on_time(model: Any) -> bool:
    model = checked_model(model)
    return not isinstance(model, DiscreteTimeModel) and bool(model._inflation() or model._varying())


def problem_until(model: Any, horizon: float) -> Problem:
    """As `problem_of`, for questions that end at a `horizon`. The caller adds the times."""
    return scheduled(model, horizon) if depends_on_time(model) else problem_of(model)


def problem_at(model: Any, time: float) -> Problem:
    """With the terms that hold at this time, in the money of that time. Its claims still lack their inflation."""
    problem: Problem = model._problem(time) if depends_on_time(model) else problem_of(model)
    return problem


def ultimate_problem_of(model: Any) -> Problem:
    """As `problem_of`, but good for nothing else. Then any waits will do: a period is the wait for the next claim."""
    if not (isinstance(model, ContinuousModel) and model.waits) or model._wait_phases() or depends_on_time(model):
        return problem_of(model)
    others: tuple[Any, ...]
    if isinstance(model, RiskModel):
        premium, others = model.premium_rate, (model.volatility, model.interest, model.debit_interest, model.investment)
    else:
        premium, others = 0.0 if callable(model.drift) else model.drift, (model.variance,)
    if any(others) or model.gain_rate or model.jumps or model.dividend_barrier is not None or not premium > 0:
        return problem_of(model)
    embedded = DiscreteTimeModel(premium=Layer(model.waits, share=premium), claims=model.claims)
    return replace(embedded._problem(), ruin_level=model.ruin_level)


def barrier_of(model: Model) -> float | None:
    return None if isinstance(model, DiscreteTimeModel) else model.dividend_barrier


def ruined_at_zero(model: Any) -> Any:
    """The same model in continuous time, but with no debt allowed."""
    if isinstance(model, RegimeSwitching):
        return replace(model, regimes={name: ruined_at_zero(each) for name, each in model.regimes.items()})
    return replace(model, debit_interest=None) if isinstance(model, RiskModel) else replace(model, ruin_level=0.0)


def returns_of(model: RiskModel) -> tuple[float, float, float]:
    """Drift and volatility of the return on a positive surplus, and its correlation with the business."""
    return model._returns


def expected_claims_of(model: ContinuousModel) -> float:
    """In a unit of time."""
    return model._expected_claims


def mean_premium_of(model: DiscreteTimeModel) -> float:
    return model._mean_premium
