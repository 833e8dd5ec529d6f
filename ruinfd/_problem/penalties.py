"""What may be asked about the moment of ruin: penalties of the surplus `before` it and the `deficit` after it."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base.branches import branch_points, distinct, with_edges_around
from .._base.errors import ConvergenceError, call_on_arrays, number_list
from .._base.mentions import mentioned_numbers
from .._base.types import NOTHING, Array, Indices, Mask
from .._base.unwatched import UserFunction
from .._numerics.polynomials import panels
from ..claims._density import function_name

# Each jump costs a panel in every integral over the claim, and each band a further scan.
_MOST_JUMPS = 100
_MOST_BANDS = 8
_NEAREST = 2.0**-12.0731  # in scales: a first edge that is no round number, since a jump on an edge goes unseen
_FARTHEST = 2.0**16  # in scales. A jump further out is left to the integration.
_PANELS_AN_OCTAVE = 6  # of a scan
_LINES = [1e-6, 0.0613, 0.931, 13.7]  # in scales: where the scans run, from tiny to large and off round numbers
_PAST_ZERO = 1.03  # times the ruin level: one more line, just beyond u = 0
_OFF_END = 1e-9  # of the first panel: how close to 0 a penalty is called, since it may have a pole there
_SCAN_RTOL = 1e-11  # at which a kink shows as a run of ever narrower panels, and to which it is then placed
_SAME_AS_BRANCH = 1e-6  # relative: a sampled jump this close to a branch of the penalty's code is that branch
_SAME_CLAIM = 1e-7  # relative: a jump is explained by one in before + deficit that is this close
_SAME_PLACE = 1e-9  # relative: jumps on different lines that are one
_SUM_ROUNDING = 1e-14  # relative: before + deficit gives back the claim only to this
_MOST_SEARCHES = 4  # for bands that first show in an integral. Each begins the solve anew.
_MOST_IDLE_SEARCHES = 2  # of those, for bands too faint to matter where they showed. Rounding must not use up all.
_LONG_BAND = 20  # times its width. What is shorter is the tip of a wedge, which has next to no area.


class BandSighted(ConvergenceError):
    """An integral came upon a band that the scans had missed. The next scans of that penalty will look there."""


class Jumps(NamedTuple):
    """Where a penalty is known to jump or bend. Any other place is found while integrating, at a higher cost."""

    before: Array = NOTHING
    deficit: Array = NOTHING
    claim: Array = NOTHING  # values of before + deficit


class Penalty:
    """A user's function of `before` and `deficit`. It may jump where either, or their sum, is one of `breakpoints`."""

    def __init__(self, function: Callable[..., Any], name: str, breakpoints: Array = NOTHING) -> None:
        self.function, self.name, self.breakpoints = function, name, breakpoints
        self.sighted: list[Array] = []

    def __call__(self, before: Array, deficit: Array) -> Array:
        return call_on_arrays("penalty", self.function, *np.broadcast_arrays(before, deficit))

    def in_money_of(self, price: float, level: float) -> "Penalty":
        """Return the penalty for amounts whose distances from the ruin `level` are to be multiplied by `price`."""
        if price == 1:
            return self
        given = self.function if isinstance(self.function, UserFunction) else UserFunction(self.function, "penalty")

        def scaled(before: Array, deficit: Array) -> Any:
            return given(level + price * (before - level), price * (deficit + level) - level)

        hints = np.append(self.breakpoints, mentioned_numbers(self.function))
        places = np.concatenate((level + (hints - level) / price, (hints + level) / price - level, hints / price))
        return Penalty(replace(given, function=scaled), self.name, np.unique(places))

    def checked(self, before: Array, deficit: Array, matters: Any = True) -> Array:
        """The values, which must be finite wherever `matters`; 0 in place of the others that are not."""
        values = self(before, deficit)
        if np.isfinite(values).all():
            return values
        for faulty in (np.isinf(values), np.isnan(values) & matters):
            if faulty.any():
                at = [np.broadcast_to(argument, values.shape)[faulty][0] for argument in (before, deficit)]
                call = f"penalty(before={at[0]:.6g}, deficit={at[1]:.6g})"
                if np.isnan(values[faulty][0]):
                    raise ValueError(f"{call} is NaN; it must be a number wherever ruin can happen")
                raise infinite(f"{call} is infinite")
        return np.nan_to_num(values)

    def sight(self, bands: Array, matters: Mask) -> None:
        """Raises for bands that integrals came upon. A row has the `before` and `deficit` within one, and its width.

        Other integrals may have stepped over them. So they are searched for, and refused if that does not place them.
        One that no result can feel is never refused: `matters` marks the others. It may still reach to where it counts.
        """
        if matters.any() or len(self.sighted) >= _MOST_IDLE_SEARCHES:
            bands = bands[matters]
        if not bands.size:
            return
        advice = (
            f"the penalty has a narrow band near before = {bands[0, 0]:.6g}, deficit = {bands[0, 1]:.6g}, which could "
            "not be followed; give its ends as breakpoints, or take it as the difference of two steps"
        )
        self.sighted.append(bands)
        if len(self.sighted) <= _MOST_SEARCHES:
            raise BandSighted(advice)
        self.sighted[_MOST_SEARCHES:] = [unplaced := np.concatenate(self.sighted[_MOST_SEARCHES:])]
        if np.ptp(unplaced[:, :2], axis=0).max() > _LONG_BAND * unplaced[:, 2].max():
            raise ConvergenceError(advice)

    def hints(self) -> Array:
        """Values of `before`, `deficit` or their sum, near which it may jump."""
        inside = [bands[:: math.ceil(len(bands) / _MOST_BANDS), :2] for bands in self.sighted[:_MOST_SEARCHES]]
        places = [np.append(pairs, pairs.sum(axis=1)) for pairs in inside]
        return np.unique(np.concatenate((mentioned_numbers(self.function), self.breakpoints, *places)))

    def jumps(self, level: float, scale: float, extent: float) -> Jumps:
        """From scans along lines of constant `before` and of constant `deficit`, up to the length `extent`."""
        edges = panels.octaves(scale * _NEAREST, min(extent, max(scale, abs(level)) * _FARTHEST), _PANELS_AN_OCTAVE)
        lines = np.append(scale * np.array(_LINES), _PAST_ZERO * abs(level))
        scans = [_Scan(self, level, edges, is_along_deficit) for is_along_deficit in (False, True)]
        for scan in scans:
            scan.add(lines)
        # A box that is narrow both ways shows its second pair of sides only on a line through the first.
        for scan, across in zip(scans, scans[::-1], strict=True):
            scan.add(across.bands())
        claims = _repeated(np.concatenate([line + found for scan in scans for line, found in scan.found]), 3)
        before, deficit = (scan.apart_from(claims) for scan in scans)
        return Jumps(level + before, deficit - level, claims)


