"""The right sides of what is collected along a path, and at its horizon."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.types import EPSILON, Array, Mask
from .._numerics.polynomials import legendre
from .far_field import FarField
from .sides import Cells, RightSide, Sampled, at_rests, nothing
from .sources import Payoff, Reward
from .surplus_function import SurplusFunction

_LARGEST_REWARD = 1e200  # A grid ends before a reward grows beyond this, which leaves room to sum it.
_GROWING = 1e10  # A function that grew by this factor in an octave has overflowed in the next, and has no pole there.
_FIRST_RISE = 16.0  # that of a straight line over the four octaves that count as near
_DIVERGENT = 1 - 1e-6  # Octaves that fall by no more than this ratio do not add up.
_HIDDEN_PEAK = 1e3  # times all values on the log grid: such a peak sets the size of a reward
_SPARE_NODES = 6  # Gauss nodes beyond the order, so that a smooth reward is projected to rounding


def accrued_side(far: FarField, factor: float, earlier: int | None, prepared: list[RightSide]) -> RightSide:
    def project(cells: Cells, solutions: Sequence[Array]) -> Array:
        if earlier is not None:
            return factor * solutions[earlier]
        return np.zeros(cells.ruin_rate.shape) + factor * np.eye(1, cells.ruin_rate.shape[-1])

    values, size = np.ones(far.x.size), 1.0
    if earlier is not None:
        size = prepared[earlier].size
        values = far.sizes(0.0, prepared[earlier].on_log_grid, size)
    # The solution is about `values` times the time that the surplus takes to cross the range where they are large.
    with np.errstate(all="ignore"):
        crossing = far.x / np.maximum(np.abs(far.drift), far.diffusion / far.x)
        time = np.nanmax(np.where((values > 1e-3 * size) & (far.x < 1e6 * far.features.scale), crossing, 0.0))
    return RightSide(project, factor * values, size=float(min(factor * size * time, 1e100)) or 1.0, steps=0.0)


def reward_side(far: FarField, source: Reward) -> RightSide:
    """Return the right side of a reward, which under inflation is one of the money of its date."""
    if (rate := source.rate) is None:
        return nothing(far)
    problem = far.features.problem
    reward = sampled(far, rate)

    def project(cells: Cells, _: Sequence[Array]) -> Array:
        shape, function = cells.ruin_rate.shape, rate.in_money_of(math.exp(problem.inflation * cells.date))
        return np.repeat(_projected(far, function, cells.left, cells.width, shape[-1])[None], shape[0], axis=0)

    time = 1 / float(far.leaving(far.discount)[_is_near(far)][-1] or 1.0)
    size = reward.size * min(time, problem.times.horizon if problem.times else math.inf)
    side = RightSide(
        project, reward.sizes, size=size or 1.0, cuts=reward.cuts, known_until=reward.known_until, steps=0.0
    )
    return replace(side, creeping_at=lambda _: 0.0) if problem.inflation and rate.level is None else side


def payoff_side(far: FarField, source: Payoff) -> RightSide:
    """Return a right side of 0 that starts from a payoff. To size a grid, it counts as if it came evenly in time."""
    problem = far.features.problem
    assert problem.times is not None
    horizon = problem.times.horizon
    payoff = sampled(far, source.function.in_money_of(math.exp(problem.inflation * horizon)))
    return replace(
        nothing(far),
        on_log_grid=payoff.sizes / horizon,
        size=payoff.size or 1.0,
        cuts=payoff.cuts,
        known_until=payoff.known_until,
        payoff=payoff,
    )


def _is_near(far: FarField) -> Mask:
    return far.x <= 16 * max(far.features.scale, abs(far.features.ruin_level))


def sampled(far: FarField, function: SurplusFunction) -> Sampled:
    """Return a user's function, searched and checked."""
    features, is_near = far.features, _is_near(far)
    with np.errstate(over="ignore"):
        values = np.abs(function.on_log_grid(far.x, features.scale))
    known = far.x.size if values.max() < _LARGEST_REWARD else int(np.argmax(values >= _LARGEST_REWARD))
    is_overflow = known > 1 and values[known - 1] > _GROWING * values[known - 2] > 0
    if known < far.x.size and is_near[known] and not is_overflow:
        where = features.ruin_level + far.x[known]
        raise ValueError(f"{function.name} is {values[known]:g} at u = {where:.9g}; it must be a finite number")
    end, values[known:] = float(far.x[known - 1]), values[known - 1]
    size = float(values[is_near].max() or values.max())
    if values[-1] > _GROWING * size:  # Its size is what it is where it begins, or it would dwarf all that matters.
        size = min(size, _FIRST_RISE * float(values[far.x <= features.scale].max() or values[values > 0][0]))
    jumps, turns = function.irregularities(features.scale, end, size)
    # A narrow window, with sharp ends or smooth ones, may lie between two points of the log grid.
    heights = np.abs(function(turns))
    if (peak := float(heights.max(initial=0.0))) > _HIDDEN_PEAK * values.max():
        turns, size = turns[heights > EPSILON**2 * peak], peak  # Its feet were followed down to underflow.
    places = np.concatenate((jumps, turns))
    beside = np.outer(places[places < end * (1 - 1e-9)], [1 - 1e-9, 1 + 1e-9]).ravel()
    np.maximum.at(values, far.x.searchsorted(beside), np.abs(function(beside)))
    _check_finite_mean(far, function.name, values[:known])
    until = end if known < far.x.size else math.inf
    return Sampled(function, partial(_projected, far, function), values, size or float(values.max()), places, until)


def _projected(far: FarField, function: SurplusFunction, left: Array, width: Array, order: int) -> Array:
    nodes = order + _SPARE_NODES
    samples = function(np.minimum(left[:, None] + width[:, None] * legendre.gauss(nodes)[0], far.x[-1]))
    f = samples @ legendre.to_coefficients(nodes)[:, :order]
    return at_rests(f[None], far.features, left + width / 2, lambda rest: function.at(rest.u))[0]


def _check_finite_mean(far: FarField, name: str, sizes: Array) -> None:
    """Raise if one gain has an infinite mean of a function with these `sizes` on the log grid."""
    x = far.x[: sizes.size]
    for gains in far.features.gains if far.features.end == math.inf else ():
        terms = (sizes * gains.law.continuous_sf(x))[x >= gains.law.scale]  # about the share of each octave
        if terms.size > 2 and terms[-1] > _DIVERGENT * terms[-2] > 0:
            raise ValueError(
                f"the expectation is infinite: {name} grows as fast as the tail of the gains falls; "
                "cap it, or give a target"
            )
