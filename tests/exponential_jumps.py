"""E exp(−discount·T) in closed form, for a chain of states with constant coefficients and exponential jumps.

With claims of mean m, w(u) = E v(u − X) solves m·w′ = v − w from w(0) = 1. With gains of mean m, z(u) = E v(u + Y)
solves m·z′ = z − v. So v, v′, w and z solve a linear system y′ = My, and the answer is a sum of its decaying modes.
Their rates are the roots of Lundberg's matrix polynomial.
"""

from typing import Any, NamedTuple

import numpy as np


class State(NamedTuple):
    drift: float
    variance: float = 0.0
    claim_rate: float = 0.0
    claim: float = 1.0
    gain_rate: float = 0.0
    gain: float = 1.0
    after: Any = None  # the law of the state after a claim, if that may change it


def discounted_ruin(states, switching, discount, u):
    """A row for each first state. The rows of `switching` add up to 0."""
    names = [("v", i) for i in range(len(states))]
    for i, state in enumerate(states):
        names += [
            (kind, i)
            for kind, has in zip("swz", (state.variance, state.claim_rate, state.gain_rate), strict=True)
            if has
        ]
    unit = dict(zip(names, np.eye(len(names)), strict=True))
    values, slopes, ones = np.eye(len(states), len(names)), {}, []
    for i, state in enumerate(states):
        v = values[i]
        rest = switching[i] @ values - discount * v
        if state.claim_rate:
            rest += state.claim_rate * (unit["w", i] - v)
            slopes["w", i] = ((v if state.after is None else state.after @ values) - unit["w", i]) / state.claim
            ones.append(unit["w", i])
        if state.gain_rate:
            rest += state.gain_rate * (unit["z", i] - v)
            slopes["z", i] = (unit["z", i] - v) / state.gain
        if state.variance:
            slopes["v", i], slopes["s", i] = unit["s", i], -2 * (state.drift * unit["s", i] + rest) / state.variance
        else:
            slopes["v", i] = -rest / state.drift
        if state.variance or state.drift < 0:
            ones.append(v)
    roots, modes = np.linalg.eig([slopes[name] for name in names])
    decaying = np.argsort(roots.real)[: len(ones)]
    roots, modes = roots[decaying], modes[:, decaying]
    assert roots.real.max() < -1e-6
    weights = np.linalg.solve(np.array(ones) @ modes, np.ones(len(ones)))
    return ((values @ modes * weights) @ np.exp(np.outer(roots, u))).real
