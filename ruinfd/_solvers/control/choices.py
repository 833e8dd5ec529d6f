"""What may be chosen: one of several problems, or a number on which the drift and the variance depend."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from ..._base.types import EPSILON, Array, joined
from ..._base.unwatched import UserFunction
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.polynomials import legendre
from ..._problem.crossings import UP
from ..._problem.ends import Robin
from ..._problem.features import Features
from ..._problem.problem import Problem
from ..._problem.surplus_function import SurplusFunction
from ..._problem.terms import Claims, Gains, Jump, Local, Moments, Term
from ..._problem.tolerance import DEFAULT_ATOL
from ..._schemes.galerkin.operator import Galerkin, Operator

_INSIDE = np.concatenate(([1e-9], legendre.gauss(14)[0], [1 - 1e-9]))  # where on a cell the choices are compared
_HALVINGS = 30  # of the stretch between two such places in which the choice changes
_TRIED = np.linspace(-1, 1, 33)  # numbers, before Newton's method
_NEWTON_STEPS, _RATIO_STEPS = 3, 30
_LIMITS = 2  # So many heavy atoms of each law get a cell edge, since the best choice often changes just there.
_LIMIT = 0.005  # the least probability of such an atom
_ANY_CLAIM, _ANY_SURPLUS = np.geomspace(1e-3, 1e6, 200), np.geomspace(1e-9, 1e15, 4000)  # in typical jumps
_TO_SAFETY = 0.5 ** np.arange(3, 21)  # of a safe level: how far below it cells end
_NEVER = 1e200  # the value of a choice that is ruled out
_SLIVER = 1e-9  # relative to its place: a choice for a shorter stretch is noise


class Policy(NamedTuple):
    """From x[i] on, the choice is values[i], or if it is a number, on the straight line to the next."""

    x: Array
    values: Array


class Evaluation(NamedTuple):
    """ψ under a policy, at two orders. Its derivatives are known on the first so many `cells`."""

    mesh: Mesh
    low: Array
    high: Array
    cells: int

    def points(self) -> Array:
        return self.mesh.points(_INSIDE)[: self.cells]

    def derivatives(self, v: Array) -> tuple[Array, Array]:
        """Coefficients of v′ and v″."""
        slope = v @ legendre.derivative(v.shape[1]).T / self.mesh.width[:, None]
        return slope, slope @ legendre.derivative(v.shape[1]).T / self.mesh.width[:, None]

    def at(self, coefficients: Array, x: Array, cell: Array) -> Array:
        inside = (x - self.mesh.left[cell]) / self.mesh.width[cell]
        return np.asarray((legendre.basis(inside, coefficients.shape[1]) * coefficients[cell]).sum(axis=-1))


class Choices(Protocol):
    def problem(self, policy: Policy) -> Problem: ...
    def improved(self, policy: Policy, evaluation: Evaluation) -> Policy: ...


class Several:
    """Problems of one state and one ruin level. A policy's values are their places in the list."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._features = [Features(problem, DEFAULT_ATOL) for problem in problems]
        self._schemes = [Galerkin(features) for features in self._features]
        limits = (law.atoms[0][law.atoms[1] >= _LIMIT][-_LIMITS:] for each in self._features for law in each.laws)
        self._breakpoints = np.unique(joined([*limits, *(each.breakpoints for each in self._features)]))
        self._shares_others = all(are_alike(self._features[0].others, each.others) for each in self._features[1:])

    def problem(self, policy: Policy) -> Problem:
        used, ends = np.unique(policy.values).astype(int).tolist(), np.append(policy.x[1:], np.inf)

        def coefficients(x: Array) -> tuple[Array, Array]:
            chosen, both = policy.values[policy.x.searchsorted(x, side="right") - 1], np.empty((2, *x.shape))
            for k in used:
                both[:, chosen == k] = self._features[k].local[0].unchecked(x[chosen == k])
            return both[0], both[1]

        terms: list[Term] = [Local(coefficients=coefficients, breakpoints=np.union1d(policy.x[1:], self._breakpoints))]
        for k in used:
            stretches = tuple(np.stack((policy.x, ends), axis=1)[policy.values == k].ravel().tolist())
            terms += [replace(claims, stretches=stretches) for claims in self._features[k].claims]
            if not self._shares_others:
                terms += [_only_on(term, stretches, self._features[k].ruin_level) for term in self._features[k].others]
        terms += self._features[0].others if self._shares_others else []
        return replace(self._features[0].problem, terms=tuple(terms))

    def improved(self, policy: Policy, evaluation: Evaluation) -> Policy:
        mesh, x = evaluation.mesh, evaluation.points().ravel()
        cell = np.arange(evaluation.cells).repeat(_INSIDE.size)
        orders = (evaluation.low, evaluation.high)
        operators = [scheme.operators(mesh, [v.shape[1] for v in orders]) for scheme in self._schemes]
        jumps = [[_jumps(each[n], v[None]) for each in operators] for n, v in enumerate(orders)]
        derivatives = [evaluation.derivatives(v) for v in orders]

        def gains(n: int, x: Array, cell: Array) -> Array:
            """L ψ + f for each choice, less that for the present one, at the order n."""
            slope, bend = (evaluation.at(each, x, cell) for each in derivatives[n])
            local = [features.local[0](x) for features in self._features]
            values = np.array(
                [mu * slope + d * bend + evaluation.at(j, x, cell) for (mu, d), j in zip(local, jumps[n], strict=True)]
            )
            values -= values[present[cell], np.arange(x.size)]
            # A choice that cannot rise is never the best, and rounding must not make it seem so where ψ is level.
            is_stuck = np.array([(mu <= 0) & (d == 0) for mu, d in local]) & never_jumps_up[:, None]
            return np.where(is_stuck & ~is_stuck.all(axis=0), _NEVER, values)

        never_jumps_up = np.array([not rises_by_jumps(features) for features in self._features])
        present = policy.values[policy.x.searchsorted(mesh.left + mesh.width / 2, side="right") - 1].astype(int)
        values = gains(1, x, cell)
        # A choice must be better by more than the two orders disagree.
        noise = np.abs(values - gains(0, x, cell)).reshape(len(values), evaluation.cells, -1).mean(axis=2)
        best = (values + noise[:, cell]).argmin(axis=0)
        changes = np.flatnonzero(np.diff(best))
        low, high, own = x[changes], x[changes + 1], cell[changes]
        for _ in range(_HALVINGS if changes.size else 0):
            middle = (low + high) / 2
            is_before = (gains(1, middle, own) + noise[:, own]).argmin(axis=0) == best[changes]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        places = np.where(own == cell[changes + 1], high, mesh.edges[own + 1])
        later = policy.x > mesh.edges[evaluation.cells]
        starts = np.concatenate(([0.0], places, policy.x[later]))
        chosen = np.concatenate((best[:1], best[changes + 1], policy.values[later]))
        is_long = np.append(np.diff(starts) > _SLIVER * starts[1:], True)
        starts, chosen = starts[is_long], chosen[is_long]
        is_new = np.append(True, np.diff(chosen) != 0)
        return Policy(starts[is_new], chosen[is_new])


