"""Errors against the level of refinement."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.types import Array, Mask
from .axes import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OFFSET = 4  # The reference slope lies this factor below the errors, so as not to hide them.


def draw_errors(
    ax: "Axes | None",
    levels: Array,
    errors: Array,
    fitted: Mask,
    *,
    refined: str,
    quantity: str,
    order: float,
    label: str,
) -> "Axes":
    """Log-log axes, with hollow marks where not `fitted`, and a dashed line of the slope −`order`."""
    ax, errors = axes(ax), np.where(errors > 0, errors, np.nan)
    colour = ax.loglog(levels, errors, "o-", markerfacecolor="white", label=literal(label))[0].get_color()
    ax.loglog(levels[fitted], errors[fitted], "o", color=colour)
    if np.count_nonzero(fitted) > 1:
        ends = levels[fitted][[0, -1]]
        line = errors[fitted][-1] / _OFFSET * (ends / ends[1]) ** -order
        ax.loglog(ends, line, "--", color=colour, linewidth=0.8, label=f"slope −{order:g}")
    ax.set(xlabel=literal(refined), ylabel=literal(f"error of the {quantity}"))
    ax.set_xticks(levels, [f"{level:,.10g}" for level in levels])
    ax.set_xticks([], minor=True)
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax
