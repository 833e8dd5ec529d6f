"""The weights by which one cell acts on another in  (J v)(x) = ∫ K(x − y) dv(y),  with K = 0 at negative lags.

The measure dv holds the slope of v and its jumps, the one from 0 at x = 0 included. A weight is a matrix from the
source cell's Legendre coefficients to those of J v on the target cell. As a function of the lag x − y the overlap of
two cells is a polynomial on each of three stretches, so the weight is exact given the moments of K on them.
"""

from functools import cache

import numpy as np

from ..._base.types import Array
from ..compiled import kernel
from ..polynomials import legendre
from ..polynomials.projection import Profile

# The memory of weights starts afresh beyond this many, which take 115 MB at order 12.
_REMEMBERED = 100_000
# Lengths are differences of edges, so equal ones differ in their last bits. This many are rounded off.
_NOISY_BITS = 10


def pair_weights(profile: Profile, gap: Array, target: Array, source: Array, order: int) -> Array:
    """Shape (pairs, order, order), for cells of widths `target` and `source`, the source ending `gap` earlier.

    A cell acting on itself has gap = −width.
    """
    short, long = np.minimum(target, source), np.maximum(target, source)
    left = np.stack((gap, gap + short, gap + long), axis=1)
    width = np.stack((short, long - short, short), axis=1)
    used = (width > 0) & (left >= 0)
    weights, live = np.zeros((gap.size, order, order)), np.ones(gap.size, bool)
    if not profile.panels.left.size:
        # Where K is constant, the rises and falls of the source cancel.
        live = (gap < 0) | (profile.steps.searchsorted(gap) < profile.steps.searchsorted(gap + long + short))
    left, width, used = left[live], width[live], used[live]
    moments = np.zeros((len(left), 3, 2 * order))
    moments[used] = profile.project(left[used], width[used], 2 * order)
    weights[live] = _weights(moments, (source / target)[live], order)
    return weights


class PairWeights:
    """`pair_weights` with a memory. Cuts at halves and quarters of cells repeat a few shapes of pair many times."""

    def __init__(self, profile: Profile, order: int) -> None:
        self.profile, self.order = profile, order
        self._rows: dict[bytes, int] = {}
        self._weights = np.empty((0, order, order))

    def __call__(self, gap: Array, target: Array, source: Array) -> Array:
        if len(self._rows) > _REMEMBERED:
            self._rows.clear()
        lengths = (np.stack((gap, target, source), axis=1).view(np.int64) + (1 << _NOISY_BITS - 1)) >> _NOISY_BITS
        known = len(self._rows)
        rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in lengths.view("V24").ravel().tolist()])
        if len(self._rows) > len(self._weights):
            self._weights = np.concatenate((self._weights[:known], np.empty((len(self._rows), *[self.order] * 2))))
        if len(self._rows) > known:
            new = np.empty(len(self._rows), np.int64)
            new[rows] = np.arange(rows.size)
            new = new[known:]
            self._weights[known : len(self._rows)] = pair_weights(
                self.profile, gap[new], target[new], source[new], self.order
            )
        return self._weights[rows]


@cache
def uniform_weights(order: int) -> Array:
    """Shape (2, 2·order, order²): maps the moments of K at lags l − 1 and l to the weight of equal cells l apart."""
    (lags, lag_weights), (nodes, weights) = legendre.precise_gauss(2 * order), legendre.precise_gauss(order)
    basis, lag = legendre.precise_basis, lags[:, None]
    tables = []
    # The cells overlap over `lag` while the source enters the target, and over 1 − `lag` while it leaves.
    for overlap, on_target, on_source, end in (
        (lag, 0 * lag, 1 - lag, -np.ones(order)),
        (1 - lag, lag, 0 * lag, legendre.left_end(order)),
    ):
        test = basis(on_target + overlap * nodes, order) * (overlap * weights)[..., None]
        slopes = basis(on_source + overlap * nodes, order) @ legendre.derivative(order)
        effect = test.transpose(0, 2, 1) @ slopes + basis(lags, order)[..., None] * end
        effect *= (2 * np.arange(order) + 1)[:, None]
        tables.append((basis(lags, 2 * order).T * lag_weights) @ effect.reshape(2 * order, -1))
    return np.array(tables, float)


def _weights(moments: Array, ratio: Array, order: int) -> Array:
    lags, lag_weights = legendre.gauss(2 * order)
    density = moments @ (legendre.to_values(2 * order) * lag_weights)
    slopes, ends = np.zeros((ratio.size, order, order)), np.zeros((ratio.size, 2, order))
    _integrate(density, ratio, lags, *legendre.gauss(order), slopes, ends)
    total = slopes @ legendre.derivative(order) + ends[:, 0, :, None] * legendre.left_end(order) - ends[:, 1, :, None]
    return total * (2.0 * np.arange(order) + 1)[:, None]


@kernel
def _integrate(
    density: Array, ratio: Array, lags: Array, nodes: Array, weights: Array, slopes: Array, ends: Array
) -> None:
    """In units of the target's width: `slopes` is for the source's slope, `ends` for its jumps at either end."""
    order = nodes.size
    # All quadrature points of a stretch at once: `order` for each lag, then the overlap's two ends for each lag.
    inner = lags.size * order
    on_target, on_source = np.empty(inner + 2 * lags.size), np.empty(inner)
    target_basis, source_basis = np.empty((order, on_target.size)), np.empty((order, inner))
    mass = np.empty(inner)
    for pair in range(ratio.size):
        width = ratio[pair]
        short, spare = min(1.0, width), abs(1.0 - width)
        for stretch in range(3):
            length = spare if stretch == 1 else short
            if length == 0.0 or (density[pair, stretch, 0] == 0.0 and density[pair, stretch, -1] == 0.0):
                continue
            for q in range(lags.size):
                if stretch == 0:  # The source's right end enters the target.
                    overlap = short * lags[q]
                    target_start, source_start = 0.0, width - overlap
                elif stretch == 2:  # Its left end leaves.
                    overlap = short * (1.0 - lags[q])
                    target_start, source_start = 1.0 - overlap, 0.0
                elif width < 1.0:
                    overlap, target_start, source_start = short, spare * lags[q], 0.0
                else:
                    overlap, target_start, source_start = short, 0.0, spare * (1.0 - lags[q])
                for j in range(order):
                    on_target[q * order + j] = target_start + overlap * nodes[j]
                    on_source[q * order + j] = (source_start + overlap * nodes[j]) / width
                    mass[q * order + j] = density[pair, stretch, q] * length * weights[j] * (overlap / width)
                on_target[inner + q] = target_start
                on_target[inner + lags.size + q] = target_start + overlap
            legendre.fill_basis(on_target, target_basis)
            legendre.fill_basis(on_source, source_basis)
            for n in range(order - 1):
                for j in range(inner):
                    source_basis[n, j] *= mass[j]
                for m in range(order):
                    total = 0.0
                    for j in range(inner):
                        total += target_basis[m, j] * source_basis[n, j]
                    slopes[pair, m, n] += total
            for end in range(2):
                if stretch == 2 - 2 * end or (stretch == 1 and width < 1.0):
                    for m in range(order):
                        for q in range(lags.size):
                            value = target_basis[m, inner + end * lags.size + q]
                            ends[pair, end, m] += density[pair, stretch, q] * length * value
