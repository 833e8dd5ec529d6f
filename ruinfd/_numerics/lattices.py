"""Laws on the whole numbers, held as their first probabilities. What lies beyond those never folds back."""

import math

import numpy as np
import scipy

from .._base.types import Array

_FINEST = 1e-7  # of the least place: a finer lattice is rounding
_ON_LATTICE = 1e-13  # relative to its place, the rounding of an amount
_SERIES_TERMS = 18  # of exp(z) for |z| ≤ 1, which then reach rounding


def common_step(places: Array) -> float:
    """The largest step of which all are multiples, by Euclid's algorithm, or 0."""
    step = least = float(places[places > 0].min())
    while step > _FINEST * least:
        rests = np.abs(places - np.rint(places / step) * step)
        off = np.flatnonzero(rests > _ON_LATTICE * places)
        if not off.size:
            return step
        # The first place off the lattice has gathered the least rounding. The least place then takes that out again.
        larger, smaller = step, float(rests[off[0]])
        while smaller > _FINEST * least:
            larger, smaller = smaller, abs(larger - round(larger / smaller) * smaller)
        if larger > step / 1.5:
            break
        step = least / round(least / larger)
    return 0.0


def convolved(first: Array, second: Array, length: int) -> Array:
    """Along the last axis."""
    size = scipy.fft.next_fast_len(first.shape[-1] + second.shape[-1], real=True)
    return np.asarray(scipy.fft.irfft(scipy.fft.rfft(first, size) * scipy.fft.rfft(second, size), size)[..., :length])


def poisson_total(masses: Array, expected: Array) -> Array:
    """For each `expected` number, a row with the law of the sum of a Poisson number of draws from `masses`.

    It is the series over the number of draws for a small share of them, squared until that share is the whole.
    """
    squarings = max(0, math.ceil(math.log2(max(float(expected.max()), 1e-300))))
    share = np.ldexp(expected, -squarings)[:, None]
    power, weight = np.eye(1, masses.size)[0], np.exp(-share)
    total = weight * power
    for count in range(1, _SERIES_TERMS):
        power, weight = convolved(power, masses, masses.size), weight * share / count
        total += weight * power
    for _ in range(squarings):
        total = convolved(total, total, masses.size)
    return total
