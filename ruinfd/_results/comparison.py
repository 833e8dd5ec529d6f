"""Fitted families side by side."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .._base.text import aligned, printable
from .tables import as_html

_HEADER = ("family", "AIC", "above best", "mean claim", "capital", "error")


class FitRow(NamedTuple):
    """One family. What could not be found is None, and `note` says why."""

    family: str
    law: Any = None
    aic: float | None = None
    mean: float | None = None
    capital: float | None = None
    error: float | None = None
    note: str = ""


@dataclass(frozen=True, repr=False)
class FitComparison:
    """What `compare_fits` returns. It prints as a table, and its `rows` start with the least AIC."""

    rows: tuple[FitRow, ...]
    title: str

    def _cells(self) -> list[list[str]]:
        best = self.rows[0].aic or 0.0
        return [
            [
                printable(row.family),
                *(("–", "–") if row.aic is None else (f"{row.aic:,.1f}", f"{row.aic - best:,.1f}")),
                *(_amount(x) for x in (row.mean, row.capital)),
                "–" if row.error is None else f"{row.error:.1e}",
            ]
            for row in self.rows
        ]

    def _notes(self) -> list[str]:
        return [printable(f"{row.family}: {row.note}") for row in self.rows if row.note]

    def __repr__(self) -> str:
        return "\n".join([self.title, aligned(_HEADER, self._cells()), *self._notes()])

    def _repr_html_(self) -> str:
        return as_html(self.title, _HEADER, self._cells(), self._notes())


def _amount(x: float | None) -> str:
    return "–" if x is None else f"{x:,.0f}" if 1e4 <= abs(x) < 1e15 else f"{x:,.5g}"
