"""The error that claims on a lattice hide from both orders in finite time.

If claims are multiples of d, the density of the time of ruin is a sawtooth: it drops whenever the premium has paid for
one more d. So ψ carries a wave of the length d, which travels with the drift. Other kinks fade with each claim, but a
claim shifts this one onto itself. Wide cells and long steps damp it at both orders, so it is estimated instead.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ..._base.types import Array
from ..._numerics.lattices import common_step
from ..._numerics.polynomials import legendre
from ..._problem.features import Features
from ..._problem.sides import RightSide
from ..._problem.terms import Claims, Gains
from ..._schemes.galerkin.operator import Galerkin, Operator

ON_A_LATTICE = "the claims lie on a lattice, which puts a ripple in ψ that is too fine to follow"
_COHERENT = 0.7  # E cos(kX) must be so near to 1 for the wave number k to outlast the kinks that both orders show.
_AS_COHERENT = 1e-9  # A smaller difference between two such values is rounding.
_FADED = 25.0  # After so many claims off the lattice, no wave is left.
_BINS, _BINS_IN_A_WAVE = 2**15, 6  # of the FFT that seeks the waves
_SPAN = 20  # of those bins, in root mean squares of a claim. Then a peak spans several wave numbers.
_MOST_WAVES, _IN_A_PERIOD = 50, 24
# The wave's height, in units of (∂v/∂t)/(mean claim·k·(kμ + λ)). The sawtooth's harmonics give 3.3 if the surplus is
# spread evenly before ruin. This has half as much again to spare. A steep ψ and a coarse lattice add to it.
_HEIGHT = 5.0
_THIN = 1e-3  # of a claim. On the cells of a corner that are thinner, L v is mostly noise.
_LEAST_BUSY = 0.5  # of the mean rate of claims: the rate that is counted on to put a stretched wave out of phase
_SEEN_IN_CELL, _SEEN_IN_STEP = 2.0, 4.0  # the most wave lengths that the lower order follows


def wave_numbers(places: Array, masses: Array) -> tuple[Array, Array]:
    """The k at which E cos(kX) has a peak near 1, and its values there.

    A multiple of an earlier k is left out unless it fades more slowly, as the lattice does if most claims are even.
    """
    spread = math.sqrt(masses @ places**2)
    width = _SPAN * spread / _BINS
    binned = np.bincount((np.rint(places / width) % _BINS).astype(int), masses, _BINS)
    cosine = scipy.fft.rfft(binned).real[: _BINS // _BINS_IN_A_WAVE]
    is_peak = (cosine[1:-1] > 0.8 * _COHERENT) & (cosine[1:-1] > cosine[:-2]) & (cosine[1:-1] >= cosine[2:])
    k = (np.flatnonzero(is_peak)[:_MOST_WAVES] + 1) * 2 * math.pi / (_SPAN * spread)
    for _ in range(4 if k.size else 0):  # Newton's method, with the curvature that a peak of 1 has
        k -= np.sin(np.outer(k, places)) @ (masses * places) / spread**2
    if step := common_step(places):  # It may be too fine for the FFT.
        k = np.append(k, 2 * math.pi / step)
    k = np.sort(k[k * spread > 1])
    coherence, found = np.cos(np.outer(k, places)) @ masses, list[int]()
    for i in np.flatnonzero(coherence > _COHERENT).tolist():
        lasting = k[[j for j in found if coherence[j] > coherence[i] - _AS_COHERENT]]
        if (np.abs(k[i] - np.rint(k[i] / lasting) * lasting) * spread > 0.1).all():
            found.append(i)
    return k[found], coherence[found]


def _shifting(gains: Gains, k: float) -> float:
    """A rate at which gains put a wave out of phase at least. It is halved, since inflation changes their law.

    1 − E cos(kX) = k·∫ P(X > x)·sin(kx) dx, to which no period adds less than 0. This is the first.
    """
    nodes, weights = legendre.gauss(_IN_A_PERIOD)
    survival = gains.law.survival()(2 * math.pi / k * nodes)
    return gains.rate * math.pi * max(float(weights @ (survival * np.sin(2 * math.pi * nodes))), 0.0)


def _stretching(claims: Claims, k: float, stretch: Array) -> Array:
    """The mean of 1 − E cos(kX·e^s) at least, over a range of s that has the length `stretch`, wherever it lies.

    Interest stretches a wave, so that claims no longer shift it onto itself. 1 − |sin a|/a > a²/(6 + 1.2a²).
    """
    places, masses = claims.law.atoms
    phases = np.multiply.outer(-np.expm1(-stretch / 2), k * places) ** 2
    return np.asarray(phases / (6 + 1.2 * phases) @ masses)


class Needs(NamedTuple):
    """Up to the `reach`, no cell may be wider than `widest`, and no step so far longer than `longest`."""

    reach: float = 0.0
    widest: float = math.inf
    longest: float = math.inf


class Waves:
    """Those that are left at the time `earliest`, in the solution for this right `side`."""

    def __init__(self, features: Features, side: RightSide, earliest: float) -> None:
        self._features, self._side, self._waves = features, side, list[tuple[Claims, float, float]]()
        for claims in (*features.claims, *features.like_claims):
            places, masses = claims.law.atoms
            if (
                not claims.law.has_atoms
                or masses.sum() < _COHERENT
                or (1 - masses.sum()) * claims.rate * earliest > _FADED
            ):
                continue
            for k, coherence in zip(*wave_numbers(places, masses), strict=True):
                damping = claims.rate * (1 - coherence) + features.diffusion[claims.state].min() * k**2
                damping += sum(_shifting(term, k) for term in features.gains if term.state == claims.state)
                if damping * earliest < _FADED:
                    self._waves.append((claims, k, damping))

    def __bool__(self) -> bool:
        return bool(self._waves)

    def _rising(self, operator: Operator, v: Array) -> Array:
        """Return the size of ∂v/∂t on each cell."""
        last, source = v[:, -1].sum(axis=1), self._side.project(operator, [])
        rising = operator.local(v, last) + operator.jumps(v) + operator.rest(v, last, self._side.datum) + source
        return np.asarray(np.abs(rising - (operator.killing @ v[..., None])[..., 0])[..., 0])

    def _interest(self, x: Array) -> Array:
        """Return the least slope of the drift up to each x, over all states. A schedule promises none."""
        features = self._features
        if features.problem.schedule:
            return 0 * x
        first = int(features.x.searchsorted(_THIN * features.scale)) - 1
        slopes = np.minimum.accumulate((np.diff(features.drift) / np.diff(features.x))[:, first:].min(axis=0))
        return np.asarray(np.maximum(slopes[np.minimum(features.x[first:].searchsorted(x), slopes.size - 1)], 0.0))

    def shares(self, scheme: Galerkin, operator: Operator, v: Array, time: float, step: float) -> Array:
        """Return the error on each cell as a share of v, after steps of up to this length."""
        features, mesh = self._features, operator.mesh
        size = np.maximum(np.abs(v[..., 0]), np.abs(v).sum(axis=2) / v.shape[2]) + 1e-300
        growth, fall = self._rising(operator, v) / size, 2 * np.abs(v[..., 1]) / size / mesh.width
        busy = _LEAST_BUSY * sum(features.stationary[claims.state] * claims.rate for claims in features.claims)
        if features.problem.schedule:
            # The wave comes of ruin at the horizon, where the terms differ from the present ones. The typical ones
            # stand in, but only for as steep a fall as paths can make that have spread for all this time.
            spread = math.sqrt(busy * time) * min(claims.law.mean() for claims, _, _ in self._waves)
            steepest = 2 + np.sqrt(2 * np.abs(np.log(size / self._side.size)))
            growth /= np.maximum(fall * spread / steepest, 1.0)
            growth = np.maximum(growth, self._rising(scheme.at(operator, time * (1 - 1e-12)), v) / size)
        first = int(np.argmax(mesh.width > _THIN * features.scale))
        growth[:, :first] = growth[:, first : first + 1]
        growth[:, :-1] = np.maximum(growth[:, :-1], np.minimum(growth[:, 1:] + growth[:, :-1], 4 * growth[:, :-1]) / 2)
        shares = np.zeros(growth.shape)
        for claims, k, damping in self._waves:
            drift = np.abs(np.interp(mesh.left, features.x, features.drift[claims.state]))
            widest = mesh.width[np.minimum(mesh.edges.searchsorted(mesh.left + drift * time, "right"), mesh.size) - 1]
            is_unseen = (
                np.maximum(np.maximum(widest, mesh.width) / _SEEN_IN_CELL, drift * step / _SEEN_IN_STEP) * k
                > 2 * math.pi
            )
            stretch = time * self._interest(mesh.edges[1:] + drift * time)
            left = np.exp(-time * np.maximum(damping, min(busy, claims.rate) * _stretching(claims, k, stretch)))
            height = _HEIGHT * left / (claims.law.mean() * k * (k * drift + claims.rate))
            height = height * (1 + fall * claims.law.mean()) * (1 + 2 * math.pi / (k * claims.law.mean()))
            if self._side.steps is None:  # A penalty may fall due in pulses, each of which holds a whole period's rise.
                height = np.maximum(height, math.pi * left / (k * drift + claims.rate))
            shares += np.minimum(growth * height, 1.0) * is_unseen
        return shares

    def needs(self, farthest: float, time: float) -> Needs:
        """Return what the waves need to show at this time, up to the `farthest` x. The drift has brought them there."""
        features, length = self._features, 2 * math.pi / max(k for _, k, _ in self._waves)
        drift = float(np.abs(features.drift[:, : features.x.searchsorted(farthest) + 1]).max())
        return Needs(farthest + drift * time, _SEEN_IN_CELL * length, _SEEN_IN_STEP * length / max(drift, 1e-300))

    def steps_to_follow(self, time: float) -> float:
        """Return how many steps show the longest wave until then. One that stands still needs as many cells."""
        features, k = self._features, min((k for _, k, _ in self._waves), default=0.0)
        drift = np.abs(features.drift[:, features.x.searchsorted(features.scale) - 1]).max()
        return float(k * max(drift * time, features.scale) / (2 * math.pi * _SEEN_IN_STEP))
