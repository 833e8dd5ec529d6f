"""What all pictures share."""

from typing import TYPE_CHECKING

from .._base.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SURPLUS_LABEL = "initial surplus $u$"


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or else those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """Text that Matplotlib will show as it is, not as mathematics."""
    return printable(text).replace("$", r"\$")
