"""A discrete law of SciPy's: a list of atoms and, if its tail is too long to list, a density for the rest."""

import math

import numpy as np

from ..._base import limits as _limits
from ..._base.types import EPSILON, Array
from .._density import Density
from .._tails import DEEPEST_LOG, TailClass, kind_of_decay, readable_end, undecided
from .family import NEGLIGIBLE_MASS, Family, SciPyLaw

_SPENT = 1e-18  # of the mean, in what is not listed
# Atoms before a density takes over. Spreading each further one over its unit changes ψ by about 1/_HEAD².
_HEAD = 2**16
_SHORT = 2**18  # So many atoms cost less than a density does.
_SAMPLED = np.unique(np.round(2.0 ** np.arange(0, 44.01, 1 / 16)))
# A first grid's cells are a fifth of the scale wide, times a power of 2. This scale puts whole numbers on their edges.
_ON_EDGES = 1.25
_LAST_READ = 2.0**30  # Formulas with gamma functions cancel beyond this value.
_STEADY_POWER = 1e-3  # A pmf whose local power of k changes by less over seven octaves has a power tail.
_UNLISTED = 64  # times the listed values: how far exp(rX) may move the mass of a light tail
_ROUGH = 1e-6  # A pmf that misses its interpolant by this much is noise, or not smooth.


class SciPyDiscrete(SciPyLaw):
    """Values are found as whole numbers k and then shifted, since SciPy's (k + loc) − loc need not be whole."""

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self._rest: Density | None = None
        self._rest_mass = self._rest_start = 0.0
        table = getattr(family, "dist", None)
        if table is not None and hasattr(table, "xk"):
            values, masses = np.asarray(table.xk, float) + family.loc, np.asarray(table.pk, float)
            self._drop_below_zero(float(masses[values < 0].sum()))
            self._set_atoms(values[values >= 0], masses[values >= 0])
            return
        first = max(family.low, float(math.ceil(-family.loc)))
        if first > family.low:
            self._drop_below_zero(self._mass_below(first))
        k, masses = self._listed(first)
        self._set_atoms(k + family.loc, masses)
        # A stated mean counts values below zero too. NaN, or a negative number, is how some families say ∞.
        if (mean := self._stated_mean()) >= 0 and not self._has_mean(mean):
            raise self._wrong_mean("probabilities", mean)

    def _aligned(self, scale: float) -> float:
        """Under a power tail hundreds of kinks matter. On the grid's own edges they need no cuts."""
        if self._rest is None or not self._family.loc.is_integer():
            return scale
        return math.ldexp(_ON_EDGES, round(math.log2(scale / _ON_EDGES)))

    def _pmf(self, k: Array) -> Array:
        if self._family.defines("pmf") or not self._family.defines("sf"):
            return self._family.call("pmf", k)
        return self._family.call("sf", k - 1) - self._family.call("sf", k)

    def _mass_below(self, first: float) -> float:
        if self._family.defines("cdf"):
            return float(self._family.call("cdf", np.array(first - 1)))
        return float(self._pmf(first - np.arange(1.0, _HEAD)).sum())  # Any more will be missing from the total.

    def _set_atoms(self, values: Array, masses: Array) -> None:
        if not (masses >= -EPSILON).all():
            bad = np.argmin(masses >= -EPSILON)
            raise ValueError(f"{self!r} gives {values[bad]:g} the probability {masses[bad]:g}")
        total = masses.sum() + self._rest_mass
        if not abs(total - 1) < 2 * NEGLIGIBLE_MASS + self._accuracy + self._lost_digits(values):
            raise ValueError(f"the probabilities of {self!r} add up to {total:.10g}, not to 1")
        self._accuracy += abs(total - 1)
        self._atoms = values[masses > 0], masses[masses > 0] / total

    @staticmethod
    def _lost_digits(values: Array) -> float:
        """Of a pmf that takes differences of log-gamma functions, which grow like k·log k. At most 1e-6."""
        return min(1e-6, 32 * EPSILON * values.max(initial=0.0))

    def _listed(self, first: float) -> tuple[Array, Array]:
        start, end, is_long = self._extent(first)
        count = end - start + 1
        if count > _limits.ATOMS or (is_long and count > _SHORT):
            count = _HEAD
            self._spread(start + _HEAD)
        k = start + np.arange(count)
        masses = self._pmf(k)
        # Samples can miss a far atom or a second hump.
        while self._rest is None and masses.sum() < 1 - 1e-13 - self._accuracy - self._lost_digits(k):
            if k[-1] >= self._family.high or 4 * k.size > _limits.ATOMS / 4:
                break
            more = k[-1] + np.arange(1, 3 * k.size)
            k, masses = np.append(k, more), np.append(masses, np.nan_to_num(self._pmf(more)))
        return k, masses

    def _extent(self, first: float) -> tuple[float, float, bool]:
        """The first and last values that matter, and whether the tail falls as slowly as a power."""
        family, mean = self._family, self._family.stated_mean()
        if family.high - first < _HEAD:
            return first, family.high, False
        centre = float(round(mean)) if first + _HEAD < mean < math.inf else first
        k = np.unique(np.concatenate(([centre], first + _SAMPLED, centre + _SAMPLED, centre - _SAMPLED)))
        k = k[(k >= first) & (k <= family.high)]
        distance = k - first + 1
        # Differences of a cdf vanish long before the tail does.
        share = self._pmf(k) * distance**2 if family.defines("pmf") else family.call("sf", k) * distance
        matters = np.flatnonzero(share > _SPENT)
        if not matters.size:
            return first, first + _HEAD, False
        start = k[matters[0] - 1] if matters[0] and centre > first and family.defines("pmf") else first
        end = k[matters[-1] + 1] if matters[-1] + 1 < k.size else min(family.high, 2 * k[-1])
        if not family.defines("pmf"):  # 1 − cdf loses what lies below rounding.
            self._accuracy += 4 * EPSILON * (end - first) / max(share.max(), 1e-3)
            return start, end, False
        return start, end, bool(end - first > 8 * distance[share > math.sqrt(_SPENT)].max(initial=1))

    def _spread(self, start: float) -> None:
        """Replace the atoms from `start` on by a density."""
        smooth = _SmoothTail(self, start)
        ends = np.array([smooth.width] if smooth.width < math.inf else [])
        self._rest, self._rest_mass = Density._of_any_mass(smooth, ends)
        self._rest_start = start - 0.5 + self._family.loc
        self._knots = self._rest_start + np.append(0.0, self._rest._knots)
        self._accuracy += smooth.error

    def _continuous_sf(self, x: Array) -> Array:
        if self._rest is None:
            return np.zeros(x.shape)
        return self._rest_mass * self._rest._continuous_sf(np.maximum(x - self._rest_start, 0.0))

    def _tail_class(self) -> TailClass:
        if self._law.support()[1] < math.inf:
            return TailClass("bounded")
        family, (values, probabilities) = self._family, self._atoms
        first = max(family.low, float(math.ceil(-family.loc)))

        def log_mass(x: Array) -> Array:
            return family.call("logpmf", first + np.round(x))

        start = max(1.0, self._table.scale - (first + family.loc))
        with np.errstate(all="ignore"):
            end = readable_end(log_mass, start, DEEPEST_LOG, _LAST_READ)[0]
            far = 2.0 ** (math.floor(math.log2(end)) - np.arange(7, -1, -1))  # Whole numbers, evenly spaced in log x.
            kind = kind_of_decay(-log_mass(far), math.log(2)) if far[0] >= 1 else None
            powers = np.diff(log_mass(far))
        if kind == "subexponential" or (far[0] >= 1 and np.ptp(powers) < _STEADY_POWER * np.abs(powers).max()):
            raise ValueError(
                f"{self!r} has a heavy tail, so there is no adjustment coefficient; and as it is held as a list of its "
                f"first {values.size:,} values, no asymptote either; use a continuous law"
            )
        if kind is None or self._table.continuous_mass > 0:
            raise undecided(self)
        return TailClass(kind, cuts=((float(values[-1]), float(probabilities[-1])),))

    def _unlisted_atoms(self) -> tuple[Array, Array]:
        listed = self._atoms[0]
        more = listed[-1] + np.arange(1, min(_UNLISTED * listed.size, _SHORT))
        with np.errstate(divide="ignore"):
            logs = self._family.call("logpmf", np.round(more - self._family.loc))
        return more[np.isfinite(logs)], logs[np.isfinite(logs)]

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        values, probabilities = self._atoms
        draws = generator.choice(values, size, p=probabilities / probabilities.sum())
        if self._rest is not None:
            far, loc = generator.random(size) < self._rest_mass, self._family.loc
            draws[far] = np.round(self._rest._draw(int(far.sum()), generator) + self._rest_start - loc) + loc
        return draws


