"""A range of numbers, each of which gives a problem."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._base.types import Array, joined
from ..._numerics.polynomials.projection import Profile
from ..._problem.coefficients import Coefficients
from ..._problem.problem import Problem
from ..._problem.terms import Claims, Gains, Jump, Local

_RUNG, _MOST_RUNGS = 4.0, 24  # the ratio of a ladder's numbers, and their count in each direction
_NEAR, _SAME = 0.03, 1e-9  # distances between problems: where a ladder ends below, and where above
_LENGTHS = np.array([1 / 16, 1.0, 16.0, 256.0])  # in typical claims: where that distance is taken
_FEW_ATOMS, _HEAVY = 100, 4.0  # Of more atoms, only the last and those so many times the usual one are followed.


class Choice:
    """The terms of one number's problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.local = Coefficients([term for term in problem.terms if isinstance(term, Local)], problem.ruin_level)
        self.claims = [term for term in problem.terms if isinstance(term, Claims)]
        self.jumps = [term for term in problem.terms if isinstance(term, Jump)]

    @cached_property
    def outgo(self) -> float:
        """The claims' mean in a unit of time, or 0 if that is infinite."""
        outgo = sum(term.rate * term.law.mean() for term in self.claims)
        return outgo if outgo < math.inf else 0.0

    @cached_property
    def atoms(self) -> list[Profile]:
        """For each stream of claims, the atoms' part of P(X > x)."""
        return [term.law.steps for term in self.claims]

    @cached_property
    def marked(self) -> Array:
        """The atoms that matter one by one."""
        found = []
        for _, values, masses, *_ in self.atoms:
            is_kept = values > 0
            if values.size > _FEW_ATOMS:
                is_kept[:-1] &= masses[:-1] > _HEAVY * np.median(masses)
            found.append(values[is_kept])
        return np.unique(joined(found))

    def atoms_beyond(self, x: Array) -> Array:
        """Return the rate of the claims that are atoms and exceed x."""
        streams = zip(self.claims, self.atoms, strict=True)
        return sum((term.rate * each.beyond[each.steps.searchsorted(x, side="right")] for term, each in streams), 0 * x)

    def sketch(self, x: Array) -> Array:
        """Return rows of speeds at x: by drift, by variance, and by jumps down and up of at most x."""
        drift, diffusion = self.local(x)
        rows = np.array([drift, diffusion / x, 0 * x, 0 * x])
        for term in self.problem.terms:
            if isinstance(term, Claims | Gains | Jump):
                sign = -1.0 if isinstance(term, Claims) else 1.0
                rate, scale = term.at(x) if isinstance(term, Jump) else (term.rate, sign + 0 * x)
                reach = np.minimum(x / np.maximum(np.abs(scale), 1e-100), 1e100)
                speed = rate * x * term.law.survival().project(0 * x, reach, 1)[:, 0]
                rows[2:] += speed * np.array([scale < 0, scale > 0])
        return rows


class Numbers:
    """The problems from `low` to `high`, each made once. `high` may be infinite."""

    def __init__(self, problem: Callable[[float], Problem], low: float, high: float) -> None:
        self._problem, self.low, self.high = problem, low, high
        self._made: dict[float, Choice] = {}

    def __getitem__(self, number: float) -> Choice:
        if number not in self._made:
            self._made[number] = Choice(self._problem(number))
        return self._made[number]

    def ladder(self, scales: Sequence[float]) -> list[float]:
        """Return numbers of every magnitude that makes a difference, for problems whose lengths are the `scales`.

        So a range that is far too wide still has numbers in the part that is of use.
        """
        x, anchor = np.outer(scales, _LENGTHS).ravel(), min(max(0.0, self.low), self.high)

        def distance(one: float, other: float) -> float:
            a, b = self[one].sketch(x), self[other].sketch(x)
            return float((np.abs(a - b).sum(axis=0) / (np.abs(a) + np.abs(b) + 1e-300).sum(axis=0)).max())

        found = {self.low, anchor, self.high}
        for end in {self.low, self.high} - {anchor}:
            step = end - anchor
            if end == math.inf:
                step = abs(anchor) or max(scales)
                for _ in range(_MOST_RUNGS):
                    if distance(anchor + step, end) < _SAME:
                        break
                    step *= _RUNG
                found.add(anchor + step)
            for _ in range(2 * _MOST_RUNGS):
                step, before = step / _RUNG, anchor + step
                if abs(step) < abs(anchor) / 2 or distance(anchor + step, anchor) < _NEAR:
                    break
                if before != end and distance(anchor + step, end) < _SAME:
                    found.discard(before)
                found.add(anchor + step)
        return sorted(found)


def divided(numbers: Sequence[float], parts: int) -> list[float]:
    """Return the sorted numbers with each finite gap in so many parts: equal ones, or of equal ratio if it is wide."""
    found = set(numbers)
    for a, b in pairwise(numbers):
        if b < math.inf:
            spaced = np.geomspace if a * b > 0 and not 0.5 < a / b < 2 else np.linspace
            found.update(spaced(a, b, parts + 1)[1:-1].tolist())
    return sorted(found)