def _jumps(operator: Operator, v: Array) -> Array:
    """Return what the jumps of all kinds add to L v + f, for a v that is 0 beyond the mesh."""
    return np.asarray((operator.jumps(v) + operator.rest(v, np.zeros(1)) + operator.ruin_rate)[0])


def _only_on(term: Term, stretches: tuple[float, ...], ruin_level: float) -> Term:
    """Return gains or a `Jump` that act from the first x to the second, from the third, and so on."""
    assert isinstance(term, Gains | Jump)
    if stretches == (0.0, np.inf):
        return term
    if isinstance(term, Gains):
        given = {"the gains' rate": term.rate, "the gains' scale": 1.0}
        rate, scale = (SurplusFunction.of(name, value, ruin_level) for name, value in given.items())
        term = Jump(rate=rate, scale=scale, law=term.law)
    ends, whole = np.array(stretches), term.rate

    def within(u: Array) -> Array:
        x = np.asarray(u - ruin_level)
        return np.where(ends.searchsorted(x, side="right") % 2, whole.unchecked(x), 0.0)

    places = np.union1d(whole.breakpoints, ends[(ends > 0) & (ends < np.inf)])
    return replace(term, rate=replace(whole, function=UserFunction(within, whole.name, True), breakpoints=places))


def up_to(level: float, problem: Problem) -> Problem:
    """Return the problem with no ruin from this x on. ψ may end there like any power, so cells shrink towards it."""
    if level == np.inf:
        return problem
    local, *others = problem.terms
    assert isinstance(local, Local)
    local = replace(local, breakpoints=np.union1d(local.breakpoints, level * (1 - _TO_SAFETY)))
    return replace(problem, terms=(local, *others), upper=Robin.value(level, 0.0))


def rises_by_jumps(features: Features) -> bool:
    """Return whether any jump goes up."""
    return bool(features.gains) or any(way.direction == UP for way in features.crossings)


def are_alike(terms: Sequence[Term], others: Sequence[Term]) -> bool:
    """Return whether these jumps are the same. By their values, since a function may make them anew each time."""

    def values(term: Term, x: Array) -> list[Array]:
        assert isinstance(term, Claims | Gains | Jump)
        with np.errstate(all="ignore"):
            own = [term.rate.unchecked(x), term.scale.unchecked(x)] if isinstance(term, Jump) else [np.array(term.rate)]
            return [*own, *term.law.atoms, term.law.continuous_sf(x)]

    if [type(term) for term in terms] != [type(term) for term in others]:
        return False
    for one, other in zip(terms, others, strict=True):
        assert isinstance(one, Claims | Gains | Jump)
        x = one.law.scale * (_ANY_SURPLUS if isinstance(one, Jump) else _ANY_CLAIM)
        if one != other and not all(map(np.array_equal, values(one, x), values(other, x))):
            return False
    return True


