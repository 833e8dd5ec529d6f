"""What the models that are made from a function of one number share."""

from collections.abc import Callable
from typing import Any

from ..claims._density import function_name
from .continuous import JumpDiffusion, RiskModel
from .discrete import DiscreteTimeModel
from .regimes import RegimeSwitching


class ModelFamily:
    """`model` makes one model for each number. `_typical` is the one for a number in the middle of their range."""

    model: Callable[[float], Any]
    _typical: Any

    def _member(self, value: float, source: str) -> Any:
        """Return the model for a value that the `source` gives."""
        if not callable(self.model):
            raise TypeError(
                "model must be a function from the number to a model, such as lambda a: RiskModel(premium=a), "
                f"got {self.model!r:.60}"
            )
        try:
            made = self.model(value)
        except ValueError as fault:
            raise ValueError(f"{source} {value:.6g}, for which there is no model: {fault}") from None
        if not isinstance(made, RiskModel | JumpDiffusion | RegimeSwitching | DiscreteTimeModel | ModelFamily):
            raise TypeError(f"model must return a model, but for {value:.6g} it gives {made!r:.60}")
        return made

    @property
    def ruin_level(self) -> float:
        """That of the model for a typical number."""
        return float(self._typical.ruin_level)

    @property
    def dividend_barrier(self) -> float | None:
        """That of the model for a typical number."""
        return getattr(self._typical, "dividend_barrier", None)

    def _described(self, rest: str, value: float) -> str:
        name = function_name(self.model)
        return f"{type(self).__name__}(model={name}, {rest}) [at {value:.6g}: {self._typical!r}]"
