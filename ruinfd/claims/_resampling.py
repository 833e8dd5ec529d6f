"""Drawing a sample again, wherever it sits in a law."""

from collections.abc import Callable

import numpy as np

from ._composed import Empirical
from ._law import Law


def with_samples(law: Law, change: Callable[[Law], Law]) -> Law:
    """`law` built again, with `change(sample)` in place of each sample in it."""
    return law._with_samples(change)


def largest_of(sample: Empirical) -> float:
    return float(sample._atoms[0][-1])


class Resampler:
    """Draws each sample once, with replacement. Samples of the same amounts are one, as when a file is read twice."""

    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator
        self.drawn: dict[tuple[int, bytes, bytes], Empirical] = {}

    def __call__(self, sample: Law) -> Law:
        assert isinstance(sample, Empirical)
        values, shares = sample._atoms
        key = sample._count, values.tobytes(), shares.tobytes()
        if key not in self.drawn:
            self.drawn[key] = Empirical(np.repeat(values, self.generator.multinomial(sample._count, shares)))
        return self.drawn[key]
