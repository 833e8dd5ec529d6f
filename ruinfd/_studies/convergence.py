"""Convergence studies: one problem on ever finer grids.

Inside a cell the error is h^order times a fixed polynomial of the relative position, which has zeros. At one point it
therefore falls irregularly, and at an edge faster than anywhere else. So orders are fitted to the error's envelope: the
largest error on each cell, interpolated between the cells' middles.

For the same reason the difference of two grids is a fixed share of the error only if their cells nest. So each level is
compared with the grid of twice its size, whether or not that is a level too.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import limits as _limits
from .._base.errors import OutOfReach, call_on_arrays, number, number_array, number_list, whole_number
from .._base.types import Array, Indices, Mask
from .._base.unwatched import gathering
from .._models import DiscreteTimeModel, Model, depends_on_time, require_known
from .._numerics.interpolants.mixtures import Mixed, mixed
from .._numerics.interpolants.periods import Periods
from .._numerics.interpolants.piecewise import Piecewise, cell_of
from .._numerics.interpolants.sheets import Sheets
from .._numerics.polynomials.panels import sample_points
from .._problem.ends import Robin
from .._problem.problem import Problem, Times
from .._questions.equation import Given
from .._results.study import ConvergenceStudy, expected_order
from .._schemes.grid import FINITE_DIFFERENCE, GALERKIN, Grid
from .._solvers.fixed_grid import Family
from .._solvers.solution import Solution
from .named_questions import checked_question, equation_of
from .order_fit import CLEAR, Floor, fitted_order, floor_of, implied_errors

_DEFAULT_LEVELS = (2, 4, 8, 16, 32, 64)
_FIXED_CELLS = 32  # while something else is refined: enough that its error is the one that shows
_UNIFORM_LEVELS, _UNIFORM_CELLS = (128, 256, 512, 1024, 2048), 4096  # the same where one block is the whole grid
_DEFAULT_ORDER = 4
_SAMPLES = 9  # on each cell
_STEEPEST = 4.0  # A greater ratio of two neighbouring cells' errors is a kink or a zero, not a trend to interpolate.
_ENOUGH_CHANGES = 3  # With so many, a fit can spare the last level, whose double is the costliest grid.
_BEYOND_ROUNDING = 100  # A floor this many times the rounding has another cause.
_MOST_WIDENINGS = 14  # doublings of the first block
_VISIBLE = 30  # times the rounding: the least error of the second level for which the first block is left alone
_HOPELESS_FALL = 1e-9  # If one level gains this much on the last, no first block keeps both clear of rounding.
_RICHARDSON_TERMS, _LEAST_WEIGHT = 60, 1e-7  # where the series of corrections is cut
_INSIDE = 1e-13  # of a cell's width: keeps a point off the edge, where it might count to the next cell

_Function = Piecewise | Periods | Sheets | Mixed


def _from_start(family: Family, solution: Solution | None = None) -> _Function:
    """The mean over the first state, of the solution or else of the family's reference."""
    function: _Function = mixed((solution or family.reference).functions[0], family.problem.start)
    return function


class _Level(NamedTuple):
    grid: Grid
    solution: _Function
    edges: Array  # of its cells
    nodes: int
    seconds: float


