"""A law as the time until a Markov chain is absorbed. Waits of this kind become states of a problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Array

_MOST_PHASES = 1000  # far more than any solver takes


class Phases(NamedTuple):
    initial: Array
    generator: Array

    def scaled(self, factor: float) -> "Phases":
        return Phases(self.initial, self.generator / factor)

    def reachable(self) -> "Phases":
        """Without the phases that no wait ever enters."""
        reached = self.initial > 0
        for _ in range(reached.size):
            reached = reached | (self.generator[reached] > 0).any(axis=0)
        return Phases(self.initial[reached], self.generator[np.ix_(reached, reached)])


def erlang(shape: float, scale: float) -> Phases | None:
    """A gamma law, if its shape is a whole number."""
    count = round(shape)
    if not 1 <= count <= _MOST_PHASES or abs(shape - count) > 1e-12 * count:
        return None
    return Phases(np.eye(count)[0], (np.eye(count, k=1) - np.eye(count)) / scale)


def mixture(parts: Sequence[Phases | None], weights: Sequence[float]) -> Phases | None:
    known = [part for part in parts if part]
    if len(known) < len(parts):
        return None
    initial = np.concatenate([part.initial * weight for part, weight in zip(known, weights, strict=True)])
    generator, first = np.zeros((initial.size, initial.size)), 0
    for part in known:
        block, first = slice(first, first + part.initial.size), first + part.initial.size
        generator[block, block] = part.generator
    return Phases(initial, generator)
