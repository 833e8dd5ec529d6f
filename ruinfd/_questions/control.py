"""The best policy: what to choose at each surplus so that ruin is least likely."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._base.errors import ConvergenceError, OutOfReach, number
from .._base.types import Array, joined
from .._base.unwatched import gathering
from .._models import Model, problem_of
from .._numerics.polynomials.panels import sample_points
from .._plots.axes import rounded
from .._problem.ends import Infinite
from .._problem.far_field import FarField
from .._problem.features import Features
from .._problem.problem import Problem
from .._problem.terms import Claims, Gains, Jump, Local
from .._problem.tolerance import DEFAULT_ATOL, Tolerance
from .._results.curve import Curve
from .._results.optimum import OptimalCurve, PolicyTable
from .._solvers.adaptivity.loosening import concluded, samples_of
from .._solvers.control import Optimum, changes, least_ruin, with_error
from .._solvers.control.choices import Between, Policy, Several, are_alike, rises_by_jumps, up_to
from .._solvers.control.march import Start, marched
from .._solvers.control.numbers import Numbers, divided
from .._solvers.control.outlook import boldest, boldest_between, boldness, safe_level
from .._solvers.routes import solve
from .._solvers.solution import Status
from .answers import info_of, not_met

_SMOOTH_COUNTS = (5, 9, 17, 33)  # of numbers at which the coefficients are interpolated
_INTERPOLATED = 1e-11  # relative: the last term of a series that has converged
_MOST_CELLS = 600  # A need for more shows a policy that leaps, or the rounding in a range that is far too wide.
_ROUGHER = 50  # times the default, if each number needs a problem of its own: four digits, and room to spare
_FINER = 6  # parts into which the gaps beside the numbers of a first policy are divided
_ZOOMS = 24  # halvings, in the search for a number that escapes ruin
_FAR = (2.0**10, 2.0**20)  # in typical claims: where a number that changes with the surplus may still escape
_FIXED_WITHIN = 0.05  # of the gap between its neighbours, for the best fixed number
_RANKED_AT = 0.005  # The best fixed choice needs the least capital for this probability,
_RANKING = Tolerance(1e-3, 1e-6)  # which is found so roughly.
_TOO_FEW = "only some numbers are tried"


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
        `JumpDiffusion`, with one ruin level, and with no waits, barrier or dependence on time.
    between : (float, float), optional
        The range of that number. Its upper end may be infinite, as for a retention that stands for no cover.
    rtol, atol : float, optional
        As for `ruin_probability`. The error covers the policy as well as the grid. If the jumps change with the
        number, the default is loosened to rtol 5e-5.

    Returns
    -------
    OptimalCurve
        A `Curve` with `policy(u)`, and with ψ for the best `fixed` choice.

    Raises
    ------
    ValueError
        If the ruin levels differ, or a choice avoids ruin altogether, or a range of retentions comes with jumps that
        go up.

    Examples
    --------
    Keep all of each claim, or cede half of it for more than half of the premium:

    >>> import ruinfd as rf
    >>> def kept(share, premium):
    ...     return rf.RiskModel(premium=premium, claim_rate=1, claims=rf.claims.Exponential(mean=share))
    >>> best = rf.minimize_ruin({"all": kept(1, 1.3), "half": kept(0.5, 0.6)})
    >>> best.policy([0, 10]).tolist()
    ['all', 'half']

    The best retention is no cover for a small surplus, then the surplus itself, and then less than that:

    >>> gross = kept(1, 1.5)
    >>> best = rf.minimize_ruin(lambda a: rf.reinsure(gross, retention=a, loading=0.7), between=(0.2, float("inf")))
    >>> best.policy([0.1, 0.5, 5]).round(2).tolist()
    [inf, 0.5, 0.65]
    """
    tolerance = Tolerance.of(rtol, atol)
    try:
        with gathering() as remarks:
            if isinstance(choices, Mapping) and choices and between is None:
                found = _among(list(choices), _checked(choices), tolerance)
                described = f"the choices {list(choices)}"
            elif callable(choices) and between is not None:
                low, high = _checked_range(between)
                found = _Range(choices, low, high, tolerance).best()
                described = f"the choices from {choices(low)!r} to {choices(high)!r}"
            else:
                raise TypeError("give a dict of models, or a function from a number to a model and between=(low, high)")
            level = safe_level([Features(found.fixed, DEFAULT_ATOL)])[0]
            fixed = concluded(solve(up_to(level, found.fixed), tolerance), tolerance)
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
    ends = list(between) if np.ndim(between) == 1 else []
    if len(ends) == 2:
        ends = [number("the lower end of between", ends[0]), number("the upper end of between", ends[1], infinite=True)]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(f"between must be two numbers, the lower first, got {between!r:.60}")
    return ends[0], ends[1]


