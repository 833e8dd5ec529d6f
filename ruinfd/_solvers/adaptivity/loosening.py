"""The one rule for when a default tolerance gives way, and what a solution that misses a tolerance has reached.

A default is an aim. A solution that misses it stands, with the tolerance that it does meet, unless it is of no use.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import Array
from ..._numerics.interpolants.in_time import InTime
from ..._numerics.interpolants.piecewise import Piecewise
from ..._problem.tolerance import ROUGH_ATOL, Tolerance, rounded_up
from ..solution import Solution, Status

USEFUL = 1e-3  # of the largest value: a larger error is of no use
# Of x. At a jump the place is what is known, and the height is left open in a cell narrower than this.
_SLIVER = 1e-4
_MOST_CURVES, _MOST_PLACES, _MOST_TIMES = 200, 500, 60  # that are sampled, to say what a solution has reached
LATEST = 0.25  # of the horizon: a whole surface is still of use if its errors are large only before this
NEAR_MISS = 4.0  # A result that has cost seconds and is so close to a rough aim is not worth starting again for.
_ADVICE_MARGIN = 3.0  # A solve for a looser tolerance takes another path, and may end a little worse.


class Samples(NamedTuple):
    """The sizes and the errors of a function at many points."""

    sizes: Array
    errors: Array

    def ratio(self, tolerance: Tolerance) -> float:
        """The largest error, in units of the tolerance."""
        return float((self.errors / tolerance.allowed(self.sizes)).max(initial=0.0))

    @property
    def is_useful(self) -> bool:
        return bool(self.errors.max(initial=0.0) <= USEFUL * self.sizes.max(initial=0.0))


def samples_of(solution: Solution, earliest: float = 0.0) -> list[Samples]:
    """The samples of each source's solution, over all states, and for a surface from the `earliest` time on."""
    sources = solution.functions[:: -1 - len(solution.functions) // _MOST_CURVES]
    return [Samples(*np.concatenate([_sampled(each, earliest) for each in states], axis=1)) for states in sources]


def _sampled(function: Piecewise | InTime, earliest: float) -> Array:
    if isinstance(function, Piecewise):
        edges = function.edges
        is_known = (np.diff(edges) > _SLIVER * edges[1:]) | (np.diff(edges) >= np.median(np.diff(edges)))
        x = ((edges[1:] + edges[:-1]) / 2)[is_known]
        return np.stack((np.abs(function(x)), function.error(x)))
    times = function.times[function.times >= earliest]
    times = times[:: -1 - times.size // _MOST_TIMES]
    edges = function.at(float(times[0])).edges
    x = (edges[:-1] + math.sqrt(0.2) * np.diff(edges))[np.diff(edges) > _SLIVER * edges[1:]]  # off any round number
    x = x[:: 1 + x.size // _MOST_PLACES, None]
    # A jump that travels is caught in a sliver now and then, but not at two places side by side.
    errors = np.minimum(*(function.error(x * (1 + side * _SLIVER), times) for side in (-1, 1)))
    return np.stack((np.abs(function(x, times)).ravel(), errors.ravel()))


def ratio_to(tolerance: Tolerance, solution: Solution, earliest: float = 0.0) -> float:
    """The largest error of a solution in units of a tolerance that it was not solved for."""
    return max(each.ratio(tolerance) for each in samples_of(solution, earliest))


def reached(tolerance: Tolerance, ratio: float, samples: list[Samples], margin: float = 1.0) -> Tolerance:
    """A round tolerance that holds, with this `margin`, for a solution that misses its own by this `ratio`.

    Both parts grow alike as long as three digits are left. After that, atol takes the rest.
    """
    if tolerance.atol and max(tolerance.rtol, tolerance.atol) * ratio * margin <= USEFUL:
        return tolerance.widened(ratio * margin)
    rtol = max(tolerance.rtol, USEFUL) if tolerance.atol and tolerance.atol < tolerance.rtol else tolerance.rtol
    left = max((margin * each.errors - rtol * each.sizes).max(initial=0.0) for each in samples)
    atol = max(left, tolerance.floor * min(ratio * margin, 1 / USEFUL))
    return replace(tolerance, rtol=rtol, atol=rounded_up(atol))


def advice(tolerance: Tolerance, ratio: float, samples: list[Samples]) -> Tolerance:
    """A tolerance to ask for instead of one that was missed by this `ratio`."""
    return reached(tolerance, ratio, samples, _ADVICE_MARGIN)


def accepted(solution: Solution, rough: Tolerance | None, earliest: float = 0.0) -> Solution:
    """A solution that misses a default but meets this `rough` aim, with the tolerance that it has reached."""
    if rough is None or solution.status is not Status.MISSED:
        return solution
    if solution.judged_by(rough).verdict.ratio <= 1 and rough.rtol <= USEFUL:
        wider = solution.tolerance.widened(solution.verdict.ratio)
        return solution.judged_by(wider if wider.rtol <= USEFUL else rough)
    return if_useful(solution, earliest) if ratio_to(rough, solution, earliest) <= 1 else solution


def if_useful(solution: Solution, earliest: float) -> Solution:
    """A solution that misses a default but is of use, with the tolerance that it has reached. Any other as it is."""
    if not (solution.tolerance.is_default and solution.status is Status.MISSED):
        return solution
    samples, verdict = samples_of(solution, earliest), solution.verdict
    if not verdict.ratio < math.inf:
        return solution
    if not all(each.is_useful for each in samples):
        return solution if earliest else _from_later_on(solution)
    tolerance = reached(solution.tolerance, verdict.ratio, samples)
    return replace(solution, tolerance=tolerance, verdict=verdict._replace(ratio=1.0))


def _from_later_on(solution: Solution) -> Solution:
    """A whole surface that is of use but for its first instants, with the time from which it is. Any other as it is."""
    tolerance, horizon = solution.tolerance, solution.steps[-1][0] if solution.steps else 0.0
    for k, (end, _) in enumerate(solution.steps):
        start, ratio = rounded_up(end * (1 + 1e-9)), max((each for _, each in solution.steps[k + 1 :]), default=0.0)
        if start > LATEST * horizon:
            break
        if ratio * tolerance.floor <= USEFUL:
            later = replace(solution, verdict=solution.verdict._replace(ratio=ratio), earliest=start)
            if (later := if_useful(later, start)).status is Status.MET:
                return later
    return solution


def concluded(solution: Solution, asked: Tolerance, earliest: float = 0.0) -> Solution:
    """The solution as a question gets it: if it misses a default and is of use, loosened to what it has reached."""
    solution = if_useful(solution, earliest)
    tolerance, notes = solution.tolerance, []
    if solution.status is not Status.MET:
        return solution
    if tolerance.rtol > asked.rtol or tolerance.atol > asked.atol:
        rtol = f"rtol {tolerance.rtol:g} and " if tolerance.rtol > asked.rtol else ""
        cause = solution.verdict.obstacle or "the solution has kinks or steps"
        notes.append(f"the default tolerance was loosened to {rtol}atol {tolerance.atol:g}, because {cause}")
    if solution.earliest > earliest:
        notes.append(f"the default tolerance holds from t = {solution.earliest:g} on, since it costs too much before")
    note = "; ".join(filter(None, [solution.note, *(each for each in notes if each not in solution.note)]))
    return replace(solution, note=note, is_loosened=True) if notes else solution


def within(
    tolerance: Tolerance,
    solve: Callable[[Tolerance], Solution],
    rough: Tolerance | None,
    is_hopeless: bool = False,
    earliest: float = 0.0,
) -> Solution:
    """The solution for the tolerance, or for a `rough` aim if a default costs too much or `is_hopeless`."""
    if rough is None or not tolerance.is_default:
        return _or_looser(tolerance, solve)
    if not is_hopeless:
        with suppress(OutOfReach):
            solution = accepted(solve(replace(tolerance, is_optional=True)), rough.widened(NEAR_MISS), earliest)
            if solution.status is not Status.MISSED:
                return solution
    return _or_looser(rough, solve)


def _or_looser(tolerance: Tolerance, solve: Callable[[Tolerance], Solution]) -> Solution:
    """The solution, or one that misses the tolerance in place of a first attempt that could not be finished."""
    try:
        return solve(tolerance)
    except OutOfReach as obstacle:
        for atol in (ROUGH_ATOL, 100 * ROUGH_ATOL):
            if atol > 3 * tolerance.atol:
                with suppress(OutOfReach):
                    return solve(replace(tolerance, atol=atol)).judged_by(tolerance).hindered(str(obstacle))
        raise
