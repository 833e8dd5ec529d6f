"""A time step for terms that change with time: Radau IIA collocation, which is of order 2s − 1 with s stages.

The stages Y solve  Q·(Y − start)/h = Lᵢ Yᵢ + fᵢ,  where Q is the inverse of the rule's matrix. With the lower triangle
T of Q = T·U in its place, they follow one from another, each by a solve with a real shift. That is exact for the
stiffest modes and leaves a nilpotent error for the slowest, so GMRES needs few steps. What the elimination
leaves out, such as gains, is found in those same steps.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._base.errors import OutOfReach
from ..._base.types import Array
from ..._numerics.linalg.gmres import gmres
from ..._numerics.polynomials import legendre
from ..._problem.sides import RightSide
from ..._schemes.galerkin.operator import Galerkin, Operator
from ..._schemes.galerkin.resolvent import Resolvent, describe_method, seconds_to_solve

UNSOLVED_SHARE = 0.05  # GMRES stops at this share of the error allowed, summed in squares over all coefficients.
_ROUNDING = 1e-14  # or at this share of the solution
_MOST_STEPS = 40
_SOLVES_TO_FACTORISE = 8  # as measured, with the stencils


class StepTooLong(OutOfReach):
    """The stages of a step were not found, after so many `seconds` of work. A shorter step couples them less."""

    def __init__(self, seconds: float) -> None:
        super().__init__("the stages of a time step do not converge")
        self.seconds = seconds


class _Rule(NamedTuple):
    nodes: Array
    inverse: Array  # Q
    triangle: Array  # T
    to_coefficients: Array  # from the start and the stages to Legendre coefficients in time


@cache
def _rule(stages: int) -> _Rule:
    nodes = np.concatenate(([0.0], (special.roots_jacobi(stages - 1, 1, 0)[0] + 1) / 2, [1.0]))
    to_coefficients = np.linalg.inv(legendre.basis(nodes, stages + 1))
    inverse = (legendre.basis(nodes[1:], stages + 1) @ legendre.derivative(stages + 1) @ to_coefficients)[:, 1:]
    triangle = inverse.copy()
    for k in range(stages):  # Crout's elimination, by columns
        triangle[:, k + 1 :] -= np.outer(triangle[:, k], triangle[k, k + 1 :] / triangle[k, k])
    return _Rule(nodes[1:], inverse, np.tril(triangle), to_coefficients)


class RadauStepper:
    """`allowed` gives the error that is allowed for each size of the solution."""

    # The far tail of a solution needs many stages, as a Poisson tail needs many terms.
    degrees: tuple[int, ...] = (3, 7, 10, 13)
    first_level = 3

    def __init__(
        self, scheme: Galerkin, operator: Operator, side: RightSide, allowed: Callable[[Array], Array]
    ) -> None:
        self.scheme, self.operator, self.side, self.allowed = scheme, operator, side, allowed
        self.resolvent: Resolvent

    @property
    def method(self) -> str:
        return f"{describe_method(self.resolvent)}, with Radau time steps"

    def begin(self, start: Array, time: float, duration: float, level: int) -> Any:
        return RadauStep(self, start, time, duration)


class RadauStep:
    def __init__(self, stepper: RadauStepper, start: Array, time: float, duration: float) -> None:
        self._stepper, self._start, self._time, self._duration = stepper, start, time, duration
        self._paths: dict[int, Array] = {}
        self._solves = 0

    def path(self, level: int) -> Array:
        if level not in self._paths:
            self._paths[level] = self._collocated(_rule(self._stepper.degrees[level]))
        return self._paths[level]

    def end(self, level: int) -> Array:
        return self.path(level).sum(axis=-1, keepdims=True)

    def seconds(self) -> float:
        solves, self._solves = self._solves, 0
        return seconds_to_solve(self._stepper.resolvent, solves)

    def _collocated(self, rule: _Rule) -> Array:
        stepper, start, step = self._stepper, self._start, self._duration
        # The last stage is taken just inside the step, which may end where the terms jump.
        times = self._time + step * np.minimum(rule.nodes, 1 - 1e-12)
        operators = [stepper.scheme.at(stepper.operator, time) for time in times.tolist()]
        resolvents = [Resolvent(*each) for each in zip(operators, rule.triangle.diagonal() / step, strict=True)]
        self.resolvent = resolvents[-1]
        stepper.resolvent, self._solves = resolvents[-1], self._solves + _SOLVES_TO_FACTORISE * len(resolvents)
        lower, rest = rule.triangle / step, (rule.triangle - rule.inverse) / step

        def sweep(earlier: Array, sources: Array | float = 0.0, has_ends: bool = False) -> Array:
            sides, stages = rest @ earlier + sources, np.empty(earlier.shape)
            for i, resolvent in enumerate(resolvents):
                side = sides[i] - lower[i, :i] @ stages[:i]
                ends = stepper.side.ends_at(resolvent.operator.date) if has_ends else (0.0, 0.0)
                v, f = earlier[i].reshape(start.shape), side.reshape(start.shape)
                stages[i] = resolvent.improved(v, f, *ends).ravel()
                self._solves += resolvent.is_exact
            return stages

        sources = np.array([stepper.side.project(operator, []).ravel() for operator in operators])
        sources += np.outer(rule.inverse.sum(axis=1) / step, start)
        guess = self._guess(rule)
        first = sweep(guess, sources, has_ends=True)
        size = np.abs(first[-1].reshape(start.shape)).sum(axis=2, keepdims=True)
        below = np.maximum.accumulate(size.max(axis=0))  # Larger values further out leave no rounding here.
        scale = np.broadcast_to(UNSOLVED_SHARE * stepper.allowed(size) + _ROUNDING * below, start.shape).ravel()
        change, residual = gmres(lambda w: w - sweep(w * scale) / scale, (first - guess) / scale, 1.0, _MOST_STEPS)
        self.resolvent.steps = sum(resolvent.steps for resolvent in resolvents)
        if residual > 1 / UNSOLVED_SHARE:
            raise StepTooLong(self.seconds())
        values = np.vstack((start.ravel(), guess + change * scale))
        return (values.T @ rule.to_coefficients.T).reshape(*start.shape, -1)

    def _guess(self, rule: _Rule) -> Array:
        """From the best level so far."""
        path = self._paths[max(self._paths)] if self._paths else self._start[..., None]
        return legendre.basis(rule.nodes, path.shape[-1]) @ path.reshape(-1, path.shape[-1]).T
