"""What the atoms a of the claims and c of the premium add to a period's expected penalty, if returns have a density f:

A(x) = Σ P(a)·P(c)·∫ w(x, a − g·(x + c))·f(g) dg,     over the g that ruin.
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
_BATCH = 5000  # pairs of a surplus and atoms at a time, to bound the memory
_MOST_PANELS = 2e7  # in g, for the whole table: about half a minute
_FIRST_PARTS = (2, 40)  # the least and the most panels in an octave of x + c; within that, one to a spread of log g
_MOST_OCTAVES = 45  # in which the panels reach down towards x + c = 0


class AtomsPenalty:
    def __init__(self, period: PeriodMap, penalty: Penalty, tolerance: Tolerance) -> None:
        assert period.returns is not None
        self.period, self.returns, self.penalty = period, period.returns, penalty
        (claims, p), (premiums, q) = period.claims.atoms, period.premium.atoms
        self.claims, self.premiums = (each.ravel() for each in np.meshgrid(claims, premiums))
        self.masses = np.outer(q, p).ravel()
        self.rtol, self.atol = max(_SHARE * tolerance.rtol, _FINEST_RTOL), _SHARE * tolerance.floor
        self.jumps = penalty.jumps(0.0, period.claims.scale, 1.1 * claims[-1])
        self.work, self.seen = 0, list[Array]()

    def table(self) -> tuple[Profile, Profile, Array]:
        """Return A, its error, and the places where the penalty makes it jump or bend."""
        least, (low, high) = self.premiums.min(), self.returns.ends
        cuts, end = np.append(self.jumps.before, self.jumps.claim), self.claims.max() / low
        start = max(least, self.period.claims.scale / high * 2.0**-_MOST_OCTAVES)
        if end <= start:
            return Profile(NO_PANELS), Profile(NO_PANELS), cuts
        parts = np.clip(np.log(2) / np.sqrt(self.returns.log_moments[1]) / 3, *_FIRST_PARTS)
        edges = np.geomspace(start, end, 2 + int(parts * np.log2(end / start))) - least
        amounts = np.subtract.outer(self.period.claims.heavy_atoms, np.append(0.0, self.jumps.deficit))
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
        parts = np.array_split(x, min(x.size, 1 + x.size * self.masses.size // _BATCH))
        values, errors = np.hstack([self._batch(part) for part in parts])
        self.seen.append(np.array([x, errors]))
        return np.asarray(values)

    def _batch(self, x: Array) -> Array:
        """Return A and its error. The range of g is divided at the penalty's jumps and the density's panels."""
        density, assets = self.returns.density, x[:, None] + self.premiums
        row, atom = np.nonzero(self.claims > density.left[0] * assets)
        assets, claims = assets[row, atom], self.claims[atom]
        deficits = np.hstack(
            (np.tile([0.0, np.inf, *self.jumps.deficit], (row.size, 1)), self.jumps.claim - x[row, None])
        ).clip(0.0)
        ends = np.sort((claims[:, None] - deficits) / assets[:, None], axis=1)
        low, high = ends[:, :-1].ravel(), ends[:, 1:].ravel()
        first = density.right.searchsorted(low, side="right")
        count = np.maximum(density.left.searchsorted(high) - first, 0) * (high > low)
        piece, panel = np.repeat(np.arange(low.size), count), runs(first, count)
        if not piece.size:
            return np.zeros((2, x.size))
        if (work := self.work + piece.size) > _MOST_PANELS:
            raise OutOfReach("the claims have too many atoms for a penalty with these returns; round them")
        low, high = np.maximum(low[piece], density.left[panel]), np.minimum(high[piece], density.right[panel])
        pair, self.work = piece // (ends.shape[1] - 1), work
        # The penalty is sampled just inside, since rounding blurs the place of its jumps.
        margin = np.minimum(1e-13 * high, (high - low) / 4)

        def integrand(g: Array, k: Indices) -> Array:
            f = evaluate(*density, panel[k].repeat(g.shape[1]), g.ravel()).reshape(g.shape)
            inside, own = g.clip((low + margin)[k, None], (high - margin)[k, None]), pair[k, None]
            return f * self.penalty.checked(x[row[own]], np.maximum(claims[own] - inside * assets[own], 0.0))

        panels, errors, k = subdivide(
            integrand, low, high, self.rtol, lambda a, b, i: self.atol / 100 / (high - low)[i]
        )
        owner, weights = row[pair[k]], self.masses[atom[pair[k]]]
        amounts = panels.integrals(), errors * (panels.right - panels.left)
        return np.array([np.bincount(owner, weights * each, x.size) for each in amounts])
