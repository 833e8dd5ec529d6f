"""A model that depends on time, as a problem with a schedule.

Inflation is a change to the money of time 0, x·exp(−inflation·t). That leaves the claims' law as it is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.branches import branch_points, with_edges_around
from .._base.errors import call_on_arrays
from .._base.mentions import mentioned_numbers
from .._base.types import Array, Function, joined
from .._base.unwatched import UserFunction, gathering
from .._numerics.polynomials import legendre, panels
from .._problem.problem import Problem, Schedule
from .._problem.surplus_function import Level, SurplusFunction
from .._problem.terms import Claims, Gains, Jump, Local, Term
from ..claims import Layer
from ..claims._law import table_of
from ..claims._table import LawTable

_PANELS = 127  # of the search in time, each with 24 samples. A prime, so that no edge is a date that a user would type.
_TO_ROUNDING, _TO_RESOLVE = 1e-13, 1e-9  # the accuracies at which jumps, and smooth but sharp turns, show
# A polynomial of this degree follows two periods of a sine, but no bump so narrow that a time step's first five samples
# could all miss it. It is also the most that the 13 stages of one step integrate exactly.
_GENTLE_DEGREE = 24
_BESIDE_DATE = 1e-7  # of the horizon: a sample this close to a date may lie on either side of its jump
_SAME_DATE = 1e-11  # of the horizon: dates this close differ only by how they were found
_MOST_DATES = 2000  # Each costs a time step.
_MOST_BRANCHES = 4 * _MOST_DATES  # so that a calendar is refused before its search is cut short
_TYPICAL = 6  # Gauss nodes over the horizon, whose mean coefficients lay out the grid
_MOST_INFLATION = 100.0  # of inflation × horizon: amounts and their squares stay within floating point


class Varying(NamedTuple):
    """A user's `function` with its `name`, its `values` at an array of times, and its `arguments` for those."""

    name: str
    function: Callable[..., Any]
    values: Function
    arguments: Callable[[Array], tuple[Any, ...]]


def of_time(name: str, value: Any) -> list[Varying]:
    """For a rate that may be a function of the time."""
    return [Varying(name, value, partial(_rates, name, value), lambda t: (t,))] if callable(value) else []


def of_surplus_and_time(name: str, function: Callable[..., Any], u: float) -> Varying:
    """At one surplus."""
    return Varying(
        name, function, lambda t: call_on_arrays(name, function, np.full(t.shape, u), t), lambda t: (u + 0 * t, t)
    )


def at_time(name: str, value: Any, time: float) -> float:
    return float(_rates(name, value, np.array([time]))[0] if callable(value) else value)


def _rates(name: str, function: Callable[..., Any], t: Array) -> Array:
    values = call_on_arrays(name, function, t)
    if (faulty := ~((values >= 0) & (values < math.inf))).any():
        raise ValueError(f"{name} is {values[faulty][0]:g} at t = {t[faulty][0]:.9g}; it must be finite, and 0 or more")
    return values


class Dated(Protocol):
    def _problem(self, time: float = 0.0) -> Problem: ...
    def _varying(self) -> list[Varying]: ...
    def _declared_dates(self) -> Sequence[float]: ...
    def _inflation(self) -> float: ...


def scheduled(model: Dated, horizon: float) -> Problem:
    inflation, varying = model._inflation(), model._varying()
    if abs(inflation) * horizon > _MOST_INFLATION:
        raise ValueError(f"inflation × horizon is {inflation * horizon:g}; inflation is a force, such as 0.03 for 3%")

    first = model._problem()

    def terms_at(time: float) -> tuple[Term, ...]:
        # Jumps do not depend on time. They stay the same objects, so that a scheme can keep their weights.
        pairs = zip(first.terms, model._problem(time).terms, strict=True)
        terms = tuple(kept if isinstance(kept, Jump) else term for kept, term in pairs)
        if not inflation:
            return terms
        level = math.exp(inflation * time)
        gains = {term.law for term in terms if isinstance(term, Gains)}  # States that share a law still do.
        laws = {law: table_of(Layer(law.law, share=1 / level)) for law in gains}
        return tuple(_deflated(term, inflation, level, laws) for term in terms)

    declared = np.array(model._declared_dates(), float)
    with gathering() as unwatched:
        dates = np.unique(joined([declared, *(_dates(each, declared, horizon) for each in varying)]))
    dates = dates[(dates > 1e-12 * horizon) & (dates < horizon * (1 - 1e-12))]
    dates = dates[np.diff(dates, prepend=0.0) > _SAME_DATE * horizon]
    if dates.size > _MOST_DATES:
        raise ValueError(
            f"the model jumps or turns at {dates.size:,} times before the horizon, and the limit is {_MOST_DATES:,}"
        )
    ends = np.concatenate(([0.0], dates, [horizon]))
    times = horizon * legendre.gauss(_TYPICAL)[0]
    # The shortest seasons may fall between those, and be the only ones with claims or variance.
    times = np.append(times, ((ends[1:] + ends[:-1]) / 2)[np.argsort(np.diff(ends))[: min(dates.size, 2)]])
    typical = _mean([terms_at(time) for time in times.tolist()])
    schedule = Schedule(terms_at, dates, is_calendar=True, unwatched=tuple(unwatched), inflation=inflation)
    return replace(first, terms=typical, schedule=schedule)


