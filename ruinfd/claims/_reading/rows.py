"""The rows of a delimited text file, with their numbers."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..._base import limits as _limits
from .amounts import is_amount
from .currencies import CURRENCY

Row = tuple[int, list[Any]]  # its number as a spreadsheet shows it, and its cells; an empty one is ""
SAMPLE = 200  # rows from which the layout is found
_COMMA_AT_CURRENCY = re.compile(rf"{CURRENCY},|, *{CURRENCY}")  # EUR,70 is two cells, not 70 cents


class Markup(NamedTuple):
    """What a workbook knows of one column besides its values, by the numbers of the rows."""

    hidden: list[int]
    formats: dict[int, str]
    uncalculated: list[int]  # formulas with no value
    placeholders: list[int]  # formulas whose value may be a stand-in
    summaries: list[int]  # formulas over a range of the column itself

    @classmethod
    def empty(cls) -> "Markup":
        return cls([], {}, [], [], [])


class Table(NamedTuple):
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    sheet: str = ""
    remark: str = ""  # on a layout that rests on convention alone
    markup: Callable[[int], Markup] = lambda column: Markup.empty()


def text_table(text: str, delimiter: str | None, column: str | int | None, decimal: str | None) -> Table:
    if text.count("\n", 0, -1) >= _limits.CLAIMS_ROWS:
        raise ValueError(f"there are more than {_limits.CLAIMS_ROWS:,} rows; take a sample, or fit a law")
    remark = ""
    if declared := re.match(r'"?sep=(.)"?[;,\t]*\n', text, re.IGNORECASE):  # Excel's own way to name it
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    if delimiter is None:
        start = re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace("\n", " "), text[:200_000])
        lines = [line.strip(" ") for line in start.split("\n")[: 20 * SAMPLE]]
        lines = [line for line in lines[: -1 if len(text) > 200_000 else None] if line.strip()][:SAMPLE]
        delimiter, remark = _delimiter(lines, column, decimal)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    elif '" ' in text:
        text = re.sub(rf'(?m)" +(?={re.escape(delimiter or chr(10))}|$)', '"', text)

    def rows() -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=True, strict=True)
        number = 0
        try:
            for number, cells in enumerate(reader, 1):
                yield number, [cell.strip() for cell in cells]
        except csv.Error as fault:
            if "field limit" in str(fault):
                raise ValueError(
                    f"row {number + 1} has a cell of more than {csv.field_size_limit():,} characters; "
                    "shorten it, or close the quote that opens it"
                ) from None
            raise ValueError(f"row {number + 1} has a quote that is out of place or not closed ({fault})") from None

    def rows_under_full_header() -> Iterator[Row]:
        return ((number, ["", *cells] if number == 1 else cells) for number, cells in rows())

    has_names = delimiter and _has_row_names(text, [cells for _, cells in itertools.islice(rows(), SAMPLE)], delimiter)
    return Table(rows_under_full_header if has_names else rows, delimiter, remark=remark)


def _has_row_names(text: str, rows: list[list[str]], delimiter: str) -> bool:
    """R's write.table starts each row with its name, quoted or a running number, and gives that column no header."""
    header, body = rows[0] if rows else [], [cells for cells in rows[1:] if any(cells)]
    if not header or not all(header) or any(map(is_amount, header)) or {len(row) for row in body} != {len(header) + 1}:
        return False
    names, *columns = zip(*body, strict=True)
    is_quoted = bool(re.match(r'".*"\n"', text))
    is_numbered = names in [tuple(str(first + i) for i in range(len(names))) for first in (0, 1)]
    # The extra cell may instead be the end of an amount such as 1,250.
    split = {",": r"-?[0-9]+,(?:[0-9]{1,2}|[0-9]{3}(?:\.[0-9]+)?)", " ": r"[0-9]{1,3} [0-9]{3}(?:[.,][0-9]+)?"}
    is_split = delimiter in split and any(
        all(re.fullmatch(split[delimiter], delimiter.join(pair)) for pair in zip(left, right, strict=True))
        for left, right in itertools.pairwise(columns)
    )
    is_title = not any(map(is_amount, body[0])) and len(header) == 1
    is_distinct = len(set(names)) == len(names)
    return (is_quoted or is_numbered) and is_distinct and any(columns[-1]) and not (is_split or is_title)


def _delimiter(lines: list[str], column: str | int | None, decimal: str | None) -> tuple[str, str]:
    """It is empty for a single column. Commas and spaces may also stand inside an amount."""
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    body = [line for line, whole in zip(unquoted, lines, strict=True) if re.search("[0-9]", whole)][-SAMPLE // 2 :]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in body) > len(body) / 2:
            return delimiter, ""
    body = [line for line in lines if re.search("[0-9]", line)]
    whole = [line for line in body if is_amount(line.strip('"')) and not _COMMA_AT_CURRENCY.search(line)]
    if len(whole) <= len(body) / 2:
        for delimiter in ", ":
            if sum(delimiter in line for line in unquoted[len(lines) // 2 :]) > len(lines) / 4:
                return delimiter, ""
        return "", ""
    header = unquoted[lines.index(whole[0]) - 1] if lines[0] != whole[0] else ""
    for delimiter in ", ":
        parts = [line.split(delimiter) if delimiter == "," else line.split() for line in whole]
        names = [name.strip().casefold() for name in header.split(delimiter.strip() or None)]
        is_named = isinstance(column, str) and column.strip().casefold() in names
        are_cells = all(
            not cell or is_amount(cell) or (is_named and names[1:] and re.fullmatch(CURRENCY, cell))
            for cell in parts[0]
        )
        if len(parts[0]) < 2 or '"' in whole[0] or not are_cells:
            continue
        width = Counter(map(len, parts)).most_common(1)[0][0]
        if len(names) == width > 1 and (is_named or (delimiter == "," and ", " not in header)):
            return delimiter, ""
        could_be_columns = all(len(cells) == width and not re.match("0[0-9]", cells[1]) for cells in parts)
        if not could_be_columns or (header and len(names) != width and delimiter == ",") or decimal == delimiter:
            break
        if isinstance(column, int) and column > 0:
            return delimiter, ""
        doubt = f"{whole[0]!r} may be one amount or {width} columns"
        firsts = [cells[0] for cells in parts]
        if all(map(str.isdigit, firsts)) and {int(b) - int(a) for a, b in itertools.pairwise(firsts)} <= {0, 1}:
            remedy = f"delimiter={delimiter!r} and a column, or delimiter='' and decimal"
            raise ValueError(f"{doubt}; give {remedy}")
        return "", "" if decimal else f"{doubt}; it was read as one. Give delimiter to settle it"
    return "", ""
