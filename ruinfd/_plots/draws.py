"""The distribution of a bootstrap's draws."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.types import Array
from .axes import amount_axis, axes, literal, log_axis, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE = 30  # Draws that span more than this factor get a log scale.


def draw_distributions(
    ax: "Axes | None", columns: Array, marks: Array, labels: list[str], *, quantity: str, confidence: float
) -> "Axes":
    """A step curve for each column, with its `marks`: the value and two ends. Infinite draws keep it short of 1."""
    ax, shown = axes(ax), columns[np.isfinite(columns)]
    for draws, (value, low, high), label in zip(columns, marks, labels, strict=True):
        finite = np.sort(draws[np.isfinite(draws)])
        text = f"{label}: {rounded(value, 4)}, {100 * confidence:g}% from {rounded(low, 4)} to {rounded(high, 4)}"
        for lost, word in ((np.isinf(draws), "infinite"), (np.isnan(draws), "failed")):
            text += f"\n{lost.sum():,} of {lost.size:,} {word}" if lost.any() else ""
        x = np.concatenate((finite[:1], finite))
        colour = ax.step(x, np.arange(x.size) / draws.size, where="post", label=text)[0].get_color()
        if np.isfinite(value):
            ax.axvline(value, color=colour, linestyle="--", linewidth=0.8)
        if finite.size:
            ax.axvspan(*np.clip([low, high], shown.min(), shown.max()), color=colour, alpha=0.1, linewidth=0)
    if shown.size and shown.max() > _WIDE * shown.min() > 0:
        log_axis(ax.xaxis)
    amount_axis(ax.xaxis)
    ax.set(xlabel=literal(quantity), ylabel="share of resamples at or below", ylim=(0, 1))
    ax.grid(visible=True, alpha=0.3)
    ax.legend(loc="lower right")
    return ax
