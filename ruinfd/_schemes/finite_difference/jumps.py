"""Claims, gains and jumps as sums over the differences d[k] = v[k + 1] − v[k], for v linear between the nodes.

With F̄(y) = P(X > y), a move of ±size·X that stops at the end of the grid has

    E v(x ± size·X) − v(x) = ±∫ v′(x ± y)·F̄(y/size) dy,

so the weight of each difference is the average of F̄(y/size) over its cell. This is the trapezoidal rule with the law's
own weights, and needs no density.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._base.types import Array
from ..._numerics.polynomials import legendre
from ..._problem.crossings import DOWN, UP, Crossing
from ..._problem.features import Features
from ...claims._table import LawTable
from .nodes import rate_at_nodes

_MOST_CELLS = 4096  # under a scale that depends on the surplus. Its dense matrix then takes 134 MB.


class Sums(NamedTuple):
    """The moves of one term in one `direction`. Arrays hold a value for each node, or one for all.

    `apply` takes the differences to the sums, without their sign. `first` is the weight of the nearest difference, and
    `total` that of as many as the grid has cells. `mean` is the rate times the mean move. `leaving` is the rate of
    moves past the end, as two Legendre coefficients on each cell.
    """

    direction: int
    apply: Callable[[Array], Array]
    first: Array
    total: Array
    mean: Array
    leaving: Array


def all_sums(features: Features, x: Array) -> list[Sums]:
    """For all the terms of a problem, on the equally spaced nodes x."""
    sums = [_even(features, x, DOWN, term.law, term.rate) for term in features.claims]
    sums += [_even(features, x, UP, term.law, term.rate) for term in features.gains]
    return sums + [_uneven(features, x, way) for way in features.crossings]


def _even(features: Features, x: Array, direction: int, law: LawTable, rate: float, size: float = 1.0) -> Sums:
    """Moves that are alike everywhere make a convolution, which is done by FFT. Those up are its mirror image."""
    cells = x.size - 1
    lines = rate * features.survival(law).project(x[:-1] / size, np.full(cells, x[-1] / cells / size), 2)
    padded = fft.next_fast_len(2 * cells, real=True)  # so that the convolution does not wrap around
    kernel, order = lines[:, 0], slice(None, None, -direction)
    spectrum = fft.rfft(kernel, padded)

    def apply(d: Array) -> Array:
        return np.append(0.0, fft.irfft(spectrum * fft.rfft(d[order], padded), padded)[:cells])[order]

    leaving = lines if direction == DOWN else lines[::-1] * legendre.left_end(2)
    return Sums(direction, apply, kernel[:1], kernel.sum(keepdims=True), np.array([rate * size * law.mean()]), leaving)


def _uneven(features: Features, x: Array, way: Crossing) -> Sums:
    """A rate that depends on the surplus multiplies each row. A scale that does gives each row weights of its own."""
    term, cells, h = way.term, x.size - 1, x[-1] / (x.size - 1)
    if term.scale.level is None and cells > _MOST_CELLS:
        raise ValueError(
            f"jumps whose scale depends on the surplus make a dense matrix, so finite differences take at most "
            f'{_MOST_CELLS:,} cells, got {cells:,}; lower cells, or use scheme="galerkin"'
        )
    rate, leaving = rate_at_nodes(term.rate, x), np.zeros((cells, 2))
    if way.end < math.inf:
        leaving = way.table(x).project(x[:-1], np.full(cells, h), 2)
    if term.scale.level is not None:
        unit = _even(features, x, way.direction, term.law, 1.0, abs(term.scale.level))
        with np.errstate(invalid="ignore"):
            mean = np.where(rate > 0, rate * unit.mean, 0.0)
        return Sums(way.direction, lambda d: rate * unit.apply(d), rate * unit.first, rate * unit.total, mean, leaving)

    # At the ends it is the limit from within that counts.
    sizes = np.maximum(way.direction * term.at(np.clip(x, 1e-9 * h, x[-1] - 1e-9 * h))[1], 0.0)
    matrix, (first, total, mean) = np.zeros((x.size, cells)), np.zeros((3, x.size))
    for i in np.flatnonzero(rate * sizes > 0):
        row, width = matrix[i, i:] if way.direction == UP else matrix[i, :i][::-1], h / sizes[i]
        count = max(math.ceil(min(way.survival.end / width, row.size)), 1)
        # The last of these averages is over the length of the whole grid.
        left, widths = np.append(width * np.arange(count), 0.0), np.append(np.full(count, width), cells * width)
        weights = rate[i] * way.survival.project(left, widths, 1)[:, 0]
        row[:count] = weights[: min(count, row.size)]
        first[i], total[i], mean[i] = weights[0], cells * weights[-1], rate[i] * sizes[i] * term.law.mean()
    return Sums(way.direction, lambda d: matrix @ d, first, total, mean, leaving)
