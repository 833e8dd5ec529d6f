"""Results as tables, for the terminal and for CSV."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.text import aligned
from .._base.types import Array, PathLike
from .._results.curve import Curve, end_of, extent_of
from .._results.payout import PayoutCurve, policy_text
from .._results.surface import Surface
from .._storage.atomic import replacing
from .cases import Report

CAPITAL_LEVELS = np.array([0.05, 0.01, 0.005, 0.001])  # the usual levels of solvency, once in 20 to once in 1000
_FADED = 1e-4  # A table ends where this share of the curve's range is left: a decade past the last capital.
_WIDE = 1e3  # A curve that fades this many times later than it halves gets one row to a decade, and others three.
_MOST_DECADES, _MOST_ROUND_NUMBERS = 12, 9  # rows, so that the table fits a terminal
# The places in a text where a spreadsheet may begin a cell, and would then see a formula. Quotes do not protect them:
# a spreadsheet that splits at semicolons or tabs takes a quote after a comma for a letter like any other.
_FORMULA_START = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@－＝＋＠])')
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def _round_surpluses(curve: Curve) -> Array:
    """The ruin level, 0, and round numbers up to where the curve has faded, with a barrier or a target among them."""
    top, half = max(extent_of(curve, _FADED), 0.0), extent_of(curve, 0.5)
    if top > _WIDE * half > 0:
        steps = 10.0 ** np.arange(math.floor(math.log10(half)) - 1, math.log10(top) + 1)[:_MOST_DECADES]
    else:
        steps = np.outer(10.0 ** np.arange(-2, 2), [1, 2, 5]).ravel() * 10.0 ** math.floor(math.log10(top or 1.0))
        steps = steps[: steps.searchsorted(top) + 1][-_MOST_ROUND_NUMBERS:]
    level, end = curve.ruin_level, end_of(curve)
    ends = [float(f"{end.u:.15g}")] if end else []  # as it was typed
    return np.unique([level, *ends, *([level / 2, 0.0, *steps] if level < 0 else level + steps)])


def _horizons(surface: Surface, report: Report) -> Array:
    return report.times(surface.horizon, surface.info.discrete_time, surface.info.earliest)


def _surpluses(result: Curve | Surface, report: Report) -> Array:
    last = result if isinstance(result, Curve) else result.at(result.horizon)
    return _round_surpluses(last) if report.u is None else report.u


def _at_same_points(result: Curve | Surface, report: Report) -> Report:
    """The report that tabulates each regime where it does the result."""
    return replace(report, u=_surpluses(result, report))


def value_rows(result: Curve | Surface, report: Report) -> tuple[list[str], list[tuple[float, ...]]]:
    u = _surpluses(result, report)
    if isinstance(result, Curve):
        return ["u", "value", "error"], list(zip(u, result(u), result.error(u), strict=True))
    t, u = (axis.ravel() for axis in np.meshgrid(_horizons(result, report), u, indexing="ij"))
    return ["t", "u", "value", "error"], list(zip(t, u, result(u, t), result.error(u, t), strict=True))


def _capital_row(curve: Curve, p: float) -> list[str]:
    try:
        capital = curve.capital(p)
    except ValueError:
        return [f"{100 * p:g}%", "needs a smaller atol", ""]
    amount = "none is enough" if capital == math.inf else f"{capital:.8g}"
    return [f"{100 * p:g}%", amount, f"{curve.capital_error(p):.1e}"]


def _capital_table(result: Curve | Surface, report: Report) -> str:
    levels = CAPITAL_LEVELS if report.p is None else report.p
    if isinstance(result, Curve):
        return aligned(["p", "capital", "error"], [_capital_row(result, p) for p in levels])
    rows = [[f"{t:.10g}", *_capital_row(result.at(t), p)] for t in _horizons(result, report) for p in levels]
    return aligned(["t", "p", "capital", "error"], rows)


def summary(result: Curve | Surface, report: Report) -> str:
    info = result.info
    tolerance = "on a fixed grid" if info.rtol is None else f"to rtol {info.rtol:g}, atol {info.atol:g}"
    tolerance += f" from t = {info.earliest:g} on" if info.earliest else ""
    lines = [f"Model:  {info.model}", f"Result: {info.quantity}, {tolerance}", f"Method: {info.method}"]
    if info.cells:
        lines[-1] += f"; {info.cells:,} cells of order {info.order}, up to u = {info.upper:.4g}"
    if isinstance(result, PayoutCurve):
        lines.append(f"Policy: {policy_text(result)}")
    if info.note:
        lines.append(f"Note:   {info.note}")
    lines += _tables(result, report)
    for name in result.regimes:
        lines += ["", f"From the regime {name}:", *_tables(result.given(name), _at_same_points(result, report))]
    return "\n".join(lines)


def _tables(result: Curve | Surface, report: Report) -> list[str]:
    header, rows = value_rows(result, report)
    cells = [[*(f"{x:.10g}" for x in row[:-2]), f"{row[-2]:.8g}", f"{row[-1]:.1e}"] for row in rows]
    lines = ["", aligned(header, cells)]
    return [*lines, "", _capital_table(result, report)] if result.info.is_probability else lines


def csv_rows(result: Curve | Surface, report: Report) -> tuple[list[str], list[tuple[float, ...]]]:
    """`value_rows`, with two more columns for each regime."""
    report = _at_same_points(result, report)
    header, rows = value_rows(result, report)
    for name in result.regimes:
        header += [f"value from {name}", f"error from {name}"]
        rows = [row + more[-2:] for row, more in zip(rows, value_rows(result.given(name), report)[1], strict=True)]
    return header, rows


def _inert(cell: Any) -> str:
    """A number in full, or text that a spreadsheet will not run as a formula."""
    if not isinstance(cell, str):
        return repr(float(cell))
    text = _FORMULA_START.sub("'", cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_csv(path: PathLike, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    # The csv module cannot be told to quote for separators other than its own.
    with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
        file.writelines(",".join(map(_inert, row)) + "\r\n" for row in (header, *rows))