@dataclass(frozen=True)
class _Points:
    """Where the study looks. Arrays of x and t have one row for each point."""

    x: Array
    t: Array | None
    refined: str

    def __call__(self, function: Callable[..., Array]) -> Array:
        return function(self.x.ravel()).reshape(self.x.shape) if self.t is None else function(self.x, self.t)

    def cells(self, level: _Level) -> tuple[Array, Array, Indices]:
        """Each point's coordinate along what is refined, the edges of the cells or steps, and which holds the point."""
        if self.t is not None and self.refined == "steps" and isinstance(level.solution, Sheets | Mixed):
            return self.t, level.solution.times, cell_of(level.solution.times, self.t, "left")
        return self.x, level.edges, cell_of(level.edges, self.x)

    def span(self, level: _Level) -> tuple[Array, Array, Array]:
        """Each point's coordinate, and the two ends of the cell or step that holds it."""
        along, edges, cell = self.cells(level)
        return along, edges[cell], edges[cell + 1]

    def neighbours(self, level: _Level) -> tuple[Indices, Array]:
        """The nearer cell of the same width beside each point's own, if any, and its weight in an interpolation."""
        along, edges, cell = self.cells(level)
        widths = np.diff(edges)
        offset = (along - edges[cell]) / widths[cell] - 0.5
        nearer, chosen = np.where(offset < 0, -1, 1), cell
        for side in (-nearer, nearer):
            other = np.clip(cell + side, 0, widths.size - 1)
            chosen = np.where((other != cell) & np.isclose(widths[other], widths[cell], atol=0), other, chosen)
        return chosen, offset * (chosen - cell)

    def moved(self, along: Array) -> _Points:
        if self.refined == "steps":
            return replace(self, x=np.broadcast_to(self.x, along.shape), t=along)
        return replace(self, x=along, t=None if self.t is None else np.broadcast_to(self.t, along.shape))

    def around(self, level: _Level) -> _Points:
        """Each point, then samples of its cell or step, then of the neighbour."""
        if self.refined == "upper":
            return self
        along, edges, cell = self.cells(level)
        both = cell[:, 0], self.neighbours(level)[0][:, 0]
        return self.moved(np.hstack((along, *(sample_points(edges[i], edges[i + 1], _SAMPLES) for i in both))))

    def largest(self, level: _Level, gaps: Array) -> tuple[float, float]:
        """Of differences at `around(level)`: the largest envelope at a point, and the largest at a point itself."""
        gaps = np.abs(gaps)
        there = envelope = gaps[:, 0]
        if self.refined != "upper":
            own, beside = (part.max(axis=1) for part in np.hsplit(gaps[:, 1:], 2))
            ratio = np.clip(np.divide(beside, own, out=np.ones(own.size), where=own > 0), 1 / _STEEPEST, _STEEPEST)
            envelope = np.maximum(own * ratio ** self.neighbours(level)[1][:, 0], there)
        return float(envelope.max()), float(there.max())


_Truth = Callable[[_Points], Array]


class _Errors(NamedTuple):
    """One entry for each level."""

    nearby: Array
    there: Array
    measured: Mask  # The others continue a trend.
    floor: Floor


