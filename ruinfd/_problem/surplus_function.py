"""A user's function of the surplus: its values, checked, and the places where it jumps, bends or turns sharply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.branches import branch_points, with_edges_around
from .._base.errors import call_on_arrays, number, number_list
from .._base.mentions import mentioned_numbers
from .._base.types import NOTHING, Array, Function
from .._base.unwatched import UserFunction
from .._numerics.polynomials import panels

# The search covers this range of distances from the ruin level, in the problem's own lengths. The first is no round
# number, since a jump on the edge of a panel goes unseen.
_NEAREST, _FARTHEST = 1 / 259_789, 2.0**50
_PANELS_AN_OCTAVE = 4
_TO_ROUNDING = 1e-13  # the accuracy at which a kink shows as a run of ever narrower panels
_TO_RESOLVE = 1e-9  # the accuracy at which a smooth turn shows as narrow panels, if a first mesh would miss it
_MOST_JUMPS = 500  # Each costs a cut cell. Refinement finds any others.
# Up to this many typical claims a function must be a number. Further out, a formula may give out.
_MUST_REACH = 1e15


class Irregularities(NamedTuple):
    jumps: Array  # and kinks
    turns: Array  # edges of panels that follow what is smooth, but sharp


@dataclass(frozen=True)
class Level:
    """A function that is declared to be this `value` everywhere, and so needs no search."""

    value: float

    def __call__(self, u: Any, *_: Any) -> Array:
        return np.full(np.shape(u), self.value)


@dataclass(frozen=True, eq=False)
class SurplusFunction:
    """`function` of u = `ruin_level` + x, which came in the argument `name`. `breakpoints` are values of x.

    If it `is_rate`, a negative value is a fault.
    """

    function: Callable[..., Any]
    name: str
    ruin_level: float
    breakpoints: Array = field(default_factory=lambda: NOTHING)
    is_rate: bool = False

    @classmethod
    def of(
        cls, name: str, given: Callable[..., Any] | float, ruin_level: float, breakpoints: Sequence[float] = ()
    ) -> "SurplusFunction":
        """Return what a user has `given` as a number or a function, with `breakpoints` that are values of u."""
        if not callable(given):
            return cls(Level(number(f"{name}, unless it is a function of the surplus,", given)), name, ruin_level)
        places = np.unique(number_list("breakpoints", breakpoints, empty=True)) - ruin_level
        return cls(UserFunction(given, name, is_declared=bool(places.size)), name, ruin_level, places[places > 0])

    @property
    def level(self) -> float | None:
        """Its one value, if it is declared to be constant."""
        return self.function.value if isinstance(self.function, Level) else None

    def in_money_of(self, price: float) -> "SurplusFunction":
        """Return the function of x that this one is of price·x."""
        if price == 1 or self.level is not None:
            return self
        function, level = self.function, self.ruin_level
        given = function if isinstance(function, UserFunction) else UserFunction(function, self.name)
        scaled = replace(given, function=lambda u: function(level + price * (u - level)))
        return replace(self, function=scaled, breakpoints=self.breakpoints / price)

    def irregularities(self, scale: float, end: float, size: float) -> Irregularities:
        """Return where it jumps and turns up to the x `end`, if it is about `size` large."""
        if self.level is not None:
            return Irregularities(NOTHING, NOTHING)
        return irregularities(self, [self.function], self.ruin_level, self.breakpoints, scale, end, size)

    def unchecked(self, x: Array) -> Array:
        values = call_on_arrays(self.name, self.function, self.ruin_level + x)
        if self.is_rate and (values < 0).any():
            value, u = values[values < 0][0], self.ruin_level + x[values < 0][0]
            raise ValueError(
                f"{self.name} is {value:g} at u = {u:.9g}; it must be 0 or more wherever the surplus can go"
            )
        return values

    def at(self, u: float) -> float:
        """The value at exactly this surplus."""
        return float(replace(self, ruin_level=u)(np.zeros(1))[0])

    def on_log_grid(self, x: Array, scale: float) -> Array:
        """The values at the rising x, infinite from where the formula gives out for lack of range."""
        values = self.unchecked(x)
        if np.isnan(values).any():
            end = int(np.isnan(values).argmax())
            if end == 0 or not gives_out([self.function], self.ruin_level, x[end], scale):
                self(x[end : end + 1])
            values[end:] = np.inf
        return values

    def __call__(self, x: Array) -> Array:
        values = self.unchecked(x)
        if np.isnan(values).any():
            u = self.ruin_level + x[np.isnan(values)][0]
            raise ValueError(f"{self.name} is NaN at u = {u:.9g}; it must be a number wherever the surplus can go")
        return values


def gives_out(functions: Sequence[Callable[..., Any]], ruin_level: float, x: float, scale: float) -> bool:
    """Whether a formula such as exp(u)/(1 + exp(u)) fails at x for lack of range, rather than by a mistake."""
    if x >= _MUST_REACH * scale:
        return True
    for function in functions:
        try:
            with np.errstate(all="ignore", over="raise"):
                function(np.float64(ruin_level + x))
        except (OverflowError, FloatingPointError):
            return True
        except Exception:
            continue
    return False


def irregularities(
    values: Function,
    functions: Sequence[Callable[..., Any]],
    ruin_level: float,
    declared: Array,
    scale: float,
    end: float,
    size: float,
) -> Irregularities:
    """Of `values`, a function of x up to `end` that is about `size` large, made from the user's `functions` of u.

    The jumps include the `declared` ones.
    """
    level = abs(ruin_level)
    end = min(end, _FARTHEST * max(scale, level, declared.max(initial=0.0)))
    # Nearer than this to a ruin level other than 0, the rounding of u would look like jumps.
    edges = panels.octaves(max(_NEAREST * scale, 1e-6 * level), end, _PANELS_AN_OCTAVE)[1:]
    if edges.size < 2:
        return Irregularities(declared, NOTHING)

    def table(edges: Array, knots: Array, rtol: float) -> panels.Panels:
        return panels.tabulate(
            values, panels.with_knots(edges, knots), rtol=rtol, floor=lambda left, _: np.full(left.size, rtol * size)
        )[0]

    samples = np.append(edges[:-1:_PANELS_AN_OCTAVE], edges[-1])
    hints = [branch_points(each, lambda _, x: (ruin_level + x,), 1, samples)[0] for each in functions]
    hints += [mentioned_numbers(each) - ruin_level for each in functions]
    found = panels.singular_points(table(with_edges_around(edges, np.concatenate(hints)), declared, _TO_ROUNDING))
    # Adding the ruin level to x rounds it, so a declared jump is found again beside its place.
    is_declared = (np.abs(found[:, None] - declared) < 1e-12 * (found[:, None] + level)).any(axis=1)
    jumps = np.union1d(declared, found[~is_declared][:_MOST_JUMPS])
    smooth = table(edges, jumps, _TO_RESOLVE)
    width = (smooth.right - smooth.left) / smooth.left
    return Irregularities(jumps, smooth.left[(width < 0.1) & (width > 1e-7)])
