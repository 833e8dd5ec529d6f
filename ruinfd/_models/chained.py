"""A factor model as a true Markov chain on some values of its factor, which paths can follow."""

from copy import copy
from typing import Any

import numpy as np

from .._base.types import Array
from .driven import FactorModel, OnNodes
from .regimes import check_shared


class OnChain(OnNodes):
    """The factor moves among the `values` at the `rates`, from the law `first`. Regimes are named by their value."""

    def __init__(self, model: FactorModel, values: Array, rates: Array, first: Array) -> None:
        # From the start outwards, so that a fault names the likeliest value.
        order = np.argsort(np.abs(values - first @ values)).tolist()
        made = {k: model._for_value(float(values[k])) for k in order}
        check_shared({f"{values[k]:.3g}": made[k] for k in order}, "models for all values of the factor")
        self.regimes = {repr(value): made[k] for k, value in enumerate(values.tolist())}
        self.nodes, self.rates, self._first_value = values, rates, first

    def with_regimes(self, regimes: dict[str, Any]) -> "OnChain":
        """Return the same chain with other models."""
        other = copy(self)
        other.regimes = regimes
        return other

    def _first_regime(self) -> Array:
        return self._first_value
