"""Results as tables for pandas, xarray and notebooks. Neither library is imported until it is asked for."""

import html
import importlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.text import printable
from .._base.types import Array

_STEPS_SHOWN = 8  # at most, between the rows that a notebook shows of a function


@dataclass(frozen=True)
class Table:
    """Each column has one axis for each entry of `axes`. `regimes` has the same columns for a start in each."""

    axes: Mapping[str, Any]
    columns: Mapping[str, Any]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    regimes: Mapping[str, "Table"] = field(default_factory=dict)

    def flat_columns(self) -> dict[str, Any]:
        columns = dict(self.columns)
        for regime, table in self.regimes.items():
            columns |= {f"{name} from {regime}": column for name, column in table.columns.items()}
        return columns

    def to_pandas(self) -> Any:
        pandas = _optional("pandas")
        index = pandas.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))
        columns = {name: np.ravel(column) for name, column in self.flat_columns().items()}
        frame = pandas.DataFrame(columns, index if index.nlevels > 1 else index.get_level_values(0), copy=True)
        frame.attrs.update(self.attrs)
        return frame

    def to_xarray(self) -> Any:
        xarray, dims, coords = _optional("xarray"), tuple(self.axes), dict(self.axes)
        data = {name: (dims, np.array(column)) for name, column in self.columns.items()}
        if self.regimes:
            coords["regime"] = list(self.regimes)
            for name in self.columns:
                stacked = np.stack([table.columns[name] for table in self.regimes.values()])
                data[f"{name}_from"] = (("regime", *dims), stacked)
        return xarray.Dataset(data, coords, dict(self.attrs))


def _optional(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        raise ModuleNotFoundError(f"to_{name}() needs {name}: run `pip install {name}`", name=name) from None


def round_numbers(low: float, high: float) -> Array:
    """`low`, and a few round numbers from there to `high`."""
    if not high > low:
        return np.array([low])
    least = (high - low) / _STEPS_SHOWN
    decade = 10.0 ** math.floor(math.log10(least))
    step = next((k * decade for k in (1, 2, 5) if k * decade >= least), 10 * decade)
    return np.union1d(low, step * np.arange(math.floor(low / step) + 1, math.floor(high / step) + 1))


def cell(column: str, entry: Any) -> str:
    """An entry as text: two digits of an error, and seven of any other number."""
    if isinstance(entry, str) or not isinstance(entry, float | int | np.number):
        return str(entry)
    if column.startswith("error"):
        return f"{entry:.1e}"
    return f"{entry:,.0f}" if 1e6 <= abs(float(entry)) < 1e15 else f"{entry:,.7g}"


def as_html(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str]) -> str:
    """All text is escaped. The classes keep a notebook from typesetting what lies between two dollar signs."""

    def tagged(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{tagged("strong", [title])}</p>'
        f"<table><thead><tr>{tagged('th', header)}</tr></thead>"
        f'<tbody style="white-space: nowrap">{body}</tbody></table>'
        f"{tagged('p', filter(None, notes))}</div>"
    )
