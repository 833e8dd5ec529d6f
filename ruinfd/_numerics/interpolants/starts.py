"""A solution for every start of a factor, from those for its nodes."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..polynomials.gauss_rules import lagrange_weights
from .weighted import Rule, weighted

MARGIN = 1.5  # on the distance from a coarser solution, which is the error if that falls by 40% or more in a step


class Level(NamedTuple):
    """A curve or a surface for each of the factor's `nodes`."""

    nodes: Array
    functions: tuple[Any, ...]


class Starts(NamedTuple):
    """The finest of the `levels` comes first, and the others measure its error. A start lies above `lowest`.

    The factor mostly stays within the range `likely`.
    """

    levels: tuple[Level, ...]
    relative: float
    lowest: float
    likely: tuple[float, float]

    def mean(self, places: Array, masses: Array) -> Any:
        """Return the curve or the surface for a start at these places with these probabilities."""
        ends = np.cumsum([0, *(level.nodes.size for level in self.levels)])
        rows = np.zeros((len(self.levels), ends[-1]))
        for row, level, first in zip(rows, self.levels, ends, strict=False):
            row[first : first + level.nodes.size] = masses @ [lagrange_weights(level.nodes, each) for each in places]
        parts = tuple(function for level in self.levels for function in level.functions)
        return weighted([Rule(parts, rows[0], MARGIN * (rows[0] - rows[1:]))], self.relative)

    def given(self, start: float) -> Any:
        """Return the curve or the surface for one start."""
        return self.mean(np.array([start]), np.ones(1))
