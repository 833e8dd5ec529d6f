"""The moment generating function M(r) = E exp(rX) of any light-tailed law, and roots of equations in it."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from .._base.types import NOTHING, Array
from ..claims._table import LawTable
from ..claims._tails import SMALLEST, TailClass
from ._quadrature import end_of, rule, smooth_pieces

_PANELS = 128  # at least, over the law's range, so that exp(rx) is smooth on each
_NEAREST = 1e-5  # how close r may come to the rate θ of an exponential tail, as a fraction of it
_OCTAVES = 16  # of the tail's continuation: exp(−_NEAREST·θx) is spent by then
ROOT_RTOL = 1e-7  # A root with a larger error is refused.
_STEEPEST = 30  # r times a panel's width, up to which Gauss's rule integrates exp(rx)
_POLE_POWER = -1.001  # −1, less the error of a fitted power
_HIDDEN = 1e-17  # the most that a survival function can lose unseen when it is computed as 1 − cdf
_CANCELLED = 1e-7  # Two terms this close leave a difference with fewer than nine digits.
_MOST_BRACKETS = 400  # doublings and halvings: the range of amounts that a law may have
# Misses of a fit to log P(X > x), which is near −460: the noise of special functions, and what is no fit at all.
_FIT_NOISE, _WORST_FIT = 3e-11, 1e-8
_LEAST_DECAY = 100  # of those 460, the part that θx must explain in an exponential tail


class Transform:
    """M(r) = Σ exp(log_masses + r·atoms) + r·Σ exp(log_weights + r·nodes).

    The second sum is Gauss's rule for ∫ exp(rx)·P(X > x) dx over the continuous part, whose whole mass is also an atom
    at its lower end: that is integration by parts. Logarithms keep exp(rx) and P(X > x) within floats.
    """

    def __init__(self, law: LawTable, tail: TailClass, knots: Array = NOTHING) -> None:
        self.law, self.decay = law, math.inf
        self.atoms, self.log_masses = law.atoms[0], np.log(law.atoms[1])
        self.nodes = self.log_weights = self._other_fit = NOTHING
        self._widest, self._has_pole = 0.0, False
        more, logs = law.unlisted_atoms() if tail.cuts else (NOTHING, NOTHING)
        if more.size:
            self.atoms, self.log_masses = np.append(self.atoms, more), np.append(self.log_masses, logs)
            self._log_cuts = [(self.atoms[-1], self.log_masses[-1])]
        else:
            self._log_cuts = [(x, math.log(p)) for x, p in tail.cuts if p > 0]
        if law.continuous_mass > 0:
            self._add_continuous_part(tail, knots)

    def _add_continuous_part(self, tail: TailClass, knots: Array) -> None:
        law, mass = self.law, self.law.continuous_mass
        low = law.lower_end()
        inside, end = end_of(law, SMALLEST)
        edges = np.concatenate((smooth_pieces(law, low, end, SMALLEST * 1e-15), np.linspace(low, end, _PANELS + 1)))
        edges = np.union1d(edges, knots.clip(low, end))
        nodes, weights = (array.ravel() for array in rule(edges[:-1], np.diff(edges)))
        with np.errstate(all="ignore"):
            logs = np.log(weights) + np.log(np.maximum(law.continuous_sf(nodes), 0.0))
            before, after = law.continuous_sf(np.array([inside, end]))
        self.atoms, self.log_masses = np.append(self.atoms, low), np.append(self.log_masses, math.log(mass))
        self.nodes, self.log_weights, self._other_fit = nodes, logs, logs
        self._widest = (end - low) / _PANELS
        fits = _exponential_fits(law, inside) if tail.kind == "exponential" else []
        if fits:
            edges = end * 2.0 ** np.arange(0, _OCTAVES + 0.1, 0.5)
            edges = np.union1d(edges, knots.clip(end, edges[-1]))
            far, weights = (array.ravel() for array in rule(edges[:-1], np.diff(edges)))
            self.nodes = np.append(nodes, far)
            self.log_weights, self._other_fit = (
                np.append(logs, np.log(weights) + _basis(far / inside, fit.size) @ fit) for fit in fits
            )
            self.decay = min(-fit[1] for fit in fits) / inside
            # A tail xᵇ·exp(−θx) gives M(θ) = ∞ if b ≥ −1, and then every premium has a root.
            self._has_pole = bool(fits[1][2] > _POLE_POWER)
        elif (left_out := after if tail.kind == "bounded" else min(before, _HIDDEN)) > 0:
            self._log_cuts.append((end, math.log(left_out)))

    def growth(self, r: float) -> float:
        """(M(r) − 1)/r, without cancellation near 0, where it is the mean."""
        with np.errstate(over="ignore", divide="ignore"):
            z = r * self.atoms
            rises = np.maximum(z, 0.0) + np.log(special.exprel(-np.abs(z)))  # log((exp(z) − 1)/z)
            steps = np.exp(self.log_masses + rises) @ self.atoms
            return float(steps + np.exp(self.log_weights + r * self.nodes).sum())

    def cumulant(self, r: float) -> float:
        """log M(r), for r of either sign; NaN if it is lost in rounding."""
        if abs(rise := r * self.growth(r)) < 0.5:
            return math.log1p(rise)
        steps = float(special.logsumexp(self.log_masses + r * self.atoms))
        if not self.nodes.size:
            return steps
        if -r * self._widest > _STEEPEST:
            return math.nan
        rest = float(special.logsumexp(self.log_weights + r * self.nodes)) + math.log(abs(r))
        if r > 0:
            return float(np.logaddexp(steps, rest))
        return steps + math.log(-math.expm1(rest - steps)) if rest - steps < -_CANCELLED else math.nan

    def log_slope(self, r: float, log_weights: Array | None = None) -> float:
        """log M′(r), for r > 0."""
        logs = self.log_weights if log_weights is None else log_weights
        terms = np.append(self.log_masses + r * self.atoms, logs + r * self.nodes)
        return float(special.logsumexp(terms, b=np.append(self.atoms, 1 + r * self.nodes)))

    def root(self, equation: Callable[[float], float], *, capped: bool = False) -> float:
        """The positive root of a rising function of r that is made from M(r), and is below zero at r = 0.

        If `capped`, a root too close to a pole of M is replaced by the nearest r that can be computed.
        """
        top = self.decay * (1 - _NEAREST)
        low, high = 0.0, min(1 / max(self.atoms.max(), self.nodes.max(initial=0.0)), top)
        for _ in range(_MOST_BRACKETS):
            value = equation(high)
            if 0 < value < math.inf or (value <= 0 and high == top):
                break
            if value <= 0:
                low, high = high, min(2 * high, top)
            else:  # Overflow, or rounding: come back.
                high = (low + high) / 2
        else:
            raise self.out_of_reach()
        if value <= 0:
            if self._has_pole and capped:
                return top
            raise self._no_root()
        r = float(optimize.brentq(equation, low, high, xtol=1e-300, rtol=1e-15, maxiter=500))
        # Next to the tail's rate θ, M is so steep that its error moves the root only by that fraction of θ − r.
        if self.slope_error(r) * min(1.0, self.decay / r - 1) > ROOT_RTOL:
            raise self.out_of_reach()
        return r

    def slope_error(self, r: float) -> float:
        """The relative error of M′(r), which weighs the far tail more than M does, from what is continued or cut."""
        if r * self._widest > _STEEPEST:  # exp(rx) is too steep for the rule.
            return math.inf
        slope = self.log_slope(r)
        cut = (log_p + r * x + math.log(x * (1 + r * x)) - slope for x, log_p in self._log_cuts if x > 0)
        return abs(self.log_slope(r, self._other_fit) - slope) + math.exp(min(max(cut, default=-math.inf), 0.0))

    def _no_root(self) -> ValueError:
        if self._has_pole:
            return ValueError(
                f"the adjustment coefficient is too close to compute to {self.decay:.6g}, where E exp(rX) becomes "
                f"infinite for {self.law!r}: it is below that by less than a relative {_NEAREST:g}"
            )
        return ValueError(
            f"there is no adjustment coefficient: for {self.law!r}, E exp(rX) is infinite beyond r = {self.decay:.6g}, "
            f"and up to there (to a relative {_NEAREST:g}) it is too small to balance the premium"
        )

    def out_of_reach(self) -> ValueError:
        return ValueError(
            f"the result, if there is one, depends on probabilities of {self.law!r} that are too small to compute; "
            "it may be within reach for a smaller premium or surplus"
        )


def _basis(z: Array, size: int) -> Array:
    return np.stack([np.ones(z.shape), z, np.log(z), *(z**-k for k in range(1, 7))][:size], axis=1)


def _exponential_fits(law: LawTable, end: float) -> list[Array]:
    """Two fits of log P(X > x) = a − θx + b·log x + c/x + … below `end`, or none. They differ by about their error."""
    z = 0.7 + 0.3 * np.cos(np.linspace(0, np.pi, 60))
    with np.errstate(all="ignore"):
        logs = np.log(law.continuous_sf(z * end))
    if not np.isfinite(logs).all():
        return []
    fits = [np.linalg.lstsq(_basis(z, size), logs, rcond=None)[0] for size in range(2, 10)]
    misses = np.array([np.abs(_basis(z, fit.size) @ fit - logs).max() for fit in fits[:-1]])
    # The fewest terms that reach the noise, since each further one magnifies it.
    best = int(np.argmax(misses < max(3 * misses.min(), _FIT_NOISE)))
    pair = fits[best : best + 2]
    return pair if misses[best] < _WORST_FIT and all(fit[1] < -_LEAST_DECAY for fit in pair) else []
