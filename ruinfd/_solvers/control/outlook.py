"""What is known of a set of choices without a solve: where the surplus is safe, and whether it can escape."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array, joined
from ..._problem.crossings import DOWN
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.terms import Moments
from ...claims._table import least_where
from .choices import Between, Policy, rises_by_jumps

_AN_OCTAVE = 8  # places at which the choices are compared
_EVEN = 160  # places at which a first policy has its numbers
_OCTAVES = 48  # beyond the typical claim. Further out only the last of the log grid is asked.
_NO_VARIANCE = 1e-26  # of the largest among the choices: what rounding leaves of a perfect hedge


def safe_level(choices: Sequence[Features]) -> tuple[float, int]:
    """Return the least x from which some choice avoids ruin for ever, or infinity, and that choice.

    There it has no variance and its drift is not negative, and from there on none of its jumps go down.
    """
    levels = [math.inf if features.claims else _safe_level(features, choices) for features in choices]
    return min(levels), int(np.argmin(levels))


def _safe_level(features: Features, choices: Sequence[Features]) -> float:
    falls = [way for way in features.crossings if way.direction == DOWN]

    def is_safe(x: Array) -> Array:
        drift, diffusion = features.local[0](x)
        most = np.max([each.local[0](np.minimum(x, each.x[-1]))[1] for each in choices], axis=0)
        return np.asarray((drift >= 0) & (diffusion <= _NO_VARIANCE * most) & ~is_struck(x))

    def is_struck(x: Array) -> Array:
        return np.asarray(sum((way(x)[0] for way in falls), 0 * x) > 0)

    x = _places([features])
    x = x[x.searchsorted(x[is_struck(x)].max(initial=0.0)) :]
    if not (found := np.flatnonzero(is_safe(x))).size:
        return math.inf
    below, above = x[max(found[0] - 1, 0)], x[found[0]]
    return float(least_where(lambda at: is_safe(np.maximum(at, below)) & (at >= below), (1,), above)[0])


def _places(choices: Sequence[Features]) -> Array:
    """Return rising x, with one on either side of every place where a choice is known to change."""
    scales, end = [each.scale for each in choices], min(each.x[-1] for each in choices)
    low, high = min(each.x[0] for each in choices), min(max(scales) * 2.0**_OCTAVES, end)
    known = joined([*(each.breakpoints for each in choices), *(each.local[0].turns for each in choices)])
    x = np.geomspace(low, high, _AN_OCTAVE * math.ceil(math.log2(high / low)))
    x = np.union1d(np.append(x, end), np.outer(known, [1 - 1e-9, 1 + 1e-9]))
    return x[x <= end]


def _of_jumps(far: FarField, x: Array) -> Moments:
    drift, diffusion = far.drift - far.local_drift, np.maximum(far.diffusion - far.local_diffusion, 0.0)
    return Moments(np.interp(x, far.x, drift), np.interp(x, far.x, diffusion))


def boldness(far: FarField, x: Array) -> Array:
    """Return x·drift/diffusion, jumps included. Where it stays above 1, the surplus escapes; the more, the sooner."""
    features = far.features
    drift, diffusion = features.local[0](x)
    is_stuck = (drift <= 0) & (diffusion == 0) & (not rises_by_jumps(features))
    if features.claims or features.others:
        jumps = _of_jumps(far, x)
        drift, diffusion = drift + jumps.drift, diffusion + jumps.diffusion
    with np.errstate(all="ignore"):
        return np.where(is_stuck, -np.inf, np.clip(np.nan_to_num(x * drift / diffusion), -1e300, 1e300))


def boldest(choices: Sequence[FarField]) -> Policy:
    """Return the policy that takes the most drift for the variance. With no jumps it is the best one.

    If ruin is certain under it, that is so under every policy.
    """
    x = _places([far.features for far in choices])
    best = np.argmax([boldness(far, x) for far in choices], axis=0)
    if escapes := [k for k, far in enumerate(choices) if not far.certain_ruin()]:
        best[-1] = best[-1] if best[-1] in escapes or choices[0].features.end < math.inf else escapes[0]
    changes = np.flatnonzero(np.diff(best)) + 1
    return Policy(np.append(0.0, x[changes]), np.append(best[0], best[changes]))


def boldest_between(choices: Between, some: Sequence[FarField], inside: Array, level: float) -> Policy:
    """Return the same for a range, of which `some` choices are at the numbers `inside`, up to a safe `level`."""
    (places, best), scale = boldest(some), min(far.features.scale for far in some)
    if level < math.inf:
        x = level * np.union1d(np.linspace(0, 1, _EVEN, endpoint=False), 1 - np.geomspace(1e-9, 1, _EVEN))
    else:  # Further out the series would round off a number that tends to 0.
        x = np.append(0.0, scale * np.geomspace(2.0**-8, 2.0**12, _EVEN))
    first = inside[best[places.searchsorted(x, side="right") - 1]]
    # Far out the jumps' moments are lost beside the others, so they come from the choice that has the least variance.
    calmest = min(some, key=lambda far: far.local_diffusion[far.x.size // 4])
    numbers = choices.boldest(x, _of_jumps(calmest, x), first)
    if level < math.inf:
        return Policy(x, numbers)
    return Policy(np.append(x, 2 * x[-1]), np.append(numbers, inside[best[-1]]))
