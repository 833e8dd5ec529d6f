"""Jumps and discounting at rates that depend on the surplus, by thinning, which has no bias.

Candidates come at a rate Λ that bounds the sum of those rates wherever the present move can go. One becomes a jump
with the probability rate(x)/Λ. If it becomes none, the path's weight loses the share discount(x)/(Λ − the jumps'
rates), which makes its mean exp(−∫ discount dt). Candidates have no memory, so each move draws its own at its own Λ.
"""

import math

from .._base.types import Array, Indices
from .._numerics.compiled import kernel_in_place
from .moves import BOUND, COLUMNS_A_JUMP, DISCOUNT, FIRST_JUMP, HOLD, NODE, locate
from .state import CANDIDATE, CANDIDATE_RATE, ENDED, WEIGHT, X


@kernel_in_place
def next_candidate(state: Array, cells: Array, buckets: Indices, t: float, exponential: float) -> float:
    """Sets the first candidate after t, which the twins share. Gives the latest time at which the move may end."""
    bound, hold = 0.0, math.inf
    for twin in range(2):
        if state[X + twin] != ENDED:
            i = locate(cells, buckets, state[X + twin])
            bound, hold = max(bound, cells[i, BOUND]), min(hold, cells[i, HOLD])
    state[CANDIDATE], state[CANDIDATE_RATE] = t + exponential / bound if bound else math.inf, bound
    return float(min(state[CANDIDATE], t + hold))


@kernel_in_place
def thin(
    state: Array, cells: Array, buckets: Indices, amounts: Array, used: Indices, first_law: int, uniform: float
) -> tuple[float, float]:
    """Decides a candidate. Gives the moves of the path and of its twin, which share a size if they jump alike."""
    fine, coarse, taken = 0.0, 0.0, -1
    for twin in range(2):
        if state[X + twin] == ENDED:
            continue
        x = min(state[X + twin], cells[-1, NODE])
        i, total, law = locate(cells, buckets, x), 0.0, first_law
        offset, move = x - cells[i, NODE], 0.0
        for column in range(FIRST_JUMP, cells.shape[1], COLUMNS_A_JUMP):
            total += cells[i, column] + cells[i, column + 1] * offset
            if uniform * state[CANDIDATE_RATE] < total:
                if law != taken:
                    used[law], taken = used[law] + 1, law
                scale = cells[i, column + 2] + cells[i, column + 3] * offset
                move = scale * amounts[law, used[law] - 1] if scale else 0.0
                break
            law += 1
        else:
            discount = cells[i, DISCOUNT] + cells[i, DISCOUNT + 1] * offset
            state[WEIGHT + twin] *= max(1 - discount / (state[CANDIDATE_RATE] - total), 0.0)
        fine, coarse = (fine, move) if twin else (move, coarse)
    state[CANDIDATE] = math.inf
    return fine, coarse
