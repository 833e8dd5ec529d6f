"""Where the `ruinfd` command starts."""

import gc
import signal
import sys

_COLLECT_AFTER = 200_000  # new objects: more than importing Matplotlib makes


def _main() -> int:
    interrupts = []

    def interrupt(*_: object) -> None:
        interrupts.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        # The collector would walk the libraries' objects again and again, while they load and when the program ends.
        gc.disable()
        from ._command.main import main

        gc.freeze()
        gc.set_threshold(_COLLECT_AFTER)
        gc.enable()
        status = main()
        gc.freeze()
        return status
    except BaseException:  # Compiled code and half-done imports turn a KeyboardInterrupt into other exceptions.
        if not interrupts:
            raise
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        print("ruinfd: interrupted", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(_main())
