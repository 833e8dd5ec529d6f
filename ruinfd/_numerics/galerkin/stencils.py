"""Difference stencils for the local part  D(x) v″ + μ(x) v′.

Each cell has `order` nodes and differentiates by the polynomial through them: a summation-by-parts difference formula.
Cells are joined as in the local discontinuous Galerkin method. The first difference takes its last value from the
cell on the right, the second its first slope from the cell on the left, and the drift looks to the side it moves to.
So a cell sees its right neighbour through one number only, t, that neighbour's value at their common edge.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..compiled import kernel_in_place
from ..polynomials import legendre
from .mesh import Mesh

# Gauss nodes beyond the order, with which the stencils are exact for μ and D of degree up to 14.
_SPARE_NODES = 6


class Stencils(NamedTuple):
    """With d = v − t on each cell, the local part on cell i is  own[i] @ d[i] + lift · (before[i] @ d[i − 1]).

    Acting on differences, it gives exactly zero for a constant however small the cells are.
    """

    own: Array  # (cells, p, p)
    before: Array  # (cells, p)
    lift: Array  # (p,): a unit mass at the left end of the unit cell

    def __call__(self, v: Array, beyond: float) -> Array:
        out = np.empty(v.shape)
        _apply(self.own, self.before, self.lift, v, float(beyond), out)
        return out


@kernel_in_place
def _apply(own: Array, before: Array, lift: Array, v: Array, beyond: float, out: Array) -> None:
    cells, order, inflow = v.shape[0], v.shape[1], 0.0
    for i in range(cells):
        t = beyond if i + 1 == cells else 0.0
        for n in range(order if i + 1 < cells else 0):
            t += -v[i + 1, n] if n % 2 else v[i + 1, n]
        step = v[i, 0] - t
        for m in range(order):
            total = 0.0
            for n in range(1, order):
                total += own[i, m, n] * v[i, n]
            out[i, m] = total + own[i, m, 0] * step + lift[m] * inflow
        inflow = 0.0
        for n in range(order if i + 1 < cells else 0):
            inflow += before[i + 1, n] * (v[i, n] if n else step)


@cache
def coefficient_points(order: int) -> Array:
    """Where in a cell the coefficients are needed: Gauss nodes, then just inside the two ends."""
    return np.append(legendre.gauss(order + _SPARE_NODES)[0], [0.0, 1.0])


@cache
def upwind_slope(order: int) -> Array:
    """From v − t on a unit cell to its slope, in which the step up to t is a mass at the right end."""
    return legendre.derivative(order) - (2.0 * np.arange(order) + 1)[:, None]


@cache
def _unit_stencils(order: int, points: int) -> tuple[Array, Array, Array, Array]:
    """Maps from μ and from D at `coefficient_points` to the stencil of a unit cell; the end slope; the lift."""
    nodes, weights = legendre.gauss(points - 2)
    norms = 2.0 * np.arange(order) + 1
    basis, derivative, left = legendre.basis(nodes, order), legendre.derivative(order), legendre.left_end(order)
    test, lift = basis * weights[:, None] * norms, norms * left
    slope = upwind_slope(order)
    drift, diffusion = np.zeros((2, nodes.size + 2, order, order))
    drift[:-2], drift[-1] = test[:, :, None] * (basis @ derivative)[:, None, :], slope - derivative
    diffusion[:-2] = test[:, :, None] * (basis @ derivative @ slope)[:, None, :]
    diffusion[-2] = np.outer(lift, left @ slope)
    return drift.reshape(nodes.size + 2, -1), diffusion.reshape(nodes.size + 2, -1), slope.sum(axis=0), lift


def build_stencils(mesh: Mesh, drift: Array, diffusion: Array, order: int) -> Stencils:
    """`drift` and `diffusion` are μ and D at `coefficient_points` of each cell, for this order or a higher one."""
    for_drift, for_diffusion, end_slope, lift = _unit_stencils(order, drift.shape[1])
    width = mesh.width[:, None]
    speed = drift / width
    speed[:, -1] = np.maximum(speed[:, -1], 0.0)
    own = speed @ for_drift
    before = np.maximum(-speed[:, -2:-1], 0.0).repeat(order, axis=1)
    if diffusion.any():
        own += (diffusion / width / width) @ for_diffusion
        before[1:] -= diffusion[1:, -2:-1] / width[1:] / width[:-1] * end_slope
    return Stencils(own.reshape(-1, order, order), before, lift)
