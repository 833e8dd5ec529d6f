"""A likelihood as a function of a few free coordinates: its maximum, and draws from it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from .._base.types import Array

# From points, of the shape (count, coordinates), to a logarithm at each. It is −∞ where a point is not allowed.
LogDensity = Callable[[Array], Array]

_GROUPS = 1024  # of each kind. Grouping then moves an estimate by far less than its standard error from 10⁷ claims.
_CELLS = 2**18  # points times amounts at a time, which bounds the memory
_SEARCHES = 2  # from the best of the starts, since a likelihood may have several maxima
_NEWTON_STEPS = 4  # Each gains about three digits.
_STEP, _LONGEST_STEP = 3e-4, 3e-3  # of differences, in the spread that one claim leaves; a longer one leaves a ridge
_FLAT = 1e-12  # a curvature that is rounding
_PILOT, _POOL = 512, 4096  # points to shape the proposal, and to draw from
_PILOTS = 12  # rounds at most. A regular likelihood needs one.
_GOOD_SHARE = 0.4  # of an importance sample's points that must count
_CHAINS, _MOVES = 64, 300  # in each half, and steps of each, of which the first half is dropped
_FREEDOM = 4  # of the proposal's t law, whose tails must outlast those of the likelihood


def grouped(values: Array, counts: Array) -> tuple[Array, Array]:
    """Return sorted positive values in groups, each narrow both in log x and in rank. The extremes stay as they are."""
    if values.size <= 2 * _GROUPS:
        return values, counts
    logs = np.log(values)
    by_size = logs.searchsorted(np.linspace(logs[0], logs[-1], _GROUPS))
    by_rank = np.linspace(0, values.size - 1, _GROUPS).astype(int)
    starts = np.unique(np.concatenate(([1], by_size, by_rank)))
    totals = np.add.reduceat(counts, starts)
    return np.clip(np.exp(np.add.reduceat(counts * logs, starts) / totals), values[0], values[-1]), totals


def summed(term: Callable[[Array], Array], points: Array, counts: Array) -> Array:
    """Return `term`(points), of the shape (points, amounts), summed over the amounts with their counts."""
    batches = np.array_split(points, min(len(points), 1 + len(points) * counts.size // _CELLS))
    return np.concatenate([term(batch) @ counts for batch in batches])


def curvature(function: LogDensity, point: Array) -> tuple[Array, Array] | None:
    """Return the eigenvalues and eigenvectors of minus the Hessian, or None beside points that are not allowed."""
    size = point.size
    steps = _STEP * np.eye(size)  # as rows
    for _ in range(2):  # The second round goes along the axes that the first has found.
        corners = [point + a * steps[:, None] + b * steps for a in (1, -1) for b in (1, -1)]
        values = function(np.reshape(corners, (-1, size))).reshape(4, size, size)
        if not np.isfinite(values).all():
            return None
        inverse = np.linalg.inv(steps)
        bends, axes = np.linalg.eigh(inverse @ (values[1] + values[2] - values[0] - values[3]) @ inverse.T / 4)
        bends = np.maximum(bends, _FLAT)
        steps = (axes * _steps(bends)).T
    return bends, axes


def _steps(bends: Array) -> Array:
    return np.minimum(_STEP / np.sqrt(bends), _LONGEST_STEP)


def searched(function: LogDensity, starts: Array) -> tuple[Array, bool] | None:
    """Return the best point of a simplex search and whether it settled, or None if no start is allowed."""
    values = function(starts)
    best = None
    for start in starts[np.argsort(-values)[: min(_SEARCHES, np.isfinite(values).sum())]]:
        simplex = start + np.eye(start.size + 1, start.size, -1) / 2
        options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-12, "maxfev": 1000 * start.size}
        found = scipy.optimize.minimize(lambda x: -function(x[None])[0], start, method="Nelder-Mead", options=options)
        best = found if best is None or found.fun < best.fun else best
    return None if best is None else (best.x, bool(best.success))


def polished(function: LogDensity, point: Array, bends: Array, axes: Array) -> Array:
    """Return the maximum near `point`, by Newton's method with the given curvature."""
    lengths = _steps(bends) / 16
    steps, value = (axes * lengths).T, function(point[None])[0]
    for _ in range(_NEWTON_STEPS):
        slope = (function(point + steps) - function(point - steps)) / (2 * lengths)
        trial = point + axes @ (slope / bends)
        if not (better := function(trial[None])[0]) >= value - _FLAT:
            break
        point, value = trial, better
    return point


