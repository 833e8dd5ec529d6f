"""The compiled loops over paths. Each returns after a short while and resumes from `state`, so Ctrl-C is heard.

x is the surplus above the ruin level. Claims are drawn outside, by the law itself, and used up in order.
"""

import math

import numpy as np

from .._base.types import EPSILON, Array, Indices
from .._numerics.compiled import inline, kernel
from .moves import (
    BROWNIAN,
    DRIFT,
    FLOW,
    SIGMA,
    STEP,
    SUBSTEPS,
    borrowed,
    bridge_sigma,
    flow,
    locate,
    passage,
    stays_above,
    step,
)

# Places in `state`. X and UNSEEN have two each: for the path, and for its twin on coarse steps.
PATH, USED, WORK, TIME, BEGUN, NEXT_CLAIM, ROUNDING, LUCK, NORMAL, UNIFORM, X = range(11)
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


@inline
def _note(traces: Array, counts: Indices, path: int, t: float, x: float, horizon: float, is_last: bool) -> None:
    """Adds a point to a sample path. Both ends of a jump are kept, or neither."""
    n = counts[path]
    if n > 1 and not is_last:
        latest, before = traces[path, n - 1, 0], traces[path, n - 2, 0]
        if int(t / horizon * _KEPT) == int(latest / horizon * _KEPT) and not before < latest == t:
            return
    n = min(n, TRACE_POINTS - 1)
    traces[path, n, 0], traces[path, n, 1], counts[path] = t, x, n + 1


@inline
def _bridge(state: Array, twin: int, x: float, y: float, variance: float) -> float:
    """The share of a step from x to y after which the path is ruined, or −1.

    UNSEEN is the probability that no crossing has hidden between the points so far. Ruin comes when it falls to the
    path's one uniform number, LUCK. That has the law of a draw at every step, and keeps the twins together.
    """
    state[UNSEEN + twin] *= stays_above(x, y, variance)
    if state[UNSEEN + twin] > state[LUCK]:
        return -1.0
    return passage(x, y, variance, state[NORMAL], state[UNIFORM])


@kernel
def _twin_steps(cells: Array, buckets: Indices, state: Array, span: float) -> tuple[float, float]:
    """Fine steps for the path and one coarse step for its twin. Gives the shares of `span` at their ruin, or −1."""
    cells, buckets, state = borrowed(cells), borrowed(buckets), borrowed(state)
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