def _checked(models: Mapping[Any, Model]) -> list[FarField]:
    first, problems = next(iter(models)), {label: problem_of(model) for label, model in models.items()}
    return [_far_field(label, _comparable(label, each, first, problems[first])) for label, each in problems.items()]


def _comparable(label: Any, problem: Problem, first: Any, its: Problem) -> Problem:
    """Return the problem, if it can be compared with that of the `first` choice."""
    if (
        problem.states > 1
        or not isinstance(problem.upper, Infinite)
        or not all(isinstance(term, Local | Claims | Gains | Jump) for term in problem.terms)
    ):
        raise ValueError(f"the choice {label!r} must be in continuous time, with no waits, regimes or barrier")
    if problem.ruin_level != its.ruin_level:
        raise ValueError(
            f"the choices must share one ruin level, but {first!r} has {its.ruin_level:g} "
            f"and {label!r} has {problem.ruin_level:g}"
        )
    return problem


def _far_field(label: Any, problem: Problem) -> FarField:
    if not (features := Features(problem, DEFAULT_ATOL)).can_be_ruined:
        raise ValueError(
            f"the choice {label!r} avoids ruin at no cost, so the least ψ is 0: it has no claims, and its drift is "
            "not negative; leave it out, or charge for it"
        )
    return FarField(features)


def _capital(far: FarField) -> float:
    """Return roughly what a choice that is never changed needs. That is infinite if ruin is certain."""
    if far.certain_ruin():
        return math.inf
    level = safe_level([far.features])[0]
    try:
        function = solve(up_to(level, far.features.problem), _RANKING).curves[0]
    except (OutOfReach, ConvergenceError):  # Its ruin is all but certain, and another choice may well be solved.
        return level
    x = sample_points(function.edges[:-1], function.edges[1:], 30).ravel()
    return float(np.interp(-_RANKED_AT, np.maximum.accumulate(-function(x) - function.error(x)), x))


def _certain(problem: Problem, tolerance: Tolerance) -> Optimum:
    # Far out a policy does no better than its best choice there, so switching cannot help either.
    solution = replace(solve(problem, tolerance), note="ruin is certain under every choice")
    return Optimum(solution, Policy(np.zeros(1), np.zeros(1)))


def _kept_safe(policy: Policy, level: float, value: float) -> Policy:
    """Return the policy with this choice from the safe level on."""
    if level == math.inf:
        return policy
    x, values = (each[policy.x < np.nextafter(level, 0)] for each in policy)
    return Policy(np.append(x, [np.nextafter(level, 0), level]), np.append(values, [values[-1], value]))


def _among(labels: list[Any], choices: list[FarField], tolerance: Tolerance) -> _Found:
    problems, best = [far.features.problem for far in choices], int(np.argmin([_capital(far) for far in choices]))
    level, safe = safe_level([far.features for far in choices])
    if level == math.inf and all(far.certain_ruin() for far in choices):
        optimum = _certain(problems[0], tolerance)
    else:
        solution, policy = least_ruin(Several([up_to(level, each) for each in problems]), boldest(choices), tolerance)
        optimum = Optimum(solution, _kept_safe(policy, level, safe))
    return _Found(optimum, PolicyTable(*optimum.policy, tuple(labels), False), problems[best], labels[best])


