"""A model as a sequence of problems that do not depend on time, each on a slice of it.

On a slice, rates and coefficients are held at their means. Amounts are in the money of their time.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .._models import Model, OnChain, RegimeSwitching, depends_on_time, problem_at, problem_of, problem_until
from .._problem.problem import Problem
from .._problem.terms import Claims, Local, Term
from ..claims._table import LOG_GRID
from .moves import SUBSTEPS

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # Their weights are equal.
_SAMPLES = (np.arange(32) + 0.382) / 32  # the shares of a span at which it is checked for change
_MOST_TABLES = 1024  # One for each slice and regime takes some milliseconds.
_MOST_WITH_FACTOR = 16_384  # Each of its values counts as a regime.


class Slices(NamedTuple):
    """The edges of the slices, from 0 to the horizon. `coarse` is None if the `fine` ones are exact."""

    fine: Array
    coarse: Array | None


def regimes_of(model: Model | OnChain) -> list[Model]:
    """In the order of their states. Under a factor, each of its values has its own."""
    if isinstance(model, RegimeSwitching | OnChain):
        return [regime for each in model.regimes.values() for regime in regimes_of(each)]
    return [model]


def slices_of(model: Model, horizon: float, steps: int) -> Slices:
    """A span between two of the schedule's breakpoints is cut further only if something changes within it."""
    schedule = problem_until(model, horizon).schedule
    if not schedule:
        return Slices(np.array([0.0, horizon]), None)
    fine, coarse = [0.0], [0.0]
    most, counted = (
        (_MOST_WITH_FACTOR, " and value of the factor") if isinstance(model, OnChain) else (_MOST_TABLES, "")
    )
    for start, end in pairwise([0.0, *schedule.breakpoints, horizon]):
        if _is_constant(model, start, end):
            edges = np.array([start, end])
            coarse.append(end)
        else:
            # At least two coarse slices, since one would average a whole season away.
            count = max(math.ceil(steps / SUBSTEPS * (end - start) / horizon), 2)
            edges = np.linspace(start, end, min(count, _MOST_TABLES) * SUBSTEPS + 1)
            coarse.extend(edges[SUBSTEPS::SUBSTEPS])
        fine.extend(edges[1:])
        if (len(fine) - 1) * len(regimes_of(model)) > most:
            raise ValueError(
                f"this model needs more than {most:,} slices of time, counted for each regime{counted}; "
                "shorten the horizon or lower steps"
            )
    return Slices(np.array(fine), np.array(coarse) if len(coarse) < len(fine) else None)


def _is_constant(model: Model, start: float, end: float) -> bool:
    if any(getattr(regime, "time_dependent", False) for regime in regimes_of(model)):
        return False  # Samples cannot show that of a function of both surplus and time.

    def values(time: float) -> Array:
        terms = problem_at(model, time).terms
        rates = [term.rate for term in terms if isinstance(term, Claims)]
        return np.append(
            rates, [term.coefficients(np.append(0, LOG_GRID[::64])) for term in terms if isinstance(term, Local)]
        )

    with np.errstate(all="ignore"):
        first, *others = (values(time) for time in (start + (end - start) * _SAMPLES).tolist())
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def problems_on(model: Model, edges: Array) -> list[Problem]:
    """One for each slice. Their claims lack the inflation."""
    if not depends_on_time(model):
        return [problem_of(model)] * (len(edges) - 1)
    problems = []
    for start, end in pairwise(edges):
        early, late = (problem_at(model, time) for time in (start + (end - start) * _GAUSS).tolist())
        problems.append(replace(early, terms=tuple(map(_mean, early.terms, late.terms))))
    return problems


def _mean(early: Term, late: Any) -> Term:
    """Of equal values it is that value, to the last bit."""
    if isinstance(early, Claims):
        return replace(early, rate=early.rate / 2 + late.rate / 2)
    if not isinstance(early, Local):
        return early

    def coefficients(x: Array) -> tuple[Array, Array]:
        (drift, variance), (late_drift, late_variance) = early.coefficients(x), late.coefficients(x)
        # A mean must not hide a negative variance.
        least = np.minimum(variance, late_variance)
        return drift / 2 + late_drift / 2, np.where(least < 0, least, variance / 2 + late_variance / 2)

    return replace(early, coefficients=coefficients)
