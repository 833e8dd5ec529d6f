"""The command's arguments, and what it does with them."""

import argparse
import io
import math
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from .._base import cautions
from .._base.errors import ConvergenceError
from .._base.text import printable
from .._plots.axes import literal
from .._plots.contours import SOLVENCY_LEVEL
from .._results.base import kind_of, rows_of, write_file
from .._results.curve import Curve
from .._results.surface import Surface
from .._storage.atomic import check_writable, replacing
from .._version import __version__
from ..claims._reading.frequency import description_of
from .capital import STANDARD_OUTPUT, add_arguments, capital_case
from .cases import Case, Report, read_case
from .figures import as_json, comparison, figures_of
from .flags import attached, in_flags
from .page import page_of
from .tables import CAPITAL_LEVELS, csv_rows, summary, write_csv
from .uncertainty import caution, intervals

_PICTURES = ("png", "svg", "pdf", "eps", "jpg", "jpeg")
_DOTS_PER_INCH = 130  # Matplotlib's figure is then 832 pixels wide, which suits a page of text.


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ruinfd: error: {message}; see '{self.prog} --help'\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ruinfd", description="Probabilities of ruin, with their errors.")
    parser.add_argument("--version", action="version", version=f"ruinfd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    capital = commands.add_parser("capital", help="find the capital for a file of claims")
    add_arguments(capital)
    capital.set_defaults(run=_capital)
    solve = commands.add_parser("solve", help="solve a case file and print a table")
    solve.add_argument("case", type=Path, metavar="CASE.toml")
    solve.set_defaults(run=_solve)
    show = commands.add_parser("show", help="print a stored result")
    show.add_argument("result", type=Path, metavar="RESULT.h5")
    show.set_defaults(run=_show, output=None)
    for command in (capital, solve):
        command.add_argument("-o", "--output", type=Path, metavar="RESULT.h5", help="store the result in HDF5")
    for command in (capital, solve, show):
        command.add_argument("--plot", type=Path, metavar="FILE", help=f"draw the result: {', '.join(_PICTURES)}")
        command.add_argument("--csv", type=Path, metavar="FILE", help="write the table of values as CSV")
    return parser


def _documents(arguments: argparse.Namespace) -> list[Path]:
    """Return the files for --json and --report."""
    paths = (getattr(arguments, name, None) for name in ("json", "report"))
    return [path for path in paths if path and path != STANDARD_OUTPUT]


def _check_outputs(arguments: argparse.Namespace, inputs: Sequence[Path]) -> None:
    taken = {path.resolve() for path in inputs}
    for path in filter(None, (arguments.output, arguments.plot, arguments.csv, *_documents(arguments))):
        if path.resolve() in taken:
            raise ValueError(f"{path} is already an input or an output of this command; choose another name")
        taken.add(path.resolve())
        check_writable(path)
    if arguments.plot and arguments.plot.suffix[1:].lower() not in _PICTURES:
        raise ValueError(f"--plot needs a name that ends in one of .{', .'.join(_PICTURES)}")
    if getattr(arguments, "report", None) and arguments.report.suffix.lower() not in (".html", ".htm"):
        raise ValueError("--report needs a name that ends in .html; for a PDF, print that page from a browser")
    if arguments.output:
        cautions.caution(cautions.name_cautions(arguments.output, table="--csv", picture="--plot"))


def _marks(result: Curve | Surface, report: Report) -> dict[str, Any]:
    """The arguments of `plot` that mark the capitals which a curve can tell. Small levels need a log scale."""
    levels = []
    if isinstance(result, Curve):
        for p in [SOLVENCY_LEVEL] if report.p is None else report.p:
            with suppress(ValueError):  # It has a penalty, or too large an error.
                if result.ruin_level < result.capital(p) < math.inf:
                    levels.append(p)
    return {"capital": levels, "log": True} if levels else {}


def _draw(result: Any, title: str, path: Path, **options: Any) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    result.plot(figure.subplots(), **options).set_title(literal(title), y=1.0)
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)


