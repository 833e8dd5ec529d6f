"""A problem by finite differences, with no error estimate. A refined solution lends it a default upper end."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._base import limits
from .._base.types import Array
from .._numerics.interpolants.in_time import InTime
from .._numerics.interpolants.piecewise import Piecewise, Tail
from .._numerics.interpolants.sheets import Sheet, Sheets
from .._numerics.polynomials.panels import sample_points
from .._problem.far_field import FarField
from .._problem.features import Features
from .._problem.problem import Problem, Times
from .._problem.right_sides import right_sides
from .._problem.sides import RightSide
from .._schemes.finite_difference.nodes import at_nodes, between_nodes
from .._schemes.finite_difference.operator import Operator
from .._schemes.finite_difference.resolvent import Resolvent
from .._schemes.grid import Grid, grid_length
from .solution import Functions, Solution

# By default a grid ends where the solution has fallen to this share of its size, about the least error of the scheme.
_NEGLIGIBLE = 1e-9
# An exponential has done so within this many times the distance in which it halves. A heavy tail is cut there, since
# equal cells that followed it would be too wide for all else.
_MOST_HALVINGS = 64
# By default the time steps shrink with the cells, so that the whole error is of second order.
_CELLS_PER_STEP, _FEWEST_STEPS, _MOST_STEPS = 8, 4, 1024
_STAGE = 1 - math.sqrt(0.5)  # the share of a step at which the two-stage rule is of second order and L-stable


def solve_uniform(problem: Problem, grid: Grid, refined: Solution) -> Solution:
    far = FarField(Features(problem, refined.tolerance.atol))
    operator = Operator(far.features, uniform_length(far.features, grid, refined), grid.cells)
    is_certain = not (problem.times or problem.killing) and bool(far.certain_ruin())
    sides, places = right_sides(far, refined.tolerance, is_certain)
    method = "three-point finite differences, solved by GMRES" + " with FFT convolution" * bool(
        far.features.claims or far.features.gains
    )
    functions: Functions
    if problem.times:
        functions = [[_in_time(operator, sides[0], problem.times, grid, refined)]]
        method += f", with {'equal' if grid.steps else 'graded'} implicit Runge–Kutta steps of order 2"
    else:
        curves = _stationary(operator, sides)
        functions = [[Piecewise.constant(1.0, operator.x[-1]) if k is None else curves[k]] for k in places]
    return Solution(functions=functions, method=method, tolerance=refined.tolerance)


def uniform_length(features: Features, grid: Grid, refined: Solution | None) -> float:
    """From the ruin level to the last node. `refined` is needed unless the grid or the problem has an upper end."""
    if features.end < math.inf:
        if not math.isclose(grid_length(grid, features.ruin_level, features.end), features.end):
            raise ValueError(f"this problem ends at u = {features.ruin_level + features.end:g}, so leave upper out")
        return features.end
    if grid.upper is not None or refined is None:
        return grid_length(grid, features.ruin_level, 0.0)
    return max(_default_length(function, features.scale) for (function,) in refined.functions)


def _default_length(function: Piecewise | InTime, scale: float) -> float:
    curve = function if isinstance(function, Piecewise) else function.at(float(function.times[-1]))
    x = sample_points(curve.edges[:-1], curve.edges[1:], 16).ravel()
    beyond = np.maximum.accumulate(np.abs(curve(x))[::-1])[::-1]  # the largest value from each x on
    halved, negligible = x[beyond < beyond[0] / 2], x[beyond < _NEGLIGIBLE * beyond[0]]
    longest = _MOST_HALVINGS * max(halved[0] if halved.size else 0.0, scale)
    return float(f"{negligible.min(initial=longest):.2g}")


def _curve(operator: Operator, v: Array) -> Piecewise:
    return Piecewise(operator.x, between_nodes(v), np.zeros(v.size - 1), Tail(float(v[-1])))


def _stationary(operator: Operator, sides: list[RightSide]) -> list[Piecewise]:
    resolvent, curves = Resolvent(operator), list[Piecewise]()
    for side in sides:
        f = at_nodes(side.project(operator, [curve.coefficients[None] for curve in curves])[0])
        curves.append(_curve(operator, resolvent.solve(f, side.creeping)))
    return curves


def _in_time(operator: Operator, side: RightSide, wanted: Times, grid: Grid, refined: Solution) -> Piecewise | Sheets:
    times = _step_times(wanted, grid)
    values = _march(operator, side, times)
    if not wanted.is_kept:
        return _curve(operator, deque(values, maxlen=1)[0])
    no_errors = np.zeros(grid.cells + 2)
    lines = (between_nodes(v) for v in values)
    sheets = [Sheet(operator.x, between_nodes(np.array(ends))[0], no_errors, no_errors) for ends in pairwise(lines)]
    # The first instant at the corner, which no grid resolves, is that of the refined surface.
    surface = refined.functions[0][0]
    assert isinstance(surface, Sheets)
    first = int(times.searchsorted(surface.times[0], side="right"))
    return replace(
        surface,
        times=np.append(surface.times[0], times[first:]),
        sheets=tuple(sheets[first - 1 :]),
        relative=0.0,
        corner_error=surface.corner_error * (1 + surface.relative),
    )


def _step_times(wanted: Times, grid: Grid) -> Array:
    """Equal steps if the grid counts them. Otherwise they grow, since the solution changes fastest at first."""
    room = limits.SURFACE_NUMBERS // (4 * grid.cells) if wanted.is_kept else limits.PERIODS
    if not grid.steps:
        steps = min(max(grid.cells // _CELLS_PER_STEP, _FEWEST_STEPS), _MOST_STEPS, room)
        return wanted.horizon * np.linspace(0, 1, steps + 1) ** 2
    if grid.steps > room:
        raise ValueError(
            f"the surface would hold {4 * grid.cells * grid.steps:,} numbers, and the limit is "
            f"{limits.SURFACE_NUMBERS:,}; lower cells or steps, or give a tolerance instead of a grid"
        )
    return np.linspace(0, wanted.horizon, grid.steps + 1)


def _march(operator: Operator, side: RightSide, times: Array) -> Iterator[Array]:
    """v at each time, by the two-stage diagonally implicit Runge–Kutta rule. Both stages solve with one matrix."""
    v, shift = np.zeros(operator.x.size), 0.0
    if side.payoff:
        v = at_nodes(side.payoff.project(operator.left, operator.width, 2))
    steady = None if side.creeping_at else at_nodes(side.project(operator, [])[0])

    def solved(time: float, carried: Array) -> Array:
        operator.date = float(times[-1] - time)
        f = at_nodes(side.project(operator, [])[0]) if steady is None else steady
        return resolvent.solve(f + shift * carried, side.ends_at(operator.date)[0])

    if not operator.free[0]:
        v[0] = side.ends_at(float(times[-1]))[0]
    if operator.upper.of_value and not operator.free[-1]:
        v[-1] = operator.upper.equals
    yield v
    for start, end in pairwise(times):
        if not math.isclose(shift * _STAGE * (end - start), 1.0):
            shift = 1 / (_STAGE * (end - start))
            resolvent = Resolvent(operator, shift)
        stage = solved(start + _STAGE * (end - start), v)
        v = solved(end, v + (stage - v) * (1 - _STAGE) / _STAGE)
        yield v
