"""The right side of a penalty that changes with the date of ruin: by a power of that date, or by inflation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._base.types import Array
from .._numerics.polynomials import legendre
from .far_field import FarField
from .features import Features
from .penalties import Constant, Penalty
from .ruin_sides import ruin_side
from .sides import Cells, RightSide
from .sources import Ruin
from .terms import Jump
from .tolerance import Tolerance

# A penalty is tabulated at so many dates, and at more for each unit of inflation × horizon. That gives ten digits for
# one that is a low power of the prices.
_DATES, _DATES_FOR_GROWTH, _MOST_DATES = 6, 6.0, 24
_LACKING = 3.0  # times the last coefficients in the date: a bound on the error of the interpolation


def dated_ruin_side(far: FarField, source: Ruin, tolerance: Tolerance) -> RightSide:
    """Return the right side of what is collected at ruin, at any date."""
    problem = far.features.problem
    if problem.inflation and source.penalty and not isinstance(source.penalty, Constant):
        return _inflated(far, source, source.penalty, tolerance)
    side = ruin_side(far, source, tolerance)
    if not source.power:
        return side
    assert problem.times is not None
    most, power = problem.times.horizon**source.power, source.power
    # Ruin mostly comes within the time in which the surplus leaves the range that it can come from.
    time = min(problem.times.horizon, 1 / float(far.leaving(0.0)[far.x <= 16 * far.features.scale][-1] or 1e-300))
    return replace(
        side,
        project=lambda cells, earlier: cells.date**power * side.project(cells, earlier),
        on_log_grid=most * side.on_log_grid,
        size=side.size * time**power,
        steps=None,
        power=power,
        creeping=0.0,
        creeping_at=lambda date: date**power * side.creeping,
    )


def _inflated(far: FarField, source: Ruin, penalty: Penalty, tolerance: Tolerance) -> RightSide:
    """Return the side of a penalty in the money of each date, for a problem in that of time 0."""
    problem = far.features.problem
    assert problem.times is not None
    horizon = problem.times.horizon

    @lru_cache(maxsize=_MOST_DATES)
    def side_at(date: float) -> RightSide:
        own = penalty.in_money_of(math.exp(problem.inflation * date), problem.ruin_level)
        return ruin_side(_far_at(far, date, tolerance), replace(source, penalty=own), tolerance)

    first, last = side_at(0.0), side_at(horizon)
    side = replace(
        first,
        on_log_grid=np.maximum(first.on_log_grid, last.on_log_grid),
        known_until=min(first.known_until, last.known_until),
        creeping_at=lambda _: first.creeping,
    )
    if first.error is None:  # It is a formula, and needs no table.
        return replace(side, project=lambda cells, earlier: side_at(cells.date).project(cells, earlier))
    count = min(_DATES + math.ceil(_DATES_FOR_GROWTH * abs(problem.inflation) * horizon), _MOST_DATES)
    sides = [side_at(date) for date in (horizon * legendre.chebyshev_points(count)).tolist()]

    def in_time(of_side: Callable[[RightSide], Array]) -> Array:
        return legendre.fit(np.stack([of_side(each) for each in sides], axis=-1))

    def project(cells: Cells, earlier: Sequence[Array]) -> Array:
        return (
            in_time(lambda each: each.project(cells, earlier))
            @ legendre.basis(np.array([cells.date / horizon]), count)[0]
        )

    def error(cells: Cells) -> Array:
        lacking = np.abs(in_time(lambda each: each.project(cells, []))[..., -2:]).max(axis=-1).sum(axis=-1)
        errors = np.max([each.error(cells) for each in sides if each.error], axis=0)
        errors[..., 0] += _LACKING * lacking
        return np.asarray(errors)

    return replace(side, project=project, error=error)


def _far_at(far: FarField, date: float, tolerance: Tolerance) -> FarField:
    """Return the far field with the jumps of this date. Those of claims are the same in the money of any."""
    problem = far.features.problem
    if not any(isinstance(term, Jump) for term in problem.terms):
        return far
    dated = problem.terms_at(problem.date_at(date))
    terms = (own if isinstance(own, Jump) else typical for typical, own in zip(problem.terms, dated, strict=True))
    return FarField(Features(replace(problem, terms=tuple(terms)), tolerance.atol))
