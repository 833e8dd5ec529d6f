"""The best policy: what to choose at each surplus so that ruin is least likely."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._base.errors import ConvergenceError, OutOfReach, number_list
from .._base.types import Array
from .._base.unwatched import gathering
from .._models import Model, problem_of
from .._problem.ends import Infinite
from .._problem.features import Features
from .._problem.problem import Problem
from .._problem.terms import Claims, Local
from .._problem.tolerance import DEFAULT_ATOL, Tolerance
from .._results.curve import Curve
from .._results.optimum import OptimalCurve, PolicyTable
from .._solvers.adaptivity.loosening import concluded, samples_of
from .._solvers.control import Optimum, changes, least_ruin, with_error
from .._solvers.control.choices import Between, Policy, Several
from .._solvers.routes import solve
from .._solvers.solution import Status
from .answers import info_of, not_met

_SMOOTH_COUNTS = (5, 9, 17, 33)  # of numbers at which the coefficients are interpolated
_SOME = 33  # the numbers that are tried if the claims change with them
_ROUGHER = 100  # times the default: their spacing costs more than that
_SOME_OF_A_SAMPLE, _FEW_ATOMS = 17, 100  # Beyond so many atoms, each law and each change of choice costs far more.
_FIXED_WITHIN = 0.02  # of the range, for the best fixed number
_INTERPOLATED = 1e-11  # relative: the last term of a series that has converged
_RANKED_AT = 0.005  # The best fixed choice needs the least capital for this probability,
_RANKING = Tolerance(1e-3, 1e-6)  # which is found so roughly.
_TOO_FEW = "the claims change with the number, and only some numbers are tried"


class _Found(NamedTuple):
    optimum: Optimum
    table: PolicyTable
    fixed: Problem
    label: Any  # of that


def minimize_ruin(
    choices: Mapping[Any, Model] | Callable[[float], Model],
    between: Sequence[float] | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
) -> OptimalCurve:
    """The least probability of ultimate ruin, if one may switch among models at no cost as the surplus moves.

    Parameters
    ----------
    choices : dict or callable
        Models by their labels, or a function from a number to a model. They are each a `RiskModel` or a
        `JumpDiffusion`, with one ruin level, and with no gains, waits, barrier or dependence on time.
    between : (float, float), optional
        The range of that number.
    rtol, atol : float, optional
        As for `ruin_probability`. The error covers the policy as well as the grid. If the claims change with the
        number, the best of 33 numbers is found, or of 17 for a sample. That takes some seconds, and the default is
        loosened to what it reaches.

    Returns
    -------
    OptimalCurve
        A `Curve` with `policy(u)`, and with ψ for the best `fixed` choice.

    Raises
    ------
    ValueError
        If the ruin levels differ, or a choice avoids ruin altogether.

    Examples
    --------
    Keep all of each claim, or cede half of it for more than half of the premium:

    >>> import ruinfd as rf
    >>> def kept(share, premium):
    ...     return rf.RiskModel(premium=premium, claim_rate=1, claims=rf.claims.Exponential(mean=share))
    >>> best = rf.minimize_ruin({"all": kept(1, 1.3), "half": kept(0.5, 0.6)})
    >>> best.policy([0, 10]).tolist()
    ['all', 'half']
    """
    tolerance = Tolerance.of(rtol, atol)
    try:
        with gathering() as remarks:
            if isinstance(choices, Mapping) and choices and between is None:
                found = _among(list(choices), [problem_of(model) for model in choices.values()], tolerance)
                described = f"the choices {list(choices)}"
            elif callable(choices) and between is not None:
                low, high = _checked_range(between)
                found = _over_range(choices, low, high, tolerance)
                described = f"the choices from {choices(low)!r} to {choices(high)!r}"
            else:
                raise TypeError("give a dict of models, or a function from a number to a model and between=(low, high)")
            fixed = solve(found.fixed, tolerance)
    except OutOfReach as obstacle:
        raise ConvergenceError(f"no tolerance can be met, because {obstacle}", cause=str(obstacle)) from None
    solution = concluded(found.optimum.solution, tolerance)
    info = info_of(solution, found.fixed, "least probability of ruin", described, remarks)
    constant = Curve(fixed.curves[0], info_of(fixed, found.fixed, f"always {found.label}", described, remarks))
    result = OptimalCurve(solution.curves[0], info, found.table, constant)
    if solution.status is Status.MISSED:
        raise not_met(tolerance, solution.verdict, samples_of(solution), result, info.ruin_level)
    return result


def _checked_range(between: Any) -> tuple[float, float]:
    ends = number_list("between", between).tolist()
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(f"between must be two numbers, the lower first, got {between!r:.60}")
    return ends[0], ends[1]


def _best_fixed(labels: Sequence[Any], problems: Sequence[Problem]) -> int | None:
    """None if ruin is certain under each. Raises for choices that cannot be compared."""
    capitals = []
    for label, problem in zip(labels, problems, strict=True):
        if (
            problem.states > 1
            or not isinstance(problem.upper, Infinite)
            or not all(isinstance(term, Local | Claims) for term in problem.terms)
        ):
            raise ValueError(
                f"the choice {label!r} must be in continuous time, with no gains, waits, regimes or barrier, "
                "and no jumps but losses of a constant rate and scale"
            )
        if problem.ruin_level != problems[0].ruin_level:
            raise ValueError(
                f"the choices must share one ruin level, but {labels[0]!r} has {problems[0].ruin_level:g} "
                f"and {label!r} has {problem.ruin_level:g}"
            )
        if not Features(problem, DEFAULT_ATOL).can_be_ruined:
            raise ValueError(
                f"the choice {label!r} avoids ruin at no cost, so the least ψ is 0: it has no claims, and its drift is "
                "not negative; leave it out, or charge for it"
            )
        capitals.append(_capital(problem))
    return int(np.argmin(capitals)) if min(capitals) < np.inf else None


def _optimum(choices: Several | Between, fixed: Problem, first: Array | None, tolerance: Tolerance) -> Optimum:
    if first is not None:
        return least_ruin(choices, Policy(np.zeros(1), first), tolerance)
    # Far out a policy does no better than its best choice there, so switching cannot help either.
    solution = replace(solve(fixed, tolerance), note="ruin is certain under every choice")
    return Optimum(solution, Policy(np.zeros(1), np.zeros(1)))


def _among(labels: list[Any], problems: list[Problem], tolerance: Tolerance) -> _Found:
    best = _best_fixed(labels, problems)
    optimum = _optimum(Several(problems), problems[0], None if best is None else np.array([best]), tolerance)
    return _Found(optimum, PolicyTable(*optimum.policy, tuple(labels), False), problems[best or 0], labels[best or 0])


def _over_range(choice: Callable[[float], Model], low: float, high: float, tolerance: Tolerance) -> _Found:
    def numbers(inside: Array) -> Array:
        return np.clip(low + (high - low) * (inside + 1) / 2, low, high)

    for count in _SMOOTH_COUNTS:
        inside = chebyshev.chebpts2(count)
        labels = numbers(inside).tolist()
        problems = [problem_of(choice(number)) for number in labels]
        if not all(_same_claims(problems[0], other) for other in problems[1:]):
            break
        best, choices = _best_fixed(labels, problems), Between(problems)
        if choices.lacking() < _INTERPOLATED:
            optimum = _optimum(choices, problems[0], None if best is None else inside[best : best + 1], tolerance)
            table = PolicyTable(optimum.policy.x, numbers(optimum.policy.values), (), True)
            fixed = low if best is None else _fixed_number(choice, labels, best)
            return _Found(optimum, table, problem_of(choice(fixed)), f"{fixed:.2g}")
    return _over_some(choice, low, high, tolerance)


def _over_some(choice: Callable[[float], Model], low: float, high: float, tolerance: Tolerance) -> _Found:
    """Among evenly spaced numbers, and three times among every third of them.

    One of those three is at least three times as far from the best number as the whole set is. What it loses beside
    that set is therefore at least twice what that set loses itself.
    """
    rough = tolerance.widened(_ROUGHER) if tolerance.is_default else tolerance
    has_sample = Features(problem_of(choice(high)), DEFAULT_ATOL).atoms.size > _FEW_ATOMS
    count = _SOME_OF_A_SAMPLE if has_sample else _SOME
    numbers = np.linspace(low, high, count)
    problems = [problem_of(choice(number)) for number in numbers.tolist()]
    found = _among(numbers.tolist(), problems, rough)
    solution, losses = found.optimum.solution.judged_by(tolerance), list[Array]()
    for first in range(0 if solution.status is Status.EXACT else 3):
        places = sorted({0, *range(first, count, 3), count - 1})
        fewer = _among(numbers[places].tolist(), [problems[k] for k in places], rough).optimum.solution
        losses.append(changes(solution.curves[0], fewer.curves[0], tolerance))
    if solution.status is not Status.EXACT:
        solution = with_error(solution, solution.verdict.ratio + np.max(losses, axis=0) / 2).hindered(_TOO_FEW)
    table = PolicyTable(found.table.x, numbers[found.table.values.astype(int)], (), False)
    return _Found(found.optimum._replace(solution=solution), table, found.fixed, f"{found.label:.3g}")


def _fixed_number(choice: Callable[[float], Model], tried: list[float], best: int) -> float:
    """The best number that is never changed, between the neighbours of the best of those `tried`."""
    from scipy import optimize  # It takes long to import.

    bounds = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
    options = {"xatol": _FIXED_WITHIN * (tried[-1] - tried[0])}
    found = optimize.minimize_scalar(
        lambda a: min(_capital(problem_of(choice(a))), 1e100), bounds=bounds, options=options
    )
    return float(found.x) if found.fun < _capital(problem_of(choice(tried[best]))) else tried[best]


def _capital(problem: Problem) -> float:
    solution = solve(problem, _RANKING)
    function = solution.curves[0]
    x = np.geomspace(function.edges[1], function.edges[-1], 2000)
    return (
        np.inf
        if solution.status is Status.EXACT
        else float(np.interp(-_RANKED_AT, np.maximum.accumulate(-function(x)), x))
    )


def _same_claims(one: Problem, other: Problem) -> bool:
    """By their values, since a function may make its law anew each time."""
    streams = [[term for term in problem.terms if isinstance(term, Claims)] for problem in (one, other)]
    if len(streams[0]) != len(streams[1]):
        return False
    for a, b in zip(*streams, strict=True):
        x = a.law.scale * np.geomspace(1e-3, 1e6, 200)
        is_alike = a.rate == b.rate and all(map(np.array_equal, a.law.atoms, b.law.atoms))
        if not (is_alike and (a.law is b.law or np.array_equal(a.law.continuous_sf(x), b.law.continuous_sf(x)))):
            return False
    return True
