"""What all pictures share."""

from functools import partial
from typing import TYPE_CHECKING

from .._base.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

SURPLUS_LABEL = "initial surplus u"
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"))  # From a million on, ticks written in full run into each other.
_AMOUNTS_ACROSS = 6  # steps along a horizontal axis: more labels like 500,000 would touch
_ZERO = 1e-12  # of an axis's length: a tick this near 0 is 0 but for rounding


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or else those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """Text that Matplotlib will show as it is, not as mathematics."""
    return printable(text).replace("$", r"\$")


def log_axis(axis: "Axis") -> None:
    """With plain numbers, which read more easily than powers and need no typesetting."""
    from matplotlib.ticker import NullFormatter

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}" if 1e-4 <= value < 1e10 else f"{value:.0e}")
    if axis.get_view_interval()[1] > 100 * axis.get_view_interval()[0]:
        axis.set_minor_formatter(NullFormatter())


def amount_axis(axis: "Axis") -> None:
    """With thousands separators or a unit at each tick, and no factor or offset in a corner to be overlooked."""
    if axis.get_scale() == "linear":
        axis.set_major_formatter(partial(_amount_tick, axis))
        if axis is axis.axes.xaxis:
            axis.axes.locator_params("x", nbins=_AMOUNTS_ACROSS)


def _amount_tick(axis: "Axis", value: float, _position: int | None) -> str:
    low, high = sorted(axis.get_view_interval())
    if abs(value) < _ZERO * (high - low):
        return "0"
    size, unit = next((pair for pair in _UNITS if high - low >= pair[0]), (1, ""))
    return f"{value / size:,.12g}{unit}"


def rounded(value: float, digits: int) -> str:
    """To so many significant digits, with thousands separators."""
    return f"{float(f'{value:.{digits}g}'):,.15g}"
