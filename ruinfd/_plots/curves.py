"""Functions of the initial surplus, as lines."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.errors import number
from .._base.types import Array, Function
from .axes import SURPLUS_LABEL, amount_axis, axes, literal, log_axis, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A line ends where this share of its range is left: about a pixel on a linear scale, six decades on a log scale.
_LEFT_ON_LINEAR_SCALE, _LEFT_ON_LOG_SCALE = 2e-3, 1e-6
_LEFT_AT_START = 0.8  # The fall has visibly begun where this share is left.
_WIDE = 1e3  # On a linear axis this many times longer than the start of the fall, that start is within one pixel.
_LEAD_IN = 30  # A log axis begins this factor before the start of the fall, to show the level part.
_POINTS = 600  # about one to a pixel
_POINTS_FOR_STEPS = 1500  # Where steps are too many to draw each, these keep the staircase finer than a pixel.
_MOST_STEPS = 20_000  # More cannot be told apart, and only swell a vector picture.
_BEYOND_CAPITAL = 1.1  # A line goes on at least this far past a marked capital, so that the mark is clear of the frame.
_CAPITAL_DIGITS = 6  # those of the default tolerance
_MARKERS = "osD^v"


class End(NamedTuple):
    """A barrier or a target."""

    name: str
    u: float


class Line(NamedTuple):
    """What must be known of a function of the surplus to draw it."""

    function: Function
    quantity: str
    ruin_level: float
    extent: Callable[[float], float]  # the surplus beyond which only the given share of the range is left
    steps: Array | None  # where each step begins, if it is a step function
    end: End | None = None


def surpluses(line: Line, upper: float | None, log: bool) -> tuple[Array, bool]:
    """Where to draw the line, and whether those points span so many decades that they need a log axis."""
    level = line.ruin_level
    if upper is None:
        top = line.extent(_LEFT_ON_LOG_SCALE if log else _LEFT_ON_LINEAR_SCALE)
    else:
        top = number("upper", upper, above=level)
    start = line.extent(_LEFT_AT_START) - level
    if level == 0 and top > _WIDE * start > 0:
        return np.geomspace(start / _LEAD_IN, top, _POINTS), True
    return np.linspace(level, top, _POINTS if line.steps is None else _POINTS_FOR_STEPS), False


def draw_line(ax: "Axes | None", line: Line, upper: float | None, log: bool, style: dict[str, Any]) -> "Axes":
    u, is_wide = surpluses(line, upper, log)
    if line.steps is not None:
        inside = line.steps[(line.steps >= u[0]) & (line.steps <= u[-1])]
        u = np.union1d(u, inside) if inside.size < _MOST_STEPS else u
        style = {"drawstyle": "steps-post", **style}
    ax = axes(ax)
    if line.end and u[0] <= line.end.u <= u[-1]:
        u = np.union1d(u, line.end.u)
        _mark_end(ax, line.end)
    ax.plot(u, line.function(u), **style)
    ax.set(xlabel=SURPLUS_LABEL, ylabel=literal(line.quantity))
    if is_wide:
        log_axis(ax.xaxis)
    if log:
        log_axis(ax.yaxis)
    amount_axis(ax.xaxis)
    amount_axis(ax.yaxis)
    ax.grid(visible=True, alpha=0.3)
    return ax


def draw_with_regimes(
    ax: "Axes | None",
    line: Line,
    regimes: Sequence[tuple[str, Line]],
    upper: float | None,
    log: bool,
    style: dict[str, Any],
) -> "Axes":
    """The line comes last, so that capitals are marked on it. It is dashed, since it may lie on a regime's."""
    if not regimes:
        return draw_line(ax, line, upper, log, style)
    if upper is None:
        upper = max(float(surpluses(each, None, log)[0][-1]) for _, each in regimes)
    ax = draw_family(ax, [(literal(label), each) for label, each in regimes], line.quantity, upper, log)
    dashed = {} if style.keys() & {"ls", "linestyle"} else {"linestyle": "dashed"}
    draw_line(ax, line, upper, log, {"label": "from the model's start", **dashed, **style}).legend()
    return ax


def _mark_end(ax: "Axes", end: End) -> None:
    """Once, however many lines share it. It is no line of the axes, so that it stays out of a legend."""
    label, across = f"{end.name} {rounded(end.u, _CAPITAL_DIGITS)}", ax.get_xaxis_transform()
    if label not in (text.get_text() for text in ax.texts):
        ax.vlines(end.u, 0, 1, transform=across, colors="dimgrey", linestyles="dashed", linewidths=1)
        ax.annotate(label, (end.u, 0.5), (4, 0), xycoords=across, textcoords="offset points", rotation=90, va="center")


def upper_for_capitals(line: Line, amounts: Array, log: bool) -> float:
    """The largest surplus to show, if these capitals are to be in the picture."""
    farthest = amounts[np.isfinite(amounts)].max(initial=line.ruin_level) - line.ruin_level
    return float(max(surpluses(line, None, log)[0][-1], line.ruin_level + _BEYOND_CAPITAL * farthest))


def draw_capitals(ax: "Axes", levels: Array, amounts: Array, errors: Array) -> None:
    """Mark on the last line the capital for each level. The axes keep the limits that the line gave them."""
    colour, limits = ax.lines[-1].get_color(), {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for level, amount, error, marker in zip(levels, amounts, errors, itertools.cycle(_MARKERS)):
        label = f"capital for {100 * level:g}%: {amount_text(amount, error)}"
        ax.plot([amount], [level], marker, color=colour, markeredgecolor="black", label=label, zorder=3)
        if amount < math.inf:
            ax.plot([limits["xlim"][0], amount, amount], [level, level, limits["ylim"][0]], ":", color="dimgrey")
    ax.set(**limits, autoscale_on=True)
    ax.legend()


def amount_text(amount: float, error: float) -> str:
    """With no digit that is far below the error."""
    if amount == math.inf:
        return "none is enough"
    known = math.ceil(math.log10(abs(amount) / error)) if amount and 0 < error < math.inf else _CAPITAL_DIGITS
    return rounded(amount, min(max(known, 1), _CAPITAL_DIGITS))


def draw_family(
    ax: "Axes | None", lines: Sequence[tuple[str, Line]], quantity: str, upper: float | None, log: bool
) -> "Axes":
    """Labelled lines, all as far as the longest of them needs."""
    if upper is None:
        upper = max(float(surpluses(line, None, log)[0][-1]) for _, line in lines)
    ax = axes(ax)
    for label, line in lines:
        draw_line(ax, line, upper, log, {"label": label})
    ax.set_ylabel(literal(quantity))
    ax.legend()
    return ax
