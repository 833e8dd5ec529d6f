"""How large a surplus may be worth keeping."""

import math

import numpy as np

from ..._base.types import Array, joined
from ..._problem.features import Features
from ...claims._table import LawTable

_PER_OCTAVE = 8
_SAME = 1e-9  # relative: a rate of growth this near the discount is the discount
_SPARE = 1.1 * 2 ** (1 / _PER_OCTAVE)  # Beyond the last sample. It is no round number, which might be a claim's size.


def places(features: Features) -> Array:
    """Return x in every octave, and on both sides of each place where a coefficient changes."""
    changes = joined([features.breakpoints, features.local[0].turns])
    x = np.outer(features.x[:-1], 2 ** (np.arange(_PER_OCTAVE) / _PER_OCTAVE))
    return np.union1d(x, np.outer(changes[changes < features.x[-2]], [1 - _SAME, 1 + _SAME]))


def reach(features: Features, floor: float) -> float:
    """Return an x above which it is best to pay, if nothing may be paid below the `floor`. There must be one.

    With y = (x − floor)⁺ the best v has v ≥ y and v′ ≥ y′, so at its last barrier
    0 = Lv − discount·v ≤ Ly − discount·y.
    """
    x, discount = np.union1d(places(features), floor + features.x), features.problem.killing.rate
    x = x[(x > floor) & (x <= features.x[-1])]
    growth = _mean_growth(features, x, x - floor)
    if not np.isfinite(growth).all():
        raise ValueError("the dividends are infinite, since the upward jumps have an infinite mean; cap them")
    if (rate := growth[-1] / x[-1]) >= discount * (1 - _SAME):
        grows = f"grows at the rate {rate:.6g}" if rate < 1e6 * discount else "grows ever faster"
        raise ValueError(
            f"discount must exceed the surplus's rate of growth: a large surplus {grows} on average, and discount is "
            f"{discount:g}, so it always pays to wait and no policy is best; raise the discount, or lower the return"
        )
    return _SPARE * float(x[growth > discount * (x - floor)].max(initial=floor + features.scale))


def _mean_growth(features: Features, x: Array, y: Array) -> Array:
    """At each x, if a loss counts only up to y."""

    def limited_mean(law: LawTable, limit: Array) -> Array:
        ends, place = np.unique(np.clip(limit, 1e-300, 1e150), return_inverse=True)
        left = np.append(0.0, ends[:-1])
        return (features.survival(law).project(left, ends - left, 1)[:, 0] * (ends - left)).cumsum()[place]

    growth = features.local[0](x)[0] + sum(gains.rate * gains.law.mean() for gains in features.gains)
    for claims in features.claims:
        growth = growth - claims.rate * limited_mean(claims.law, y)
    for jump in features.jumps:
        rate, scale = jump.at(x)
        limit = np.divide(y, -scale, out=np.full(x.size, math.inf), where=scale < 0)
        mean = np.where(rate * scale > 0, jump.law.mean(), limited_mean(jump.law, limit))
        growth = growth + rate * scale * mean
    return np.asarray(growth)