class _Scan:
    """A penalty's jumps along parallel lines. Places and lines are distances from the ruin level."""

    def __init__(self, penalty: Penalty, level: float, edges: Array, is_along_deficit: bool) -> None:
        self.penalty, self.level, self.edges, self.is_along_deficit = penalty, level, edges, is_along_deficit
        self.hints = penalty.hints()
        self.found: list[tuple[float, Array]] = []

    def _arguments(self, line: Array, along: Array) -> tuple[Array, Array]:
        x, z = (line, along) if self.is_along_deficit else (along, line)
        return self.level + x, z - self.level

    def add(self, lines: Array) -> None:
        def arguments(line: Indices, along: Array) -> tuple[Array, Array]:
            return self._arguments(lines[line], along)

        samples = np.concatenate(([_OFF_END * self.edges[1]], self.edges[1:-1:_PANELS_AN_OCTAVE], self.edges[-1:]))
        for line, branches in zip(
            lines, branch_points(self.penalty.function, arguments, lines.size, samples), strict=True
        ):
            sampled = self._sampled(line, branches)
            # A branch's place is exact, and sampling only comes close to it.
            is_new = ~np.isclose(sampled[:, None], branches, _SAME_AS_BRANCH, 0).any(axis=1)
            self.found.append((line, np.union1d(branches, sampled[is_new])[:_MOST_JUMPS]))

    def _sampled(self, line: float, branches: Array) -> Array:
        def bounded(along: Array) -> Array:
            at = self._arguments(np.array(line), np.maximum(along, _OFF_END * self.edges[1]))
            return np.arcsinh(np.nan_to_num(self.penalty(*at)))

        hints = np.append(self.hints + (self.level if self.is_along_deficit else -self.level), self.hints - line)
        table, _ = panels.tabulate(
            bounded,
            panels.with_knots(with_edges_around(self.edges, hints), branches),
            rtol=_SCAN_RTOL,
            floor=lambda left, _: np.where(left < self.edges[1], np.inf, 1e-200),
        )
        found = panels.singular_points(table)
        for place, hint in zip(*np.nonzero(np.isclose(found[:, None], hints, _SCAN_RTOL, 0)), strict=True):
            found[place] = hints[hint]
        return found

    def bands(self) -> Array:
        """The middles of the first stretches between jumps that several lines share."""
        places = _repeated(np.concatenate([found for _, found in self.found]), 2)
        return ((places[1:] + places[:-1]) / 2)[:_MOST_BANDS]

    def apart_from(self, claims: Array) -> Array:
        """The places that no jump at a constant before + deficit explains."""
        own = [
            found[~np.isclose(line + found[:, None], claims, _SAME_CLAIM, 0).any(axis=1)] for line, found in self.found
        ]
        return distinct(np.concatenate(own))


