"""How long each time step is, and at which level it is taken."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import Array, Mask
from ..._numerics.polynomials import legendre
from ..._problem.tolerance import Tolerance
from ..adaptivity.atom_kinks import AtomKinks
from ..adaptivity.budget import Measures, measure
from ..adaptivity.loop import Effort
from .stepper import Step, Stepper

TIME_SHARE = 0.35  # of the tolerance, for the error that one step adds
# Time need not be more accurate than space: on a cell, this share of its own indicator or of the worst will do.
_OF_OWN_INDICATOR, _OF_WORST_INDICATOR = 0.3, 0.01
_SMOOTH_ORDER = 10.0  # Where the solution is smooth, a step's error grows about like this power of its length.
_MOST_GROWTH = 15.0  # A step is at most this many times the time before it, if that much has been seen to change.
_STILL = 100  # If a long step has changed the solution by fewer tolerances, the next may be a thousand times longer.
_KINKS_GONE = 500  # A step with this much room to spare has met no kink.
_SHORTEST = 1e-7  # of the time so far


class Taken(NamedTuple):
    """A step that was made. Its own errors are `measures.error`, and `ratio` times what a step may add."""

    step: Step
    duration: float
    level: int
    path: Array
    measures: Measures
    ratio: float

    @property
    def end(self) -> Array:
        return self.path.sum(axis=-1)

    @property
    def error(self) -> Array:
        return self.measures.error


def at_times(path: Array, count: int) -> Array:
    """From coefficients in time to the values at Chebyshev points."""
    terms = path.shape[-1]
    if terms == 1:
        return path
    return (path.reshape(-1, terms) @ legendre.sampler(terms, count)).reshape(*path.shape[:-1], count)


def time_samples(path: Array) -> int:
    """Enough to find the peak of a polynomial of that degree within a factor of 2, which `SAFETY` covers."""
    return 3 * path.shape[-1] // 2 + 2


class Controller:
    """`strictness` scales the share of the tolerance for each step. `proposal` is the next one's duration.

    Terms in x from `rough_from` on show how well the mesh holds the solution, less any `kinks`.
    """

    def __init__(
        self,
        tolerance: Tolerance,
        effort: Effort,
        rough_from: int,
        strictness: float = 1.0,
        proposal: float = 0.0,
        kinks: AtomKinks | None = None,
    ) -> None:
        self._tolerance, self._effort, self._rough_from = tolerance, effort, rough_from
        self.strictness, self.proposal, self._kinks = strictness, proposal, kinks
        self._level, self._order, self._growth = 0, _SMOOTH_ORDER, _MOST_GROWTH
        self._degrees: tuple[int, ...] = ()

    @property
    def follows_kinks(self) -> bool:
        """Whether errors have lately fallen only like a low power of the step."""
        return self._order < _SMOOTH_ORDER / 2

    def fixed_step(
        self,
        stepper: Stepper,
        required: Mask,
        start: Array,
        time: float,
        duration: float,
        is_measured: bool = True,
        throughout: bool = False,
    ) -> Taken:
        """Of this duration, and as accurate at its end, or `throughout`, as the levels allow on the `required` cells.

        A step that is not measured takes the top level.
        """
        if is_measured:
            step = self._begin(stepper, start, time, duration)
            return self._climb(step, step.path if throughout else step.end, duration, required)
        top = len(stepper.degrees) - 1
        end = (step := stepper.begin(start, time, duration, top)).end(top)
        self._effort.spend(step.seconds())
        return Taken(step, duration, top, end, Measures(*np.zeros((4, *start.shape[:2]))), 0.0)

    def adaptive_step(self, stepper: Stepper, required: Mask, start: Array, time: float, horizon: float) -> Taken:
        """As long as the tolerance allows throughout the step."""
        rest = horizon - time
        # Stretching the last step a little is cheaper than another. If it cannot be the last, leave a fair share.
        duration = rest if rest < self._stretch * self.proposal else min(self.proposal, rest / 1.5)
        while True:
            step = self._begin(stepper, start, time, duration)
            if (taken := self._climb(step, step.path, duration, required)).ratio <= 1:
                return taken
            duration = self.proposal = duration * max(0.1, 0.85 * (1.2 * taken.ratio) ** (-1 / self._order))
            self._growth = min(self._growth, 1.2 * duration / time) if time else self._growth
            if duration < _SHORTEST * time or duration < 1e-60 * horizon:
                raise OutOfReach("shorter time steps have stopped helping")

    def shadow(self, stepper: Stepper, start: Array, time: float, taken: Taken) -> Step:
        """The same step for the second solution, which is to be taken one level lower."""
        return stepper.begin(start, time, taken.duration, taken.level - 1)

    def accept(self, taken: Taken, now: float) -> None:
        """Propose the next step: longer, until it needs the top level."""
        degrees, before, room = self._degrees, now - taken.duration, 1 / max(taken.ratio, 1e-9)
        factor = degrees[-1] / degrees[taken.level] * min(room / 1.4, 1e4) ** (0.6 / self._order)
        if room > _KINKS_GONE:
            self._order = _SMOOTH_ORDER
        ageing = now / before if before > 0 else _MOST_GROWTH
        if not self.follows_kinks:
            # What diffuses has time scales in proportion to its age, and a front's width grows like the root of that.
            factor *= ageing if ageing > 2 else math.sqrt(ageing)
        elif room < 50:  # A kink that was blurred looks smooth and invites more blur.
            factor = min(factor, 2 * math.sqrt(ageing))
        self._growth = min(1.5 * self._growth if self._growth < 1 else 1.05 * self._growth, _MOST_GROWTH)
        change = np.abs(taken.path[..., 1:]).sum(axis=(2, 3)) / taken.measures.allowed
        is_still = ageing > 2 and change.max() < _STILL
        self.proposal = 1000 * now if is_still else min(taken.duration * factor, self._growth * now)
        self._level = max(1, taken.level - (room > 1e3) - (room > 3e4))

    @property
    def _stretch(self) -> float:
        return 1.55 if self._growth == _MOST_GROWTH else 1.15

    def _begin(self, stepper: Stepper, start: Array, time: float, duration: float) -> Step:
        self._degrees = stepper.degrees
        self._level = self._level or stepper.first_level
        return stepper.begin(start, time, duration, self._level)

    def _climb(self, step: Step, solution: Callable[[int], Array], duration: float, required: Mask) -> Taken:
        """Raise the level until the one below it would do, or as far as it goes."""
        top, lower = len(self._degrees) - 1, solution(self._level - 1)
        while True:
            higher = solution(self._level)
            measures, ratio = self._measured(lower, higher, required)
            if self._level == top and ratio > 0.01 and self.proposal:
                # A level that is larger by some factor gains as much as a step that is shorter by it.
                gain = math.log(self._measured(solution(top - 2), lower, required)[1] / ratio + 1e-9)
                order = min(max(gain / math.log(self._degrees[-1] / self._degrees[-2]), 1.2), _SMOOTH_ORDER)
                self._order = order if ratio < 100 else _SMOOTH_ORDER  # Further out, the order does not show yet.
            if ratio <= 1 or self._level == top:
                self._effort.spend(step.seconds())
                return Taken(step, duration, self._level, higher, measures, ratio)
            lower, self._level = higher, self._level + 1

    def _measured(self, lower: Array, higher: Array, required: Mask) -> tuple[Measures, float]:
        count = time_samples(higher)
        lower, higher = at_times(lower, count), at_times(higher, count)
        if self._kinks:
            lower, higher = self._kinks.comparable(lower, 1.0), self._kinks.comparable(higher, 1.0)
        measures = measure(lower, higher, self._tolerance, self._rough_from)
        error, indicator = measures.error * required, measures.indicator * required
        least = max(TIME_SHARE * self.strictness, _OF_WORST_INDICATOR * indicator.max())
        ratio = float((error / np.maximum(_OF_OWN_INDICATOR * indicator, least)).max())
        return measures._replace(error=error, indicator=indicator), ratio