class _SmoothTail:
    """The pmf between whole numbers, from `start` − ½ on: a spline of log pmf in log k, then a power of k."""

    def __init__(self, law: SciPyDiscrete, start: float) -> None:
        from scipy.interpolate import make_interp_spline  # Slow to import, and rarely needed.

        self.first, high = start - _HEAD, law._family.high
        self.width = high - start + 1
        top = min(high - self.first, _SAMPLED[-1])
        # Every other point tests the spline. They are odd and even at random, so a pmf that alternates fails.
        k = np.unique(np.round(np.geomspace(_HEAD, top, 2 * max(8, int(64 * math.log2(top / _HEAD))) + 1)))
        masses = law._pmf(self.first + k)
        usable = int(np.argmin(np.append(masses > 1e-280, False)))
        for _ in range(2):
            if usable < 17:
                raise ValueError(
                    f"{law!r} has more than {_limits.ATOMS:,} values that matter, or too long a tail to list, and "
                    "its probabilities are not smooth enough to stand for a density; use a continuous law"
                )
            y, logs = np.log(k[:usable] / _HEAD), np.log(masses[:usable])
            self.spline = make_interp_spline(y[::2], logs[::2], k=5)
            misses = np.abs(self.spline(y) - logs)
            usable = int(np.argmin(np.append(misses < _ROUGH, False)))
        self.end = float(y[::2][-1])
        # Over several octaves, which averages the noise of the formula.
        span = min(self.end, 3.0)
        self.slope = float(self.spline(self.end) - self.spline(self.end - span)) / span
        moments = masses[: y.size] * k[: y.size] ** 2
        # A unit's spread changes the integrated tail by at most pmf/8, which is a share f″/(8f) of it.
        steepness = abs(float(self.spline(0.0, 1))) + 1
        self.error = float(misses @ moments / moments.sum()) + (steepness / _HEAD) ** 2 / 8

    def __call__(self, x: Array) -> Array:
        y = np.log1p((x - 0.5) / _HEAD)
        logs = self.spline(np.minimum(y, self.end)) + self.slope * np.maximum(y - self.end, 0.0)
        return np.where(x < self.width, np.exp(logs), 0.0)
