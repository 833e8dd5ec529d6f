"""GMRES without restarts, and the orthogonalisation that it shares with Arnoldi's method."""

from collections.abc import Callable

import numpy as np
import scipy

from ..._base.types import Array
from ..compiled import kernel


def gmres(operator: Callable[[Array], Array], right_side: Array, atol: float, steps: int) -> tuple[Array, float]:
    """The solution and its residual's norm.

    SciPy's `gmres` takes several times longer over a step than these operators do, and keeps the residual to itself.
    """
    residual = float(np.linalg.norm(right_side))
    if not residual > atol:
        return right_side, residual
    basis = np.empty((steps + 1, right_side.size))
    basis[0] = right_side.ravel() / residual
    triangle, rotations, target = np.zeros((steps, steps)), np.eye(steps + 1), residual
    for step in range(steps):
        w = operator(basis[step].reshape(right_side.shape)).ravel()
        column, length = orthogonalise(basis[: step + 1], w)
        column = rotations[: step + 1, : step + 1] @ column
        diagonal = np.hypot(column[step], length)
        cosine, sine = column[step] / diagonal, length / diagonal
        rotations[step : step + 2] = np.array([[cosine, sine], [-sine, cosine]]) @ rotations[step : step + 2]
        triangle[:step, step], triangle[step, step] = column[:step], diagonal
        residual = float(abs(rotations[step + 1, 0]) * target)
        if not residual > atol:
            break
        basis[step + 1] = w / length
    size = step + 1
    amounts = scipy.linalg.solve_triangular(triangle[:size, :size], rotations[:size, 0] * target, check_finite=False)
    return (amounts @ basis[:size]).reshape(right_side.shape), residual


@kernel
def orthogonalise(basis: Array, w: Array) -> tuple[Array, float]:
    """Take the rows of `basis` out of `w`, in place, by Gram–Schmidt done twice. Gives their amounts and |w|."""
    amounts = np.zeros(basis.shape[0])
    for k in range(2 * basis.shape[0]):
        row, amount = k % basis.shape[0], 0.0
        for i in range(w.size):
            amount += basis[row, i] * w[i]
        for i in range(w.size):
            w[i] -= amount * basis[row, i]
        amounts[row] += amount
    square = 0.0
    for i in range(w.size):
        square += w[i] * w[i]
    return amounts, square**0.5
