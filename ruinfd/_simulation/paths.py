"""The compiled loops over paths. Each returns after a short while and resumes from `state`, so Ctrl-C is heard.

x is the surplus above the ruin level. Amounts and waits are drawn outside, by the law itself, and used up in order.

In continuous time a path alternates between a move and an event. Each concern has one place: `_begin` sets what a
path carries, `_next_event` says when the event comes, `_dynamics` and `_move` what happens until then, `_event` what
the event does, and `_ruin` what is kept of a path that ends. A model's `Jumps` come between these, by `thinning`.
"""

import math

import numpy as np

from .._base.types import EPSILON, Array
from .._numerics.compiled import inline_in_place, kernel_in_place
from .motions import advance
from .moves import STEPPED
from .state import (
    AT_HORIZON,
    AT_RUIN,
    AT_TARGET,
    BEGUN,
    CANDIDATE,
    CHAIN,
    CLAIM,
    COLLECTS,
    DISCOUNTED,
    END_OF_WAIT,
    ENDED,
    ESCAPED,
    GAIN,
    IN_DEBT,
    LUCK,
    NEXT_AT_RATE,
    NEXT_EVENT,
    NO_LAW,
    NORMAL,
    PAID,
    PATH,
    REACHED,
    ROUNDING,
    SWITCH,
    TIME,
    UNIFORM,
    UNSEEN,
    USED,
    VISIT_ROOM,
    VISITS,
    WEIGHT,
    WORK,
    Dynamics,
    Events,
    Levels,
    Records,
    Setting,
    Supply,
    Tables,
    X,
)
from .tallies import count_with_probe, keep_totals, prepare_probe, visit
from .thinning import next_candidate, thin

# Why a loop returned.
FINISHED, PAUSED, NEEDS_DRAWS, NEEDS_TABLE = range(4)

_WORK_AT_A_TIME = 1_000_000  # claims and steps: some hundredths of a second
# A sample path has at least _DRAWN points, and is thinned to two for each of _KEPT spans of time.
_DRAWN, _KEPT = 500, 4000
TRACE_POINTS = 2 * _KEPT + 8
# In continuous time, a claim that exceeds the surplus by this share of the amounts involved is a tie.
_TIE = 1e-12
# In discrete time, gathered rounding counts up to this share of the assets. Interest would let it grow without bound.
_MOST_ROUNDING = 1e-9
SAFE = 1e300  # A surplus about to overflow is safe for good.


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
def _dynamics(state: Array, setting: Setting, tables: Tables) -> Dynamics:
    i = tables.regime[int(state[CHAIN])]
    return Dynamics(
        setting.start,
        setting.horizon,
        setting.level,
        tables.motions[i],
        tables.cells[tables.offsets[i] : tables.offsets[i + 1]],
        tables.buckets[i],
        tables.ceilings[i],
        tables.is_last[i] > 0,
        Levels(setting.barrier, tables.marks[i, 0], tables.marks[i, 1], setting.deviations),
        setting.discount,
        setting.has_reward,
        setting.is_probed,
    )


@inline_in_place
def _choose(sums: Array, count: int, generator: np.random.Generator) -> int:
    """One of `count` choices, given the running sums of their weights. A single choice takes no random number."""
    i = 0
    if count > 1:
        level = generator.random() * sums[count - 1]
        while i < count - 1 and sums[i] <= level:
            i += 1
    return i


@inline_in_place
def _take(supply: Supply, law: int) -> float:
    supply.used[law] += 1
    return float(supply.amounts[law, supply.used[law] - 1])


@inline_in_place
def _is_short(supply: Supply) -> bool:
    """Whether some law has no draw left."""
    most = 0
    for used in supply.used:
        most = max(most, used)
    return bool(most == supply.amounts.shape[1])


