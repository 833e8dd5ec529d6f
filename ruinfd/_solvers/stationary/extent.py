"""How far the grid of a stationary problem must reach, and how far its tolerance is promised."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import joined
from ..._problem.far_field import PLATEAU_OCTAVES, FarField, is_plateau
from ..._problem.sides import RightSide

# A solution that does not vanish far out is held to the tolerance for this many octaves beyond the problem's own
# lengths. With a loading of exactly zero, rounding shows a little sooner.
_PROMISED_OCTAVES = 27
# Rounding at the upper end is felt all the way down if the loading is negative or zero, so those grids end sooner.
_OUTFLOW_OCTAVES, _NO_DRIFT_OCTAVES = 34, 40
_UNFELT = 1e-24  # of the solution, collected in an octave: nothing, even after 1e10 visits


class Extent:
    """`sizes` is a guess at the solutions on the log grid. No grid goes beyond `farthest`."""

    def __init__(self, far: FarField, sides: Sequence[RightSide]) -> None:
        features, self._x = far.features, far.x
        source = functools.reduce(np.maximum, (np.abs(side.on_log_grid) for side in sides))
        self.sizes = far.sizes(far.discount, source, max(side.size for side in sides))
        self.cuts = joined(side.cuts for side in sides)
        own_lengths = max([features.scale, *features.breakpoints.tolist(), *self.cuts.tolist()])
        self.is_infinite = features.end == math.inf
        self.promised = own_lengths * 2.0**_PROMISED_OCTAVES
        self.farthest = min(far.x[-1], *(side.known_until for side in sides))
        self.is_plateau = self.is_infinite and is_plateau(self.sizes)
        self.flows_down = self.is_plateau and -far.drift[-1] * far.x[-1] > 1e6 * far.diffusion[-1]
        if self.is_plateau:
            octaves = _OUTFLOW_OCTAVES if self.flows_down else PLATEAU_OCTAVES if far.drift[-1] else _NO_DRIFT_OCTAVES
            self.farthest = min(self.farthest, own_lengths * 2.0**octaves)
        # If ruin is certain and nothing is collected far out, a surplus there may as well be held back.
        self.returns = self.is_plateau and not features.problem.killing and bool(far.certain_ruin())
        if self.returns:
            with np.errstate(over="ignore"):
                collected = (source / np.maximum(far.leaving(0.0), 1e-300))[far.x >= self.farthest / 16]
            self.returns = bool(collected.max() < _UNFELT * min(side.size for side in sides))

    def enough(self, atol: float) -> float:
        """Where the solutions are expected to be negligible, with two octaves to show that they are."""
        negligible = self._x[self.sizes < atol / 20]
        return min(4 * negligible[0], self.farthest) if negligible.size and self.is_infinite else self.farthest

    def size_at(self, x: float) -> float:
        return float(self.sizes[self._x.searchsorted(0.99 * x)])
