"""Which numbers to try next, in the search for the best at one surplus x.

The value of a number is smooth, but for *ties*: where an atom of the claims passes x, it becomes ruin, and the value
drops. So the best number is the top of a parabola, an end of the range, or a tie.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._numerics.polynomials.projection import Profile
from .numbers import Numbers

_SHORT = 1e-12  # An atom is put this share below the surplus, so that rounding cannot make it ruin,
_ALIKE = 1e-9  # and numbers or probabilities that differ by less than this share are the same.
_WIDE = 1000.0  # A parabola is not trusted across a gap that could hide so many times the gain that matters.
_BENT = 2.0  # Between two numbers the values may bend so much more than beside them.
_MOST_SECANTS = 8
_AT_TIE = 1e-3  # of a gap: a number so near to a tie has no room for a better one before it
_MOST_PEAKS = 4


class _Ties(NamedTuple):
    """Atoms of one `stream` of claims that pass x between two numbers."""

    stream: int
    tails: Array  # the mass of the atoms above each
    shares: Array  # of the way, at which each passes if it moves evenly
    moves: Array  # over the whole way
    passed: Array  # the rate of those that pass before it


class Search:
    """`slopes` tells for each tie that was proposed how its number must change with x to remain one."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers
        self.slopes: dict[tuple[float, float], float] = {}

    def promising(
        self, tried: list[float], x: Array, values: Array, beyond: Array, drop: float, enough: Array
    ) -> set[float]:
        """Return numbers that may beat the highest of the `values` by more than `enough`, at any of the x.

        There is a row for each of the sorted numbers `tried`. Each unit of its atoms `beyond` x costs it the `drop`.
        """
        count, goal = len(tried) - (tried[-1] == math.inf), values.max(axis=0) + enough
        tried, values, beyond, found = tried[:count], values[:count], beyond[:count], set[float]()
        with np.errstate(all="ignore"):
            smooth, gaps = values + drop * beyond, np.diff(tried)[:, None]
            bends = np.pad(-np.diff(np.diff(smooth, axis=0) / gaps, axis=0) / (gaps[1:] + gaps[:-1]), ((1, 1), (0, 0)))
            bends = _BENT * np.nan_to_num(np.fmax(np.fmax(bends[1:], bends[:-1]), 0.0), posinf=0.0)
            hopes = (
                np.maximum(smooth[1:], smooth[:-1]) + bends * gaps**2 / 4 - drop * np.minimum(beyond[1:], beyond[:-1])
            )
            # Across a wide gap the bends beside it say little, so the line from the side without the ruin counts too.
            slopes = np.pad(np.diff(values, axis=0) / gaps, ((1, 1), (0, 0)), constant_values=np.nan)
            is_up = beyond[:-1] < beyond[1:]
            safes, rises = np.where(is_up, values[:-1], values[1:]), np.where(is_up, slopes[:-2], -slopes[2:]) * gaps
            # A tie that ends all ruin by atoms is always tried at the last x. It then guides the search at the others.
            is_due = (np.minimum(beyond[:-1], beyond[1:]) == 0) & (x == x[-1])
            is_open = (
                ((np.fmax(hopes, safes + rises) > goal) | is_due)
                & (np.abs(np.diff(beyond, axis=0)) > _ALIKE * beyond[1:])
                & (drop > 0)
            )
        clear = np.ones((*is_open.shape, 2))  # the share of each gap that has no tie, from below and from above
        for k, i in zip(*np.nonzero(is_open), strict=True):
            safe, other = (k, k + 1) if beyond[k, i] < beyond[k + 1, i] else (k + 1, k)
            a, b, at = tried[safe], tried[other], float(x[i])
            for stream, tails, shares, moves, passed in self._ties(a, b, at):
                clear[k, i, safe - k], clear[k, i, other - k] = shares.min(), min(1 - shares.max(), 1 - _ALIKE)
                with np.errstate(invalid="ignore"):
                    expected = smooth[safe, i] + shares * (smooth[other, i] - smooth[safe, i])
                expected += bends[k, i] * (b - a) ** 2 * shares * (1 - shares) - drop * (beyond[safe, i] + passed)
                if shares.size == 1:
                    expected = np.fmax(expected, math.inf if is_due[k, i] else safes[k, i] + rises[k, i] * shares)
                if expected[best := expected.argmax()] > goal[i] and shares[best] * moves[best] > _ALIKE * at:
                    found.add(self._exactly(a, b, float(shares[best]), float(moves[best]), stream, tails[best], at))
        for i, column in enumerate(values.T.tolist()):
            found.update(_beside_peaks(tried, column, clear[:, i].tolist(), float(goal[i]), float(enough[i])))
        return found

    def _ties(self, a: float, b: float, x: float) -> Iterator[_Ties]:
        """Yield the atoms that pass x on the way from a to b, for each stream of claims that has some."""
        one, other = self._numbers[a], self._numbers[b]
        for stream, (term, own, their) in enumerate(zip(one.claims, one.atoms, other.atoms, strict=False)):
            last = own.steps.searchsorted(x, side="right")
            most = their.beyond[their.steps.searchsorted(x, side="right")]
            first = own.steps.size - own.beyond[:0:-1].searchsorted(most * (1 - 2 * _ALIKE))
            if first < last:
                values, tails = own.steps[first:last], own.beyond[first + 1 : last + 1]
                moves = _same_atoms(their, tails) - values
                shares = np.maximum(x * (1 - _SHORT) - values, 0.0) / moves
                yield _Ties(stream, tails, shares, moves, term.rate * (tails - own.beyond[last]))

    def _exactly(self, a: float, b: float, share: float, move: float, stream: int, tail: float, x: float) -> float:
        """Return the number of a tie. It is at this `share` of the way if its atom moves evenly."""
        number, slope, before = a + (b - a) * share, (b - a) / move, None
        for _ in range(_MOST_SECANTS):
            atoms = self._numbers[number].atoms[stream : stream + 1]
            if not (atoms and atoms[0].steps.size):
                break
            miss = float(_same_atoms(atoms[0], np.array([tail]))[0]) - x * (1 - _SHORT)
            if before and miss != before[1]:
                slope = (number - before[0]) / (miss - before[1])
            if abs(miss) < _SHORT * x / 2 or not min(a, b) < number - slope * miss < max(a, b):
                break
            number, before = number - slope * miss, (number, miss)
        self.slopes[number, x] = slope
        return number


