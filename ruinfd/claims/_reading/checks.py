"""Whether a column is one claim a row, in one currency. What is surely wrong raises, and a doubt is a remark."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.types import Array
from . import currencies
from .column import Column
from .layout import YEARS, Layout
from .rows import Markup
from .totals import CERTAIN, DOUBTFUL, Finding, find_totals

_LISTED = 40  # rows in a message, at most


def _listed(rows: Sequence[int]) -> str:
    return f"[{', '.join(map(str, rows[:_LISTED]))}{', ...' * (len(rows) > _LISTED)}]"


def separators(column: Column, delimiter: str) -> Iterator[str]:
    if column.resplit:
        row, other = next(iter(column.resplit.items()))
        remark = f"the separator seems to change from {delimiter!r} to {other!r} in row {row}; use one throughout"
        # One such row may be a note, and a row that gave an amount may only lack its last cells.
        if len(column.resplit.keys() - set(column.rows)) > 1:
            raise ValueError(remark)
        yield remark


def formulas(column: Column, markup: Markup) -> Iterator[str]:
    read, remedy = {*column.rows, *column.empty, *column.blank}, "open the workbook in a spreadsheet and save it"
    if rows := [row for row in markup.uncalculated if row in read]:
        raise ValueError(f"row {rows[0]} holds a formula with no stored value; {remedy}")
    if rows := [row for row in markup.placeholders if row in read]:
        yield f"the formulas in rows {_listed(rows)} store 0 or nothing, and may never have been calculated; {remedy}"


def hidden_rows(column: Column, markup: Markup) -> Iterator[str]:
    if rows := sorted(set(markup.hidden).intersection(column.rows)):
        yield f"hidden or filtered rows were read too ({len(rows):,}); to leave them out give skip_rows={_listed(rows)}"


def signs(column: Column, values: Array) -> None:
    for fault, is_bad in (("negative", values < 0), ("too large", ~np.isfinite(values))):
        if count := int(is_bad.sum()):
            i, more = int(is_bad.argmax()), f", and so are {count - 1:,} more" * (count > 1)
            where = f"{column.cells[i]!r:.40} in row {column.rows[i]}"
            raise ValueError(f"{where} is {fault}{more}; a claim cannot be. Correct it, or list it in skip_rows")


def totals(column: Column, values: Array, markup: Markup) -> Iterator[str]:
    found = find_totals(values, column.labels, column.shapes)
    if found.chance >= CERTAIN and (places := np.flatnonzero(np.isin(column.rows, markup.summaries))).size:
        found = Finding(0.0, tuple(places.tolist()))
    if found.chance < DOUBTFUL:
        rows = [column.rows[i] for i in found.places]
        remark = (
            f"{column.cells[found.places[0]]!r} in row {rows[0]} looks like a total or other summary, not a claim"
            f"{f', and so do {len(rows) - 1:,} more' * (len(rows) > 1)}; "
            f"leave it out with skip_rows={_listed(rows)}, or keep it by setting check_totals to false"
        )
        if found.chance < CERTAIN:
            raise ValueError(remark)
        yield remark


def one_currency(column: Column, layout: Layout, markup: Markup) -> Iterator[str]:
    """Remarks only, since the amounts may have been converted. A header such as 'Paid EUR' says that they were."""
    formats = {markup.formats.get(row, "") for row in column.rows} if markup.formats else set()
    shown = [*map(currencies.of_format, formats)]
    if markup.formats and any(shown):
        shown += [currencies.named_in(cell) for cell in column.cells if isinstance(cell, str)]
    sources = {"the cells' formats show": shown}
    if not currencies.named_in(layout.name):
        sources |= {f"column {i} (counted from 0) names": list(names) for i, names in column.currencies.items()}
    for source, names in sources.items():
        if len(found := currencies.distinct(names)) > 1:
            yield f"{source} several currencies ({', '.join(found[:9])}), and the amounts were read as if in one"


def empty_cells(column: Column, layout: Layout) -> Iterator[str]:
    if count := len(column.empty):
        marks = ", ".join(map(repr, sorted(column.marks - {""})))
        where = f"in column {layout.name}, from row {column.empty[0]}"
        yield f"skipped {count:,} empty cell{'s' * (count > 1)} {where}" + f" (missing values: {marks})" * bool(marks)


def strays(column: Column, layout: Layout, first: float) -> Iterator[str]:
    """Remarks on numbers at either end of the column that may not be claims."""
    if not layout.header_row and first in YEARS:
        yield f"{first:g} in row {column.rows[0]} was taken for an amount; if it is a header, list it in skip_rows"
    gaps = column.gaps()
    if gaps and layout.width > 1 and gaps[-1] - gaps[0] < len(gaps):
        after = [row for row in column.rows[-9:] if row > gaps[-1]]
        if len(after) < min(9, len(column.rows) / 2):
            yield f"the rows from {after[0]} on stand apart, and were taken for claims; if not, list them in skip_rows"
