"""Telling the user of functions that could not be watched, in which a narrow feature may have been missed.

The search reports such a function, and whoever makes the result gathers the reports. Nothing between them takes part.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from .cautions import caution

_P = ParamSpec("_P")
_R = TypeVar("_R")

_GATHERERS: ContextVar[tuple[list[str], ...]] = ContextVar("gatherers", default=())


@dataclass(frozen=True)
class UserFunction:
    """A `function` that came in the argument `name`. If it `is_declared`, its jumps were given in `remedy`."""

    function: Callable[..., Any]
    name: str = "a function"
    is_declared: bool = False
    remedy: str = "breakpoints"

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def report_unwatched(function: Callable[..., Any]) -> None:
    given = function if isinstance(function, UserFunction) else UserFunction(function)
    if not given.is_declared:
        remark = f"{given.name} could not be watched for jumps, so a narrow band may be missed"
        _report([f"{remark}: give its ends as {given.remedy}"])


def _report(remarks: Iterable[str]) -> None:
    for remark in remarks:
        for gathered in _GATHERERS.get():
            if remark not in gathered:
                gathered.append(remark)


@contextmanager
def gathering(known: Iterable[str] = ()) -> Iterator[list[str]]:
    """A list of the `known` remarks and those reported within the block, each once. Enclosing blocks get them too."""
    gathered: list[str] = []
    token = _GATHERERS.set((*_GATHERERS.get(), gathered))
    try:
        _report(known)
        yield gathered
    finally:
        _GATHERERS.reset(token)


def warns_of_unwatched(question: Callable[_P, _R]) -> Callable[_P, _R]:
    """The `question`, whose result has no place for a note, with a warning in its stead. Only the outermost warns."""

    @functools.wraps(question)
    def warning(*arguments: _P.args, **options: _P.kwargs) -> _R:
        with gathering() as remarks:
            result = question(*arguments, **options)
        if remarks and not _GATHERERS.get():
            caution(["; ".join(remarks)])
        return result

    return warning
