"""The models of an insurer's surplus. Code outside this package knows them by their public arguments and by these."""

from dataclasses import replace
from typing import Any

from .._problem.problem import Problem
from .continuous import JumpDiffusion, RiskModel, RiskyAsset
from .discrete import DiscreteTimeModel

__all__ = ["ContinuousModel", "DiscreteTimeModel", "JumpDiffusion", "Model", "RiskModel", "RiskyAsset"]

ContinuousModel = JumpDiffusion | RiskModel
Model = ContinuousModel | DiscreteTimeModel


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a RiskModel, a JumpDiffusion or a DiscreteTimeModel, got {model!r:.60}")
    return model


def problem_of(model: Any) -> Problem:
    """The model's ultimate ruin. Other questions replace the problem's sources, killing or times."""
    return checked_model(model)._problem()


def barrier_of(model: Model) -> float | None:
    return None if isinstance(model, DiscreteTimeModel) else model.dividend_barrier


def ruined_at_zero(model: Any) -> Model:
    """The same model in continuous time, but with no debt allowed."""
    return replace(model, debit_interest=None) if isinstance(model, RiskModel) else replace(model, ruin_level=0.0)


def returns_of(model: RiskModel) -> tuple[float, float, float]:
    """Drift and volatility of the return on a positive surplus, and its correlation with the business."""
    return model._returns


def expected_claims_of(model: ContinuousModel) -> float:
    """In a unit of time."""
    return model._expected_claims


def mean_premium_of(model: DiscreteTimeModel) -> float:
    return model._mean_premium
