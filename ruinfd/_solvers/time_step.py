"""One step of  ∂ψ/∂t = L ψ + λF̄  on one mesh, and the measures of its error."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._numerics.galerkin.mesh import Mesh
from .._numerics.linalg.krylov import Krylov
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import Panels
from .._numerics.polynomials.projection import Profile
from .equation import Operator
from .refinement import SAFETY, Tolerance, smallest_size

# The dimensions of the Krylov space, which are also the degrees in time. Each is measured by the one before it.
SIZES = (4, 6, 9, 13, 18, 25, 34, 46)


class State(NamedTuple):
    """ψ at one time: 1 before `origin`, then Legendre coefficients on a mesh that starts there."""

    origin: float
    mesh: Mesh
    coefficients: Array

    def profile(self, origin: float) -> Profile:
        edges = self.mesh.edges - (origin - self.origin)
        return Profile(Panels(edges[:-1], edges[1:], self.coefficients))

    def on(self, origin: float, mesh: Mesh) -> Array:
        if origin == self.origin and np.array_equal(mesh.edges, self.mesh.edges):
            return self.coefficients
        return self.profile(origin).project(mesh.left, mesh.width, self.coefficients.shape[1])


class Step:
    """From the coefficients `start` on, for the time `duration`. The shift suits a space of about `size` vectors."""

    def __init__(self, operator: Operator, start: Array, duration: float, size: int) -> None:
        self.start, self.duration, self.shift = start, duration, 0.7 * size / duration
        self.resolvent = resolvent = operator.resolvent(self.shift)

        def resolve(right_side: Array, creeping: float = 0.0) -> Array:
            return resolvent.solve(right_side, operator.boundary_value(resolvent, right_side, creeping))

        change = resolve(operator.rate * operator.jumps.kernel + self.shift * start, 1.0) - start
        self.krylov = Krylov(resolve, change, SIZES[-1])

    def solution(self, size: int, stages: int | None = None) -> Array:
        """Coefficients, shape (cells, order, terms in time)."""
        solution = self.krylov.evolve(self.shift, self.duration, size, stages or size)
        solution[:, :, 0] += self.start
        return solution


def samples(solution: Array, in_space: int, in_time: int) -> Array:
    """Values at Lobatto points, shape (cells, in_space, in_time)."""
    cells, order, terms = solution.shape
    at_times = (solution.reshape(-1, terms) @ legendre.sampler(terms, in_time)).reshape(cells, order, in_time)
    return legendre.sampler(order, in_space).T @ at_times


def difference(high: Array, low: Array) -> Array:
    result = high.copy()
    result[:, : low.shape[1], : low.shape[2]] -= low
    return result


class Yardstick:
    """Measures errors on each cell in units of the tolerance for `solution`."""

    def __init__(self, solution: Array, tolerance: Tolerance) -> None:
        self.solution, self.tolerance = solution, tolerance
        sizes = np.abs(samples(solution, 5, 9)).reshape(len(solution), -1)
        self.least, self.most = tolerance.allowed(sizes.min(axis=1)), sizes.max(axis=1)

    def __call__(self, change: Array) -> Array:
        # The sum of the coefficients is a bound. Where that is not small, look closely enough to find a kink's peak.
        errors = SAFETY * np.abs(change).reshape(len(change), -1).sum(axis=1) / self.least
        doubtful = np.flatnonzero(errors > 0.05)
        if doubtful.size:
            counts = 2 * change.shape[1] + 1, 3 * change.shape[2] // 2 + 2
            measured = np.abs(samples(change[doubtful], *counts))
            measured /= self.tolerance.allowed(np.abs(samples(self.solution[doubtful], *counts)))
            errors[doubtful] = SAFETY * measured.reshape(doubtful.size, -1).max(axis=1)
        return np.fmin(errors, 1e30)

    def roughness(self, order: int) -> Array:
        """The size of the terms in x that `order` lacks."""
        at_times = (self.solution @ legendre.sampler(self.solution.shape[2], 9)).transpose(0, 2, 1)
        lacking = SAFETY * np.abs(at_times[..., order:]).sum(axis=2)
        return (lacking / self.tolerance.allowed(smallest_size(at_times))).max(axis=1)
