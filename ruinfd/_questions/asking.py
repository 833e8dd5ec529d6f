"""One question of any model: by a solve, by a mean over what is not known, or by more and more nodes of a factor."""

from collections.abc import Callable, Sequence
from functools import partial

from .._models import FactorModel, Model, checked_model, is_composite, on_nodes, uncertainty_of
from .._problem.problem import Problem
from .._problem.tolerance import Tolerance
from .._solvers.routes import ruin_is_certain
from .answers import Accuracy, Answer, answer
from .averaging import averaged
from .driving import FEWEST_NODES, driven

Pose = Callable[[Model], Problem]  # for a model whose numbers are known


def ask(model: Model, pose: Pose, quantities: Sequence[str], accuracy: Accuracy) -> Answer:
    """Return a result for each source of the problem that is posed. `quantities` say in words what they give."""
    if not is_composite(checked_model(model)):
        return answer(model, pose(model), quantities, accuracy)
    if not isinstance(accuracy, Tolerance):
        raise ValueError(
            "a grid is for one equation, and this model has an uncertain number or a factor; give a tolerance, or "
            "the model for one value"
        )

    def solve(member: Model, tolerance: Tolerance) -> Answer:
        return ask(member, pose, quantities, tolerance)

    if uncertain := uncertainty_of(model):
        return averaged(repr(model), *uncertain, solve, partial(_is_ruined, pose), accuracy)
    assert isinstance(model, FactorModel)
    return driven(model, solve, accuracy)


def _is_ruined(pose: Pose, model: Model) -> bool:
    """Whether ruin is certain, as far as that shapes the answer."""
    if uncertainty_of(model):
        return False
    return ruin_is_certain(pose(on_nodes(model, FEWEST_NODES)[0] if isinstance(model, FactorModel) else model))
