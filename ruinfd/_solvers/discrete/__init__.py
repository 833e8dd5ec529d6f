"""Problems in discrete time. The laws decide the method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.interpolants.periods import Periods
from ..._numerics.interpolants.piecewise import Piecewise
from ..._problem.problem import Problem, Times
from ..._problem.sources import Accrued, Ruin, Source
from ..._problem.tolerance import Tolerance
from ..adaptivity.loop import adapt
from ..adaptivity.loosening import within
from ..solution import Functions, Solution, Verdict
from ..task import Task
from . import lattice, nystrom
from .bounds import Bounds, penalty_size
from .period import PeriodMap, Wanted

_NO_RUIN = "ruin is impossible: the claims of a period never exceed its premium with interest"
_MOSTLY_STEPS = 0.2  # With this much of the net loss in atoms, the solution has too many steps for the default.


def by_periods(task: Task) -> Solution:
    """ψ by the end of each period that is wanted."""
    return _finite_time(_period_map(task.problem), task.times, task.tolerance)


def ultimately(task: Task) -> Solution:
    """The solution with no horizon."""
    problem = task.problem
    return _ultimate(_period_map(problem), problem.killing.rate, problem.sources, task.tolerance)


def _period_map(problem: Problem) -> PeriodMap:
    assert problem.period is not None
    return PeriodMap(problem.period, problem.ruin_level)


def _finite_time(period: PeriodMap, times: Times, tolerance: Tolerance) -> Solution:
    wanted = Wanted.of(times)
    if period.is_ruinless:
        count = wanted.horizon - wanted.first + 1
        solution = Solution(
            functions=[[period.constant(0.0)]] * count, method="no solve", tolerance=tolerance, reason=_NO_RUIN
        )
    elif exact := lattice.Lattice.of(period):
        solution = _exact(exact.finite_time(wanted, tolerance), tolerance, wanted.early)
    elif period.has_only_atoms:
        solution = within(tolerance, lambda aim: adapt(Bounds(period, aim, wanted)), tolerance.rough(), True)
    else:
        solution = _by_nystrom(period, tolerance, lambda aim: adapt(nystrom.FiniteTime(period, wanted, aim)))
    if not times.is_kept:
        return solution

    def as_surface(functions: Sequence[Sequence[Any]]) -> Functions:
        return [[Periods(tuple(function for (function,) in functions))]]

    return solution.arranged(as_surface)


def _ultimate(period: PeriodMap, discount: float, sources: Sequence[Source], tolerance: Tolerance) -> Solution:
    reason = "" if discount or period.is_ruinless else period.certain_ruin()
    known = [_without_solve(period, source, bool(reason)) for source in sources]
    unknown = [source for source, value in zip(sources, known, strict=True) if value is None]

    def by_source(solved: Functions) -> Functions:
        rest = iter(solved[len(solved) - len(unknown) :])
        return [next(rest) if value is None else [period.constant(value)] for value in known]

    if not unknown:
        note = (
            _NO_RUIN
            if period.is_ruinless
            else f"ruin is certain: {reason}"
            if 1 in known
            else "nothing creeps in discrete time"
        )
        return Solution(
            functions=by_source([]),
            method="the law of large numbers" if 1 in known else "no solve",
            tolerance=tolerance,
            reason=note,
        )
    if exact := lattice.Lattice.of(period):
        solution = _exact(exact.ultimate(discount, unknown, tolerance), tolerance)
    elif period.has_only_atoms:
        solution = _joined([_bounded(period, discount, source, tolerance) for source in unknown])
    else:
        needed = [Ruin()] * (isinstance(unknown[0], Accrued) and not reason) + unknown
        solution = _by_nystrom(period, tolerance, lambda aim: adapt(nystrom.Ultimate(period, discount, needed, aim)))
    return solution.arranged(by_source)


def _without_solve(period: PeriodMap, source: Source, is_certain: bool) -> float | None:
    if period.is_ruinless or (isinstance(source, Ruin) and not source.by_claim):
        return 0.0
    return 1.0 if is_certain and isinstance(source, Ruin) and source.penalty is None else None


def _by_nystrom(period: PeriodMap, tolerance: Tolerance, solve: Callable[[Tolerance], Solution]) -> Solution:
    rough = tolerance.rough() if period.claims.has_atoms else None
    return within(tolerance, solve, rough, is_hopeless=period.atoms[1].sum() > _MOSTLY_STEPS)


def _bounded(period: PeriodMap, discount: float, source: Source, tolerance: Tolerance) -> Solution:
    rough = tolerance.rough(penalty_size(period, source))
    return within(tolerance, lambda aim: adapt(Bounds(period, aim, None, discount, source)), rough, is_hopeless=True)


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
        errors = np.append(f.errors, f.tail.error if f.tail.value == 0 else 0.0)
        ratios = errors / tolerance.allowed(np.append(np.abs(f.coefficients[:, 0]), 0.0))
        if ratios.max() > verdict.ratio:
            obstacle = "the lattice is too long for so small a loading, or rounding allows no better"
            verdict = Verdict(float(ratios.max()), float(errors[ratios.argmax()]), None, obstacle)
    return Solution(functions=[[f] for f in functions], method=lattice.METHOD, tolerance=tolerance, verdict=verdict)
