"""Who hears a warning: ignoring them in one thread, and showing them at the caller's line.

`warnings.catch_warnings` swaps the filters of the whole process. It silences other threads meanwhile, and two threads
that overlap restore each other's "ignore" for good.
"""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_PASSED_THROUGH = ("ruinfd", "functools", "contextlib", "dataclasses")
_IS_IGNORING = ContextVar("is_ignoring", default=False)


class _MatchesWhileIgnoring(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _IS_IGNORING.get()


class _Ignored(Warning, metaclass=_MatchesWhileIgnoring):
    """A category that holds every warning of a thread inside `ignore_warnings`, and no other."""


_FILTER = ("ignore", None, _Ignored, None, 0)


@contextmanager
def ignore_warnings() -> Iterator[None]:
    """A block in which this thread's warnings are dropped. Other threads still hear theirs."""
    filters: list[object] = warnings.filters  # type: ignore[assignment]
    token = _IS_IGNORING.set(True)
    filters.insert(0, _FILTER)  # One copy for each open block, which `simplefilter` would merge.
    try:
        yield
    finally:
        _IS_IGNORING.reset(token)
        with suppress(ValueError):  # The filters were reset meanwhile.
            filters.remove(_FILTER)


def warn_caller(message: str) -> None:
    """Warn at the line that called ruinfd, for work that is done on first use and so at no fixed depth."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
