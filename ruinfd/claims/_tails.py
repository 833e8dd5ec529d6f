"""The class of a claim law's tail, and how to read it from a density where no parameter tells it."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base.types import Array, Function

Kind = Literal["bounded", "faster than exponential", "exponential", "subexponential"]
_BY_WEIGHT: tuple[Kind, ...] = ("bounded", "faster than exponential", "exponential", "subexponential")

# A formula is trusted down to here. That leaves a factor 1e100 for its constants before a term underflows.
SMALLEST = 1e-200
TAIL_START = 1e-3  # the tail probability from which a density is read: past the bulk and its modes
DEEPEST_LOG = -1e9  # A logarithm of this size still has seven digits after the point.
SPAN = 2.0**200  # A power tail is read up to this many times a large claim.
_SAMPLES = 8  # of log f: enough for a trend in its third differences
# Steps in log x. A light tail underflows within a short stretch, so a long one speaks for a heavy tail.
_LONG_STEP, _VERY_LONG_STEP = 0.1, 0.5
_SETTLED = 1e-6  # Differences of log f that agree this well are equal but for rounding.


class TailClass(NamedTuple):
    """`power` is the index ρ if P(X > x) = x^−ρ·l(x) with l slowly varying, ∞ below every power, NaN if unknown.

    `cuts` are pairs (x, probability) at which the law as ruinfd holds it stops, though the true law goes on.
    """

    kind: Kind
    power: float = math.inf
    cuts: tuple[tuple[float, float], ...] = ()


def heaviest(tails: Iterable[TailClass]) -> TailClass:
    """The tail of a mixture of laws with these tails."""
    kinds, powers, cuts = zip(*tails, strict=True)
    return TailClass(max(kinds, key=_BY_WEIGHT.index), float(np.min(powers)), sum(cuts, ()))


def undecided(law: object) -> ValueError:
    return ValueError(
        f"cannot tell whether the tail of {law!r} is light or heavy: its density has not settled into a regular "
        "decay where it underflows; build the law from named or SciPy laws, with claims.Mixture if need be"
    )


def tail_quantile(sf: Function, scale: float, level: float) -> float:
    """Where `sf` falls to `level`, but well within the span that is read."""
    return last_where(lambda x: sf(x) > level, scale / 2**100, scale * SPAN / 2**20)[0]


def last_where(holds: Callable[[Array], Any], low: float, high: float) -> tuple[float, float]:
    """Neighbouring numbers in [low, high]: about the last at which `holds` is true, and the next."""
    with np.errstate(all="ignore"):
        for _ in range(8):  # 256⁸ = 2⁶⁴ parts of the range of log x
            x = np.clip(np.geomspace(low, high, 257), low, high)
            true = np.flatnonzero(holds(x))
            last = min(int(true[-1]) if true.size else 0, x.size - 2)
            low, high = float(x[last]), float(x[last + 1])
    return low, high


def readable_end(
    log_density: Function, start: float, depth: float, top: float, least: float = -math.inf
) -> tuple[float, float]:
    """Where log(x·f(x)), which has no unit, falls through `depth`; at most `top`. As `last_where` gives it."""

    def holds(x: Array) -> Any:
        values = log_density(x)
        return np.isfinite(values) & (values + np.log(x) > depth) & (values > least)

    # Step out only as far as needed, since formulas give nonsense at absurd arguments.
    high = start
    with np.errstate(all="ignore"):
        while high < top and holds(high * 4.0 ** np.linspace(0, 2, 17)).any():
            high *= 16
    return last_where(holds, start, min(16 * high, top))


def tail_of_density(law: object, log_density: Function, start: float, end: float) -> TailClass:
    """The tail of a density f, from g(y) = −log f(eʸ) on the stretch where g makes the second half of its rise."""
    with np.errstate(all="ignore"):
        half = log_density(np.array([start, end])).mean()
        y = np.linspace(math.log(last_where(lambda x: log_density(x) > half, start, end)[0]), math.log(end), _SAMPLES)
        step = y[1] - y[0]
        g, before = -log_density(np.exp(y)), -log_density(np.exp(y - step / 64))
        index = _limit((g - before) / (step / 64) - 1)
        if index > 0 and step > _LONG_STEP:
            return TailClass("subexponential", index)
        kind = kind_of_decay(g, step)
        if kind is None:
            raise undecided(law)
        bends = np.diff(g, 2)
    # The local power g′ grows without bound if g″ does not fall.
    beats_powers = bends[0] > 0 and bends[-1] > bends[0] * (1 - _SETTLED)
    return TailClass(kind, math.nan if kind == "subexponential" and not beats_powers else math.inf)


def _limit(powers: Array) -> float:
    """The limit of evenly spaced values that are constant, or like ρ + b/(y − y₀) as with a factor (log x)^−b."""
    if np.ptp(powers[-4:]) < 1e-8 * powers[-1]:
        return float(f"{powers[-1]:.9g}")
    rises = np.diff(powers)
    limits = powers[1:-1] + 2 * rises[:-1] * rises[1:] / (rises[:-1] - rises[1:])
    return float(f"{limits[-1]:.7g}") if np.ptp(limits) < _SETTLED * limits[-1] else math.nan


def kind_of_decay(g: Array, step: float) -> Kind | None:
    """From g = −log f at evenly spaced log x, or None if the evidence is mixed.

    For f = a·xᵇ·exp(−θ·xᵏ), second differences of g are free of a and b and grow like xᵏ. So k is exact for gamma
    (1), Weibull and lognormal laws (0) anywhere. The hazard rate would not do: that of a narrow lognormal law is
    still rising where its density underflows.
    """
    bends = np.diff(g, 2)
    if not np.isfinite(g).all() or not (np.diff(g) > 0).all():
        return None
    if (bends < 0).all() and step > _LONG_STEP:  # A local power that falls.
        return "subexponential"
    if not (bends > 0).all():
        return None
    k = np.diff(np.log(bends)) / step
    gap = np.abs(k - 1)
    if gap[-1] < _SETTLED or (gap[-1] < min(0.02, 0.9 * gap[0]) and (np.diff(gap) < 0).all()):
        return "exponential"
    # How far k may still move: at its present pace, for 4 more units of log x or 8 more such stretches.
    margin = np.ptp(k) * max(8.0, 1 / step)
    if k.max() + margin < 1 or (k.max() < 0.5 and step > _VERY_LONG_STEP):
        return "subexponential"
    return (
        "faster than exponential"
        if k.min() > 1.5 or (k.min() > 1 and (k[-1] - margin > 1 or step > _VERY_LONG_STEP))
        else None
    )
