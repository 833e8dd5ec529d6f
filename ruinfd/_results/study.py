"""The table that a convergence study gives."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._base.text import aligned, printable
from .._base.types import Array, Mask
from .._plots.convergence import draw_errors
from .._storage.hdf5 import read_array, write_array, write_attributes, write_scale
from .base import Storable

if TYPE_CHECKING:
    from h5py import Group
    from matplotlib.axes import Axes

# The fields that are stored alike.
_TEXTS = ("model", "quantity", "refined", "measure", "note")
_BY_LEVEL = ("errors", "point_errors", "nodes", "seconds")
_BY_POINT = ("u", "extrapolated", "extrapolated_error")


def expected_order(refined: str, order: int, scheme: str) -> int | None:
    """On grids of this `order`. Equal time steps have their scheme's, and the upper end that of the model's tail."""
    return {"cells": order, "steps": 4 if scheme == "galerkin" else 2}.get(refined)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConvergenceStudy(Storable, kind="convergence"):
    """How the error falls as a grid is refined, with one row for each level. `convergence_study` and `load` make these.

    Attributes
    ----------
    model, quantity : str
        The model's description, and what the values are.
    refined : str
        What changes from level to level: "cells", "upper" or "steps".
    measure : str
        What the errors were measured against.
    order : int
        The order of the grids.
    scheme : str
        Their scheme: "galerkin" or "finite-difference".
    u : ndarray
        The surplus at each point, as a flat list.
    t : ndarray or None
        The time at each point, for a surface.
    levels : ndarray
        The values of what is refined.
    values : ndarray
        The solutions, of the shape (levels, points).
    errors : ndarray
        For each level, the envelope of the error over cells or time steps, at the point where it is largest.
    point_errors : ndarray
        For each level, the largest error at the points themselves.
    fitted : ndarray of bool
        The levels that count in `observed_order`.
    observed_order : float
        The order fitted to `errors`. NaN if fewer than two levels count.
    extrapolated, extrapolated_error : ndarray
        At each point, the limit by Richardson's rule, and its error.
    nodes, seconds : ndarray
        The size of each level's grid, and the time of its solve.
    note : str
        Why levels were left out of the fit.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> study = rf.convergence_study(model, 5, cells=[4, 8, 16, 32], order=2)
    >>> study.values.shape
    (4, 1)
    >>> print(f"{study.observed_order:.0f}, {study.extrapolated[0]:.3f}")
    2, 0.294
    """

    model: str
    quantity: str
    refined: str
    measure: str
    order: int
    scheme: str = "galerkin"
    u: Array
    t: Array | None
    levels: Array
    values: Array
    errors: Array
    point_errors: Array
    fitted: Mask
    observed_order: float
    extrapolated: Array
    extrapolated_error: Array
    nodes: Array
    seconds: Array
    note: str

    @property
    def orders(self) -> Array:
        """The order from each level's error and that of the level before. The first is NaN.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> study = rf.convergence_study(model, 5, cells=[4, 8, 16, 32], order=2)
        >>> print(f"{study.orders[-1]:.0f}")
        2
        """
        with np.errstate(all="ignore"):
            return np.append(np.nan, -np.diff(np.log(self.errors)) / np.diff(np.log(self.levels)))

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the errors on log-log axes, with a reference slope. Levels left out of the fit are hollow.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        label : str, optional
            For the legend. By default, the observed order.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> study = rf.convergence_study(model, 5, cells=[4, 8, 16, 32], order=2)
        >>> study.plot().get_xlabel()
        'cells'
        """
        order = expected_order(self.refined, self.order, self.scheme) or round(self.observed_order, 1)
        label = f"observed order {self.observed_order:.2f}" if label is None else label
        return draw_errors(
            ax,
            self.levels,
            self.errors,
            self.fitted,
            refined=self.refined,
            quantity=self.quantity,
            order=order,
            label=label,
        )

    def _write(self, group: "Group") -> None:
        write_attributes(group, {name: getattr(self, name) for name in (*_TEXTS, "scheme", "order", "observed_order")})
        level = write_scale(group, "level", self.levels, self.refined)
        point = write_scale(group, "point", np.arange(self.u.size), "number of the point")
        write_array(group, "values", self.values, level, point)
        write_array(group, "fitted", self.fitted.astype(np.int8), level)
        for name in _BY_LEVEL:
            write_array(group, name, getattr(self, name), level)
        for name in _BY_POINT if self.t is None else (*_BY_POINT, "t"):
            write_array(group, name, getattr(self, name), point)

    @classmethod
    def _read(cls, group: "Group") -> Self:
        values = read_array(group, "values", None, read_array(group, "point", None).size)
        levels, points = values.shape
        parts: dict[str, Any] = {name: str(group.attrs[name]) for name in _TEXTS}
        parts |= {name: read_array(group, name, levels) for name in _BY_LEVEL}
        parts |= {name: read_array(group, name, points) for name in _BY_POINT}
        return cls(
            **parts,
            order=int(group.attrs["order"]),
            scheme=str(group.attrs.get("scheme", "galerkin")),  # Release 1.0 had no other.
            observed_order=float(group.attrs["observed_order"]),
            t=None if group.get("t", getlink=True) is None else read_array(group, "t", points),
            levels=read_array(group, "level", levels),
            values=values,
            fitted=read_array(group, "fitted", levels) > 0,
        )

    def _rows(self) -> tuple[list[str], list[Any]]:
        columns = self.levels, self.nodes, self.seconds, self.values[:, 0], self.errors, self.orders, self.fitted
        return [self.refined, "nodes", "seconds", "value", "error", "order", "fitted"], list(zip(*columns, strict=True))

    def __repr__(self) -> str:
        header = [self.refined, "nodes", "ms", "value", "error there", "error nearby", "order", ""]
        rows = [
            [
                f"{self.levels[i]:g}",
                f"{self.nodes[i]:,.0f}",
                f"{1000 * self.seconds[i]:.1f}",
                f"{self.values[i, 0]:.14g}",
                f"{self.point_errors[i]:.2e}",
                f"{self.errors[i]:.2e}",
                f"{order:.2f}" if np.isfinite(order) else "",
                "" if self.fitted[i] else "not fitted",
            ]
            for i, order in enumerate(self.orders)
        ]
        where = f"u = {self.u[0]:g}" + ("" if self.t is None else f", t = {self.t[0]:g}")
        return "\n".join(
            [
                printable(f"{self.quantity} of {self.model}"),
                f"Grids of order {self.order}; values at {where}; errors by {self.measure}",
                aligned(header, rows),
                f"Observed order {self.observed_order:.2f}; "
                f"extrapolated value {self.extrapolated[0]:.14g} ± {self.extrapolated_error[0]:.1e}",
                *([f"Note: {printable(self.note)}"] if self.note else []),
            ]
        )
