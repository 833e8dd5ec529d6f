"""The rows of an Excel workbook, and what its cells hold besides their values.

Hidden rows, number formats and error values all bear on the amounts. openpyxl and xlrd keep them, where readers of
values alone, such as calamine, give an empty cell for #DIV/0! and for a formula that was never calculated.
"""

import contextlib
import functools
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree

from ..._base import limits as _limits
from ..._base.errors import suggestion
from ..._base.quiet import ignore_warnings
from .amounts import is_amount
from .rows import SAMPLE, Markup, Row, Table

_XLS, _XLSX = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
SIGNATURES = (_XLS, _XLSX)
# Strict Open XML is the same markup under other namespaces, which openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"


def workbook_table(content: bytes, sheet: str | None, column: str | int | None) -> Table:
    sheets = {table.sheet: table for table in (_xls if content.startswith(_XLS) else _xlsx)(content)}
    if not sheets:
        raise ValueError("the workbook has no sheet of cells")
    if sheet is None:
        heads = {name: [cells for _, cells in itertools.islice(each.rows(), SAMPLE)] for name, each in sheets.items()}
        names = [name for name, rows in heads.items() if any(is_amount(cell) for row in rows for cell in row)]
        if isinstance(column, str):
            wanted = column.strip().casefold()
            names = [n for n in names if any(str(c).casefold() == wanted for row in heads[n] for c in row)] or names
        if len(names) > 1:
            raise ValueError(f"the sheets {', '.join(map(repr, names))} all hold numbers; choose one with sheet")
        sheet = (names or list(sheets))[0]
    name = next((name for name in sheets if name.strip().casefold() == sheet.strip().casefold()), None)
    if name is None:
        raise ValueError(f"there is no sheet {sheet!r}; {suggestion(sheet, sheets)}")
    return sheets[name]


@contextlib.contextmanager
def _parsing(what: str) -> Iterator[None]:
    """The libraries raise errors of many types on a damaged file."""
    try:
        yield
    except Exception as fault:
        raise ValueError(f"{what} ({fault}); save it as .xlsx or CSV") from None


_UNREADABLE = "this is no .xlsx or .xls workbook, or it is damaged or has a password"


def _table(name: str, cells: Callable[[], Iterator[Any]], markup: Callable[[int], Markup]) -> Table:
    damaged = f"the sheet {name!r} is damaged"

    def rows() -> Iterator[Row]:
        with _parsing(damaged):
            for number, row in enumerate(cells(), 1):
                if number > _limits.CLAIMS_ROWS:
                    raise ValueError(f"more than {_limits.CLAIMS_ROWS:,} rows")
                yield number, ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in row]

    return Table(rows, sheet=name, markup=_parsing(damaged)(markup))


def _xlsx(content: bytes) -> list[Table]:
    import openpyxl

    with _parsing(_UNREADABLE):
        archive = zipfile.ZipFile(io.BytesIO(content))
    if (size := sum(part.file_size for part in archive.infolist())) > _limits.CLAIMS_FILE_BYTES:
        raise ValueError(f"the workbook unpacks to {size:,} bytes, and the limit is {_limits.CLAIMS_FILE_BYTES:,}")
    with _parsing(_UNREADABLE), ignore_warnings():  # about styles and extensions
        if "_rels/.rels" in archive.namelist() and _STRICT.search(archive.read("_rels/.rels")):
            content = _transitional(archive)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state too few rows.
    return [
        _table(
            sheet.title, functools.partial(sheet.iter_rows, values_only=True), functools.partial(_xlsx_markup, sheet)
        )
        for sheet in book.worksheets
    ]


def _transitional(archive: zipfile.ZipFile) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, _STRICT.sub(_TRANSITIONAL, archive.read(name)))
    return content.getvalue()


def _xlsx_markup(sheet: Any, index: int) -> Markup:
    """From the sheet's XML: openpyxl streams either formulas or values, and no row's visibility."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.utils import get_column_letter

    @functools.cache
    def number_format(style: str) -> str:
        with contextlib.suppress(IndexError):  # Some programs write no styles.
            return str(ReadOnlyCell(sheet, 1, 1, None, style_id=int(style)).number_format)
        return ""

    own = rf"\$?{get_column_letter(index + 1)}\$?[0-9]+"
    summary = re.compile(rf"(?:SUM|SUBTOTAL|AVERAGE|MEDIAN|COUNTA?|MAX|MIN)\((?:[0-9]+, ?)?{own}:{own}\)")
    markup, zeros, is_calculated = Markup.empty(), [], False
    for number, row, cell in _xml_rows(sheet, index):
        if row.get("hidden") in ("1", "true"):
            markup.hidden.append(number)
        is_calculated = is_calculated or any(v.text not in (None, "0") for v in row.iterfind("{*}c/{*}f/../{*}v"))
        if cell is None:
            continue
        markup.formats[number] = number_format(cell.get("s") or "0")
        if (formula := cell.findtext("{*}f")) is not None:
            value = cell.findtext("{*}v")
            if not value and cell.find("{*}is") is None and (value is None or cell.get("t") != "str"):
                markup.uncalculated.append(number)
            elif value == "0":
                zeros.append(number)
            if summary.fullmatch(formula):
                markup.summaries.append(number)
    if not is_calculated:  # Some programs store 0 for every formula, and leave the rest to the spreadsheet.
        markup.placeholders.extend(zeros)
    return markup


def _xml_rows(sheet: Any, index: int) -> Iterator[tuple[int, ElementTree.Element, ElementTree.Element | None]]:
    """Each row after its number, and its cell in one column. A row or cell with no address follows the last."""
    from openpyxl.utils import coordinate_to_tuple

    number = 0
    with sheet._get_source() as source:
        for _, row in ElementTree.iterparse(source):
            if row.tag.endswith("}row"):
                number, place, found = int(float(row.get("r", number + 1))), 0, None
                for cell in row:
                    place = coordinate_to_tuple(address)[1] if (address := cell.get("r")) else place + 1
                    if place == index + 1:
                        found = cell
                yield number, row, found
                row.clear()


def _xls(content: bytes) -> list[Table]:
    import xlrd

    with _parsing(_UNREADABLE):
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    return [
        _table(sheet.name, functools.partial(_xls_cells, sheet), functools.partial(_xls_markup, sheet))
        for sheet in book.sheets()
    ]


def _xls_cells(sheet: Any) -> Iterator[list[Any]]:
    import xlrd

    # xlrd gives dates, truth values and errors as numbers.
    convert: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value % 1 == 0 else value,
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(min(max(value, 0), 2e6), sheet.book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: lambda code: xlrd.error_text_from_code.get(code, "#ERROR!"),
    }
    for row in sheet.get_rows():
        yield [convert.get(cell.ctype, str)(cell.value) for cell in row]


def _xls_markup(sheet: Any, index: int) -> Markup:
    import xlrd

    markup, book = Markup.empty(), sheet.book
    markup.hidden.extend(sorted(i + 1 for i, row in sheet.rowinfo_map.items() if row.hidden))
    for number, cell in enumerate(sheet.col(index), 1):
        if found := book.format_map.get(book.xf_list[cell.xf_index].format_key):
            markup.formats[number] = found.format_str or ""
        if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:  # The format keeps no other trace of a formula.
            markup.placeholders.append(number)
    return markup
