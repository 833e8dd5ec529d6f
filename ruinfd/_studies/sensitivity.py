"""The derivative of the probability of ruin, or of the capital, by a number in the model.

It is the slope of the cubic through four solves, a step h apart. The number lies midway between the first two. A kink
between those two moves the slope by at most the third difference over h, and a kink further on leaves their quotient
alone. A symmetric stencil would not see a kink at its centre at all.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ConvergenceError, number, number_array
from .._base.types import Array
from .._base.unwatched import warns_of_unwatched
from .._models import Model, RegimeSwitching
from .._problem.tolerance import DEFAULT_ATOL, DEFAULT_RTOL, Tolerance
from .._questions.ruin import ruin_probability
from .._results.estimate import Estimate
from .named_parameters import varied

_FIRST_STEP = 3e-3  # of the number; balances the two errors for default solves, at an elasticity of about 10
_LONGEST_STEP = 0.02  # of the number, or of 1 if that is more
_MOST_CHANGE = 30.0  # of the step, from one round to the next
_ROUNDS = 6
_ENOUGH = 0.02  # By default an error of this share of the derivative ends the search,
_NEGLIGIBLE = 2e-3  # and so does one that, times the number, is this share of the value itself.
_TIGHTEST = 1e-6  # of the default tolerance of a solve; rounding allows no less
_THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])


class _Stencil(NamedTuple):
    offsets: Array  # in steps
    weights: Array
    safety: float  # The truncation error is at most so many third differences, over the step.


_INSIDE = _Stencil(np.arange(4) - 0.5, np.array([-23, 21, 3, -1]) / 24, 1.1)
_AT_EDGE = _Stencil(np.arange(4.0), np.array([-11, 18, -9, 2]) / 6, 3.0)  # also covers a term in x^1.5


class _Slope(NamedTuple):
    value: Array
    truncation: Array
    noise: Array  # what the errors of the solves can do to the value and to `truncation`
    size: Array  # of ψ or the capital
    step: float

    @property
    def error(self) -> Array:
        return self.truncation + self.noise


@warns_of_unwatched
def sensitivity(
    model: Model | Callable[[float], Model],
    parameter: str | float,
    *,
    u: ArrayLike | None = None,
    p: ArrayLike | None = None,
    horizon: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Estimate:
    """The derivative of ψ(u), or of the capital for p, by a number in the model.

    Parameters
    ----------
    model : model or callable
        A model, or a function from a number to a model.
    parameter : str or float
        The name of an argument, such as "premium", "investment.fraction" or "claims.mean". The other arguments stay
        as they were given, so a premium that is given by `loading` follows the claims. For a function, the number.
    u, p : float or array_like
        Either the initial surplus, or the probability of ruin that the capital allows.
    horizon : float, optional
        Count only ruin up to this time.
    rtol, atol : float, optional
        The error is at most atol + rtol·|derivative|. Without them the solves are at their default tolerance, and the
        error is what those allow: usually two or three digits.

    Returns
    -------
    Estimate
        Of the shape of u or p. At the edge of the number's range, the derivative from inside. At a kink the error
        covers the slopes on both sides, and at a jump it is infinite.

    Raises
    ------
    ValueError
        If the name is not that of a number, or the capital is infinite.
    ConvergenceError
        If a tolerance that you gave cannot be met. It holds the best result.

    Examples
    --------
    From a surplus of 0, ψ is the expected claims over the premium.

    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> print(f"{rf.sensitivity(model, 'premium', u=0).value:.4f}")
    -0.2500
    """
    if callable(model) == isinstance(parameter, str):
        raise TypeError("give a model and the name of a parameter, or a function of one number and that number")
    if (u is None) == (p is None):
        raise ValueError("give either u, for the probability of ruin, or p, for the capital")
    make: Any
    make, x = varied(model, parameter) if isinstance(parameter, str) else (model, number("parameter", parameter))
    make(x)  # A number outside its range is refused in the model's own words.
    tolerance = Tolerance.of(rtol, atol)
    points = number_array("u", u) if p is None else number_array("p", p)

    def solved(each: Model, tightness: float) -> Estimate:
        return _solved(each, points.ravel(), p is not None, horizon, tightness)

    value, error = _refined(make, x, solved, tolerance)
    result = Estimate(value.reshape(points.shape)[()], error.reshape(points.shape)[()])
    if not tolerance.is_default and (error > tolerance.allowed(np.abs(value))).any():
        cause = "there is a kink or a jump in the parameter, or the solves cannot be made accurate enough"
        message = f"the derivative has an error of {error.max():.2g}, because {cause}; loosen rtol or atol"
        raise ConvergenceError(message, result, cause)
    return result


def _solved(model: Model, points: Array, is_capital: bool, horizon: float | None, tightness: float) -> Estimate:
    """ψ or the capital, from a solve at `tightness` times the default tolerance."""
    asked: Any = {} if tightness == 1 else {"rtol": DEFAULT_RTOL * tightness, "atol": DEFAULT_ATOL * tightness}
    try:
        curve = ruin_probability(model, horizon=horizon, **asked)
    except ConvergenceError as fault:  # Its error is honest, and ends up in the answer's.
        if (curve := fault.result) is None:
            raise
    if not is_capital:
        return Estimate(curve(points), curve.error(points))
    if np.isinf(capital := curve.capital(points)).any():
        raise ValueError(f"the capital has no derivative: it is infinite at or near this value, for {model!r}")
    return Estimate(capital, curve.capital_error(points))


def _models(make: Callable[[float], Model], x: float, step: float) -> tuple[_Stencil, float, list[Model]]:
    """The first stencil that fits into the number's range, with its signed step and its models."""
    is_losing = _loses_interest(make(x))
    for length in step / _MOST_CHANGE ** np.arange(_ROUNDS):
        for stencil, signed in ((_INSIDE, length), (_INSIDE, -length), (_AT_EDGE, length), (_AT_EDGE, -length)):
            with suppress(ValueError):
                models = [make(each) for each in (x + signed * stencil.offsets).tolist()]
                if all(_loses_interest(each) == is_losing for each in models):
                    return stencil, signed, models
    raise ValueError(f"the parameter cannot move from {x:g}: no number near it gives a model")


