"""Where in a table the amounts are: their column, and the header above them."""

import re
import unicodedata
from typing import Any, NamedTuple

from ..._base.errors import suggestion
from .amounts import MISSING, is_amount
from .rows import Row

# These stand for a value, so they are never taken for a header.
_FAILED_VALUE = re.compile(
    r"(?i)n/?a|n\.a\.|nan|null|none|nil|unknown|missing|pending|tbd|-?inf|[-–?.]+|#\S+[A!?]|\W?\d\S*|.*\d[.,]\d.*"
)
YEARS = range(1900, 2101)
_LABEL = re.compile(r"(?i)(?:.*[ _])?(?:year|jahr|month|date|id|no\.?|nr\.?|number|policy|age|code)")


class Layout(NamedTuple):
    column: int
    name: str
    header_row: int  # the amounts follow it; 0 if there is none
    width: int  # of the header, or else of the rows
    remark: str = ""


def _folded(cell: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())


def _extent(cells: list[Any]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell != ""), default=0)


def find_layout(sample: list[Row], column: str | int | None, taken: int = -1) -> Layout:
    """`sample` holds the first rows that are not blank. The column `taken` is known to hold something else."""
    if isinstance(column, str) and (layout := _named(sample, column)):
        return layout
    # A title may hold a year. The rows of the table are those in the shape of the last ones.
    shapes = [frozenset(i for i, cell in enumerate(cells) if is_amount(cell)) for _, cells in sample]
    numeric = frozenset().union(*[shape for shape in shapes if shape][sum(map(bool, shapes)) // 2 :])
    if not numeric:
        raise ValueError("no column holds amounts; if the table has an unusual separator, give delimiter")
    width = max(_extent(cells) for (_, cells), shape in zip(sample, shapes, strict=True) if shape & numeric)
    first = next(i for i, (_, cells) in enumerate(sample) if shapes[i] & numeric and not _is_title(sample, shapes, i))
    while first and _is_failed(sample[first - 1][1], numeric):
        first -= 1
    first = _below_header(sample, first, numeric)
    number, header = sample[first - 1] if first else (0, [])
    if _extent(header) <= max(numeric) and _extent(header) < 2:  # a title, with no header below it
        header = []
    names = [str(header[i]) if i < len(header) else "" for i in range(max(width, len(header)))]
    if isinstance(column, str):
        known = [name for name in names if name]
        hint = suggestion(column, known) if known else "it has no header, so give column as a number, 0 for the first"
        raise ValueError(f"there is no column {column!r}; {hint}")
    if column is None:
        headed = frozenset(i for i in numeric if i < len(header)) or numeric
        column = _only_candidate(sample[first:], headed - {taken} or headed, names)
    elif column >= len(names):
        raise ValueError(f"there is no column {column}: the file has {len(names)}, and the first is column=0")
    # A row above the header that reaches the column may itself be the header, or hold an amount.
    above = [row for row, cells in sample[: max(first - 1, 0)] if _extent(cells) > column]
    is_doubtful = above and (above[-1] == number - 1 or any(column in shape for shape in shapes[:first]))
    remark = f"row {number} was taken for the header, and all above it for a title; name the column to settle it"
    return Layout(column, names[column] or str(column), number, len(header) or width, remark if is_doubtful else "")


def place_of(sample: list[Row], option: str, column: str | int) -> int:
    """Return the place of the further column that an `option` names."""
    if isinstance(column, int):
        if column >= (width := max(len(cells) for _, cells in sample)):
            raise ValueError(f"there is no column {column} for {option}: the file has {width}, and the first is 0")
        return column
    if layout := _named(sample, column):
        return layout.column
    texts = [cell for _, cells in sample[:10] for cell in cells if cell and not re.search("[0-9]", str(cell))]
    hint = suggestion(column, dict.fromkeys(map(str, texts))) if texts else "give its place, counted from 0"
    raise ValueError(f"there is no column {column!r} for {option}; {hint}")


def _below_header(sample: list[Row], first: int, numeric: frozenset[int]) -> int:
    """Where the table starts, if its first rows have dates or references but no amounts."""
    for i in reversed(range(first)):
        cells = sample[i][1]
        if all(j < len(cells) and cells[j] != "" for j in numeric) and not _is_failed(cells, numeric):
            return i + 1
        if any(j < len(cells) and cells[j] != "" for j in numeric) or not re.search("[0-9]", str(cells)):
            break
    return first


def _named(sample: list[Row], column: str) -> Layout | None:
    wanted, layout = _folded(column), None
    for number, cells in sample:
        if layout and layout.column < len(cells) and is_amount(cells[layout.column]):
            break
        found = [i for i, cell in enumerate(cells) if _folded(cell).lstrip("# ") == wanted or _folded(cell) == wanted]
        if len(found) > 1 and len(exact := [i for i in found if cells[i] == column]) == 1:
            found = exact
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {column!r}; give column={found[0]} or column={found[1]}")
        if found:  # A title may be the same word, so a later row wins.
            layout = Layout(found[0], str(cells[found[0]]), number, len(cells))
    return layout


def _is_title(sample: list[Row], shapes: list[frozenset[int]], i: int) -> bool:
    """A row with a number, such as 'Year; 2023', with no header above it and one below it."""
    header = next((j for j in range(i + 1, min(i + 10, len(sample) - 1)) if not shapes[j] and shapes[j + 1]), None)
    if header is None or _is_failed(sample[header][1], frozenset(range(len(sample[header][1])))):
        return False
    width = _extent(sample[header][1])
    is_headed = any(not shapes[j] and _extent(sample[j][1]) >= width for j in range(i))
    return width > 1 and not is_headed and all(_extent(cells) <= width for _, cells in sample[i:header])


def _is_failed(cells: list[Any], numeric: frozenset[int]) -> bool:
    filled = [str(cells[i]) for i in numeric if i < len(cells)]
    return any(cell.casefold() in MISSING or _FAILED_VALUE.fullmatch(cell) for cell in filled)


def _only_candidate(body: list[Row], numeric: frozenset[int], names: list[str]) -> int:
    def counts_rows(i: int) -> bool:
        values = [str(cells[i]) for _, cells in body if i < len(cells)]
        return (
            len(names) > 1
            and len(values) > 2
            and any(values == [str(k + j) for j in range(len(values))] for k in (0, 1))
        )

    def is_label(i: int) -> bool:
        is_years = all(str(cells[i]) in map(str, YEARS) for _, cells in body[:20] if i < len(cells))
        return counts_rows(i) or (len(names) > 1 and (is_years or bool(_LABEL.fullmatch(names[i]))))

    # R and pandas write row numbers under an empty name.
    candidates = sorted(i for i in numeric if not (counts_rows(i) and not names[i] and any(names)))
    if len(candidates) == 1 and not is_label(candidates[0]):
        return candidates[0]
    listed = ", ".join(
        repr(name) if name else str(i) for i, name in enumerate(names) if i in numeric or len(numeric) == 1
    )
    raise ValueError(f"the amounts could be in any of the columns {listed}; choose one with column")


def split_amount(sample: list[Row], layout: Layout) -> int | None:
    """The row of an amount such as 1,250.00 whose comma has pushed its end into a column of text."""
    pairs = [(row, cells[layout.column : layout.column + 2]) for row, cells in sample if row > layout.header_row]
    numeric = [(row, pair) for row, pair in pairs if len(pair) == 2 and is_amount(pair[1])]
    split = [row for row, pair in numeric if re.fullmatch(r"[1-9]\d{0,2},\d{3}(?:\.\d+)?", ",".join(pair))]
    return split[0] if 0 < len(split) == len(numeric) < len(pairs) else None
