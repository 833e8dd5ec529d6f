"""What fitted laws share: the sample behind them, and parameters that can be drawn again."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array, Mask
from ._composed import Empirical
from ._law import Law
from ._likelihood import Posterior

_SAME_AMOUNT = 1e-12  # relative: an amount this near a limit is the limit, but for a change of units


def checked_sample(sample: Any) -> Empirical:
    """Return amounts or a sample as a sample. A table of events is none: its weights count no claims."""
    if not isinstance(sample, Law):
        return Empirical(sample)
    if not isinstance(sample, Empirical):
        raise TypeError(
            f"sample must be an array of amounts or an Empirical, got {sample!r:.60}; "
            "amounts with weights or rates cannot be fitted"
        )
    return sample


def counted(sample: Empirical) -> tuple[Array, Array]:
    """Return the sorted different amounts, and how often each was seen."""
    return sample._atoms[0], np.rint(sample._atoms[1] * sample._count)


def capped(values: Array, limit: float) -> Mask:
    """Return which of the sorted values are at the limit. Raises if one is above it."""
    if values[-1] > limit * (1 + _SAME_AMOUNT):
        raise ValueError(
            f"the amount {values[-1]:.12g} is above the limit {limit:.12g}, at which claims were capped; "
            "raise the limit, or cap the amounts with numpy.minimum"
        )
    return values >= limit * (1 - _SAME_AMOUNT)


class Estimated(Law):
    """A law whose parameters were estimated from a sample. It keeps what the sample knows of its dates."""

    _sample: Empirical
    _limit = math.inf

    @property
    def claim_rate(self) -> float:
        """The sample's claims in a year, if it was read with dates."""
        return float(self._of_sample("claim_rate"))

    @property
    def counts(self) -> Any:
        """The sample's claims by calendar year, if it was read with dates."""
        return self._of_sample("counts")

    @property
    def _years(self) -> Any:
        return self._of_sample("_years")

    def _of_sample(self, name: str) -> Any:
        if getattr(self._sample, name, None) is None:
            raise AttributeError(f"{name} needs a sample that was read with dates, as by read(path, column, dates=)")
        return getattr(self._sample, name)

    @property
    @abstractmethod
    def _posterior(self) -> Posterior:
        """The law of the parameters, given the sample."""

    @abstractmethod
    def _settings(self) -> tuple[Any, ...]:
        """Return what tells this estimate from others of the same sample."""

    @abstractmethod
    def _at(self, point: Array, change: Callable[[Law], Law]) -> Law:
        """Return the law at one of the posterior's points, with `change(sample)` for any part that is not fitted."""

    def _with_samples(self, change: Callable[[Law], Law]) -> Law:
        return change(self)
