"""Pictures of results. Matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ._base.errors import number, number_list
from ._base.text import printable
from ._base.types import Array

if TYPE_CHECKING:
    from ._results.curve import Curve
    from ._results.study import ConvergenceStudy
    from ._results.surface import Surface

_SURPLUS = "initial surplus $u$"
_SOLVENCY_LEVEL = 0.005
_LEVELS = (0, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """Text that Matplotlib will show as it is, not as mathematics."""
    return printable(text).replace("$", r"\$")


def _surpluses(curve: "Curve", upper: float | None, log: bool) -> tuple[Array, bool]:
    """Where to draw the curve, and whether those points span so many decades that they need a log axis."""
    level = curve.ruin_level
    top = curve._extent(1e-6 if log else 2e-3) if upper is None else number("upper", upper, above=level)
    start = curve._extent(0.8) - level
    if level == 0 and top > 1e3 * start > 0:
        return np.geomspace(start / 30, top, 600), True
    return np.linspace(level, top, 1500 if curve._has_steps else 600), False


def plot_curve(curve: "Curve", ax: Axes | None, upper: float | None, log: bool, style: dict[str, Any]) -> Axes:
    ax = axes(ax)
    u, is_wide = _surpluses(curve, upper, log)
    if curve._has_steps:
        nodes = curve.nodes
        inside = nodes[(nodes >= u[0]) & (nodes <= u[-1])]
        u = np.union1d(u, inside) if inside.size < 20_000 else u
        style = {"drawstyle": "steps-post", **style}
    ax.plot(u, curve(u), **style)
    ax.set(xlabel=_SURPLUS, ylabel=literal(curve.info.quantity))
    if is_wide:
        ax.set_xscale("log")
    if log:
        ax.set_yscale("log")
    ax.grid(visible=True, alpha=0.3)
    return ax


def plot_slices(surface: "Surface", ax: Axes | None, horizons: Sequence[float], upper: float | None, log: bool) -> Axes:
    ax, times = axes(ax), number_list("horizons", horizons)
    if upper is None:
        upper = float(_surpluses(surface.at(times.max()), None, log)[0][-1])
    for time in times:
        plot_curve(surface.at(time), ax, upper, log, {"label": f"$t$ = {time:g}"})
    ax.set_ylabel(literal(surface.info.quantity))
    ax.legend()
    return ax


def plot_contours(surface: "Surface", ax: Axes | None, upper: float | None) -> Axes:
    ax, is_discrete = axes(ax), surface.info.discrete_time
    u, is_wide = _surpluses(surface.at(surface.horizon), upper, False)
    times = surface.times if is_discrete else surface.horizon * np.linspace(0, 1, 101) ** 2
    values, capital = surface(u[:, None], times), np.full(times.size, np.nan)
    for i, time in enumerate(times):
        with suppress(ValueError):  # The error is too large to tell.
            capital[i] = surface.capital(_SOLVENCY_LEVEL, time)
    if is_discrete:
        # Nothing happens between the ends of two periods, so each value holds until the next.
        ends = np.append(times[1:] - 1e-6, times[-1] + 0.5)
        times, values, capital = np.stack((times, ends), axis=1).ravel(), values.repeat(2, axis=1), capital.repeat(2)
    colours = colormaps["YlOrRd"](np.linspace(0, 1, len(_LEVELS) - 1))
    filled = ax.contourf(times, u, values, levels=_LEVELS, colors=colours)
    ax.figure.colorbar(filled, ax=ax, label=literal(surface.info.quantity), ticks=_LEVELS, format="%g")
    ax.plot(times, capital, color="black", label=f"capital for {_SOLVENCY_LEVEL:.1%} ruin")
    ax.set(xlabel="period $t$" if is_discrete else "time $t$", ylabel=_SURPLUS, ylim=(u[0], u[-1]))
    if is_wide:
        ax.set_yscale("log")
    ax.locator_params("x", integer=is_discrete)
    ax.legend(loc="upper left")
    return ax


def plot_study(study: "ConvergenceStudy", ax: Axes | None, label: str | None, expected: int | None) -> Axes:
    ax, levels, fitted = axes(ax), study.levels, study.fitted
    errors = np.where(study.errors > 0, study.errors, np.nan)
    label = f"observed order {study.observed_order:.2f}" if label is None else literal(label)
    colour = ax.loglog(levels, errors, "o-", markerfacecolor="white", label=label)[0].get_color()
    ax.loglog(levels[fitted], errors[fitted], "o", color=colour)
    slope = expected or round(study.observed_order, 1)
    if np.count_nonzero(fitted) > 1:
        ends = levels[fitted][[0, -1]]
        line = errors[fitted][-1] / 4 * (ends / ends[1]) ** -slope
        ax.loglog(ends, line, "--", color=colour, linewidth=0.8, label=f"slope −{slope:g}")
    ax.set(xlabel=literal(study.refined), ylabel="error")
    ax.set_xticks(levels, [f"{level:g}" for level in levels])
    ax.set_xticks([], minor=True)
    ax.grid(visible=True, alpha=0.3)
    ax.legend()
    return ax