def _deflated(term: Term, inflation: float, level: float, laws: dict[LawTable, LawTable]) -> Term:
    if isinstance(term, Gains):
        return replace(term, law=laws[term.law])
    if isinstance(term, Jump):
        return replace(term, rate=term.rate.in_money_of(level), scale=_divided(term.scale.in_money_of(level), level))
    if not isinstance(term, Local):
        return term

    def coefficients(x: Array) -> tuple[Array, Array]:
        drift, variance = term.coefficients(x * level)
        return drift / level - inflation * x, variance / level**2

    return replace(term, coefficients=coefficients)


def _divided(amount: SurplusFunction, price: float) -> SurplusFunction:
    if amount.level is not None:
        return replace(amount, function=Level(amount.level / price))
    given = amount.function
    assert isinstance(given, UserFunction)
    return replace(amount, function=replace(given, function=lambda u: np.divide(given(u), price)))


def _mean(samples: list[tuple[Term, ...]]) -> tuple[Term, ...]:
    """Term by term."""
    return tuple(_mean_term(terms) for terms in zip(*samples, strict=True))


def _mean_term(terms: Sequence[Any]) -> Term:
    first: Term = terms[0]
    if isinstance(first, Claims):  # A rate of 0 at every sample must not hide the claims.
        return replace(first, rate=max(float(np.mean([term.rate for term in terms])), 1e-100))
    if not isinstance(first, Local):
        return first

    def coefficients(x: Array) -> tuple[Array, Array]:
        drift, variance = np.mean([term.coefficients(x) for term in terms], axis=0)
        return drift, variance

    return replace(first, coefficients=coefficients)


def _dates(varying: Varying, declared: Array, horizon: float) -> Array:
    """Where the function jumps, bends or has one of many peaks, and around what is smooth but sharp."""
    edges = np.linspace(0, horizon, _PANELS + 1)
    size = float(np.abs(varying.values(edges)).max())

    def table(edges: Array, knots: Array, rtol: float) -> panels.Panels:
        edges = panels.with_knots(edges, knots)
        return panels.tabulate(varying.values, edges, rtol=rtol, floor=lambda left, _: np.full(left.size, rtol * size))[
            0
        ]

    function = UserFunction(varying.function, varying.name, bool(declared.size), "time_breakpoints")
    samples = np.maximum(edges, 1e-9 * horizon)
    (branches,) = branch_points(function, lambda _, t: varying.arguments(t), 1, samples, _MOST_BRANCHES)
    hinted = with_edges_around(edges, np.concatenate((branches, mentioned_numbers(varying.function))))
    jumps = panels.singular_points(table(hinted, declared, _TO_ROUNDING))
    if branches.size:  # A branch's place is exact, and sampling only comes close to it.
        nearest = branches[((branches[1:] + branches[:-1]) / 2).searchsorted(jumps)]
        jumps = np.where(np.abs(jumps - nearest) <= _SAME_DATE * horizon, nearest, jumps)
    smooth = table(edges, np.union1d(declared, jumps), _TO_RESOLVE)
    is_turn = (smooth.right - smooth.left < horizon / _PANELS / 3.9) & (smooth.right - smooth.left > 1e-7 * horizon)
    # Rounding leaves a jump just beside its place, where the table would close in on it again.
    is_turn &= (np.abs(smooth.left[:, None] - np.union1d(declared, jumps)) > horizon / _PANELS).all(axis=1)
    # A step that spans several periods would converge only after many halvings.
    t = np.linspace(0, horizon, _PANELS * panels.TERMS)
    values = varying.values(t)
    rises = np.diff(values) > _TO_RESOLVE * size
    peaks = t[1:-1][rises[:-1] & ~rises[1:]]
    # A branch in t may change the values only at surpluses that were not sampled.
    dates = np.concatenate(
        (
            jumps,
            branches,
            peaks if peaks.size > 2 and not jumps.size else peaks[:0],
            smooth.left[is_turn],
            smooth.right[is_turn],
        )
    )
    return np.append(dates, _around_bumps(varying.values, t, values, np.append(dates, declared)))


def _around_bumps(function: Function, t: Array, values: Array, dates: Array) -> list[float]:
    """Further dates, which halve the stretches between `dates` until the dense samples show nothing narrow in any.

    The samples are `values` at the times `t`, which run from 0 to the horizon.
    """
    horizon, allowed = float(t[-1]), _TO_RESOLVE * np.abs(values).max()

    def within(start: float, end: float) -> list[float]:
        if end - start <= horizon / _PANELS:  # What is narrow beside this has dates already, as a sharp turn.
            return []
        inside = slice(*t.searchsorted([start + _BESIDE_DATE * horizon, end - _BESIDE_DATE * horizon]))
        gentle = np.polynomial.Chebyshev.interpolate(function, _GENTLE_DEGREE, (start, end))
        if np.abs(gentle(t[inside]) - values[inside]).max() <= allowed:
            return []
        middle = (start + end) / 2
        return [*within(start, middle), middle, *within(middle, end)]

    ends = np.union1d([0.0, horizon], np.clip(dates, 0.0, horizon)).tolist()
    return [date for start, end in pairwise(ends) for date in within(start, end)]
