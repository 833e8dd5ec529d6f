"""What a problem itself says of its solution: at the start, at the upper end and below the ruin level."""

from typing import Any

import numpy as np

from .._base.branches import branch_points
from .._base.types import Array
from .._numerics.interpolants.ends import Ended, continued, level_from, tabulated
from .._numerics.interpolants.piecewise import Piecewise
from .._problem.ends import Robin
from .._problem.penalties import Constant
from .._problem.problem import Problem
from .._problem.rests import Rest
from .._problem.sources import Payoff, Prize, Reward, Ruin, Source, parts_of
from .._problem.surplus_function import SurplusFunction

_OCTAVES = np.ldexp(1.0, np.arange(-6, 28))  # of the target's distance: how far beyond it a prize is tabulated


def completed(functions: list[Any], problem: Problem, source: Source) -> list[Any]:
    """Return curves or surfaces with the values that no solver gives."""
    parts, end, beyond = parts_of([source]), problem.upper, None
    if isinstance(end, Robin) and not end.of_slope:
        prize = next((part.function for part in parts if isinstance(part, Prize)), None)
        edges = end.x * (1 + np.append(0.0, _OCTAVES))
        beyond = _table(prize, edges) if prize else level_from(end.x, end.equals)
    if isinstance(functions[0], Piecewise):
        if isinstance(end, Robin):
            return [continued(each, beyond) if beyond else each.held(end.x) for each in functions]
        return functions
    if kind_of(problem, source) == "ruin" or problem.times is None:
        return functions
    first, times = None, functions[0].times
    for payoff in (part.function for part in parts if isinstance(part, Payoff)):
        edges = functions[0].at(float(times[-1])).edges
        edges = edges[:: 1 + edges.size // 200]
        first = _table(payoff, np.append(edges, edges[-1] * _OCTAVES[_OCTAVES > 1]))
    # Before the earliest time nothing is refined, and a first step may hold any jump that the solution starts with.
    unknown_until = float(times[1]) if times[1] < problem.times.earliest and not problem.period else 0.0
    return [Ended(each, first, beyond, unknown_until) for each in functions]


def _table(function: SurplusFunction, edges: Array) -> Piecewise:
    """Return a user's function between the edges. A jump is taken to be at the decimal surplus next to its place."""
    inside = np.maximum(edges, edges[1] / 1e6)
    with np.errstate(all="ignore"):
        (found,) = branch_points(function.function, lambda _, x: (function.ruin_level + x,), 1, inside)
    rests = [Rest.at(x, function.ruin_level) for x in np.union1d(found, function.breakpoints).tolist()]
    places = np.unique([rest.u for rest in rests])
    table = tabulated(function.unchecked, edges, places - function.ruin_level)
    for k, u in enumerate(places[np.isin(places - function.ruin_level, table.points[0])].tolist()):
        table.points[1, k] = function.at(u)
    return table


def kind_of(problem: Problem, source: Source) -> str:
    """Return the `Info.kind` of a source's solution."""
    end = problem.upper
    datum, has_target = (end.equals, not problem.is_reflected) if isinstance(end, Robin) else (0.0, False)
    if isinstance(source, Ruin) and source.is_plain and not (datum or has_target):
        return "ruin"
    if isinstance(source, Reward) and source.rate is None and has_target and datum == 1:
        return "chance"
    return "penalty" if value_at_ruin(source) is None else "amount"


def value_at_ruin(source: Source) -> float | None:
    """Return the value of a start below the ruin level, or None if it depends on the surplus before."""
    for part in parts_of([source]):
        if isinstance(part, Ruin) and part.is_plain:
            return 1.0
        if isinstance(part, Ruin) and isinstance(part.penalty, Constant):
            return part.penalty.value
        if not isinstance(part, Reward | Payoff | Prize):
            return None
    return 0.0