def _same_atoms(atoms: Profile, tails: Array) -> Array:
    """Return the atoms that match another law's with these `tails`: the first that are passed no more often."""
    return np.asarray(atoms.steps[atoms.steps.size - atoms.beyond[:0:-1].searchsorted(tails * (1 + _ALIKE), "right")])


def _beside_peaks(
    tried: list[float], values: list[float], clear: list[list[float]], goal: float, enough: float
) -> Iterator[float]:
    """Yield numbers between the highest values and their neighbours. Only a share of a gap may be `clear`."""
    last = len(tried) - 1
    peaks = [
        k
        for k, v in enumerate(values)
        if v > -math.inf
        and (k == 0 or v >= values[k - 1] or clear[k - 1][1] < 1)
        and (k == last or v >= values[k + 1] or clear[k][0] < 1)
    ]
    for k in sorted(peaks, key=lambda k: -values[k])[:_MOST_PEAKS]:
        shares = {j: clear[min(j, k)][j < k] for j in (k - 1, k + 1) if 0 <= j <= last}
        sides = [j for j, share in shares.items() if share == 1]
        for j, share in shares.items():  # The top may lie before the tie, so a neighbour is needed there.
            if _AT_TIE < share < 1:
                way, other = (tried[j] - tried[k]) * share, 2 * k - j
                rise = (values[k] - values[other]) / (tried[k] - tried[other]) if other in sides else math.nan
                if not values[k] + rise * way <= goal and (other in sides or values[k] + 2 * enough >= goal):
                    yield tried[k] + (tried[j] - tried[k]) * 2.0 ** math.floor(math.log2(share / 2))
        hopes = {}
        for j in sides:  # If the values are concave, they stay below the line from the other side.
            other = 2 * k - j if len(sides) == 2 else j
            hopes[j] = values[k] + (values[k] - values[other]) * abs((tried[j] - tried[k]) / (tried[k] - tried[other]))
        if max(hopes.values(), default=goal) <= goal:
            continue
        three = sorted([k, *sides, 2 * sides[0] - k][:3])
        if three[0] >= 0 and three[2] <= last and min(values[j] for j in three) > -math.inf:
            top = _top([tried[j] for j in three], [values[j] for j in three], goal, enough)
            if top not in tried and tried[min(k, *sides)] < top < tried[max(k, *sides)]:
                yield top
                continue
        for j in sides:
            if hopes[j] > goal + _WIDE * enough and abs(tried[j] - tried[k]) > _ALIKE * abs(tried[k]):
                yield tried[k] + (tried[j] - tried[k]) / (2 if len(sides) == 2 else 8)


def _top(numbers: list[float], values: list[float], goal: float, enough: float) -> float:
    """Return the top of the parabola if it is above the `goal`, or else NaN.

    It is rounded as far as costs less than `enough`, so that many surpluses share one problem.
    """
    (a, b, c), (u, v, w) = numbers, values
    slope = (v - u) / (b - a)
    bend = (slope - (w - v) / (c - b)) / (c - a)
    if not bend > 0:
        return math.nan
    top = (a + b) / 2 + slope / (2 * bend)
    if v + bend * (top - b) ** 2 <= goal:
        return math.nan
    step = 2.0 ** math.floor(math.log2(2 * math.sqrt(enough / bend)))
    return round(top / step) * step
