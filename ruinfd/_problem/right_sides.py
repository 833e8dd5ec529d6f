"""Sources made ready for a grid: each can be projected onto any cells, and knows its size and its kinks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from .._base.types import EPSILON, NOTHING, Array
from .._numerics.polynomials import legendre
from .._numerics.polynomials.projection import Profile
from ..claims._table import LawTable
from .coefficients import Boundary
from .ends import Robin
from .expected_penalty import ExpectedPenalty
from .far_field import PLATEAU_OCTAVES, FarField, is_plateau
from .features import Features
from .penalties import AtMost, Penalty, Severe
from .rests import Rest
from .sources import Accrued, Reward, Ruin, Source
from .surplus_function import irregularities
from .terms import Claims
from .tolerance import Tolerance

# A penalty is integrated this much more accurately than the solution is wanted, since the equation magnifies its
# error. More than rounding allows is not asked, and less than the last would save nothing.
_PENALTY_MARGIN, _FINEST_ACCURACY, _COARSEST_ACCURACY = 1e-4, 5e-14, 1e-9
_LARGEST_REWARD = 1e200  # A grid ends before a reward grows beyond this, which leaves room to sum it.
_HIDDEN_PEAK = 1e3  # times all values on the log grid: such a peak sets the size of a reward
_SPARE_NODES = 6  # Gauss nodes beyond the order, so that a smooth reward is projected to rounding


class Cells(Protocol):
    """Where a right side is wanted, as Legendre coefficients of the shape (states, cells, order)."""

    @property
    def left(self) -> Array: ...
    @property
    def width(self) -> Array: ...
    @property
    def ruin_rate(self) -> Array:
        """The rate of claims that exceed x, in that shape."""

    @property
    def claim_terms(self) -> Sequence[Claims]:
        """The claims, with the rates that hold at the time for which the right side is wanted."""


@dataclass(frozen=True)
class RightSide:
    """`project` gives the coefficients of f, from the cells and from the solutions for the right sides before it."""

    project: Callable[[Cells, Sequence[Array]], Array]
    on_log_grid: Array  # about |f|
    creeping: float = 0.0  # v(0), where the surplus creeps through the ruin level
    size: float = 1.0  # a guess at the solution's size
    cuts: Array = field(default_factory=lambda: NOTHING)
    shifts: Array = field(default_factory=lambda: NOTHING)  # It also bends this far below each atom of the claims.
    error: Callable[[Cells], Array] | None = None  # the coefficients of a bound on the error of f
    known_until: float = math.inf
    is_probability: bool = False
    is_bounded: bool = False  # It is declared to give a number between 0 and 1.
    steps: float | None = None  # It jumps at the claims' atoms as this multiple of the ruin rate does, if that is so.
    datum: float = 0.0  # what the condition at a finite upper end equals


class RightSides(NamedTuple):
    """Those to solve for, in order, and for each source its place among them: None if the solution is 1."""

    all: list[RightSide]
    places: list[int | None]


def right_sides(far: FarField, tolerance: Tolerance, is_certain: bool) -> RightSides:
    """For the sources of the problem. If ruin `is_certain`, its probability needs no solve."""
    prepared: list[RightSide] = []
    known: dict[int, int] = {}

    def place(source: Source) -> int | None:
        if is_certain and isinstance(source, Ruin) and source.is_plain:
            return None
        if id(source) not in known:
            if isinstance(source, Accrued):
                earlier = place(source.of)
                prepared.append(_accrued(far, source.factor, earlier, prepared))
            elif isinstance(source, Reward):
                prepared.append(_reward(far, source))
            else:
                is_bounded = isinstance(source.penalty, AtMost | Severe | None)
                prepared.append(replace(_ruin(far, source, tolerance), is_bounded=is_bounded))
            known[id(source)] = len(prepared) - 1
        return known[id(source)]

    problem = far.features.problem
    places = [place(source) for source in problem.sources]
    if isinstance(problem.upper, Robin):
        return RightSides([replace(side, datum=problem.upper.equals) for side in prepared], places)
    return RightSides(prepared, places)


def _at_rests(f: Array, features: Features, cells: Cells, value: Callable[[Rest], Array | float]) -> Array:
    """f, with each state's `value` at a point of rest on that point's own cell."""
    for rest in features.rests:
        if (is_own := rest.is_cell(cells.left + cells.width / 2)).any():
            f[:, is_own] = 0.0
            f[:, is_own, 0] = np.reshape(value(rest), (-1, 1))
    return f


def _accrued(far: FarField, factor: float, earlier: int | None, prepared: list[RightSide]) -> RightSide:
    def project(cells: Cells, solutions: Sequence[Array]) -> Array:
        if earlier is not None:
            return factor * solutions[earlier]
        return np.zeros(cells.ruin_rate.shape) + factor * np.eye(1, cells.ruin_rate.shape[-1])

    values, size = np.ones(far.x.size), 1.0
    if earlier is not None:
        size = prepared[earlier].size
        values = far.sizes(0.0, prepared[earlier].on_log_grid, size)
    # The solution is about `values` times the time that the surplus takes to cross the range where they are large.
    with np.errstate(all="ignore"):
        crossing = far.x / np.maximum(np.abs(far.drift), far.diffusion / far.x)
        time = np.nanmax(np.where((values > 1e-3 * size) & (far.x < 1e6 * far.features.scale), crossing, 0.0))
    return RightSide(project, factor * values, size=float(min(factor * size * time, 1e100)) or 1.0, steps=0.0)


def _reward(far: FarField, source: Reward) -> RightSide:
    features, rate = far.features, source.rate
    if rate is None:
        return RightSide(lambda cells, _: np.zeros(cells.ruin_rate.shape), 0 * far.x, steps=0.0)
    with np.errstate(over="ignore"):
        values = np.abs(rate.on_log_grid(far.x, features.scale))
    is_near = far.x <= 16 * max(features.scale, abs(features.ruin_level))
    if not values[is_near].max() < _LARGEST_REWARD:
        where = features.ruin_level + far.x[values.argmax()]
        raise ValueError(f"reward is {values.max():g} at u = {where:.9g}; it must be a finite number")
    known = far.x.size if values.max() < _LARGEST_REWARD else int(np.argmax(values >= _LARGEST_REWARD))
    end, values[known:] = float(far.x[known - 1]), values[known - 1]
    size = float(values[is_near].max() or values.max())
    jumps, turns = irregularities(
        rate, [rate.function], features.ruin_level, rate.breakpoints, features.scale, end, size
    )
    # A narrow window, with sharp ends or smooth ones, may lie between two points of the log grid.
    heights = np.abs(rate(turns))
    if (peak := float(heights.max(initial=0.0))) > _HIDDEN_PEAK * values.max():
        turns, size = turns[heights > EPSILON**2 * peak], peak  # Its feet were followed down to underflow.
    places = np.concatenate((jumps, turns))
    beside = np.outer(places[places < end * (1 - 1e-9)], [1 - 1e-9, 1 + 1e-9]).ravel()
    np.maximum.at(values, far.x.searchsorted(beside), np.abs(rate(beside)))

    def project(cells: Cells, _: Sequence[Array]) -> Array:
        order = cells.ruin_rate.shape[-1]
        nodes = order + _SPARE_NODES
        samples = rate(np.minimum(cells.left[:, None] + cells.width[:, None] * legendre.gauss(nodes)[0], far.x[-1]))
        f = np.broadcast_to(samples @ legendre.to_coefficients(nodes)[:, :order], cells.ruin_rate.shape).copy()
        return _at_rests(f, features, cells, lambda rest: rate.at(rest.u))

    time = 1 / float(far.leaving(features.problem.killing.rate)[is_near][-1] or 1.0)
    until = end if known < far.x.size else math.inf
    return RightSide(project, values, size=size * time or 1.0, cuts=places, known_until=until, steps=0.0)


def _ruin(far: FarField, source: Ruin, tolerance: Tolerance) -> RightSide:
    features, penalty = far.features, source.penalty
    creeping = float(source.by_creeping and features.may_creep)
    if creeping and penalty:
        level = np.array([features.ruin_level])
        creeping = float(penalty.checked(level, 0.0 - level)[0])
    if not (source.by_claim and features.claims):
        zero = RightSide(lambda cells, _: np.zeros(cells.ruin_rate.shape), 0 * far.x, creeping, abs(creeping) or 1.0)
        return replace(zero, is_probability=source.is_plain, steps=0.0)
    if penalty is None:
        return RightSide(
            lambda cells, _: cells.ruin_rate, far.ruin_rate, creeping, is_probability=source.is_plain, steps=1.0
        )
    if isinstance(penalty, AtMost):
        return _distribution(far, penalty, creeping)
    return _penalty(far, penalty, creeping, tolerance)


def _distribution(far: FarField, indicator: AtMost, creeping: float) -> RightSide:
    """For these indicators the integral over the claim is a difference of the survival function."""
    features, what = far.features, indicator.what
    limit = max(0.0, indicator.level + {"deficit": 1, "before": -1, "claim": 0}[what] * features.ruin_level)

    def project(cells: Cells, _: Sequence[Array]) -> Array:
        f = cells.ruin_rate.copy()
        for claims in cells.claim_terms:
            survival = features.survival(claims.law)
            if what == "deficit":
                f[claims.state] -= claims.rate * survival.project(cells.left + limit, cells.width, f.shape[-1])
            elif what == "claim":
                f[claims.state, :, 0] -= claims.rate * survival(np.array(limit))
        if what != "deficit":
            f[:, cells.left + cells.width / 2 > limit] = 0.0
        f *= limit > 0
        return _at_rests(f, features, cells, partial(before, cells)) if what == "before" else f

    def before(cells: Cells, rest: Rest) -> Array:
        return _by_state(cells, lambda law: features.survival(law)(rest.edges[:1])[0]) * (rest.u <= indicator.level)

    cuts = features.kinks[-8:] - limit if what == "deficit" else np.array([limit])
    shifts = np.array([limit] if what == "deficit" and limit < math.inf else [])
    return RightSide(project, far.ruin_rate, creeping, cuts=cuts[(cuts > 0) & np.isfinite(cuts)], shifts=shifts)


def _by_state(cells: Cells, of_one_claim: Callable[[LawTable], float]) -> Array:
    """Return, for each state, the sum over its claims of their rate times this."""
    total = np.zeros(len(cells.ruin_rate))
    for claims in cells.claim_terms:
        total[claims.state] += claims.rate * of_one_claim(claims.law)
    return total


class PenaltyTable(NamedTuple):
    """The expected penalty from one claim, as a function of x."""

    values: Profile
    errors: Profile
    cuts: Array
    on_log_grid: Array
    known_until: float
    shifts: Array
    at_rest: Callable[[Rest], float]


def penalty_table(
    far: FarField,
    law: LawTable,
    rate: float,
    penalty: Penalty,
    level: float,
    discount: float,
    tolerance: Tolerance,
    growth: float = 1.0,
) -> PenaltyTable:
    """The table ends where the rest of it has no effect on the solution. That rest counts as its error.

    `growth` is the factor by which the surplus grows before the claim is paid.
    """
    features = far.features
    accuracy = np.clip(_PENALTY_MARGIN * max(tolerance.rtol, tolerance.atol), _FINEST_ACCURACY, _COARSEST_ACCURACY)
    pointwise_from = features.finest / 100 if Boundary.STICKY in features.boundaries else np.inf
    expected = ExpectedPenalty(law, penalty, level, float(accuracy), growth, pointwise_from)
    on_log_grid = expected.on_log_grid(far.x)
    sizes, unfelt = far.sizes(discount, rate * on_log_grid, 0.0), _PENALTY_MARGIN * tolerance.floor
    upper = max(far.x[np.append(sizes[:-1] < unfelt, True).argmax()], 4 * features.scale)
    end = min(upper, expected.known_until, features.scale * 2.0**PLATEAU_OCTAVES if is_plateau(sizes) else np.inf)
    if features.end < math.inf:  # The surplus may stay near it for long, so that no part goes unfelt.
        upper = end = features.end
        unfelt *= _PENALTY_MARGIN**2
    negligible = unfelt / 10 * np.minimum.accumulate(np.minimum(far.leaving(discount) / rate, 1.0))
    values, errors, cuts = expected.tabulate(end, far.x, on_log_grid, negligible)
    return PenaltyTable(
        values,
        errors,
        cuts[cuts < upper],
        on_log_grid,
        end if end < upper else np.inf,
        expected.z_jumps,
        cache(expected.at_rest),
    )


def _penalty(far: FarField, penalty: Penalty, creeping: float, tolerance: Tolerance) -> RightSide:
    features = far.features
    level, discount, rate = features.ruin_level, features.problem.killing.rate, features.claim_rate
    tables = {law: penalty_table(far, law, rate, penalty, level, discount, tolerance) for law in features.laws}

    def combined(cells: Cells, part: str) -> Array:
        f: Array = np.zeros_like(cells.ruin_rate)
        projected = {law: getattr(tables[law], part).project(cells.left, cells.width, f.shape[-1]) for law in tables}
        for claims in cells.claim_terms:
            f[claims.state] += claims.rate * projected[claims.law]
        return _at_rests(f, features, cells, partial(at_rest, cells) if part == "values" else lambda _: 0.0)

    def at_rest(cells: Cells, rest: Rest) -> Array:
        return _by_state(cells, lambda law: tables[law].at_rest(rest))

    on_log_grid = np.max([table.on_log_grid for table in tables.values()], axis=0)
    return RightSide(
        project=lambda cells, _: combined(cells, "values"),
        on_log_grid=rate * on_log_grid,
        creeping=creeping,
        size=max(on_log_grid[far.x < 1e3 * max(features.scale, abs(level))].max(), abs(creeping)) or 1.0,
        cuts=np.concatenate([table.cuts for table in tables.values()]),
        shifts=np.unique(np.concatenate([table.shifts for table in tables.values()])),
        error=lambda cells: combined(cells, "errors"),
        known_until=min(table.known_until for table in tables.values()),
    )
