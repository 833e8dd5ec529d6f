"""A time step whose end is accurate wherever the solution is smooth in time, however rough it is elsewhere.

With R = (s − L)⁻¹ and C = 1 − 2sR, the change over a step is g(C)·w, where w is the change in a backward Euler step and

    g(c) = 2·(1 − exp(−st·(1 + c)/(1 − c)))/(1 + c).

At each x, the power series of g sums a Laguerre series in time. A smooth cut-off makes that converge fast away from
jumps. A Krylov space needs fewer solves for a smooth solution, but spreads the error of a jump over all x.
"""

from functools import cache

import numpy as np
from scipy import special

from ..._base.types import Array
from ..._problem.sides import RightSide
from ..._schemes.galerkin.operator import Operator
from ..._schemes.galerkin.resolvent import Resolvent, describe_method, seconds_to_solve

_SHIFT = 20.0  # times 1/duration. With it, the fewest terms already resolve a smooth solution.
_SHARPNESS = 8  # the power in the cut-off, which falls to rounding at the last term


@cache
def _series(terms: int) -> Array:
    k = np.arange(terms)
    laguerre = np.exp(-_SHIFT) * special.eval_laguerre(k, 2 * _SHIFT)
    numerator, signs = 2 * (np.eye(1, terms)[0] - np.diff(laguerre, prepend=0.0)), (-1.0) ** k
    return np.asarray(signs * (signs * numerator).cumsum() * np.exp(-36 * (k / terms) ** _SHARPNESS))


class LaguerreStepper:
    """For an operator and a source that do not change. It gives only the end of a step."""

    degrees: tuple[int, ...] = (100, 150, 225, 340, 500, 750)
    first_level = 1

    def __init__(self, operator: Operator, side: RightSide) -> None:
        self._operator, self._side = operator, side
        self.resolvent: Resolvent

    @property
    def method(self) -> str:
        return f"{describe_method(self.resolvent)}, with a Laguerre series in time"

    def begin(self, start: Array, time: float, duration: float, level: int) -> "LaguerreStep":
        operator, shift = self._operator, _SHIFT / duration
        self.resolvent = Resolvent(operator, shift)
        source = self._side.project(operator, []) + shift * operator.timed(start)
        change = self.resolvent.solve(source, self._side.creeping, self._side.datum) - start
        return LaguerreStep(self.resolvent, shift, start, change)


class LaguerreStep:
    def __init__(self, resolvent: Resolvent, shift: float, start: Array, change: Array) -> None:
        self.resolvent, self._shift, self._start, self._powers, self._counted = resolvent, shift, start, [change], 0

    def path(self, level: int) -> Array:
        raise NotImplementedError("a Laguerre series gives only the end of a step")

    def end(self, level: int) -> Array:
        terms, powers, resolvent = LaguerreStepper.degrees[level], self._powers, self.resolvent
        while len(powers) < terms:
            powers.append(powers[-1] - 2 * self._shift * resolvent.solve(resolvent.operator.timed(powers[-1])))
        return (self._start + np.tensordot(_series(terms), powers[:terms], 1))[..., None]

    def seconds(self) -> float:
        solves, self._counted = len(self._powers) - self._counted, len(self._powers)
        return seconds_to_solve(self.resolvent, solves)