def _deliver(result: Any, title: str, report: Report, arguments: argparse.Namespace) -> None:
    if arguments.output:
        write_file(result, arguments.output)
    print("\n".join(map(printable, summary(result, report).split("\n"))))
    if arguments.csv:
        write_csv(arguments.csv, *csv_rows(result, report))
    if arguments.plot:
        _draw(result, title, arguments.plot, **_marks(result, report))
    if written := [str(path) for path in (arguments.output, arguments.csv, arguments.plot) if path]:
        print(f"\nWrote {', '.join(written)}")


def _capital(arguments: argparse.Namespace) -> None:
    case, book = capital_case(arguments)
    with redirect_stdout(io.StringIO()) if arguments.json == STANDARD_OUTPUT else nullcontext():
        result = _answer(case, arguments)
        if not (arguments.treaty or arguments.interval or arguments.json or arguments.report):
            return
        figures = figures_of(book, result, arguments.p or CAPITAL_LEVELS.tolist(), arguments)
        figures.numbers.update(warnings=list(arguments.warnings), command=arguments.line)
        if arguments.treaty or arguments.interval:
            print(f"\n{comparison(figures)}")
        for path in _documents(arguments):
            text = page_of(book, figures) if path == arguments.report else as_json(figures.numbers)
            with replacing(path) as draft:
                draft.write_text(text, encoding="utf-8")
            print(printable(f"Wrote {path}"))
    if arguments.json == STANDARD_OUTPUT:
        print(as_json(figures.numbers), end="")


def _solve(arguments: argparse.Namespace) -> None:
    _answer(read_case(arguments.case), arguments)


def _answer(case: Case, arguments: argparse.Namespace) -> Any:
    case = replace(case, is_kept=bool(arguments.output or arguments.plot))
    _check_outputs(arguments, case.files)
    if case.title:
        print(printable(case.title))
    for sample in case.samples:
        print(printable(f"Read:   {description_of(sample)}"))
    result = case.solve()
    _deliver(result, case.title, case.report, arguments)
    if case.bootstrap is not None:
        for table in intervals(case):
            print(f"\n{table}")
    elif line := caution(case, result):
        print(f"\n{line}")
        if arguments.command == "capital":
            print("Here, those are --interval and --tail.")
    return result


def _show(arguments: argparse.Namespace) -> None:
    from .._interface import load  # This brings in every kind of result, which a solve has no need to wait for.

    result = load(arguments.result)
    _check_outputs(arguments, [arguments.result])
    if isinstance(result, Curve | Surface):
        _deliver(result, "", Report(), arguments)
        return
    if arguments.plot and not hasattr(result, "plot"):
        raise ValueError(f"a {kind_of(result)} has no plot of its own; use --csv, or load it in Python")
    table = rows_of(result) if arguments.csv else None
    if arguments.csv and table is None:
        raise ValueError(f"a {kind_of(result)} has no table of its own; load it in Python")
    print("\n".join(map(printable, repr(result).split("\n"))))
    if table:
        write_csv(arguments.csv, *table)
    if arguments.plot:
        _draw(result, "", arguments.plot)


def main(argv: Sequence[str] | None = None) -> int:
    words, parser = sys.argv[1:] if argv is None else argv, _parser()
    arguments = parser.parse_args(attached(words))
    if arguments.command == "capital" and (arguments.claim_rate, arguments.dates, arguments.rates) == (None,) * 3:
        parser.exit(2, "ruinfd: error: give --claim-rate, or the column that tells it with --dates or --rates\n")
    arguments.line, arguments.warnings = shlex.join(["ruinfd", *words]), []  # for a report

    def say(kind: str, message: object) -> None:
        text = in_flags(str(message)) if arguments.command == "capital" else message
        arguments.warnings.append(text)
        print(printable(f"ruinfd: {kind}: {text}"), file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except ConvergenceError as fault:
        say("error", fault.summary)
        return 1
    except (ValueError, TypeError, OSError, MemoryError) as fault:
        say("error", str(fault) or "out of memory")
        return 1
    return 0
