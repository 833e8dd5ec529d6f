"""Columns that may weigh the rows: rates, probabilities, counts and return periods."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._base.types import Array
from .amounts import MISSING, is_amount, numbers
from .layout import Layout
from .rows import Row, Table

# The patterns are for a name as `words_of` gives it.
_WEIGHT = re.compile(
    r"\b(?:rates?|freq\w*|prob|probs|proba|probab\w+|likelihood|chance|weights?|weighting|wg?ts?|counts?|cnt|lambda|λ"
    r"|poisson|occurrences|multiplicity|pmf|rp|[ao]?ep|exceed[ae]nce|recurrence|frecuencia|poids|ponderation|effectifs?"
    r"|periode? de retour|periodo de retorno|tempo di ritorno|aantal|antal)\b"
    r"|return ?(?:period|time)|(?:annual|event|occ|occurrence|yearly) ?(?:rate|freq|prob)|\b(?:1|one) in\b"
    r"|(?:number|no|num|nb|n|#|count) ?(?:of )?(?:claims|losses|events)\b|(?:claims?|events?) ?counts?\b"
    r"|(?:claims|losses|events) (?:per|a) year|nombre de sinistres"
    r"|anzahl|haufigkeit|wahrscheinlichkeit|gewicht|wiederkehr|jahrlichkeit"
    r"|^(?:p|pr|w|intensity|claims|events|quantity|qty)$"
)
_COUNT_OR_ROW_NUMBER = re.compile(r"n|nombre")
# Rates, weights and counts of something other than the row.
_OTHER_THING = re.compile(
    r"\b(?:exchange|exch|fx|currency|conversion|interest|discount|inflation|tax|vat|premium|commission|hourly|wage"
    r"|recovery|on line|payment|vehicles?|cargo|body|kg|lbs?|tons?|tonnes?|claimants?|injury|injuries)\b"
)
_FRACTION = re.compile(r"(?i)1\s*(?:/|:|-?in-?)\s*([0-9][0-9.,' ]*)")  # 1/200, or 1 in 200
_UNIT = re.compile(r"(?i)\s*(?:%|‰|-?y(?:ea)?rs?\.?|p\.a\.)$")
_ROUNDING = 0.005  # by which probabilities that are typed to two or three places may miss a sum of 1
_LEAST_ROWS = 4  # in which an order is unlikely to be chance: 1 in 24


def weighing(table: Table, sample: list[Row], layout: Layout, skipped: set[float]) -> str:
    """A remark on the first column that may weigh the rows, or ''."""

    def cells_of(i: int, rows: Iterable[Row]) -> Iterator[Any]:
        for row, cells in rows:
            if row > layout.header_row and row not in skipped and any(map(is_amount, cells[layout.column :][:1])):
                yield cells[i] if i < len(cells) else ""

    header = [str(cell) for row, cells in sample if row == layout.header_row for cell in cells]
    header += [""] * (layout.width - len(header))
    names = [words_of(name) for name in header]
    amounts = numbers(list(cells_of(layout.column, sample)))
    has_events = any(re.search(r"\b(?:event|scenario)", name) for name in names)
    for i, name in enumerate(names):
        if i == layout.column or _OTHER_THING.search(name):
            continue
        cells = list(cells_of(i, sample))
        values = numbers([number_in(cell) for cell in cells])
        if _WEIGHT.search(name) or (_COUNT_OR_ROW_NUMBER.fullmatch(name) and (np.diff(values) != 1).any()):
            has_text = 2 * sum(map(_is_text, cells)) > len(cells)
            # Equal weights change nothing, but the first rows cannot show that all are equal.
            is_weight = not has_text and any(cell != cells[0] for cell in cells_of(i, table.rows()))
        else:
            is_weight = _look_like_weights(values, amounts, is_likely=has_events or not name)
        if is_weight:
            return (
                f"column {header[i] or i} may weigh the rows, as a rate, probability or count does, yet each row was "
                f"read as one claim. If it holds yearly rates, give rates={header[i] or i!r}; for other weights, use "
                "the law Discrete with the amounts and their probabilities. "
                "If they weigh the same, set check_totals to false"
            )
    return ""


def words_of(name: str) -> str:
    """The name in lower case, without accents, and with one space between words: 'annual rate' for 'AnnualRate'."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[A-Z][a-z])", " ", plain)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.casefold()))


def number_in(cell: Any) -> Any:
    """The cell as a plain number, if it is one such as '2%', '1 in 200' or '50 years'."""
    if not isinstance(cell, str):
        return cell
    bare = _UNIT.sub("", cell)
    if found := _FRACTION.fullmatch(bare):
        return 1 / max(float(numbers([found[1]])[0]), 1.0)
    return float(numbers([bare])[0]) / 100 if cell.endswith("%") and is_amount(bare) else bare


def _is_text(cell: Any) -> bool:
    return cell != "" and str(cell).casefold() not in MISSING and not is_amount(number_in(cell))


def _look_like_weights(values: Array, amounts: Array, *, is_likely: bool) -> bool:
    """Whether they are fractions that add up to 1 or fall as the amounts grow. Any will do if weights are likely."""
    if not (values.size and ((values >= 0) & (values < 1)).all() and np.ptp(values) > 0):
        return False
    if amounts.sum() > 0 and np.allclose(
        values / values.sum(), amounts / amounts.sum(), rtol=0, atol=_ROUNDING / values.size
    ):
        return False  # They are a share of the amounts.
    steps = np.diff(values[np.argsort(amounts)])
    are_falling = np.count_nonzero(steps) >= _LEAST_ROWS - 1 and (steps <= 0).all()
    return bool(is_likely or are_falling or abs(values.sum() - 1) <= _ROUNDING)
