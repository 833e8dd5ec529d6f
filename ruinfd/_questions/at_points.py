"""Expectations at a few initial surpluses, as they are or given ruin. Only those points must meet the tolerance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ConvergenceError, number_array
from .._base.types import Array
from .._base.unwatched import warns_of_unwatched
from .._models import Model, checked_model
from .._problem.penalties import AtMost, Severe
from .._problem.problem import Killing, Problem
from .._problem.sources import Ruin, Source
from .._problem.tolerance import Tolerance
from .._results.estimate import Estimate
from .._solvers.adaptivity.loosening import Samples
from .answers import Answer, answer, estimate_not_met
from .asking import ask
from .equation import is_finite, timed_problem

Solver = Callable[[Tolerance], Answer]  # with estimates for results


def _chance_of_ruin(model: Model, horizon: float | None, u: Array, tolerance: Tolerance) -> tuple[Estimate, Tolerance]:
    """ψ(u), with an error that is small beside ψ(u) itself, and the tolerance left for what is divided by it."""
    wanted = tolerance.rtol + tolerance.atol
    tolerance = replace(tolerance, rtol=wanted / 4)
    for _ in range(8):
        (curve,), failure = ask(model, partial(timed_problem, horizon=horizon), ["probability of ruin"], tolerance)
        chance = Estimate(curve(u), curve.error(u))
        value, error = chance
        is_the_best = failure is not None or (curve.info.rtol, curve.info.atol) != (tolerance.rtol, tolerance.atol)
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
    samples = Samples(np.abs(np.ravel(estimate.value)), np.ravel(estimate.error))
    if samples.ratio(tolerance) <= 1 or (tolerance.is_default and (not failure or samples.is_useful)):
        return estimate
    cause = failure.cause if failure else "the probability of ruin, by which it is divided, is not known well enough"
    raise estimate_not_met(tolerance, estimate.value, estimate.error, cause, estimate)


def at_points(model: Model, problem: Problem, u: Array, tolerance: Tolerance) -> Answer:
    """Return an `Estimate` for each source of the problem."""
    return _read(answer(model, problem, ["expectation"] * len(problem.sources), tolerance), u)


def _read(found: Answer, u: Array) -> Answer:
    return Answer([Estimate(curve(u), curve.error(u)) for curve in found.results], found.failure)


def surpluses(model: Model, u: ArrayLike) -> Array:
    at = number_array("u", u)
    if at.size and at.min() < checked_model(model).ruin_level:
        raise ValueError(f"u must be at least the ruin level {model.ruin_level:g}, got {at.min():g}")
    return at


def expectation(
    model: Model,
    u: ArrayLike,
    sources: Sequence[Source],
    given_ruin: bool,
    horizon: float | None,
    rtol: float | None,
    atol: float | None,
    *,
    shape: tuple[int, ...] = (),
    discount: float = 0.0,
) -> Estimate:
    at = surpluses(model, u)

    def pose(own: Sequence[Source], known: Model) -> Problem:
        return replace(timed_problem(known, horizon), killing=Killing(discount), sources=tuple(own))

    def solve(tolerance: Tolerance) -> Answer:
        groups = [[each] for each in sources] if is_finite(horizon) else [sources]  # Without one, all share a grid.
        found = [_read(ask(model, partial(pose, own), ["expectation"] * len(own), tolerance), at) for own in groups]
        failure = next(filter(None, (each.failure for each in found)), None)
        return Answer([estimate for each in found for estimate in each.results], failure)

    is_probability = all(
        isinstance(each, Ruin) and isinstance(each.penalty, AtMost | Severe | None) and not each.power
        for each in sources
    )
    return conditioned(model, horizon, at, solve, given_ruin, Tolerance.of(rtol, atol), shape, is_probability)


@warns_of_unwatched
def conditioned(
    model: Model,
    horizon: float | None,
    at: Array,
    solve: Solver,
    given_ruin: bool,
    tolerance: Tolerance,
    shape: tuple[int, ...],
    is_probability: bool,
) -> Estimate:
    """What `solve` finds jointly with ruin, or that `given_ruin`. Its estimates fill the axes of this `shape`."""
    if not at.size or 0 in shape:
        return Estimate(*np.empty((2, *at.shape, *shape)))
    (chance, chance_error), inner = Estimate(np.ones(at.shape), np.zeros(at.shape)), tolerance
    if given_ruin:
        (chance, chance_error), inner = _chance_of_ruin(model, horizon, at, tolerance)
    estimates, failure = solve(inner)
    values = np.stack([each.value / chance for each in estimates], axis=-1)
    errors = np.stack([each.error for each in estimates], axis=-1) + np.abs(values) * np.expand_dims(chance_error, -1)
    errors /= np.expand_dims(chance - chance_error, -1)
    values = np.clip(values, 0.0, 1.0) if is_probability else values
    estimate = Estimate(values.reshape(at.shape + shape)[()], errors.reshape(at.shape + shape)[()])
    return _judged(estimate, tolerance, failure)
