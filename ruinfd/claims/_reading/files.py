"""Files of claim amounts."""

import itertools
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._base import limits as _limits
from ..._base.decoding import decoded, file_bytes
from ..._base.errors import number_list, whole_number
from ..._base.types import PathLike
from .._composed import Empirical, sample_from
from . import checks
from .amounts import amounts, count_signed_amounts
from .column import gather
from .frequency import EventTable, dated_sample, event_table
from .grouped import grouping
from .layout import find_layout, place_of, split_amount
from .packed import unpacked
from .rows import SAMPLE, Table, text_table
from .weights import weighing
from .workbooks import SIGNATURES, workbook_table


def read(
    path: PathLike,
    column: str | int | None = None,
    *,
    dates: str | int | None = None,
    rates: str | int | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_rows: Sequence[int] = (),
    check_totals: bool = True,
) -> Any:
    """The amounts in one column of a CSV, TSV or plain text file, or of an Excel workbook.

    The layout is found from the file. Where it is ambiguous, the error or the warning names the option to give.

    Parameters
    ----------
    path : str or path
        A text file, or a workbook (.xlsx or .xls). It may be compressed by gzip, bzip2, xz or zip.
    column : str or int, optional
        A name, or a place counted from 0. Needed if several columns hold numbers.
    dates : str or int, optional
        The column of the claims' dates, months or years. A part of a year counts as a part.
    rates : str or int, optional
        In its place, the column of each event's yearly rate, which is then its weight.
    day_first : bool, optional
        Whether 01/02/2024 is in February. Needed if no date shows it.
    decimal : {".", ","}, optional
        The decimal mark.
    delimiter : str, optional
        The character between cells, or "" for a single column.
    encoding : str, optional
        Of a text file, such as "cp1250".
    sheet : str, optional
        Of a workbook. Needed if several sheets hold numbers.
    skip_rows : sequence of int
        Rows to leave out, numbered from 1 as in the messages.
    check_totals : bool
        Whether to look for totals, other summary rows, grouped claims and weights. If false, every row is one claim.

    Returns
    -------
    Empirical or Discrete
        The law that gives each amount the same weight, or that of its rate. With `dates` or `rates` it has
        `claim_rate`, for a year. With `dates` it also has `counts`, a dict by calendar year.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import ruinfd as rf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "claims.csv")
    ...     _ = path.write_text("Year;Loss\\n2023;1.250,50\\n2024;87,50\\n")
    ...     law = rf.claims.read(path, column="Loss", dates="Year")
    >>> print(f"{law.mean():.2f}", law.claim_rate, law.counts)
    669.00 1.0 {2023: 1, 2024: 1}
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, got {path!r:.60}; for amounts in memory use Empirical")
    if not isinstance(column, str | None):
        column = whole_number("column, a name or a place,", column, at_least=0)
    further = _further_column(dates, rates, day_first)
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
        content = unpacked(content)
        if content.startswith(SIGNATURES):
            table = workbook_table(content, sheet, column)
        else:
            text = decoded(content, encoding, str(column or ""), count_signed_amounts)
            table = text_table(text, delimiter, column, decimal)
        law, remarks = _law(Path(path).name, table, column, decimal, skipped, check_totals, further)
    except ValueError as fault:
        raise ValueError(f"{os.fspath(path)}: {fault}") from None
    for remark in filter(None, remarks):
        warnings.warn(f"{os.fspath(path)}: {remark}", stacklevel=2)
    return law


class _Further(NamedTuple):
    option: str  # "dates" or "rates"
    column: str | int
    day_first: bool | None


def _further_column(dates: Any, rates: Any, day_first: Any) -> _Further | None:
    if dates is not None and rates is not None:
        raise ValueError("give either dates or rates, not both: each sets the claim rate")
    if not isinstance(day_first, bool | None):
        raise TypeError(f"day_first must be true or false, got {day_first!r:.60}")
    if day_first is not None and dates is None:
        raise ValueError("an order of day and month needs a column of them; give dates")
    option, column = ("dates", dates) if rates is None else ("rates", rates)
    if not isinstance(column, str | None):
        column = whole_number(f"{option}, a column's name or place,", column, at_least=0)
    return None if column is None else _Further(option, column, day_first)


def _law(
    file: str,
    table: Table,
    wanted: str | int | None,
    decimal: str | None,
    skipped: set[float],
    check_totals: bool,
    further: _Further | None,
) -> tuple[Empirical | EventTable, list[str]]:
    filled = (row for row in table.rows() if row[0] not in skipped and row[1].count("") < len(row[1]))
    if not (sample := list(itertools.islice(filled, SAMPLE))):
        raise ValueError("the file is empty")
    place = place_of(sample, further.option, further.column) if further else -1
    layout = find_layout(sample, wanted, place)
    if further and place == layout.column:
        raise ValueError(f"column {layout.name} cannot hold both the amounts and the {further.option}")
    if table.delimiter == "," and (row := split_amount(sample, layout)):
        raise ValueError(f"the amount in row {row} seems to go on after a comma; put quotes around it")
    column, markup = gather(table, sample, layout, skipped, place), table.markup(layout.column)
    remarks = [table.remark, layout.remark, *checks.separators(column, table.delimiter)]
    remarks += checks.formulas(column, markup)
    if not column.cells:
        raise ValueError("; ".join([f"the column {layout.name!r} holds no amounts", *filter(None, remarks)]))
    values, doubts = amounts(column.cells, column.rows, decimal, table.delimiter)
    checks.signs(column, values)
    if check_totals:
        is_weighted = further is not None and further.option == "rates"
        groups = ["" if is_weighted else weighing(table, sample, layout, skipped), grouping(sample, layout)]
        try:
            remarks += [*checks.totals(column, values, markup), *groups]
        except ValueError as fault:  # Its advice on check_totals would silence those remarks too.
            raise ValueError(". Also, ".join(filter(None, [str(fault), *groups]))) from None
    remarks += [*doubts, *checks.one_currency(column, layout, markup), *checks.hidden_rows(column, markup)]
    remarks += [*checks.empty_cells(column, layout), *checks.strays(column, layout, values[0])]
    sheet = f"sheet {table.sheet}, " if table.sheet else ""
    origin, beside = f"{file}, {sheet}column {layout.name}", (column.beside, column.rows)
    if further is None:
        return sample_from(origin, values), remarks
    if further.option == "dates":
        dated, more = dated_sample(origin, values, *beside, further.day_first)
        return dated, remarks + more
    events, more = event_table(origin, values, *beside, str(further.column), decimal, table.delimiter)
    return events, remarks + more
