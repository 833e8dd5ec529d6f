"""One view of SciPy's two kinds of distribution, which also tells a family's formulas from SciPy's fallbacks.

The fallbacks are quadratures, differences and 1 − cdf. They are slow, and far in the tail they are noise.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._base.quiet import ignore_warnings
from ..._base.types import EPSILON, Array
from .._law import Law

_NEW_NAMES = {"sf": "ccdf", "ppf": "icdf", "rvs": "sample"}
# A thousandth of the default tolerance, and still counted in the error.
NEGLIGIBLE_MASS = 1e-9
# Two ways to a mean may differ by this much. Formulas with special functions often lose some digits.
_AGREEMENT = 1e-8
# SciPy integrates these numerically, point by point, which nothing about the methods shows.
_SF_BY_QUADRATURE = ("norminvgauss", "genhyperbolic")
_ALL_BY_QUADRATURE = ("studentized_range", "levy_stable")
_QUADRATURE_ERROR = 1e-12


@contextmanager
def quietly() -> Iterator[None]:
    """Formulas complain at extreme arguments. Their values are judged instead."""
    with np.errstate(all="ignore"), ignore_warnings():
        yield


class Family:
    """A law X = loc + scale·Z. The methods, and the support from `low` to `high`, are those of Z.

    This is the view through SciPy's public methods, for a random variable or any object that acts like a law.
    """

    loc, scale = 0.0, 1.0

    def __init__(self, law: Any) -> None:
        self.law = law
        low, high = law.support()
        _check_parameters(law, (low, high), lambda: not math.isnan(low))
        self.low, self.high = float(low), float(high)
        self.is_discrete = _ancestor(law, "rv_discrete", "DiscreteDistribution") is not None

    @property
    def rounding(self) -> float:
        """The absolute error of the cdf."""
        return _QUADRATURE_ERROR if _is_one_of(self.law, _ALL_BY_QUADRATURE) else EPSILON

    def defines(self, method: str) -> bool:
        """Whether there is a formula for this method, named as in `rv_continuous`."""
        return self._has_formula(method) and not (method == "sf" and _is_one_of(self.law, _SF_BY_QUADRATURE))

    def _has_formula(self, method: str) -> bool:
        return _has_formula(self.law, method)

    def call(self, method: str, z: Array) -> Array:
        name = method if hasattr(self.law, method) else _NEW_NAMES[method]
        return np.asarray(getattr(self.law, name)(z), float)

    def stated_mean(self) -> float:
        """E Z by the family's formula, or NaN."""
        try:
            return float(self.law.moment(1, method="formula"))
        except (NotImplementedError, TypeError, AttributeError):
            return math.nan

    def draw(self, size: int, generator: np.random.Generator) -> Array:
        """Of X."""
        if hasattr(self.law, "rvs"):
            return np.asarray(self.law.rvs(size=size, random_state=generator), float)
        return np.asarray(self.law.sample(size, rng=generator), float)


class Frozen(Family):
    """An `rv_continuous` or `rv_discrete` with its parameters."""

    def __init__(self, law: Any) -> None:
        self.law, self.dist = law, getattr(law, "dist", law)
        args, kwds = getattr(law, "args", ()), getattr(law, "kwds", {})
        shapes, loc, scale = self.dist._parse_args(*args, **kwds)
        _check_parameters(
            law, (*shapes, loc, scale), lambda: self.dist._argcheck(*map(np.asarray, shapes)) and scale > 0
        )
        # The shapes as the public methods take them. For the private ones, a list of probabilities is taken apart.
        self.args = args[: self.dist.numargs]
        self.kwds = {key: value for key, value in kwds.items() if key not in ("loc", "scale")}
        self.shapes, self.loc, self.scale = tuple(map(np.asarray, shapes)), float(loc), float(scale)
        self.low, self.high = map(float, self.dist._get_support(*self.shapes))
        self._generic = _ancestor(self.dist, "rv_continuous", "rv_discrete")
        self.is_discrete = getattr(self._generic, "__name__", "") == "rv_discrete"

    def _overrides(self, name: str) -> bool:
        return getattr(type(self.dist), name, None) is not getattr(self._generic, name, None)

    def _has_formula(self, method: str) -> bool:
        return self._overrides(method) or self._overrides(f"_{method}")

    def call(self, method: str, z: Array) -> Array:
        if method != "sf" or self.is_discrete or self._overrides("sf"):
            return np.asarray(getattr(self.dist, method)(z, *self.args, **self.kwds), float)
        # The public method's checks take far longer than a formula.
        z = np.asarray(z)
        values, inside = np.array(z <= self.low, float), (z > self.low) & (z < self.high)
        if inside.any():
            values[inside] = self.formula("_sf", z[inside])
        return values

    def formula(self, name: str, z: Any) -> Any:
        """A private method at a flat array inside the support, with one value of each shape for each point."""
        return getattr(self.dist, name)(z, *(np.full(z.shape, shape) for shape in self.shapes))

    def stated_mean(self) -> float:
        shapes = [np.atleast_1d(shape) for shape in self.shapes]
        try:
            mean = self.dist._stats(*shapes, **({"moments": "m"} if self.dist._stats_has_moments else {}))[0]
            if mean is None and self._overrides("_munp"):
                mean = self.dist._munp(1, *shapes)
            return math.nan if mean is None else float(np.asarray(mean).item())
        except (ArithmeticError, TypeError, ValueError):
            return math.nan


