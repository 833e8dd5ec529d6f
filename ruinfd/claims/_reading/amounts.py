"""Amounts of money as they are written: with thousands separators, decimal commas and currency signs."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.types import Array
from .currencies import CURRENCY, distinct

# How R, pandas, SAS, databases, people and Excel in several languages mark a missing value. 'Nil' means 0, and
# #DIV/0! is a fault, so neither is here.
_MISSING = r"na n/a n.a. n.a nan <na> null (null) none \N . - -- – — ? missing unknown (blank) k.a. n/d"
_NOT_AVAILABLE = "#n/a #na #nv #n/b #n/d #i/t #saknas! #н/д"
MISSING = frozenset(f"{_MISSING} {_NOT_AVAILABLE}".casefold().split())
_GAP = "[ '’_\u00a0\u202f\u2009]"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    decimal, group = re.escape(decimal), f"(?:{re.escape(thousands)}|{_GAP})"
    # Groups of three, or of two and then three as in India.
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    digits = rf"(?:(?:{whole})(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return re.compile(
        rf"'?([-−–(+]?)\s*({CURRENCY}?)\s*([-−–(]?)({digits})(?:(?<={decimal})[-–])?\s*({CURRENCY}?)([-−)]?)"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {mark: str.maketrans({mark: "."} | dict.fromkeys(_GAP[1:-1] + other)) for mark, other in (".,", ",.")}
_FULL_WIDTH = {ord(char) + 0xFEE0: char for char in "0123456789.,-"}
_NOT_PLAIN = re.compile(r"[^0-9.eE+\n-]")
_LIKE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}|[0-9]{1,3}")


def _narrow(cell: str) -> str:
    """East Asian keyboards type digits and marks at full width."""
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def is_amount(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(_narrow(cell)) for pattern in _PATTERNS.values())
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def count_signed_amounts(text: str) -> int:
    """The cells that are amounts with a sign or a space from outside ASCII. The right code page gives the most."""
    cells = re.split(r'[;,\t|"\n]', text)
    return sum(is_amount(cell.strip(" \r")) for cell in cells if not cell.isascii())


def numbers(cells: Sequence[Any]) -> Array:
    """With the decimal mark that fits most cells, and NaN for the rest."""
    return min((_read_with(mark, cells, False)[0] for mark in ".,"), key=lambda values: np.isnan(values).sum())


def _read_with(mark: str, cells: Sequence[Any], give_up: bool) -> tuple[Array, Counter[str]]:
    """With the currencies. A cell that does not fit the decimal `mark` is NaN, and so is the rest if we `give_up`."""
    values, currencies = np.full(len(cells), np.nan), Counter[str]()
    match, to_plain = _PATTERNS[mark].fullmatch, _TO_PLAIN[mark]
    for i, cell in enumerate(cells):
        if isinstance(cell, str) and (found := match(_narrow(cell))):
            sign, before, inner_sign, digits, after, last_sign = found.groups()
            value = float(digits.translate(to_plain))
            values[i] = -value if inner_sign or last_sign or sign not in "+" else value
            if before or after:
                currencies[max(before, after, key=len)] += 1  # In '$5 CAD' the code tells more.
        elif not isinstance(cell, str) and is_amount(cell):
            values[i] = min(cell, np.inf) if abs(cell) < 1e308 else np.inf
        elif give_up:
            break
    return values, currencies


def amounts(cells: Sequence[Any], rows: Sequence[int], decimal: str | None, delimiter: str) -> tuple[Array, list[str]]:
    """The cells as numbers, and remarks on what rests on convention alone."""
    values, currencies, mark = None, Counter[str](), decimal or "."
    with contextlib.suppress(TypeError, ValueError):
        if mark == "." and not _NOT_PLAIN.search("\n".join(cells)):
            values = np.array(cells, float)
    if values is None:
        for mark in decimal or ".,":
            values, currencies = _read_with(mark, cells, True)
            if not np.isnan(values[-1]):
                break
        else:
            raise _fault(cells, rows, decimal)
    assert values is not None
    if len(names := distinct(currencies)) > 1:
        raise ValueError(f"the amounts are in several currencies ({', '.join(names)}); convert them to one")
    remark = ""
    if not decimal and mark == ".":
        values, remark = _point_or_comma(cells, rows, values, delimiter, bool(currencies))
    # Accountants put the sign on the first amount only. Elsewhere, a few signs may mark foreign amounts.
    is_partial = 0 < 2 * currencies.total() <= np.count_nonzero(values) and not _read_with(mark, cells[:1], True)[1]
    partial = f"only some amounts name a currency ({''.join(names)}); all were read as if in that one"
    return values, [remark, partial * bool(is_partial)]


def _point_or_comma(
    cells: Sequence[Any], rows: Sequence[int], values: Array, delimiter: str, currencies: bool
) -> tuple[Array, str]:
    """`values` were read with a decimal point. A decimal comma may fit as well."""
    other = _read_with(",", cells, True)[0]
    if np.isnan(other[-1]) or np.array_equal(other, values):
        return values, ""
    i = int(np.argmax(other != values))
    both = f"{cells[i]!r} in row {rows[i]} may mean {values[i]:.10g} or {other[i]:.10g}"
    has_comma = any("," in _narrow(cell) for cell in cells if isinstance(cell, str))
    if delimiter == ";" and has_comma and not currencies and not any("." in _narrow(str(cell)) for cell in cells):
        return other, f"{both}; the semicolons suggest a decimal comma, so that was taken. Give decimal to settle it"
    if has_comma or currencies or delimiter == ";":
        raise ValueError(f"{both}, and no other amount settles it; give decimal='.' or decimal=','")
    # Programs write 1.234 for a fraction. Only the absence of any other shape of number leaves a doubt.
    doubt = delimiter != "," and all(_LIKE_THOUSANDS.fullmatch(str(cell)) for cell in cells)
    return values, f"{both}; a decimal point was taken. Give decimal to settle it" * doubt


def _fault(cells: Sequence[Any], rows: Sequence[int], decimal: str | None) -> ValueError:
    if text := [i for i, cell in enumerate(cells) if not is_amount(cell)]:
        if len(text) == len(cells) > 1:
            return ValueError(
                f"{cells[0]!r:.40} in row {rows[0]} is not an amount, and neither is any cell below it; "
                "choose another with column"
            )
        more = f", and neither are {len(text) - 1:,} more from row {rows[text[1]]} on" if text[1:] else ""
        return ValueError(
            f"{cells[text[0]]!r:.40} in row {rows[text[0]]} is not an amount{more}; correct it, or list it in skip_rows"
        )
    misfits = {mark: np.flatnonzero(np.isnan(_read_with(mark, cells, False)[0])) for mark in decimal or ".,"}
    mark = min(misfits, key=lambda mark: misfits[mark].size)
    i = misfits[mark][0]
    reason = f"decimal={mark!r}" if decimal else f"the decimal mark {mark!r} of the other amounts"
    return ValueError(f"{cells[i]!r} in row {rows[i]} does not fit {reason}; write all amounts in one way")
