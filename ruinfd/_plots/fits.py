"""The pictures by which a fit is judged."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._base.types import Array, Function
from .axes import amount_axis, axes, literal, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_WIDE = 30  # Amounts that span more than this factor get a log scale.
_FEW_DECADES = 1e3  # Over a smaller factor the powers of ten are too few to read an axis by,
_LONG_LABEL = 1e6  # but from here on more labels would touch.


def draw_quantiles(
    ax: "Axes | None", quantile: Function, ranks: Array, amounts: Array, total: int, *, family: str, capped: int
) -> "Axes":
    """Return axes with the amounts of the given ranks, out of `total`, against the law's quantiles."""
    # The cdf at the k-th of n amounts has a beta law.
    low, middle, high = quantile(special.betaincinv(ranks, total + 1 - ranks, np.array([[0.025], [0.5], [0.975]])))
    ax = axes(ax)
    label = f"{total - capped:,} claims" + (f"; {capped:,} more are capped" if capped else "")
    ax.plot(middle, amounts, ".", markersize=4, label=label, zorder=3)
    ax.plot(middle, middle, color="0.3", linewidth=0.8, label="a perfect fit")
    ax.fill_between(middle, low, high, color="0.5", alpha=0.2, linewidth=0, label="95% range of each amount")
    for axis in (ax.xaxis, ax.yaxis):
        _for_amounts(axis, np.append(middle, amounts))
    ax.set(xlabel=f"quantile of the fitted {literal(family)} law", ylabel="amount in the sample")
    ax.legend(loc="upper left")
    return ax


def draw_shapes(ax: "Axes | None", thresholds: Array, shapes: Array, errors: Array, own: tuple[float, float]) -> "Axes":
    """Return axes with a tail's shape against its threshold, and the pair that was chosen."""
    ax = axes(ax)
    (line,) = ax.plot(thresholds, shapes, label="fitted shape")
    low, high = shapes - 2 * errors, shapes + 2 * errors
    ax.fill_between(thresholds, low, high, color=line.get_color(), alpha=0.2, linewidth=0, label="± 2 standard errors")
    ax.plot(*own, "o", color="black", label=f"threshold {own[0]:,.10g}: shape {own[1]:.2f}")
    if (high > 1).any():
        ax.axhline(1, color="0.3", linestyle="--", linewidth=0.8, label="infinite mean from here up")
    _for_amounts(ax.xaxis, thresholds)
    ax.set(xlabel="threshold", ylabel="shape of the tail above the threshold")
    ax.legend()
    return ax


def _for_amounts(axis: "Axis", amounts: Array) -> None:
    if amounts.max() > _WIDE * amounts.min() > 0:
        from matplotlib.ticker import LogLocator, NullFormatter

        log_axis(axis)
        axis.set_minor_formatter(NullFormatter())
        if amounts.max() < min(_FEW_DECADES * amounts.min(), _LONG_LABEL):
            axis.set_major_locator(LogLocator(subs=(1, 3)))
    amount_axis(axis)
