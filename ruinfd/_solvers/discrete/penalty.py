"""The expected penalty of ruin in one period. With random returns it is a mean of the tables for fixed ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import NOTHING, Array, joined
from ..._numerics.polynomials.gauss_rules import GaussRule
from ..._numerics.polynomials.panels import Panels
from ..._numerics.polynomials.projection import Profile
from ..._problem.far_field import FarField
from ..._problem.penalties import Penalty
from ..._problem.ruin_sides import PenaltyTable, penalty_table
from ..._problem.tolerance import Tolerance
from ...claims._law import table_of
from .period import NetLoss, PeriodMap
from .rough_penalty import RoughPenalty
from .ties import Points, penalty_points

_RULES = (7, 10, 15, 24, 40, 72)  # nodes in log G. Each is a table, and each rule is checked by the one before.
_AGREED = 0.1  # of the tolerance: two rules that are so close end the search
_MARGIN = 3.0  # on their difference, which at a kink is hardly more than the finer one's error
_PARTS, _TERMS = 4, 8  # of an octave, with one error each, and the terms that are compared on each part
_MOST_VALUES = 2000  # of a discrete law of returns that get a table each
_MOST_CUTS = 300


class Blend(NamedTuple):
    """A weighted sum of functions."""

    weights: Sequence[float]
    parts: Sequence[Profile]

    def plus(self, part: Profile) -> "Blend":
        return Blend([*self.weights, 1.0], [*self.parts, part])

    def project(self, left: Array, width: Array, terms: int) -> Array:
        each = (weight * part.project(left, width, terms) for weight, part in zip(*self, strict=True))
        return sum(each, np.zeros((left.size, terms)))


class PeriodPenalty(NamedTuple):
    on_log_grid: Array
    values: Blend
    errors: Blend
    cuts: Array
    points: Points


def period_penalty(
    period: PeriodMap, far: FarField, penalty: Penalty, discount: float, tolerance: Tolerance
) -> PeriodPenalty:
    """Return its table, which has no parts if a period cannot ruin."""

    def table_at(fixed: PeriodMap) -> PenaltyTable | None:
        law = table_of(NetLoss(fixed, atoms=is_exact))
        if law.continuous_mass <= 0 and not law.has_atoms:
            return None
        return penalty_table(far, law, 1.0, penalty, period.ruin_level, discount, tolerance, fixed.growth)

    def mean_over(periods: Sequence[PeriodMap], weights: Array) -> PeriodPenalty:
        found = [(w, table) for w, each in zip(weights.tolist(), periods, strict=True) if (table := table_at(each))]
        shares, tables = [w for w, _ in found], [table for _, table in found]
        ties = [penalty_points(period, penalty, table.values, table.cuts) for table in tables]
        cuts = joined(table.cuts for table in tables)
        if len(tables) > 1:  # Those that several returns share come first: the penalty itself has them.
            cuts, counts = np.unique(cuts, return_counts=True)
            cuts = cuts[np.argsort(-counts, kind="stable")[: _MOST_CUTS if is_exact else np.count_nonzero(counts > 1)]]
        return PeriodPenalty(
            sum((w * table.on_log_grid for w, table in found), 0 * far.x),
            Blend(shares, [table.values for table in tables]),
            Blend(shares, [table.errors for table in tables]),
            cuts,
            _sum([each._replace(excess=w * each.excess) for w, each in zip(shares, ties, strict=True)]),
        )

    returns, is_exact = period.returns, True
    if returns is None:
        return mean_over([period], np.ones(1))
    factors, masses = returns.masses
    has_steps = bool(period.claims.atoms[0].any() and period.premium.atoms[0].size)
    if has_steps and returns.factors.size > (_MOST_VALUES if returns.is_discrete else 0):
        raise ValueError(
            f"a penalty is not solved where the claims have atoms and the returns have over {_MOST_VALUES:,} values, "
            "or atoms beside a density; round the returns, fit a continuous law to the claims, or use simulate"
        )
    # A rule pays only where it has far fewer nodes than the law has values.
    counts = [count for count in _RULES if not returns.is_discrete or (3 * count < factors.size and not has_steps)]
    if len(counts) > 1:
        is_exact = False

        def by_rule(count: int) -> PeriodPenalty:
            rule = GaussRule.of_masses(np.log(factors), masses, count)
            return mean_over([period.at(each) for each in np.exp(rule.nodes).tolist()], rule.weights)

        is_whole = period.premium.continuous_mass <= 0 and not returns.factors.size
        is_whole &= period.claims.tail_class().kind == "bounded"
        if is_whole:  # One table still shows whether the expectation is finite.
            mean, has_agreed = (
                PeriodPenalty(
                    mean_over([period.at(1 + returns.typical)], np.ones(1)).on_log_grid,
                    Blend([], []),
                    Blend([], []),
                    NOTHING,
                    Points(),
                ),
                True,
            )
        else:
            mean, has_agreed = _converged(by_rule, counts, far.x, tolerance)
        if has_steps or is_whole:  # No rule follows an atom of the claims, or the end of their density.
            values, errors, cuts = RoughPenalty(period, penalty, tolerance, is_whole).table()
            sizes = np.abs(values.panels.coefficients).sum(axis=1).max(initial=0.0) * (far.x < 2 * values.end)
            points = penalty_points(period, penalty, values, cuts)
            return PeriodPenalty(
                mean.on_log_grid + sizes,
                mean.values.plus(values),
                mean.errors.plus(errors),
                np.union1d(mean.cuts, cuts),
                _sum([mean.points, points]),
            )
        if has_agreed or not returns.is_discrete or factors.size > _MOST_VALUES:
            return mean
    is_exact = True
    return mean_over([period.at(each) for each in factors.tolist()], masses)


def _sum(parts: Sequence[Points]) -> Points:
    places, index = np.unique(joined(each.places for each in parts), return_inverse=True)
    return Points(places, np.bincount(index, joined(each.excess for each in parts)) if places.size else NOTHING)


def _converged(
    by_rule: Callable[[int], PeriodPenalty], counts: Sequence[int], octaves: Array, tolerance: Tolerance
) -> tuple[PeriodPenalty, bool]:
    """The mean by the first rule that agrees with the one before, or the last. Their difference is in its error."""
    fine = by_rule(counts[0])
    for count in counts[1:]:
        coarse, fine = fine, by_rule(count)
        end = max((part.end for part in (*coarse.values.parts, *fine.values.parts)), default=0.0)
        edges = np.append(
            0.0, np.outer(octaves[octaves <= max(end, octaves[0])], 1 + np.arange(1, _PARTS + 1) / _PARTS)
        )
        values, other = (each.values.project(edges[:-1], np.diff(edges), _TERMS) for each in (fine, coarse))
        gaps = _MARGIN * np.abs(values - other).sum(axis=1)
        if has_agreed := bool((gaps <= _AGREED * tolerance.allowed(np.abs(values[:, 0]))).all()):
            break
    errors = fine.errors.plus(Profile(Panels(edges[:-1], edges[1:], gaps[:, None])))
    return fine._replace(errors=errors), has_agreed
