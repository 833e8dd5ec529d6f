"""The picture from which a Pareto tail's threshold is chosen."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._plots.axes import axes
from ._composed import Empirical
from ._pareto_tail import FEWEST_EXCESSES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000  # More cannot be told apart.


def plot_mean_excess(sample: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot the mean of X − t over the claims X > t, against the threshold t.

    Where a generalised Pareto law holds, the points follow a line of slope shape/(1 − shape).

    Parameters
    ----------
    sample : array_like or Empirical
        The amounts. Each that has at least ten above it serves as a threshold.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from ruinfd import claims
    >>> claims.plot_mean_excess(range(100), ax=Figure().subplots()).get_xlabel()
    'threshold'
    """
    law = sample if isinstance(sample, Empirical) else Empirical(sample)
    values, shares = law._atoms
    shifted = values - values[0]  # so that the variance does not cancel
    share, first, second = (np.cumsum((shares * shifted**power)[:0:-1])[::-1] for power in range(3))
    counts = np.rint(share * law._count)
    usable = np.count_nonzero(counts >= FEWEST_EXCESSES)
    if not usable:
        raise ValueError(f"too few claims for a mean-excess plot: no amount has {FEWEST_EXCESSES} claims above it")
    ranks = np.arange(1, usable + 1) if usable <= _MOST_POINTS else np.geomspace(1, usable, _MOST_POINTS)
    shown = np.unique(usable - np.rint(ranks).astype(int))
    mean = (first / share - shifted[:-1])[shown]
    margin = 2 * np.sqrt(np.maximum(second / share - (first / share) ** 2, 0.0)[shown] / (counts[shown] - 1))
    ax = axes(ax)
    (points,) = ax.plot(values[shown], mean, ".", markersize=4, label="mean excess")
    band = {"color": points.get_color(), "linewidth": 0, "label": "± 2 standard errors"}
    ax.fill_between(values[shown], np.maximum(mean - margin, 0.0), mean + margin, alpha=0.2, **band)  # type: ignore[arg-type]
    ax.set(xlabel="threshold", ylabel="mean excess over the threshold")
    ax.legend()
    return ax