class Posterior(NamedTuple):
    """Points with the weights by which they stand for a density."""

    points: Array
    weights: Array

    @classmethod
    def of(cls, density: LogDensity, mode: Array, claims: float) -> "Posterior":
        """Return an importance sample, from a t law that is moved to match the density. It is the same at each call."""
        generator, size = np.random.default_rng(0), mode.size
        found = curvature(lambda points: density(points) / claims, mode)
        bends, axes = found or (np.ones(size), np.eye(size))
        centre, root = mode, axes / np.sqrt(1 + claims * bends)

        def sampled(count: int) -> tuple[Array, Array]:
            z = generator.normal(size=(count, size)) / np.sqrt(generator.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
            points = centre + z @ root.T
            return points, density(points) + (_FREEDOM + size) / 2 * np.log1p((z * z).sum(axis=1) / _FREEDOM)

        for _ in range(_PILOTS):
            points, logs = sampled(_PILOT)
            if np.isfinite(logs).sum() <= 4 * size:
                root = root / 4
                continue
            # Weights that rest on a few points say nothing of the spread, so they are evened out until they do.
            evened = (cls._weighed(points, logs / 2**k) for k in range(64))
            pilot = next((each for each in evened if each.effective > 4 * size), cls._weighed(points, logs / 2**64))
            centre = pilot.weights @ points
            root = np.linalg.cholesky(np.atleast_2d(np.cov(points.T, aweights=pilot.weights)))
            if pilot.effective > _GOOD_SHARE * _PILOT:
                break
        pool = cls._weighed(*sampled(_POOL))
        return pool if pool.effective > _GOOD_SHARE * _POOL else pool._moved(density, generator)

    def _moved(self, density: LogDensity, generator: np.random.Generator) -> "Posterior":
        """Return equally weighted points from Markov chains that start here, for a ridge that no t law follows.

        Each half of the chains steps along differences of the other half, at many scales: differential evolution.
        """
        points = self.points[generator.choice(len(self.points), (2, _CHAINS), p=self.weights)]
        logs = np.array([density(half) for half in points])
        kept: list[Array] = []
        for step in range(_MOVES):
            for own in (0, 1):
                one, other = points[1 - own, generator.integers(_CHAINS, size=(2, _CHAINS))]
                trial = points[own] + (one - other) * 10 ** generator.uniform(-1, 0.2, (_CHAINS, 1))
                found = density(trial)
                is_taken = found > logs[own] - generator.exponential(size=_CHAINS)
                points[own, is_taken], logs[own, is_taken] = trial[is_taken], found[is_taken]
            if step >= _MOVES // 2:
                kept.extend(points.copy())
        points, counts = np.unique(np.vstack(kept), axis=0, return_counts=True)
        return Posterior(points, counts / counts.sum())

    @classmethod
    def _weighed(cls, points: Array, logs: Array) -> "Posterior":
        weights = np.exp(logs - logs.max())
        return cls(points, weights / math.fsum(weights))

    @property
    def effective(self) -> float:
        """The number of equally weighted points that would be as good."""
        return float(1 / (self.weights @ self.weights))

    def draw(self, generator: np.random.Generator) -> Array:
        return np.asarray(self.points[generator.choice(len(self.points), p=self.weights)])
