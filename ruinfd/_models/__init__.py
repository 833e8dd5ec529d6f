"""The models of an insurer's surplus. Code outside this package knows them by their public arguments and by these."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from .._base.types import Array
from .._problem.problem import Problem
from ..claims import Layer
from .calendar import scheduled
from .chained import OnChain
from .continuous import JumpDiffusion, RiskModel, RiskyAsset
from .discrete import DiscreteTimeModel
from .driven import FactorModel, OnNodes
from .factors import CIR, Vasicek
from .family import ModelFamily
from .jumps import Jumps
from .parameter_law import ParameterLaw
from .regimes import RegimeSwitching
from .uncertain import UncertainModel

__all__ = [
    "CIR",
    "ContinuousModel",
    "DiscreteTimeModel",
    "FactorModel",
    "JumpDiffusion",
    "Jumps",
    "Model",
    "OnChain",
    "RegimeSwitching",
    "RiskModel",
    "RiskyAsset",
    "UncertainModel",
    "Vasicek",
]

ContinuousModel = JumpDiffusion | RiskModel
Model = ContinuousModel | RegimeSwitching | DiscreteTimeModel | UncertainModel | FactorModel


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model | OnNodes):
        raise TypeError(
            "model must be a RiskModel, a JumpDiffusion, a RegimeSwitching or a DiscreteTimeModel, or else an "
            f"UncertainModel or a FactorModel, got {model!r:.60}"
        )
    return cast(Model, model)


def uncertainty_of(model: Any) -> tuple[Callable[[float], Model], ParameterLaw] | None:
    """Return the model for each value of a number that is not known, and that number's law, if there is one."""
    if isinstance(model, UncertainModel):
        return model._for_value, model._parameter_law
    if isinstance(model, ContinuousModel) and model._has_rate_law:
        return model._with_rate, ParameterLaw.of("claim_rate", model.claim_rate)
    return None


def is_composite(model: Any) -> bool:
    """Whether it has a number that is not known or that moves, and so is many problems."""
    return isinstance(model, ModelFamily) or (isinstance(model, ContinuousModel) and model._has_rate_law)


def typical_of(model: Any) -> Any:
    """Return the model, with a typical value for each number that is not known or that moves."""
    while is_composite(model):
        model = model._typical if isinstance(model, ModelFamily) else model._with_rate(model.claim_rate.mean())
    return checked_model(model)


def is_discrete(model: Any) -> bool:
    """Whether its time counts periods."""
    return isinstance(typical_of(model), DiscreteTimeModel)


def require_known(model: Any, who: str) -> None:
    """Raise if the model is a composite one, which `who` does not take."""
    if is_composite(model):
        raise ValueError(
            f"{who} needs a model whose numbers are known and stay as they are, and this one has an uncertain number "
            "or a factor; give it the model for one value, or use ruin_probability or simulate"
        )


def on_nodes(model: FactorModel, count: int) -> tuple[Any, Array]:
    """Return a factor model as one that switches among so many nodes, and those. Its regimes are "0", "1" and so on."""
    switching = OnNodes(model, count)
    return switching, switching.nodes


def starts_of(model: FactorModel, count: int) -> tuple[Array, Array, float, tuple[float, float]]:
    """Return places and probabilities for the factor's start, its lowest value and its likely range."""
    return *model.factor._first_law(count), model.factor._lowest, model.factor._likely


def problem_of(model: Any) -> Problem:
    """The model's ultimate ruin. Other questions replace the problem's sources, killing or times."""
    require_known(model, "this")
    if depends_on_time(model):
        raise ValueError(
            "this model depends on time, so it needs a horizon: give one, as in "
            "ruin_probability(model, horizon=), or use ruin_surface or simulate"
        )
    problem: Problem = model._problem()
    return problem


def depends_on_time(model: Any) -> bool:
    model = typical_of(model)
    return not isinstance(model, DiscreteTimeModel) and bool(model._inflation() or model._varying())


def problem_until(model: Any, horizon: float) -> Problem:
    """As `problem_of`, for questions that end at a `horizon`. The caller adds the times."""
    require_known(model, "this")
    return scheduled(model, horizon) if depends_on_time(model) else problem_of(model)


def problem_at(model: Any, time: float) -> Problem:
    """With the terms that hold at this time, in the money of that time. Its claims still lack their inflation."""
    require_known(model, "this")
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
