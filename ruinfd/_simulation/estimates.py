"""Confidence intervals from paths. Arrays have a row for the paths, and one for their twins if there are time steps."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._base.types import Array
from .draws import Batches

Flags = NDArray[np.bool_]


class SampleEstimate(NamedTuple):
    """An average over simulated paths, with its confidence interval, as a named tuple.

    Attributes
    ----------
    value : float or ndarray
        The estimate.
    low, high : float or ndarray
        The ends of its interval, at the confidence given to `simulate`.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.JumpDiffusion(drift=-1, variance=0)  # From u = 2 it is ruined at t = 2.
    >>> simulation = rf.simulate(model, u=2, horizon=5, paths=100)
    >>> print(f"{simulation.time_moment(1).value:.1f}")
    2.0
    """

    value: Any
    low: Any
    high: Any


def binomial_interval(hits: Any, trials: int, bias: Any, confidence: float) -> tuple[Any, Any]:
    """That of Clopper and Pearson, with both ends moved out by `bias`."""
    tail = (1 - confidence) / 2
    low = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1), trials - hits + 1, tail), 0.0)
    high = np.where(hits < trials, special.betainccinv(hits + 1, np.maximum(trials - hits, 1), tail), 1.0)
    return np.maximum(low - bias, 0.0)[()], np.minimum(high + bias, 1.0)[()]


def widening(variance: Any, further: Any, confidence: float) -> Any:
    """What a `further`, independent variance adds to the radius of an interval."""
    return -special.ndtri((1 - confidence) / 2) * (np.sqrt(variance + further) - np.sqrt(variance))


def share(hits: Flags, among: Flags, confidence: float, batches: Batches | None) -> SampleEstimate:
    count, trials = int((hits[0] & among[0]).sum()), int(among[0].sum())
    values = hits.astype(float)
    bias = _bias(values, among, confidence) + _of_grids(values, among, confidence, batches)
    low, high = binomial_interval(count, trials, bias, confidence)
    return SampleEstimate(count / trials, float(low), float(high))


def mean(
    values: Array, among: Flags, confidence: float, batches: Batches | None, least: float = -math.inf
) -> SampleEstimate:
    """Student's interval, widened for time steps and for outcomes too rare to have been seen.

    Those may have a probability of −log(tail)/n, and are taken to be as large as the range of 0 and the values seen.
    """
    sample, tail = values[0, among[0]], (1 - confidence) / 2
    size = float(np.abs(sample).max())
    if sample.size < 2 or size == 0:  # Nothing shows how large a value can be.
        return SampleEstimate(float(sample[0]), least, math.inf)
    sample = sample / size  # so that squares do not overflow
    noise = -special.stdtrit(sample.size - 1, tail) * sample.std(ddof=1) / math.sqrt(sample.size)
    unseen = -math.log(tail) / sample.size * (max(sample.max(), 0) - min(sample.min(), 0))
    bias = _bias(values / size, among, confidence) + _of_grids(values / size, among, confidence, batches)
    value, radius = size * float(sample.mean()), size * float(noise + unseen + bias)
    return SampleEstimate(value, max(value - radius, least), value + radius)


def _bias(values: Array, among: Flags, confidence: float) -> float:
    """How far the twins' mean may be from the paths'. Each is a ratio, whose noise is taken to first order."""
    if len(values) == 1:
        return 0.0
    counts = among.sum(axis=1, keepdims=True)
    if not counts.all():
        return math.inf
    means = np.where(among, values, 0.0).sum(axis=1, keepdims=True) / counts
    fine, coarse = np.where(among, values - means, 0.0) / counts
    noise = -special.ndtri((1 - confidence) / 2) * np.linalg.norm(fine - coarse)
    return float(abs(means[0, 0] - means[1, 0]) + noise)


def _of_grids(values: Array, among: Flags, confidence: float, batches: Batches | None) -> float:
    """What the grids of uncertain numbers add to the radius."""
    if batches is None:
        return 0.0
    parts = np.where(among[0], values[0] - values[0, among[0]].mean(), 0.0) / among[0].sum()
    return float(widening(parts @ parts, batches.grid_variance(np.bincount(batches.of_path, parts)), confidence))
