"""What may be chosen: one of several problems, or a number on which the drift and the variance depend."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from ..._base.types import Array, joined
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.polynomials import legendre
from ..._problem.features import Features
from ..._problem.problem import Problem
from ..._problem.terms import Local, Term
from ..._problem.tolerance import DEFAULT_ATOL
from ..._schemes.galerkin.operator import Galerkin

_INSIDE = np.concatenate(([1e-9], legendre.gauss(14)[0], [1 - 1e-9]))  # where on a cell the choices are compared
_HALVINGS = 30  # of the stretch between two such places in which the choice changes
_TRIED = np.linspace(-1, 1, 33)  # numbers, before Newton's method
_NEWTON_STEPS = 3
_LIMITS = 2  # So many heavy atoms of each law get a cell edge, since the best choice often changes just there.
_LIMIT = 0.005  # the least probability of such an atom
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
        return replace(self._features[0].problem, terms=tuple(terms))

    def improved(self, policy: Policy, evaluation: Evaluation) -> Policy:
        mesh, x = evaluation.mesh, evaluation.points().ravel()
        cell = np.arange(evaluation.cells).repeat(_INSIDE.size)
        orders = (evaluation.low, evaluation.high)
        operators = [scheme.operators(mesh, [v.shape[1] for v in orders]) for scheme in self._schemes]
        jumps = [[(each[n].jumps(v[None]) + each[n].ruin_rate)[0] for each in operators] for n, v in enumerate(orders)]
        derivatives = [evaluation.derivatives(v) for v in orders]

        def gains(n: int, x: Array, cell: Array) -> Array:
            """L ψ + f for each choice, less that for the present one, at the order n."""
            slope, bend = (evaluation.at(each, x, cell) for each in derivatives[n])
            local = (features.local[0](x) for features in self._features)
            values = np.array(
                [mu * slope + d * bend + evaluation.at(j, x, cell) for (mu, d), j in zip(local, jumps[n], strict=True)]
            )
            return values - values[present[cell], np.arange(x.size)]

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


class Between:
    """Problems with the same claims, at Chebyshev's extreme points of [−1, 1]. A policy's values lie in that range."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._features = [Features(problem, DEFAULT_ATOL) for problem in problems]
        self._to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(len(problems)), len(problems) - 1))
        self._breakpoints = np.unique(joined(each.breakpoints for each in self._features))

    def series(self, x: Array) -> Array:
        """Shape (terms, 2, *x.shape): μ and σ² as Chebyshev series in the number."""
        return np.tensordot(self._to_series, [each.local[0].unchecked(x) for each in self._features], 1)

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
            return drift, np.maximum(variance, 0.0)

        # ψ is less smooth where the number meets an end of its range, or jumps.
        is_end, steps = np.abs(policy.values) == 1, np.abs(np.diff(policy.values))
        turns = np.where(is_end[:-1], policy.x[:-1], policy.x[1:])[(is_end[:-1] != is_end[1:]) | (steps > 0.2)]
        local = Local(coefficients=coefficients, breakpoints=np.union1d(turns[: 4 * _LIMITS], self._breakpoints))
        return replace(self._features[0].problem, terms=(local, *self._features[0].claims))

    def improved(self, policy: Policy, evaluation: Evaluation) -> Policy:
        x, cell = evaluation.points()[:, 1:-1].ravel(), np.arange(evaluation.cells).repeat(_INSIDE.size - 2)
        slope, bend = (evaluation.at(each, x, cell) for each in evaluation.derivatives(evaluation.high))
        drift, variance = self.series(x).transpose(1, 0, 2)
        series = drift * slope + variance / 2 * bend
        best = _TRIED[chebyshev.chebval(_TRIED, series).argmin(axis=1)]
        first, second = chebyshev.chebder(series), chebyshev.chebder(series, 2)
        for _ in range(_NEWTON_STEPS):
            rise, curvature = (chebyshev.chebval(best, each, tensor=False) for each in (first, second))
            step = np.clip(rise / np.where(curvature > 0, curvature, np.inf), -1 / _TRIED.size * 2, 2 / _TRIED.size)
            best = np.clip(best - step, -1.0, 1.0)
        later = policy.x > evaluation.mesh.edges[evaluation.cells]
        return Policy(np.append(x, policy.x[later]), np.append(best, policy.values[later]))
