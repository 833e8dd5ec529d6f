"""The kinks that the claims' atoms leave in a solution, taken out by formula so that no mesh need resolve them.

Where the drift μ is positive and there is no variance, the equation gives μ·v′ = λ·(v(0) − s)·F̄ + continuous terms, for
a source s·λF̄. So v = w + (s − v(0))·H, where H is the polygon with the slope −λF̄/μ, and w is smoother by one order.
On each cell the scheme returns a known projection of H in its place. Exchanging that for H itself costs no solve.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.galerkin.stencils import upwind_slope
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.panels import NO_PANELS
from ..._numerics.polynomials.projection import Profile
from ..._problem.coefficients import Coefficients
from ..._problem.features import Features
from ..._problem.terms import Claims, Local, Term

_FEW_ATOMS = 24  # So few get a cell edge each, which also serves the weaker kinks that w has there.
_AT_AN_END = 0.1  # A projection misses a cell's end by about this share of a kink times the width, for a typical kink.


def kink_slopes(features: Features, terms: Sequence[Term]) -> list[Profile] | None:
    """−H′ in each state, with the `terms` that hold at the time wanted. None if there is too little to take out."""
    if not features.has_atoms or features.atoms.size <= _FEW_ATOMS or any(each.after for each in features.claims):
        return None
    atoms, slopes = features.atoms[features.atoms < features.x[-1]], []
    if not atoms.size:  # A barrier lies below them all.
        return None
    for state in range(len(features.local)):
        own, rates = [term for term in terms if term.state == state], np.zeros(atoms.size)
        drift, diffusion = Coefficients([term for term in own if isinstance(term, Local)], features.ruin_level)(atoms)
        for claims in (term for term in own if isinstance(term, Claims)):
            places, masses = claims.law.atoms
            rates[atoms.searchsorted(places[places <= atoms[-1]])] += (claims.rate_at(places) * masses)[
                places <= atoms[-1]
            ]
        # Where the drift covers less than the gaps between kinks before the next claim, they look like steps.
        is_kink = (diffusion == 0) & (drift > rates * np.diff(atoms, prepend=0.0)) & (rates > 0) & (atoms > 0)
        slopes.append(Profile.of(NO_PANELS, atoms[is_kink], rates[is_kink] / drift[is_kink]))
    return slopes if max(slope.steps.size for slope in slopes) > _FEW_ATOMS else None


@cache
def _integration(order: int) -> Array:
    return np.linalg.inv(upwind_slope(order)).T


class AtomKinks:
    """H on one mesh, and 0 at its end, for the `source` s. Functions have the shape (states, cells, order[, times])."""

    def __init__(self, slopes: Sequence[Profile], mesh: Mesh, orders: tuple[int, int], source: float) -> None:
        self._slopes, self._upper, self.source = slopes, mesh.upper, source
        falls = np.array([slope.project(mesh.left, mesh.width, orders[1]) for slope in slopes]) * mesh.width[:, None]
        at_right_edge = np.zeros(falls.shape[:2])
        at_right_edge[:, :-1] = falls[:, :0:-1, 0].cumsum(axis=1)[:, ::-1]
        self._high = -falls @ _integration(orders[1])
        self._difference = self._high.copy()
        self._difference[..., : orders[0]] += falls[..., : orders[0]] @ _integration(orders[0])
        self._high[..., 0] += at_right_edge

    def comparable(self, v: Array) -> Array:
        """The higher order's solution, with H as the lower order holds it. What then differs is the error of w."""
        weights = _weights(v, self.source)
        return v - (self._difference[..., None] if v.ndim == 4 else self._difference) * weights

    def smooth_part(self, v: Array) -> Array:
        """w. Along an axis of times, v holds Legendre coefficients."""
        if v.ndim == 3:
            return v - self._high * _weights(v, self.source)
        return v - self._high[..., None] * _weights(v, self.source * np.eye(1, v.shape[3])[0])

    def slope_error(self, v: Array, width: float) -> float:
        """Return the error in the slope at the upper end, from the kinks of w′ in a last whole cell of this `width`.

        Each atom and each sum of two makes one. Their effects add with random signs to one number, on which two orders
        can agree by chance, so its size is taken from the equation.
        """
        errors = []
        for slope, weight in zip(self._slopes, np.abs(_weights(v, self.source)).ravel(), strict=True):
            squares = np.append(0.0, np.cumsum(slope.heights**2))
            rest = self._upper - np.append(0.0, slope.steps)
            inside = squares[slope.steps.searchsorted(rest)] - squares[slope.steps.searchsorted(rest - width)]
            first = np.append(slope.heights.sum(), slope.heights)
            errors.append(_AT_AN_END * width * weight * np.sqrt(2 * first**2 @ inside))
        return float(max(errors))

    def polygon(self, state: int) -> Array:
        """Its corners' places and values."""
        slope = self._slopes[state]
        x = np.concatenate(([0.0], slope.steps[slope.steps < self._upper], [self._upper]))
        falls = slope.beyond[: x.size - 1] * np.diff(x)
        return np.stack((x, np.append(falls[::-1].cumsum()[::-1], 0.0)))

    def restored(self, functions: Sequence[Piecewise]) -> list[Piecewise]:
        """The solution of each state, with H itself in place of its projection."""
        v = np.array([function.coefficients for function in functions])
        w, weights = self.smooth_part(v), _weights(v, self.source).ravel()
        return [
            replace(function, coefficients=w[state], polygon=self.polygon(state) * [[1.0], [weights[state]]])
            for state, function in enumerate(functions)
        ]


def _weights(v: Array, source: Array | float) -> Array:
    """s − v(0), shaped to multiply a function."""
    at_level = np.tensordot(v[:, 0], legendre.left_end(v.shape[2]), axes=(1, 0))
    return (source - at_level)[:, None, None]
