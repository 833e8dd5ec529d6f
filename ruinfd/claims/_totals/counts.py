"""The number of claims, as its generating function P. Arguments are d = 1 − z, which keeps its digits near z = 1."""

from typing import Any

import numpy as np
from scipy import special

from .._law import Law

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

    def complement(self, d: Any) -> Any:
        """1 − P(1 − d)."""
        d = np.asarray(d, complex)
        if self.excess is not None:
            return -special.expm1(self._log(d))
        # The sum over k of P(N > k)·d·z^k. Below the least count it is geometric.
        least, beyond = self.values[0], np.cumsum(self._dense()[::-1])[::-1][1:]
        return -special.expm1(least * _log1p(-d)) + d * self._series(beyond, least, d)

    def slope(self, d: Any) -> Any:
        """P′(1 − d)."""
        d = np.asarray(d, complex)
        if self.excess is not None:
            return self.mean * np.exp(self._log(d) - _log1p(self.excess * d))
        least, masses = self.values[0], self._dense()
        terms = masses * (least + np.arange(masses.size))
        return self._series(terms, least - 1, d) if least else self._series(terms[1:], 0, d)

    def _log(self, d: Any) -> Any:
        return -self.mean / self.excess * _log1p(self.excess * d) if self.excess else -self.mean * d

    def _dense(self) -> Any:
        return np.bincount((self.values - self.values[0]).astype(int), self.masses)

    @staticmethod
    def _series(terms: Any, first_power: float, d: Any) -> Any:
        result = np.atleast_1d(np.exp(first_power * _log1p(-d)))
        matters = np.abs(result) > _UNDERFLOW
        result[matters] *= np.polyval(terms[::-1], 1 - np.atleast_1d(d)[matters])
        return np.where(matters, result, 0).reshape(d.shape)
