"""The least probability of ruin, with the policy that gives it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Array
from .._numerics.interpolants.piecewise import Piecewise
from .._plots.axes import SURPLUS_LABEL, amount_axis, literal, rounded
from .._storage.hdf5 import member, read_array, read_texts, write_array
from .._storage.interpolants import read_piecewise
from .base import Info
from .curve import Curve

if TYPE_CHECKING:
    from h5py import Group
    from matplotlib.axes import Axes

_USUAL, _FAR_ABOVE = 0.75, 10.0  # A choice so many times this quantile of them all is drawn along the top edge.


class PolicyTable(NamedTuple):
    """From x[i] on, the choice is values[i]: a place among the `labels`, or without those a number."""

    x: Array
    values: Array
    labels: tuple[Any, ...]
    is_continuous: bool  # Whether the number is on a straight line between two x.


class OptimalCurve(Curve, kind="optimum"):
    """The least probability of ruin, as `minimize_ruin` gives it: a `Curve` that also knows its policy.

    Attributes
    ----------
    fixed : Curve
        ψ for the best choice that is never changed: the one that needs the least capital for 0.5%.

    Examples
    --------
    >>> import ruinfd as rf
    >>> bold, shy = rf.JumpDiffusion(drift=2, variance=8), rf.JumpDiffusion(drift=1, variance=2)
    >>> best = rf.minimize_ruin({"bold": bold, "shy": shy})
    >>> print(best.policy(3), f"{best(1):.4f} {best.fixed(1):.4f}")
    shy 0.3679 0.3679
    """

    def __init__(self, function: Piecewise, info: Info, table: PolicyTable, fixed: Curve) -> None:
        super().__init__(function, info)
        self._policy, self.fixed = table, fixed

    def policy(self, u: ArrayLike) -> Any:
        """What to choose at the surplus u.

        Where ψ is far below atol, every choice is good enough, and this one need not be the best.

        Parameters
        ----------
        u : float or array_like
            The surplus.

        Returns
        -------
        object or ndarray
            The label or the number, which may be infinite, in the shape of u.
            A file keeps labels as text.

        Examples
        --------
        >>> import ruinfd as rf
        >>> best = rf.minimize_ruin(lambda a: rf.JumpDiffusion(drift=a, variance=4 + a * a), between=(1, 5))
        >>> print(f"{best.policy(1):.3f}")
        2.000
        """
        values = self._chosen(u)
        if not self._policy.labels:
            return values[()]
        labels = np.fromiter(self._policy.labels, object, len(self._policy.labels))
        return labels[values.astype(int)]

    def _chosen(self, u: ArrayLike) -> Array:
        x, (places, values, _, is_continuous) = np.maximum(self._distance(u), 0.0), self._policy
        return np.asarray(
            np.interp(x, places, values) if is_continuous else values[places.searchsorted(x, "right") - 1]
        )

    def plot(self, ax: Axes | None = None, *, upper: float | None = None, log: bool = False, **style: Any) -> Axes:
        """Draw ψ beside that of the best fixed choice, and the policy against a second axis.

        Parameters
        ----------
        ax, upper, log, **style
            As for `Curve.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            Those of ψ.

        Examples
        --------
        >>> import ruinfd as rf
        >>> best = rf.minimize_ruin(lambda a: rf.JumpDiffusion(drift=a, variance=4 + a * a), between=(1, 5))
        >>> len(best.plot().figure.axes)
        2
        """
        ax = super().plot(ax, upper=upper, log=log, **{"label": "best policy", **style})
        u, labels = np.asarray(ax.lines[0].get_xdata()), self._policy.labels
        ax.plot(u, self.fixed(u), "--", label=literal(self.fixed.info.quantity))
        second: Any = ax.twinx()
        chosen = self._chosen(u)
        second.update_datalim([(u[-1], 0)])  # Or the rounding in a constant policy would fill the axis.
        # A number far above the rest, such as a retention that stands for no cover, would flatten them.
        is_finite = np.isfinite(chosen)
        usual = np.quantile(np.abs(chosen[is_finite]), _USUAL) if is_finite.any() else 0.0
        is_off = ~is_finite | ((chosen > _FAR_ABOVE * usual) & (usual > 0) & (not labels))
        second.plot(u, np.where(is_off, np.nan, chosen), color="tab:green", label="the choice (right axis)")
        if is_off.any():
            off = "infinite" if np.isinf(chosen[is_off]).all() else f"up to {rounded(chosen[is_off].max(), 3)}"
            top = np.where(is_off, 0.985, np.nan)
            second.plot(
                u, top, color="tab:green", linewidth=4, transform=second.get_xaxis_transform(), label=f"choice {off}"
            )
        second.set(xlabel=SURPLUS_LABEL, ylabel="choice")
        amount_axis(second.yaxis)
        if labels:
            second.set_yticks(range(len(labels)), [literal(str(label)) for label in labels])
        if own := ax.get_legend():  # Its entries are in the joint one.
            own.remove()
        handles = [*ax.get_legend_handles_labels()[0], *second.lines]
        # Curves on two axes leave no corner free.
        second.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
        return ax

    def _columns(self, u: Array) -> dict[str, Any]:
        fixed = {f"{name}_fixed": column for name, column in self.fixed._columns(u).items()}
        return {**super()._columns(u), "policy": self.policy(u), **fixed}

    def _write(self, group: Group) -> None:
        super()._write(group)
        table, stored = self._policy, group.create_group("policy")
        write_array(stored, "table", [table.x, table.values])
        write_array(stored, "is_continuous", float(table.is_continuous))
        write_array(stored, "labels", np.array([str(label) for label in table.labels], object))
        self.fixed._write_at(self.nodes, group.create_group("fixed"))  # xarray's trees need one u throughout.

    @classmethod
    def _read(cls, group: Group) -> Self:
        stored = member(group, "policy")
        (x, values), labels = read_array(stored, "table", 2, None), tuple(read_texts(stored, "labels"))
        table = PolicyTable(x, values, labels, bool(read_array(stored, "is_continuous")))
        return cls(
            read_piecewise(member(group, "interpolant")), Info._read(group), table, Curve._read(member(group, "fixed"))
        )
