"""A count with too many values to list: its tail as a sum of geometric laws, whose series have closed forms."""

from typing import Any

import numpy as np

from .._composed import Mixture
from .._law import Law
from .._scipy.discrete import SciPyDiscrete

_STARTS = (2**7, 2**10, 2**13, 2**16)  # An early start leaves few terms to sum, but the tail must be smooth from it.
_OCTAVES = 140  # of the count: beyond a total's last range
_RATES, _POINTS = 2, 8  # to an octave. Rates so spaced give a power to about 1e-12.
_SMALL = 1e-14  # Below this probability a total is rounding, and the fit need not hold a relative error.
_CLOSE, _TOO_FAR = 1e-9, 1e-6  # relative errors of the fit


def is_whole(law: Law) -> bool:
    """Whether all values are whole numbers, those that a density stands for too."""
    if isinstance(law, Mixture):
        return all(is_whole(part) for part, _ in law._parts)
    values = law._atoms[0]
    is_discrete = isinstance(law, SciPyDiscrete) or not law._table.continuous_mass
    return bool(values.size and is_discrete and (values == np.rint(values)).all())


class GeometricTail:
    """P(N > start + i) = Σ weight·(1 − chance)^i for i ≥ 0, to the relative `error`. Arguments are d = 1 − z."""

    def __init__(self, law: Law) -> None:
        for start in _STARTS:
            self.start = start + int(law._atoms[0][0])
            self._fit(law, start)
            if self.error < _CLOSE:
                break
        if not self.error < _TOO_FAR:
            raise ValueError(
                f"count {law!r} has too many values to list, and its tail is not smooth enough to be summed; "
                "give its values with claims.Discrete"
            )
        self.mass = float(law.sf(self.start + 0.5))

    def _fit(self, law: Law, start: int) -> None:
        """Least squares at every other point. The rest test it."""
        i = np.unique(np.round(2.0 ** np.arange(0, _OCTAVES, 0.5 / _POINTS))) - 1
        beyond = law.sf(self.start + i + 0.5)
        rates = 64 / start * 2.0 ** -np.arange(0, _OCTAVES + 4, 1 / _RATES)
        size = beyond + _SMALL
        terms = np.exp(-np.outer(i, rates)) / size[:, None]
        norms = terms.max(axis=0)
        self.weights = np.linalg.lstsq((terms / norms)[::2], (beyond / size)[::2], rcond=1e-13)[0] / norms
        self.chances = -np.expm1(-rates)
        self.error = float(np.abs(terms @ self.weights - beyond / size).max())

    def beyond(self, d: Any) -> Any:
        """The sum of P(N > k)·z^(k − start) over k ≥ start."""
        return sum(w / (p + (1 - p) * d) for w, p in zip(self.weights, self.chances, strict=True))

    def slope(self, d: Any) -> Any:
        """The sum of k·P(N = k)·z^(k − 1 − start) over k > start."""
        total = 0.0
        for w, p in zip(self.weights, self.chances, strict=True):
            gap = p + (1 - p) * d
            total += w * p / gap * (self.start + 1 / gap)
        return total
