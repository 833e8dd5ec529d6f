"""Takes a path and its twin forward between events. It changes `state` alone, so it can also move a copy."""

import math

import numpy as np

from .._base.types import Array, Indices
from .._numerics.compiled import inline_in_place, kernel_in_place
from .levels import cross, draw, has_levels, longest_step, sink
from .moves import (
    BROWNIAN,
    DRIFT,
    FLOW,
    SIGMA,
    STEP,
    SUBSTEPS,
    bridge_sigma,
    coefficients,
    flow,
    flow_time,
    locate,
    passage,
    stays_above,
    step,
)
from .state import ENDED, IN_DEBT, LUCK, NORMAL, NORMALS, PAID, REACHED, UNIFORM, UNSEEN, WORK, Dynamics, Levels, X

_CELLS_A_STEP = 16  # The flow passes about so many cells in the time of one step.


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
def _twin_steps(cells: Array, buckets: Indices, levels: Levels, state: Array, span: float) -> tuple[float, float]:
    """Fine steps for the path and one coarse step for its twin. Gives the shares of `span` at their ruin, or −1."""
    h, total, normals = span / SUBSTEPS, 0.0, state[NORMALS:]
    for j in range(SUBSTEPS):
        total += normals[j]
    root, fine, coarse = math.sqrt(h), -1.0, -1.0
    # If noise and drift both fail at the ruin level, only a claim gets past it.
    floor = -math.inf if cells[0, SIGMA] > 0 or cells[0, DRIFT] < 0 else 0.0
    x = state[X]
    if x != ENDED:
        for j in range(SUBSTEPS):
            y, sigma = step(cells, buckets, levels.barrier, x, h, root, normals[j])
            y = max(y, floor)
            share = _bridge(state, 0, x, y, bridge_sigma(cells, buckets, x, y, sigma, h) ** 2 * h)
            if share >= 0:
                sink(state, levels, 0, x, share * h)
                x, fine = ENDED, (j + share) / SUBSTEPS
                break
            x = cross(state, levels, 0, j, x, y, sigma * sigma * h, h) if has_levels(levels) else y
        state[X] = x
    x = state[X + 1]
    if x != ENDED:
        end, own_sigma = step(cells, buckets, levels.barrier, x, span, math.sqrt(span), total / math.sqrt(SUBSTEPS))
        end = max(end, floor)
        sigma, rise = bridge_sigma(cells, buckets, x, end, own_sigma, span), (end - x) / SUBSTEPS
        # The twin's bridge is filled in with the path's own noise, so that the two differ by bias more than by luck.
        for j in range(SUBSTEPS if sigma > 0 or end < 0 else 0):
            y = x + rise + sigma * root * (normals[j] - total / SUBSTEPS) if j < SUBSTEPS - 1 else end
            share = _bridge(state, 1, x, y, sigma * sigma * h)
            if share >= 0:
                end, coarse = ENDED, (j + share) / SUBSTEPS
                break
            x = y
        if coarse >= 0:
            sink(state, levels, 1, state[X + 1], coarse * span)
        elif has_levels(levels):
            end = state[X + 1]
            for j in range(SUBSTEPS):
                y = end + rise + own_sigma * root * (normals[j] - total / SUBSTEPS)
                end = cross(state, levels, 1, j, end, y, own_sigma * own_sigma * h, h)
            end = max(end, 0.0)
        state[X + 1] = end
    return fine, coarse


# The three ways to move from t towards `end`. Each gives the time that it came to, and the shares of the way at which
# the path and its twin were ruined, or −1.


@inline_in_place
def _by_flow(state: Array, dynamics: Dynamics, t: float, end: float) -> tuple[float, float, float]:
    cells, buckets, levels, x = dynamics.cells, dynamics.buckets, dynamics.levels, state[X]
    y, left, passed = flow(cells, buckets, x, end - t)
    state[WORK] += 1 + passed // _CELLS_A_STEP
    if y >= levels.barrier:  # The table ends there. The path rests, and its drift is paid out.
        y, state[PAID], left = levels.barrier, cells[-1, DRIFT] * left, 0.0
    if y >= levels.target:
        state[REACHED] = 1.0
    span = end - t - left
    if max(x, y) < levels.solvent:
        state[IN_DEBT] += span
    elif min(x, y) < levels.solvent:
        before = min(flow_time(cells, buckets, x, levels.solvent), span)
        state[IN_DEBT] += before if x < y else span - before
    state[X] = y
    return end - left, 1.0 if left > 0 and state[X] == 0 else -1.0, -1.0


@inline_in_place
def _by_brownian_motion(
    state: Array, dynamics: Dynamics, t: float, end: float, generator: np.random.Generator
) -> tuple[float, float, float]:
    x, levels, drift, sigma = state[X], dynamics.levels, dynamics.cells[0, DRIFT], dynamics.cells[0, SIGMA]
    if has_levels(levels):
        end = min(end, t + longest_step(state, levels, 0, x, abs(drift), sigma))
    variance = sigma**2 * (end - t)
    state[X] = x + drift * (end - t) + math.sqrt(variance) * generator.standard_normal()
    state[WORK] += 1
    share = _bridge(state, 0, x, state[X], variance)
    if share >= 0:
        sink(state, levels, 0, x, share * (end - t))
    elif has_levels(levels):
        draw(state, levels, 0, generator)
        state[X] = cross(state, levels, 0, 0, x, state[X], variance, end - t)
    return end, share, -1.0


@inline_in_place
def _by_steps(
    state: Array, dynamics: Dynamics, t: float, end: float, generator: np.random.Generator
) -> tuple[float, float, float]:
    cells, buckets, levels = dynamics.cells, dynamics.buckets, dynamics.levels
    for twin in range(2):
        if state[X + twin] != ENDED:
            end = min(end, t + cells[locate(cells, buckets, state[X + twin]), STEP])
            if has_levels(levels):
                # A rise takes the levels in the order in which they are counted, so only a fall shortens the step.
                drift, sigma = coefficients(cells, buckets, state[X + twin])
                end = min(end, t + longest_step(state, levels, twin, state[X + twin], max(-drift, 0.0), sigma))
    for j in range(SUBSTEPS):
        state[NORMALS + j] = generator.standard_normal()
        if has_levels(levels):
            draw(state, levels, j, generator)
    fine, coarse = _twin_steps(cells, buckets, levels, state, end - t)
    state[WORK] += SUBSTEPS + 1
    return end, fine, coarse


@inline_in_place
def advance(
    state: Array, dynamics: Dynamics, t: float, end: float, generator: np.random.Generator
) -> tuple[float, float, float]:
    """In whichever of the three ways the model moves."""
    state[PAID], state[PAID + 1] = 0.0, 0.0
    if dynamics.motion == FLOW:
        return _by_flow(state, dynamics, t, end)
    if dynamics.motion == BROWNIAN:
        return _by_brownian_motion(state, dynamics, t, end, generator)
    return _by_steps(state, dynamics, t, end, generator)
