"""What the compiled loops are given, what a path carries, and what is kept of it."""

from typing import NamedTuple

from .._base.types import Array, Indices
from .moves import SUBSTEPS

# Places in `state`.
PATH, USED, VISITS, WORK, TIME, BEGUN, ESCAPED, NEXT_EVENT, ROUNDING, LUCK, NORMAL, UNIFORM = range(12)
# The problem's state, and two times of which NEXT_EVENT is the earlier: by `Events.rates`, and by a drawn wait.
CHAIN, NEXT_AT_RATE, END_OF_WAIT = range(UNIFORM + 1, UNIFORM + 4)
# These have two each: for the path, and for its twin on coarse steps. PAID is the dividend of the latest move.
X, UNSEEN, PAID, DISCOUNTED, IN_DEBT, REACHED, NORMALS = range(END_OF_WAIT + 1, END_OF_WAIT + 15, 2)
# Random numbers for what happens within each fine step, which the twins share.
DRAWS, DRAWS_A_STEP = NORMALS + SUBSTEPS, 6
STATE_SIZE = DRAWS + SUBSTEPS * DRAWS_A_STEP
ENDED = -1.0  # in place of x
# The rows of `Records.totals`.
DIVIDENDS, DEBT_TIME, HAS_REACHED, REWARD = range(4)
# The kinds of event.
CLAIM, GAIN, SWITCH = range(3)
NO_LAW = -1


class Levels(NamedTuple):
    """The values of x, other than 0, at which something happens."""

    barrier: float  # infinite if there is none
    target: float  # likewise
    solvent: float  # Time below it is counted as debt. It is 0 if none is counted.
    deviations: float  # of a step's noise, which must fit between two levels


class Events(NamedTuple):
    """What can happen in each state. A law is a row of `Supply`. Each slice of time has its own copy of the states."""

    first: Array  # the distribution function of the first state
    counts: Indices  # of each state's events
    rates: Array  # shape (states, events): the sum of the rates up to each event
    outcomes: Indices  # shape (states, events, 3): the kind, the law of the amount, and the next state
    waits: int  # the law of the waits, if they are drawn; otherwise NO_LAW
    claims: int  # the law of the claim that ends a drawn wait
    ends: Array  # the time at which each state passes to its copy in the next slice; infinite in the last


class Supply(NamedTuple):
    """Draws from each law, which are used up in order."""

    amounts: Array  # shape (laws, draws)
    used: Indices


class Tables(NamedTuple):
    """The `CoefficientTable`s of all regimes, slice after slice."""

    regime: Indices  # of each state
    motions: Indices
    offsets: Indices  # at which each regime's cells begin
    cells: Array
    buckets: Indices
    ceilings: Array
    is_last: Indices
    marks: Array  # shape (regimes, 2): `Levels.target` and `Levels.solvent`


class Setting(NamedTuple):
    """The parts of `Dynamics` and `Levels` that are the same in all states."""

    start: float
    horizon: float
    level: float
    barrier: float
    deviations: float
    discount: float
    has_reward: bool
    is_probed: bool
    has_noise: bool  # in any state
    inflation: float


class Dynamics(NamedTuple):
    """How a path in continuous time moves in its present state."""

    start: float
    horizon: float
    level: float  # the ruin level, whose size sets the rounding of x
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
