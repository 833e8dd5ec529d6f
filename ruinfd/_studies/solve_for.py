"""The value of a parameter at which the probability of ruin, or another curve, meets a target."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy

from .._base.errors import ConvergenceError, number, number_list
from .._base.types import Array
from .._base.unwatched import warns_of_unwatched
from .._models import Model
from .._problem.tolerance import Tolerance
from .._questions.answers import estimate_not_met
from .._questions.ruin import ruin_probability
from .._results.curve import Curve
from .._results.estimate import Estimate

_SCAN = 13  # points at which the interval is searched for crossings
_WIDE = 20  # Ends further apart than this factor are scanned in equal ratios.
_SMALL_TARGET = 1e-4  # Below it the default atol would cost digits, so atol becomes a share of the target:
_ATOL_SHARE = 1e-6
_LEAST_RATIO = 1e-30  # to the target; keeps the logarithm finite where ruin is impossible
_ROOT_RTOL, _ROOT_XTOL = 1e-10, 1e-12  # of the root and of its bracket: well below what a solve's error allows
_FLAT = 1e-4  # A smaller change in the log of the probability may be a solve's error, and is no sign of a dip.
_DIP_XTOL = 1e-3  # of its stretch; a dip's depth is then known to about the square of this


@warns_of_unwatched
def solve_for(
    model: Callable[[float], Model | Curve],
    between: tuple[float, float],
    *,
    u: float,
    target: float,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The value of a parameter at which the probability of ruin, or another curve, meets a target.

    Parameters
    ----------
    model : callable
        Gives the model for a value x of the parameter: a premium, a retention, an invested fraction or anything else.
        Or it gives a `Curve`, such as that of `dividends`, and then sets the horizon and the tolerance itself.
    between : (float, float)
        The least and the greatest x to consider.
    u : float
        The initial surplus.
    target : float
        The probability of ruin to meet, or the curve's value at u. It must be positive.
    horizon : float, optional
        Count only ruin up to this time.
    rtol, atol : float, optional
        The tolerances of each solve.

    Returns
    -------
    Estimate
        x, and as its error how far x must move for the probability to pass the target beyond doubt.

    Raises
    ------
    ValueError
        If the target is never met, or more than once. Ruin need not be monotone in x, so the interval is scanned first.
    ConvergenceError
        If the probability stays within its error of the target all the way to one end.

    Examples
    --------
    From a surplus of 0 the probability of ruin is the expected claims over the premium.

    >>> import ruinfd as rf
    >>> def model(premium):
    ...     return rf.RiskModel(premium=premium, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> round(rf.solve_for(model, between=(1.1, 5), u=0, target=0.4).value, 4)
    2.5
    """
    if not callable(model):
        raise TypeError(
            "model must be a function from the parameter to a model, such as lambda c: RiskModel(premium=c)"
        )
    ends, u, target = number_list("between", between), number("u", u), number("target", target, above=0)
    if ends.size != 2 or ends[0] >= ends[1]:
        raise ValueError(f"between must be a lower and a higher number, got {between!r:.60}")
    made = functools.lru_cache(maxsize=1)(model)
    quantity = _quantity(made(float(ends[0])), target, horizon=horizon, rtol=rtol, atol=atol)
    asked, causes, notes = Tolerance.of(rtol, atol), {}, {}
    if atol is None and target < _SMALL_TARGET:
        atol = _ATOL_SHARE * target

    @functools.cache
    def ruin(x: float) -> Estimate:
        given = made(x)
        try:
            result = (
                given if isinstance(given, Curve) else ruin_probability(given, horizon=horizon, rtol=rtol, atol=atol)
            )
        except ConvergenceError as fault:  # Its error is honest, and ends up in the answer's.
            if (result := fault.result) is None:
                raise
            causes[x] = fault.cause
        notes[x] = result.info.note
        return Estimate(float(result(u)), float(result.error(u)))

    def gap(x: float) -> float:
        return math.log(max(ruin(x).value / target, _LEAST_RATIO))

    def described(x: float) -> str:
        return f"{ruin(x).value:.4g}" + (f" ({notes[x]})" if notes[x] else "")

    low, high = _bracket(gap, ends, target, quantity, described)
    root = scipy.optimize.brentq(gap, low, high, xtol=_ROOT_XTOL * (high - low), rtol=_ROOT_RTOL)

    def distance(direction: float, end: float) -> float:
        """How far towards `end` the probability is surely on that end's side of the target."""
        side = math.copysign(1.0, gap(high) - gap(low)) * direction
        slope = target * abs(gap(high) - gap(low)) / (high - low)
        step = max(ruin(root).error / slope, _ROOT_RTOL * abs(root) + _ROOT_XTOL * (high - low))
        while True:
            x = root + direction * step if step < abs(end - root) else end
            if side * (ruin(x).value - target) > ruin(x).error:
                return abs(x - root)
            if x == end:
                raise ConvergenceError(
                    f"from {root:.6g} to {end:.6g} the {quantity} is within its error {ruin(x).error:.1g} of "
                    "the target; lower atol, or widen between",
                    Estimate(root, math.inf),
                )
            step *= 2

    answer = Estimate(root, max(distance(-1.0, float(ends[0])), distance(1.0, float(ends[1]))))
    ratio = ruin(root).error / asked.allowed(np.array(target))
    if root in causes and ratio > 1 and not asked.is_default:
        raise estimate_not_met(asked, target, ruin(root).error, causes[root], answer)
    return answer


