"""Putting off Ctrl-C until a piece of work that must not be cut short has ended."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def tell(notice: str) -> None:
    """Write a line to the standard error, if it can be written."""
    with suppress(AttributeError, OSError, RuntimeError, ValueError):  # It may be absent, full, in use or closed.
        sys.stderr.write(f"ruinfd: {notice}\n")


class _Holder:
    """A signal handler that only takes note."""

    def __init__(self, notice: str) -> None:
        self._notice, self.is_called = notice, False

    def __call__(self, *_: object) -> None:
        if not self.is_called:
            self.is_called = True
            tell(self._notice)


@contextmanager
def holding_interrupts(notice: str) -> Iterator[None]:
    """A block in which Ctrl-C only shows `notice`. The program's own handler gets it when the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    # Python runs handlers only in the main thread. One that is not callable raises nothing.
    if threading.current_thread() is not threading.main_thread() or not callable(handler) or type(handler) is _Holder:
        yield
        return
    holder = _Holder(notice)
    signal.signal(signal.SIGINT, holder)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if holder.is_called:
            handler(signal.SIGINT, None)
