"""Functions that are straight between their nodes: keeping enough nodes, and dropping those not needed."""

import numpy as np

from ..._base.types import Array
from ..compiled import kernel
from ..polynomials.panels import Panels


@kernel
def bends(s: Array, g: Array) -> Array:
    """On each cell, how far a smooth function through the nodes would stray from the chord."""
    out = np.zeros(s.size - 1)
    for j in range(1, s.size - 1):
        left, right = s[j] - s[j - 1], s[j + 1] - s[j]
        turn = abs((g[j + 1] - g[j]) / right - (g[j] - g[j - 1]) / left) / 8
        out[j - 1], out[j] = max(out[j - 1], turn * left), turn * right
    return out


@kernel
def adapted(s: Array, g: Array, bend: Array, most: float, least: float, narrowest: float) -> tuple[Array, Array]:
    """Halve the cells whose `bend` exceeds `most`, and join neighbours that stay below `least`."""
    new_s, new_g = np.empty(2 * s.size), np.empty(2 * s.size)
    new_s[0], new_g[0] = s[0], g[0]
    count, joined = 1, False
    for j in range(s.size - 1):
        width = s[j + 1] - s[j]
        if bend[j] > most and width > narrowest:
            # On the parabola through the gentler side, or on the chord next to a kink.
            curvature = 0.0
            if 0 < j < s.size - 2:
                slope = (g[j + 1] - g[j]) / width
                before = (slope - (g[j] - g[j - 1]) / (s[j] - s[j - 1])) / (s[j + 1] - s[j - 1])
                after = ((g[j + 2] - g[j + 1]) / (s[j + 2] - s[j + 1]) - slope) / (s[j + 2] - s[j])
                if before * after > 0 and bend[j] < 8 * most:
                    curvature = before if abs(before) < abs(after) else after
            new_s[count], new_g[count] = s[j] + width / 2, (g[j] + g[j + 1]) / 2 - curvature * width * width / 4
            count += 1
        if not joined and j < s.size - 2:
            span = s[j + 2] - s[j]
            joined = max(bend[j] / width, bend[j + 1] / (span - width)) * span < least and span < 0.3 * abs(s[j])
            if joined:
                continue
        joined = False
        new_s[count], new_g[count] = s[j + 1], g[j + 1]
        count += 1
    return new_s[:count], new_g[:count]


@kernel
def thinned(s: Array, g: Array, error: Array) -> tuple[Array, Array]:
    """A few of the nodes, whose polygon passes each of the others within its `error`."""
    new_s, new_g = np.empty(s.size), np.empty(s.size)
    new_s[0], new_g[0] = s[0], g[0]
    last, low, high = 0, -np.inf, np.inf  # the slopes from the last kept node that serve every node since
    for j in range(1, s.size):
        if not low <= (g[j] - new_g[last]) / (s[j] - new_s[last]) <= high:
            last, low, high = last + 1, -np.inf, np.inf
            new_s[last], new_g[last] = s[j - 1], g[j - 1]
        low = max(low, (g[j] - error[j] - new_g[last]) / (s[j] - new_s[last]))
        high = min(high, (g[j] + error[j] - new_g[last]) / (s[j] - new_s[last]))
    new_s[last + 1], new_g[last + 1] = s[-1], g[-1]
    return new_s[: last + 2].copy(), new_g[: last + 2].copy()


def polygon(x: Array, values: Array) -> Panels:
    return Panels(x[:-1], x[1:], np.stack((values[1:] + values[:-1], np.diff(values)), axis=1) / 2)
