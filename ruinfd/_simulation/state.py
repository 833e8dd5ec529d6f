"""What the compiled loops are given, what a path carries, and what is kept of it."""

from typing import NamedTuple

from .._base.types import Array, Indices
from .moves import SUBSTEPS

# Places in `state`.
PATH, USED, VISITS, WORK, TIME, BEGUN, ESCAPED, NEXT_EVENT, ROUNDING, LUCK, NORMAL, UNIFORM = range(12)
# These have two each: for the path, and for its twin on coarse steps. PAID is the dividend of the latest move.
X, UNSEEN, PAID, DISCOUNTED, IN_DEBT, REACHED, NORMALS = range(UNIFORM + 1, UNIFORM + 15, 2)
# Random numbers for what happens within each fine step, which the twins share.
DRAWS, DRAWS_A_STEP = NORMALS + SUBSTEPS, 6
STATE_SIZE = DRAWS + SUBSTEPS * DRAWS_A_STEP
ENDED = -1.0  # in place of x
# The rows of `Records.totals`.
DIVIDENDS, DEBT_TIME, HAS_REACHED, REWARD = range(4)


class Levels(NamedTuple):
    """The values of x, other than 0, at which something happens."""

    barrier: float  # infinite if there is none
    target: float  # likewise
    solvent: float  # Time below it is counted as debt. It is 0 if none is counted.
    deviations: float  # of a step's noise, which must fit between two levels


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
    levels: Levels
    discount: float
    has_reward: bool
    is_probed: bool  # whether each move is also looked at from within: see `tallies`


class Records(NamedTuple):
    """What the loops fill in."""

    ruin_times: Array  # shape (twins, paths)
    traces: Array  # shape (sample paths, points, 2)
    counts: Indices  # of the points in each trace
    totals: Array  # shape (4, twins, paths), or with no paths if nothing is counted
    visits: Array  # rows of (twin, path, weight, x), at which the reward is still to be evaluated
    probe: Array  # room for a copy of the state
