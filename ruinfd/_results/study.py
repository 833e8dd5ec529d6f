"""The table that a convergence study gives."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.text import aligned, printable
from .._base.types import Array, Mask
from .base import Storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def expected_order(refined: str, order: int) -> int | None:
    """On grids of this `order`. Equal time steps have order 4, and the upper end has that of the model's tail."""
    return {"cells": order, "steps": 4}.get(refined)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConvergenceStudy(Storable):
    """One row for each level of refinement. `convergence_study` and `load` make these."""

    model: str  # its description
    quantity: str
    refined: str  # "cells", "upper" or "steps"
    measure: str  # what the errors were measured against
    order: int  # of the grids
    u: Array  # the points, as a flat list
    t: Array | None  # their times, for a surface
    levels: Array  # the values of what is refined
    values: Array  # (levels, points)
    errors: Array  # the envelope of the error over cells or time steps, at the point where it is largest
    point_errors: Array  # the largest at the points themselves
    fitted: Mask  # the levels that count in `observed_order`
    observed_order: float  # NaN if fewer than two levels count
    extrapolated: Array  # at each point, by Richardson's rule
    extrapolated_error: Array
    nodes: Array
    seconds: Array
    note: str  # why levels were left out

    @property
    def orders(self) -> Array:
        """From each level's error and that of the level before. The first is NaN."""
        with np.errstate(all="ignore"):
            return np.append(np.nan, -np.diff(np.log(self.errors)) / np.diff(np.log(self.levels)))

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Errors on log-log axes, with a reference slope. Levels left out of the fit are hollow."""
        from .._plotting import plot_study

        return plot_study(self, ax, label, expected_order(self.refined, self.order))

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
