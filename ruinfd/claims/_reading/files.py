"""Files of claim amounts."""

import itertools
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import _limits
from ..._decoding import decoded, file_bytes
from ..._errors import number_list, whole_number
from ..._types import PathLike
from .._composed import Empirical
from .amounts import amounts
from .layout import TOTAL_WORD, YEARS, Layout, find_layout, split_amount, totals_row
from .rows import SAMPLE, Table, formula_without_value, text_table, workbook_table


class _Column(NamedTuple):
    cells: list[Any]
    rows: list[int]
    empty: list[int]  # rows with an empty cell in it
    blank: list[int]  # rows with nothing at all
    labels: dict[int, str]  # words like 'total' in the same row, by the place in `cells`

    def gaps(self) -> list[int]:
        """The blank rows between two amounts."""
        return [row for row in self.blank if self.rows[0] < row < self.rows[-1]]


def read(
    path: PathLike,
    column: str | int | None = None,
    *,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_rows: Sequence[int] = (),
    check_totals: bool = True,
) -> Empirical:
    """The amounts in one column of a CSV, TSV or plain text file, or of an Excel workbook.

    `column` is a name, or a place counted from 0. The layout, the `decimal` mark, the `delimiter`, the `encoding` and
    the `sheet` are found from the file; where it is ambiguous, the error names the option to give. `skip_rows` are
    numbered from 1, as in the errors. A row that looks like a total is an error unless `check_totals` is false.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, got {path!r:.60}; for amounts in memory use Empirical")
    if not isinstance(column, str | None):
        column = whole_number("column, a name or a place,", column, at_least=0)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    for name, value in (("delimiter", delimiter), ("encoding", encoding), ("sheet", sheet)):
        if not isinstance(value, str | None):
            raise TypeError(f"{name} must be text, got {value!r:.60}")
    if delimiter and (len(delimiter) > 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character such as ';', or '' for a single column, got {delimiter!r}")
    skipped = set(number_list("skip_rows", skip_rows, at_least=1, empty=True).tolist())
    content = file_bytes(path, "file of amounts", _limits.CLAIMS_FILE_BYTES)
    try:
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("this is an old .xls workbook, or one with a password; save it as .xlsx or CSV")
        if content.startswith(b"PK\x03\x04"):
            table = workbook_table(content, sheet, column)
        else:
            table = text_table(decoded(content, encoding, str(column or "")), delimiter, column, decimal)
        law, remarks = _law(table, content, column, decimal, skipped, check_totals)
    except ValueError as fault:
        raise ValueError(f"{os.fspath(path)}: {fault}") from None
    law._origin = f"{Path(path).name}, {law._origin}"
    for remark in filter(None, remarks):
        warnings.warn(f"{os.fspath(path)}: {remark}", stacklevel=2)
    return law


def _law(
    table: Table, content: bytes, wanted: str | int | None, decimal: str | None, skipped: set[float], check_totals: bool
) -> tuple[Empirical, list[str]]:
    filled = (row for row in table.rows() if row[0] not in skipped and row[1].count("") < len(row[1]))
    if not (sample := list(itertools.islice(filled, SAMPLE))):
        raise ValueError("the file is empty")
    layout = find_layout(sample, wanted)
    if table.delimiter == "," and (row := split_amount(sample, layout)):
        raise ValueError(f"the amount in row {row} seems to go on after a comma; put quotes around it")
    column = _column(table, layout, skipped)
    unfilled = {*column.empty, *column.blank}
    if table.sheet and unfilled and (row := formula_without_value(content, table.sheet, layout.column, unfilled)):
        raise ValueError(
            f"row {row} holds a formula with no stored value; open the workbook in a spreadsheet and save it"
        )
    if not column.cells:
        raise ValueError(f"the column {layout.name!r} holds no amounts")
    values, remark = amounts(column.cells, column.rows, decimal, table.delimiter)
    for fault, is_bad in (("negative", values < 0), ("too large", ~np.isfinite(values))):
        if count := int(is_bad.sum()):
            i, more = int(is_bad.argmax()), f", and so are {count - 1:,} more" * (count > 1)
            where = f"{column.cells[i]!r:.40} in row {column.rows[i]}"
            raise ValueError(f"{where} is {fault}{more}; a claim cannot be. Correct it, or list it in skip_rows")
    if check_totals and (total := totals_row(values, column.labels)) is not None:
        row = column.rows[total]
        raise ValueError(
            f"{column.cells[total]!r} in row {row} looks like a total, not a claim; "
            f"leave it out with skip_rows=[{row}], or keep it by setting check_totals to false"
        )
    law = Empirical(values)
    law._origin = (f"sheet {table.sheet}, " if table.sheet else "") + f"column {layout.name}"
    empty = len(column.empty)
    gaps = (
        empty and f"skipped {empty:,} empty cell{'s' * (empty > 1)} in column {layout.name}, from row {column.empty[0]}"
    )
    return law, [table.remark, layout.remark, remark, gaps or "", *_strays(column, layout, values[0])]


def _strays(column: _Column, layout: Layout, first: float) -> Iterator[str]:
    """Remarks on numbers at either end of the column that may not be claims."""
    if not layout.header_row and first in YEARS:
        yield f"{first:g} in row {column.rows[0]} was taken for an amount; if it is a header, list it in skip_rows"
    gaps = column.gaps()
    if gaps and layout.width > 1 and gaps[-1] - gaps[0] < len(gaps):
        after = [row for row in column.rows[-9:] if row > gaps[-1]]
        if len(after) < min(9, len(column.rows) / 2):
            yield f"the rows from {after[0]} on stand apart, and were taken for claims; if not, list them in skip_rows"


def _column(table: Table, layout: Layout, skipped: set[float]) -> _Column:
    column = _Column([], [], [], [], {})
    index, width, is_total = layout.column, layout.width, TOTAL_WORD.search
    for number, cells in table.rows():
        if number <= layout.header_row or number in skipped:
            continue
        if len(cells) > width and table.delimiter and any(cells[width:]):
            raise ValueError(
                f"row {number} has {len(cells)} cells, and the header {width}; "
                f"put quotes around any cell that holds {table.delimiter!r}, or give delimiter"
            )
        if table.delimiter == " " and 0 < len(cells) < width and any(cells):
            raise ValueError(
                f"row {number} has too few cells, and spaces do not show which is missing; "
                "fill it, or list it in skip_rows"
            )
        if index < len(cells) and cells[index] != "":
            if len(cells) > 1:
                words = [c for c in cells if isinstance(c, str) and (c[:1] > "9" or c[-1:] > "9") and is_total(c)]
                if words or (width > 1 and cells.count("") == len(cells) - 1):
                    column.labels[len(column.cells)] = "".join(words[:1])
            column.cells.append(cells[index])
            column.rows.append(number)
        elif cells.count("") < len(cells):
            column.empty.append(number)
        else:
            column.blank.append(number)
        if number > _limits.CLAIMS_ROWS:
            raise ValueError(f"there are more than {_limits.CLAIMS_ROWS:,} rows; take a sample, or fit a law")
    if width == 1 and column.rows:  # A blank row between two amounts is then an empty cell.
        column.empty.extend(column.gaps())
    return column