@inline_in_place
def _next_event(state: Array, events: Events, t: float, generator: np.random.Generator) -> None:
    """Sets the time of the first event after t, among those that come at the present state's rates."""
    rate = events.rates[int(state[CHAIN]), -1]
    state[NEXT_AT_RATE] = t + generator.standard_exponential() / rate if rate else math.inf
    state[NEXT_AT_RATE] = min(state[NEXT_AT_RATE], events.ends[int(state[CHAIN])])
    state[NEXT_EVENT] = min(state[NEXT_AT_RATE], state[END_OF_WAIT])


@inline_in_place
def _next_wait(state: Array, events: Events, supply: Supply, t: float, horizon: float) -> None:
    """Begins a drawn wait at t. Rounding must not carry a claim past the time at which it is due."""
    end = t + _take(supply, events.waits)
    state[END_OF_WAIT] = horizon if abs(end - horizon) <= _TIE * horizon else _as_typed(end, end)
    state[NEXT_EVENT] = min(state[NEXT_AT_RATE], state[END_OF_WAIT])


@inline_in_place
def _begin(
    state: Array,
    setting: Setting,
    tables: Tables,
    events: Events,
    records: Records,
    path: int,
    generator: np.random.Generator,
) -> None:
    state[CHAIN], state[END_OF_WAIT] = _choose(events.first, events.first.size, generator), math.inf
    dynamics = _dynamics(state, setting, tables)
    state[BEGUN], state[X] = 1.0, dynamics.start
    state[X + 1] = dynamics.start if dynamics.motion == STEPPED else ENDED
    for twin in range(2):
        state[DISCOUNTED + twin], state[IN_DEBT + twin] = 0.0, 0.0
        state[REACHED + twin] = 1.0 if dynamics.start >= dynamics.levels.target else 0.0
        collects = setting.is_valued and state[X + twin] != ENDED and not state[REACHED + twin]
        state[WEIGHT + twin], state[COLLECTS + twin] = 1.0, 1.0 if collects else 0.0
    state[CANDIDATE] = math.inf
    _next_event(state, events, 0.0, generator)
    if setting.has_noise:
        state[UNSEEN], state[UNSEEN + 1], state[LUCK] = 1.0, 1.0, generator.random()
        state[NORMAL], state[UNIFORM] = generator.standard_normal(), generator.random()
    _note(records, path, 0.0, dynamics.start, dynamics.horizon, False)


@kernel_in_place
def _settle(
    state: Array, visits: Array, kind: float, twin: int, path: int, decay: float, x: float, before: float
) -> None:
    """Collects the last part of the expected value, discounted by exp(−decay)."""
    visit(state, visits, kind, twin, path, math.exp(-decay), x, before)
    state[COLLECTS + twin] = 0.0


@inline_in_place
def _ruin(
    state: Array, dynamics: Dynamics, records: Records, path: int, twin: int, t: float, x: float, before: float
) -> None:
    """Ends the path or its twin at the time t, at x ≤ 0."""
    state[X + twin], records.ruin_times[twin, path] = ENDED, t
    if state[COLLECTS + twin]:
        _settle(state, records.visits, float(AT_RUIN), twin, path, dynamics.discount * t, x, before)
    if twin == 0:
        _note(records, path, t, x, dynamics.horizon, True)


@inline_in_place
def _escape(state: Array, dynamics: Dynamics) -> None:
    """Ends, without ruin, whichever of the two has risen above the last table."""
    for twin in range(2):
        if state[X + twin] >= dynamics.ceiling:
            state[X + twin], state[COLLECTS + twin], state[ESCAPED] = ENDED, 0.0, 1.0


