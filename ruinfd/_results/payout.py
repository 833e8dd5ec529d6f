"""The most dividends, with the bands that pay them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Array
from .._numerics.interpolants.piecewise import Piecewise
from .._plots.axes import rounded
from .._plots.curves import Line
from .._storage.hdf5 import member, read_array, write_array
from .._storage.interpolants import read_piecewise
from .base import Info
from .curve import Curve

if TYPE_CHECKING:
    from h5py import Group
    from matplotlib.axes import Axes

_DIGITS, _MOST_SHOWN = 5, 4  # of the bands in words


class PayoutCurve(Curve, kind="payout"):
    """The most dividends, as `maximize_dividends` gives them: a `Curve` that also knows its policy.

    Attributes
    ----------
    bands : list of (float, float)
        The ranges of surplus in which dividends are paid, in rising order. The last has an infinite upper end. A
        surplus within a band is paid down to its lower end at once, and held there until a loss takes it lower.

    Examples
    --------
    >>> import ruinfd as rf
    >>> best = rf.maximize_dividends(rf.JumpDiffusion(drift=1, variance=2), discount=0.1)
    >>> print(f"{best.bands[0][0]:.3f} {best.bands[0][1]}")
    4.188 inf
    """

    def __init__(self, function: Piecewise, info: Info, bands: Array) -> None:
        super().__init__(function, info)
        self.bands: list[tuple[float, float]] = [(low, high) for low, high in bands.tolist()]

    def plot(
        self,
        ax: Axes | None = None,
        *,
        upper: float | None = None,
        log: bool = False,
        capital: ArrayLike | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the value, and shade the bands.

        Parameters
        ----------
        ax, upper, log, capital, **style
            As for `Curve.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> import ruinfd as rf
        >>> best = rf.maximize_dividends(rf.JumpDiffusion(drift=1, variance=2), discount=0.1)
        >>> best.plot().get_legend().get_texts()[0].get_text()
        'pays above 4.1884'
        """
        ax = super().plot(ax, upper=upper, log=log, capital=capital, **style)
        line, label = ax.lines[-1], policy_text(self)
        top = float(np.max(line.get_xdata()))
        for k, (low, high) in enumerate(band for band in self.bands if band[0] < top):
            ax.axvspan(low, min(high, top), color=line.get_color(), alpha=0.15, lw=0, label=None if k else label)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="lower right")
        return ax

    def _line(self) -> Line:
        return super()._line()._replace(end=None)

    def _extent(self, fraction: float) -> float:
        if self.bands[-1][0] > self.ruin_level:
            return super()._extent(fraction)
        return self.ruin_level + (float(self(self.ruin_level)) or abs(self.ruin_level) or 1.0)

    def _notes(self) -> list[str]:
        return [f"The best policy {policy_text(self)}", *super()._notes()]

    def _write(self, group: Group) -> None:
        super()._write(group)
        write_array(group.create_group("policy"), "bands", self.bands)

    @classmethod
    def _read(cls, group: Group) -> Self:
        bands = read_array(member(group, "policy"), "bands", None, 2)
        if not bands.size:
            raise ValueError("bands are missing")
        return cls(read_piecewise(member(group, "interpolant")), Info._read(group), bands)

    def __repr__(self) -> str:
        return f"{self._summary('PayoutCurve')[:-1]}; {policy_text(self)}>"


def policy_text(curve: PayoutCurve) -> str:
    """Return its bands in words."""
    *lower, (last, _) = [[rounded(u, _DIGITS) if u < math.inf else "" for u in band] for band in curve.bands]
    if len(lower) >= _MOST_SHOWN:
        return f"pays in {len(lower)} bands from {lower[0][0]} on, and above {last}"
    return "pays " + "".join(f"from {low} to {high} and " for low, high in lower) + f"above {last}"
