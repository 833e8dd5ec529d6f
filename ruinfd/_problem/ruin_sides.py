"""The right sides of what is collected at ruin."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._base.types import NOTHING, Array
from .._numerics.polynomials.projection import Profile
from ..claims._table import LawTable
from .coefficients import Boundary
from .crossings import UP, Crossing
from .ends import Robin
from .expected_penalty import ExpectedPenalty
from .far_field import PLATEAU_OCTAVES, FarField, is_plateau
from .jump_penalty import JumpPenalty, Overshoot
from .penalties import AtMost, Constant, Penalty
from .rests import Rest
from .sides import Cells, RightSide, at_rests, nothing
from .sources import Prize, Ruin
from .surplus_function import SurplusFunction
from .terms import Jump
from .tolerance import Tolerance

# A penalty is integrated this much more accurately than the solution is wanted, since the equation magnifies its
# error. More than rounding allows is not asked, and less than the last would save nothing.
_PENALTY_MARGIN, _FINEST_ACCURACY, _COARSEST_ACCURACY = 1e-4, 5e-14, 1e-9


def ruin_side(far: FarField, source: Ruin, tolerance: Tolerance) -> RightSide:
    features, penalty = far.features, source.penalty
    creeping = float(source.by_creeping and features.may_creep)
    if creeping and penalty:
        level = np.array([features.ruin_level])
        creeping = float(penalty.checked(level, 0.0 - level)[0])
    if not (source.by_claim and (features.claims or features.ruinous)):
        return replace(nothing(far), creeping=creeping, size=abs(creeping) or 1.0, is_probability=source.is_plain)
    if penalty is None:
        return RightSide(
            lambda cells, _: cells.ruin_rate, far.ruin_rate, creeping, is_probability=source.is_plain, steps=1.0
        )
    if isinstance(penalty, Constant):
        value = penalty.value
        return RightSide(
            lambda cells, _: value * cells.ruin_rate, abs(value) * far.ruin_rate, creeping, abs(value), steps=value
        )
    if not features.claims:
        side = replace(nothing(far), creeping=creeping, size=abs(creeping))
    elif isinstance(penalty, AtMost):
        side = _distribution(far, penalty, creeping)
    else:
        side = _penalty(far, penalty, creeping, tolerance)
    return _with_jumps(far, side, features.ruinous, penalty, features.ruin_level, tolerance)


def _distribution(far: FarField, indicator: AtMost, creeping: float) -> RightSide:
    """For these indicators the integral over the claim is a difference of the survival function."""
    features, what = far.features, indicator.what
    limit = max(0.0, indicator.level + {"deficit": 1, "before": -1, "claim": 0}[what] * features.ruin_level)

    def project(cells: Cells, _: Sequence[Array]) -> Array:
        f = np.zeros(cells.ruin_rate.shape) if features.ruinous else cells.ruin_rate.copy()
        for claims in cells.claim_terms:
            survival = features.survival(claims.law)
            if features.ruinous:  # The ruin rate counts those jumps too.
                f[claims.state] += claims.rate * survival.project(cells.left, cells.width, f.shape[-1])
            if what == "deficit":
                f[claims.state] -= claims.rate * survival.project(cells.left + limit, cells.width, f.shape[-1])
            elif what == "claim":
                f[claims.state, :, 0] -= claims.rate * survival(np.array(limit))
        if what != "deficit":
            f[:, cells.left + cells.width / 2 > limit] = 0.0
        f *= limit > 0
        return at_rests(f, features, cells.left + cells.width / 2, partial(before, cells)) if what == "before" else f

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


def _accuracy(tolerance: Tolerance) -> float:
    return min(max(_PENALTY_MARGIN * max(tolerance.rtol, tolerance.atol), _FINEST_ACCURACY), _COARSEST_ACCURACY)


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
    pointwise_from = features.finest / 100 if Boundary.STICKY in features.boundaries else np.inf
    expected = ExpectedPenalty(law, penalty, level, _accuracy(tolerance), growth, pointwise_from)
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
        return at_rests(
            f, features, cells.left + cells.width / 2, partial(at_rest, cells) if part == "values" else lambda _: 0.0
        )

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


def prize_side(far: FarField, source: Prize, tolerance: Tolerance) -> RightSide:
    """Return what jumps across the upper end collect there, beyond the prize at the end itself."""
    features, upper = far.features, far.features.problem.upper
    assert isinstance(upper, Robin)
    level = features.ruin_level
    gains = [
        Jump(
            state=term.state,
            rate=SurplusFunction.of("gain_rate", term.rate, level),
            scale=SurplusFunction.of("scale", 1.0, level),
            law=term.law,
        )
        for term in features.gains
    ]
    ways = [
        way for way in (*features.crossings, *(features.crossings_of(each)[1] for each in gains)) if way.direction == UP
    ]
    side = replace(nothing(far), size=abs(upper.equals)) if ways else nothing(far)
    return _with_jumps(far, side, ways, Overshoot(source.function, upper.x, upper.equals), 0.0, tolerance)


def _with_jumps(
    far: FarField, side: RightSide, ways: Sequence[Crossing], penalty: Penalty, level: float, tolerance: Tolerance
) -> RightSide:
    """Return the side with the penalty that these jumps collect as they leave the range."""
    if not ways:
        return side
    features, alike = far.features, {replace(way.term, state=0): way for way in ways}
    shared = {term: _jump_table(far, way, penalty, level, tolerance) for term, way in alike.items()}
    tables = [(way.term.state, shared[replace(way.term, state=0)]) for way in ways]

    def projected(cells: Cells, part: str) -> Array:
        f: Array = np.zeros(cells.ruin_rate.shape)
        for state, table in tables:
            f[state] += getattr(table, part).project(cells.left, cells.width, f.shape[-1])
        return f

    def at_rest(rest: Rest) -> Array:
        return np.bincount(
            [state for state, _ in tables], [each.at_rest(rest) for _, each in tables], len(features.local)
        )

    def project(cells: Cells, earlier: Sequence[Array]) -> Array:
        f = at_rests(projected(cells, "values"), features, cells.left + cells.width / 2, at_rest)
        return side.project(cells, earlier) + f

    is_near = far.x < 1e3 * max(features.scale, abs(features.ruin_level))
    rates = [alike[term](far.x)[0] * table.on_log_grid for term, table in shared.items()]
    return replace(
        side,
        project=project,
        on_log_grid=side.on_log_grid + np.sum(rates, axis=0),
        size=max(side.size, *(float(table.on_log_grid[is_near].max()) for table in shared.values())) or 1.0,
        cuts=np.concatenate([side.cuts, *(table.cuts for table in shared.values())]),
        error=lambda cells: projected(cells, "errors") + (side.error(cells) if side.error else 0.0),
        known_until=min(side.known_until, *(table.known_until for table in shared.values())),
        steps=None,
    )


def _jump_table(far: FarField, way: Crossing, penalty: Penalty, level: float, tolerance: Tolerance) -> PenaltyTable:
    """Return the table of a jump, with its rate. Only `on_log_grid` is that of one jump."""
    features, discount = far.features, far.features.problem.killing.rate
    expected = JumpPenalty(way, penalty, level, _accuracy(tolerance), far.x, features.scale)
    on_log_grid, unfelt = expected.on_log_grid(far.x), _PENALTY_MARGIN * tolerance.floor
    sizes = far.sizes(discount, way(far.x)[0] * on_log_grid, 0.0)
    # A jump may be far larger than the problem's own length, or start only far out.
    upper = max(far.x[np.append(sizes[:-1] < _PENALTY_MARGIN * unfelt, True).argmax()], 4 * features.scale)
    upper = min(2 * max(upper, features.breakpoints.max(initial=0.0)), far.x[-1])
    end = min(upper, expected.known_until, features.scale * 2.0**PLATEAU_OCTAVES if is_plateau(sizes) else np.inf)
    if features.end < math.inf:
        upper = end = features.end
        unfelt *= _PENALTY_MARGIN
    negligible = unfelt / 10 * np.minimum.accumulate(far.leaving(discount))
    values, errors, cuts = expected.table_on(end, features.cuts(end), negligible)
    known_until = end if end < upper else np.inf
    return PenaltyTable(values, errors, cuts, on_log_grid, known_until, NOTHING, cache(expected.at_rest))
