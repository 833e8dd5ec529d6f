"""The law of those claims that cost anything."""

import numpy as np

from .._base.types import NOTHING, Array
from ._law import Law


class Positive(Law):
    """A law given that the claim is above 0, which has the chance `share`."""

    def __init__(self, law: Law) -> None:
        values, probabilities = law._atoms
        self._law = law
        self.share = law._table.continuous_mass + float(probabilities[values > 0].sum())
        self._atoms = values[values > 0], probabilities[values > 0] / self.share
        self._knots, self._accuracy = law._knots, law._accuracy
        self._rounding, self._rounded_below = law._rounding / self.share, law._rounded_below

    def _continuous_sf(self, x: Array) -> Array:
        return self._law._table.continuous_sf(x) / self.share

    def _find_mean(self) -> float:
        return self._law.mean() / self.share

    def _aligned(self, scale: float) -> float:
        return self._law._aligned(scale)

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        draws = NOTHING
        while draws.size < size:
            more = self._law._draw(size, generator)
            draws = np.append(draws, more[more > 0])
        return draws[:size]

    def __repr__(self) -> str:
        return repr(self._law)
