"""A surface for a model that depends on time.

The equation runs backwards from the horizon, so each horizon is a solve of its own. Between the model's dates ψ is
smooth in the horizon, and is interpolated there.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.progress import progress
from ..._base.types import Array
from ..._numerics.interpolants.ends import tabulated
from ..._numerics.interpolants.horizons import Horizons, Stretch, known_until, lobatto_points, to_legendre
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.polynomials.panels import sample_points
from ..._problem.problem import Times
from ..._problem.sources import Payoff, parts_of
from ..._problem.tolerance import Tolerance
from ..adaptivity.budget import SAFETY
from ..solution import Solution, Verdict
from ..task import Task

_COUNTS = (5, 9, 17)  # of horizons on a stretch, each set within the next
_NODE_SHARE = 0.2  # of the tolerance, for each of them. Interpolation magnifies their errors up to 2.8 times.
_GRADING = 6.0  # A stretch that starts at 0 is split at this share of its length, since ψ is roughest there.
_FIRST_INSTANT = 1e-3  # of the horizon. Within it a corner or a kink may be left unresolved.
_MOST_SOLVES = 400  # beside those that the model's dates need. Each takes some hundredths of a second.
_EARLY_MARGIN = 4.0  # on the error before the earliest time, where nothing is refined
_INTERPOLATED = (
    "the solution changes too abruptly with the horizon; give a later earliest, or ask for one horizon at a time"
)


class Interpolation:
    """Of ψ between horizons, each of which is solved for by itself."""

    def __init__(self, task: Task, tolerance: Tolerance) -> None:
        problem = task.problem
        self._problem, self._times, self._tolerance, self._solve = problem, task.times, tolerance, task.solve
        self._dates = problem.schedule.breakpoints if problem.schedule else np.empty(0)
        self._solved: dict[float, Solution] = {}
        self._most = _MOST_SOLVES + _COUNTS[1] * self._dates.size

    def solution(self) -> Solution:
        times, tolerance = self._times, self._tolerance
        start = times.earliest * (1 - 2.0**-20)
        ends = np.union1d([start, times.horizon], self._dates[self._dates > start])
        waiting, done = list(pairwise(ends.tolist())), list[tuple[float, list[Stretch]]]()
        with progress("horizons") as report:
            while waiting:
                low, high = waiting.pop()
                stretches = self._stretches(low, high, _COUNTS)
                is_first_instant = not low and high < _FIRST_INSTANT * times.horizon
                if self._ratio(stretches) <= 1 or len(self._solved) > self._most or high - low < 1e-9 * high:
                    done.append((high, stretches))
                elif is_first_instant:
                    start = high
                else:
                    middle = (low + high) / 2 if low else high / _GRADING
                    waiting += [(low, middle), (middle, high)]
                report(1 - low / times.horizon)
        ratio = max(self._ratio(stretches) for _, stretches in done)
        done = self._early(start) + sorted(done, key=lambda each: each[0])
        edges = np.array([0.0, *(high for high, _ in done)])
        surfaces = [Horizons(edges, each, tolerance.relative) for each in zip(*(each for _, each in done), strict=True)]
        note, is_late = "", start > times.earliest
        if is_late and tolerance.is_default:
            note = f"the default tolerance holds from t = {start:.3g} on, since the solution is too rough before"
        ratio = max(ratio, float(_EARLY_MARGIN / tolerance.floor) * (is_late and not tolerance.is_default))
        return Solution(
            functions=[surfaces],
            method=f"{self._solved[times.horizon].method}, at {len(self._solved)} horizons",
            tolerance=tolerance,
            verdict=Verdict(ratio, min(ratio * tolerance.floor, 1.0), None, _INTERPOLATED),
            note=note,
        )

    def _ratio(self, stretches: list[Stretch]) -> float:
        return max(each.error for each in stretches) / self._tolerance.floor

    def _early(self, start: float) -> list[tuple[float, list[Stretch]]]:
        """Before the tolerance holds."""
        if not start:
            return []
        first = start / _GRADING**2
        done = [
            (first, [Stretch(curves, np.inf) for curves in zip(self._curves(0.0), self._curves(first), strict=True)])
        ]
        for low, high in pairwise(
            np.union1d([first, first * _GRADING, start], self._dates[(self._dates > first) & (self._dates < start)])
        ):
            stretches = self._stretches(low, high, _COUNTS[1:2] if self._dates.size < _COUNTS[-1] else _COUNTS[:1])
            done.append((high, [each._replace(error=_EARLY_MARGIN * each.error) for each in stretches]))
        return done

    def _curves(self, horizon: float) -> list[Piecewise]:
        """Of each state."""
        if not horizon:
            last = self._curves(self._times.horizon)
            for payoff in (part for part in parts_of(self._problem.sources) if isinstance(part, Payoff)):
                return [tabulated(payoff.function.unchecked, last[0].edges)] * len(last)
            return [Piecewise.constant(0.0, float(curve.edges[1])) for curve in last]
        if horizon not in self._solved:
            tolerance = self._tolerance
            aim = Tolerance(_NODE_SHARE * tolerance.rtol, _NODE_SHARE * tolerance.atol)
            problem = replace(self._problem, times=Times(horizon, horizon, is_kept=False))
            self._solved[horizon] = self._solve(problem, aim, False)
            if self._solved[horizon].verdict.ratio > 1 / _NODE_SHARE and horizon >= max(
                self._times.earliest, _FIRST_INSTANT * self._times.horizon
            ):
                raise OutOfReach(
                    f"by t = {horizon:.3g}, {self._solved[horizon].verdict.obstacle}; give a later earliest"
                )
        return self._solved[horizon].curves

    def _stretches(self, low: float, high: float, counts: tuple[int, ...]) -> list[Stretch]:
        """For each state, through the first of these numbers of horizons that is enough, or that shows none will be."""
        for count in counts:
            horizons = np.append(low + (high - low) * lobatto_points(count)[:-1], high)
            states = zip(*map(self._curves, horizons.tolist()), strict=True)
            stretches = [Stretch(curves, self._error(curves)) for curves in states]
            ratio = self._ratio(stretches)
            if ratio <= 1 or (count > counts[0] and ratio * self._tolerance.rtol > 0.3):
                break
        return stretches

    def _error(self, curves: tuple[Piecewise, ...]) -> float:
        """The last coefficients in time measure the interpolation. To that come the errors of the curves."""
        edges = np.unique(np.concatenate([curve.edges for curve in curves]))
        x: Array = sample_points(edges[:-1], edges[1:], 5).ravel()
        x = x[x < known_until(curves) * (1 - 1e-12)]
        values, errors = np.array([curve(x) for curve in curves]), np.array([curve.error(x) for curve in curves])
        lacking = np.abs(to_legendre(len(curves))[-2:] @ values).max(axis=0)
        weights = Stretch(curves, 0.0).weights(np.linspace(0, 1, 2 * len(curves) + 1))
        error = SAFETY / 2 * lacking + np.abs(weights) @ errors
        return float((error / (1 + self._tolerance.relative * np.abs(weights @ values))).max())
