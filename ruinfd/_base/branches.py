"""Where a user's function takes another branch, found by watching it run.

Samples alone would miss a narrow band such as 5 < deficit < 5.01, since the function is 0 on both sides. But the
outcomes of its comparisons differ there. So the function is given an array that records those outcomes, and the places
where they change are closed in on. It does not matter where the function keeps its numbers, or how it computes them.
"""

import functools
import inspect
import numbers
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .types import EPSILON, Array, Indices

# A function such as floor(u) has countless branches. The first ones matter most, and sampling finds the others.
_MOST_PLACES = 300
# An array is cheap for each further point, so it divides a stretch into many parts at once. Single numbers bisect.
_PARTS = 16
# Either side of a place, by no round amount: a jump on the edge of a panel goes unseen.
_BESIDE = 1 + 1.0731e-5 * np.array([-1.0, 0.93])
_HASH = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses no earlier outcome
_LITERAL = re.compile(r"(?<![\w.])(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")

_STEPS = {np.sign, np.floor, np.ceil, np.trunc, np.rint, np.floor_divide, np.heaviside}
_CHOICES = {np.maximum, np.minimum, np.fmax, np.fmin, np.absolute, np.fabs}
_LOOK_UPS = {np.searchsorted, np.digitize}


class _Record:
    """For each point, a hash of the branches taken, and one of the signs of all sums.

    A sum that changes sign is no branch, but it leads to one: (x − 5)² < 1e-6 is false on both sides of the band.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.branches, self.signs = np.zeros(shape, np.uint64), np.zeros(shape, np.uint64)

    def note(self, hashes: Array, outcome: Any) -> None:
        outcome = np.asarray(outcome)
        # What has another shape, such as a selection of the points, cannot be traced back to them.
        if outcome.shape[: hashes.ndim] == hashes.shape and outcome.dtype.kind in "biuf":
            columns = np.clip(outcome, -1e18, 1e18).astype(np.int64).view(np.uint64).reshape(*hashes.shape, -1)
            hashes *= _HASH
            hashes += columns @ np.arange(1, 2 * columns.shape[-1], 2, dtype=np.uint64) + np.uint64(1)


class _Watched(np.ndarray):
    """An array whose comparisons are recorded, and so are those of all that is computed from it."""

    record: _Record

    @classmethod
    def of(cls, values: Any, record: _Record) -> Any:
        if not isinstance(values, np.ndarray | np.generic):
            return values
        watched = np.asarray(values).view(cls)
        watched.record = record
        return watched

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, _Watched):
            self.record = source.record

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        plain = [_plain(operand) for operand in inputs]
        first = np.array(plain[0]) if "out" in options else plain[0]  # It may be overwritten.
        result = getattr(ufunc, method)(*plain, **{key: _plain(value) for key, value in options.items()})
        record = self.record
        if method != "__call__" or ufunc.nout > 1:
            return result
        if ufunc in _STEPS or np.asarray(result).dtype == bool:
            record.note(record.branches, result)
        elif ufunc in _CHOICES:
            record.note(record.branches, result == first)
        elif ufunc.__name__ == "clip":
            record.note(record.branches, np.sign(result - first))
        elif ufunc in (np.add, np.subtract):
            record.note(record.signs, result > 0)
        return _Watched.of(result, record)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.interp:
            self.record.note(self.record.branches, np.searchsorted(_plain(arguments[1]), _plain(arguments[0])))
        result = super().__array_function__(function, types, arguments, options)
        if function in _LOOK_UPS:
            self.record.note(self.record.branches, result)
        return _Watched.of(result, self.record)

    def __round__(self, digits: int | None = None) -> Any:
        rounded = round(float(self), digits)
        self.record.note(self.record.branches, rounded * 10 ** (digits or 0))
        return rounded


def _plain(operand: Any) -> Any:
    if isinstance(operand, tuple):
        return tuple(map(_plain, operand))
    return operand.view(np.ndarray) if isinstance(operand, _Watched) else operand


def _watch(function: Callable[..., Any], arguments: tuple[Array, ...], at_once: bool) -> Array | None:
    """Shape (2, points): the two hashes. None if the function cannot take all the points `at_once`."""
    if not at_once:
        hashes = [_watch_point(function, point) for point in zip(*arguments, strict=True)]
        return np.array(hashes).T
    record = _Record(arguments[0].shape)
    with suppress(Exception):
        if np.shape(function(*(_Watched.of(each.copy(), record) for each in arguments))) == arguments[0].shape:
            return np.stack((record.branches, record.signs))
    return None


def _watch_point(function: Callable[..., Any], point: tuple[float, ...]) -> tuple[Array, Array]:
    record = _Record(())
    with suppress(Exception):  # A fault is reported where the value is needed.
        function(*(_Watched.of(np.array(each), record) for each in point))
    return record.branches, record.signs


def branch_points(
    function: Callable[..., Any], arguments: Callable[[Indices, Array], tuple[Array, ...]], lines: int, x: Array
) -> list[Array]:
    """On each of several lines, the places within the range of the rising samples `x` where a branch changes.

    `arguments(line, x)` gives the function's arguments at the place x of a line.
    """
    line, points = np.arange(lines), np.tile(x, (lines, 1))  # a row of points for each stretch under search
    found: list[tuple[Indices, Array]] = [(line[:0], x[:0])]
    at_once = True
    with np.errstate(all="ignore"):
        while line.size:
            at = arguments(line.repeat(points.shape[1]), points.ravel())
            if (hashes := _watch(function, at, at_once)) is None:
                at_once = False
                continue
            changes = np.diff(hashes.reshape(2, *points.shape)) != 0
            row, column = np.nonzero(changes.any(axis=0))
            kept = np.argsort(points[row, column], kind="stable")[: _MOST_PLACES * lines]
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


def mentioned_numbers(function: Any) -> Array:
    """Those in a function's source and variables, sorted, with both signs.

    They are the only hint where the watch loses sight of the argument, as after float(x) or np.asarray(x).
    """
    found = np.array(list(_numbers(function, depth=4))[:_MOST_PLACES], float)
    found = found[np.isfinite(found)]
    return np.union1d(found, -found)


def _numbers(thing: Any, depth: int) -> Iterator[float]:
    if isinstance(thing, numbers.Real):
        with suppress(OverflowError):
            yield float(thing)
    elif depth:
        for part in _parts(thing):
            yield from _numbers(part, depth - 1)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple | np.ndarray):
        return list(thing) if getattr(thing, "ndim", 1) == 1 and len(thing) <= _MOST_PLACES else []
    if isinstance(thing, dict):
        return list(thing.values())[:_MOST_PLACES]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    if inspect.isfunction(thing):
        return _parts_of_function(thing)
    return [] if inspect.ismodule(thing) or inspect.isclass(thing) else _parts(getattr(thing, "__dict__", {}))


def _parts_of_function(function: Any) -> list[Any]:
    parts = [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable of the enclosing function that has no value yet
            parts.append(cell.cell_contents)
    with suppress(Exception):  # There is no source at an interactive prompt.
        source = inspect.getsource(function.__code__)
        parts += [float(literal) for literal in _LITERAL.findall(source)]
        parts += [function.__globals__.get(name) for name in dict.fromkeys(re.findall(r"[^\W\d]\w*", source))]
    return parts
