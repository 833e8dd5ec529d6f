"""The way from a problem to results, which all questions share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ConvergenceError, OutOfReach
from .._base.unwatched import gathering
from .._models import DiscreteTimeModel, Model
from .._numerics.interpolants.mixtures import mixed
from .._numerics.interpolants.piecewise import Piecewise
from .._problem.ends import Robin
from .._problem.penalties import BandSighted
from .._problem.problem import Problem
from .._problem.sources import Source
from .._problem.tolerance import Tolerance
from .._results.base import Info
from .._results.curve import Curve
from .._results.surface import Surface
from .._schemes.grid import Grid
from .._solvers.adaptivity.loosening import Samples, advice, samples_of
from .._solvers.fixed_grid import Family
from .._solvers.routes import solve
from .._solvers.solution import Solution, Status, Verdict
from .known import completed, kind_of, value_at_ruin

Accuracy = Tolerance | Grid


def accuracy_of(rtol: float | None, atol: float | None, grid: Grid | None = None) -> Accuracy:
    if grid is None:
        return Tolerance.of(rtol, atol)
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, got {grid!r:.60}")
    if rtol is not None or atol is not None:
        raise ValueError("give either a tolerance (rtol, atol) or a grid, not both")
    return grid


class Answer(NamedTuple):
    """The best results found, one for each source. If they miss their tolerance, the caller raises or overrules."""

    results: list[Any]
    failure: ConvergenceError | None = None

    def only(self) -> Any:
        if self.failure:
            raise self.failure
        return self.results[0]


def answer(model: Model, problem: Problem, quantities: Sequence[str], accuracy: Accuracy) -> Answer:
    """`quantities` say in words what each source gives."""
    with gathering(problem.unwatched) as remarks:
        solution = _solved(problem, accuracy)
    tolerance = solution.tolerance if isinstance(accuracy, Tolerance) else None
    # The problem cannot tell, since its periods may stand for the waits between claims.
    is_discrete = isinstance(model, DiscreteTimeModel)
    results = [
        _result(states, solution, problem, quantity, source, repr(model), tolerance, remarks, is_discrete)
        for states, source, quantity in zip(solution.functions, problem.sources, quantities, strict=True)
    ]
    if tolerance is None or solution.status is not Status.MISSED:
        return Answer(results)
    samples = samples_of(solution, problem.times.earliest if problem.times else 0.0)
    return Answer(results, not_met(tolerance, solution.verdict, samples, results[-1], problem.ruin_level))


def _solved(problem: Problem, accuracy: Accuracy) -> Solution:
    while True:
        try:
            return solve(problem, accuracy) if isinstance(accuracy, Tolerance) else _on_grid(problem, accuracy)
        except BandSighted:  # The penalty now knows where to search, and it asks for this only a few times.
            continue
        except OutOfReach as obstacle:
            raise ConvergenceError(f"no tolerance can be met, because {obstacle}", cause=str(obstacle)) from None


def _on_grid(problem: Problem, grid: Grid) -> Solution:
    family = Family(problem, scheme=grid.scheme)
    return family.reference if family.reference.status is Status.EXACT else family.measured(grid)


def _result(
    states: Sequence[Any],
    solution: Solution,
    problem: Problem,
    quantity: str,
    source: Source,
    model: str,
    tolerance: Tolerance | None,
    remarks: Sequence[str],
    is_discrete: bool,
) -> Curve | Surface:
    cells, order, upper, end, kind = 0, 0, math.inf, problem.upper, kind_of(problem, source)
    barrier, payout = (
        (problem.ruin_level + end.x, end.equals) if isinstance(end, Robin) and problem.is_reflected else (math.inf, 0.0)
    )
    laws, times = [problem.start, *problem.regimes.values()], problem.times
    solved = [mixed(states, law) for law in laws] if len(states) > 1 else [states[0]] * len(laws)
    function, *others = completed(solved, problem, source)
    regimes = dict(zip(problem.regimes, others, strict=True))
    if solution.status is not Status.EXACT:
        last = solved[0] if isinstance(function, Piecewise) else solved[0].at(float(function.times[-1]))
        last = function if isinstance(function, Piecewise) and problem.is_reflected else last
        (cells, order), upper = last.coefficients.shape, problem.ruin_level + float(last.edges[-1])
    info = Info(
        quantity=quantity,
        model=model,
        method=solution.method,
        ruin_level=problem.ruin_level,
        rtol=tolerance.rtol if tolerance else None,
        atol=tolerance.atol if tolerance else None,
        earliest=max(times.earliest, solution.earliest) if tolerance and times and times.is_kept else 0.0,
        is_probability=kind == "ruin",
        kind=kind,
        barrier=barrier,
        payout=payout,
        target=problem.ruin_level + end.x if isinstance(end, Robin) and not end.of_slope else math.inf,
        at_ruin=value_at_ruin(source) or 0.0,
        discrete_time=is_discrete,
        cells=cells,
        order=order,
        upper=upper,
        note="; ".join(filter(None, (solution.reason, solution.note, *remarks))),
    )
    return (Curve if isinstance(function, Piecewise) else Surface)(function, info, regimes)


def info_of(solution: Solution, problem: Problem, quantity: str, model: str, remarks: Sequence[str] = ()) -> Info:
    """For a curve of the problem's first source."""
    states, source, is_discrete = solution.functions[0], problem.sources[0], problem.period is not None
    return _result(states, solution, problem, quantity, source, model, solution.tolerance, remarks, is_discrete).info


def not_met(
    tolerance: Tolerance, verdict: Verdict, samples: list[Samples], result: Any, ruin_level: float = 0.0
) -> ConvergenceError:
    """The error for a `result` that misses the tolerance. Its `samples` tell what to ask for instead."""
    where = "worst" if verdict.where is None else f"u = {ruin_level + verdict.where:.6g}"
    looser = advice(tolerance, verdict.ratio, samples)
    summary = (
        f"the tolerance (rtol={tolerance.rtol:g}, atol={tolerance.atol:g}) was not met: the error is "
        f"{verdict.error:.2g} at {where}, {verdict.ratio:.2g} times too large, because {verdict.obstacle}. "
        f"Loosen it to rtol={looser.rtol:g}, atol={looser.atol:g}."
    )
    failure = ConvergenceError(f"{summary} The best result is this exception's .result.", result, verdict.obstacle)
    failure.summary = summary
    return failure


def estimate_not_met(tolerance: Tolerance, value: Any, error: Any, cause: str, result: Any) -> ConvergenceError:
    """The error for a `result` whose `value` and `error`, numbers or arrays, miss the tolerance."""
    samples = Samples(np.abs(np.ravel(value)), np.ravel(error))
    return not_met(tolerance, Verdict(samples.ratio(tolerance), float(np.max(error)), None, cause), [samples], result)
