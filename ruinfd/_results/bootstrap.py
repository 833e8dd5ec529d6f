"""The draws of a bootstrap, and the interval that they give."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._base.errors import number
from .._base.text import aligned, printable
from .._base.types import Array
from .._plots.draws import draw_distributions
from .._storage.hdf5 import read_array, write_array, write_attributes, write_scale
from .base import Storable

if TYPE_CHECKING:
    from h5py import Group
    from matplotlib.axes import Axes

_ATTRIBUTES = {"axis": str, "quantity": str, "model": str, "seed": int, "rtol": float, "atol": float, "note": str}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bootstrap(Storable, kind="bootstrap"):
    """A probability of ruin or a capital, for a sample and for its resamples. `bootstrap` and `load` make these.

    Attributes
    ----------
    value, error : float or ndarray
        For the sample itself, with the numerical error.
    draws : ndarray
        A row for each resample. A capital is infinite where ruin is certain, and a resample that failed is NaN.
    axis, at : str, and float or ndarray
        "u" or "p", and its values.
    quantity, model, note : str
        What the values are, of which model, and anything else to know.
    seed : int
    rtol, atol : float
        The tolerances to which each resample's ψ was solved.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=5, claim_rate=1, claims=rf.claims.Empirical([1, 3]))
    >>> rf.bootstrap(model, u=[0, 1], resamples=5, workers=1).draws.shape
    (5, 2)
    """

    value: Any
    error: Any
    draws: Array
    axis: str
    at: Any
    quantity: str
    model: str
    seed: int
    rtol: float
    atol: float
    note: str = ""

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The percentile interval: of n draws, the k-th from each end, with k = ⌊(n + 1)(1 − confidence)/2⌋.

        A resample that failed might lie anywhere, so it counts as beyond each end. With too few draws for k to
        reach 1, the interval is the whole range of the quantity.

        Parameters
        ----------
        confidence : float
            Between 0 and 1.

        Returns
        -------
        low, high : float or ndarray
            Of the shape of `value`.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=2.5, claim_rate=1, claims=rf.claims.Empirical([1, 3]))
        >>> print(rf.bootstrap(model, p=0.01, resamples=20, workers=1).interval(0.9)[1])
        inf
        """
        if not 0 < number("confidence", confidence) < 1:
            raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, got {confidence:g}")
        rank = math.floor(round((len(self.draws) + 1) * (1 - confidence) / 2, 9))  # 1 − 0.9 is just below 0.1.
        if not rank:
            needed = math.ceil(round(2 / (1 - confidence), 9)) - 1
            message = f"a {100 * confidence:g}% interval needs {needed} resamples or more, so it is the whole range"
            warnings.warn(message, stacklevel=2)
        least, most = (0.0, 1.0) if self.axis == "u" else (-math.inf, math.inf)
        padded = np.concatenate((self.draws, np.full_like(self.draws[:1], np.nan)))
        low, high = (np.sort(np.where(np.isnan(padded), end, padded), axis=0) for end in (least, most))
        return low[rank], high[-1 - rank]

    def plot(self, ax: "Axes | None" = None, *, confidence: float = 0.95) -> "Axes":
        """Draw the distribution function of the draws, with the value and the interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        confidence : float
            That of the interval.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=5, claim_rate=1, claims=rf.claims.Empirical([1, 3]))
        >>> rf.bootstrap(model, u=0, resamples=5, workers=1).plot().get_xlabel()
        'probability of ruin'
        """
        labels = [f"{self.axis} = {at:,.10g}" for at in np.ravel(self.at)]
        marks = np.reshape([self.value, *self.interval(confidence)], (3, -1)).T
        columns = self.draws.reshape(len(self.draws), -1).T
        return draw_distributions(ax, columns, marks, labels, quantity=self.quantity, confidence=confidence)

    def _rows(self, confidence: float = 0.95) -> tuple[list[str], list[Any]]:
        ends = [f"{50 * (1 + sign * confidence):.6g}%" for sign in (-1, 1)]
        columns = np.reshape([self.at, self.value, self.error, *self.interval(confidence)], (5, -1))
        return [self.axis, "value", "error", *ends], columns.T.tolist()

    def _write(self, group: "Group") -> None:
        write_attributes(group, {"is_list": bool(np.ndim(self.at))} | {key: getattr(self, key) for key in _ATTRIBUTES})
        resamples = write_scale(group, "resample", np.arange(len(self.draws), dtype=float), "resample")
        at = write_scale(group, "at", np.ravel(self.at), self.axis)
        write_array(group, "value", np.ravel(self.value), at)
        write_array(group, "error", np.ravel(self.error), at, meaning="estimated error")
        write_array(group, "draws", self.draws.reshape(len(self.draws), -1), resamples, at)

    @classmethod
    def _read(cls, group: "Group") -> Self:
        count, size = (read_array(group, name, None).size for name in ("resample", "at"))
        shape = (size,) if group.attrs["is_list"] else ()
        parts: dict[str, Any] = {
            name: read_array(group, name, size).reshape(shape)[()] for name in ("at", "value", "error")
        }
        attributes = {name: kind(group.attrs[name]) for name, kind in _ATTRIBUTES.items()}
        return cls(draws=read_array(group, "draws", count, size).reshape(-1, *shape), **parts, **attributes)

    def __repr__(self) -> str:
        return interval_table(self, 0.95)


def interval_table(result: Bootstrap, confidence: float) -> str:
    header, rows = result._rows(confidence)
    cells = [
        [f"{at:.10g}", f"{value:.6g}", f"{error:.1e}", *(f"{x:.4g}" for x in ends)] for at, value, error, *ends in rows
    ]
    title = f"Bootstrap of the {result.quantity}: {len(result.draws):,} resamples, seed {result.seed}"
    lines = [printable(title), aligned(header, cells)]
    if endless := np.count_nonzero(np.isinf(result.draws).reshape(len(result.draws), -1).any(axis=1)):
        lines.append(f"In {endless:,} of them no capital is enough.")
    return "\n".join([*lines, printable(f"Note: {result.note}")] if result.note else lines)
