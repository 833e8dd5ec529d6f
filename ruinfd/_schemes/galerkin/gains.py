"""Upward jumps on a mesh."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._base.types import Array
from ..._numerics.galerkin.convolution import Assembly, Convolution
from ..._numerics.galerkin.lags import mean_lags
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.galerkin.translation import increment
from ..._numerics.galerkin.transposed import Transposed
from ..._numerics.galerkin.weights import PairWeights
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.projection import Profile
from ..._problem.terms import Gains
from .terms import GalerkinTerm

_SMOOTH = 0.08  # A law is smooth if each panel of its table is at least this share of its distance from 0,
_MATTERS = 1e-10  # wherever its survival function is above this, and beyond a thousandth of a typical size.
_OCTAVES, _MOST_STRETCH = 10, 8.0  # A tail beyond these is too far out for one exponential to stand for it too.
_MOST_THOROUGH = 200  # cells, whose pairs take half a second to weigh


def gain_terms(
    term: Gains, weights: PairWeights, mesh: Mesh, orders: Sequence[int], is_paid: bool, is_thorough: bool
) -> list[GalerkinTerm]:
    """At each order. If the part of a gain beyond the upper end `is_paid`, its mean is needed too.

    If the caller `is_thorough` and the mesh is small, or if the law is rough, every pair of cells is weighed.
    """
    survival, rate = weights.profile, term.rate
    is_thorough &= mesh.size <= _MOST_THOROUGH
    if not (is_thorough or term.law.knots.size) and _is_smooth(survival, term.law.scale):
        assembly = Assembly(mesh, weights)
        forms = [_scaled(Transposed(Convolution(assembly, order)), -rate) for order in orders]
        work = (mesh.size * mean_lags(mesh, assembly.tree, assembly.lags), 0)
    else:
        blocks = increment(mesh, weights, 1)
        forms = [_scaled(blocks.of_order(order).__call__, rate) for order in orders]
        work = (blocks.target.size, blocks.target.size)
    # Seen from the upper end the cells are mirrored, which turns the sign of odd polynomials.
    distance, highest = np.maximum(mesh.upper - mesh.edges[1:], 0.0), max(orders)
    beyond = rate * survival.project(distance, mesh.width, highest + 1) * legendre.left_end(highest + 1)
    excess = _mean_excess(term, survival, mesh, beyond) if is_paid else 0 * beyond
    stretch = _stretch(term, survival)
    mean = stretch * _felt_mean(term, survival, mesh)
    return [
        GalerkinTerm(form, rate / stretch, beyond[:, :order], excess[:, :order], mean, *work)
        for form, order in zip(forms, orders, strict=True)
    ]


def _scaled(operator: Callable[[Array], Array], factor: float) -> Callable[[Array], Array]:
    return lambda v: factor * operator(v)


def _is_smooth(survival: Profile, scale: float) -> bool:
    left, right, coefficients = survival.panels
    is_narrow = (right - left < _SMOOTH * left) & (coefficients[:, 0] > _MATTERS) & (left > 1e-3 * scale)
    return not (survival.steps.any() or is_narrow.any())


def _mean_excess(term: Gains, survival: Profile, mesh: Mesh, beyond: Array) -> Array:
    """rate·E(x + X − upper)⁺, whose slope is `beyond`."""
    if term.law.mean() == math.inf:
        raise ValueError("the expectation is infinite, since the gains that are paid out have an infinite mean")
    within = float(survival.project(np.zeros(1), np.array([mesh.upper]), 1)[0, 0]) * mesh.upper
    excess = np.polynomial.legendre.legint(beyond, lbnd=-1, axis=1) * mesh.width[:, None] / 2
    rises = beyond[:, 0] * mesh.width
    excess[:, 0] += term.rate * max(term.law.mean() - within, 0.0) + rises.cumsum() - rises
    return np.asarray(excess)


def _stretch(term: Gains, survival: Profile) -> float:
    """Exponential gains that are so much larger and rarer add the same drift and the same variance."""
    if term.law.mean() == math.inf:
        return 1.0
    edges = term.law.mean() * np.append(0.0, 2.0 ** np.arange(_OCTAVES))
    left, width = edges[:-1], np.diff(edges)
    level, slope = survival.project(left, width, 2).T
    half_square = width @ (level * (left + width / 2) + slope * width / 6)  # ∫ x·P(X > x) dx
    return float(np.clip(half_square / term.law.mean() ** 2, 0.5, _MOST_STRETCH))


def _felt_mean(term: Gains, survival: Profile, mesh: Mesh) -> Array:
    """On each cell. An infinite mean is cut where a gain would take the surplus far from the cell."""
    if term.law.mean() < math.inf:
        return np.full(mesh.size, term.law.mean())
    reach = np.maximum(mesh.edges[1:], term.law.scale)
    return survival.project(0 * reach, reach, 1)[:, 0] * reach
