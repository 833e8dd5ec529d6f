"""Tables in which a row is not one claim: size bands, frequencies, triangles and payments."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.types import Array
from .amounts import is_amount, numbers
from .layout import YEARS, Layout
from .rows import Row

_BOUND = r"[0-9](?:[0-9.,' ]*[0-9])?"
_TO = r"\D{0,4}?(?:-|–|—|\.\.|<|≤|;|, |\s[^\W\d]{1,5}\s)"  # a sign, or a short word in any language
_BAND = re.compile(rf"\D*({_BOUND})\s*([kKmM]?){_TO}\D*({_BOUND})\s*([kKmM]?)\D*")
_INTERVAL = re.compile(r"[(\[]([0-9.e+]+)(),([0-9.e+]+)()[)\]]")  # as R's cut writes it
_LIMIT = re.compile(rf"(?i)(?:[<>≤≥]=?|up to|under|below|over|above|less than|more than|bis|über)\D{{0,5}}{_BOUND}\D*")
_COUNT = re.compile(
    r"(?i)(?:claims?[ _]?)?(?:counts?|freq(?:uency)?)|(?:number|no\.?|num|nb|n|#|count)[ _]?(?:of[ _])?"
    r"(?:claims|losses)|n|weights?|prob(?:ability)?"
    r"|(?:schaden)?anzahl|häufigkeit|nombre(?: de sinistres)?|effectif|aantal|antal"
)
_REFERENCE = re.compile(r"(?i)claim[ _]?(?:id|no\.?|nr\.?|number|ref(?:erence)?|#)")
_LEAST_ROWS = 3  # that can show a pattern


def grouping(sample: list[Row], layout: Layout) -> str:
    """Why the rows seem to be something other than single claims, or ''."""
    index = layout.column
    body = [cells for row, cells in sample if row > layout.header_row and any(map(is_amount, cells[index : index + 1]))]
    columns = [list(cells) for cells in itertools.zip_longest(*body, fillvalue="")]
    header = [str(cell) for row, cells in sample if row == layout.header_row for cell in cells]
    names = [name or str(i) for i, name in enumerate(header + [""] * len(columns))]
    if len(body) == 1 and not header and sum(map(is_amount, body[0])) > _LEAST_ROWS:
        return "the amounts seem to run along a row, and only one was read; put them in a column"
    reason = next(_reasons(columns, names, index), "") if len(body) >= _LEAST_ROWS else ""
    return reason and f"{reason}, yet each row was read as one claim. If that is right, set check_totals to false"


def _reasons(columns: list[list[Any]], names: list[str], index: int) -> Iterator[str]:
    values = [numbers(cells) for cells in columns]
    amounts = values[index]
    is_whole = bool((amounts % 1 == 0).all())
    if _COUNT.fullmatch(names[index]) and is_whole:
        yield f"column {names[index]} seems to hold counts of grouped claims, not amounts"
    for i, cells in enumerate(columns):
        if i != index and _are_bands(cells, amounts):
            yield f"column {names[i]} holds bands, so the claims seem to be grouped"
        filled = [cell for cell in cells if cell != ""]
        if i != index and _REFERENCE.fullmatch(names[i]) and len(set(filled)) < len(filled):
            yield f"column {names[i]} repeats a claim, so the rows seem to be payments or parts of claims"
        if i and _are_bounds(values[i - 1], values[i], amounts):
            yield f"columns {names[i - 1]} and {names[i]} hold the ends of bands, so the claims seem to be grouped"
    lengths = np.isfinite(values).sum(axis=0)
    if lengths.size > _LEAST_ROWS and (np.diff(lengths) == -1).all():
        yield "each row is one number shorter than the last, as in a run-off triangle of grouped claims"


def _band(cell: Any) -> tuple[float, float] | None:
    found = _INTERVAL.fullmatch(str(cell)) or _BAND.fullmatch(str(cell))
    if not found:
        return None
    low, high = (
        numbers([re.sub(r"[.,' ](?=[0-9]{3}(?![0-9]))", "", digits)])[0] * {"k": 1e3, "m": 1e6}.get(suffix.lower(), 1)
        for digits, suffix in (found.group(1, 2), found.group(3, 4))
    )
    return (low, high) if low < high and not (low in YEARS and high in YEARS) else None


def _are_bands(cells: list[Any], amounts: Array) -> bool:
    """Bands that follow one another, row by row. A list of claims may name bands too, but in any order."""
    if all(_LIMIT.fullmatch(str(cell)) for cell in cells):
        return len(set(cells)) == len(cells)
    bands = [band for band in map(_band, cells) if band]
    steps = sum(0 <= max(b[0] - a[1], a[0] - b[1]) <= 1 for a, b in itertools.pairwise(bands))
    rounds = len(bands) / max(len(set(bands)), 1)  # The same bands may be given for each year.
    is_listed_once = rounds == 1 or (rounds % 1 == 0 and len(set(bands)) > 2 and (amounts % 1 == 0).all())
    return bool(2 * len(bands) >= len(cells) and is_listed_once and steps >= max(len(bands) - rounds, 1))


def _are_bounds(low: Array, high: Array, amounts: Array) -> bool:
    """Each band starts where the last one ends. So do running numbers and balances, which are no bands."""
    gaps, widths = low[1:] - high[:-1], (high - low)[:-1]
    return bool(((gaps >= 0) & (gaps <= 1) & (widths > 1)).all() and not np.allclose(widths, amounts[:-1]))
