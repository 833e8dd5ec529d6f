"""What all pictures share."""

from typing import TYPE_CHECKING

from .._base.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

SURPLUS_LABEL = "initial surplus u"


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