def convergence_study(
    model: Model,
    u: ArrayLike,
    *,
    cells: int | Sequence[int] | None = None,
    order: int | None = None,
    exact: Callable[..., Any] | ArrayLike | None = None,
    t: ArrayLike | None = None,
    discount: Given = 0.0,
    penalty: Given | None = None,
    upper: float | Sequence[float] | None = None,
    steps: int | Sequence[int] | None = None,
    first_block: float | None = None,
    scheme: str = GALERKIN,
    question: str | None = None,
    target: float | None = None,
    reward: Given | None = None,
    payoff: Given | None = None,
    prize: Given | None = None,
    breakpoints: Sequence[float] | None = None,
) -> ConvergenceStudy:
    """Solve one problem on ever finer grids, and measure how the error falls.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion, RegimeSwitching or DiscreteTimeModel
        With regimes, the study is of the model's `start`.
    u : array_like
        The surpluses at which the error is measured.
    cells, upper, steps : number or list, optional
        As in `Grid`. One of them is the list of levels: two or more, rising in any ratios. By default `cells` doubles
        from 2 to 64, and is 32 if one of the others is the list. For finite differences it doubles from 128 to 2048,
        or is 4096.
    order : int, default 4
        The order of Galerkin grids.
    exact : callable or array_like, optional
        The solution: a function of u, or of u and t, or its values at the points. Without it, a level's error comes
        from its difference to the grid of twice its size.
    t : array_like, optional
        Times, to study a surface in place of a curve.
    discount, penalty, reward, payoff, target, prize, breakpoints : optional
        As for `expected_value`. Without a payoff or a prize, they point to a special question: a `target` alone to
        `reach_probability`, a `reward` to `expected_reward`, and a `discount` or a `penalty` to `gerber_shiu`.
    first_block : float, optional
        As in `Grid`.
    scheme : {"galerkin", "finite-difference"}, default "galerkin"
        As in `Grid`.
    question : str, optional
        The name of the function to study. It is needed for "dividends", and for an "expected_value" that the
        other arguments would take for a special question.

    Returns
    -------
    ConvergenceStudy
        The errors, the observed order and the extrapolated values. It prints as a table.

    Raises
    ------
    ValueError
        If the family is solved without a grid, as when ruin is certain, or if u does not lie below a grid's upper
        end, a barrier or a target.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> study = rf.convergence_study(model, u=5, cells=[10, 15, 25], order=2)
    >>> round(study.observed_order), round(float(study.extrapolated[0]), 4)
    (2, 0.3622)
    """
    stated, quantity = _stated(
        model,
        question,
        t,
        discount=discount,
        penalty=penalty,
        target=target,
        reward=reward,
        payoff=payoff,
        prize=prize,
        breakpoints=breakpoints,
    )
    if steps is not None and (t is None or isinstance(model, DiscreteTimeModel)):
        raise ValueError("steps belong to surfaces in continuous time; give t, or leave steps out")
    shared: dict[str, Any] = {"scheme": scheme, "first_block": first_block}
    if order is not None or scheme == GALERKIN:
        shared["order"] = _DEFAULT_ORDER if order is None else order
    refined, grids = _grids({"cells": cells, "upper": upper, "steps": steps}, shared)
    points = _points(model, u, t, refined)
    if isinstance(stated.upper, Robin) and points.x.max() >= stated.upper.x:
        end = f"{'dividend_barrier' if stated.is_reflected else 'target'} {model.ruin_level + stated.upper.x:g}"
        raise ValueError(f"u must lie below the {end}, where every grid ends")
    asked_times = None if points.t is None else points.t[:, 0]
    times = None if points.t is None else _times(points.t, refined, grids[0])
    if stated.schedule and stated.times:  # The model depends on time, and each level is a curve at one horizon.
        if refined == "steps":
            raise ValueError("steps are refined on a surface, and a model that depends on time has none on a grid")
        times, points, exact = stated.times, replace(points, t=None), _at_horizon(exact, stated.times.horizon)
    # A barrier sends kinks through a surface, which make a tight reference too slow.
    is_tight = not (times and stated.is_reflected)
    with gathering(stated.unwatched) as notes:
        family = Family(replace(stated, times=times), is_tight=is_tight, scheme=scheme)
    may_widen = refined == "cells" and scheme == GALERKIN and not first_block
    if may_widen and (wider := _widened(family, grids, points, model.ruin_level)):
        grids = wider
        notes.append(f"the default grid is exact to rounding here, so first_block is {grids[0].first_block:.6g}")
    levels = [_solve(family, grid) for grid in grids]
    if points.x.max() >= min(level.edges[-1] for level in levels):
        raise ValueError("u must lie below the upper end of every grid; give a larger upper, or a smaller u")
    doubles = _doubles(family, levels, refined, model.ruin_level)
    sizes = np.array([_size(grid, refined, model.ruin_level) for grid in grids])
    truth = _truth(family, exact, points, model.ruin_level)
    errors = _errors(family, truth, points, levels, doubles, sizes, is_exact=exact is not None)
    fitted, reasons = _fitted(
        errors, lambda: _cause(family, truth, points, levels[-1], errors.floor), exact is not None
    )
    limit = _extrapolated(points, levels[len(doubles) - 1], doubles[-1], 2.0**-errors.floor.order)
    return ConvergenceStudy(
        model=repr(model),
        quantity=quantity,
        refined=refined,
        measure="differences from doubled grids" if exact is None else "the exact solution",
        order=int(grids[0].order),
        scheme=scheme,
        u=model.ruin_level + points.x[:, 0],
        t=asked_times,
        levels=np.array([getattr(grid, refined) for grid in grids], float),
        values=np.array([points(level.solution)[:, 0] for level in levels]),
        errors=errors.nearby,
        point_errors=errors.there,
        fitted=fitted,
        observed_order=fitted_order(sizes[fitted], errors.nearby[fitted]),
        extrapolated=limit[:, 0],
        extrapolated_error=(np.abs(limit - points(_from_start(family))) + points(_from_start(family).error))[:, 0],
        nodes=np.array([level.nodes for level in levels], float),
        seconds=np.array([level.seconds for level in levels]),
        note="; ".join(notes + reasons),
    )


def _stated(model: Model, question: str | None, t: ArrayLike | None, **arguments: Any) -> tuple[Problem, str]:
    """Return the problem up to the last of the times t, and what it gives in words."""
    require_known(model, "convergence_study")
    given = {name: value for name, value in arguments.items() if value is not None}
    discount = given.pop("discount")
    if callable(discount) or number("discount", discount, at_least=0) or question == "dividends":
        given["discount"] = discount
    equation, what = equation_of(checked_question(question, given), model, given)
    if t is None:
        if depends_on_time(model):
            raise ValueError("this model depends on time, so it needs a horizon: give the study one time t")
        return equation.problem(model), equation.words(what)
    horizons = np.unique(_checked_times(model, t))
    if depends_on_time(model) and horizons.size != 1:
        raise ValueError("this model depends on time, so each horizon is an equation of its own; give one t")
    return equation.problem(model, float(horizons[-1])), equation.words(f"{what} by time t")


def _at_horizon(exact: Any, horizon: float) -> Any:
    return (lambda u: call_on_arrays("exact", exact, u, np.full(np.shape(u), horizon))) if callable(exact) else exact


