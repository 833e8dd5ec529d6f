"""A first guess at the cells and the steps that a travelling front needs.

Where the net drift −c(x) is negative, it ruins all that start below a front x(t), with x′ = c. Seen from afar the
surplus is a diffusion, so that front has the width σ, with σ² = c²·∫ 2D/c³ dx. That may be a small share of its way.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._problem.far_field import FarField
from ..._problem.problem import Times

# In widths, as measured at ten digits: the widest cell, the way in one step, and how far the foot runs ahead.
_CELL, _STEP, _FOOT = 1.0, 3.3, 7.0
_SHARPEST = 0.3  # of a cell: the width of the steepest front that it holds
_FADED = 20.0  # After so many jumps are expected, the paths without one no longer count.
_LONGEST_WAY = 400  # in widths, which takes some ten seconds. A steeper front is left to refinement.
# A way of so many widths takes two seconds, and with gains one that is so many times shorter.
_QUICK_WAY, _FOR_GAINS = 150.0, 4.0
_MOST_EASE, _STEP_POWER = 2.0, 0.6  # Cells of 2 widths and steps of 5 leave eight digits, and steps of 7 only five.
_SPACING, _NEAREST = 0.1, 9.0  # of the points on its way, in log(x/(x* − x)), where x* is the place at which it stops
_NEAREST_FRONT = 1e-6  # in scales
_BLOCKS_ONLY = 1e3  # the bias towards finer blocks: a front passes through all their cells


class Front(NamedTuple):
    """At some rising times, its place and its width. For the time `sharp`, it also holds a jump."""

    times: Array
    places: Array
    widths: Array
    sharp: float
    ease: float  # the factor by which cells are wider than ten digits need

    @classmethod
    def of(cls, far: FarField, times: Times, may_ease: bool = False) -> "Front | None":
        """Return the front that leaves the ruin level, if one does. If it `may_ease`, a long one gets fewer digits."""
        speed = -far.drift
        if not speed[0] > 0 or times.runs_below < math.inf:
            return None
        k = int(np.argmin(speed > 0))
        end = far.x[k - 1] + (far.x[k] - far.x[k - 1]) * speed[k - 1] / (speed[k - 1] - speed[k]) if k else far.x[-1]
        x = end * special.expit(np.arange(math.log(far.x[0] / end) - 1, _NEAREST, _SPACING))
        way, speed = np.diff(x, prepend=0.0), np.interp(x, far.x, speed)
        with np.errstate(all="ignore"):
            t = (way / speed).cumsum()
            widths = speed * np.sqrt((2 * np.interp(x, far.x, far.diffusion) * way / speed**3).cumsum())
        count = int(t.searchsorted(times.horizon)) + 1
        t, x, widths = t[:count], x[:count], np.nan_to_num(widths[:count], nan=np.inf)
        if x[-1] < _NEAREST_FRONT * far.features.scale:  # The drift vanishes at the ruin level.
            return None
        features = far.features  # Without variance, the paths that have not jumped yet all arrive together.
        has_jump = ((features.drift[:, 0] < 0) & ~features.diffusion.any(axis=1)).any()
        sharp = _FADED / max(features.jump_rate, 1 / times.horizon) if has_jump else 0.0
        passed = (way[:count] / np.maximum(widths, x[-1] / _LONGEST_WAY)).sum() * len(features.local)
        ease = passed * (_FOR_GAINS if features.others else 1.0) / _QUICK_WAY if may_ease else 1.0
        return cls(t, x, widths, sharp, min(max(ease, 1.0), _MOST_EASE))

    @property
    def upper(self) -> float:
        """Where a first mesh should end, for its last octave to lie ahead of the front even if it falls short."""
        return float(8 * self.places[-1])

    def fitted(self, mesh: Mesh, earliest: float) -> Mesh:
        """Return the mesh with cells for the front. What is finer than that at the `earliest` time is gone by then."""
        widths = np.maximum(self.widths, np.interp(earliest, self.times, self.widths))
        widths = np.maximum(widths, np.sqrt(self.places) * math.sqrt(self.places[-1]) / _LONGEST_WAY)
        places, widths = (each[self.places > widths] for each in (self.places, widths))  # once it has left the level
        return mesh.fitted(0 * places, places + _FOOT * widths, self.ease * _CELL * widths, _BLOCKS_ONLY)

    def stops(self, stops: Array, mesh: Mesh) -> Array:
        """Return the stops with more between them, so that no step takes the front too far."""
        widths = np.maximum(
            self.widths * (self.times > self.sharp), _SHARPEST * np.interp(self.places, mesh.left, mesh.width)
        )
        steps = (np.diff(self.places, prepend=0.0) / (_STEP * self.ease**_STEP_POWER * widths)).cumsum()
        ends = np.interp(stops, self.times, steps)
        inner = [np.linspace(a, b, math.ceil(b - a) + 1)[1:-1] for a, b in pairwise(ends)]
        return np.union1d(stops, np.interp(np.concatenate(inner), steps, self.times))