class Between:
    """Problems with the same jumps, at Chebyshev's extreme points of [−1, 1]. A policy's values lie in that range."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._features = [Features(problem, DEFAULT_ATOL) for problem in problems]
        self._to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(len(problems)), len(problems) - 1))
        self._breakpoints = np.unique(joined(each.breakpoints for each in self._features))

    def series(self, x: Array) -> Array:
        """Shape (terms, 2, *x.shape): μ and σ² as Chebyshev series in the number."""
        return np.tensordot(self._to_series, [each.local[0].unchecked(x) for each in self._features], 1)

    def until(self, level: float) -> "Between":
        """Return the same choices, with no ruin from this x on."""
        return self if level == np.inf else Between([up_to(level, each.problem) for each in self._features])

    def boldest(self, x: Array, jumps: Moments, first: Array) -> Array:
        """Return at each x the number with the most drift for its diffusion, with that of the `jumps`.

        By Dinkelbach's method: the most of drift − ratio·diffusion has a higher ratio than the `first`, and so on.
        """
        (drift, variance), best = self.series(x).transpose(1, 0, 2), first
        drift[0] += jumps.drift
        variance[0] += 2 * jumps.diffusion
        for _ in range(_RATIO_STEPS):
            mean, spread = (chebyshev.chebval(best, each, tensor=False) for each in (drift, variance))
            best = np.where(spread > 0, _least(mean * variance - spread * drift), best)
        return best

    def stillest(self, x: float) -> Array:
        """Return the number with the least variance at x."""
        return _least(self.series(np.array([x]))[:, 1]).reshape(())

    def lacking(self) -> float:
        """The last term of those series, relative to their sums."""
        series = np.abs(self.series(min((each.x for each in self._features), key=len)))
        return float((series[-1] / (series.sum(axis=0) + 1e-300)).max())

    def problem(self, policy: Policy) -> Problem:
        def coefficients(x: Array) -> tuple[Array, Array]:
            # The values themselves are interpolated, so that a number at an end gives that end's own coefficients.
            weights = chebyshev.chebvander(np.interp(x, *policy), len(self._features) - 1) @ self._to_series
            weights = np.moveaxis(np.where(np.abs(weights) < 1e-14, 0.0, weights), -1, 0)
            values = np.array([each.local[0].unchecked(x) for each in self._features])
            drift, variance = (weights[:, None] * values).sum(axis=0)
            # A variance that is lost in the rounding must not become 0, which would bar the way against a drift.
            return drift, np.maximum(variance, 4 * EPSILON * (np.abs(weights) * values[:, 1]).sum(axis=0))

        # ψ is less smooth where the number meets an end of its range, or jumps.
        is_end, steps = np.abs(policy.values) == 1, np.abs(np.diff(policy.values))
        turns = np.where(is_end[:-1], policy.x[:-1], policy.x[1:])[(is_end[:-1] != is_end[1:]) | (steps > 0.2)]
        local = Local(coefficients=coefficients, breakpoints=np.union1d(turns[: 4 * _LIMITS], self._breakpoints))
        first = self._features[0]
        return replace(first.problem, terms=(local, *first.claims, *first.others))

    def improved(self, policy: Policy, evaluation: Evaluation) -> Policy:
        x, cell = evaluation.points()[:, 1:-1].ravel(), np.arange(evaluation.cells).repeat(_INSIDE.size - 2)
        slope, bend = (evaluation.at(each, x, cell) for each in evaluation.derivatives(evaluation.high))
        drift, variance = self.series(x).transpose(1, 0, 2)
        best = _least(drift * slope + variance / 2 * bend)
        later = policy.x > evaluation.mesh.edges[evaluation.cells]
        return Policy(np.append(x, policy.x[later]), np.append(best, policy.values[later]))


def _least(series: Array) -> Array:
    """Return where on [−1, 1] the Chebyshev series in each column is least."""
    best = _TRIED[chebyshev.chebval(_TRIED, series).argmin(axis=1)]
    first, second = chebyshev.chebder(series), chebyshev.chebder(series, 2)
    for _ in range(_NEWTON_STEPS):
        rise, curvature = (chebyshev.chebval(best, each, tensor=False) for each in (first, second))
        step = np.clip(rise / np.where(curvature > 0, curvature, np.inf), -1 / _TRIED.size * 2, 2 / _TRIED.size)
        best = np.clip(best - step, -1.0, 1.0)
    return np.asarray(best)
