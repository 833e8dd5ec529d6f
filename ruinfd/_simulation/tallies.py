"""Discounted dividends and rewards, with no rule of quadrature and so with no bias of their own.

For a move of length h, let τ have a density proportional to exp(−δs) on (0, h), and let L be the dividends so far:

    ∫ exp(−δs)·reward(U(s)) ds = (1 − exp(−δh))/δ · E reward(U(τ)),
    ∫ exp(−δs) dL(s) = exp(−δh)·L(h) + (1 − exp(−δh))·E L(τ).

A target is like a dividend of 1 that is paid on reaching it. So a copy of the path, the probe, is moved from the same
start to one such τ. Only the mean over paths has a meaning.
"""

import math

import numpy as np

from .._base.types import Array
from .._numerics.compiled import inline_in_place, kernel_in_place
from .motions import advance
from .state import (
    AT_TARGET,
    COLLECTS,
    DEBT_TIME,
    DISCOUNTED,
    DIVIDENDS,
    DRAWS,
    ENDED,
    HAS_REACHED,
    IN_DEBT,
    ON_THE_WAY,
    PAID,
    PAST_TARGET,
    REACHED,
    VISITS,
    WEIGHT,
    WORK,
    Dynamics,
    Records,
    X,
)

# A probed move lasts at most this share of the time so far, plus this share of the horizon. That adds about 30 moves
# to a path, and keeps the probes' noise small also where paths end long before the horizon.
_OF_TIME, _OF_HORIZON = 1 / 4, 1 / 4096


@kernel_in_place
def visit(
    state: Array, visits: Array, kind: float, twin: int, path: int, factor: float, x: float, before: float
) -> None:
    """Notes that a user's function is collected at x, times `factor` and the path's weight."""
    row = int(state[VISITS])
    visits[row, 0], visits[row, 1], visits[row, 2] = kind, twin, path
    visits[row, 3], visits[row, 4], visits[row, 5] = factor * state[WEIGHT + twin], x, before
    state[VISITS] += 1


@inline_in_place
def prepare_probe(state: Array, dynamics: Dynamics, records: Records, t: float) -> float:
    """Copies the path before a move. Gives the latest time at which the move may end."""
    for i in range(DRAWS):
        records.probe[i] = state[i]
    return t + _OF_TIME * t + _OF_HORIZON * dynamics.horizon


@kernel_in_place
def count_with_probe(
    state: Array, dynamics: Dynamics, records: Records, path: int, t: float, end: float, generator: np.random.Generator
) -> None:
    """Counts the move from t to `end`, which the path has just made."""
    probe, discount, work = records.probe, dynamics.discount, records.probe[WORK]
    factor, lost, share = math.exp(-discount * t), -math.expm1(-discount * (end - t)), generator.random()
    length, wait = (lost / discount, -math.log1p(-share * lost) / discount) if lost else (end - t, share * (end - t))
    _, fine, coarse = advance(probe, dynamics, t, min(t + wait, end), generator)
    state[WORK] += probe[WORK] - work
    for twin in range(2):
        paid = (1 - lost) * state[PAID + twin] + lost * probe[PAID + twin]
        state[DISCOUNTED + twin] += factor * state[WEIGHT + twin] * paid
        if dynamics.has_reward and probe[X + twin] != ENDED and (coarse if twin else fine) < 0:
            kind = float(PAST_TARGET if probe[REACHED + twin] else ON_THE_WAY)
            visit(state, records.visits, kind, twin, path, factor * length, probe[X + twin], 0.0)
        arrived = (1 - lost) * state[REACHED + twin] + lost * probe[REACHED + twin]
        if state[COLLECTS + twin] and arrived:
            visit(state, records.visits, float(AT_TARGET), twin, path, factor * arrived, 0.0, 0.0)
        state[COLLECTS + twin] *= 1 - state[REACHED + twin]


@inline_in_place
def keep_totals(state: Array, records: Records, path: int) -> None:
    """Of a path that has ended."""
    if path < records.totals.shape[2]:
        for twin in range(records.totals.shape[1]):
            records.totals[DIVIDENDS, twin, path] += state[DISCOUNTED + twin]
            records.totals[DEBT_TIME, twin, path] = state[IN_DEBT + twin]
            records.totals[HAS_REACHED, twin, path] = state[REACHED + twin]
