"""Where a user's function takes another branch, found by watching it run.

Samples alone would miss a narrow band such as 5 < deficit < 5.01, since the function is 0 on both sides. But the
outcomes of its comparisons differ there. So the function is given an array that records those outcomes, and the places
where they change are closed in on. It does not matter where the function keeps its numbers, or how it computes them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .types import EPSILON, Array, Indices
from .unwatched import report_unwatched
from .watch import Record, Watched

# A function such as floor(u) has countless branches. The first ones matter most, and sampling finds the others.
_MOST_PLACES = 300
# An array is cheap for each further point, so it divides a stretch into many parts at once. Single numbers bisect.
_PARTS = 16
# Either side of a place, by no round amount: a jump on the edge of a panel goes unseen.
_BESIDE = 1 + 1.0731e-5 * np.array([-1.0, 0.93])


def _record(function: Callable[..., Any], arguments: Sequence[Any]) -> Record | None:
    """Of one call. None if the function fails on watched arguments, or does not give a value for each point."""
    record = Record(np.shape(arguments[0]))
    try:
        values = function(*(Watched(np.array(each), record) for each in arguments))
        return record if not record.branches.ndim or np.shape(values) == record.branches.shape else None
    except Exception:  # A real fault is reported where the value is needed.
        return None


def _watch(function: Callable[..., Any], arguments: tuple[Array, ...], at_once: bool) -> Record | None:
    """The record of all the points. None if the function cannot take them `at_once`."""
    if at_once:
        return _record(function, arguments)
    whole, points = Record(arguments[0].shape), list(zip(*arguments, strict=True))
    # Compiled code is slow to refuse an argument, so it is not asked at every point.
    if not (_record(function, points[0]) or _record(function, points[-1])):
        whole.is_lost, points = True, []
    for k, point in enumerate(points):
        if record := _record(function, point):
            whole.branches[k], whole.signs[k] = record.branches, record.signs
        whole.is_lost |= record is None or record.is_lost
    return whole


def branch_points(
    function: Callable[..., Any],
    arguments: Callable[[Indices, Array], tuple[Array, ...]],
    lines: int,
    x: Array,
    most: int = _MOST_PLACES,
) -> list[Array]:
    """On each of several lines, the places within the range of the rising samples `x` where a branch changes.

    `arguments(line, x)` gives the function's arguments at the place x of a line. A function that cannot be watched
    throughout is reported.
    """
    line, points = np.arange(lines), np.tile(x, (lines, 1))  # a row of points for each stretch under search
    found: list[tuple[Indices, Array]] = [(line[:0], x[:0])]
    at_once = True
    with np.errstate(all="ignore"):
        while line.size:
            at = arguments(line.repeat(points.shape[1]), points.ravel())
            if (record := _watch(function, at, at_once)) is None:
                at_once = False
                continue
            if record.is_lost:
                report_unwatched(function)
            changes = np.diff(np.reshape((record.branches, record.signs), (2, *points.shape))) != 0
            row, column = np.nonzero(changes.any(axis=0))
            kept = np.argsort(points[row, column], kind="stable")[: most * lines]
            row, column = row[kept], column[kept]
            line, left, right = line[row], points[row, column], points[row, column + 1]
            is_closed = right - left <= 4 * EPSILON * np.abs(right)
            is_branch = is_closed & changes[0, row, column]
            found.append((line[is_branch], right[is_branch]))
            line, left, right = line[~is_closed], left[~is_closed], right[~is_closed]
            points = np.linspace(left, right, (_PARTS if at_once else 2) + 1, axis=1)
    line, places = map(np.concatenate, zip(*found, strict=True))
    return [distinct(places[line == each]) for each in range(lines)]


def distinct(places: Array) -> Array:
    """Sorted, and without those that differ from the one before by rounding alone."""
    places = np.sort(places)
    return places[np.diff(places, prepend=-np.inf) > 1e-12 * np.abs(places)]


def with_edges_around(edges: Array, places: Array) -> Array:
    """More panel edges, so that a jump at any of `places` shows in the samples: beside each, and between each two."""
    places = distinct(places)
    more = np.concatenate((np.outer(places, _BESIDE).ravel(), (places[1:] + places[:-1]) / 2))
    edges = np.union1d(edges, more[(more > edges[0]) & (more < edges[-1])])
    # A sliver of a panel would be taken for a jump.
    return edges[np.diff(edges, prepend=-np.inf) > 1e-6 * edges]
