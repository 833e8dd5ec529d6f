"""The numbers that a user's function mentions. They are the only hint of its jumps where it cannot be watched."""

import functools
import inspect
import numbers
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from .types import Array
from .unwatched import UserFunction

_MOST_NUMBERS = 300  # Each costs a few panels in a scan.
_DEPTH = 5  # enough for a function, one that it calls, an object of that, its table and the entries
_LITERAL = re.compile(r"(?<![\w.])(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def mentioned_numbers(function: Any) -> Array:
    """Those in a function's code, variables and tables, sorted, with both signs."""
    function = function.function if isinstance(function, UserFunction) else function
    found = np.array(list(islice(_numbers(function, _DEPTH), _MOST_NUMBERS)), float)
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
    if inspect.ismodule(thing) or inspect.isclass(thing):
        return []
    if isinstance(thing, np.ndarray):
        return list(thing.flat) if thing.size <= _MOST_NUMBERS else []
    if isinstance(thing, list | tuple):
        return list(thing) if len(thing) <= _MOST_NUMBERS else []
    if isinstance(thing, dict):
        return list(thing.values())[:_MOST_NUMBERS]
    if hasattr(type(thing), "to_numpy"):  # a table of pandas, or the like
        with suppress(Exception):
            return [part for each in (*getattr(thing, "axes", ()), thing) for part in _parts(each.to_numpy())]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    if inspect.isfunction(thing):
        return _parts_of_function(thing)
    attributes = getattr(thing, "__dict__", {})
    # A compiler's wrapper holds hundreds of numbers of its own.
    return _parts(attributes.get("__wrapped__", attributes))


def _parts_of_function(function: Any) -> list[Any]:
    parts, names, codes = [function.__defaults__, function.__kwdefaults__], [], [function.__code__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable of the enclosing function that has no value yet
            parts.append(cell.cell_contents)
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        parts += [each for each in code.co_consts if not inspect.iscode(each)]
        names += code.co_names
    with suppress(Exception):  # There is no source at a prompt. It has the numbers that the compiler has folded.
        parts += {float(literal) for literal in _LITERAL.findall(inspect.getsource(function.__code__))}
    return parts + [function.__globals__.get(name) for name in dict.fromkeys(names)]
