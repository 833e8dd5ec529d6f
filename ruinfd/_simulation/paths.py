"""The compiled loops over paths. Each returns after a short while and resumes from `state`, so Ctrl-C is heard.

x is the surplus above the ruin level. Claims are drawn outside, by the law itself, and used up in order.

In continuous time a path alternates between a move and an event. Each concern has one place: `_begin` sets what a
path carries, `_next_event` says when the event comes, `_move` what happens until then, `_claim` what the event does,
`_ruin` what is kept of a path that ends, and `Dynamics` holds their parameters.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import EPSILON, Array, Indices
from .._numerics.compiled import inline_in_place, kernel_in_place
from .moves import (
    BROWNIAN,
    DRIFT,
    FLOW,
    SIGMA,
    STEP,
    STEPPED,
    SUBSTEPS,
    bridge_sigma,
    flow,
    locate,
    passage,
    stays_above,
    step,
)

# Places in `state`. X and UNSEEN have two each: for the path, and for its twin on coarse steps.
PATH, USED, WORK, TIME, BEGUN, NEXT_EVENT, ROUNDING, LUCK, NORMAL, UNIFORM, X = range(11)
UNSEEN, NORMALS, STATE_SIZE = X + 2, X + 4, X + 4 + SUBSTEPS
# Why a loop returned.
FINISHED, PAUSED, NEEDS_CLAIMS, NEEDS_TABLE = range(4)

_WORK_AT_A_TIME = 1_000_000  # claims and steps: some hundredths of a second
_ENDED = -1.0  # in place of x
# A sample path has at least _DRAWN points, and is thinned to two for each of _KEPT spans of time.
_DRAWN, _KEPT = 500, 4000
TRACE_POINTS = 2 * _KEPT + 8
# In continuous time, a claim that exceeds the surplus by this share of the amounts involved is a tie.
_TIE = 1e-12
_CELLS_A_STEP = 16  # The flow passes about so many cells in the time of one step.
# In discrete time, gathered rounding counts up to this share of the assets. Interest would let it grow without bound.
_MOST_ROUNDING = 1e-9
_SAFE = 1e300  # A surplus about to overflow is safe for good.


class Dynamics(NamedTuple):
    """What all paths in continuous time share."""

    start: float
    horizon: float
    level: float  # the ruin level, whose size sets the rounding of x
    event_rate: float
    motion: int
    cells: Array  # These four are those of a `CoefficientTable`.
    buckets: Indices
    ceiling: float
    is_last: bool


class Records(NamedTuple):
    """What the loops fill in."""

    ruin_times: Array  # shape (twins, paths)
    traces: Array  # shape (sample paths, points, 2)
    counts: Indices  # of the points in each trace


@inline_in_place
def _note(records: Records, path: int, t: float, x: float, horizon: float, is_last: bool) -> None:
    """Adds a point to a path, if it is a sample path. Both ends of a jump are kept, or neither."""
    traces, counts = records.traces, records.counts
    if path >= counts.size:
        return
    n = counts[path]
    if n > 1 and not is_last:
        latest, before = traces[path, n - 1, 0], traces[path, n - 2, 0]
        if int(t / horizon * _KEPT) == int(latest / horizon * _KEPT) and not before < latest == t:
            return
    n = min(n, TRACE_POINTS - 1)
    traces[path, n, 0], traces[path, n, 1], counts[path] = t, x, n + 1


@inline_in_place
def _bridge(state: Array, twin: int, x: float, y: float, variance: float) -> float:
    """The share of a step from x to y after which the path is ruined, or −1.

    UNSEEN is the probability that no crossing has hidden between the points so far. Ruin comes when it falls to the
    path's one uniform number, LUCK. That has the law of a draw at every step, and keeps the twins together.
    """
    state[UNSEEN + twin] *= stays_above(x, y, variance)
    if state[UNSEEN + twin] > state[LUCK]:
        return -1.0
    return passage(x, y, variance, state[NORMAL], state[UNIFORM])


@kernel_in_place
def _twin_steps(cells: Array, buckets: Indices, state: Array, span: float) -> tuple[float, float]:
    """Fine steps for the path and one coarse step for its twin. Gives the shares of `span` at their ruin, or −1."""
    h, total, normals = span / SUBSTEPS, 0.0, state[NORMALS:]
    for j in range(SUBSTEPS):
        total += normals[j]
    root, fine, coarse = math.sqrt(h), -1.0, -1.0
    # If noise and drift both fail at the ruin level, only a claim gets past it.
    floor = -math.inf if cells[0, SIGMA] > 0 or cells[0, DRIFT] < 0 else 0.0
    x = state[X]
    if x != _ENDED:
        for j in range(SUBSTEPS):
            y, sigma = step(cells, buckets, x, h, root, normals[j])
            y = max(y, floor)
            share = _bridge(state, 0, x, y, bridge_sigma(cells, buckets, x, y, sigma, h) ** 2 * h)
            if share >= 0:
                x, fine = _ENDED, (j + share) / SUBSTEPS
                break
            x = y
        state[X] = x
    x = state[X + 1]
    if x != _ENDED:
        end, sigma = step(cells, buckets, x, span, math.sqrt(span), total / math.sqrt(SUBSTEPS))
        end = max(end, floor)
        sigma, rise = bridge_sigma(cells, buckets, x, end, sigma, span), (end - x) / SUBSTEPS
        # The twin's bridge is filled in with the path's own noise, so that the two differ by bias more than by luck.
        for j in range(SUBSTEPS if sigma > 0 or end < 0 else 0):
            y = x + rise + sigma * root * (normals[j] - total / SUBSTEPS) if j < SUBSTEPS - 1 else end
            share = _bridge(state, 1, x, y, sigma * sigma * h)
            if share >= 0:
                end, coarse = _ENDED, (j + share) / SUBSTEPS
                break
            x = y
        state[X + 1] = end
    return fine, coarse


@inline_in_place
def _next_event(dynamics: Dynamics, t: float, generator: np.random.Generator) -> float:
    """The time of the first event after t."""
    return t + generator.standard_exponential() / dynamics.event_rate if dynamics.event_rate else math.inf


@inline_in_place
def _begin(state: Array, dynamics: Dynamics, records: Records, path: int, generator: np.random.Generator) -> None:
    state[BEGUN], state[X] = 1.0, dynamics.start
    state[X + 1] = dynamics.start if dynamics.motion == STEPPED else _ENDED
    state[NEXT_EVENT] = _next_event(dynamics, 0.0, generator)
    if dynamics.motion != FLOW:
        state[UNSEEN], state[UNSEEN + 1], state[LUCK] = 1.0, 1.0, generator.random()
        state[NORMAL], state[UNIFORM] = generator.standard_normal(), generator.random()
    _note(records, path, 0.0, dynamics.start, dynamics.horizon, False)


@inline_in_place
def _ruin(state: Array, dynamics: Dynamics, records: Records, path: int, twin: int, t: float, x: float) -> None:
    """Ends the path or its twin at the time t, at x ≤ 0."""
    state[X + twin], records.ruin_times[twin, path] = _ENDED, t
    if twin == 0:
        _note(records, path, t, x, dynamics.horizon, True)


@inline_in_place
def _escape(state: Array, dynamics: Dynamics) -> None:
    """Ends, without ruin, whichever of the two has risen above the last table."""
    for twin in range(2):
        if state[X + twin] >= dynamics.ceiling:
            state[X + twin] = _ENDED


# The three ways to move from t towards `end`. Each gives the time that it came to, and the shares of the way at which
# the path and its twin were ruined, or −1.


@inline_in_place
def _by_flow(state: Array, dynamics: Dynamics, t: float, end: float) -> tuple[float, float, float]:
    state[X], left, passed = flow(dynamics.cells, dynamics.buckets, state[X], end - t)
    state[WORK] += 1 + passed // _CELLS_A_STEP
    return end - left, 1.0 if left > 0 and state[X] == 0 else -1.0, -1.0


@inline_in_place
def _by_brownian_motion(
    state: Array, dynamics: Dynamics, t: float, end: float, generator: np.random.Generator
) -> tuple[float, float, float]:
    x, variance = state[X], dynamics.cells[0, SIGMA] ** 2 * (end - t)
    state[X] = x + dynamics.cells[0, DRIFT] * (end - t) + math.sqrt(variance) * generator.standard_normal()
    state[WORK] += 1
    return end, _bridge(state, 0, x, state[X], variance), -1.0


@inline_in_place
def _by_steps(
    state: Array, dynamics: Dynamics, t: float, end: float, generator: np.random.Generator
) -> tuple[float, float, float]:
    cells, buckets = dynamics.cells, dynamics.buckets
    for twin in range(2):
        if state[X + twin] != _ENDED:
            end = min(end, t + cells[locate(cells, buckets, state[X + twin]), STEP])
    for j in range(SUBSTEPS):
        state[NORMALS + j] = generator.standard_normal()
    fine, coarse = _twin_steps(cells, buckets, state, end - t)
    state[WORK] += SUBSTEPS + 1
    return end, fine, coarse


@inline_in_place
def _move(
    state: Array, dynamics: Dynamics, records: Records, path: int, t: float, generator: np.random.Generator
) -> float:
    """To the next event, or a part of the way. Gives the new time."""
    end = min(state[NEXT_EVENT], dynamics.horizon)
    if path < records.counts.size:
        end = min(end, t + dynamics.horizon / _DRAWN)
    if dynamics.motion == FLOW:
        end, fine, coarse = _by_flow(state, dynamics, t, end)
    elif dynamics.motion == BROWNIAN:
        end, fine, coarse = _by_brownian_motion(state, dynamics, t, end, generator)
    else:
        end, fine, coarse = _by_steps(state, dynamics, t, end, generator)
    if coarse >= 0:
        _ruin(state, dynamics, records, path, 1, min(t + coarse * (end - t), end), 0.0)
    if fine >= 0:
        _ruin(state, dynamics, records, path, 0, min(t + fine * (end - t), end), 0.0)
    if state[X] != _ENDED:
        _note(records, path, end, state[X], dynamics.horizon, end >= dynamics.horizon)
    return end


@inline_in_place
def _claim(state: Array, dynamics: Dynamics, records: Records, path: int, t: float, amount: float) -> None:
    """Takes the amount from the path and from its twin."""
    for twin in range(2):
        x = state[X + twin]
        if x == _ENDED:
            continue
        if amount - x > _TIE * (x + dynamics.start) + 8 * EPSILON * abs(dynamics.level):
            _ruin(state, dynamics, records, path, twin, t, x - amount)
        else:
            state[X + twin] = max(x - amount, 0.0)
            if twin == 0:
                _note(records, path, t, state[X], dynamics.horizon, False)


@kernel_in_place
def continuous_paths(
    state: Array, dynamics: Dynamics, records: Records, claims: Array, generator: np.random.Generator
) -> int:
    """Fills `records`, from where `state` has come to. Gives the reason why it returned."""
    path, used, t = int(state[PATH]), int(state[USED]), state[TIME]
    pause_at, reason = state[WORK] + _WORK_AT_A_TIME, FINISHED
    while path < records.ruin_times.shape[1]:
        if not state[BEGUN]:
            _begin(state, dynamics, records, path, generator)
        if max(state[X], state[X + 1]) >= dynamics.ceiling:
            if not dynamics.is_last:
                reason = NEEDS_TABLE
                break
            _escape(state, dynamics)
        if t >= dynamics.horizon or max(state[X], state[X + 1]) == _ENDED:
            path, t, state[BEGUN] = path + 1, 0.0, 0.0
            continue
        if state[WORK] >= pause_at or used == claims.size:
            reason = NEEDS_CLAIMS if used == claims.size else PAUSED
            break
        t = _move(state, dynamics, records, path, t, generator)
        if t >= state[NEXT_EVENT]:
            state[NEXT_EVENT] = _next_event(dynamics, state[NEXT_EVENT], generator)
            _claim(state, dynamics, records, path, t, claims[used])
            used += 1
    state[PATH], state[USED], state[TIME] = path, used, t
    return reason


@inline_in_place
def _as_typed(x: float, size: float) -> float:
    """The decimal of 12 digits that x is, but for the rounding of terms of this size. Otherwise x itself."""
    if not 1e-10 < size < 1e12:
        return x
    power = 1e22  # the largest power of 10 that is a float
    while size * power > 1e18:
        power /= 1e6
    while size * power > 1e12:
        power /= 10
    decimal = np.rint(x * power) / power
    return decimal if abs(decimal - x) <= 4 * EPSILON * size else x


@kernel_in_place
def discrete_paths(
    state: Array,
    records: Records,
    claims: Array,
    start: float,
    horizon: float,
    premiums: Array,
    growth: float,
    level: float,
) -> int:
    """x → (x + premium)·growth − claims. For absolute ruin the premium just pays the interest on u₀, and is given as 0.

    Ties are decided twice over. Short decimals are restored at each period, or interest would blow up their rounding.
    For other amounts, such as thirds, a surplus within the rounding gathered so far of 0 is 0.
    """
    path, used, t, x, rounding = int(state[PATH]), int(state[USED]), state[TIME], state[X], state[ROUNDING]
    ruin_times = records.ruin_times
    while path < ruin_times.shape[1] and used < claims.size:
        if t == 0:
            x, rounding = _as_typed(start, start + abs(level)), 8 * EPSILON * abs(level)
            _note(records, path, 0.0, x, horizon, False)
        assets = (x + premiums[used]) * growth
        x, t, used = _as_typed(assets - claims[used], assets), t + 1, used + 1
        rounding = min(rounding * growth + 4 * EPSILON * assets, _MOST_ROUNDING * assets)
        if abs(x) <= rounding:
            x = 0.0
        is_over = t >= horizon or not 0 <= x < _SAFE
        _note(records, path, t, x, horizon, is_over)
        if x < 0:
            ruin_times[0, path] = t
        if is_over:
            path, t = path + 1, 0.0
    state[WORK] += used - state[USED]
    state[PATH], state[USED], state[TIME], state[X], state[ROUNDING] = path, used, t, x, rounding
    return FINISHED if path == ruin_times.shape[1] else NEEDS_CLAIMS