def _quantity(made: Model | Curve, target: float, **options: float | None) -> str:
    """What is to meet the target, in words, if the target and the options suit it."""
    is_curve = isinstance(made, Curve)
    if is_curve and (given := [name for name, value in options.items() if value is not None]):
        raise ValueError(f"the function returns a solved Curve, so give {given[0]} to the solver inside it")
    if isinstance(made, Curve) and made.info.kind in ("amount", "penalty"):
        return "expectation"
    if target >= 1:
        raise ValueError(f"target must be a probability below 1, such as 0.005 for 0.5%, got {target:g}")
    return "probability" if is_curve else "probability of ruin"


def _bracket(
    gap: Callable[[float], float], ends: Array, target: float, quantity: str, described: Callable[[float], str]
) -> tuple[float, float]:
    """The one stretch on which `gap` changes sign. `described` gives the value at a point, for a message."""

    def nearness(point: float, side: float) -> float:
        return side * gap(point)

    x = (np.geomspace if ends[1] > _WIDE * ends[0] > 0 else np.linspace)(ends[0], ends[1], _SCAN).tolist()
    gaps = np.array([gap(point) for point in x])
    # A dip or a peak between two points of the scan may reach the target.
    for i in range(_SCAN):
        around = slice(max(i - 1, 0), i + 2)
        is_nearest = abs(gaps[i]) == np.abs(gaps[around]).min() and abs(np.sign(gaps[around]).mean()) == 1
        if is_nearest and np.ptp(gaps[around]) > _FLAT and (0 < i < _SCAN - 1 or abs(np.sign(gaps).mean()) == 1):
            bounds = x[max(i - 1, 0)], x[min(i + 1, _SCAN - 1)]
            options = {"xatol": _DIP_XTOL * (bounds[1] - bounds[0])}
            x.append(
                scipy.optimize.minimize_scalar(nearness, bounds=bounds, args=(np.sign(gaps[i]),), options=options).x
            )
    x.sort()
    gaps = np.array([gap(point) for point in x])
    crossings = [(x[i], x[i + 1]) for i in np.flatnonzero(np.diff(gaps > 0))]
    if len(crossings) > 1:
        listed = " and ".join(f"({low:.6g}, {high:.6g})" for low, high in crossings)
        raise ValueError(f"the target is met more than once: in {listed}; pass one of these as between")
    if not crossings:
        nearest = int(np.abs(gaps).argmin())
        raise ValueError(
            f"the {quantity} stays {'above' if gaps[0] > 0 else 'below'} the target {target:g} from "
            f"{ends[0]:g} to {ends[1]:g}; it comes nearest at {x[nearest]:.4g}, with "
            f"{described(x[nearest])}. Widen between, or change u"
        )
    return crossings[0]
