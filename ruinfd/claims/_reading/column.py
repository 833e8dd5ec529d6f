"""One pass over the rows, which gathers the amounts and what stands beside them."""

import re
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import Any

from . import currencies
from .amounts import MISSING, is_amount
from .layout import Layout
from .rows import Row, Table
from .totals import TOTAL_WORD

_END_ROWS = 50  # whose shapes are kept, at either end
Shape = tuple[tuple[int, str], ...]


@dataclass
class Column:
    cells: list[Any] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    beside: list[Any] = field(default_factory=list)  # the same rows' cells in a further column, if one is wanted
    empty: list[int] = field(default_factory=list)  # rows with an empty cell in it
    blank: list[int] = field(default_factory=list)  # rows with nothing at all
    marks: set[str] = field(default_factory=set)  # those for a missing value that were met
    labels: dict[int, str] = field(default_factory=dict)  # words like 'total' in the row, by the place in `cells`
    shapes: dict[int, Shape] = field(default_factory=dict)  # of the rows at either end, by the place in `cells`
    currencies: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))  # by the column that names them
    resplit: dict[int, str] = field(default_factory=dict)  # rows that have another separator, and that separator

    def gaps(self) -> list[int]:
        """The blank rows between two amounts."""
        return [row for row in self.blank if self.rows[0] < row < self.rows[-1]]


def gather(table: Table, sample: list[Row], layout: Layout, skipped: set[float], further: int = -1) -> Column:
    column, index, width = Column(), layout.column, layout.width
    body = [cells for number, cells in sample if number > layout.header_row]
    usual = {_shape(cells) for cells in body if len(cells) >= width}
    has_header = layout.name != str(index)
    currency_columns = _currency_columns(sample, layout)
    last: deque[list[Any]] = deque(maxlen=_END_ROWS)
    for number, cells in table.rows():
        if number in skipped or (has_header and number <= layout.header_row):
            continue
        if len(cells) < width and table.delimiter and (other := _other_separator(cells, layout, usual)):
            column.resplit[number] = other
        if number <= layout.header_row:
            continue
        if len(cells) != width and table.delimiter and number not in column.resplit:
            _check_width(number, cells, width, table.delimiter)
        cell = cells[index] if index < len(cells) else ""
        if cell == "" or (isinstance(cell, str) and cell.casefold() in MISSING):
            (column.empty if cells.count("") < len(cells) else column.blank).append(number)
            column.marks.add(cell)
            continue
        if len(cells) > 1:
            _note_neighbours(column, cells, layout, currency_columns)
            last.append(cells)
        column.cells.append(cell)
        column.rows.append(number)
        if further >= 0:
            column.beside.append(cells[further] if further < len(cells) else "")
    if len(last) == min(_END_ROWS, len(column.cells)):
        column.shapes.update(enumerate((_shape(cells, index) for cells in last), len(column.cells) - len(last)))
    if width == 1 and column.rows:  # A blank row between two amounts is then an empty cell.
        column.empty = sorted(column.empty + column.gaps())
    return column


def _note_neighbours(column: Column, cells: list[Any], layout: Layout, currency_columns: list[int]) -> None:
    place = len(column.cells)
    words = [c for c in cells if isinstance(c, str) and (c[:1] > "9" or c[-1:] > "9") and TOTAL_WORD.search(c)]
    if words or (layout.width > 1 and cells.count("") == len(cells) - 1):
        column.labels[place] = "".join(words[:1])
    if place < _END_ROWS:
        column.shapes[place] = _shape(cells, layout.column)
    for i in currency_columns:
        if i < len(cells) and str(cells[i]).casefold() not in MISSING:
            column.currencies[i].add(str(cells[i]))


def _shape(cells: list[Any], but: int = -1) -> Shape:
    """What kind of thing each filled cell holds."""
    return tuple(
        (i, "number" if is_amount(cell) else "code" if re.search("[0-9]", str(cell)) else "words")
        for i, cell in enumerate(cells)
        if cell != "" and i != but
    )


def _currency_columns(sample: list[Row], layout: Layout) -> list[int]:
    """Known by their name, or by most of their cells."""
    found = []
    for i in set(range(layout.width)) - {layout.column}:
        filled = [(row, str(cells[i])) for row, cells in sample if i < len(cells) and cells[i] != ""]
        signs = [currencies.named_in(cell) == cell for row, cell in filled if row > layout.header_row]
        is_named = any(currencies.HEADER.fullmatch(cell) for row, cell in filled if row == layout.header_row)
        if (is_named and not is_amount(filled[-1][1])) or 2 * sum(signs) > len(signs):
            found.append(i)
    return found


def _other_separator(cells: list[str], layout: Layout, usual: set[Shape]) -> str:
    """The separator, if any, at which a short row falls into the cells that full rows have."""
    for separator in "\t;|, ":
        if any(separator in cell for cell in cells):
            parts = [part.strip(' "') for cell in cells for part in cell.split(separator.strip(" ") or None)]
            if len(parts) == layout.width and is_amount(parts[layout.column]) and _shape(parts) in usual:
                return separator
    return ""


def _check_width(number: int, cells: list[str], width: int, delimiter: str) -> None:
    if any(cells[width:]):
        raise ValueError(
            f"row {number} has {len(cells)} cells, and the header {width}; "
            f"put quotes around any cell that holds {delimiter!r}, or give delimiter"
        )
    if delimiter == " " and len(cells) < width and any(cells):
        raise ValueError(
            f"row {number} has too few cells, and spaces as separators do not show which is missing; "
            "fill it, or list it in skip_rows"
        )
