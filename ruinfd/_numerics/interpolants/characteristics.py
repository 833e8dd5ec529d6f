"""A probability whose kinks travel with the drift, as files of the formats 1 and 2 hold it.

With s(x) the time that the drift takes from 0 to x, the kinks lie on lines s + t = constant. Others stand still where
the claims' survival function steps. Those are all in a known function H(s), so that  ψ = g − weight(t)·H(s)  with a g
that is smooth along the lines.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from .piecewise import Piecewise, Tail, cell_of
from .sheets import Sheets, groups


class Track(NamedTuple):
    """x, s and H, straight between these points. The first lies before x = 0, for lines that have left there."""

    x: Array
    s: Array
    exposure: Array

    def position(self, x: Array) -> Array:
        return np.interp(x, self.x[1:], self.s[1:])

    def distance(self, s: Array) -> Array:
        return np.interp(s, self.s, self.x)

    def exposure_at(self, s: Array) -> Array:
        return np.interp(s, self.s, self.exposure)


class Level(NamedTuple):
    """g at one time, straight between the nodes `s`."""

    time: float
    weight: float
    s: Array
    g: Array

    def __call__(self, track: Track, s: Array) -> Array:
        return np.interp(s, self.s, self.g) - self.weight * track.exposure_at(s)


def between(track: Track, earlier: Level, later: Level, s: Array, t: Array | float) -> Array:
    """ψ between two levels, straight along each line."""
    share = (t - earlier.time) / (later.time - earlier.time)
    start = np.interp(s + (t - earlier.time), earlier.s, earlier.g)
    end = np.interp(s - (later.time - t), later.s, later.g)
    weight = earlier.weight + share * (later.weight - earlier.weight)
    return start + share * (end - start) - weight * track.exposure_at(s)


@dataclass(frozen=True, eq=False)
class Characteristics:
    """Levels from t = 0 on, with one error for each stretch between two. `later` goes on once the kinks have faded.

    The errors are multiplied by 1 + `relative`·value.
    """

    track: Track
    levels: tuple[Level, ...]
    level_times: Array
    errors: Array
    later: Sheets | None = None
    relative: float = 0.0

    @property
    def times(self) -> Array:
        return self.level_times if self.later is None else np.append(self.level_times, self.later.times[1:])

    def _spliced(self, own: Callable[[Array, Array], Array], name: str, x: Array, t: Array) -> Array:
        x, t = np.broadcast_arrays(x, t)
        out, late = np.empty(x.shape), t > self.level_times[-1]
        out[~late] = own(x[~late], t[~late])
        if late.any():
            out[late] = getattr(self.later, name)(x[late], t[late])
        return out

    def __call__(self, x: Array, t: Array) -> Array:
        return self._spliced(self._values, "__call__", x, t)

    def error(self, x: Array, t: Array) -> Array:
        return self._spliced(self._errors, "error", x, t)

    def slope(self, x: Array, t: Array) -> Array:
        return self._spliced(lambda x, t: self._slopes(x, t)[0], "slope", x, t)

    def slope_error(self, x: Array, t: Array) -> Array:
        error = self._spliced(lambda x, t: self._slopes(x, t)[1], "slope_error", x, t)
        if self.later is None:
            return error
        # The later steps blur the kinks, at which the slope still jumps by a share of itself.
        return error + np.where(t > self.level_times[-1], np.abs(self.slope(x, t)), 0.0)

    def _values(self, x: Array, t: Array) -> Array:
        s, out = self.track.position(x), np.empty(x.size)
        for k, places in groups(self.level_times, t):
            out[places] = between(self.track, self.levels[k], self.levels[k + 1], s[places], t[places])
        return np.where((x < self.track.x[-1]) & (t > 0), out, 0.0)

    def _errors(self, x: Array, t: Array) -> Array:
        errors = self.errors[cell_of(self.level_times, t, "left")] * (t > 0)
        return errors * (1 + self.relative * np.abs(self._values(x, t))) if self.relative else errors

    def _slopes(self, x: Array, t: Array) -> tuple[Array, Array]:
        """A difference quotient over two steps. The slope jumps at a kink, which shows in the quotients beside it."""
        end = self.level_times[-1]
        step = min(2 * self.level_times[1], end / 4)
        first = np.clip(t - 1.5 * step, 0.0, end - 3 * step)
        quotients = np.diff([self._values(x, first + k * step) for k in range(4)], axis=0) / step
        slope = np.choose(np.clip((t - first) // step, 0, 2).astype(int), quotients)
        # At t = 0 a kink can have left already, and the slope before it is known only to be at most the weight.
        unseen = np.where(t < step, np.maximum(self.levels[0].weight - slope, slope), 0.0)
        ends = 2 * np.ptp(quotients, axis=0) + np.where(t > end - step, np.abs(quotients).max(axis=0), unseen)
        return slope, ends + 2 * self._errors(x, first + 3 * step) / step

    def at(self, t: float) -> Piecewise:
        if self.later and t > self.level_times[-1]:
            return self.later.at(t)
        k = int(cell_of(self.level_times, np.array(t), "left"))
        lines = np.concatenate([level.s + (level.time - t) for level in self.levels[k : k + 2]])
        edges = np.union1d(self.track.distance(lines), self.track.x)
        values = between(self.track, self.levels[k], self.levels[k + 1], self.track.position(edges), t)
        coefficients = np.stack((values[1:] + values[:-1], np.diff(values)), axis=1) / 2
        error = float(self.errors[k]) * (t > 0)
        return Piecewise(edges, coefficients, np.full(edges.size - 1, error), Tail(error=error), relative=self.relative)
