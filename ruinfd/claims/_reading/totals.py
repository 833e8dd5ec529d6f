"""Rows that are worked out from other rows: totals, subtotals, counts and averages.

Among round or tied amounts one is often the sum of others by luck. So each finding comes with a rough chance that true
claims would fit as well: the step between possible amounts, over the range in which the amount could have fallen.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._base.types import Array

_TOTAL = (
    "total[est]?|totaal|sum(?:me|ma|a)?|somme|gesamt(?:summe)?|zwischensumme|i alt|razem|celkem|итого|всего|合[计計]"
)
TOTAL_WORD = re.compile(rf"(?i)(?:grand |sub-? ?)?(?:{_TOTAL})\b|average|mean\b|count\b")

CERTAIN = 1e-7  # a chance below this is an error
DOUBTFUL = 1e-4  # and below this a warning; some tens of fits are tried on each file
_SUMMARY_ROWS = 8  # at most, at either end
_ROWS_BETWEEN_GROUPS = 3  # at most: the totals of outer groups, or a count and a mean
_UNEXPLAINED = 4.0  # the chance grows by this for each such row, as there are more ways to fit
_WHOLE_COLUMN = 1e-4  # groups that use up the column exactly are what a report is, and luck seldom gives them
_OTHER_SHAPE = 0.02  # a claim seldom lacks the date or reference of all the others, and a summary nearly always does
_OTHER_SHAPE_IN_GROUP = 0.1  # the same, where only a few rows show what is usual
_ROUND = 100  # a total of fewer steps than this is often met by luck
_LUCK = 0.1  # a labelled row that fits with a larger chance than this leaves a doubt
_TIE = 0.03  # the least chance that a claim repeats the largest, least or middle one


class Finding(NamedTuple):
    chance: float
    places: tuple[int, ...]


_NOTHING = Finding(1.0, ())


def find_totals(values: Array, labels: dict[int, str], shapes: Mapping[int, Hashable]) -> Finding:
    """`labels` are words like 'total' beside amounts, or '' if nothing is; `shapes` describe the rows at the ends."""
    if values.max() > 1e150:  # Their squares would overflow.
        values = values / values.max()
    first = min(_labelled(values, labels), _by_arithmetic(values, shapes))
    places, found = set(first.places), first
    while found.chance < CERTAIN and len(places) < values.size:  # Totals of totals fit once the inner ones are gone.
        rest = np.delete(np.arange(values.size), list(places))
        found = _by_arithmetic(values[rest], {})
        if found.chance < CERTAIN:
            places.update(rest[list(found.places)].tolist())
    return Finding(first.chance, tuple(sorted(places)))


def _by_arithmetic(values: Array, shapes: Mapping[int, Hashable]) -> Finding:
    """The best finding, with totals below their amounts or above them."""
    last, unit = values.size - 1, _unit(values)
    below = min(_subtotals(values, unit, shapes), _summary(values, unit, shapes), _grand_total(values, unit))
    values, shapes = values[::-1], {last - i: shape for i, shape in shapes.items()}
    above = min(_subtotals(values, unit, shapes), _summary(values, unit, shapes), _grand_total(values, unit))
    return below if below.chance <= above.chance else Finding(above.chance, tuple(last - i for i in above.places))


def _unit(values: Array) -> float:
    """The last decimal place in use, down to what a sum of doubles can resolve."""
    decimals = 0
    while values.max() * 10**decimals < 1e11 and decimals < 12:
        if np.allclose(values, values.round(decimals), rtol=1e-14, atol=0):
            break
        decimals += 1
    return 10.0**-decimals


def _step(values: Array, unit: float) -> float:
    """The largest amount of which all are multiples, even if round amounts were converted and then rounded again."""
    exact = unit * max(1, int(np.gcd.reduce(np.rint(np.minimum(values / unit, 2.0**62)).astype(np.int64))))
    some = values[:_ROUND]
    # Trying k divisors gives a false fit with a chance of about k² units over the largest amount; allow 1 in 20.
    steps = some.max() / np.arange(1, min(_ROUND, math.sqrt(some.max() / unit / 20)))[:, None]
    fitting = steps[(np.abs(some - steps * np.rint(some / steps)) <= unit).all(axis=1)]
    return float(fitting.max(initial=exact))


def _slack(totals: Array, terms: Array, unit: float) -> Array:
    """How far rounding may move a total from the sum of its terms: theirs adds up like a random walk."""
    of_terms = np.where((totals >= 1000 * unit) & (terms > 1), unit * np.sqrt(terms), 0)
    return of_terms + 0.5 * ((totals >= 100) & (totals % 1 == 0) & (terms > 1)) + 1e-9 * totals


def _chance_of_sum(total: float, terms: Array, unit: float) -> float:
    miss = abs(total - terms.sum())
    if total <= 0 or miss > _slack(np.array(total), np.array(terms.size), unit):
        return 1.0
    return min(1.0, max(_step(terms, unit), 4 * miss) / total)


def _block_starts(values: Array, unit: float) -> Array:
    """For each amount, the start of the run just before it that adds up to it, or -1."""
    sums, places = np.append(0.0, values.cumsum()), np.arange(values.size)
    wanted = sums[:-1] - values
    after = np.searchsorted(sums, wanted)
    before = np.maximum(after - 1, 0)
    starts = np.where(wanted - sums[before] < sums[after] - wanted, before, after)
    fits = np.abs(sums[starts] - wanted) <= _slack(values, places - starts, unit)
    return np.where(fits & (starts < places), starts, -1)


def _subtotals(values: Array, unit: float, shapes: Mapping[int, Hashable]) -> Finding:
    """The least likely chain of groups from the first row on, each followed by its sum."""
    places = np.flatnonzero(values)
    values = values[places]
    starts = _block_starts(values, unit)
    _, kinds, counts = np.unique(values, return_inverse=True, return_counts=True)
    chains = {0: (1.0, 0, 0)}  # by the place after the last total: the chance, the chain before, the groups
    for i in np.flatnonzero(starts >= 0).tolist():
        start = int(starts[i])
        ends = [end for end in range(max(start - _ROWS_BETWEEN_GROUPS, min(start, 1)), start + 1) if end in chains]
        if not ends:
            continue
        so_far, end = min((chains[end][0] * _UNEXPLAINED ** (start - end), end) for end in ends)
        chance = so_far
        if i - start > 1:  # A group of one may be a tie. A total that recurs is one piece of evidence, not many.
            chance *= _chance_of_sum(values[i], values[start:i], unit) ** (1 / counts[kinds[i]])
            if _stands_out(shapes, int(places[i]), places[start:i][-_SUMMARY_ROWS:].tolist()):
                chance *= _OTHER_SHAPE_IN_GROUP
        if chance <= 1:
            chains[i + 1] = (chance, end, chains[end][2] + (i - start > 1))

    def chance_of(end: int) -> float:
        chance, _, groups = chains[end]
        is_whole = groups > 1 and end == values.size and chance < math.sqrt(DOUBTFUL)
        return chance * (_WHOLE_COLUMN if is_whole else 1)

    end = min(chains, key=chance_of)
    chance, totals = chance_of(end), []
    while end:
        totals.append(int(places[end - 1]))
        end = chains[end][1]
    return Finding(chance, tuple(totals))


def _stands_out(shapes: Mapping[int, Hashable], row: int, others: list[int]) -> bool:
    return row in shapes and all(i in shapes and shapes[i] != shapes[row] for i in others)


def _summary(values: Array, unit: float, shapes: Mapping[int, Hashable]) -> Finding:
    """The last few rows as statistics of all before them."""
    best = _NOTHING
    for size in range(max(2, values.size - _SUMMARY_ROWS), values.size):
        body, usual = values[:size], Counter(shape for i, shape in shapes.items() if i < size)
        statistics = _statistics(body)
        # Good and Turing: a new shape is about as likely as those that were seen once.
        new_shape = _OTHER_SHAPE * (1 + list(usual.values()).count(1)) / (1 + usual.total())
        chance, places = 1.0, []
        for i in range(size, values.size):
            fit, name = min(_fits(values[i], body, statistics, unit), default=(1.0, ""))
            is_odd = i in shapes and shapes[i] not in usual
            if fit < 1:
                chance *= fit * (new_shape if is_odd else 1)
                places.append(i)
                del statistics[name]
            elif not is_odd:
                chance *= _UNEXPLAINED
        best = min(best, Finding(chance, tuple(places)))
    return best


def _grand_total(values: Array, unit: float) -> Finding:
    """The sum of all the rest is so usual a last row that only round or tied amounts leave a doubt."""
    total, terms = values[-1], values[:-1][values[:-1] > 0]
    # Each term may have been rounded to a cent, and the total to a whole number.
    if terms.size < 3 or abs(terms.sum() - total) > min(1e-4 * total, 0.5 + 0.005 * values.size):
        return _NOTHING
    step = _step(values, unit)
    is_doubtful = total < _ROUND * step and (step > 1 or np.unique(terms).size < terms.size)
    return Finding(DOUBTFUL / 2 if is_doubtful else 0.0, (values.size - 1,))


def _statistics(body: Array) -> dict[str, float]:
    return {
        "sum": body.sum(),
        "count": body.size,
        "mean": body.mean(),
        "deviation": body.std(ddof=1),
        "median": float(np.median(body)),
        "largest": body.max(),
        "least": body.min(),
    }


def _fits(value: float, body: Array, statistics: dict[str, float], unit: float) -> Iterator[tuple[float, str]]:
    """The `statistics` that `value` may be, each after the chance that a claim would fit it."""
    rounding = _unit(np.array([value]))
    for name, exact in statistics.items() if value > 0 else ():
        miss = abs(value - exact)
        if name == "sum":
            if miss < 0.01 * value:
                yield _chance_of_sum(value, body, unit) / (body.size - 1), name
        elif miss <= 1e-9 * value or (name in ("mean", "deviation") and miss <= min(rounding / 2, 0.005 * value)):
            ties = np.count_nonzero(body == value)
            if name == "count":
                near = np.count_nonzero((body > value / 2) & (body < 2 * value))
                yield max((near + 1) / (body.size + 1) / value, ties / body.size), name
            elif name in ("mean", "deviation"):
                step = max(rounding, _step(np.append(body, value), unit))
                yield max(step / max(min(value, float(body.std())), step), ties / body.size), name
            else:
                yield max(_TIE, 3 * (ties - 1) / body.size, _step(body, unit) / value), name


def _labelled(values: Array, labels: dict[int, str]) -> Finding:
    """Totals that a word, or the lack of any other cell, gives away however round the amounts are."""
    if not labels:
        return _NOTHING
    times = Counter(labels.values())
    for i, label in labels.items():
        if i >= values.size - 3 and times[label] == 1 and TOTAL_WORD.fullmatch(label.rstrip(":. ")):
            return Finding(0.0, (i,))
    unit, total = _unit(values), values.sum()
    starts = _block_starts(values, unit)
    for is_worded in (True, False):
        # Neither a nil amount nor a group of one tells a total from a claim.
        marked = [i for i, label in labels.items() if bool(label) == is_worded and values[i] > 0]
        telling = [i for i in marked if not (is_worded and i and values[i] == values[i - 1])]
        fitting = [
            i
            for previous, i in itertools.pairwise([-1, *marked])
            if (0 <= starts[i] < i - 1 and (is_worded or starts[i] in (0, previous + 1)))
            or (values.size > 2 and math.isclose(total, 2 * values[i]))
        ]
        # 'Total loss' may be a kind of claim. Then few of the rows that bear it are sums.
        if 2 * len(fitting) > len(telling):
            chance = math.prod(_step(values, unit) / values[i] for i in fitting[:_ROUND])
            is_plain = TOTAL_WORD.fullmatch(labels[fitting[0]].rstrip(":. "))
            return Finding(0.0 if is_plain or chance < _LUCK else DOUBTFUL / 2, tuple(fitting))
    return _NOTHING
