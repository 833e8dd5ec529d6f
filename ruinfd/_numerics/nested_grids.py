"""The mean of a function after a random jump, by FFT on uniform grids that each reach four times as far as the last.

On a grid, each jump is shared between the two points around it so that it keeps its mean, and second differences
take off the variance that this adds. An x takes its value from the finest grid that reaches it, so the spacing is
always a small share of x.
"""

import math

import numpy as np
import scipy

from .._base.types import Array
from .interpolants.arcs import TERMS, Arcs
from .polynomials.projection import Profile

_RATIO = 4  # The work for a given spacing goes like ratio/log(ratio), which is near its least here.
_SPARE = 2  # points on each side of a grid, for the second differences
# In squared spacings: the variance that comes of taking a cell's mean, 1/12, and of straight interpolation, 1/6.
_SAMPLING_VARIANCE = 1 / 4


class NestedGrids:
    """For jumps with this `survival` function, up if they are gains and otherwise down, and for x up to the `top`.

    The finest grid reaches to about `length`, and each has about so many `points`.
    """

    def __init__(self, survival: Profile, is_gain: bool, top: float, length: float, points: int) -> None:
        self._is_gain, self._points = is_gain, _RATIO * math.ceil(points / _RATIO)
        points, count = self._points, max(1, 1 + math.ceil(math.log(top / length, _RATIO)))
        self._reaches = top / float(_RATIO) ** np.arange(count - 1, -1, -1)
        spacings, index = self._reaches[:, None] / points, np.arange(points + 1)
        left = spacings * index
        cells = survival.project(left.ravel(), np.repeat(spacings, points + 1), 2).reshape(*left.shape, 2)
        # For a jump at the share s of its cell, the added variance is s·(1 − s), whose mean comes from the slope of F̄.
        means, variances = cells[..., 0], -cells[..., 1] / 3
        self._mass, beyond = float(survival(np.zeros(1))[0]), survival(self._reaches)[:, None]
        samples = spacings * np.arange(-_SPARE, (2 if is_gain else 1) * points + 2 * _SPARE)
        self._starts, self._ends = (samples - spacings / 2).ravel(), (samples + spacings / 2).ravel()
        self._size = scipy.fft.next_fast_len(2 * points + 5 * _SPARE, real=True)
        # Each grid serves the x beyond the reach of the one before.
        self._serves = (index > points // _RATIO) | (np.arange(count) == 0)[:, None]
        self._x = left[self._serves]
        if not is_gain:
            self._spectra = [self._spectrum(means, variances, self._mass)]
            return
        # Gains beyond a grid's reach come from the coarser grids, in bands from one reach to the next.
        within, variances = np.maximum(means - beyond, 0.0), variances * (index < points)
        band = np.append(self._mass, beyond[:-1])[:, None] - beyond
        self._spectra = [
            self._spectrum(within, variances, self._mass - beyond).conj(),
            self._spectrum(np.minimum(within, band), variances * (index >= points // _RATIO), band).conj(),
        ]

    @property
    def size(self) -> int:
        """The count of numbers that are transformed for one function."""
        return self._reaches.size * self._size * len(self._spectra)

    def _spectrum(self, means: Array, variances: Array, mass: Array | float) -> Array:
        """The transform of the masses at the points, from the survival's mean and the added variance on each cell."""
        masses = -np.diff(means, prepend=np.broadcast_to(mass, (len(means), 1)))
        masses, variances = scipy.fft.rfft(masses, self._size), scipy.fft.rfft(variances, self._size)
        shift = np.exp(-2j * np.pi * np.arange(masses.shape[1]) / self._size)
        sharpening = 1 - shift.real  # minus half a second difference
        return np.asarray((masses + sharpening * variances * (1 + shift) / 2) * (1 + sharpening * _SAMPLING_VARIANCE))

    def sums(self, f: Arcs) -> Arcs:
        """E f(x ± X) as a function of x, where f stays as it ends on both sides."""
        points, ends = self._points, f(f.edges[[0, -1]])
        base = ends[1] if self._is_gain else ends[0]  # f less this is 0 wherever a jump leaves the range.
        means = f.means(self._starts, self._ends).reshape(self._reaches.size, -1) - base
        if self._is_gain:  # No gain goes below 0, so f is continued smoothly there, and not held.
            means[:, _SPARE] = ends[0] - base
            means[:, :_SPARE] = 2 * means[:, _SPARE, None] - means[:, 2 * _SPARE : _SPARE : -1]
        transform = scipy.fft.rfft(means, self._size)
        sums, *bands = (
            scipy.fft.irfft(transform * each, self._size)[:, _SPARE : _SPARE + points + 1] for each in self._spectra
        )
        if bands:
            further, index = np.zeros(points + 1), np.arange(points + 1.0)
            for grid in range(self._reaches.size - 1, 0, -1):
                further = np.interp(index / _RATIO, index, further + bands[0][grid])
                sums[grid - 1] += further
        values, coefficients = sums[self._serves] + self._mass * base, np.zeros((self._x.size - 1, TERMS))
        coefficients[:, 0], coefficients[:, 1] = (values[1:] + values[:-1]) / 2, (values[1:] - values[:-1]) / 2
        return Arcs(self._x, coefficients)
