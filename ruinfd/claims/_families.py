"""The families that can be fitted, in coordinates that are free of bounds and of the unit of money."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._base.errors import suggestion
from .._base.types import Array
from ._law import Law
from ._named import Burr, Exponential, Gamma, Lognormal, Lomax, Pareto, Weibull
from ._scipy import as_law


class _Own(NamedTuple):
    """One of our families as SciPy has it."""

    scipy_name: str
    names: tuple[str, ...]  # of the shapes in SciPy's order, and then of the scale
    has_power_tail: bool = False  # whose power is the product of the shapes


_OWN: dict[type[Law], _Own] = {
    Exponential: _Own("expon", ("mean",)),
    Gamma: _Own("gamma", ("shape", "scale")),
    Lognormal: _Own("lognorm", ("sigma", "median")),
    Weibull: _Own("weibull_min", ("shape", "scale")),
    Lomax: _Own("lomax", ("shape", "scale"), has_power_tail=True),
    Pareto: _Own("pareto", ("shape", "minimum")),
    Burr: _Own("burr12", ("shape2", "shape1", "scale"), has_power_tail=True),
}
# The shapes that our classes take, where those are fewer than SciPy's.
_RANGES: dict[type[Law] | None, tuple[float, float]] = {Lognormal: (0.0, 15.0), Weibull: (0.03, math.inf)}
_PRIOR_SPREAD = 5.0  # of a shape's coordinate. It only ends a ridge along which the likelihood is flat.


@dataclass(frozen=True)
class FitFamily:
    """A SciPy family at the location 0, and our class for it if that was asked for."""

    dist: Any
    own: type[Law] | None = None

    @classmethod
    def of(cls, family: Any) -> "FitFamily":
        """Return the family that a class, a SciPy family or the name of either stands for."""
        from scipy import stats  # Slow to import.

        if isinstance(family, str):
            known: dict[str, Any] = {own.__name__.casefold(): own for own in _OWN}
            known |= {
                f"scipy.{key}": each for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous)
            }
            name = family.casefold().replace("scipy.stats.", "scipy.")
            if (found := known.get(name, known.get(f"scipy.{name}"))) is None:
                raise ValueError(f"unknown family {family!r}; {suggestion(name, known)}")
            family = found
        if isinstance(family, type) and family in _OWN:
            return cls(getattr(stats, _OWN[family].scipy_name), family)
        if not isinstance(family, stats.rv_continuous):
            raise TypeError(
                f"family must be one of claims.{', '.join(own.__name__ for own in _OWN)}, or a continuous SciPy "
                f"family such as stats.fisk, with no brackets or parameters; got {family!r:.60}"
            )
        return cls(family)

    @property
    def name(self) -> str:
        return self.own.__name__ if self.own else str(self.dist.name)

    @property
    def _known(self) -> _Own | None:
        is_scipys = type(self.dist).__module__.startswith("scipy.")
        return next((each for each in _OWN.values() if is_scipys and each.scipy_name == self.dist.name), None)

    @property
    def scale_is_minimum(self) -> bool:
        return self._known is _OWN[Pareto]

    def ranges(self) -> list[tuple[float, float]]:
        """Return the ends of each shape. Those of a family that does not state them are positive."""
        if self.own in _RANGES:
            return [_RANGES[self.own]]
        if not hasattr(self.dist, "_shape_info"):
            return [(0.0, math.inf)] * self.dist.numargs
        return [each.endpoints for each in self.dist._shape_info()]

    def log_pdf(self, z: Array, shapes: list[Array]) -> Array:
        """Return log f at the scale 1. The public method's checks take longer than the formulas that we know."""
        return np.asarray((self.dist._logpdf if self._known else self.dist.logpdf)(z, *shapes))

    def log_prior(self, coordinates: Array) -> Array:
        """Return the prior of the shapes: flat in their coordinates, or in the tail index 1/power of a power tail."""
        taper = -((coordinates / _PRIOR_SPREAD) ** 2).sum(axis=1) / 2
        return np.asarray(taper - coordinates.sum(axis=1) if self._known and self._known.has_power_tail else taper)

    def parameters(self, values: list[float]) -> dict[str, float]:
        """Return the shapes and the scale by the names that the family takes."""
        if self.own is None:
            return dict(zip([*(self.dist.shapes or "").replace(",", " ").split(), "scale"], values, strict=True))
        *shapes, scale = zip(_OWN[self.own].names, values, strict=True)
        return dict([*sorted(shapes), scale])

    def law(self, parameters: dict[str, float]) -> Law:
        return self.own(**parameters) if self.own else as_law("family", self.dist(**parameters))


def within(coordinate: Array, low: float, high: float) -> Array:
    """Return the value between `low` and `high` for which a free coordinate stands."""
    if math.isinf(low):
        return np.sinh(coordinate) if math.isinf(high) else high - np.exp(coordinate)
    return low + (np.exp(coordinate) if math.isinf(high) else (high - low) * special.expit(coordinate))
