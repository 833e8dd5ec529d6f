"""The `ruinfd` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ._base.errors import ConvergenceError
from ._base.text import printable
from ._io.atomic import check_writable, replacing
from ._io.cases import Report, read_case
from ._io.results import load
from ._io.tables import summary, value_rows, write_csv
from ._results.curve import Curve
from ._results.surface import Surface
from ._results.sweep import Sweep
from ._version import __version__

_PICTURES = ("png", "svg", "pdf", "eps", "jpg", "jpeg")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ruinfd: error: {message}; see '{self.prog} --help'\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ruinfd", description="Probabilities of ruin, with their errors.")
    parser.add_argument("--version", action="version", version=f"ruinfd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="solve a case file and print a table")
    solve.add_argument("case", type=Path, metavar="CASE.toml")
    solve.add_argument("-o", "--output", type=Path, metavar="RESULT.h5", help="store the result in HDF5")
    solve.set_defaults(run=_solve)
    show = commands.add_parser("show", help="print a stored result")
    show.add_argument("result", type=Path, metavar="RESULT.h5")
    show.set_defaults(run=_show, output=None)
    for command in (solve, show):
        command.add_argument("--plot", type=Path, metavar="FILE", help=f"draw the result: {', '.join(_PICTURES)}")
        command.add_argument("--csv", type=Path, metavar="FILE", help="write the table of values as CSV")
    return parser


def _check_outputs(arguments: argparse.Namespace, inputs: Sequence[Path]) -> None:
    taken = {path.resolve() for path in inputs}
    for path in filter(None, (arguments.output, arguments.plot, arguments.csv)):
        if path.resolve() in taken:
            raise ValueError(f"{path} is already an input or an output of this command; choose another name")
        taken.add(path.resolve())
        check_writable(path)
    if arguments.plot and arguments.plot.suffix[1:].lower() not in _PICTURES:
        raise ValueError(f"--plot needs a name that ends in one of .{', .'.join(_PICTURES)}")


def _draw(result: Any, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    from ._plotting import literal

    figure = Figure(layout="constrained")
    result.plot(figure.subplots()).set_title(literal(title))
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=130)


def _deliver(result: Any, title: str, report: Report, arguments: argparse.Namespace) -> None:
    if arguments.output:
        result.save(arguments.output)
    print("\n".join(map(printable, summary(result, report).split("\n"))))
    if arguments.csv:
        write_csv(arguments.csv, *value_rows(result, report))
    if arguments.plot:
        _draw(result, title, arguments.plot)
    if written := [str(path) for path in (arguments.output, arguments.csv, arguments.plot) if path]:
        print(f"\nWrote {', '.join(written)}")


def _solve(arguments: argparse.Namespace) -> None:
    case = read_case(arguments.case)
    _check_outputs(arguments, case.files)
    if case.title:
        print(printable(case.title))
    for sample in case.samples:
        print(printable(f"Read:   {sample._summary()}"))
    _deliver(case.solve(), case.title, case.report, arguments)


def _show(arguments: argparse.Namespace) -> None:
    result = load(arguments.result)
    _check_outputs(arguments, [arguments.result])
    if isinstance(result, Curve | Surface):
        _deliver(result, "", Report(), arguments)
        return
    if arguments.plot and isinstance(result, Sweep):
        raise ValueError("a sweep has no plot of its own; use --csv, or load it in Python")
    print("\n".join(map(printable, repr(result).split("\n"))))
    if arguments.csv:
        write_csv(arguments.csv, *result._rows())
    if arguments.plot:
        _draw(result, "", arguments.plot)


def _say(kind: str, message: object) -> None:
    print(printable(f"ruinfd: {kind}: {message}"), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, TypeError, OSError, ConvergenceError, MemoryError) as fault:
        _say(
            "error",
            str(fault).replace(", or use the result as it is, from this exception's .result", "") or "out of memory",
        )
        return 1
    return 0