def _grids(settings: dict[str, Any], shared: dict[str, Any]) -> tuple[str, list[Grid]]:
    lists = [name for name, value in settings.items() if np.ndim(value)]
    if settings["cells"] is None:
        is_uniform = shared["scheme"] == FINITE_DIFFERENCE
        fixed, rising = (_UNIFORM_CELLS, _UNIFORM_LEVELS) if is_uniform else (_FIXED_CELLS, _DEFAULT_LEVELS)
        return _grids({**settings, "cells": fixed if lists else rising}, shared)
    if len(lists) != 1:
        raise ValueError("exactly one of cells, upper and steps must be a list of levels; give the others one number")
    refined = lists[0]
    levels = number_list(refined, settings[refined])
    if levels.size < 2 or (np.diff(levels) <= 0).any():
        raise ValueError(f"{refined} must list two or more levels in rising order, got {levels.tolist()}")
    return refined, [Grid(**{**settings, refined: level}, **shared) for level in levels]


def _checked_times(model: Model, t: ArrayLike) -> Array:
    times = number_list("t", number_array("t", t).ravel(), at_least=0)
    number("the largest t", times.max(), at_least=1e-100, at_most=1e100)
    for period in np.unique(times) if isinstance(model, DiscreteTimeModel) else ():
        whole_number("t, which counts periods,", period, at_least=0, at_most=_limits.PERIODS)
    return times


def _points(model: Model, u: ArrayLike, t: ArrayLike | None, refined: str) -> _Points:
    at = number_array("u", u)
    times = None
    if t is not None:
        at, times = np.broadcast_arrays(at, number_array("t", t))
        times = _checked_times(model, times)[:, None]
    return _Points(number_list("u", at.ravel(), at_least=model.ruin_level)[:, None] - model.ruin_level, times, refined)


def _times(t: Array, refined: str, coarsest: Grid) -> Times:
    """The reference must be accurate only where it is looked at: at t, or else on its step and the one beside it."""
    horizon, earliest = float(t.max()), float(t[t > 0].min())
    if refined == "steps" and coarsest.steps:
        earliest = max(0.0, earliest - 2 * horizon / coarsest.steps)
    return Times(horizon, earliest)


def _solve(family: Family, grid: Grid) -> _Level:
    start = time.perf_counter()
    try:
        solution = _from_start(family, family.on(grid))
    except OutOfReach as obstacle:
        raise ValueError(f"{obstacle}; give coarser levels") from None
    seconds = time.perf_counter() - start
    edges = _last(solution).edges
    nodes = edges.size if grid.scheme == FINITE_DIFFERENCE else (edges.size - 1) * grid.order
    return _Level(grid, solution, edges, nodes, seconds)


def _size(grid: Grid, refined: str, ruin_level: float) -> float:
    return float(getattr(grid, refined) - (ruin_level if refined == "upper" else 0))


def _doubles(family: Family, levels: list[_Level], refined: str, ruin_level: float) -> list[_Level]:
    """For each level the one of twice its size. The last levels may go without."""
    listed, doubles = {level.grid: level for level in levels}, list[_Level]()
    for level in levels:
        if len(doubles) >= _ENOUGH_CHANGES and level is levels[-1] is doubles[-1]:
            break
        doubled = getattr(level.grid, refined) + _size(level.grid, refined, ruin_level)
        try:
            grid = replace(level.grid, **{refined: doubled})
            doubles.append(listed.get(grid) or _solve(family, grid))
        except ValueError as fault:  # beyond the limit on a grid's size
            if not doubles:
                raise ValueError(f"each level is compared with one of twice its size, and {fault}") from None
            break
    return doubles


def _errors(
    family: Family,
    truth: _Truth,
    points: _Points,
    levels: list[_Level],
    doubles: list[_Level],
    sizes: Array,
    *,
    is_exact: bool,
) -> _Errors:
    against_truth, against_double = [], []
    for level, double in zip_longest(levels, doubles):
        near = points.around(level)
        values = near(level.solution)
        against_truth.append(points.largest(level, values - truth(near)))
        if double is not None:
            against_double.append(points.largest(level, values - near(double.solution)))
    errors, changes = np.transpose(against_truth), np.transpose(against_double)
    expected = expected_order(points.refined, levels[0].grid.order, levels[0].grid.scheme)
    doubt = 0.0 if is_exact else float(points(_from_start(family).error).max())
    floor = floor_of(sizes, errors[0], changes[0], expected, family.noise * np.abs(values).max(), doubt)
    if is_exact:
        return _Errors(errors[0], errors[1], np.ones(sizes.size, bool), floor)
    nearby, there = (implied_errors(sizes, row, floor.order) for row in changes)
    return _Errors(nearby, there, np.arange(sizes.size) < len(doubles), floor)