def _check_parameters(law: Any, parameters: tuple[Any, ...], are_valid: Callable[[], Any]) -> None:
    if not all(isinstance(each, float | int) or np.ndim(each) == 0 for each in parameters):
        raise ValueError(f"it must be one distribution, but {describe(law)} has arrays as parameters")
    if not are_valid() or any(each != each for each in parameters):
        raise ValueError(f"SciPy rejects the parameters of {describe(law)}")


def family_of(law: Any) -> Family:
    is_frozen = _ancestor(getattr(law, "dist", law), "rv_continuous", "rv_discrete") is not None
    return Frozen(law) if is_frozen else Family(law)


def _ancestor(thing: Any, *names: str) -> type | None:
    """By name, since importing scipy.stats would slow the start of every program."""
    return next((kind for kind in type(thing).__mro__ if kind.__name__ in names), None)


def _is_one_of(law: Any, names: tuple[str, ...]) -> bool:
    if hasattr(law, "dist"):
        return law.dist.name in names
    # A random variable shows its family only in print: studentized_range as StudentizedRange.
    return any(name.replace("_", "") in str(law).casefold() for name in names)


def _has_formula(law: Any, method: str) -> bool:
    if hasattr(law, "components"):
        return all(_has_formula(part, method) for part in law.components)
    if hasattr(law, "_dist"):  # shifted, scaled, truncated or otherwise transformed
        return _has_formula(law._dist, method)
    if hasattr(law, "_overrides"):
        return bool(law._overrides(f"_{_NEW_NAMES.get(method, method)}_formula"))
    return hasattr(law, method) or hasattr(law, _NEW_NAMES.get(method, method))


def describe(law: Any) -> str:
    if not hasattr(law, "dist"):
        return str(getattr(law, "name", None) or law).replace("\n", " ")
    arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(arguments)})"


class SciPyLaw(Law):
    """What the claim laws that stand for one of SciPy's have in common."""

    def __init__(self, family: Family) -> None:
        self._family, self._law = family, family.law

    def _drop_below_zero(self, mass: float) -> None:
        if not mass <= NEGLIGIBLE_MASS:
            raise ValueError(
                f"{self!r} has mass {mass:.3g} below zero, and claims cannot be negative; "
                "use a law on [0, ∞), such as scipy.stats.truncnorm, or give a subclass a=0"
            )
        self._accuracy += max(mass, 0.0)

    def _lower_end(self) -> float:
        return max(float(self._law.support()[0]), 0.0)

    def _warn(self) -> None:
        """Of an approximation whose error a result cannot fully show."""

    def _stated_mean(self) -> float:
        return self._family.loc + self._family.scale * self._family.stated_mean()

    def _has_mean(self, mean: float) -> bool:
        """Whether the law as it is held has this mean. A small gap counts as its error."""
        if math.inf in (mean, self.mean()) or mean == self.mean():
            return mean == self.mean()
        gap = abs(mean - self.mean()) / max(abs(mean), abs(self.mean()))
        if not gap <= _AGREEMENT + self._table.uncertainty():
            return False
        self._accuracy = max(self._accuracy, gap)
        return True

    def _wrong_mean(self, source: str, mean: float) -> ValueError:
        return ValueError(
            f"the mean of {self!r} is {self.mean():.10g} by its {source}, but {mean:.10g} by an independent "
            "calculation; check that its formulas agree, or give its density to claims.Density"
        )

    def __repr__(self) -> str:
        return describe(self._law)