@inline_in_place
def _move(
    state: Array, dynamics: Dynamics, records: Records, path: int, t: float, end: float, generator: np.random.Generator
) -> float:
    """To the next event, to `end`, or a part of the way. Gives the new time."""
    end = min(end, state[NEXT_EVENT])
    if path < records.counts.size:
        end = min(end, t + dynamics.horizon / _DRAWN)
    if dynamics.is_probed:
        end = min(end, prepare_probe(state, dynamics, records, t))
    end, fine, coarse = advance(state, dynamics, t, end, generator)
    if dynamics.is_probed:
        count_with_probe(state, dynamics, records, path, t, end, generator)
    for twin in range(2):
        if not dynamics.is_probed:  # Then no constant discount applies to a dividend or a prize.
            state[DISCOUNTED + twin] += state[WEIGHT + twin] * state[PAID + twin]
            if state[COLLECTS + twin] and state[REACHED + twin]:
                _settle(state, records.visits, float(AT_TARGET), twin, path, 0.0, 0.0, 0.0)
        share = coarse if twin else fine
        if share >= 0:
            _ruin(state, dynamics, records, path, twin, min(t + share * (end - t), end), 0.0, 0.0)
    if state[X] != ENDED:
        _note(records, path, end, state[X], dynamics.horizon, end >= dynamics.horizon)
    return end


@inline_in_place
def _jump(state: Array, dynamics: Dynamics, records: Records, path: int, t: float, fine: float, coarse: float) -> None:
    """Moves the path and its twin by these amounts. What exceeds the barrier is paid out."""
    levels = dynamics.levels
    for twin in range(2):
        before, move = state[X + twin], coarse if twin else fine
        if before == ENDED or move == 0:
            continue
        x = before + move
        if -x > _TIE * (before + dynamics.start) + 8 * EPSILON * abs(dynamics.level):
            _ruin(state, dynamics, records, path, twin, t, x, before)
            continue
        if move > 0 and x >= levels.target:
            state[REACHED + twin] = 1.0
            if state[COLLECTS + twin]:
                _settle(state, records.visits, float(AT_TARGET), twin, path, dynamics.discount * t, x, before)
        if x > levels.barrier:
            state[DISCOUNTED + twin] += math.exp(-dynamics.discount * t) * state[WEIGHT + twin] * (x - levels.barrier)
        state[X + twin] = min(max(x, 0.0), levels.barrier)
        if twin == 0:
            _note(records, path, t, state[X], dynamics.horizon, False)


@inline_in_place
def _event(
    state: Array, events: Events, supply: Supply, horizon: float, generator: np.random.Generator
) -> tuple[int, float]:
    """Changes the state and sets the time of the next event. Gives this one's kind and amount."""
    if state[END_OF_WAIT] <= state[NEXT_AT_RATE]:
        amount = _take(supply, events.claims)
        _next_wait(state, events, supply, state[END_OF_WAIT], horizon)
        return CLAIM, amount
    now = int(state[CHAIN])
    if state[NEXT_AT_RATE] >= events.ends[now]:  # An exponential wait has no memory, so it can be drawn anew.
        state[CHAIN] += events.first.size
        _next_event(state, events, events.ends[now], generator)
        return SWITCH, 0.0
    outcome = events.outcomes[now, _choose(events.rates[now], events.counts[now], generator)]
    state[CHAIN] = outcome[2]
    _next_event(state, events, state[NEXT_AT_RATE], generator)
    return outcome[0], 0.0 if outcome[1] == NO_LAW else _take(supply, outcome[1])


