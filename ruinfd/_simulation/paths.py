"""The compiled loops over paths. Each returns after a short while and resumes from `state`, so Ctrl-C is heard.

x is the surplus above the ruin level. Claims are drawn outside, by the law itself, and used up in order.

In continuous time a path alternates between a move and an event. Each concern has one place: `_begin` sets what a
path carries, `_next_event` says when the event comes, `_move` what happens until then, `_claim` what the event does,
`_ruin` what is kept of a path that ends, and `Dynamics` holds their parameters.
"""

import math

import numpy as np

from .._base.types import EPSILON, Array
from .._numerics.compiled import inline_in_place, kernel_in_place
from .motions import advance
from .moves import FLOW, STEPPED
from .state import (
    BEGUN,
    DISCOUNTED,
    ENDED,
    ESCAPED,
    IN_DEBT,
    LUCK,
    NEXT_EVENT,
    NORMAL,
    PAID,
    PATH,
    REACHED,
    ROUNDING,
    TIME,
    UNIFORM,
    UNSEEN,
    USED,
    VISITS,
    WORK,
    Dynamics,
    Records,
    X,
)
from .tallies import count_with_probe, keep_totals, prepare_probe

# Why a loop returned.
FINISHED, PAUSED, NEEDS_CLAIMS, NEEDS_TABLE = range(4)

_WORK_AT_A_TIME = 1_000_000  # claims and steps: some hundredths of a second
# A sample path has at least _DRAWN points, and is thinned to two for each of _KEPT spans of time.
_DRAWN, _KEPT = 500, 4000
TRACE_POINTS = 2 * _KEPT + 8
# In continuous time, a claim that exceeds the surplus by this share of the amounts involved is a tie.
_TIE = 1e-12
# In discrete time, gathered rounding counts up to this share of the assets. Interest would let it grow without bound.
_MOST_ROUNDING = 1e-9
_SAFE = 1e300  # A surplus about to overflow is safe for good.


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
def _next_event(dynamics: Dynamics, t: float, generator: np.random.Generator) -> float:
    """The time of the first event after t."""
    return t + generator.standard_exponential() / dynamics.event_rate if dynamics.event_rate else math.inf


@inline_in_place
def _begin(state: Array, dynamics: Dynamics, records: Records, path: int, generator: np.random.Generator) -> None:
    state[BEGUN], state[X] = 1.0, dynamics.start
    state[X + 1] = dynamics.start if dynamics.motion == STEPPED else ENDED
    for twin in range(2):
        state[DISCOUNTED + twin], state[IN_DEBT + twin] = 0.0, 0.0
        state[REACHED + twin] = 1.0 if dynamics.start >= dynamics.levels.target else 0.0
    state[NEXT_EVENT] = _next_event(dynamics, 0.0, generator)
    if dynamics.motion != FLOW:
        state[UNSEEN], state[UNSEEN + 1], state[LUCK] = 1.0, 1.0, generator.random()
        state[NORMAL], state[UNIFORM] = generator.standard_normal(), generator.random()
    _note(records, path, 0.0, dynamics.start, dynamics.horizon, False)


@inline_in_place
def _ruin(state: Array, dynamics: Dynamics, records: Records, path: int, twin: int, t: float, x: float) -> None:
    """Ends the path or its twin at the time t, at x ≤ 0."""
    state[X + twin], records.ruin_times[twin, path] = ENDED, t
    if twin == 0:
        _note(records, path, t, x, dynamics.horizon, True)


@inline_in_place
def _escape(state: Array, dynamics: Dynamics) -> None:
    """Ends, without ruin, whichever of the two has risen above the last table."""
    for twin in range(2):
        if state[X + twin] >= dynamics.ceiling:
            state[X + twin], state[ESCAPED] = ENDED, 1.0


@inline_in_place
def _move(
    state: Array, dynamics: Dynamics, records: Records, path: int, t: float, generator: np.random.Generator
) -> float:
    """To the next event, or a part of the way. Gives the new time."""
    end = min(state[NEXT_EVENT], dynamics.horizon)
    if path < records.counts.size:
        end = min(end, t + dynamics.horizon / _DRAWN)
    if dynamics.is_probed:
        end = min(end, prepare_probe(state, dynamics, records, t))
    end, fine, coarse = advance(state, dynamics, t, end, generator)
    if dynamics.is_probed:
        count_with_probe(state, dynamics, records, path, t, end, generator)
    else:
        state[DISCOUNTED] += state[PAID]
        state[DISCOUNTED + 1] += state[PAID + 1]
    if coarse >= 0:
        _ruin(state, dynamics, records, path, 1, min(t + coarse * (end - t), end), 0.0)
    if fine >= 0:
        _ruin(state, dynamics, records, path, 0, min(t + fine * (end - t), end), 0.0)
    if state[X] != ENDED:
        _note(records, path, end, state[X], dynamics.horizon, end >= dynamics.horizon)
    return end


@inline_in_place
def _claim(state: Array, dynamics: Dynamics, records: Records, path: int, t: float, amount: float) -> None:
    """Takes the amount from the path and from its twin."""
    for twin in range(2):
        x = state[X + twin]
        if x == ENDED:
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
        if t >= dynamics.horizon or max(state[X], state[X + 1]) == ENDED:
            keep_totals(state, records, path)
            path, t, state[BEGUN] = path + 1, 0.0, 0.0
            continue
        if state[WORK] >= pause_at or used == claims.size or state[VISITS] + 2 > len(records.visits):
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
