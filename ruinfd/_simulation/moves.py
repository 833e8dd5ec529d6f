"""How one path moves between claims: the exact flow, a step of a diffusion, and the Brownian bridge."""

import math

import numpy as np

from .._base.types import Array, Indices
from .._numerics.compiled import inline_in_place

# The columns of the table of coefficients. A row describes the cell from its own node to the next row's.
NODE, DRIFT, DRIFT_SLOPE, SIGMA, SIGMA_SLOPE, CROSSING, LEAP, STEP = range(8)
# Those that follow for thinning. Each function has a value and a slope, and each of the `Jumps` a rate and a scale.
BOUND, HOLD, DISCOUNT, FIRST_JUMP, COLUMNS_A_JUMP = 8, 9, 10, 12, 4
# How a path moves between claims.
FLOW, BROWNIAN, STEPPED = range(3)
# The bits of a float that remain after this shift number the 32nds of its octave.
BUCKET_SHIFT = 47
# Fine steps to a coarse one. If the bias falls at least like √step, the two runs differ by at least the fine one's.
SUBSTEPS = 4
# A bridge from x to y crosses 0 with probability exp(−2xy/variance). From this ratio on, that is below rounding.
_NO_CROSSING = 20


@inline_in_place
def locate(cells: Array, buckets: Indices, x: float) -> int:
    """The cell that holds a finite x ≥ 0."""
    bucket = min(int(np.float64(abs(x)).view(np.int64)) >> BUCKET_SHIFT, buckets.size - 2)  # The last has the rest.
    low, high = buckets[bucket], buckets[bucket + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        if cells[middle, NODE] <= x:
            low = middle
        else:
            high = middle
    return low + (high - low) * (cells[high, NODE] <= x)


@inline_in_place
def coefficients(cells: Array, buckets: Indices, x: float) -> tuple[float, float]:
    """μ and σ, continued as constants beyond the table."""
    x = min(x, cells[-1, NODE]) if x > 0 else 0.0
    i = locate(cells, buckets, x)
    offset = x - cells[i, NODE]
    return cells[i, DRIFT] + cells[i, DRIFT_SLOPE] * offset, cells[i, SIGMA] + cells[i, SIGMA_SLOPE] * offset


@inline_in_place
def flow(cells: Array, buckets: Indices, x: float, span: float) -> tuple[float, float, int]:
    """Solves x′ = μ(x) exactly. Gives x, the time left if x ran off the table, and the number of cells passed.

    In a cell with slope b the drift grows like e^(bt), so x moves by μ·(e^(bt) − 1)/b.
    """
    i, passed = locate(cells, buckets, x), 0
    while True:
        slope = cells[i, DRIFT_SLOPE]
        drift = cells[i, DRIFT] + slope * (x - cells[i, NODE])
        if drift == 0:
            return x, 0.0, passed
        # NumPy's expm1 and log1p reach infinity also when run as Python, where those of `math` raise.
        y = x + drift * (span if slope == 0 else np.expm1(slope * span) / slope)
        edge, way = (i + 1, 1) if drift > 0 else (i, -1)
        if way * (y - cells[edge, NODE]) <= 0:
            return y, 0.0, passed
        if way * cells[edge, DRIFT] <= 0:  # Only rounding can carry x past a zero of the drift.
            return cells[edge, NODE], 0.0, passed
        steady = (cells[edge, NODE] - x) / drift
        span -= steady if slope == 0 else np.log1p(max(slope * steady, -1.0)) / slope
        i += way
        while 0 <= i < len(cells) - 1 and cells[i, CROSSING] <= span:
            is_leap = way > 0 and i > 0 and cells[i, LEAP] <= span
            span -= cells[i, LEAP if is_leap else CROSSING]
            stride = i & -i if is_leap else way
            i, edge, passed = i + stride, edge + stride, passed + 1
        x = cells[edge, NODE]
        if span <= 0 or not 0 <= i < len(cells) - 1:
            return x, max(span, 0.0), passed
        # The next cell's line, at its far end, may round to a drift of the wrong sign.
        if way * (cells[i, DRIFT] + cells[i, DRIFT_SLOPE] * (x - cells[i, NODE])) <= 0:
            return x, 0.0, passed


@inline_in_place
def flow_time(cells: Array, buckets: Indices, x: float, y: float) -> float:
    """∫ dx/|μ| between x and y: the time that the flow takes from one to the other."""
    low, high, time = min(x, y), max(x, y), 0.0
    for i in range(locate(cells, buckets, low), locate(cells, buckets, high) + 1):
        left = max(low, cells[i, NODE])
        width = min(high, cells[i + 1, NODE]) - left
        if width > 0:
            drift = cells[i, DRIFT] + cells[i, DRIFT_SLOPE] * (left - cells[i, NODE])
            if drift == 0:
                return math.inf
            change = cells[i, DRIFT_SLOPE] * width / drift
            time += width / abs(drift) * (1.0 if change == 0 else np.log1p(max(change, -1.0)) / change)
    return time


@inline_in_place
def step(
    cells: Array, buckets: Indices, barrier: float, x: float, h: float, root: float, z: float
) -> tuple[float, float]:
    """Platen's explicit step of weak order 2, with root = √h and the normal z. Gives the new x and σ at the old.

    The new x may lie above the barrier: the caller pays out the excess.
    """
    drift, sigma = coefficients(cells, buckets, x)
    centre = x + drift * h
    if sigma == 0 and coefficients(cells, buckets, centre)[1] == 0:
        # Without noise, steps would chatter about a dividend barrier instead of resting on it.
        y, left, _ = flow(cells, buckets, min(x, cells[-1, NODE]), h)
        if y >= barrier:
            return y + cells[-1, DRIFT] * left, 0.0
        return (y if y > 0 else cells[0, DRIFT] * left), 0.0
    ahead = coefficients(cells, buckets, centre + sigma * root * z)[0]
    up = coefficients(cells, buckets, centre + sigma * root)[1]
    down = coefficients(cells, buckets, centre - sigma * root)[1]
    noise = (up + down + 2 * sigma) * z + (up - down) * (z * z - 1)
    return x + (drift + ahead) * h / 2 + noise * root / 4, sigma


@inline_in_place
def bridge_sigma(cells: Array, buckets: Indices, x: float, y: float, sigma: float, h: float) -> float:
    """σ halfway between a step from x to y and the ruin level, or 0 if the noise cannot take the step there."""
    if cells[0, SIGMA] == 0 or x * y > _NO_CROSSING * sigma * sigma * h:
        return 0.0
    return coefficients(cells, buckets, (x + abs(y)) / 4)[1]


@inline_in_place
def stays_above(x: float, y: float, variance: float) -> float:
    """The probability that a Brownian bridge from x ≥ 0 to y, with this variance over its length, stays above 0."""
    if y < 0:
        return 0.0
    return 1.0 if x * y >= _NO_CROSSING * variance else -math.expm1(-2 * x * y / variance)


@inline_in_place
def passage(x: float, y: float, variance: float, normal: float, uniform: float) -> float:
    """The share s of its length after which such a bridge first meets 0, given that it does.

    s/(1 − s) is inverse Gaussian with mean x/|y| and shape x²/variance. It is drawn as one of the two roots of a
    quadratic in the normal, written here without cancellation.
    """
    if x <= 0:
        return 0.0
    k, y = normal * normal * variance / (2 * x), abs(y)
    d = y + k + math.sqrt(k) * math.sqrt(k + 2 * y)
    return x / (x + d) if uniform * (d + y) <= d else x * d / (x * d + y * y)
