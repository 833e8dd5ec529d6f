"""A period's expected penalty for returns with a density f, where atoms or knots of the claims defeat a Gauss rule:

    A(x) = E ∫ w(x, a − g·(x + c))·f(g) dg,     over the g that ruin.

The mean is over the premium's atoms c and the claims' atoms a, and if wanted over the rest of the claims too.
"""

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import Array, Indices
from ..._numerics.galerkin.mesh import runs
from ..._numerics.polynomials.panels import NO_PANELS, Panels, evaluate, subdivide
from ..._numerics.polynomials.projection import Profile
from ..._problem.penalties import Penalty
from ..._problem.tolerance import Tolerance
from .period import PeriodMap

_SHARE = 1e-2  # of the tolerance, since a path meets the error in many periods
_FINEST_RTOL = 1e-12
_BATCH = 5000  # pairs of a surplus and a claim at a time, to bound the memory
_MOST_PANELS = 2e7  # in g, for the whole table: about half a minute
_FIRST_PARTS = (2, 40)  # the least and the most panels in an octave of x + c; within that, one to a spread of log g
_MOST_OCTAVES = 45  # in which the panels reach down towards x + c = 0


class RoughPenalty:
    """If it `is_whole` it covers the claims' density, which must have an end."""

    def __init__(self, period: PeriodMap, penalty: Penalty, tolerance: Tolerance, is_whole: bool) -> None:
        assert period.returns is not None
        self.period, self.returns, self.penalty = period, period.returns, penalty
        self.survival = period.claims.survival() if is_whole else period.claims.steps
        self.rtol, self.atol = max(_SHARE * tolerance.rtol, _FINEST_RTOL), _SHARE * tolerance.floor
        self.jumps = penalty.jumps(0.0, period.claims.scale, 1.1 * self.survival.end)
        self.work, self.seen = 0, list[Array]()

    def table(self) -> tuple[Profile, Profile, Array]:
        """Return A, its error, and the places where the penalty makes it jump or bend."""
        least, (low, high) = self.period.premium.atoms[0][0], self.returns.ends
        cuts, end = np.append(self.jumps.before, self.jumps.claim), self.survival.end / low
        start = max(least, self.period.claims.scale / high * 2.0**-_MOST_OCTAVES)
        if end <= start:
            return Profile(NO_PANELS), Profile(NO_PANELS), cuts
        parts = np.clip(np.log(2) / np.sqrt(self.returns.log_moments[1]) / 3, *_FIRST_PARTS)
        edges = np.geomspace(start, end, 2 + int(parts * np.log2(end / start))) - least
        amounts = np.subtract.outer(
            np.append(self.period.claims.heavy_atoms, self.period.claims.knots), np.append(0.0, self.jumps.deficit)
        )
        cuts = np.append(cuts, np.divide.outer(amounts, self.returns.knots) - least)
        cuts = cuts[cuts > 0]
        edges = np.unique(np.concatenate(([0.0], edges, cuts)).clip(0.0, end - least))
        panels, errors, _ = subdivide(
            lambda x, _: self._at(x.ravel()).reshape(x.shape),
            edges[:-1],
            edges[1:],
            10 * self.rtol,
            lambda *_: self.atol,
        )
        order = np.argsort(panels.left)
        panels, errors = panels.select(order), errors[order]
        x, inner = np.hstack(self.seen)
        np.maximum.at(worst := np.zeros(order.size), panels.left.searchsorted(x, side="right").clip(1) - 1, inner)
        return Profile(panels), Profile(Panels(panels.left, panels.right, (errors + worst)[:, None])), cuts

    def _at(self, x: Array) -> Array:
        (claims, masses), total = self.period.claims.atoms, np.zeros((2, x.size))
        for premium, share in zip(*self.period.premium.atoms, strict=True):
            first = claims.searchsorted(self.returns.ends[0] * (x + premium))
            row, atom = np.repeat(np.arange(x.size), claims.size - first), runs(first, claims.size - first)
            for k, each in enumerate(self._over_returns(x[row], premium, claims[atom])):
                total[k] += share * np.bincount(row, masses[atom] * each, x.size)
            if self.survival.panels.left.size:
                total += share * self._over_density(x, premium)
        self.seen.append(np.array([x, total[1]]))
        return np.asarray(total[0])

    def _deficits(self, x: Array) -> Array:
        """For each x, a row of those at which the penalty begins or jumps."""
        return np.hstack((np.tile([0.0, *self.jumps.deficit], (x.size, 1)), self.jumps.claim - x[:, None])).clip(0.0)

    def _over_density(self, x: Array, premium: float) -> Array:
        """Return the part of A that the claims' density gives, and its error."""
        slope, inner = self.survival.panels.slope(), np.zeros(x.size)
        edges, factors = np.append(slope.left, slope.right[-1]), np.append(self.returns.ends, self.returns.knots)
        turns = (np.outer(x + premium, factors)[:, :, None] + self._deficits(x)[:, None, :]).reshape(x.size, -1)
        ends = np.sort(np.hstack((np.tile(edges, (x.size, 1)), turns)).clip(turns[:, :1]).clip(max=edges[-1]), axis=1)
        row, column = np.nonzero(ends[:, 1:] > ends[:, :-1])
        if not row.size:
            return np.zeros((2, x.size))
        low, high = ends[row, column], ends[row, column + 1]

        def integrand(claims: Array, k: Indices) -> Array:
            found = self._over_returns(x[row[k]].repeat(claims.shape[1]), premium, claims.ravel())
            values, errors = (-slope(claims.ravel()) * found).reshape(2, *claims.shape)
            inner[:] += np.bincount(row[k], np.abs(errors).mean(axis=1) * np.ptp(claims, axis=1), x.size)
            return np.asarray(values)

        panels, errors, k = subdivide(
            integrand, low, high, 3 * self.rtol, lambda a, b, i: self.atol / 30 / (high - low)[i]
        )
        amounts = panels.integrals(), errors * (panels.right - panels.left)
        return np.array([np.bincount(row[k], each, x.size) for each in amounts]) + np.outer([0, 1], inner)

    def _over_returns(self, x: Array, premium: float, claims: Array) -> Array:
        """Return the integral over g and its error, for each pair of a surplus and a claim."""
        parts = (slice(start, start + _BATCH) for start in range(0, max(x.size, 1), _BATCH))
        return np.hstack([self._batch(x[part], x[part] + premium, claims[part]) for part in parts])

    def _batch(self, x: Array, assets: Array, claims: Array) -> Array:
        density, deficits = self.returns.density, np.column_stack((self._deficits(x), claims))
        ends = np.sort((claims[:, None] - deficits) / assets[:, None], axis=1)
        low, high = ends[:, :-1].ravel(), ends[:, 1:].ravel()
        first = density.right.searchsorted(low, side="right")
        count = np.maximum(density.left.searchsorted(high) - first, 0) * (high > low)
        piece, panel = np.repeat(np.arange(low.size), count), runs(first, count)
        if not piece.size:
            return np.zeros((2, x.size))
        if (work := self.work + piece.size) > _MOST_PANELS:
            raise OutOfReach("the claims have too many atoms or knots for a penalty with these returns")
        low, high = np.maximum(low[piece], density.left[panel]), np.minimum(high[piece], density.right[panel])
        pair, self.work = piece // (ends.shape[1] - 1), work
        # The penalty is sampled just inside, since rounding blurs the place of its jumps.
        margin = np.minimum(1e-13 * high, (high - low) / 4)

        def integrand(g: Array, k: Indices) -> Array:
            f = evaluate(*density, panel[k].repeat(g.shape[1]), g.ravel()).reshape(g.shape)
            inside, own = g.clip((low + margin)[k, None], (high - margin)[k, None]), pair[k, None]
            return f * self.penalty.checked(x[own], np.maximum(claims[own] - inside * assets[own], 0.0))

        panels, errors, k = subdivide(
            integrand, low, high, self.rtol, lambda a, b, i: self.atol / 100 / (high - low)[i]
        )
        amounts = panels.integrals(), errors * (panels.right - panels.left)
        return np.array([np.bincount(pair[k], each, x.size) for each in amounts])
