"""A frame that moves with a negative drift.

Without variance, the drift alone ruins every x below a front a(t), with a′ = −μ(a), and ψ jumps there. No fixed grid
follows a moving jump. But claims only push the surplus down, so in y = x − a(t) there is a problem of the same kind,
with the drift μ(a + y) − μ(a). That is 0 at y = 0, and for a straight μ it does not depend on time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import OutOfReach
from .._base.types import NOTHING, Array
from .._numerics.interpolants.piecewise import Piecewise, Tail
from .._numerics.polynomials.panels import tabulate
from .coefficients import Coefficients
from .ends import Infinite
from .features import Features
from .problem import Problem, Schedule, Times
from .terms import Claims, Local, Straight, Term
from .tolerance import DEFAULT_ATOL

_PATH_RTOL = 1e-13  # of the front's equation
_PATH_ERROR = 1e-11  # of its place, at most
_AT_FRONT = 64e-14  # A drift that is this close to that of the front, relatively, equals it.
_SAMPLES = 1009  # for each test of a coefficient. A prime, so that they miss no period that a user would type.
_MOMENTS = 13  # the times at which changing terms are tested. A front that they miss is left to the grid.


class Frame(NamedTuple):
    problem: Problem
    front: Piecewise  # a function of time

    @property
    def is_steady(self) -> bool:
        return self.problem.schedule is None


def has_front(features: Features, horizon: float) -> bool:
    """Whether, in some state and at some time, a drift takes the surplus through the ruin level with no variance."""
    problem = features.problem
    if not problem.schedule:
        return any(each.creeps_by_drift(features.scale) for each in features.local)
    cases = product(range(problem.states), _moments(problem, horizon))
    return any(_local(problem, state, time).creeps_by_drift(features.scale) for state, time in cases)


def _moments(problem: Problem, horizon: float) -> list[float]:
    if not problem.schedule:
        return [0.0]
    ends = np.union1d(np.linspace(0, horizon, _MOMENTS + 1), problem.schedule.breakpoints[:_MOMENTS])
    return list(((ends[1:] + ends[:-1]) / 2).tolist())


def _local(problem: Problem, state: int, time: float) -> Coefficients:
    terms = [term for term in problem.terms_at(time) if isinstance(term, Local) and term.state == state]
    return Coefficients(terms, problem.ruin_level)


def moving_frame(features: Features, times: Times) -> Frame | None:
    """The frame for ψ in one state with no gains. None if there is no front, or if paths can get ahead of it."""
    problem = features.problem
    if features.end < math.inf:  # A barrier changes nothing if the surplus cannot rise to it.
        if problem.schedule or features.rises_at_end[0]:
            return None
        return moving_frame(Features(replace(problem, upper=Infinite()), DEFAULT_ATOL), times)
    if not has_front(features, times.horizon):
        return None
    moments, local = _moments(problem, times.horizon), partial(_local, problem, 0)
    nearest = np.array([features.local[0].nearest(features.scale)])

    def speed(time: float, place: float) -> float:
        drift = float(local(time)(np.maximum(place, nearest))[0][0])
        return -drift if place > 0 else max(-drift, 0.0)

    line = None if problem.schedule else straight_drift(features)
    front = _straight_front(*line, times.horizon) if line else _front(speed, features, times.horizon)
    if not front.tail.value < features.x[-1]:
        raise OutOfReach("the drift brings the surplus down from beyond any grid before the horizon")
    path = np.linspace(0, 1, _SAMPLES) * front(np.linspace(0, times.horizon, _SAMPLES)).max()
    if any(local(time)(path)[1].any() for time in moments):
        return None
    claims = tuple(features.claims)
    if line:
        return Frame(Problem(terms=(Local(coefficients=Straight(0.0, line[1])), *claims), times=times), front)

    def terms_at(time: float) -> tuple[Term, ...]:
        place, coefficients = max(float(front(np.array([time]))[0]), 0.0), local(time)
        pace = speed(time, place)

        def relative(y: Array) -> tuple[Array, Array]:
            drift, variance = coefficients.unchecked(np.maximum(place + y, nearest))
            # Next to the front, rounding must not decide the sign of a difference that is 0 there.
            return np.where(np.abs(drift + pace) < _AT_FRONT * abs(pace), 0.0, drift + pace), variance

        return (Local(coefficients=relative), *(term for term in problem.terms_at(time) if isinstance(term, Claims)))

    schedule = Schedule(terms_at, problem.schedule.breakpoints if problem.schedule else NOTHING)
    typical = (terms_at(times.horizon / 2)[0], *claims)
    return Frame(replace(problem, terms=typical, ruin_level=0.0, schedule=schedule), front)


def straight_drift(features: Features) -> tuple[float, float] | None:
    """The drift at the ruin level and its slope, if the model declares it straight and has no variance."""
    (term, *others) = features.local[0].terms
    line = None if others else term.straight
    return (line.drift, line.slope) if line and not line.variance else None


def _straight_front(drift: float, slope: float, horizon: float) -> Piecewise:
    def place(t: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.minimum(drift * np.expm1(-slope * t) / slope if slope else -drift * t, 1e300)

    return _tabulated(place, [0.0, horizon], 0.0)


def _front(speed: Callable[[float, float], float], features: Features, horizon: float) -> Piecewise:
    from scipy.integrate import solve_ivp  # It takes long to import, and few models need it.

    def escapes(_: float, place: Array) -> Any:
        return features.x[-1] - place[0]

    escapes.terminal = True  # type: ignore[attr-defined]
    path = solve_ivp(
        lambda time, place: [speed(time, place[0])],
        (0.0, horizon),
        [0.0],
        "DOP853",
        dense_output=True,
        events=escapes,
        rtol=_PATH_RTOL,
        atol=_PATH_RTOL * features.scale,
        max_step=horizon / 16,
    )
    if path.status:
        return Piecewise.constant(math.inf, horizon)
    error = _PATH_ERROR * max(features.scale, path.y.max())
    return _tabulated(lambda t: path.sol(t.ravel())[0].reshape(t.shape), path.t, error)


def _tabulated(place: Callable[[Array], Array], times: Sequence[float], error: float) -> Piecewise:
    last = float(place(np.array(times[-1:]))[0])
    panels, _ = tabulate(place, np.array(times), floor=lambda left, _: np.full(left.shape, 1e-15 * abs(last)))
    edges = np.append(panels.left, panels.right[-1])
    return Piecewise(edges, panels.coefficients, np.full(panels.left.size, error), Tail(last, 0.0, error))
