"""The error of a solution on moving nodes, from its distance to one with twice the step and twice the spacing.

The method is of second order at least, so that distance is three times the error or more. Where the solution jumps,
its place is what is known: the height is left open within a zone around the jump, and the tolerance holds outside.
"""

from typing import NamedTuple

import numpy as np

from ...._base.types import Array, Mask
from ...._numerics.interpolants.arcs import Arcs
from ...._numerics.interpolants.paths import Errors
from ...._numerics.interpolants.piecewise import cell_of
from ...._numerics.polynomials.panels import octaves
from ...._problem.tolerance import Tolerance
from ...solution import Verdict
from . import placing
from .stepping import MovingNodes, State

_BINS_PER_OCTAVE = (
    4  # The two solutions cross here and there, so each bin takes the worst of itself and its neighbours.
)
_UNSEEN = 2.0  # allowed bends: a cliff that was blurred while it was lower than that leaves no trace in either solution
_WITH_JUMPS = 1.6  # Beside a jump the grids for the claims are of first order, and the distance is just the error.
_ZONE = 8  # times the narrowest cell: how far a zone reaches on each side of a jump


class Zones(NamedTuple):
    """Stretches in order, which do not overlap."""

    starts: Array
    ends: Array

    @classmethod
    def around(cls, nodes: MovingNodes, state: State) -> "Zones":
        """The zones around the jumps."""
        x = state.x
        narrowest = nodes.narrowest * np.maximum(x[1:], nodes.length)
        cells = nodes.jump_cells(state)
        starts, ends = x[cells] - _ZONE * narrowest[cells], x[cells + 1] + _ZONE * narrowest[cells]
        is_apart = starts[1:] > ends[:-1]
        return cls(starts[np.append(True, is_apart)[: cells.size]], ends[np.append(is_apart, True)[: cells.size]])

    def hold(self, x: Array) -> Mask:
        return self.starts.searchsorted(x, side="right") > self.ends.searchsorted(x)


def errors_of(
    nodes: MovingNodes,
    state: State,
    others: list[tuple[Array, Array]],
    tolerance: Tolerance,
    truncation: float,
    known_until: float,
) -> tuple[Errors, Verdict]:
    """The errors of a `state`, given the values of `others` at their nodes, and the effect of the upper end.

    They are infinite from the first edge beyond the x `known_until` on.
    """
    x, size, zones = state.x, np.abs(state.values), Zones.around(nodes, state)
    solution, top = Arcs.through(x, state.values), float(x[-1])
    edges = octaves(nodes.length, top + nodes.length, _BINS_PER_OCTAVE)[1:] - nodes.length
    edges[-1] = top

    def worst(at: Array, errors: Array, sizes: Array) -> Array:
        """For each bin, the bounds of `Errors`. A large solution beside a small one needs both."""
        bins, errors = np.zeros((2, edges.size + 1)), errors * ~zones.hold(at)
        np.maximum.at(bins[0], cell_of(edges, at) + 1, errors / (1 + tolerance.relative * sizes))
        np.maximum.at(bins[1], cell_of(edges, at) + 1, errors)
        return np.maximum(bins[:, 1:-1], np.maximum(bins[:, 2:], bins[:, :-2]))

    bounds = worst((x[1:] + x[:-1]) / 2, placing.bends(x, state.values), np.minimum(size[1:], size[:-1]))
    bounds += worst(x, _UNSEEN * nodes.bend.allowed(size), size) + truncation
    for at, values in others:
        own = solution(at)
        bounds += worst(at, np.abs(values - own), np.abs(own)) * (_WITH_JUMPS if zones.starts.size else 1.0)
    if (known := int(edges.searchsorted(known_until))) < edges.size - 1:
        edges, bounds = np.append(edges[: known + 1], top), np.hstack((bounds[:, :known], np.full((2, 1), np.inf)))
    cell = int(bounds[0, :known].argmax())
    verdict = Verdict(float(bounds[0, cell] / tolerance.floor), float(bounds[1, cell]), float(edges[cell + 1]))
    return _with_zones(Errors(edges, bounds), zones, state), verdict


def _with_zones(errors: Errors, zones: Zones, state: State) -> Errors:
    """The errors with the solution's whole change across each zone added there."""
    if not zones.starts.size:
        return errors
    starts, ends = (np.clip(each, 0.0, state.x[-1]) for each in zones)
    change = np.append(0.0, np.abs(np.diff(state.values)).cumsum())
    heights = np.interp(ends, state.x, change) - np.interp(starts, state.x, change)
    edges = np.unique(np.concatenate((errors.edges, starts, ends)))
    middles = (edges[1:] + edges[:-1]) / 2
    open_height = heights[np.maximum(starts.searchsorted(middles) - 1, 0)] * zones.hold(middles)
    return Errors(edges, errors.bounds[:, cell_of(errors.edges, middles)] + open_height)
