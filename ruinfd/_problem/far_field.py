"""The problem seen from a large surplus: whether ruin is certain, and how large the solution is far out."""

import math
from functools import cached_property

import numpy as np

from .._base.types import EPSILON, Array, joined
from .chains import passing_times, switching_diffusion
from .coefficients import Boundary
from .ends import Robin
from .features import Features
from .terms import jump_moments

_LOG_2 = math.log(2)
_OCTAVES_BEYOND = 100  # The log grid's last octave stands for so many after it.
_FASTER_THAN_X = 2.0  # drift/x that grows by this factor over half the log grid is not that of interest
_SAMPLES_BETWEEN = 97  # as dense as the search for jumps, and as a first mesh
_SURE_DRAG = 0.999  # The rest allows for the quadrature of the jumps' moments. Closer cases are solved.
_FOR_CRASHES = 4.0  # A run of crashes reaches further than their diffusion, and spare octaves are cheap.
PLATEAU_OCTAVES = 64  # How far a grid follows a solution that does not vanish.


class FarField:
    """A diffusion with the jumps' mean in its drift and their spread in its variance. Arrays are on the log grid x.

    `outgo` is the size of the jumps' mean, and `ruin_rate` the rate of claims that exceed x. Several states
    are averaged in their stationary law, but for that rate, which is their highest.
    """

    def __init__(self, features: Features, occupation: Array | None = None) -> None:
        self.features, self.x = features, features.x
        law, drifts = features.stationary if occupation is None else occupation, features.drift.copy()
        # States that the chain leaves for good have a far field of their own, in which leaving is a discount.
        self._passing, self._passing_rate = None, 0.0
        if occupation is None and not law.all():
            times = passing_times(features.generator, law == 0)
            self._passing, self._passing_rate = FarField(features, times / times.sum()), 1 / times.sum()
        self.local_drift, self.local_diffusion = law @ features.drift, law @ features.diffusion
        self.outgo, self.ruin_rate, self.diffusion = np.zeros(self.x.size), np.zeros(self.x.size), self.local_diffusion
        for claims in features.claims:
            tail, rate = features.survival(claims.law)(self.x), claims.rate_at(self.x)
            share = rate * law[claims.state]
            mean, half_square = jump_moments(claims.law, tail, self.x)
            drifts[claims.state] -= rate * mean
            self.outgo += share * mean
            self.ruin_rate = np.maximum(self.ruin_rate, rate * tail)
            self.diffusion = self.diffusion + share * half_square
        self._drag = np.zeros(self.x.size)  # the diffusion of the `jumps`, which may grow as fast as x²
        moments = [(term.state, term.moments(self.x)) for term in features.gains]
        for way in features.crossings:
            moments.append((way.term.state, way.moments(self.x, features.scale)))
            self._drag += law[way.term.state] * moments[-1][1].diffusion
        for way in features.ruinous:
            self.ruin_rate = np.maximum(self.ruin_rate, way.rate(self.x))
        for state, (drift, diffusion) in moments:
            drifts[state] += drift
            self.outgo += law[state] * np.abs(drift)
            self.diffusion = self.diffusion + law[state] * diffusion
        self.drift = law @ drifts
        scale = self.outgo  # of the sums in the drift, whose rounding must not decide its sign
        if law.size > 1 and occupation is None:
            scale = scale + law @ np.abs(features.drift) / 16
            with np.errstate(over="ignore"):
                self.diffusion = np.fmin(self.diffusion + switching_diffusion(features.generator, law, drifts), 1e300)
        self.drift[np.abs(self.drift) < 16 * EPSILON * scale] = 0.0

    @cached_property
    def discount(self) -> Array | float:
        """The rate of killing."""
        killing = self.features.problem.killing
        if killing.function is None:
            return killing.rate
        return np.minimum(killing.rate + killing.function.on_log_grid(self.x, self.features.scale), 1e100)

    @cached_property
    def held_at(self) -> float:
        """About the x at which a barrier, or a drift that turns down, keeps the surplus from rising. Else infinite."""
        if not self.features.jumps:  # Only their solver asks.
            return math.inf
        turned = self.x[(self.drift < 0) & np.maximum.accumulate(self.drift > 0)]
        return float(turned.min(initial=self.features.end if self.features.problem.is_reflected else math.inf))

    @property
    def uncertainty(self) -> float:
        """The relative error of `outgo`."""
        laws = self.features.laws + [term.law for term in self.features.gains]
        laws += [term.law for term in self.features.jumps]
        return max((law.uncertainty() for law in laws), default=0.0)

    def certain_ruin(self) -> str:
        """Why ruin is certain, or nothing. By Feller's test it is if x·drift ≤ D far out, where log x cannot rise."""
        features, far = self.features, slice(-min(8, self.x.size // 8) - 1, None)
        lasting = features.lasting_claims
        if not features.is_struck_everywhere and not self._creeps_all_the_way():
            return ""
        if isinstance(upper := features.problem.upper, Robin):
            return "" if upper.of_value else "the surplus cannot rise above its barrier, and so never escapes"
        if self._may_explode_in_passing():
            return ""
        if self._is_never_safe():
            return "a single jump can ruin any surplus, at a rate that does not fade as the surplus grows"
        spread = self.local_diffusion + _SURE_DRAG * self._drag
        if self.drift[-1] > 1e-3 * self.outgo[-1] + 2 * spread[-1] / self.x[-1]:
            return ""
        rounding = (8 * EPSILON + 2 * self.uncertainty) * self.outgo + 8 * EPSILON * np.abs(self.local_drift)
        if not np.all((self.drift - rounding)[far] <= (spread / self.x)[far]):
            return ""
        # A loading that fades like 1/u drowns in rounding far out, yet may be enough to escape.
        fading = (
            (self.drift > 10 * rounding) & (self.drift < 1e-6 * self.outgo) & (self.drift > self.diffusion / self.x)
        )
        if abs(self.drift[-1]) <= rounding[-1] and np.count_nonzero(fading) > 4:
            return ""
        if self._has_crashes:
            return "with its jumps, the logarithm of a large surplus does not grow"
        if self.local_diffusion[-1] > 1e-9 * self.x[-1] * self.outgo[-1] and self.drift[-1] > rounding[-1]:
            return "the invested surplus is too volatile to grow: 2 × its return is at most its variance"
        if any(claims.law.mean() == math.inf for claims in lasting):
            return "the mean claim is infinite, and the drift does not grow fast enough to pay for it"
        if features.others or features.stationary.size > 1:
            return "in the long run, over all states and with all jumps, the drift at a large surplus is not positive"
        if not features.claims:
            return "the drift is not positive at a large surplus"
        return "the drift at a large surplus does not exceed the expected claims, so there is no positive loading"

    @property
    def _has_crashes(self) -> bool:
        """Whether some jumps grow in proportion to the surplus."""
        return bool(self._drag[-1] > 1e-9 * self.x[-1] * self.outgo[-1])

    def _is_never_safe(self) -> bool:
        """Whether the chance of ruin by a jump is as large in the last octave as it is halfway there."""
        ends = [self.x.size // 2, -1]
        ways = [way for way in self.features.ruinous if self.features.stationary[way.term.state]]
        rates = sum((way.true_rate(self.x[ends]) for way in ways), np.zeros(2))
        if not rates.all():
            return False
        halfway, last = rates / np.maximum(self.leaving(0.0)[ends], rates)
        return bool(last > _SURE_DRAG * halfway)

    def _may_explode_in_passing(self) -> bool:
        """Whether a drift that grows faster than x can take the surplus to infinity before its state is left."""
        features, middle = self.features, self.x.size // 2
        growth = features.drift[features.stationary == 0] / self.x
        return bool(((growth[:, -1] > 0) & (growth[:, -1] > _FASTER_THAN_X * growth[:, middle])).any())

    def _creeps_all_the_way(self) -> bool:
        """Without claims the surplus needs a way down past every point, also within each band that was found."""
        features = self.features
        lasting = [each for each, share in zip(features.local, features.stationary, strict=True) if share]
        if not any(each.boundary is Boundary.CREEPS for each in lasting):
            return False
        x = np.union1d(self.x, joined([features.breakpoints, *(each.turns for each in lasting)]))
        x = x[x <= self.x[-1]]
        if any(each.functions for each in lasting):
            x = (x[:-1, None] + np.diff(x)[:, None] * np.linspace(0, 1, _SAMPLES_BETWEEN)).ravel()
        sampled = [each(x) for each in lasting]
        descends = np.any([(diffusion > 1e-25 * diffusion[0]) | (drift < 0) for drift, diffusion in sampled], axis=0)
        return bool(descends.all())

    def leaving(self, discount: Array | float) -> Array:
        """The rate at which the surplus leaves each octave, or is discounted away."""
        return np.where(self.drift == 0, self.diffusion / self.x, np.abs(self.drift)) / self.x + discount

    def sizes(self, discount: Array | float, source: Array, size: float = 1.0) -> Array:
        """Roughly, the most that the solution can be from each of `x` on, if it is `size` near the ruin level."""
        if self._passing is None:
            return self._own_sizes(discount, source, size)
        sizes = self._passing.sizes(discount + self._passing_rate, source, size)
        is_safe = self.features.problem.is_about_ruin and not self.features.can_be_ruined_at_last
        return sizes if is_safe else sizes + self._own_sizes(discount, source, size)

    def _own_sizes(self, discount: Array | float, source: Array, size: float) -> Array:
        drift, diffusion = self.drift, np.maximum(self.diffusion, 1e-300)
        with np.errstate(all="ignore"):
            # Many small steps: the scale function of the diffusion, whose slope decays at this rate.
            rate = drift
            if np.any(discount):
                killed = (drift + np.hypot(drift, 2 * np.sqrt(discount) * np.sqrt(diffusion))) / 2
                killed = np.where(drift < 0, np.maximum(killed, discount * diffusion / (1e-300 - 2 * drift)), killed)
                rate = np.where(discount > 0, killed, drift)
            per_octave = np.maximum(np.minimum(rate * self.x / diffusion, 1e6), -1e6) * _LOG_2
            exponent = np.log(self.x) - (per_octave.cumsum() - per_octave / 2)
            slope = np.exp(exponent - exponent.max())
            # One large claim: the source, times the time spent in each octave.
            struck = np.minimum(np.abs(source) * _LOG_2 / self.leaving(discount), 1e280)
            both = size * slope / slope.sum() + np.where(source == 0, 0.0, struck)
            return both[::-1].cumsum()[::-1] + _OCTAVES_BEYOND * both[-1]

    def extent_by(self, horizon: float, negligible: float) -> float:
        """About where a grid must end for ruin by the `horizon` to be `negligible` on all of its last octave."""
        sizes = self.sizes(0.0, self.ruin_rate)
        if self.features.problem.runs_below == math.inf:
            sizes = np.fmin(self._sizes_by(horizon), sizes)
        beyond = self.x[np.maximum.accumulate(sizes[::-1])[::-1] < negligible / 30]
        spare = _FOR_CRASHES if self._has_crashes else 1.0
        return float(min(2 * spare * beyond[0], self.x[-1]) if beyond.size else self.x[-1])

    def _sizes_by(self, horizon: float) -> Array:
        """Roughly, the probability of ruin by the `horizon` from each of `x`.

        The drift takes part of the way, as far as the time allows. The rest takes a Gaussian excursion or one claim.
        """
        with np.errstate(all="ignore"):
            falling = np.where(self.drift < 0, -_LOG_2 * self.x / self.drift, 0.0).cumsum()
            is_beyond = (falling > horizon) | (self.drift >= 0)
            deviations = (is_beyond * _LOG_2 * self.x / np.sqrt(2 * self.diffusion * horizon + 1e-300)).cumsum()
            # The sum counts each octave up to its upper end, so it belongs half an octave further out.
            return np.append(1.0, np.exp(-(deviations[:-1] ** 2) / 2) + horizon * self.ruin_rate[:-1])


def is_plateau(sizes: Array) -> bool:
    """Whether the farthest octaves add as much to `FarField.sizes` as those a hundred earlier."""
    earlier = max(0, sizes.size - 100)
    return bool(sizes[-1] / (1 + _OCTAVES_BEYOND) > 0.9 * max(sizes[earlier] - sizes[earlier + 1], 0.0))
