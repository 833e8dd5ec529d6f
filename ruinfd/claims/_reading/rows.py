"""The rows of a delimited text file or of a workbook, with their numbers."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ... import _limits
from ..._errors import suggestion
from .amounts import is_amount

Row = tuple[int, list[Any]]  # its number as a spreadsheet shows it, and its cells; an empty one is ""
SAMPLE = 200  # rows from which the layout is found


class Table(NamedTuple):
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    sheet: str = ""
    remark: str = ""  # on a layout that rests on convention alone


def text_table(text: str, delimiter: str | None, column: str | int | None, decimal: str | None) -> Table:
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
            raise ValueError(f"row {number + 1} has a quote that is out of place or not closed ({fault})") from None

    return Table(rows, delimiter, remark=remark)


def _delimiter(lines: list[str], column: str | int | None, decimal: str | None) -> tuple[str, str]:
    """It is empty for a single column. Commas and spaces may also stand inside an amount."""
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    body = [line for line, whole in zip(unquoted, lines, strict=True) if re.search("[0-9]", whole)][-SAMPLE // 2 :]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in body) > len(body) / 2:
            return delimiter, ""
    body = [line for line in lines if re.search("[0-9]", line)]
    whole = [line for line in body if is_amount(line.strip('"'))]
    if len(whole) <= len(body) / 2:
        for delimiter in ", ":
            if sum(delimiter in line for line in unquoted[len(lines) // 2 :]) > len(lines) / 4:
                return delimiter, ""
        return "", ""
    header = unquoted[lines.index(whole[0]) - 1] if lines[0] != whole[0] else ""
    for delimiter in ", ":
        parts = [line.split(delimiter) if delimiter == "," else line.split() for line in whole]
        if len(parts[0]) < 2 or '"' in whole[0] or not all(cell == "" or is_amount(cell) for cell in parts[0]):
            continue
        names = [name.strip().casefold() for name in header.split(delimiter.strip() or None)]
        width = Counter(map(len, parts)).most_common(1)[0][0]
        is_named = isinstance(column, str) and column.strip().casefold() in names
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


def workbook_table(content: bytes, sheet: str | None, column: str | int | None) -> Table:
    book = _opened(content, values=True)
    sheets = {each.title: each for each in book.worksheets}
    if sheet is None:
        heads = {name: [cells for _, cells in itertools.islice(_cells(each), SAMPLE)] for name, each in sheets.items()}
        names = [name for name, rows in heads.items() if any(is_amount(cell) for row in rows for cell in row)]
        if isinstance(column, str):
            wanted = column.strip().casefold()
            names = [n for n in names if any(str(c).casefold() == wanted for row in heads[n] for c in row)] or names
        if len(names) > 1:
            raise ValueError(f"the sheets {', '.join(map(repr, names))} all hold numbers; choose one with sheet")
        sheet = (names or list(sheets) or [""])[0]
    name = next((name for name in sheets if name.strip().casefold() == sheet.strip().casefold()), None)
    if name is None:
        raise ValueError(f"there is no sheet {sheet!r}; {suggestion(sheet, sheets)}")
    return Table(lambda: _cells(sheets[name]), sheet=name)


def formula_without_value(content: bytes, sheet: str, index: int, empty: set[int]) -> int | None:
    """The first of the `empty` rows that holds a formula: one that no spreadsheet has calculated yet."""
    for number, cells in _cells(_opened(content, values=False)[sheet]):
        if number in empty and str(cells[index : index + 1]).startswith("['="):
            return number
    return None


def _opened(content: bytes, *, values: bool) -> Any:
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if size <= _limits.CLAIMS_FILE_BYTES:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
    except Exception as fault:
        raise ValueError(f"this is no Excel workbook, or a damaged one ({fault}); save it as .xlsx or CSV") from None
    raise ValueError(f"the workbook unpacks to {size:,} bytes, and the limit is {_limits.CLAIMS_FILE_BYTES:,}")


def _cells(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state too few rows.
    try:
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _limits.CLAIMS_ROWS:
                raise ValueError(f"more than {_limits.CLAIMS_ROWS:,} rows")
            yield number, ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in cells]
    except Exception as fault:
        raise ValueError(f"the sheet {sheet.title!r} is damaged ({fault})") from None
