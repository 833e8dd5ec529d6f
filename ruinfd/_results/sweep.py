"""The labelled table that a sweep gives."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._base.text import aligned, printable
from .._base.types import Array, Mask
from .._storage.hdf5 import member, read_array, read_texts, write_array, write_attributes, write_scale
from .base import Storable
from .tables import Table, as_html, cell

if TYPE_CHECKING:
    from h5py import Group

_ROWS_SHOWN, _FAILURES_SHOWN = 12, 3  # so that a printed sweep fits a terminal of 24 lines


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Storable, kind="sweep"):
    """A labelled table of results over some parameters. `sweep` and `load` make these.

    Attributes
    ----------
    axes : dict of str to ndarray
        The labels along each axis, numbers or text: first the parameters, then u or p, then t.
    values, errors : ndarray
        With one axis for each entry of `axes`. NaN at a point that failed or is still to do.
    finished : ndarray of bool
        Which points are solved, with one axis for each parameter.
    failures : dict of tuple to str
        The message of each point that failed, by its index.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> table = rf.sweep(model, {"premium": [1.25, 2]}, u=[0, 5], workers=1)
    >>> list(table.axes)
    ['premium', 'u']
    >>> table.values.round(4).tolist()
    [[0.8, 0.2943], [0.5, 0.041]]
    """

    axes: dict[str, Array]
    values: Array
    errors: Array
    finished: Mask
    failures: dict[tuple[int, ...], str]
    _identity: str = ""  # a digest of all that defines the sweep

    def to_pandas(self) -> Any:
        """The values and their errors as a labelled table. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns "value", "error" and "failure", indexed by `axes`. "failure" is the message of a point that
            failed, and otherwise empty.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> table = rf.sweep(model, {"premium": [1.25, 2]}, u=[0, 5], workers=1)
        >>> print(f"{table.to_pandas().loc[(2, 0), 'value']:.4f}")
        0.5000
        """
        return self._table().to_pandas()

    def to_xarray(self) -> Any:
        """The values and their errors as a labelled table. It needs xarray.

        Returns
        -------
        xarray.Dataset
            "value", "error" and "failure" over `axes`. "failure" is the message of a point that failed, and otherwise
            empty.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> table = rf.sweep(model, {"premium": [1.25, 2]}, u=[0, 5], workers=1)
        >>> round(table.to_xarray()["value"].sel(premium=2, u=0).item(), 4)
        0.5
        """
        return self._table().to_xarray()

    def _table(self) -> Table:
        failures = np.full(self.values.shape, "", dtype=object)
        for index, message in self.failures.items():
            failures[index] = message
        return Table(self.axes, {"value": self.values, "error": self.errors, "failure": failures})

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

    def _write(self, group: "Group") -> None:
        write_attributes(group, {"axes": " ".join(self.axes), "identity": self._identity})
        scales = [write_scale(group, name, labels, name) for name, labels in self.axes.items()]
        write_array(group, "value", self.values, *scales)
        write_array(group, "error", self.errors, *scales, meaning="estimated error")
        status = self.finished.astype(np.int8)
        for index in self.failures:
            status[index] = -1
        write_array(group, "status", status, *scales[: status.ndim], meaning="1 done, 0 still to do, -1 failed")
        messages = np.array([text for _, text in sorted(self.failures.items())], dtype=object)
        write_array(group.create_group("failures"), "messages", messages)

    @classmethod
    def _read(cls, group: "Group") -> Self:
        axes = {}
        for name in str(group.attrs["axes"]).split():
            if not name.isidentifier():
                raise ValueError(f"{name!r} is not the name of an axis")
            is_text = getattr(member(group, name), "dtype", None) == np.dtype(object)
            axes[name] = read_texts(group, name).ravel() if is_text else read_array(group, name, None)
        shape = [labels.size for labels in axes.values()]
        status = read_array(group, "status", *shape[: getattr(member(group, "status"), "ndim", 0)])
        failed = map(tuple, np.argwhere(status < 0).tolist())
        return cls(
            axes=axes,
            values=read_array(group, "value", *shape),
            errors=read_array(group, "error", *shape),
            finished=status > 0,
            failures=dict(zip(failed, read_texts(member(group, "failures"), "messages"), strict=True)),
            _identity=str(group.attrs["identity"]),
        )

    def __repr__(self) -> str:
        header, rows = self._rows(_ROWS_SHOWN)
        cells = [
            [*(printable(x) if isinstance(x, str) else f"{x:.8g}" for x in row[:-2]), f"{row[-2]:.1e}"] for row in rows
        ]
        return "\n".join([self._title(), aligned(header[:-1], cells), *self._notes()])

    def _repr_html_(self) -> str:
        header, rows = self._rows(_ROWS_SHOWN)
        cells = [list(map(cell, header[:-1], row)) for row in rows]
        return as_html(self._title(), header[:-1], cells, self._notes())

    def _title(self) -> str:
        shape = " by ".join(f"{name} ({axis.size})" for name, axis in self.axes.items())
        counts = f"{np.count_nonzero(self.finished)} of {self.finished.size} points done, {len(self.failures)} failed"
        return f"Sweep over {shape}: {counts}"

    def _notes(self) -> list[str]:
        lines = [f"... and {self.values.size - _ROWS_SHOWN:,} more rows"] if self.values.size > _ROWS_SHOWN else []
        lines += [printable(f"Failed at {self._failure(index)}") for index in sorted(self.failures)[:_FAILURES_SHOWN]]
        return lines
