"""Seal's formula for ruin in finite time. It shares nothing with the solvers, and is exact for claims on a lattice.

Let S(t) be the total claims and c the premium. A path that was ruined but ends at or above 0 last rose through 0 at
one of the times t_k = (k − u)/c, with S(t_k) = k. From there it survives from nothing:

    1 − ψ(u, T) = P(S(T) ≤ u + cT) − Σ P(S(t_k) = k)·φ(T − t_k),    over u < k ≤ u + cT,
    φ(s) = E(cs − S(s))⁺/(cs),    by the ballot theorem.

Each term is a Poisson mixture over the number of claims n, whose totals come from n convolutions by FFT.
"""

import math

import numpy as np
from scipy import fft, stats

ACCURACY = 2e-12  # absolute: the rounding of some hundred transforms and Poisson weights


def seal(u, horizon, *, premium, claim_rate, step, masses):
    """ψ(u, horizon) for a list of u. A claim is k·step with the probability `masses[k]`."""
    u, speed = np.asarray(u, float) / step, premium / step
    ends = np.floor(u + speed * horizon).astype(int)
    levels = [np.arange(math.floor(start) + 1, end + 1) for start, end in zip(u, ends, strict=True)]
    owner, level = np.repeat(np.arange(u.size), [k.size for k in levels]), np.concatenate(levels)
    crossing = (level - u[owner]) / speed
    left = np.maximum(horizon - crossing, 1e-300)

    at_end, at_crossing, from_nothing = np.zeros(u.size), np.zeros(level.size), np.zeros(level.size)
    whole, part = np.divmod(speed * left, 1)
    whole, means = whole.astype(int), [claim_rate * t for t in (horizon, crossing, left)]
    assert claim_rate * horizon < 700, "the chance of no claim would underflow"
    chances = [np.exp(-mean) for mean in means]  # of n claims in each of those times
    most = int(stats.poisson.isf(1e-15, claim_rate * horizon)) + 5
    for n, total in enumerate(_totals(np.asarray(masses, float), ends.max() + 2, most)):
        below = total.cumsum()
        room = np.append(0.0, below[:-1].cumsum())  # E(k − total)⁺, which is straight between lattice points
        at_end += chances[0] * below[ends]
        at_crossing += chances[1] * total[level]
        from_nothing += chances[2] * (room[whole] + part * below[whole])
        chances = [chance * mean / (n + 1) for chance, mean in zip(chances, means, strict=True)]
    return 1 - at_end + np.bincount(owner, at_crossing * (from_nothing / (speed * left)), u.size)


def _totals(masses, size, most):
    """The laws of the sums of 0 to `most` claims, on the first `size` points. Padding stops the tail folding in."""
    length = fft.next_fast_len(size + masses.size, real=True)
    spectrum, total = fft.rfft(masses, length), np.eye(1, size)[0]
    for _ in range(most + 1):
        yield total
        total = fft.irfft(fft.rfft(total, length) * spectrum, length)[:size]
