"""A surface that is held along the drift's paths, so that the kinks and jumps that travel with them stay sharp."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from .arcs import Arcs, distinct
from .flows import Flow
from .piecewise import Piecewise, Tail, cell_of
from .sheets import groups


class Route(NamedTuple):
    """The `flow` of one state's drift, the fixed functions that are collected on the way, and what the ends give.

    A path that creeps through 0 is worth `creeping`. One that reaches the top is worth the `prize`, or if that is NaN
    it rests there, and each unit of drift that it loses is worth the `payout`. For each unit of time that a path
    takes to creep through, it is worth `delay` more.
    """

    flow: Flow
    tables: Sequence[Arcs]
    integrals: Sequence[Array]
    creeping: float
    prize: float
    payout: float
    delay: float = 0.0

    def legs(self, x: Array, durations: Array | float) -> "Legs":
        """The paths of the surplus from each x, for so long."""
        ends, rests = self.flow.carried(x, durations)
        at_top = (rests > 0) & (ends == self.flow.edges[-1])
        creeping = self.creeping + self.delay * (durations - rests)
        ending = np.where(at_top, self.prize, np.where((rests > 0) & (ends == 0), creeping, np.nan))
        moving, resting = durations - rests, np.where(np.isnan(ending), rests, 0.0)
        collected = np.empty((len(self.tables), x.size))
        for row, table, integrals in zip(collected, self.tables, self.integrals, strict=True):
            row[:] = moving * table.means(x, ends, integrals)
            row[resting > 0] += resting[resting > 0] * table(ends[resting > 0])
        return Legs(ends, moving + resting, ending, collected, self.payout * self.flow.right[-1] * resting * at_top)


class Legs(NamedTuple):
    """Where paths end, how long they last, and what they are worth if they have ended for good, or else NaN.

    `collected` is the integral of each table along them, and `paid` what they pay out.
    """

    ends: Array
    lasting: Array
    ending: Array
    collected: Array
    paid: Array

    def inherited(self, earlier: Arcs) -> Array:
        """What each path is worth at its end, with what it has paid out, if the solution there is `earlier`."""
        return np.where(np.isnan(self.ending), earlier(self.ends), self.ending) + self.paid

    def crossings(self, fronts: Array, x: Array, durations: Array | float) -> tuple[Array, Array]:
        """For the paths from x: by how much their rates have jumped at the `fronts`, and what that has added.

        Each column holds a front's place at the start, its speed, its tiny width, and the rate on its right less that
        on its left.
        """
        jumps, added = np.zeros((2, x.size))
        for place, speed, width, height in fronts.T.tolist():
            first, last = self.ends - place - speed * (durations - self.lasting), x - place - speed * durations
            which = np.flatnonzero((np.minimum(first, last) < width / 2) & (np.maximum(first, last) > -width / 2))
            first, last = first[which] / width, last[which] / width
            jump = height * (np.clip(last, -0.5, 0.5) - np.clip(first, -0.5, 0.5))
            jumps[which] += jump
            added[which] += jump * self.lasting[which] * np.abs(last) / np.maximum(np.abs(last - first), 1.0)
        return jumps, added


class Errors(NamedTuple):
    """Two bounds on the error, as rows, on each cell between the `edges`. The first grows with the solution."""

    edges: Array
    bounds: Array

    def at(self, x: Array, growth: Array) -> Array:
        """The lesser bound at each x, where the first has grown by this factor."""
        growing, fixed = self.bounds[:, cell_of(self.edges, x)]
        return np.minimum(growing * growth, fixed)


def curve_through(x: Array, values: Array, errors: Callable[[Array, Array], Array], relative: float) -> Piecewise:
    """The curve through these nodes. `errors` takes places, and the growth 1 + `relative`·|value| there."""
    sizes = np.maximum(np.abs(values[1:]), np.abs(values[:-1]))
    found = errors((x[1:] + x[:-1]) / 2, 1 + relative * sizes)
    return Piecewise(x, Arcs.through(x, values).coefficients, found, Tail(float(values[-1]), 0.0, float(found[-1])))


class Level(NamedTuple):
    """The solution at one time, and how it goes on.

    The rows of `values` are, at the nodes `x`, the solution, its rate of change along the path but for the tables, and
    that rate's own rate. The rows of `weights` are the factors on the tables, and their rate of change. The rate
    jumps at the `fronts`: see `Legs.crossings`.
    """

    x: Array
    values: Array
    weights: Array
    fronts: Array

    def after(self, route: Route, x: Array, durations: Array | float) -> Array:
        """The solution so much later."""
        legs = route.legs(x, durations)
        solution, rate, change = (Arcs.through(self.x, row) for row in self.values)
        middle = durations - legs.lasting / 2
        collected = self.weights[0] @ legs.collected + middle * (self.weights[1] @ legs.collected)
        collected += legs.crossings(self.fronts, x, durations)[1]
        return legs.inherited(solution) + collected + legs.lasting * (rate(legs.ends) + middle * change(legs.ends))


@dataclass(frozen=True, eq=False)
class Paths:
    """A level at each of the `level_times`, and `errors` at every second of those.

    Errors grow like 1 + `relative`·|value|. The surface `later` goes on from the last of the times.
    """

    route: Route
    levels: tuple[Level, ...]
    level_times: Array
    errors: tuple[Errors, ...]
    relative: float
    later: Any = None

    @property
    def times(self) -> Array:
        if self.later is None:
            return self.level_times
        return np.append(self.level_times, self.later.times[self.later.times > self.level_times[-1]])

    def _spliced(self, own: Any, name: str, x: Array, t: Array) -> Array:
        x, t = np.broadcast_arrays(x, t)
        out, late = np.empty(x.shape), t > self.level_times[-1]
        out[~late] = own(np.minimum(x[~late], self.route.flow.edges[-1]), t[~late])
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
        out = np.empty(x.size)
        for k, places in groups(self.level_times, t):
            (level, following), (start, end) = self.levels[k : k + 2], self.level_times[k : k + 2]
            # What a level misses at the end of its step has grown along the path, about as the square of the time.
            last = self.route.flow.carried(x[places], t[places] - end)[0]
            missed = Arcs.through(following.x, following.values[0])(last) - level.after(self.route, last, end - start)
            share = (t[places] - start) / (end - start)
            out[places] = level.after(self.route, x[places], t[places] - start) + share**2 * missed
        return out

    def _grown_errors(self, x: Array, growth: Array, t: Array) -> Array:
        """The larger of the errors on the path through each point, before it and after it."""
        out, times = np.empty(x.size), self.level_times[::2]
        for k, places in groups(times, t):
            before, after = (self.route.flow.carried(x[places], t[places] - times[j])[0] for j in (k, k + 1))
            out[places] = np.maximum(
                self.errors[k].at(before, growth[places]), self.errors[k + 1].at(after, growth[places])
            )
        return np.where(t > 0, out, 0.0)

    def _errors(self, x: Array, t: Array) -> Array:
        return self._grown_errors(x, 1 + self.relative * np.abs(self._values(x, t)), t)

    @cached_property
    def _longest_step(self) -> float:
        return float(np.diff(self.level_times).max())

    def _slopes(self, x: Array, t: Array) -> tuple[Array, Array]:
        """A difference quotient over one step. The slope jumps at a kink, which shows in the quotients beside it."""
        end = self.level_times[-1]
        step = min(self._longest_step, end / 4)
        first = np.clip(t - 1.5 * step, 0.0, end - 3 * step)
        quotients = np.diff([self._values(x, np.minimum(first + k * step, end)) for k in range(4)], axis=0) / step
        slope = np.choose(np.clip((t - first) // step, 0, 2).astype(int), quotients)
        # At t = 0 a kink can have left already, and the slope before it is known only to be at most the first rate.
        first_rate = float(np.abs(self.levels[0].weights[0]).sum() + np.abs(self.levels[0].values[1]).max())
        unseen = np.where(t < step, np.maximum(first_rate - slope, np.abs(slope)), 0.0)
        ends = 2 * np.ptp(quotients, axis=0) + np.where(t > end - step, np.abs(quotients).max(axis=0), unseen)
        return slope, ends + 2 * self._errors(x, np.minimum(first + 3 * step, end)) / step

    def at(self, t: float) -> Piecewise:
        if t > self.level_times[-1]:
            curve: Piecewise = self.later.at(t)
            return curve
        k, flow = int(cell_of(self.level_times, np.array(t), "left")), self.route.flow
        sources = [(self.levels[j].x, j) for j in (k, k + 1)]
        sources += [(self.errors[j].edges, 2 * j) for j in (k // 2, k // 2 + 1)]
        x = np.concatenate([self.levels[k].x, *(flow.carried(at, self.level_times[j] - t)[0] for at, j in sources)])
        x = distinct(x)
        errors = partial(self._grown_errors, t=np.full(x.size - 1, t))
        return curve_through(x, self._values(x, np.full(x.size, t)), errors, self.relative)
