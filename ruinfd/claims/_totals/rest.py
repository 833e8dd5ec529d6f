"""The part of a total's survival function that has no formula, by FFT on ranges that grow geometrically.

Each claim is shared among ten lattice points by the weights of Lagrange interpolation. That keeps nine moments,
however coarse the lattice, so the step need only resolve the total, and not a single claim.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.polynomial import Polynomial, legendre

from ..._base.types import Array, Function
from ..._numerics.polynomials.projection import Profile

_GROWTH = 4  # from one range to the next
_FEWEST, _MOST = 2**9, 2**17  # cells of a range
_MARGIN = 64  # cells beyond the range, at whose end claims are capped: no total within the range can tell
_PADDING, _DAMPING = 6, 33.0  # The transform is this many ranges long, and what folds back is damped by e^−33.
_RTOL = 1e-8  # between two steps; the finer is about 64 times closer still
_NOISE = 2e-13  # of the transforms, as a share of the largest value that they hold
_MOST_NOISE = 1e-10  # Below this, a gap that a finer step does not narrow is rounding too.
_MOST_RANGES = 60  # in each direction: a factor of 1e36
_REACH = 4  # cells on each side of its own that a claim's weights reach


@cache
def _weights() -> Array:
    """[c, k]: what the k-th Legendre coefficient of P(X > x) on cell j + c − _REACH adds to the mass beyond point j."""
    nodes = np.arange(-_REACH, _REACH + 2)
    basis = [Polynomial.fromroots(nodes[nodes != node]) for node in nodes]
    basis = [each / each(node) for each, node in zip(basis, nodes, strict=True)]
    z, gauss = legendre.leggauss(nodes.size)
    slopes = np.cumsum([each.deriv()((z + 1) / 2) for each in basis[:0:-1]], axis=0)
    return np.asarray((slopes * gauss / 2) @ legendre.legvander(z, nodes.size - 2))


class Lattice:
    """Damped transforms for the range [0, end]."""

    def __init__(self, end: float, cells: int) -> None:
        self.step, self.cells, self.length = end / cells, cells, _PADDING * cells
        self.decay = _DAMPING / self.length
        self.one_minus_z = -np.expm1(-self.decay - 2j * np.pi * scipy.fft.rfftfreq(self.length))

    def shortfall(self, survival: Profile) -> Any:
        """A measure's mass less its transform, from its survival function."""
        weights, count = _weights(), self.cells + _MARGIN
        moments = survival.project(self.step * np.arange(count), np.full(count, self.step), weights.shape[1])
        beyond = np.zeros(count + 2 * _REACH)
        for cell, row in enumerate(weights[::-1]):
            beyond[cell : cell + count] += moments @ row
        points = np.arange(beyond.size) - _REACH
        damped = np.zeros(self.length)
        damped[points] = beyond * np.exp(-self.decay * points)
        return scipy.fft.rfft(damped) * self.one_minus_z

    def survival(self, shortfall: Any) -> tuple[Array, Array, float]:
        """Midpoints that cover the range's upper part, the survival function there, and its rounding."""
        damped = scipy.fft.irfft(shortfall / self.one_minus_z, self.length)
        points = np.arange(self.cells // _GROWTH - 8, self.cells + 8)
        beyond = damped[points] * np.exp(self.decay * points)
        # Masses are the density at the points, so their sums are the midpoint rule. This takes out its error.
        values = beyond[2:-2] + np.diff(beyond, 2)[1:-1] / 24 - 17 * np.diff(beyond, 4) / 5760
        return (points[2:-2] + 0.5) * self.step, values, _NOISE * float(np.abs(damped).max())


class _Range(NamedTuple):
    start: float
    end: float
    values: Function
    error: float  # the largest
    area: float  # of the error
    noise: float
    cells: int


def _solved(shortfall: Callable[[Lattice], Any], end: float) -> _Range:
    """Halve the step until two steps agree."""
    cells, coarse, last_gap = _FEWEST, None, np.inf
    while True:
        lattice = Lattice(end, cells)
        x, values, noise = lattice.survival(shortfall(lattice))
        fine = scipy.interpolate.make_interp_spline(x / end, values, k=5)
        if coarse is not None:
            gap = np.abs(coarse(x / end) - values)
            if last_gap / 1.5 < gap.max() < _MOST_NOISE:
                noise = max(noise, float(gap.max()))
            last_gap = gap.max()
            if cells >= _MOST or (gap <= _RTOL * np.abs(values) + noise).all():
                area = float(gap.sum()) * lattice.step
                return _Range(end / _GROWTH, end, fine, float(gap.max()), area, noise, cells)
        cells, coarse = 2 * cells, fine


class Rest:
    """A survival function that starts at `mass`. Beyond `end`, where it sinks into rounding, it follows `asymptote`."""

    def __init__(self, shortfall: Callable[[Lattice], Any], mass: float, scale: float, asymptote: Function) -> None:
        self._mass, self._asymptote = mass, asymptote
        self._ranges = ranges = [_solved(shortfall, scale)]
        for _ in range(_MOST_RANGES):
            if mass - self._at(ranges[0], ranges[0].start) <= ranges[0].noise + _NOISE * mass:
                break
            ranges.insert(0, _solved(shortfall, ranges[0].start))
        for _ in range(_MOST_RANGES):
            last = ranges[-1]
            value = self._at(last, last.end)
            if value <= last.noise or abs(value - asymptote(np.array([last.end]))[0]) <= _RTOL * value / 64:
                break
            ranges.append(_solved(shortfall, last.end * _GROWTH))
        self.end, self.at_end = self._last_reliable()
        self.error = max(each.error for each in ranges)
        self.area = sum(each.area for each in ranges)
        self.area += self.end * min(abs(self.at_end - float(asymptote(np.array([self.end]))[0])), self.at_end)

    @staticmethod
    def _at(part: _Range, x: Any) -> Any:
        return part.values(x / part.end)

    def _last_reliable(self) -> tuple[float, float]:
        for part in self._ranges:
            x = np.linspace(part.start, part.end, part.cells)
            sunk = np.flatnonzero(self._at(part, x) <= part.noise / 4)
            end = x[max(sunk[0] - 1, 0)] if sunk.size else part.end
            if sunk.size:
                break
        return float(end), max(float(self._at(part, end)), 0.0)

    def __call__(self, x: Array) -> Array:
        values = np.full(x.shape, self._mass)
        for part in self._ranges:
            inside = (x >= part.start) & (x <= part.end)
            values[inside] = self._at(part, x[inside])
        far = x > self.end
        if far.any():
            # The ratio to the asymptote goes from its last known value to 1, as the next term of the expansion does.
            leading, first = self._asymptote(x[far]), float(self._asymptote(np.array([self.end]))[0])
            values[far] = leading + leading / first * (self.at_end - first) * (self.end / x[far]) if first > 0 else 0.0
        return np.clip(values, 0.0, self._mass)
