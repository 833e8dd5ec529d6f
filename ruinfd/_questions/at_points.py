"""Expectations at a few initial surpluses, as they are or given ruin. Only those points must meet the tolerance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ConvergenceError, number_array
from .._base.types import Array
from .._models import Model, problem_of
from .._problem.penalties import AtMost, Severe
from .._problem.problem import Killing
from .._problem.sources import Ruin, Source
from .._problem.tolerance import Tolerance
from .._results.estimate import Estimate
from .._solvers.solution import Verdict
from .answers import answer, not_met

_DEFAULT_SLACK = 100  # A default tolerance may be missed by this factor, which still leaves four digits.


def _chance_of_ruin(model: Model, u: Array, tolerance: Tolerance) -> tuple[Estimate, Tolerance]:
    """ψ(u), with an error that is small beside ψ(u) itself, and the tolerance left for what is divided by it."""
    wanted = tolerance.rtol + tolerance.atol
    tolerance = replace(tolerance, rtol=wanted / 4)
    for _ in range(8):
        (curve,), failure = answer(model, problem_of(model), ["probability of ruin"], tolerance)
        chance = Estimate(curve(u), curve.error(u))
        value, error = chance
        is_the_best = failure is not None or curve.info.atol != tolerance.atol
        if np.all((error <= (0.5 if is_the_best else wanted / 2) * value) & (value > 0)):
            rest = max(0.9 * wanted - np.max(error / value), wanted / 3)
            atol = tolerance.atol if is_the_best else min(tolerance.atol, wanted / 10 * np.min(value))
            return chance, replace(tolerance, rtol=rest, atol=atol)
        least = np.min(value - error)
        if tolerance.atol < 1e-250 or not np.any(error):
            break
        tolerance = replace(tolerance, atol=max(1e-260, wanted / 10 * least if least > 0 else tolerance.atol**2))
    raise ValueError(
        f"ruin is impossible, or too unlikely to condition on, at u = {u.flat[np.argmin(value - error)]:g}; "
        "use a smaller u, or given_ruin=False"
    )


def _judged(estimate: Estimate, tolerance: Tolerance, failure: ConvergenceError | None) -> Estimate:
    """Only the numbers asked for must meet the tolerance, not the curves behind them. An estimate shows its error."""
    ratio = np.max(estimate.error / tolerance.allowed(np.abs(estimate.value)))
    if ratio <= 1 or (tolerance.is_default and (not failure or ratio <= _DEFAULT_SLACK)):
        return estimate
    cause = failure.cause if failure else "the probability of ruin, by which it is divided, is not known well enough"
    raise not_met(tolerance, Verdict(float(ratio), float(np.max(estimate.error)), None, cause), 0.0, estimate)


def expectation(
    model: Model,
    u: ArrayLike,
    sources: Sequence[Source],
    given_ruin: bool,
    rtol: float | None,
    atol: float | None,
    *,
    shape: tuple[int, ...] = (),
    discount: float = 0.0,
) -> Estimate:
    problem = replace(problem_of(model), killing=Killing(discount), sources=tuple(sources))
    tolerance, at = Tolerance.of(rtol, atol), number_array("u", u)
    if not at.size or not sources:
        return Estimate(*np.empty((2, *at.shape, *shape)))
    if at.min() < model.ruin_level:
        raise ValueError(f"u must be at least the ruin level {model.ruin_level:g}, got {at.min():g}")
    (chance, chance_error), inner = Estimate(np.ones(at.shape), np.zeros(at.shape)), tolerance
    if given_ruin:
        (chance, chance_error), inner = _chance_of_ruin(model, at, tolerance)
    curves, failure = answer(model, problem, ["expectation"] * len(sources), inner)
    values = np.stack([curve(at) / chance for curve in curves], axis=-1)
    errors = np.stack([curve.error(at) for curve in curves], axis=-1) + np.abs(values) * np.expand_dims(
        chance_error, -1
    )
    errors /= np.expand_dims(chance - chance_error, -1)
    if isinstance(first := sources[0], Ruin) and isinstance(first.penalty, AtMost | Severe | None):
        values = np.clip(values, 0.0, 1.0)
    estimate = Estimate(values.reshape(at.shape + shape)[()], errors.reshape(at.shape + shape)[()])
    return _judged(estimate, tolerance, failure)