def _loses_interest(model: Any) -> bool:
    """Whether a rate of interest is negative. That makes ruin certain, so 0 is an edge of the rate's range."""
    if isinstance(model, RegimeSwitching):
        return any(_loses_interest(each) for each in model.regimes.values())
    interest = getattr(model, "interest", 0.0)
    return isinstance(interest, float) and interest < 0


def _slope(stencil: _Stencil, step: float, solves: list[Estimate]) -> _Slope:
    values, errors = np.array(solves).swapaxes(0, 1)
    errors = errors + 4 * np.finfo(float).eps * np.abs(values)
    third = stencil.safety * _THIRD_DIFFERENCE / step
    noise = (np.abs(stencil.weights / step) + np.abs(third)) @ errors
    changes = values - values[0]
    return _Slope(stencil.weights @ changes / step, np.abs(third @ changes), noise, np.abs(values[0]), abs(step))


def _best(slopes: list[_Slope]) -> Estimate:
    """The slope of least error, among those that no shorter step discredits."""
    ordered = sorted(slopes, key=lambda slope: -slope.step)
    value, error = ordered[0].value, ordered[0].error
    is_growing = np.zeros(value.shape, bool)
    for slope in ordered[1:]:
        # The third difference over the step shrinks with the step, or at a kink stays. Else there may be no slope.
        grows = slope.truncation - slope.noise > 1.2 * error
        is_taken = grows | (slope.error < error) | (np.abs(slope.value - value) > slope.error + error)
        value, error = np.where(is_taken, slope.value, value), np.where(is_taken, slope.error, error)
        is_growing = np.where(is_taken, grows, is_growing)
    return Estimate(value, np.where(is_growing, np.inf, error))


def _refined(
    make: Callable[[float], Model], x: float, solved: Callable[[Model, float], Estimate], tolerance: Tolerance
) -> Estimate:
    """Changes the step, and for a tolerance that the user gave the accuracy of the solves, until the error is small."""
    step, tightness, scale, slopes = _FIRST_STEP * (abs(x) or 1.0), 1.0, max(abs(x), 1.0), []
    for _ in range(_ROUNDS):
        stencil, step, models = _models(make, x, step)
        slopes.append(last := _slope(stencil, step, [solved(each, tightness) for each in models]))
        best = _best(slopes)
        allowed = tolerance.allowed(np.abs(best.value))
        if tolerance.is_default:
            allowed = _ENOUGH * np.abs(best.value) + (_NEGLIGIBLE * last.size + DEFAULT_ATOL / _FIRST_STEP**2) / scale
        if (best.error <= allowed).all():
            break
        # The truncation falls as the square of the step, and the noise grows as its inverse.
        worst = np.argmax(best.error / allowed)
        truncation, noise = np.maximum([last.truncation[worst], last.noise[worst]], 1e-12 * allowed[worst])
        change = np.cbrt(noise / (2 * truncation))
        if not tolerance.is_default:
            change = min(change, np.sqrt(allowed[worst] / (3 * truncation)))
        step = min(last.step * float(np.clip(change, 1 / _MOST_CHANGE, _MOST_CHANGE)), _LONGEST_STEP * scale)
        before = tightness
        if not tolerance.is_default:  # A solve is often well within its tolerance, so ask for ten times more.
            tightness = max(tightness * min(1.0, 0.1 * allowed[worst] * step / (noise * last.step)), _TIGHTEST)
        if tightness == before and 0.7 < step / last.step < 1.4:
            break
    return best
