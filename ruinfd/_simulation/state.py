"""What the compiled loops are given, what a path carries, and what is kept of it."""

from typing import NamedTuple

from .._base.types import Array, Indices
from .moves import SUBSTEPS

# Places in `state`.
PATH, USED, VISITS, WORK, TIME, BEGUN, ESCAPED, NEXT_EVENT, ROUNDING, LUCK, NORMAL, UNIFORM = range(12)
# The problem's state, and two times of which NEXT_EVENT is the earlier: by `Events.rates`, and by a drawn wait.
CHAIN, NEXT_AT_RATE, END_OF_WAIT = range(UNIFORM + 1, UNIFORM + 4)
# The time of the next candidate for a jump, and the rate at which it was drawn: see `thinning`.
CANDIDATE, CANDIDATE_RATE = range(END_OF_WAIT + 1, END_OF_WAIT + 3)
# These have two each: for the path, and for its twin on coarse steps. PAID is the dividend of the latest move.
X, UNSEEN, PAID, DISCOUNTED, IN_DEBT, REACHED = range(CANDIDATE_RATE + 1, CANDIDATE_RATE + 13, 2)
# So have these: what a discount that depends on the surplus has left, and whether the expected value still collects.
WEIGHT, COLLECTS, NORMALS = range(REACHED + 2, REACHED + 8, 2)
# Random numbers for what happens within each fine step, which the twins share.
DRAWS, DRAWS_A_STEP = NORMALS + SUBSTEPS, 6
STATE_SIZE = DRAWS + SUBSTEPS * DRAWS_A_STEP
ENDED = -1.0  # in place of x
# The rows of `Records.totals`.
DIVIDENDS, DEBT_TIME, HAS_REACHED, REWARD, VALUE = range(5)
# The kinds of visit: on the way, on the way after the target, and at the three ends.
ON_THE_WAY, PAST_TARGET, AT_RUIN, AT_TARGET, AT_HORIZON = range(5)
VISIT_ROOM = 16  # more rows than one move, one jump and the horizon can fill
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
    first_laws: Indices  # of each regime's `Jumps`, whose laws follow each other in the `Supply`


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
    is_thinned: bool  # whether there are `Jumps`, or a discount that depends on the surplus
    is_valued: bool  # whether there is a reward, a penalty, a prize or a payoff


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
    totals: Array  # shape (5, twins, paths), or with no paths if nothing is counted
    visits: Array  # rows of (kind, twin, path, weight, x, x before), at which a user's function is still to be called
    probe: Array  # room for a copy of the state
