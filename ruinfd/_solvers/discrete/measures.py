"""A user's function as a chain holds it: a level far out, exact jumps at known places, and a sampled rest."""

import math
from collections.abc import Callable

import numpy as np

from ..._base.types import Array
from .chain import Chain
from .values import Survey, Values

_LEAST_JUMP = 1e-8  # of the function's size: less is its slope across the nudge
_SAMPLES = 200  # at which that size is sought


class Measure:
    """One of the functions of `Values`, up to the x `top`. It has `jumps` at its `nodes`."""

    def __init__(
        self, survey: Survey, function: Callable[[Values, Array], Array], places: Array, nudge: float, top: float
    ) -> None:
        """Each of the `places` stands for two nodes, just below and just above it."""
        self._function, self._nudge, self._top = lambda x: function(survey.values, x), nudge, top
        self.level = float(self._function(np.array([top]))[0])
        self.size = float(np.abs(self._function(np.linspace(top / _SAMPLES, top, _SAMPLES))).max())
        self.nodes = np.concatenate((places - nudge, places + nudge))
        below, above = (self._function(np.abs(places + side * nudge)) for side in (-1, 1))
        at = survey.exactly(function, places)
        at = np.where(np.isfinite(at), at, above)
        self.size = max(self.size, float(np.abs([at, above]).max(initial=0.0)))
        self.jumps = np.concatenate((below - at, at - above))
        self.jumps[(np.abs(self.jumps) <= _LEAST_JUMP * self.size) | (self.nodes <= 0)] = 0.0
        self._rests: dict[float, tuple[int, Array]] = {}

    def _rest(self, step: float, last: int) -> tuple[int, Array]:
        """A first cell, and by how much the function falls in each from there on, apart from its jumps."""
        if step not in self._rests:
            x, order = np.minimum(np.arange(last + 1) * step + math.pi * self._nudge, self._top), np.argsort(self.nodes)
            jumps = np.append(self.jumps[order][::-1].cumsum()[::-1], 0.0)[self.nodes[order].searchsorted(x)]
            falls = -np.diff(self._function(x) - jumps)
            used = np.flatnonzero(np.abs(falls) > 1e-15 * self.size)
            self._rests = {step: (int(used[0]), falls[used[0] : used[-1] + 1]) if used.size else (0, falls[:0])}
        return self._rests[step]

    def add_to(self, chain: Chain, first: int) -> None:
        """Its nodes are those of the chain from `first` on."""
        chain.level += self.level
        chain.large[first : first + self.jumps.size] += self.jumps
        cell, falls = self._rest(chain.step, chain.last)
        if falls.size:
            chain.add(cell + (chain.direction > 0), falls)
