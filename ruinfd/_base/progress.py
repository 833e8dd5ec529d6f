"""A progress bar, for long work on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

QUIET = ContextVar("quiet", default=False)  # set for the parts of a larger piece of work, which has its own bar


@contextmanager
def progress(label: str, shown: bool | None = None) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the fraction done. `shown` overrides the test for a terminal."""
    if QUIET.get() or not (sys.stderr is not None and sys.stderr.isatty() if shown is None else shown):
        yield lambda fraction: None
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}"
    with tqdm(desc=label, total=1.0, delay=0 if shown else 1, leave=False, bar_format=layout, miniters=0) as bar:
        yield lambda fraction: bar.update(min(fraction, 1.0) - bar.n)


@contextmanager
def parts_of_work(label: str) -> Iterator[Callable[[float], None]]:
    """As `progress`, for work whose parts then show no bars of their own."""
    with progress(label) as report:
        quiet = QUIET.set(True)
        try:
            yield report
        finally:
            QUIET.reset(quiet)
