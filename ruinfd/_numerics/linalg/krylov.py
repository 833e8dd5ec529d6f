"""One long time step of  y′ = L y + r,  y(0) = 0,  from solves with a single real shift s.

With R = (s − L)⁻¹ and w = R r, the equation reads  R y′ + (1 − sR) y = w.  Arnoldi's method replaces R by a small
Hessenberg matrix H, whatever the stiffness of L, and Radau collocation solves the small equation as one polynomial in
time. The usual matrix exponential would need H⁻¹, and overflows whenever a Ritz value strays to the left of 0.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy
from scipy import special

from ..._base.types import Array
from ..compiled import kernel
from ..polynomials import legendre
from .gmres import orthogonalise

_INVARIANT = 1e-15  # A new direction this short is rounding: the space holds the solution.
_SUBSTEPS = 8  # With ten stages each, they leave 1e-14 of a stiff mode.


class Krylov:
    """The space spanned by w, R w, R² w, …, which grows on demand up to the dimension `most`.

    Its basis is orthogonal after multiplication by the `weights`.
    """

    def __init__(self, resolve: Callable[[Array], Array], w: Array, most: int, weights: Array | None = None) -> None:
        self.resolve, self.shape, self._weights = resolve, w.shape, weights
        if weights is not None:
            self.resolve, w = lambda v: resolve(v / weights) * weights, w * weights
        self.basis, self.hessenberg = np.empty((most + 1, w.size)), np.zeros((most + 1, most))
        self.length = float(np.linalg.norm(w))
        self.basis[0] = w.ravel() / (self.length or 1.0)
        self.size, self.is_invariant = 0, False

    def _grow(self, size: int) -> None:
        while self.size < size and not self.is_invariant:
            k = self.size
            w = self.resolve(self.basis[k].reshape(self.shape)).ravel()
            self.hessenberg[: k + 1, k], length = orthogonalise(self.basis[: k + 1], w)
            self.hessenberg[k + 1, k] = length
            self.size += 1
            self.is_invariant = not length > _INVARIANT * abs(self.hessenberg[0, 0])
            if not self.is_invariant:
                np.divide(w, length, out=self.basis[k + 1])

    def evolve(self, shift: float, duration: float, size: int, stages: int) -> Array:
        """y on [0, duration], as Legendre coefficients in time along a new last axis."""
        if self.length == 0:
            return np.zeros((*self.shape, stages + 1))
        self._grow(size)
        size = min(size, self.size)
        triangle, load, to_coefficients = _radau(stages)
        amounts = _collocate(self.hessenberg[:size, :size] / duration, shift * duration, triangle, load, _first(size))
        path = (amounts.T @ to_coefficients).real * self.length
        y = (self.basis[:size].T @ path).reshape(*self.shape, stages + 1)
        return y if self._weights is None else y / self._weights[..., None]

    def advance(self, shift: float, duration: float, size: int) -> Array:
        """y at `duration` alone.

        One polynomial leaves up to 1/(2e·stages) of a stiff mode that it does not resolve. Several in a row multiply
        that, so the small equation is taken in substeps.
        """
        if self.length == 0:
            return np.zeros(self.shape)
        self._grow(size)
        triangle, load, to_coefficients = _radau(4 + size // 4)  # so that two sizes differ here too
        size, substep = min(size, self.size), duration / _SUBSTEPS
        hessenberg, y = self.hessenberg[:size, :size], np.zeros(size)
        scaled, to_end = hessenberg / substep, to_coefficients.sum(axis=1)
        for _ in range(_SUBSTEPS):
            residual = _first(size) - y + shift * (hessenberg @ y)
            y = y + (to_end @ _collocate(scaled, shift * substep, triangle, load, residual)).real
        change = (self.length * y @ self.basis[:size]).reshape(self.shape)
        return change if self._weights is None else change / self._weights


@cache
def _first(size: int) -> Array:
    return np.eye(size)[0].copy()


@cache
def _radau(stages: int) -> tuple[Array, Array, Array]:
    """For the Radau IIA rule (A, c), with Aᵀ = Q T Q* in Schur form: T, c Q, and the map from Y Q to coefficients."""
    inner = special.roots_jacobi(stages - 1, 1, 0)[0] if stages > 1 else np.empty(0)
    nodes = np.concatenate(([0.0], (inner + 1) / 2, [1.0]))
    to_coefficients = np.linalg.inv(legendre.basis(nodes, stages + 1).T)[1:]
    slopes = to_coefficients @ legendre.derivative(stages + 1).T @ legendre.basis(nodes[1:], stages + 1).T
    triangle, unitary = scipy.linalg.schur(np.linalg.inv(slopes), output="complex")
    return np.ascontiguousarray(triangle), nodes[1:] @ unitary, unitary.conj().T @ to_coefficients


@kernel
def _collocate(hessenberg: Array, shift: float, triangle: Array, load: Array, right_side: Array) -> Array:
    """Zᵀ in  H Z + (1 − sH) Z T = right_side ⊗ load,  column by column, each by elimination on a Hessenberg matrix."""
    size, stages = hessenberg.shape[0], load.size
    z = np.zeros((stages, size), np.complex128)
    matrix, earlier = np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    for k in range(stages):
        for i in range(size):
            earlier[i] = 0.0
        for j in range(k):
            for i in range(size):
                earlier[i] += z[j, i] * triangle[j, k]
        weight = 1.0 - shift * triangle[k, k]
        for i in range(size):
            total = 0.0j
            for j in range(max(0, i - 1), size):
                total += hessenberg[i, j] * earlier[j]
                matrix[i, j] = hessenberg[i, j] * weight
            matrix[i, i] += triangle[k, k]
            z[k, i] = shift * total - earlier[i] + right_side[i] * load[k]
        for i in range(size - 1):
            above, below = matrix[i, i], matrix[i + 1, i]
            if abs(below.real) + abs(below.imag) > abs(above.real) + abs(above.imag):
                for j in range(i, size):
                    matrix[i, j], matrix[i + 1, j] = matrix[i + 1, j], matrix[i, j]
                z[k, i], z[k, i + 1] = z[k, i + 1], z[k, i]
            factor = matrix[i + 1, i] / matrix[i, i]
            for j in range(i + 1, size):
                matrix[i + 1, j] -= factor * matrix[i, j]
            z[k, i + 1] -= factor * z[k, i]
        for i in range(size - 1, -1, -1):
            total = z[k, i]
            for j in range(i + 1, size):
                total -= matrix[i, j] * z[k, j]
            z[k, i] = total / matrix[i, i]
    return z
