"""A probability or an expectation over surplus and time, as filled contours."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.types import Array
from .axes import SURPLUS_LABEL, amount_axis, axes, literal, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SOLVENCY_LEVEL = 0.005  # ruin once in 200, the level of Solvency II
_LEVELS = (0, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)  # densest where capital is set
_TIMES = 101  # Contours are smooth in t, and each time costs a search for the capital.
_RISER = 1e-6  # of a period: the width of a jump, since contours need times that rise strictly
_LAST_TREAD = 0.5  # of a period: enough for the last value to be seen


def contour_times(horizon: float) -> Array:
    """Crowded towards 0, where a probability of ruin can grow like √t."""
    return horizon * np.linspace(0, 1, _TIMES) ** 2


def draw_contours(
    ax: "Axes | None",
    u: Array,
    times: Array,
    values: Array,
    capital: Array | None,
    *,
    quantity: str,
    is_discrete: bool,
    is_wide: bool,
) -> "Axes":
    """`values` has the shape (u, times). `capital` is that for `SOLVENCY_LEVEL` at each time, or NaN.

    It is None for values that are no probabilities of ruin, which get evenly spaced levels.
    """
    from matplotlib import colormaps

    if is_discrete:
        # Nothing happens between the ends of two periods, so each value holds until the next.
        ends = np.append(times[1:] - _RISER, times[-1] + _LAST_TREAD)
        times, values = np.stack((times, ends), axis=1).ravel(), values.repeat(2, axis=1)
    ax = axes(ax)
    if capital is None:
        ax.figure.colorbar(ax.contourf(times, u, values, levels=len(_LEVELS)), ax=ax, label=literal(quantity))
    else:
        colours = colormaps["YlOrRd"](np.linspace(0, 1, len(_LEVELS) - 1))
        filled = ax.contourf(times, u, values, levels=_LEVELS, colors=colours)
        ax.figure.colorbar(filled, ax=ax, label=literal(quantity), ticks=_LEVELS, format="%g")
        ax.plot(times, capital.repeat(1 + is_discrete), color="black", label=f"capital for {SOLVENCY_LEVEL:.1%} ruin")
        ax.legend(loc="best")
    ax.set(xlabel="period t" if is_discrete else "time t", ylabel=SURPLUS_LABEL, ylim=(u[0], u[-1]))
    if is_wide:
        log_axis(ax.yaxis)
    amount_axis(ax.yaxis)
    ax.locator_params("x", integer=is_discrete)
    return ax
