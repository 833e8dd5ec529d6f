"""What the results that are made of several solves share: where they are compared, and how they are concluded."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .._numerics.interpolants.piecewise import Piecewise
from .._problem.tolerance import Tolerance
from .._results.base import Info, function_of, info_on, with_info
from .._results.curve import Curve
from .._results.surface import Surface
from .._solvers.adaptivity.loosening import concluded, samples_of
from .._solvers.solution import Solution, Status, Verdict
from .answers import Answer, not_met

_MOST_PLACES, _MOST_ON_SURFACE, _TIMES = 1500, 120, 8
_FAR = 2.0 ** np.arange(0.25, 24, 0.25)  # times the last edge: near certain ruin, other values reach much further


class Points(NamedTuple):
    """The surpluses `u` at which results are compared, and for surfaces the times."""

    u: Array
    t: tuple[Array, ...]

    @classmethod
    def of(cls, result: Curve | Surface) -> "Points":
        """Return points that suit this result, and those that are like it."""
        if isinstance(result, Curve):
            return cls(_surpluses(result, _MOST_PLACES), ())
        first = result.info.earliest or result.horizon / 100
        times = np.geomspace(first, result.horizon, _TIMES)
        times = np.unique(np.ceil(times - 1e-9)) if result.info.discrete_time else times
        return cls(_surpluses(result.at(result.horizon), _MOST_ON_SURFACE)[:, None], (times,))

    def read(self, result: Any, is_met: bool = True) -> Array:
        """Return the values, and the errors. Those of a result that `is_met` count only up to its tolerance."""
        u = np.maximum(self.u, result.ruin_level) if result.info.kind == "penalty" else self.u
        values, errors, info = result(u, *self.t), result.error(u, *self.t), result.info
        is_known = np.isfinite(errors)
        if is_met:
            errors = np.minimum(errors, info.atol + info.rtol * np.abs(values))
        return np.where(is_known, [values, errors], np.nan).reshape(2, -1)


def _surpluses(curve: Curve, most: int) -> Array:
    x = curve.nodes[1:] - curve.ruin_level
    x = x[:: 1 + x.size // most]
    if x.size < _TIMES:  # A constant has no cells to speak of.
        x = function_of(curve).edges[-1] * 2.0 ** np.arange(-10, 4, 0.25)
    return np.asarray(curve.ruin_level + np.append(x, x[-1] * _FAR[:: 1 + _FAR.size * 4 // most]))


def concluded_answer(
    results: Sequence[Any], functions: Sequence[Any], tolerance: Tolerance, verdict: Verdict, note: str = ""
) -> Answer:
    """Return the `results`, whose numbers are the `functions`, with the tolerance that this verdict allows."""
    earliest = results[0].info.earliest
    solution = Solution(
        functions=[[each] for each in functions], method="", tolerance=tolerance, verdict=verdict, note=note
    )
    solution = concluded(solution, tolerance, earliest)
    reached = solution.tolerance
    finished = []
    for result, function in zip(results, functions, strict=True):
        info = replace(result.info, rtol=reached.rtol, atol=reached.atol, note=solution.note)
        finished.append(with_info(result, info_on(info, function) if isinstance(function, Piecewise) else info))
    if solution.status is not Status.MISSED:
        return Answer(finished)
    return Answer(finished, not_met(tolerance, verdict, samples_of(solution, earliest), finished[-1]))


def remarks_of(infos: Sequence[Info]) -> list[str]:
    """Return what the notes say of functions that could not be watched, each once."""
    return list(dict.fromkeys(each for info in infos for each in info.note.split("; ") if "watched" in each))