@kernel
def continuous_paths(
    state: Array,
    ruin_times: Array,
    traces: Array,
    counts: Indices,
    claims: Array,
    start: float,
    horizon: float,
    rate: float,
    level: float,
    motion: int,
    cells: Array,
    buckets: Indices,
    ceiling: float,
    is_last: bool,
    generator: np.random.Generator,
) -> int:
    """Fills `ruin_times`, of shape (twins, paths), and `traces`, of shape (sample paths, points, 2)."""
    cells, buckets, state = borrowed(cells), borrowed(buckets), borrowed(state)
    path, used, t = int(state[PATH]), int(state[USED]), state[TIME]
    twins, work, reason = len(ruin_times), 0, FINISHED
    while path < ruin_times.shape[1]:
        is_traced = path < counts.size
        if not state[BEGUN]:
            state[BEGUN], state[X], state[X + 1] = 1.0, start, start if twins == 2 else _ENDED
            state[NEXT_CLAIM] = generator.standard_exponential() / rate if rate else math.inf
            if motion != FLOW:
                state[UNSEEN], state[UNSEEN + 1], state[LUCK] = 1.0, 1.0, generator.random()
                state[NORMAL], state[UNIFORM] = generator.standard_normal(), generator.random()
            if is_traced:
                _note(traces, counts, path, 0.0, start, horizon, False)
        if max(state[X], state[X + 1]) >= ceiling:
            if not is_last:
                reason = NEEDS_TABLE
                break
            for twin in range(twins):
                if state[X + twin] >= ceiling:
                    state[X + twin] = _ENDED
        if t >= horizon or max(state[X], state[X + 1]) == _ENDED:
            path, t, state[BEGUN] = path + 1, 0.0, 0.0
            continue
        if work >= _WORK_AT_A_TIME or used == claims.size:
            reason = NEEDS_CLAIMS if used == claims.size else PAUSED
            break

        # Move to the next claim, or a part of the way.
        x, end = state[X], min(state[NEXT_CLAIM], horizon)
        if is_traced:
            end = min(end, t + horizon / _DRAWN)
        fine, coarse = -1.0, -1.0
        if motion == FLOW:
            state[X], left, passed = flow(cells, buckets, x, end - t)
            end, work = end - left, work + 1 + passed // 16
            if left > 0 and state[X] == 0:
                state[X], fine = _ENDED, 1.0
        elif motion == BROWNIAN:
            variance, work = cells[0, SIGMA] ** 2 * (end - t), work + 1
            y = x + cells[0, DRIFT] * (end - t) + math.sqrt(variance) * generator.standard_normal()
            fine = _bridge(state, 0, x, y, variance)
            state[X] = y if fine < 0 else _ENDED
        else:
            for twin in range(twins):
                if state[X + twin] != _ENDED:
                    end = min(end, t + cells[locate(cells, buckets, state[X + twin]), STEP])
            for j in range(SUBSTEPS):
                state[NORMALS + j] = generator.standard_normal()
            fine, coarse = _twin_steps(cells, buckets, state, end - t)
            work += SUBSTEPS + 1
        if coarse >= 0:
            ruin_times[1, path] = min(t + coarse * (end - t), end)
        if fine >= 0:
            ruin_times[0, path] = min(t + fine * (end - t), end)
            if is_traced:
                _note(traces, counts, path, ruin_times[0, path], 0.0, horizon, True)
        t = end
        if is_traced and state[X] != _ENDED:
            _note(traces, counts, path, t, state[X], horizon, t >= horizon)

        if t >= state[NEXT_CLAIM]:
            claim, used = claims[used], used + 1
            state[NEXT_CLAIM] += generator.standard_exponential() / rate
            for twin in range(twins):
                x = state[X + twin]
                if x == _ENDED:
                    continue
                is_ruined = claim - x > _TIE * (x + start) + 8 * EPSILON * abs(level)
                state[X + twin] = _ENDED if is_ruined else max(x - claim, 0.0)
                if is_ruined:
                    ruin_times[twin, path] = t
                if is_traced and twin == 0:
                    _note(traces, counts, path, t, x - claim if is_ruined else state[X], horizon, is_ruined)
    state[PATH], state[USED], state[TIME] = path, used, t
    state[WORK] += work
    return reason


@inline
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


@kernel
def discrete_paths(
    state: Array,
    ruin_times: Array,
    traces: Array,
    counts: Indices,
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
    while path < ruin_times.shape[1] and used < claims.size:
        if t == 0:
            x, rounding = _as_typed(start, start + abs(level)), 8 * EPSILON * abs(level)
            if path < counts.size:
                _note(traces, counts, path, 0.0, x, horizon, False)
        assets = (x + premiums[used]) * growth
        x, t, used = _as_typed(assets - claims[used], assets), t + 1, used + 1
        rounding = min(rounding * growth + 4 * EPSILON * assets, 1e-9 * assets)
        if abs(x) <= rounding:
            x = 0.0
        is_over = t >= horizon or not 0 <= x < 1e300
        if path < counts.size:
            _note(traces, counts, path, t, x, horizon, is_over)
        if x < 0:
            ruin_times[0, path] = t
        if is_over:
            path, t = path + 1, 0.0
    state[WORK] += used - state[USED]
    state[PATH], state[USED], state[TIME], state[X], state[ROUNDING] = path, used, t, x, rounding
    return FINISHED if path == ruin_times.shape[1] else NEEDS_CLAIMS
