"""The number of claims, as its generating function P. Arguments are d = 1 − z, which keeps its digits near z = 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..._base import limits
from .._law import Law
from .long_counts import GeometricTail

_UNDERFLOW = 1e-20  # a power of z below this adds nothing to a probability


def _log1p(z: Any) -> Any:
    """NumPy's own loses the real part of a small complex number."""
    with np.errstate(divide="ignore"):
        near = np.log1p(np.maximum(z.real * (2 + z.real) + z.imag**2, -1.0)) / 2
        modulus = np.where(np.abs(z) < 0.5, near, np.log(np.abs(1 + z)))
    return np.maximum(modulus, np.log(np.finfo(float).tiny)) + 1j * np.arctan2(z.imag, 1 + z.real)


class Count:
    """Poisson, binomial and negative binomial counts have P = (1 + excess·d)^(−mean/excess). Others are summed."""

    def __init__(self, law: Law) -> None:
        self.values, self.masses = law._atoms
        self.mean, self.excess = law.mean(), None  # variance / mean − 1
        family: Any = getattr(law, "_family", None)
        name = getattr(getattr(family, "dist", None), "name", None)
        if name in ("poisson", "binom", "nbinom") and family.loc == 0:
            self.mean, p = float(family.dist.mean(*family.shapes)), float(family.shapes[-1])
            self.excess = 0.0 if name == "poisson" else -p if name == "binom" else (1 - p) / p
        self.tail = GeometricTail(law) if law._table.continuous_mass and self.excess is None else None
        if self.tail:
            listed = self.values <= self.tail.start
            self.values = np.append(self.values[listed], self.tail.start)
            self.masses = np.append(self.masses[listed], 0.0)

    def complement(self, d: Any) -> Any:
        """1 − P(1 − d)."""
        d = np.asarray(d, complex)
        if self.excess is not None:
            return -special.expm1(self._log(d))
        # The sum over k of P(N > k)·d·z^k. Below the least count it is geometric.
        least, beyond = self.values[0], np.cumsum(self._dense()[::-1])[::-1][1:]
        series = self._series(beyond + (self.tail.mass if self.tail else 0.0), least, d)
        if self.tail:
            series = series + self._times_power(self.tail.beyond, self.tail.start, d)
        return -special.expm1(least * _log1p(-d)) + d * series

    def unlisted(self, d: Any) -> Any:
        """The part of `complement` that is due to the counts in `tail`."""
        d = np.asarray(d, complex)
        if not self.tail:
            return 0 * d
        start, beyond = self.tail.start, self.tail.beyond
        return d * self._times_power(beyond, start, d) - self.tail.mass * special.expm1(start * _log1p(-d))

    def slope(self, d: Any) -> Any:
        """P′(1 − d)."""
        d = np.asarray(d, complex)
        if self.excess is not None:
            return self.mean * np.exp(self._log(d) - _log1p(self.excess * d))
        least, masses = self.values[0], self._dense()
        terms = masses * (least + np.arange(masses.size))
        listed = self._series(terms, least - 1, d) if least else self._series(terms[1:], 0, d)
        return listed + self._times_power(self.tail.slope, self.tail.start, d) if self.tail else listed

    def _log(self, d: Any) -> Any:
        return -self.mean / self.excess * _log1p(self.excess * d) if self.excess else -self.mean * d

    def _dense(self) -> Any:
        if self.values[-1] - self.values[0] > limits.COUNT_SPAN:
            raise ValueError(
                f"count runs from {self.values[0]:,.0f} to {self.values[-1]:,.0f}, and the limit is a span of "
                f"{limits.COUNT_SPAN:,}; use SciPy's poisson, binom or nbinom, or a Mixture of several Compound laws"
            )
        return np.bincount((self.values - self.values[0]).astype(int), self.masses)

    def _series(self, terms: Any, first_power: float, d: Any) -> Any:
        return self._times_power(lambda at: np.polyval(terms[::-1], 1 - at), first_power, d)

    @staticmethod
    def _times_power(function: Callable[[Any], Any], power: float, d: Any) -> Any:
        """z^power·function(d), which is called only where the power leaves something."""
        result = np.atleast_1d(np.exp(power * _log1p(-d)))
        matters = np.abs(result) > _UNDERFLOW
        result[matters] *= function(np.atleast_1d(d)[matters])
        return np.where(matters, result, 0).reshape(d.shape)
