"""Where the `ruinfd` command starts."""

import signal
import sys


def _main() -> int:
    interrupts = []

    def interrupt(*_: object) -> None:
        interrupts.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        from ._command.main import main

        return main()
    except BaseException:  # Compiled code and half-done imports turn a KeyboardInterrupt into other exceptions.
        if not interrupts:
            raise
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        print("ruinfd: interrupted", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(_main())