def _repeated(points: Array, least_count: int) -> Array:
    points = np.sort(points)
    starts = np.flatnonzero(np.diff(points, prepend=-np.inf) > _SAME_PLACE * points)
    return points[starts[np.diff(starts, append=points.size) >= least_count]]


@dataclass
class Constant(Penalty):
    """A penalty that is declared to be this `value`, however ruin comes."""

    value: float

    def __post_init__(self) -> None:
        self.name, self.sighted = f"{self.value:g}", []

    def __call__(self, before: Array, deficit: Array) -> Array:
        return np.full(np.broadcast_shapes(np.shape(before), np.shape(deficit)), self.value)

    def jumps(self, level: float, scale: float, extent: float) -> Jumps:
        return Jumps()


@dataclass
class AtMost(Penalty):
    """The indicator that the deficit, the surplus before ruin or the claim that causes ruin is at most `level`."""

    what: Literal["deficit", "before", "claim"]
    level: float

    def __post_init__(self) -> None:
        self.name, self.sighted = f"{self.what} <= {self.level:g}", []

    def __call__(self, before: Array, deficit: Array) -> Array:
        before, deficit = np.broadcast_arrays(before, deficit)
        value = {"deficit": deficit, "before": before, "claim": before + deficit}[self.what]
        return (value <= self.level + _SUM_ROUNDING * abs(self.level) * (self.what == "claim")).astype(float)

    def jumps(self, level: float, scale: float, extent: float) -> Jumps:
        return Jumps(**{self.what: np.array([self.level])})

    def in_money_of(self, price: float, level: float) -> "AtMost":
        origin = {"deficit": -level, "before": level, "claim": 0.0}[self.what]
        return AtMost(self.what, origin + (self.level - origin) / price)


@dataclass
class Severe(Penalty):
    """The indicator that the deficit is at least `deficit`, and the surplus before ruin above `before`."""

    deficit: float
    before: float

    def __post_init__(self) -> None:
        self.name, self.sighted = f"deficit >= {self.deficit:g}, before > {self.before:g}", []

    def __call__(self, before: Array, deficit: Array) -> Array:
        return ((deficit >= self.deficit) & (before > self.before)).astype(float)

    def jumps(self, level: float, scale: float, extent: float) -> Jumps:
        return Jumps(*(np.array([value] if math.isfinite(value) else []) for value in (self.before, self.deficit)))

    def in_money_of(self, price: float, level: float) -> "Severe":
        return Severe((self.deficit + level) / price - level, level + (self.before - level) / price)


def as_penalty(function: Any, breakpoints: Any = ()) -> Penalty:
    if not callable(function):
        raise TypeError(f"penalty must be a function of before and deficit, got {function!r:.60}")
    name, declared = function_name(function), np.unique(number_list("breakpoints", breakpoints, empty=True))
    return Penalty(UserFunction(_of_both(function), "penalty", bool(declared.size)), name, declared)


def _of_both(function: Callable[..., Any]) -> Callable[..., Any]:
    """As a function of before and deficit, in that order."""
    with suppress(ValueError):  # Built-in functions may have no signature.
        signature = inspect.signature(function)
        # Arguments with these names get their meaning, whatever their order, and either may be left out.
        required = {key for key, value in signature.parameters.items() if value.default is value.empty}
        names = signature.parameters.keys() & {"before", "deficit"}
        by_keyword = all(value.kind is not value.POSITIONAL_ONLY for value in signature.parameters.values())
        if names and required <= names and by_keyword:
            return lambda *pair: function(**{key: pair[key == "deficit"] for key in names})
        try:
            signature.bind(0.0, 0.0)
        except TypeError:
            raise TypeError(f"penalty must take two arguments, before and deficit, but it takes {signature}") from None
    return function


def infinite(reason: str) -> ValueError:
    return ValueError(f"the expectation is infinite: {reason}; use a penalty that grows more slowly, or cap it")
