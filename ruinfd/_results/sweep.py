"""The labelled table that a sweep gives."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.text import aligned, printable
from .._base.types import Array, Mask
from .base import Storable

_ROWS_SHOWN = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Storable):
    """`values` and `errors` have one axis for each entry of `axes`: the parameters, then u or p, then t.

    They are NaN at a point that failed or is still to do. `sweep` and `load` make these.
    """

    axes: dict[str, Array]  # the labels along each axis: numbers or text
    values: Array
    errors: Array
    finished: Mask  # one axis for each parameter
    failures: dict[tuple[int, ...], str]  # the message of each point that failed, by its index
    _identity: str = ""  # a digest of all that defines the sweep

    def _failure(self, index: tuple[int, ...]) -> str:
        where = ", ".join(f"{name} = {self.axes[name][i]}" for name, i in zip(self.axes, index, strict=False))
        return f"{where}: {self.failures[index]}"

    def _rows(self, most: float = math.inf) -> tuple[list[str], list[Any]]:
        rows = []
        for flat in range(int(min(most, self.values.size))):
            index = tuple(map(int, np.unravel_index(flat, self.values.shape)))
            labels = [axis[i] for axis, i in zip(self.axes.values(), index, strict=True)]
            failure = self.failures.get(index[: self.finished.ndim], "")
            rows.append([*labels, self.values[index], self.errors[index], failure])
        return [*self.axes, "value", "error", "failure"], rows

    def __repr__(self) -> str:
        header, rows = self._rows(_ROWS_SHOWN)
        cells = [
            [*(printable(x) if isinstance(x, str) else f"{x:.8g}" for x in row[:-2]), f"{row[-2]:.1e}"] for row in rows
        ]
        shape = " by ".join(f"{name} ({axis.size})" for name, axis in self.axes.items())
        counts = f"{np.count_nonzero(self.finished)} of {self.finished.size} points done, {len(self.failures)} failed"
        lines = [f"Sweep over {shape}: {counts}", aligned(header[:-1], cells)]
        if self.values.size > len(rows):
            lines.append(f"... and {self.values.size - len(rows):,} more rows")
        lines += [printable(f"Failed at {self._failure(index)}") for index in sorted(self.failures)[:3]]
        return "\n".join(lines)