def _fitted(errors: _Errors, find_cause: Callable[[], str], is_exact: bool) -> tuple[Mask, list[str]]:
    """The levels that show the order, and notes on what hides it."""
    floor, notes, cause = errors.floor, [], "rounding"
    # What all levels share cancels from their differences, but rounding does not.
    visible = floor.height if is_exact else floor.rounding
    if floor.height > _BEYOND_ROUNDING * floor.rounding:
        if is_exact:
            cause = find_cause()
        else:
            notes.append(f"{find_cause()} adds an error of about {floor.height:.1e}, which the differences do not show")
    clear = np.logical_and.accumulate(errors.nearby > CLEAR * visible)
    if not clear.all():
        notes.append(f"{cause} flattens the error at about {visible:.1e}, so levels near that are not fitted")
    fitted = clear & errors.measured
    if np.count_nonzero(fitted) < 2:
        notes.append("too few levels remain to fit an order; add coarser ones")
    return fitted, notes


def _last(solution: _Function) -> Piecewise:
    return solution if isinstance(solution, Piecewise) else solution.at(float(solution.times[-1]))


def _widened(family: Family, grids: list[Grid], points: _Points, ruin_level: float) -> list[Grid] | None:
    """Grids with a longer first block, if without it rounding would hide the order even on the first levels."""
    pair = slice(1, 3) if len(grids) > 2 and grids[0].order < 6 else slice(2)
    trial, wider = grids[pair], None
    for _ in range(_MOST_WIDENINGS):
        coarse, fine = (_solve(family, grid) for grid in trial)
        near = points.around(coarse)
        values = near(coarse.solution)
        fall = (trial[0].cells / trial[1].cells) ** trial[0].order
        error = np.abs(values - near(fine.solution)).max() * fall
        if error > _VISIBLE * family.noise * np.abs(values).max() or fall < _HOPELESS_FALL:
            break
        first = 2 * (trial[0].first_block or 2 * trial[0].cells * float(coarse.edges[1]))
        upper = trial[0].upper
        if first > coarse.edges[-1] * 1.001:
            if grids[0].upper is not None or isinstance(family.problem.upper, Robin):
                break
            upper = ruin_level + first
        wider = [replace(grid, first_block=first * (1 + 1e-12), upper=upper) for grid in grids]
        trial = wider[pair]
    return wider


def _truth(family: Family, exact: Any, points: _Points, ruin_level: float) -> _Truth:
    if exact is None:
        return lambda at: at(_from_start(family))
    if callable(exact):

        def given(at: _Points) -> Array:
            values = call_on_arrays("exact", exact, ruin_level + at.x, *([] if at.t is None else [at.t]))
            if not np.isfinite(values).all():
                raise ValueError(f"exact is not finite at u = {ruin_level + at.x[~np.isfinite(values)][0]:g}")
            return values

        return given
    values = number_list("exact", number_array("exact", exact).ravel())
    if values.size != len(points.x):
        raise ValueError(f"exact must hold one value for each of the {len(points.x)} points, got {values.size}")
    # Around each point, the adaptive solution lends its shape to the given value.
    offset = values[:, None] - points(_from_start(family))
    return lambda at: at(_from_start(family)) + offset


def _cause(family: Family, truth: _Truth, points: _Points, last: _Level, floor: Floor) -> str:
    """What keeps the finest level from the truth: the first suspect that explains a fair part of the floor."""
    height = floor.height
    if (np.abs(truth(points) - points(_from_start(family))) - points(_from_start(family).error)).max() > height / 3:
        return "a disagreement between exact and the adaptive solution"
    may_truncate = points.refined != "upper" and not isinstance(family.problem.upper, Robin)
    if may_truncate and abs(_last(_from_start(family))(last.edges[-1:])[0]) > height / 5:
        return "truncation at the upper end"
    if points.refined != "cells":
        return "the width of the cells"
    return "the length of the time steps" if last.grid.steps else "rounding, or truncation at the upper end,"


def _extrapolated(points: _Points, coarse: _Level, fine: _Level, fall: float) -> Array:
    """Richardson's rule. The fine error at a point is `fall` times the coarse error at the same place in its cell."""
    value, at, weight = points(fine.solution), points, 1.0
    for _ in range(_RICHARDSON_TERMS):
        if points.refined != "upper":
            (along, left, right), (_, start, end) = at.span(fine), at.span(coarse)
            at = at.moved(start + (end - start) * np.clip((along - left) / (right - left), _INSIDE, 1 - _INSIDE))
        weight *= fall
        value = value - weight * (at(coarse.solution) - at(fine.solution))
        if weight < _LEAST_WEIGHT:
            break
    return value