class _Range:
    """The numbers from `low` to `high`. Those `tried` are of every magnitude that matters."""

    def __init__(self, choice: Callable[[float], Model], low: float, high: float, tolerance: Tolerance) -> None:
        first = problem_of(choice(low))
        self.numbers = Numbers(lambda a: _comparable(a, problem_of(choice(a)), low, first), low, high)
        self.low, self.high, self.tolerance = low, high, tolerance
        self.far = cache(lambda a: _far_field(a, self.numbers[a].problem))
        self.capital = cache(lambda a: _capital(self.far(a)))
        self.smooth = self._interpolated()
        scales = [self.far(end).features.scale for end in (low, high)]
        self.tried = self.numbers.ladder(scales)
        if self.smooth:
            self.tried = sorted({*self.tried, float(self._number(self.smooth.stillest(min(scales))))})
        self.level, safe = safe_level([self.far(a).features for a in self.tried])
        self.safe = self.tried[safe]

    def best(self) -> _Found:
        if self.level == math.inf and not self._escapes():
            optimum = self._without_a_fixed_escape()
            return _Found(
                optimum, PolicyTable(*optimum.policy, (), True), self.numbers[self.low].problem, rounded(self.low, 3)
            )
        optimum, is_continuous = self._first_that_meets()
        table = PolicyTable(*_kept_safe(optimum.policy, self.level, self.safe), (), is_continuous)
        fixed = self._fixed_number()
        return _Found(optimum, table, self.numbers[fixed].problem, rounded(fixed, 3))

    def _first_that_meets(self) -> tuple[Optimum, bool]:
        """Return the optimum by the first way that meets the tolerance, and whether its policy is continuous."""
        found, obstacle = list[tuple[Optimum, bool]](), OutOfReach(_TOO_FEW)
        for way in (*([self._by_series] if self.smooth else []), self._by_march, self._by_some):
            if found and way == self._by_some:  # It is the roughest.
                break
            if way == self._by_some and len({self.numbers[a].marked.tobytes() for a in self.tried}) > 2:
                # The best number then follows a tie, which a set of numbers misses in first order, and at great cost.
                raise ValueError(
                    f"a number that moves an atom of the claims, as a retention does, is not solved if {obstacle}; "
                    "give a dict of a few choices"
                )
            try:
                found.append((way(), way != self._by_some))
            except OutOfReach as fault:
                obstacle = fault
                continue
            if found[-1][0].solution.status is not Status.MISSED:
                return found[-1]
        if not found:
            raise obstacle
        return min(found, key=lambda each: each[0].solution.verdict.error)

    def _number(self, inside: Array) -> Array:
        return np.clip(self.low + (self.high - self.low) * (inside + 1) / 2, self.low, self.high)

    def _interpolated(self) -> Between | None:
        """Return the choices as series in the number, if it changes the drift and the variance alone, and smoothly."""
        for count in _SMOOTH_COUNTS if self.high < math.inf else ():
            problems = [self.numbers[a].problem for a in self._number(chebyshev.chebpts2(count)).tolist()]
            first, *others = ([term for term in each.terms if not isinstance(term, Local)] for each in problems)
            if not all(are_alike(first, each) for each in others):
                break
            if (choices := Between(problems)).lacking() < _INTERPOLATED:
                return choices
        return None

    def _escapes(self) -> bool:
        """Return whether ruin is uncertain under some number, which is then among those that are tried."""
        for _ in range(_ZOOMS):
            if not all(self.far(a).certain_ruin() for a in self.tried):
                return True
            self._zoom(min(self.far(a).x[-1] for a in self.tried))
        return False

    def _zoom(self, x: float) -> float:
        """Try numbers on either side of the boldest at x, and return how bold that is."""
        bold = [float(boldness(self.far(a), np.array([x]))[0]) for a in self.tried]
        best = int(np.argmax(bold))
        near = self.tried if len(self.tried) < 9 else self.tried[max(best - 1, 0) : best + 2]
        self.tried = sorted({*self.tried, *divided(near, 2)})
        return bold[best]

    def _without_a_fixed_escape(self) -> Optimum:
        """A number that goes on changing with the surplus may escape where no fixed one does."""
        scale = max(self.far(end).features.scale for end in (self.low, self.high))
        if all(any(self._zoom(scale * length) > 1 for _ in range(_ZOOMS)) for length in _FAR):
            return self._by_march()
        solution, policy = _certain(self.numbers[self.low].problem, self.tolerance)
        return Optimum(solution, policy._replace(values=np.array([self.low])))

    def _by_series(self) -> Optimum:
        assert self.smooth
        inside = 2 * (np.array(self.tried) - self.low) / (self.high - self.low) - 1
        first = boldest_between(self.smooth, [self.far(a) for a in self.tried], inside, self.level)
        solution, policy = least_ruin(self.smooth.until(self.level), first, self.tolerance, _MOST_CELLS)
        return Optimum(solution, Policy(policy.x, self._number(policy.values)))

    def _by_march(self) -> Optimum:
        choices = [self.far(a).features for a in self.tried]
        if any(map(rises_by_jumps, choices)):
            raise OutOfReach("some jumps go up")
        # A pass must not end short of a stretch in which no choice gains on average.
        x = choices[0].x[choices[0].x <= min(each.x[-1] for each in choices)]
        losing = x[np.max([boldness(self.far(a), x) for a in self.tried], axis=0) < 0]
        cuts = [*(each.breakpoints for each in choices), *(each.local[0].turns for each in choices)]
        cuts += [self.numbers[end].marked[-1:] for end in (self.low, self.high)]
        cuts += [losing[-1:] * 2] if losing.size and losing[-1] < x[-1] else []
        scale = float(np.median([each.scale for each in choices if each.claims] or [each.scale for each in choices]))
        start = Start(divided(self.tried, 2), min(scale, self.level), np.unique(joined(cuts)), self.level)
        return marched(self.numbers, start, self._rough)

    @property
    def _rough(self) -> Tolerance:
        return self.tolerance.widened(_ROUGHER) if self.tolerance.is_default else self.tolerance

    def _by_some(self) -> Optimum:
        """Return the best among some numbers, with an error from three times the best among every third of them.

        One of those three is at least three times as far from the best number as the whole set is. What it loses beside
        that set is therefore at least twice what that set loses itself.
        """

        def among(numbers: list[float], tolerance: Tolerance) -> Optimum:
            choices = [self.far(a) for a in numbers]
            problems = [up_to(self.level, far.features.problem) for far in choices]
            solution, policy = least_ruin(Several(problems), boldest(choices), tolerance, _MOST_CELLS)
            return Optimum(solution, Policy(policy.x, np.array(numbers)[policy.values.astype(int)]))

        coarse = divided(self.tried, 2)
        used = np.searchsorted(coarse, among(coarse, _RANKING).policy.values).tolist()
        beside = (divided(coarse[max(k - 1, 0) : k + 2], _FINER) for k in used)
        numbers, kept = sorted(set(coarse).union(*beside)), {self.low, self.high}
        solution, policy = among(numbers, self._rough)
        losses = [
            changes(
                solution.curves[0],
                among(sorted({*kept, *numbers[first::3]}), self._rough).solution.curves[0],
                self._rough,
            )
            for first in range(3)
        ]
        solution = with_error(solution, solution.verdict.ratio + np.max(losses, axis=0) / 2)
        return Optimum(solution.hindered(_TOO_FEW), policy)

    def _fixed_number(self) -> float:
        """Return the best number that is never changed, between the neighbours of the best of those that are tried."""
        from scipy import optimize  # It takes long to import.

        best = int(np.argmin([self.capital(a) for a in self.tried]))
        near = [a for a in self.tried[max(best - 1, 0) : best + 2] if a < math.inf]
        if len(near) < 2 or self.tried[best] == math.inf:
            return self.tried[best]
        options = {"xatol": _FIXED_WITHIN * (near[-1] - near[0]) / 2}
        found = optimize.minimize_scalar(
            lambda a: min(self.capital(float(a)), 1e100), bounds=(near[0], near[-1]), options=options
        )
        return float(found.x) if found.fun < self.capital(self.tried[best]) else self.tried[best]
