"""The kind of a claim law's tail: from its parameters where they are known, and otherwise from its density."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base.errors import call_on_arrays
from .._base.types import Array, Function
from ..claims import (
    Burr,
    Density,
    Discrete,
    Exponential,
    Gamma,
    Law,
    Layer,
    Lognormal,
    Lomax,
    Mixture,
    Pareto,
    PhaseType,
    Weibull,
)
from ..claims._scipy.family import SciPyLaw

Kind = Literal["bounded", "faster than exponential", "exponential", "subexponential"]
_BY_WEIGHT: tuple[Kind, ...] = ("bounded", "faster than exponential", "exponential", "subexponential")

# A formula is trusted down to here. That leaves a factor 1e100 for its constants before a term underflows.
SMALLEST = 1e-200
_SPAN = 2.0**200  # A power tail is read up to this many times a large claim.


class Tail(NamedTuple):
    """`power` is the index ρ if P(X > x) = x^−ρ·l(x) with l slowly varying, ∞ below every power, NaN if unknown.

    `cuts` are pairs (x, probability) at which the law as ruinfd holds it stops, though the true law goes on.
    """

    kind: Kind
    power: float = math.inf
    cuts: tuple[tuple[float, float], ...] = ()


def tail_of(law: Law) -> Tail:
    """Raises ValueError if the kind cannot be told."""
    if isinstance(law, Discrete):
        return Tail("bounded")
    if isinstance(law, Exponential | Gamma | PhaseType):
        return Tail("exponential")
    if isinstance(law, Lognormal):
        return Tail("subexponential")
    if isinstance(law, Weibull):
        return Tail(_BY_WEIGHT[2 + int(np.sign(1 - law._shape))])
    if isinstance(law, Lomax | Pareto):
        return Tail("subexponential", law._shape)
    if isinstance(law, Burr):
        return Tail("subexponential", law._outer * law._inner)
    if isinstance(law, Mixture):
        kinds, indices, cuts = zip(*(tail_of(part) for part, _ in law._parts), strict=True)
        return Tail(max(kinds, key=_BY_WEIGHT.index), float(np.min(indices)), sum(cuts, ()))
    if isinstance(law, Layer):
        return _of_layer(law)
    if isinstance(law, Density):
        return _of_density(law)
    if isinstance(law, SciPyLaw):
        return _of_scipy(law)
    raise _undecided(law)


def _undecided(law: Law) -> ValueError:
    return ValueError(
        f"cannot tell whether the tail of {law!r} is light or heavy: its density has not settled into a regular "
        "decay where it underflows; build the law from named or SciPy laws, with claims.Mixture if need be"
    )


def _of_layer(layer: Layer) -> Tail:
    top = layer._deductible + layer._limit
    if top < math.inf and layer._loss.sf(top) > SMALLEST:
        return Tail("bounded")
    tail = tail_of(layer._loss)
    if top < math.inf and tail.kind == "subexponential":
        raise ValueError(
            f"the limit of {layer!r} is reached with a probability below {SMALLEST:g}, too small to compute with, "
            "and yet it alone makes the tail light; drop the limit or lower it"
        )
    return tail._replace(cuts=tuple((float(layer._payment(np.array(x))), p) for x, p in tail.cuts))


def _quantile(law: Law, level: float, low: float = 0.0) -> float:
    """How far above `low` P(X > x) falls to `level`, but well within the span."""
    return last_where(lambda x: law.sf(low + x) > level, law._table.scale / 2**100, law._table.scale * _SPAN / 2**20)[0]


def _of_density(law: Density) -> Tail:
    def log_density(x: Array) -> Array:
        return np.log(call_on_arrays("pdf", law._pdf, x))

    # The function may be zero outside a narrow peak, or on a gap before its tail, so start where the law has mass.
    start, deep = _quantile(law, 1e-3), _quantile(law, 1e-150) * 0.999
    with np.errstate(all="ignore"):
        origin = deep if deep > start and np.isfinite(log_density(np.array([deep]))).all() else start
    # Below 1e-300 the density itself is losing digits, whatever the unit of money.
    end, beyond = _reach(log_density, origin, math.log(SMALLEST), start * _SPAN, least=-690.0)
    with np.errstate(all="ignore"):
        last, following = log_density(np.array([end, beyond]))
    if np.isfinite(following):
        return _from_shape(law, log_density, start, end)
    if not _leaves_floats(law._pdf, beyond):
        return Tail("bounded")
    tail = _from_shape(law, log_density, start, end * (start / end) ** 0.05)
    return tail._replace(cuts=((end, end * math.exp(last)),))


def _leaves_floats(pdf: Callable[..., Any], x: float) -> bool:
    """Whether the density stops at x because a term overflows or underflows, and not because its support ends."""
    try:
        with np.errstate(all="ignore", over="raise", under="raise"), contextlib.suppress(TypeError, ValueError):
            pdf(np.array([x]))
        with np.errstate(all="ignore"), contextlib.suppress(TypeError, ValueError, AttributeError, IndexError):
            pdf(x)
    except (FloatingPointError, OverflowError):
        return True
    except ZeroDivisionError:
        pass
    return False


def _of_scipy(law: SciPyLaw) -> Tail:
    low, high = law._law.support()
    if high < math.inf:
        return Tail("bounded")
    if law._family.is_discrete:
        return _of_lattice(law)
    low = max(float(low), 0.0)

    def log_density(x: Array) -> Array:
        return np.asarray(law._law.logpdf(low + x), float)

    # Most of SciPy's logpdf are formulas of their own, which reach far beyond the density's underflow.
    start = _quantile(law, 1e-3, low)
    for depth in (-1e9, math.log(SMALLEST), -100.0):
        with contextlib.suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            end, beyond = _reach(log_density, start, depth, start * _SPAN)
            if np.isfinite(log_density(np.array([beyond]))).all():
                return _from_shape(law, log_density, start, end)
    raise _undecided(law)


def _of_lattice(law: SciPyLaw) -> Tail:
    first = max(law._family.low, float(math.ceil(-law._family.loc)))
    low = first + law._family.loc

    def log_mass(x: Array) -> Array:
        return law._family.call("logpmf", first + np.round(x))

    values, probabilities = law._table.atoms
    start = max(1.0, law._table.scale - low)
    with np.errstate(all="ignore"):
        # Formulas with gamma functions cancel beyond this.
        end = _reach(log_mass, start, -1e9, 2.0**30)[0]
        far = 2.0 ** (math.floor(math.log2(end)) - np.arange(7, -1, -1))  # Whole numbers, evenly spaced in log x.
        kind = _kind(-log_mass(far), math.log(2)) if far[0] >= 1 else None
        powers = np.diff(log_mass(far))
    if kind == "subexponential" or (far[0] >= 1 and np.ptp(powers) < 1e-3 * np.abs(powers).max()):
        raise ValueError(
            f"{law!r} has a heavy tail, so there is no adjustment coefficient; and as it is held as a list of its "
            f"first {values.size:,} values, no asymptote either; use a continuous law"
        )
    if kind is None or law._table.continuous_mass > 0:
        raise _undecided(law)
    return Tail(kind, cuts=((float(values[-1]), float(probabilities[-1])),))


def last_where(holds: Callable[[Array], Any], low: float, high: float) -> tuple[float, float]:
    """Neighbouring numbers in [low, high]: about the last at which `holds` is true, and the next."""
    with np.errstate(all="ignore"):
        for _ in range(8):
            x = np.clip(np.geomspace(low, high, 257), low, high)
            true = np.flatnonzero(holds(x))
            last = min(int(true[-1]) if true.size else 0, x.size - 2)
            low, high = float(x[last]), float(x[last + 1])
    return low, high


def _reach(
    log_density: Function, start: float, depth: float, top: float, least: float = -math.inf
) -> tuple[float, float]:
    """Where log(x·f(x)), which has no unit, falls through `depth`; at most `top`."""

    def holds(x: Array) -> Any:
        values = log_density(x)
        return np.isfinite(values) & (values + np.log(x) > depth) & (values > least)

    # Step out only as far as needed, since formulas give nonsense at absurd arguments.
    high = start
    with np.errstate(all="ignore"):
        while high < top and holds(high * 4.0 ** np.linspace(0, 2, 17)).any():
            high *= 16
    return last_where(holds, start, min(16 * high, top))


def _from_shape(law: Law, log_density: Function, start: float, end: float) -> Tail:
    """The tail of a density f, from g(y) = −log f(eʸ) on the stretch where g makes the second half of its rise."""
    with np.errstate(all="ignore"):
        half = log_density(np.array([start, end])).mean()
        y = np.linspace(math.log(last_where(lambda x: log_density(x) > half, start, end)[0]), math.log(end), 8)
        step = y[1] - y[0]
        g, before = -log_density(np.exp(y)), -log_density(np.exp(y - step / 64))
        index = _limit((g - before) / (step / 64) - 1)
        if index > 0 and step > 0.1:
            return Tail("subexponential", index)
        kind = _kind(g, step)
        if kind is None:
            raise _undecided(law)
        bends = np.diff(g, 2)
    # The local power g′ grows without bound if g″ does not fall.
    beats_powers = bends[0] > 0 and bends[-1] > bends[0] * (1 - 1e-6)
    return Tail(kind, math.nan if kind == "subexponential" and not beats_powers else math.inf)


def _limit(powers: Array) -> float:
    """The limit of evenly spaced values that are constant, or like ρ + b/(y − y₀) as with a factor (log x)^−b."""
    if np.ptp(powers[-4:]) < 1e-8 * powers[-1]:
        return float(f"{powers[-1]:.9g}")
    rises = np.diff(powers)
    limits = powers[1:-1] + 2 * rises[:-1] * rises[1:] / (rises[:-1] - rises[1:])
    return float(f"{limits[-1]:.7g}") if np.ptp(limits) < 1e-6 * limits[-1] else math.nan


def _kind(g: Array, step: float) -> Kind | None:
    """From g = −log f at evenly spaced log x, or None if the evidence is mixed.

    For f = a·xᵇ·exp(−θ·xᵏ), second differences of g are free of a and b and grow like xᵏ. So k is exact for gamma
    (1), Weibull and lognormal laws (0) anywhere. The hazard rate would not do: that of a narrow lognormal law is
    still rising where its density underflows.
    """
    bends = np.diff(g, 2)
    if not np.isfinite(g).all() or not (np.diff(g) > 0).all():
        return None
    if (bends < 0).all() and step > 0.1:  # A local power that falls.
        return "subexponential"
    if not (bends > 0).all():
        return None
    k = np.diff(np.log(bends)) / step
    gap = np.abs(k - 1)
    if gap[-1] < 1e-6 or (gap[-1] < min(0.02, 0.9 * gap[0]) and (np.diff(gap) < 0).all()):
        return "exponential"
    # How far k may still move: at its present pace, for 4 more units of log x or 8 more such stretches.
    doubt = np.ptp(k) * max(8.0, 1 / step)
    if k.max() + doubt < 1 or (k.max() < 0.5 and step > 0.5):
        return "subexponential"
    return "faster than exponential" if k.min() > 1.5 or (k.min() > 1 and (k[-1] - doubt > 1 or step > 0.5)) else None