@kernel_in_place
def continuous_paths(
    state: Array,
    setting: Setting,
    tables: Tables,
    events: Events,
    supply: Supply,
    records: Records,
    generator: np.random.Generator,
) -> int:
    """Fills `records`, from where `state` has come to. Gives the reason why it returned."""
    path, t = int(state[PATH]), state[TIME]
    pause_at, reason = state[WORK] + _WORK_AT_A_TIME, FINISHED
    while path < records.ruin_times.shape[1]:
        if not state[BEGUN]:
            if events.waits != NO_LAW and _is_short(supply):
                reason = NEEDS_DRAWS
                break
            _begin(state, setting, tables, events, records, path, generator)
            if events.waits != NO_LAW:
                _next_wait(state, events, supply, 0.0, setting.horizon)
        dynamics = _dynamics(state, setting, tables)
        if max(state[X], state[X + 1]) >= dynamics.ceiling:
            if not dynamics.is_last:
                reason = NEEDS_TABLE
                break
            _escape(state, dynamics)
        is_due = t >= state[END_OF_WAIT]  # after a wait of 0
        if (t >= dynamics.horizon and not is_due) or max(state[X], state[X + 1]) == ENDED:
            for twin in range(2):
                if state[COLLECTS + twin]:
                    decay = dynamics.discount * t
                    _settle(state, records.visits, float(AT_HORIZON), twin, path, decay, state[X + twin], 0.0)
            keep_totals(state, records, path)
            path, t, state[BEGUN] = path + 1, 0.0, 0.0
            continue
        if state[WORK] >= pause_at or _is_short(supply) or state[VISITS] + VISIT_ROOM > len(records.visits):
            reason = NEEDS_DRAWS if _is_short(supply) else PAUSED
            break
        if is_due:
            state[WORK] += 1
        else:
            end = dynamics.horizon
            if setting.is_thinned:
                exponential = generator.standard_exponential()
                end = min(end, next_candidate(state, dynamics.cells, dynamics.buckets, t, exponential))
            t = _move(state, dynamics, records, path, t, end, generator)
        fine, coarse = 0.0, 0.0
        if t >= state[CANDIDATE]:
            law, uniform = tables.first_laws[tables.regime[int(state[CHAIN])]], generator.random()
            fine, coarse = thin(state, dynamics.cells, dynamics.buckets, supply.amounts, supply.used, law, uniform)
        elif t >= state[NEXT_EVENT]:
            kind, amount = _event(state, events, supply, setting.horizon, generator)
            if kind == CLAIM and setting.inflation:
                amount *= math.exp(setting.inflation * t)
            fine = coarse = amount if kind == GAIN else -amount
        _jump(state, dynamics, records, path, t, fine, coarse)
    state[PATH], state[TIME] = path, t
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
    growths: Array,
    level: float,
    periods: Array,
) -> int:
    """x → (x + premium)·growth − claims. For absolute ruin the premium just pays the interest on u₀, and is given as 0.

    Ties are decided twice over. Short decimals are restored at each period, or interest would blow up their rounding.
    For other amounts, such as thirds, a surplus within the rounding gathered so far of 0 is 0.

    If `periods` has rows, each claim fills one with the path, the period's number, and x at its start and at its end.
    """
    path, used, t, x, rounding = int(state[PATH]), int(state[USED]), state[TIME], state[X], state[ROUNDING]
    ruin_times = records.ruin_times
    while path < ruin_times.shape[1] and used < claims.size:
        if t == 0:
            x, rounding = _as_typed(start, start + abs(level)), 8 * EPSILON * abs(level)
            _note(records, path, 0.0, x, horizon, False)
        growth = growths[used]
        before, assets = x, (x + premiums[used]) * growth
        x, t, used = _as_typed(assets - claims[used], assets), t + 1, used + 1
        rounding = min(rounding * growth + 4 * EPSILON * assets, _MOST_ROUNDING * assets)
        if abs(x) <= rounding:
            x = 0.0
        if len(periods):
            row = used - 1
            periods[row, 0], periods[row, 1], periods[row, 2], periods[row, 3] = path, t, before, x
        is_over = t >= horizon or not 0 <= x < SAFE
        _note(records, path, t, x, horizon, is_over)
        if x < 0:
            ruin_times[0, path] = t
        if is_over:
            path, t = path + 1, 0.0
    state[WORK] += used - state[USED]
    state[PATH], state[USED], state[TIME], state[X], state[ROUNDING] = path, used, t, x, rounding
    return FINISHED if path == ruin_times.shape[1] else NEEDS_DRAWS
