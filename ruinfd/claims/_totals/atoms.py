"""Sums of claims that are all atoms on one lattice."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from scipy.special import logsumexp

from ..._base.types import EPSILON, NOTHING, Array
from ..._numerics.lattices import common_step
from .counts import Count

_LONGEST = 2**22  # points of a lattice: about 300 MB of transforms
_LOG_UNSEEN = -45.0  # of the probability outside the window, which folds back into it


def _window(count: Count, places: Array, masses: Array) -> tuple[int, int]:
    """Chernoff's bounds on the sum, from below and above."""
    rates = np.geomspace(1e-6, 50, 40) / places[-1]
    held = count.masses > 0

    def bound(rate: float) -> float:
        of_one = logsumexp(rate * places + np.log(masses))
        return float(logsumexp(count.values[held] * of_one + np.log(count.masses[held])) - _LOG_UNSEEN) / rate

    low = max(0, math.floor(max(bound(-rate) for rate in rates) - places[-1]))
    return low, max(low, math.ceil(min(bound(rate) for rate in rates)))


def lattice_sums(
    count: Count, values: Array, masses: Array, generating: Callable[[Any], Any]
) -> tuple[Array, Array] | None:
    """The measure whose transform is `generating`(1 − the atoms' transform). None if there is no short lattice."""
    step = common_step(values)
    if not step:
        return None
    places = np.rint(values / step)
    low, high = _window(count, places, masses)
    if high - low > _LONGEST:
        return None
    length = scipy.fft.next_fast_len(high - low + 2, real=True)
    transform = scipy.fft.rfft(np.bincount((places % length).astype(int), masses, length))
    transform += masses.sum() - transform[0].real
    spectrum = generating(1 - transform)
    sums = np.roll(scipy.fft.irfft(spectrum, length), -low)
    # Rounding is absolute, and of either sign: the most negative mass shows its size.
    noise = max(-2 * sums.min(), EPSILON * sums.max())
    kept = np.flatnonzero(sums > noise)
    if not kept.size or spectrum[0].real <= 0:
        return NOTHING, NOTHING
    return (low + kept) * step, sums[kept] * (spectrum[0].real / sums[kept].sum())
