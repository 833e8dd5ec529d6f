"""What is left of a claim after a treaty has paid its part."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from ._composed import Layer, merged_atoms
from ._law import Law
from ._phases import Phases
from ._tails import TailClass
from ._totals.compound import Compound


class Terms(NamedTuple):
    """A treaty pays share·min(max(X − retention, 0), cover) of a claim X."""

    retention: float
    cover: float
    share: float

    @property
    def is_proportional(self) -> bool:
        return not self.retention and self.cover == math.inf

    def ceded(self, loss: Law) -> Law:
        """Return the law of what it pays."""
        return Layer(loss, deductible=self.retention, limit=self.cover, share=self.share)

    def kept(self, x: Array) -> Array:
        """Return what is left of finite claims: the parts below, within and above the layer, so that none cancels."""
        within, above = np.clip(x - self.retention, 0.0, self.cover), np.maximum(x - (self.retention + self.cover), 0.0)
        return np.minimum(x, self.retention) + (1 - self.share) * within + above


class Net(Law):
    """The law of `terms.kept(X)`. That rises with X, but for a share of 1 it is flat across the layer: an atom."""

    def __init__(self, loss: Law, terms: Terms) -> None:
        self._loss, self._terms = loss, terms
        ends = np.array([terms.retention, terms.retention + terms.cover])
        ends = ends[ends < math.inf]
        with np.errstate(all="ignore"):
            self._above_retention, self._above_top = np.append(loss._table.continuous_sf(ends), 0.0)[:2].tolist()
        flat = max(self._above_retention - self._above_top, 0.0) if terms.share == 1 else 0.0
        self._atoms = merged_atoms(
            np.append(terms.kept(loss._atoms[0]), terms.retention), np.append(loss._atoms[1], flat)
        )
        knots = np.unique(terms.kept(np.append(loss._knots, ends[: ends.size * bool(loss._table.continuous_mass)])))
        self._knots = knots[knots > 0]
        self._accuracy, self._rounding = loss._accuracy, loss._rounding
        self._rounded_below = float(terms.kept(np.array(min(loss._rounded_below, np.finfo(float).max))))

    @property
    def _is_capped(self) -> bool:
        return self._terms.share == 1 and self._terms.cover == math.inf

    def _continuous_sf(self, x: Array) -> Array:
        (retention, cover, share), sf = self._terms, self._loss._table.continuous_sf
        if share < 1:  # The inverse of `kept` is the lesser of its lines within and above the layer.
            beyond = np.minimum(retention + (x - retention) / (1 - share), x + share * cover)
            return sf(np.where(x < retention, x, np.minimum(beyond, np.finfo(float).max)))
        below = np.maximum(sf(np.minimum(x, retention)) - self._above_retention, 0.0)
        return below if self._is_capped else below + sf(np.maximum(x, retention) + cover)

    def _find_mean(self) -> float:
        if not self._is_capped and (self._terms.is_proportional or self._loss.mean() == math.inf):
            return self._loss.mean() * (1 - self._terms.share * self._terms.is_proportional)
        return super()._find_mean()

    def _phases(self) -> Phases | None:
        phases = self._loss._phases() if self._terms.is_proportional and not self._is_capped else None
        return phases.scaled(1 - self._terms.share) if phases else None

    def _tail_class(self) -> TailClass:
        if self._is_capped:
            retention = self._terms.retention
            return Layer(self._loss, limit=retention)._tail_class() if retention else TailClass("bounded")
        tail = self._loss._tail_class()
        return tail._replace(cuts=tuple((float(self._terms.kept(np.array(x))), p) for x, p in tail.cuts))

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._terms.kept(np.minimum(self._loss._draw(size, generator), np.finfo(float).max))

    def _with_samples(self, change: Callable[[Law], Law]) -> Law:
        loss = self._loss._with_samples(change)
        return self if loss is self._loss else Net(loss, self._terms)

    def __repr__(self) -> str:
        terms = ", ".join(f"{name}={value:.12g}" for name, value in self._terms._asdict().items())
        return f"Net({self._loss!r}, {terms})"


def net_total(total: Law, terms: Terms) -> tuple[Law, float]:
    """Return the law of a period's total, net of a treaty on each of its claims, and the mean of what that pays."""
    if isinstance(total, Compound):
        net = Compound(count=total._count, size=Net(total._size, terms))
        return net, Compound(count=total._count, size=terms.ceded(total._size)).mean()
    if not terms.is_proportional:
        raise ValueError(
            f"a retention or a cover applies to each claim, and {total!r:.80} is a period's total; give claims as a "
            "claims.Compound of a count and a size, or for a stop loss on the total use claims.Layer"
        )
    return Net(total, terms), terms.share * total.mean()
