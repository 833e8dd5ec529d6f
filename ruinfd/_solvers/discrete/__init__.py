"""Problems in discrete time. The laws decide the method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.interpolants.periods import Periods
from ..._numerics.interpolants.piecewise import Piecewise
from ..._problem.problem import Problem
from ..._problem.sources import Accrued, Source
from ..._problem.tolerance import Tolerance
from ..adaptivity.loop import adapt
from ..adaptivity.loosening import within
from ..solution import Functions, Solution, Verdict
from ..task import Task
from . import lattice, nystrom
from .bounds import Bounds, extent_of
from .lattice_values import LatticeValues
from .period import MOST_DISCOUNT, PeriodMap, Wanted
from .values import Survey, Values

_NO_RUIN = "ruin is impossible: the claims of a period never exceed its premium with interest"
_NO_CREEPING = "nothing creeps in discrete time"
_GROWING_RTOL = 3e-4  # what bounds on a growing step function reach in about a second
_MANY_STEPS = 15  # Each atom of the claims makes a step for each return, and two periods make the square of this.
_MOSTLY_STEPS = 0.2  # With this much of the net loss in atoms, the solution has too many steps for the default.


def by_periods(task: Task) -> Solution | None:
    """The solution for each number of periods that is wanted."""
    problem, times = task.problem, task.times
    values = Values.of(problem, problem.sources[0])
    if values.power and times.is_kept:  # The date of ruin would differ from horizon to horizon.
        return None
    solution = _finite_time(_period_map(problem), values, Wanted.of(times), task.tolerance)
    if not times.is_kept:
        return solution

    def as_surface(functions: Sequence[Sequence[Any]]) -> Functions:
        return [[Periods(tuple(function for (function,) in functions))]]

    return solution.arranged(as_surface)


def ultimately(task: Task) -> Solution | None:
    """The solution with no horizon."""
    problem = task.problem
    period, values = _period_map(problem), Values.of(problem, problem.sources[0])
    if not any(Values.of(problem, source).functions for source in problem.sources):
        return _at_ruin(period, problem, task.tolerance)
    if len(problem.sources) > 1 or isinstance(problem.sources[0], Accrued):
        return None
    return _general(period, values, None, task.tolerance)


def _period_map(problem: Problem) -> PeriodMap:
    assert problem.period is not None
    return PeriodMap(problem.period, problem.ruin_level)


def _finite_time(period: PeriodMap, values: Values, wanted: Wanted, tolerance: Tolerance) -> Solution:
    if not values.functions and (period.is_ruinless or not (values.at_ruin or values.penalty)):
        functions = [[period.constant(0.0)]] * (wanted.horizon - wanted.first + 1)
        reason = _NO_RUIN if period.is_ruinless else _NO_CREEPING
        return Solution(functions=functions, method="no solve", tolerance=tolerance, reason=reason)
    if values == Values(at_ruin=1.0) and not period.returns and (exact := lattice.Lattice.of(period)):
        return _exact(exact.finite_time(wanted, tolerance), tolerance, wanted.early)
    return _general(period, values, wanted, tolerance)


def _general(period: PeriodMap, values: Values, wanted: Wanted | None, tolerance: Tolerance) -> Solution:
    """For anything that a path collects."""
    horizon = wanted.horizon if wanted else math.inf
    if period.has_only_atoms:
        _refuse_returns(period)
        exact = lattice.Lattice.of(period)
        survey = Survey(period, values, horizon) if values.functions or exact else None
        if exact and survey and (functions := LatticeValues(exact, survey).solve(wanted)):
            return _exact(functions, tolerance, wanted.early if wanted else 0)
        return _bounded(period, values, tolerance, wanted, survey if values.functions else None)
    if not period.claims.mean():
        raise ValueError(
            "a reward, a payoff or a target is not solved for a random premium or return and no claims; use simulate"
        )
    if wanted:
        return _by_nystrom(period, tolerance, lambda aim: adapt(nystrom.FiniteTime(period, values, wanted, aim)))
    return _by_nystrom(period, tolerance, lambda aim: adapt(nystrom.Ultimate(period, [values], values.rate, aim)))


def _at_ruin(period: PeriodMap, problem: Problem, tolerance: Tolerance) -> Solution:
    """For sources that collect nothing but at ruin, under a discount that is a number."""
    discount = problem.killing.rate
    reason = "" if discount or period.is_ruinless else period.certain_ruin()

    def values_of(source: Source) -> Values | None:
        return None if isinstance(source, Accrued) else Values.of(problem, source)

    known = [_without_solve(period, values_of(source), bool(reason)) for source in problem.sources]
    unknown = [source for source, value in zip(problem.sources, known, strict=True) if value is None]

    def by_source(solved: Functions) -> Functions:
        rest = iter(solved[len(solved) - len(unknown) :])
        return [next(rest) if value is None else [period.constant(value)] for value in known]

    if not unknown:
        note = _NO_RUIN if period.is_ruinless else f"ruin is certain: {reason}" if any(known) else _NO_CREEPING
        return Solution(
            functions=by_source([]),
            method="the law of large numbers" if any(known) else "no solve",
            tolerance=tolerance,
            reason=note,
        )
    sources = [values_of(source) for source in unknown]
    if period.has_only_atoms:
        _refuse_returns(period)
    if not period.returns and (exact := lattice.Lattice.of(period)):
        solution = _exact(exact.ultimate(discount, unknown, tolerance), tolerance)
    elif period.has_only_atoms:
        solution = _joined([_bounded(period, source, tolerance) for source in sources])
    else:
        rate = min(discount, MOST_DISCOUNT)
        needed = [*[Values(at_ruin=1.0, rate=rate)] * (sources[0] is None and not reason), *sources]
        solution = _by_nystrom(period, tolerance, lambda aim: adapt(nystrom.Ultimate(period, needed, rate, aim)))
    return solution.arranged(by_source)


def _refuse_returns(period: PeriodMap) -> None:
    """The solution would have countless steps, and the chains that bound them take one growth of 1 or more."""
    if period.returns:
        raise ValueError(
            "a random or negative interest is not solved where claims, premium and interest all have only atoms; "
            "fit a continuous law to the claims or to the returns, or use simulate"
        )


def _without_solve(period: PeriodMap, source: Values | None, is_certain: bool) -> float | None:
    if period.is_ruinless or (source and not (source.at_ruin or source.penalty)):
        return 0.0
    return source.at_ruin if is_certain and source and source.penalty is None else None


def _by_nystrom(period: PeriodMap, tolerance: Tolerance, solve: Callable[[Tolerance], Solution]) -> Solution:
    rough = tolerance.rough() if period.claims.has_atoms else None
    losses, probabilities = period.atoms
    is_stepped = bool(period.returns and np.count_nonzero(losses > 0) > _MANY_STEPS)
    return within(tolerance, solve, rough, is_hopeless=is_stepped or probabilities.sum() > _MOSTLY_STEPS)


def _bounded(
    period: PeriodMap,
    source: Values | None,
    tolerance: Tolerance,
    wanted: Wanted | None = None,
    survey: Survey | None = None,
) -> Solution:
    extent = extent_of(period, source, survey, wanted.horizon if wanted else math.inf)
    rough = tolerance.rough(extent.size)
    if survey and extent.end < survey.values.target:  # It grows, and its small values are of the most interest.
        rough = replace(tolerance.rough(extent.size / 10), rtol=_GROWING_RTOL)
    return within(tolerance, lambda aim: adapt(Bounds(period, aim, source, extent, wanted, survey)), rough, True)


def _joined(parts: list[Solution]) -> Solution:
    return replace(
        max(parts, key=lambda part: part.verdict.ratio),
        functions=[function for part in parts for function in part.functions],
        tolerance=max((part.tolerance for part in parts), key=lambda tolerance: tolerance.atol),
    )


def _exact(functions: list[Piecewise], tolerance: Tolerance, early: int = 0) -> Solution:
    """Sums on a lattice have only rounding and truncation to answer for. The `early` functions are not judged."""
    verdict = Verdict()
    for f in functions[early:]:
        errors = np.append(f.errors, f.tail.error if f.tail.value == 0 and f.tail.error < math.inf else 0.0)
        ratios = errors / tolerance.allowed(np.append(np.abs(f.coefficients).max(axis=1), 0.0))
        if ratios.max() > verdict.ratio:
            obstacle = "the lattice is too long for so small a loading, or rounding allows no better"
            verdict = Verdict(float(ratios.max()), float(errors[ratios.argmax()]), None, obstacle)
    return Solution(functions=[[f] for f in functions], method=lattice.METHOD, tolerance=tolerance, verdict=verdict)
