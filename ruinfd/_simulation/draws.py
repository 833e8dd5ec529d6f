"""Draws each path's uncertain numbers, in such a way that many paths share a model.

A discrete law is drawn as it is. A continuous one is drawn from an even grid of normal scores, with probabilities in
proportion to the normal density. The grid is shifted at random, which makes the mean over it unbiased. Its error is
then one more sampling error: next to none if the answer is smooth in the number, and otherwise `Batches` measures it.
"""

import math
from typing import Any

import numpy as np

from .._base.types import Array, Indices
from .._models import Model, depends_on_time, is_composite, uncertainty_of
from .._models.parameter_law import FARTHEST_SCORE, ParameterLaw
from .coefficients import DEFAULT_STEPS

# Between scores. The wide one is for models of which each takes many tables, and for those within another draw.
_SPACING, _WIDE_SPACING = 0.125, 0.4
_LEAST_SPACING = 1e-3  # whatever the steps
_ORDER = 8  # of the differences that tell a jump from a smooth change, even at the wide spacing
# A jump J between two terms moves their sum evenly within ±J/2, by the shift. The squares of the differences that it
# causes add up to J²·C(2·order − 2, order − 1).
_VARIANCE_A_SQUARE = 1 / (12 * math.comb(2 * _ORDER - 2, _ORDER - 1))


class Batches:
    """The `models` that were drawn, whose numbers are known, and for each path the index of its own in `of_path`."""

    def __init__(self, model: Model, paths: int, steps: int, generator: np.random.Generator) -> None:
        self.models: list[Model] = []
        self._counts: list[int] = []
        self._grids: list[Indices] = []  # The batches of a grid's k-th score run from its entry k to its entry k + 1.
        self._draw(model, paths, DEFAULT_STEPS / steps, generator)
        self.counts = np.array(self._counts)
        self.of_path = generator.permutation(np.repeat(np.arange(self.counts.size, dtype=np.int32), self.counts))

    def _draw(
        self, model: Model, paths: int, fineness: float, generator: np.random.Generator, is_inner: bool = False
    ) -> None:
        if not (uncertain := uncertainty_of(model)):
            self.models.append(model)
            self._counts.append(paths)
            return
        member, law = uncertain
        typical = member(law.typical)
        is_costly = is_inner or is_composite(typical) or depends_on_time(typical)
        values, chances = _on_scores(law, fineness * (_WIDE_SPACING if is_costly else _SPACING), generator.random())
        values, chances = np.append(values, law.values), np.append(chances, law.probabilities)
        firsts = [len(self.models)]
        counts = generator.multinomial(paths, chances / chances.sum())
        for value, count in zip(values.tolist(), counts.tolist(), strict=True):
            if count:
                self._draw(member(value), count, fineness, generator, is_inner=True)
            firsts.append(len(self.models))
        if scores := values.size - law.values.size:
            self._grids.append(np.array(firsts[: scores + 1]))

    def grid_variance(self, sums: Array) -> Any:
        """Return the variance that the grids' shifts give a total, from its `sums` over each batch along axis 0.

        The paths' own noise passes for small jumps, so about a third of their variance is counted again.
        """
        running = np.concatenate((np.zeros((1, *sums.shape[1:])), sums.cumsum(axis=0)))
        squares = np.zeros(sums.shape[1:])
        for firsts in self._grids:
            terms = np.diff(running[np.pad(firsts, _ORDER, mode="edge")], axis=0)
            squares += (np.diff(terms, _ORDER, axis=0) ** 2).sum(axis=0)
        return _VARIANCE_A_SQUARE * squares


def _on_scores(law: ParameterLaw, spacing: float, shift: float) -> tuple[Array, Array]:
    """Return values and probabilities for the law's continuous part."""
    if law.mass <= 0:
        return np.zeros(0), np.zeros(0)
    spacing = max(spacing, _LEAST_SPACING)
    reach = math.floor(FARTHEST_SCORE / spacing)
    scores = spacing * (np.arange(-reach, reach) + shift)
    density = np.exp(-(scores**2) / 2)
    return law.at_score(scores), law.mass * density / density.sum()
