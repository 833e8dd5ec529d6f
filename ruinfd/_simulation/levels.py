"""What a Brownian bridge does at the barrier, at the target and at the edge of debt.

Each law is exact for a bridge that meets only one level, and `longest_step` keeps a step from meeting two.
"""

import math

import numpy as np

from .._base.types import Array
from .._numerics.compiled import inline_in_place
from .moves import passage, stays_above
from .state import DRAWS, DRAWS_A_STEP, IN_DEBT, PAID, REACHED, Levels


@inline_in_place
def has_levels(levels: Levels) -> bool:
    return min(levels.barrier, levels.target) < math.inf or levels.solvent > 0


@inline_in_place
def _to_meet_both(x: float, low: float, high: float) -> float:
    """The least range of a path from x that meets two levels. Infinite unless they are distinct."""
    return max(high, x) - min(low, x) if low < high else math.inf


@inline_in_place
def longest_step(state: Array, levels: Levels, twin: int, x: float, speed: float, sigma: float) -> float:
    """The h at which speed·h + deviations·σ·√h spans two levels of which one changes what the other does."""
    upper = levels.barrier if state[REACHED + twin] else min(levels.barrier, levels.target)
    room = min(_to_meet_both(x, 0.0, upper), _to_meet_both(x, 0.0, levels.solvent))
    room = min(room, _to_meet_both(x, levels.solvent, levels.barrier))
    spread = levels.deviations * sigma
    if room == math.inf or speed + spread == 0:
        return math.inf
    root = 2 * room / (spread + math.sqrt(spread * spread + 4 * speed * room))
    return root * root


@inline_in_place
def draw(state: Array, levels: Levels, j: int, generator: np.random.Generator) -> None:
    """The random numbers that `cross` needs for the j-th fine step."""
    at = DRAWS + j * DRAWS_A_STEP
    state[at] = generator.standard_exponential()
    if levels.solvent > 0:
        state[at + 1], state[at + 2], state[at + 3] = generator.random(), generator.random(), generator.random()
        state[at + 4], state[at + 5] = generator.standard_normal(), generator.standard_normal()


@inline_in_place
def _share_below(state: Array, at: int, x: float, y: float, variance: float) -> float:
    """The share of its length that a bridge from x to y spends below 0.

    It keeps the sign of x until its first zero, and that of y after its last. The share between is uniform (Lévy).
    """
    if variance == 0:
        return (max(-x, 0.0) + max(-y, 0.0)) / (abs(x) + abs(y)) if min(x, y) < 0 else 0.0
    if x * y > 0 and state[at + 1] < stays_above(abs(x), abs(y), variance):
        return 1.0 if x < 0 else 0.0
    before = passage(abs(x), y, variance, state[at + 4], state[at + 2])
    after = (1 - before) * passage(abs(y), 0.0, variance * (1 - before), state[at + 5], 0.0)
    return before * (x < 0) + after * (y < 0) + (1 - before - after) * state[at + 3]


@inline_in_place
def cross(state: Array, levels: Levels, twin: int, j: int, x: float, y: float, variance: float, h: float) -> float:
    """Counts what a bridge of length h from x to y does, and gives its end.

    By Skorokhod's construction, the dividend is the excess of the free bridge's maximum over the barrier.
    """
    at = DRAWS + j * DRAWS_A_STEP
    highest = max(x, y)
    if variance > 0:
        highest = max(highest, (x + y + math.sqrt((y - x) * (y - x) + 2 * variance * state[at])) / 2)
    if highest >= levels.target:
        state[REACHED + twin] = 1.0
    if levels.solvent >= levels.barrier and variance > 0:  # Noise leaves no time at the barrier itself.
        state[IN_DEBT + twin] += h
    elif levels.solvent > 0:
        state[IN_DEBT + twin] += h * _share_below(state, at, x - levels.solvent, y - levels.solvent, variance)
    if highest <= levels.barrier:
        return y
    state[PAID + twin] += highest - levels.barrier
    return max(levels.barrier - (highest - y), 0.0)


@inline_in_place
def sink(state: Array, levels: Levels, twin: int, x: float, time: float) -> None:
    """Counts the time from x to ruin, within one step."""
    if x < levels.solvent or levels.solvent >= levels.barrier:
        state[IN_DEBT + twin] += time
