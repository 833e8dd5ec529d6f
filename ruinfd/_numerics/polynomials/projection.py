"""Exact Legendre coefficients, on any cells, of a function made of polynomial panels and steps."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..compiled import inline_in_place, kernel
from . import legendre
from .panels import NO_PANELS, Panels

# More than the terms of any projection by the solvers, which is twice their highest order.
_STAND_INS = 30
# Below this many steps, a group would be hardly larger than its stand-ins.
_MANY_STEPS = 1000
_BATCH = 128  # steps that go through the recurrence together, so that it vectorises


class _Groups(NamedTuple):
    """Every `size` steps in a row as `_STAND_INS` others, whose sums against polynomials of lower degree are equal.

    A wide cell then costs about the square root of the number of steps in it.
    """

    size: int
    steps: Array
    heights: Array

    @classmethod
    def of(cls, steps: Array, heights: Array) -> "_Groups":
        size = math.isqrt(_STAND_INS * steps.size // 2)
        nodes, weights = legendre.gauss(_STAND_INS)
        to_heights = (2 * np.arange(_STAND_INS) + 1)[:, None] * legendre.to_values(_STAND_INS) * weights
        places, masses = [], []
        for start in range(0, steps.size - size + 1, size):
            group, mass = steps[start : start + size], heights[start : start + size]
            width = group[-1] - group[0]
            places.append(group[0] + width * nodes)
            masses.append(mass @ legendre.basis((group - group[0]) / width, _STAND_INS) @ to_heights)
        return cls(size, np.concatenate(places), np.concatenate(masses))


class Profile(NamedTuple):
    """f(x) = panels(x) + the sum of `heights` over the `steps` that lie beyond x. Steps are sorted."""

    panels: Panels = NO_PANELS
    steps: Array = np.empty(0)
    heights: Array = np.empty(0)
    beyond: Array = np.zeros(1)  # beyond[j] = heights[j:].sum()
    groups: _Groups | None = None

    @classmethod
    def of(cls, panels: Panels, steps: Array, heights: Array) -> "Profile":
        if not steps.size:
            return cls(panels)
        # Extended precision, where the platform has it, keeps the sum of a million heights exact to rounding.
        beyond = np.append(np.cumsum(heights[::-1], dtype=np.longdouble)[::-1].astype(float), 0.0)
        return cls(panels, steps, heights, beyond, _Groups.of(steps, heights) if steps.size > _MANY_STEPS else None)

    def __call__(self, x: Array) -> Array:
        if not self.steps.size:
            return self.panels(x)
        return self.panels(x) + self.beyond[self.steps.searchsorted(x, side="right")]

    @property
    def end(self) -> float:
        """The function is zero from here on."""
        return max(self.panels.right.max(initial=0.0), self.steps[-1] if self.steps.size else 0.0)

    def project(self, left: Array, width: Array, terms: int) -> Array:
        """Coefficients, shape (cells, terms), on the cells [left, left + width], which may come in any order."""
        out = np.zeros((left.size, terms))
        if self.panels.left.size:
            # With the panels sorted by their left ends, those that can meet a cell are a run.
            first = np.maximum.accumulate(self.panels.right).searchsorted(left, side="right")
            last = self.panels.left.searchsorted(left + width, side="right")
            rule = _rule(terms, self.panels.coefficients.shape[1])
            _add_panels(*self.panels, first, last, left, width, *rule, out)
        if self.steps.size:
            first, last = self.steps.searchsorted(left, side="right"), self.steps.searchsorted(left + width)
            last = np.maximum(first, last)
            out[:, 0] += self.beyond[last]
            if self.groups and terms < _STAND_INS:
                size, stand_ins, heights = self.groups
                low = -(-first // size)
                high = np.maximum(low, last // size)
                _add_steps(stand_ins, heights, low * _STAND_INS, high * _STAND_INS, left, width, out)
                _add_steps(self.steps, self.heights, high * size, last, left, width, out)
                last = np.minimum(last, low * size)
            _add_steps(self.steps, self.heights, first, last, left, width, out)
        return out


@cache
def _rule(terms: int, panel_terms: int) -> tuple[Array, Array]:
    return legendre.gauss((terms + panel_terms) // 2)


@inline_in_place
def _weighted_sum(weights: Array, table: Array, row: int) -> float:
    total = 0.0
    for q in range(weights.size):
        total += weights[q] * table[row, q]
    return total


@kernel
def _add_panels(
    panel_left: Array,
    panel_right: Array,
    coefficients: Array,
    first: Indices,
    last: Indices,
    left: Array,
    width: Array,
    nodes: Array,
    weights: Array,
    out: Array,
) -> None:
    points, values = np.empty(nodes.size), np.empty(nodes.size)
    panel_basis, cell_basis = np.empty((coefficients.shape[1], nodes.size)), np.empty((out.shape[1], nodes.size))
    for i in range(left.size):
        for j in range(first[i], last[i]):
            # Measured from the cell's own end, so that a cell far narrower than its position keeps its digits.
            start, end = max(0.0, panel_left[j] - left[i]), min(width[i], panel_right[j] - left[i])
            if end <= start:
                continue
            offset, panel_width = max(0.0, left[i] - panel_left[j]), panel_right[j] - panel_left[j]
            for q in range(nodes.size):
                points[q] = (offset + (end - start) * nodes[q]) / panel_width
                values[q] = 0.0
            legendre.fill_basis(points, panel_basis)
            for k in range(coefficients.shape[1]):
                for q in range(nodes.size):
                    values[q] += coefficients[j, k] * panel_basis[k, q]
            for q in range(nodes.size):
                points[q] = (start + (end - start) * nodes[q]) / width[i]
                values[q] *= weights[q] * ((end - start) / width[i])
            legendre.fill_basis(points, cell_basis)
            for k in range(out.shape[1]):
                out[i, k] += (2 * k + 1) * _weighted_sum(values, cell_basis, k)


@kernel
def _add_steps(
    steps: Array, heights: Array, first: Indices, last: Indices, left: Array, width: Array, out: Array
) -> None:
    # (2k + 1) ∫₀^ξ P_k = (P_(k+1) − P_(k−1)) / 2 = −(2k + 1) ξ(1 − ξ) P_k′ / (k(k + 1)). The last form keeps its
    # digits for a step next to an end of the cell; P_k′ / 2 obeys the Gegenbauer recurrence.
    z, weight, previous, current = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for i in range(left.size):
        for start in range(first[i], last[i], _BATCH):
            count, total = min(_BATCH, last[i] - start), 0.0
            for j in range(count):
                point, height = (steps[start + j] - left[i]) / width[i], heights[start + j]
                total += height * point
                z[j], weight[j] = 2.0 * point - 1.0, 2.0 * height * point * (1.0 - point)
                previous[j], current[j] = 0.0, 1.0
            out[i, 0] += total
            for k in range(1, out.shape[1]):
                rising, falling, total = (2 * k + 1.0) / k, (k + 1.0) / k, 0.0
                for j in range(count):
                    value = current[j]
                    total += weight[j] * value
                    current[j], previous[j] = rising * z[j] * value - falling * previous[j], value
                out[i, k] -= total * rising / (k + 1.0)
