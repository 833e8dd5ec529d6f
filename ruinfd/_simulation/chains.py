"""A factor as a birth-and-death chain on a grid of its values, with the factor's drift and variance at each.

The grid is even in z = ∫ dy/√variance(y), in which the factor has a volatility of 1. The bias is of second order in the
spacing, or of first order where the drift outruns the noise or the model jumps with the factor. The twins' grid has
every second value. So each edge between its cells lies half a spacing from one of the fine grid, and even a jump shows.
"""

import math

import numpy as np
from scipy import special

from .._base.types import Array
from .._models import CIR, FactorModel, OnChain, Vasicek
from .coefficients import DEFAULT_STEPS

# Values to a standard deviation. The chain then switches about 18 times in the time 1/speed.
_PER_DEVIATION = 3.0
# The normal scores to which the two grids reach. They differ, so that the twins also measure what is cut off.
_FINE_REACH, _COARSE_REACH = 4.5, 3.75
_MOST_CELLS = 120  # at the default steps. Only a start some thirty deviations from the mean needs more.
_LARGEST_CHAIN = 1000  # cells, whatever the steps
_TIMES = np.linspace(0.0, 1.0, 65)[1:] ** 2  # the shares of the horizon at which the factor's range is taken


def chains_of(model: FactorModel, horizon: float, steps: int) -> tuple[OnChain, OnChain]:
    """Return the model on a fine grid of its factor, and on a coarse one for the twins."""
    factor = model.factor
    assert isinstance(factor, Vasicek | CIR)
    memory = 1.0 if factor.start is None else -math.expm1(-2 * factor.speed * horizon)
    deviation = math.sqrt(memory / (2 * factor.speed))  # of z, by the horizon
    fine, coarse = (_range(factor, horizon, reach) for reach in (_FINE_REACH, _COARSE_REACH))
    width = fine[1] - fine[0]
    spacing = max(deviation / _PER_DEVIATION, width / _MOST_CELLS) * math.sqrt(DEFAULT_STEPS / steps)
    spacing = max(spacing, width / _LARGEST_CHAIN)
    return _chain(model, factor, _values(factor, *fine, spacing)), _chain(
        model, factor, _values(factor, *coarse, 2 * spacing)
    )


def _origin(factor: Vasicek | CIR) -> float:
    return factor.mean if factor.start is None else factor.start


def _range(factor: Vasicek | CIR, horizon: float, score: float) -> tuple[float, float]:
    """Return the least and the greatest z, from the origin, that lie at this normal score at some time."""
    origin, noise = _origin(factor), factor.volatility**2 / (2 * factor.speed)
    times = _TIMES * min(horizon, 40 / factor.speed)  # By then the start is forgotten.
    lost = np.ones(1) if factor.start is None else -np.expm1(-factor.speed * times)
    way = (factor.mean - origin) * lost
    if isinstance(factor, Vasicek):
        spread = score * np.sqrt(noise * lost * (2 - lost))
        z = np.append(way - spread, way + spread) / factor.volatility
    else:  # By the gamma law that has its mean and variance.
        mean, tail = origin + way, special.ndtr(-score)
        scale = noise * lost * (2 * origin * (1 - lost) + factor.mean * lost) / mean
        ends = scale * np.array([special.gammaincinv(mean / scale, tail), special.gammainccinv(mean / scale, tail)])
        z = 2 * (np.sqrt(ends) - math.sqrt(origin)) / factor.volatility
    return min(float(z.min()), 0.0), max(float(z.max()), 0.0)


def _values(factor: Vasicek | CIR, low: float, high: float, spacing: float) -> Array:
    """Return a grid through the origin, with at least one value above it."""
    origin = _origin(factor)
    z = spacing * np.arange(round(low / spacing), max(round(high / spacing), 1) + 1)
    if isinstance(factor, Vasicek):
        values = origin + factor.volatility * z
    else:
        roots, least = math.sqrt(origin) + factor.volatility / 2 * z, factor.volatility / 4 * spacing
        values = np.where(z == 0, origin, roots**2)[(roots > least) | (z == 0)]
        if roots[0] < 3 * least and values[0] > 0:  # The next value would lie at about 0, or below it.
            values = np.append(0.0, values)
    if not (np.diff(values) > 0).all():
        raise ValueError(f"{factor!r} moves by less than rounding before the horizon; give the model for its start")
    return values


def _chain(model: FactorModel, factor: Vasicek | CIR, values: Array) -> OnChain:
    drift = factor.speed * (factor.mean - values)
    variance = factor.volatility**2 * (values if isinstance(factor, CIR) else np.ones(values.size))
    gaps = np.diff(values)
    below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    # A chain with this drift has at least the variance of the moves that make it.
    variance = np.maximum(variance, np.maximum(drift * above, -drift * below))
    up, down = (
        (variance + drift * below) / (above * (below + above)),
        (variance - drift * above) / (below * (below + above)),
    )
    up[0], down[-1] = variance[0] / gaps[0] ** 2, variance[-1] / gaps[-1] ** 2  # The ends reflect.
    up, down = np.maximum(up[:-1], 0.0), np.maximum(down[1:], 0.0)
    rates = np.diag(up, 1) + np.diag(down, -1)
    k = int(values.searchsorted(_origin(factor)))
    first = np.eye(values.size)[k]
    if factor.start is None:  # Detailed balance, from the mean outwards: the rates towards the mean are never 0.
        first[k + 1 :], first[:k] = np.cumprod(up[k:] / down[k:]), np.cumprod((down[:k] / up[:k])[::-1])[::-1]
    return OnChain(model, values, rates - np.diag(rates.sum(axis=1)), first / first.sum())
